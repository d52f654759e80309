"""Tests of conditional independence on the data and on its resamples.

PC drops an edge as soon as some set of variables makes its ends independent. A column that others
determine is independent of everything given those, so it would lose its edges, and a confounder
would vanish without a word. A linear tie, such as a copy or a total, is refused before the first
test. The tests that see any relation also see other ties, such as a column and its bands. There, a
test whose given variables determine one of its ends counts as no evidence, and the edge stays.

`consensus.discover` prepares the `SharedTests`, and every run of `pc` asks them for p-values.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..data.table import Table, check_names
from ..errors import DataError

TESTS = ("fisherz", "kci", "chisq", "gsq")

_MAX_DISCRETE_VALUES = 20
_MANY_ROWS_FOR_KCI = 3000
_MAX_REDRAWS = 100
_LOG_CHANCE_OF_A_TIE = math.log(1e-6)

Matrix = NDArray[np.float64]


class Hypothesis(NamedTuple):
    """That ``x`` and ``y`` are independent ``given`` those, in a sample. The order rises."""

    sample: int
    x: int
    y: int
    given: tuple[int, ...]


class SharedTests:
    """The p-value of any `Hypothesis`, which depends on nothing but the data and the seed.

    Attributes
    ----------
    names
        The columns that vary. Hypotheses number them in this order.
    """

    def __init__(self, blocks: dict[Hashable, Matrix], test: str, seed: int) -> None:
        self.names = list(blocks)
        self.test = test
        self._seed = seed
        self._matrix = np.hstack(list(blocks.values()))
        self._owners = np.repeat(range(len(blocks)), [block.shape[1] for block in blocks.values()])
        self._latest: tuple[int, Any, dict[Hypothesis, float]] | None = None

    @classmethod
    def prepare(cls, data: pd.DataFrame, test: str, missing: str, seed: int) -> SharedTests:
        check_names(data, ())
        table = Table.prepare(data, data.columns, treatments=(), outcomes=(), missing=missing)
        varying = [name for name, column in table.columns.items() if (column != column[0]).any()]
        if len(varying) < 2:
            raise DataError(
                f"discovery needs two columns that vary, and the data has {len(varying)}."
            )
        if table.n_dropped:
            _warn(f"{table.n_dropped:,} rows with a missing value are left out of every test.")
        if constant := [name for name in table.columns if name not in varying]:
            _warn(f"the columns {constant} are constant, so discovery gives them no edge.")
        independence = cls({name: _encode(table, name, test) for name in varying}, test, seed)
        independence._check_rows()
        if tied := independence._tied(independence._matrix):
            raise DataError(
                f"the columns {tied} determine one another, as a copy, a total or a full set of "
                "dummies does, and PC would cut them off from the rest. Leave one of them out."
            )
        return independence

    def p_value(self, hypothesis: Hypothesis) -> float:
        # Runs come grouped by sample, so the latest is the only one worth keeping.
        latest = self._latest
        if latest is None or latest[0] != hypothesis.sample:
            from causallearn.utils.cit import CIT

            rows = self._sample(hypothesis.sample)
            latest = self._latest = hypothesis.sample, CIT(rows, self.test), {}
        _, test, answers = latest
        if hypothesis not in answers:
            answers[hypothesis] = self._compute(test, hypothesis)
        return answers[hypothesis]

    def _compute(self, test: Any, hypothesis: Hypothesis) -> float:
        _, x, y, given = hypothesis
        kci = self.test == "kci"
        # Under KCI, a categorical variable enters as the group of its dummies.
        parts = [np.flatnonzero(np.isin(self._owners, p)) if kci else p for p in (x, y, given)]
        p_value = float(test(*parts))
        # A discrete test that has no degree of freedom left gives exactly 1.
        if given and (kci or p_value == 1):
            *ends, others = (test.data[:, np.ravel(part)] for part in parts)
            if any(_determined(end, others) for end in ends):
                return 0.0
        if math.isnan(p_value):
            raise DataError(
                f"the {self.test} test of {self.names[x]!r} and {self.names[y]!r} given "
                f"{[self.names[z] for z in given]} gave no p-value. Try another test, or leave "
                "one of these columns out."
            )
        return p_value

    def _sample(self, sample: int) -> Matrix:
        """Return the data for 0, or else a resample that is as fit for testing as the data."""
        if sample == 0:
            return self._matrix
        rng, n_rows = np.random.default_rng([self._seed, 1, sample]), len(self._matrix)
        for _ in range(_MAX_REDRAWS):
            rows = self._matrix[rng.integers(n_rows, size=n_rows)]
            if not (tied := self._tied(rows)):
                return rows
        raise DataError(
            f"in {_MAX_REDRAWS} resamples running, some columns were constant or determined one "
            f"another, most lately {tied}. Merge rare values, add rows, or use n_bootstrap=0."
        )

    def _tied(self, rows: Matrix) -> list[Hashable]:
        """Return variables that are constant, or else some that are linearly dependent."""
        involved = np.ptp(rows, axis=0) == 0
        if not involved.any():
            variances, directions = np.linalg.eigh(np.corrcoef(rows, rowvar=False))
            involved = (np.abs(directions[:, variances < 1e-12]) > 1e-4).any(axis=1)
        return [self.names[owner] for owner in np.unique(self._owners[involved])]

    def _check_rows(self) -> None:
        n_rows, n_columns = self._matrix.shape
        # Fisher's z has n - 3 degrees of freedom, less one for each variable conditioned on.
        if n_rows < n_columns + 2:
            raise DataError(
                f"the data has {n_rows:,} complete rows, too few to test {n_columns:,} columns "
                f"against each other. Use at least {n_columns + 2:,} rows, or fewer columns."
            )
        if self.test == "kci" and n_rows > _MANY_ROWS_FOR_KCI:
            _warn(
                f"KCI's time grows with the cube of the rows, and the data has {n_rows:,}. "
                "If it is too slow, discover on data.sample(1000, random_state=0)."
            )


def _determined(variable: Matrix, others: Matrix) -> bool:
    """Say whether rows that agree on ``others`` agree on ``variable``, more than by chance.

    Chance matters because, among many variables, hardly any two rows agree.
    """
    _, values, counts = np.unique(variable, axis=0, return_inverse=True, return_counts=True)
    _, first, strata = np.unique(others, axis=0, return_index=True, return_inverse=True)
    values, strata = values.ravel(), strata.ravel()
    log_shares = np.log(counts / len(values))[values]
    by_chance = log_shares.sum() - log_shares[first].sum()
    return bool((values == values[first][strata]).all() and by_chance < _LOG_CHANCE_OF_A_TIE)


def _encode(table: Table, name: Hashable, test: str) -> Matrix:
    """Return one variable as the columns that ``test`` works on."""
    column = table.columns[name]
    categorical = isinstance(column, pd.Categorical)
    if test in ("chisq", "gsq"):
        codes, values = pd.factorize(column)
        if not categorical and len(values) > _MAX_DISCRETE_VALUES:
            raise DataError(
                f"test={test!r} is for discrete columns, and {name!r} has {len(values):,} values. "
                "Bin it with pd.qcut, mark it with .astype('category'), or use test='kci'."
            )
        # Numbers keep their values, so that a total shows as one. Labels are numbered by first
        # appearance, so that a relabelled copy shows as a copy.
        numbers = pd.api.types.is_numeric_dtype(np.asarray(values))
        return np.asarray(column if numbers else codes, dtype=np.float64)[:, None]
    if isinstance(column, pd.Categorical) and column.ordered:
        return column.codes.astype(np.float64)[:, None]
    if test == "fisherz" and table.width(name) > 1:
        raise DataError(
            f"test='fisherz' needs numbers, and {name!r} has {table.width(name) + 1} unordered "
            "levels. Use test='kci', or 'chisq' if all columns are discrete, or give the levels "
            "an order with pd.Categorical(..., ordered=True)."
        )
    return table.encode(name)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=4)
