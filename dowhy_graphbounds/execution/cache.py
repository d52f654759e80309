"""Finished fits on disk, so that a run that was interrupted need not repeat them.

Format, version 1: the file ``fits-v1-<key>.jsonl`` has one JSON object per fit,

    {"set": ["'age'", "3"], "resample": null, "value": 3.93, "warnings": []}

where ``set`` holds the ``repr`` of each name, and ``resample`` numbers a bootstrap resample. The
key is a digest of everything else that decides a value. A record is appended with one write that
starts a new line, so a torn record spoils no other.
"""

from __future__ import annotations

import hashlib
import json
import math
import os
import sys
from collections.abc import Sequence
from functools import cache
from importlib import metadata
from pathlib import Path

from ..data.query import Name
from ..data.table import Table
from ..errors import OptionError
from ..estimators.protocol import Estimator
from .fingerprint import fingerprint

VERSION = 1
_LIBRARIES = {"dowhy", "econml", "numpy", "pandas", "scikit-learn", "scipy", "statsmodels", "torch"}


class Store:
    """The stored fits of one estimator on one table with one seed."""

    def __init__(
        self, folder: str | os.PathLike[str], estimator: Estimator, table: Table, seed: int
    ) -> None:
        try:
            key = fingerprint((estimator, table, seed, _software()))
        except (TypeError, ValueError, RecursionError) as error:
            raise OptionError(
                "cache_dir cannot be used with this estimator, because there is no telling "
                f"whether it has changed between runs ({error}). Leave cache_dir out."
            ) from error
        try:
            self.path = Path(folder).expanduser() / f"fits-v{VERSION}-{key}.jsonl"
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.path.touch()
            lines = self.path.read_bytes().splitlines()
        except (OSError, TypeError) as error:
            raise OptionError(
                f"cache_dir={folder!r} cannot be used ({error}). Name a folder you can write to."
            ) from error
        self._fits: dict[tuple[tuple[str, ...], int | None], tuple[float, list[str]]] = {}
        for line in lines:
            try:
                record = json.loads(line)
                if math.isfinite(record["value"]):
                    fit = (float(record["value"]), list(record["warnings"]))
                    self._fits[tuple(record["set"]), record["resample"]] = fit
            except (ValueError, KeyError, TypeError):
                continue  # Torn by an interrupt: that fit is done again.

    def get(self, names: Sequence[Name], resample: int | None) -> tuple[float, list[str]] | None:
        """The value and the warnings of a fit that an earlier run stored."""
        return self._fits.get((tuple(map(repr, names)), resample))

    def add(
        self, names: Sequence[Name], resample: int | None, value: float, warnings: Sequence[str]
    ) -> None:
        """Write one fit to disk now."""
        names = [repr(name) for name in names]
        record = {"set": names, "resample": resample, "value": value, "warnings": list(warnings)}
        with self.path.open("ab", buffering=0) as file:
            file.write(b"\n" + json.dumps(record).encode())


@cache
def _software() -> list[str]:
    """The versions of all that computes a fit. Our own code counts by its text."""
    versions = [sys.version]
    for library in sorted(_LIBRARIES):
        try:
            versions.append(f"{library} {metadata.version(library)}")
        except metadata.PackageNotFoundError:
            continue
    sources = sorted(Path(__file__).parent.glob("*.py"))
    return [*versions, hashlib.sha256(b"".join(map(Path.read_bytes, sources))).hexdigest()]
