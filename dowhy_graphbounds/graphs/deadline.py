"""A time limit that long computations consult."""

from __future__ import annotations

import time
from collections.abc import Iterator
from contextlib import contextmanager


class OutOfTime(Exception):
    """The deadline passed before a question was settled. It never reaches the user."""


class Deadline:
    """``seconds`` from now, or never. ``at`` is on the clock of `time.monotonic`."""

    def __init__(self, seconds: float | None = None) -> None:
        self.at = None if seconds is None else time.monotonic() + seconds

    @property
    def passed(self) -> bool:
        return self.at is not None and time.monotonic() >= self.at

    def check(self) -> None:
        if self.passed:
            raise OutOfTime

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Stop the clock, so that compiling a kernel does not use up the user's time limit."""
        start = time.monotonic()
        try:
            yield
        finally:
            if self.at is not None:
                self.at += time.monotonic() - start
