"""Compare what an object says now with what it said when it was stored."""

import re

import pytest


def named_classes(stored):
    """The package's modules that a pickle names, also in the pickles nested in it."""
    return {name.decode() for name in re.findall(rb"dowhy_graphbounds[\w.]*", stored)}


def assert_same(found, expected, where=""):
    """A table may have gained columns, and influence may be ranked otherwise."""
    if isinstance(expected, dict) and isinstance(found, dict):
        if isinstance(expected.get("exact"), list) and "threshold" not in expected:
            found, expected = proven(found, expected), proven(expected, expected)
        for key, each in expected.items():
            assert key in found, f"{where}.{key}: {found}"
            assert_same(found[key], each, f"{where}.{key}")
    elif isinstance(expected, list) and isinstance(found, list):
        assert len(found) == len(expected), f"{where}: {found} != {expected}"
        for one, other in zip(found, expected, strict=True):
            assert_same(one, other, where)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-5, abs=1e-7), where
    else:
        assert found == expected, where


def proven(table, expected):
    """The rows that were proven, by what they are about. The others depend on a search's path."""

    def rows(table):
        keys = [name for name in ("source", "target", "edits") if name in table]
        records = [dict(zip(table, row, strict=True)) for row in zip(*table.values(), strict=True)]
        return {tuple(row[key] for key in keys) or n: row for n, row in enumerate(records)}

    found = rows(table)
    return {k: found.get(k) for k, row in rows(expected).items() if row["exact"] or type(k) is int}
