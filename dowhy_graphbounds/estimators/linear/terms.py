"""The columns of the widest regression, and which variable owns each.

They are ``[treatments, given, variables, outcome]``. A variable's columns stand side by side and
move as one: a category's dummies, a spline basis, all the columns of a node that has several. An
effect modifier's are its main effect and then its products with each treatment, so a product
never stands in a fit without the main effect.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...data.columns import Name, missing_rows
from ...data.query import Query
from ...data.related import derived_columns
from ...data.splines import Basis, spline_at, spline_knots
from ...data.table import Table
from .moments import Flags, Floats

Rows = slice | np.ndarray


class Terms:
    """``variables`` has one entry for each node: its name, or None if no set holds it.

    The knots of the covariates' splines follow the ``fitted`` rows, so that no piece of a curve
    lies where only the other arm has data.

    Attributes
    ----------
    owner
        For each column but the outcome, the index of its variable, or -1 if every fit holds it.
    n_treatment
        The number of the treatments' columns, which is 0 for a regression within one arm.
    products
        For each modifier, the columns of its main effect and those of its products.
    """

    def __init__(
        self,
        table: Table,
        query: Query,
        variables: Sequence[Name | None],
        splines: bool,
        fitted: Flags,
    ) -> None:
        self._table, self._fitted = table, fitted
        self._places: list[tuple[Name, slice, Basis | None, float | None]] = []
        self._size = 0
        if query.units == "ate":
            for name in query.treatments:
                self._place(name, table.dose_knots.get(name))
        self.n_treatment = self._size
        self.products: list[tuple[slice, slice]] = []
        owner = [-1] * self._size
        groups = [(-1, name) for name in dict.fromkeys(query.given)]
        groups += [(node, name) for node, name in enumerate(variables) if name is not None]
        for node, name in groups:
            start = self._size
            if node < 0 or name not in query.given:
                columns = table.columns_of(name)
                # The spline of a square would nearly repeat that of the column itself.
                plain = derived_columns(table, columns) if splines else set(columns)
                for column in columns:
                    self._place(column, None if column in plain else self._knots(column))
            main = slice(start, self._size)
            if name in query.modifiers and self.n_treatment and main.stop > start:
                self._size += (main.stop - start) * self.n_treatment
                self.products.append((main, slice(main.stop, self._size)))
            # The searches need a column for every variable, so one that adds none gets zeros.
            self._size = max(self._size, start + 1)
            owner += [node] * (self._size - start)
        self.owner = np.array(owner, dtype=np.int64)
        self._place(query.outcome)

    def __call__(self, rows: Rows) -> Floats:
        """Return the columns at these rows, one to a row of the result."""
        count = rows.stop - rows.start if isinstance(rows, slice) else len(rows)
        block = np.zeros((self._size, count))
        for name, at, basis, filler in self._places:
            values = self._table.encode_column(name, rows)
            if filler is not None:
                values = np.where(np.isnan(values), filler, values)
            block[at] = (values if basis is None else basis(values[:, 0])).T
        for main, products in self.products:
            block[products] = multiply(block[: self.n_treatment], block[main])
        return block

    def _knots(self, name: Name) -> Floats | None:
        column, weights = self._table.columns[name], self._table.weights
        if not isinstance(column, np.ndarray):
            return None
        fitted = self._fitted
        return spline_knots(column[fitted], weights=None if weights is None else weights[fitted])

    def _place(self, name: Name, knots: Floats | None = None) -> None:
        column, width = self._table.columns[name], self._table.column_width(name)
        basis = filler = None
        if missing_rows(column).any():
            # Values are missing only where this fit guides the search of another estimator.
            filler = float(np.nanmean(column)) if isinstance(column, np.ndarray) else 0.0
        if knots is not None and len(knots) > 2:
            basis, width = spline_at(knots), len(knots) - 1
        self._places.append((name, slice(self._size, self._size + width), basis, filler))
        self._size += width


def multiply(treatments: Floats, modifiers: Floats) -> Floats:
    """Return the product of each treatment column with each modifier column."""
    return (treatments[:, None, :] * modifiers).reshape(-1, modifiers.shape[1])
