"""Finished fits on disk, so that a run that was interrupted need not repeat them.

Format, version 3: the file ``fits-v3-<key>.jsonl`` has one JSON object per fit,

    {"set": ["'age'", "3"], "resample": null, "warnings": [], "value": 3.93, "error": 0.21,
     "freedom": 746, "sensitivity": null, "notes": [],
     "cautions": [{"code": "overlap", "message": "..."}]}

where ``set`` holds the ``repr`` of each name, ``resample`` numbers a bootstrap resample, and the
last six are an `Estimate`. The key is a digest of everything else that decides a fit, this
package's code included, so the files of another version are never read. A record is appended with
one write that starts a new line, so a torn record spoils no other.
"""

from __future__ import annotations

import hashlib
import json
import math
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, fields
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from ..cautions import Caution
from ..data.query import Name
from ..data.table import Table
from ..errors import OptionError
from ..estimators.protocol import Estimate, Estimator
from .fingerprint import fingerprint

VERSION = 3
_LIBRARIES = {"dowhy", "econml", "numpy", "pandas", "scikit-learn", "scipy", "statsmodels", "torch"}
_PARTS_THAT_FIT = ("data", "estimators", "execution")

Stored = tuple[Estimate, tuple[str, ...]]


class Cache:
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
        self._fits: dict[tuple[tuple[str, ...], int | None], Stored] = {}
        for line in lines:
            # A line that an interrupt has torn is skipped, and that fit is done again.
            with suppress(ValueError, KeyError, TypeError, AttributeError):
                record: dict[str, Any] = {
                    k: tuple(v) if type(v) is list else v for k, v in json.loads(line).items()
                }
                record["cautions"] = tuple(Caution(**each) for each in record["cautions"])
                estimate = Estimate(*(record[field.name] for field in fields(Estimate)))
                if math.isfinite(estimate.value):
                    self._fits[record["set"], record["resample"]] = estimate, record["warnings"]

    def get(self, names: Sequence[Name], resample: int | None) -> Stored | None:
        """The estimate and the warnings of a fit that an earlier run stored."""
        return self._fits.get((tuple(map(repr, names)), resample))

    def add(
        self, names: Sequence[Name], resample: int | None, found: Estimate, warnings: Sequence[str]
    ) -> None:
        """Write one fit to disk now."""
        record = {"set": [*map(repr, names)], "resample": resample, "warnings": warnings}
        with self.path.open("ab", buffering=0) as file:
            file.write(b"\n" + json.dumps(record | asdict(found)).encode())


@cache
def _software() -> list[str]:
    """The versions of all that computes a fit. Our own code counts by its text."""
    versions = [sys.version]
    for library in sorted(_LIBRARIES):
        try:
            versions.append(f"{library} {metadata.version(library)}")
        except metadata.PackageNotFoundError:
            continue
    return [*versions, hashlib.sha256(b"".join(map(Path.read_bytes, _sources()))).hexdigest()]


def _sources() -> list[Path]:
    package = Path(__file__).parents[1]
    return sorted(file for part in _PARTS_THAT_FIT for file in (package / part).rglob("*.py"))
