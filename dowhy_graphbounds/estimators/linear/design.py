"""One pass over the rows, after which no linear fit needs them again.

Every query is a linear function of the coefficients of one regression, ``offset + contrast . b``.
The regression holds the treatments, and a group of columns for each variable that it conditions
on. An effect modifier's group is its main effect and its products with each treatment, so the
products never stand in a fit without the main effect.

An effect on the treated or on the controls compares that group's own outcomes with those that a
regression within the other group predicts for it. It needs neither treatments nor products, and
does not assume that the effect is the same for everyone.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...data.query import Name, Query, rows_at, target_rows
from ...data.table import Table
from ...errors import DataError
from .moments import Flags, Floats, Moments

Rows = slice | NDArray[np.intp]

_CELLS_PER_CHUNK = 1 << 19
_ROUNDING = 1e-15


class LinearDesign:
    """The centred and scaled columns ``[treatments, given, variables, outcome]`` and their moments.

    ``variables`` has one entry for each node: its column's name, or None if no set holds it.
    A variable that the query lists as given owns one column of zeros in place of its own.
    """

    def __init__(self, table: Table, query: Query, variables: Sequence[Name | None]) -> None:
        self.table, self.query = table, query
        self.target = self.fitted = target_rows(table, query)
        arms = [(1.0, query.treated)] + ([] if query.control is None else [(-1.0, query.control)])
        self._observed_sign = 0.0
        if query.units != "ate":
            self._observed_sign = arms.pop(0 if query.units == "att" else 1)[0]
            if arms:
                self.fitted = rows_at(table, query, arms[0][1])
        self._arms = arms
        self.predicted_sign = sum(sign for sign, _ in arms)
        self.n_fitted = int(self.fitted.sum())

        self.n_terms = len(query.treatments) if query.units == "ate" else 0
        groups = [(-1, name) for name in query.given]
        groups += [(node, name) for node, name in enumerate(variables) if name is not None]
        owner = [-1] * self.n_terms
        self._places: list[tuple[Name, slice]] = []
        self._products: list[tuple[slice, slice]] = []
        for node, name in groups:
            if node >= 0 and name in query.given:
                owner.append(node)
                continue
            # A category with one level keeps a column of zeros, so that every variable has one.
            width = max(table.width(name), 1)
            main = slice(len(owner), len(owner) + width)
            self._places.append((name, main))
            if name in query.modifiers and self.n_terms:
                self._products.append((main, slice(main.stop, main.stop + width * self.n_terms)))
                width *= 1 + self.n_terms
            owner += [node] * width
        self._places += [
            (t, slice(i, i + 1)) for i, t in enumerate(query.treatments[: self.n_terms])
        ]
        self._places.append((query.outcome, slice(len(owner), len(owner) + 1)))
        self.owner = np.array(owner, dtype=np.int64)
        self.moments = self._aim(self._measure())

    def chunks(self, mask: Flags) -> Iterator[Rows]:
        step = max(_CELLS_PER_CHUNK // (len(self.owner) + 1), 256)
        for start in range(0, len(mask), step):
            part = mask[start : start + step]
            if part.all():
                yield slice(start, start + len(part))
            elif part.any():
                yield start + np.flatnonzero(part)

    def scaled(self, rows: Rows) -> Floats:
        """Return the centred and scaled columns, one to a row of the result."""
        block = self._raw(rows)
        block -= self._mean[:, None]
        block *= self._inverse_scale[:, None]
        return block

    def unit_contrasts(self, scaled: Floats) -> Floats:
        """Return each row's own contrast; the outcome's entry is for its observed arm."""
        contrasts = scaled * self.predicted_sign
        contrasts[-1] = scaled[-1] * self._observed_sign
        if n := self.n_terms:
            mean, inverse = self._mean[:, None], self._inverse_scale[:, None]
            values = np.sum([sign * np.array(arm)[:, None] for sign, arm in self._arms], axis=0)
            terms = [(slice(n), values)] + [
                (products, _products(values, scaled[main] / inverse[main] + mean[main]))
                for main, products in self._products
            ]
            for at, raw in terms:
                contrasts[at] = (raw - self.predicted_sign * mean[at]) * inverse[at]
        return contrasts

    def factor(self) -> Floats:
        """Return a triangular root of the Gram matrix, by QR decomposition of the rows."""
        root = np.zeros((0, len(self._mean)))
        for rows in self.chunks(self.fitted):
            block = self.scaled(rows) * self._varies[:, None]
            root = np.asarray(np.linalg.qr(np.vstack([root, block.T]), mode="r"))
        return root / np.sqrt(self.n_fitted)

    def _measure(self) -> Floats:
        size = len(self.owner) + 1
        shift, total, products = np.zeros(size), np.zeros(size), np.zeros((size, size))
        for number, rows in enumerate(self.chunks(self.fitted)):
            block = self._raw(rows)
            # Sums about a point near the mean lose no digits, however large the mean is.
            shift = shift if number else block.mean(axis=1)
            block -= shift[:, None]
            total += block.sum(axis=1)
            products += block @ block.T
        drift = total / self.n_fitted
        self._mean = shift + drift
        covariance = products / self.n_fitted - np.outer(drift, drift)
        if not np.isfinite(covariance).all():
            raise DataError("the data holds numbers too large to square. Rescale those columns.")
        deviation = np.sqrt(np.maximum(covariance.diagonal(), 0))
        self._varies = deviation > _ROUNDING * np.abs(self._mean)
        scale = np.where(self._varies, deviation, np.where(self._mean, np.abs(self._mean), 1.0))
        self._inverse_scale = 1 / scale
        kept = self._varies / scale
        return covariance * np.outer(kept, kept)

    def _aim(self, gram: Floats) -> Moments:
        """Average the rows' contrasts over the target, which takes only the target's means."""
        centre = np.zeros((len(self._mean), 1))
        if self.target is not self.fitted:
            sums = sum(self.scaled(rows).sum(axis=1) for rows in self.chunks(self.target))
            centre[:, 0] = sums / self.target.sum()
        self.aim = aim = self.unit_contrasts(centre)[:, 0]
        # DoWhy gives no weight to a product that is zero in every row.
        for _, products in self._products:
            aim[products] *= self._varies[products] | (self._mean[products] != 0)
        aim[(np.abs(aim) < 1e-14) & ~self._varies] = 0
        unit = float(1 / self._inverse_scale[-1])
        offset = (self.predicted_sign + self._observed_sign) * self._mean[-1] + unit * aim[-1]
        return Moments(gram, self.owner, aim[:-1], float(offset), unit, n_rows=self.n_fitted)

    def _raw(self, rows: Rows) -> Floats:
        count = rows.stop - rows.start if isinstance(rows, slice) else len(rows)
        block = np.zeros((len(self.owner) + 1, count))
        for name, at in self._places:
            column = self.table.columns[name]
            if isinstance(column, pd.Categorical):
                block[at] = column.codes[rows] == np.arange(1, at.stop - at.start + 1)[:, None]
            else:
                block[at] = column[rows]
        for main, products in self._products:
            block[products] = _products(block[: self.n_terms], block[main])
        return block


def _products(treatments: Floats, modifiers: Floats) -> Floats:
    return (treatments[:, None, :] * modifiers).reshape(-1, modifiers.shape[1])
