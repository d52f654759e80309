"""All that a linear estimate needs of the data, whatever the set: a few matrices and no rows.

Every query is a linear function of one regression's coefficients.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Flags = NDArray[np.bool_]

_CLEAR_EIGENVALUE = 1e-8
"""Below this a covariance matrix has lost half its digits, and fits go back to the QR factor."""


@dataclass(frozen=True, eq=False)
class Moments:
    """The moments of a design's centred and scaled columns, of which the outcome is the last.

    Attributes
    ----------
    gram
        The correlation matrix of the fitted rows. A constant column's entries are zero.
    owner
        For each column but the outcome, the index of its variable, or -1 if every fit holds it.
    contrast, offset, unit
        The estimate is ``offset + unit * contrast @ b``, for coefficients ``b``.
    factor
        A triangular root of ``gram`` taken from the rows, which keeps twice its digits. It is
        there only if ``gram`` is nearly singular.
    n_rows
        The number of fitted rows, or 0 if that is not known.
    """

    gram: Floats
    owner: NDArray[np.int64]
    contrast: Floats
    offset: float
    unit: float
    factor: Floats | None = None
    n_rows: int = 0

    @cached_property
    def idle(self) -> Flags:
        """The constant columns that the contrast ignores. They change no fit, and cost no rank."""
        return (self.gram.diagonal()[:-1] == 0) & (self.contrast == 0)

    @cached_property
    def least_eigenvalue(self) -> float:
        return float(np.linalg.eigvalsh(self.gram[:-1, :-1] + np.diag(self.idle)).min(initial=1.0))

    @property
    def full_rank(self) -> bool:
        return self.least_eigenvalue > _CLEAR_EIGENVALUE
