"""A black-box estimator as a function of the adjustment set, computed once per set.

Searches ask for the same sets again and again, and a fit can take minutes. `Fits` remembers each
answer, spreads new fits over joblib's workers, and keeps a record of every fit that failed or
warned, because bounds that leave out a graph must say so.
"""

from __future__ import annotations

import math
import os
import pickle
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from ..data.query import Name
from ..data.table import Table
from ..estimators.protocol import Estimator
from .cache import Store
from .isolation import isolated, one_line
from .workers import Workers

Names = tuple[Name, ...]
# A set in the table's order, and the number of a bootstrap resample or None for the data itself.
Task = tuple[Names, int | None]

# The resamples that fail are not a random few, so with more than this the rest mislead.
MAX_FAILED_SHARE = 0.2


class _Fit(NamedTuple):
    value: float
    warnings: list[str]
    failure: str | None = None


class Fits:
    """The fits of one estimator on one table.

    Attributes
    ----------
    values
        The effect of each set evaluated so far, or NaN where its fit failed.
    failures, resample_failures
        For a set, why its fit failed, and how many of its resamples did.
    warnings
        How many fits gave each warning.
    n_reused
        How many fits, resamples included, came from ``cache_dir``.
    """

    def __init__(
        self,
        estimator: Estimator,
        table: Table,
        *,
        n_jobs: int | None = None,
        show_progress_bar: bool = False,
        cache_dir: str | os.PathLike[str] | None = None,
        seed: int = 0,
    ) -> None:
        if hasattr(estimator, "check"):
            estimator.check(table)
        self.estimator = estimator
        self.table = table
        self.values: dict[Names, float] = {}
        self.failures: dict[Names, str] = {}
        self.resample_failures: dict[Names, str] = {}
        self.warnings: Counter[str] = Counter()
        self.n_reused = 0
        self._seed = int(seed)
        self._options: dict[str, Any] = {"n_jobs": n_jobs, "show_progress_bar": show_progress_bar}
        self._position = {name: position for position, name in enumerate(table.columns)}
        self._done: dict[Task, _Fit] = {}
        self._store = None if cache_dir is None else Store(cache_dir, estimator, table, self._seed)
        self._workers = self._new_workers()

    @property
    def n_fits(self) -> int:
        """How many distinct sets have been evaluated. Stored fits count, so budgets ignore them."""
        return len(self.values)

    def evaluate(self, sets: Sequence[Names], deadline: float | None = None) -> list[float | None]:
        """The effect of each set: NaN if its fit fails, None if not reached by ``deadline``.

        ``deadline`` is a `time.monotonic` time. A fit that has started is left to finish.
        """
        tasks: list[Task] = [(self._in_order(names), None) for names in sets]
        new = {
            task: names for task, names in zip(tasks, sets, strict=True) if task not in self._done
        }
        try:
            self._complete(new, deadline)
        finally:
            # In the order asked, not the order finished, so that ties break alike for any n_jobs.
            for task, names in new.items():
                if (fit := self._done.get(task)) is not None:
                    self.values[tuple(names)] = fit.value
                    if fit.failure is not None:
                        self.failures[tuple(names)] = fit.failure
        return [self._done[task].value if task in self._done else None for task in tasks]

    def standard_errors(
        self, sets: Sequence[Names], n_resamples: int = 50, deadline: float | None = None
    ) -> list[float]:
        """The bootstrap standard error of each set's effect, on the same resamples for all.

        It is NaN where over a fifth of the resamples fail or are not reached by ``deadline``.
        """
        ordered = [self._in_order(names) for names in sets]
        self._complete(((names, r) for names in ordered for r in range(n_resamples)), deadline)
        late = _Fit(math.nan, [], "the time ran out")
        errors = []
        for given, names in zip(sets, ordered, strict=True):
            fits = [self._done.get((names, resample), late) for resample in range(n_resamples)]
            values = [fit.value for fit in fits if fit.failure is None]
            failed = [fit.failure for fit in fits if fit.failure is not None]
            self.resample_failures.pop(tuple(given), None)
            if failed:
                message = f"{len(failed)} of {n_resamples} resamples failed: {failed[0]}"
                self.resample_failures[tuple(given)] = message
            enough = len(values) >= 2 and len(failed) <= MAX_FAILED_SHARE * n_resamples
            errors.append(float(np.std(values, ddof=1)) if enough else math.nan)
        return errors

    def close(self) -> None:
        """End the progress bar and free the workers' copies of the data. Fitting can go on."""
        self._workers.close()

    def __getstate__(self) -> dict[str, Any]:
        # An estimator may hold a lambda. A pickle may travel to where the cache folder is not.
        estimator = cloudpickle.dumps(self.estimator)
        return {**vars(self), "estimator": estimator, "_workers": None, "_store": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, estimator=pickle.loads(state["estimator"]))
        self._workers = self._new_workers()

    def _new_workers(self) -> Workers:
        shared = (self.estimator, self.table, self._seed)
        return Workers(_fit, shared, description="Fits", **self._options)

    def _in_order(self, names: Iterable[Name]) -> Names:
        # A forest's value depends on the order of its columns, and a set's value must not.
        return tuple(sorted(set(names), key=self._position.__getitem__))

    def _complete(self, tasks: Iterable[Task], deadline: float | None) -> None:
        new = [task for task in dict.fromkeys(tasks) if task not in self._done]
        for task in new:
            if self._store is not None and (stored := self._store.get(*task)) is not None:
                self._done[task] = _Fit(*stored)
                self.n_reused += 1
        to_fit = [task for task in new if task not in self._done]
        for position, fit in self._workers.run(to_fit, deadline):
            self._done[to_fit[position]] = fit
            # A failure is not stored: it may have been a lack of memory, and is worth a new try.
            if self._store is not None and fit.failure is None:
                self._store.add(*to_fit[position], fit.value, fit.warnings)
        for task in new:
            if task in self._done:
                self.warnings.update(self._done[task].warnings)


def _fit(shared: tuple[Estimator, Table, int], task: Task) -> _Fit:
    estimator, table, seed = shared
    names, resample = task
    with isolated(seed) as warnings:
        try:
            if resample is not None:
                groups = estimator.groups(table) if hasattr(estimator, "groups") else None
                table = table.take(_resample_rows(table.n_rows, groups, seed, resample))
            value = float(estimator.effect(table, names))
            failure = None if math.isfinite(value) else f"the fit gave {value}"
        except Exception as error:
            failure = one_line(error)
    return _Fit(value if failure is None else math.nan, warnings, failure)


def _resample_rows(n_rows: int, groups: np.ndarray | None, seed: int, resample: int) -> np.ndarray:
    """Draw rows with replacement, or whole groups where the rows of a group are dependent."""
    rng = np.random.default_rng([seed % 2**32, resample])
    if groups is None:
        return rng.integers(n_rows, size=n_rows)
    labels, group_of_row = np.unique(groups, return_inverse=True)
    draws = np.bincount(rng.integers(len(labels), size=len(labels)), minlength=len(labels))
    return np.repeat(np.arange(n_rows), draws[group_of_row.ravel()])
