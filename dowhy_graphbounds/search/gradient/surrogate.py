"""A cheap stand-in for an estimator that must be refitted, for the sets not yet fitted.

Flip differences need the effect of a set and of all its neighbours, and few of those are in the
cache. For the others the stand-in is the linear estimate, corrected by a Gaussian process on what
the fits so far have differed from it. With no fits it is the linear estimate itself.

The kernel falls by a factor ``rho[j]`` for each variable ``j`` on which two sets differ. Flipping
``j`` thus multiplies or divides it by ``rho[j]``, and one matrix product gives all neighbours.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular

from ...estimators.linear.moments import Flags
from ...estimators.linear.moments import Floats as Numbers

NUGGET = 0.01
"""The share of the variance that is put down to noise in the fits."""


class Surrogate:
    """Learns from fitted ``sets``, their ``linear`` estimates and their ``real`` ones."""

    def __init__(self, sets: Flags, linear: Numbers, real: Numbers) -> None:
        self.signs = 2.0 * sets - 1
        self.slope, self.offset = _line(linear, real)
        residual = real - self.slope * linear - self.offset
        self.decay = np.full(sets.shape[1], 2 / max((sets.std(axis=0) > 0).sum(), 4))
        self.factor = cho_factor(self._kernel(sets) + NUGGET * np.eye(len(sets)), lower=True)
        self.weights = cho_solve(self.factor, residual)
        self.variance = residual @ self.weights / len(sets)

    def predict(self, sets: Flags, linear: Numbers) -> tuple[Numbers, Numbers]:
        """Return the expected estimate of each set, and its standard deviation."""
        kernel = self._kernel(sets)
        explained = (solve_triangular(self.factor[0], kernel.T, lower=True) ** 2).sum(axis=0)
        mean = self.slope * linear + self.offset + kernel @ self.weights
        return mean, np.sqrt(self.variance * (1 + NUGGET - explained).clip(0))

    def around(self, sets: Flags, linear: Numbers, beside: Numbers) -> tuple[Numbers, Numbers]:
        """Return the expected estimate of each set, and of it with each variable flipped.

        ``linear`` and ``beside`` hold the linear estimates of the same sets.
        """
        terms = self._kernel(sets) * self.weights
        total = terms.sum(axis=1)
        agreement = (2.0 * sets - 1) * (terms @ self.signs)
        flipped = np.cosh(self.decay) * total[:, None] - np.sinh(self.decay) * agreement
        return (
            self.slope * linear + self.offset + total,
            self.slope * beside + self.offset + flipped,
        )

    def _kernel(self, sets: Flags) -> Numbers:
        return np.exp((((2.0 * sets - 1) * self.decay) @ self.signs.T - self.decay.sum()) / 2)


def _line(linear: Numbers, real: Numbers) -> tuple[float, float]:
    """Regress ``real`` on ``linear``, with the slope drawn towards 1 while the fits are few."""
    centred = linear - linear.mean()
    spread = centred @ centred
    fitted = centred @ real / spread if spread > 1e-20 * (real @ real + linear @ linear) else 1.0
    slope = (len(real) * fitted + 4) / (len(real) + 4)
    return slope, real.mean() - slope * linear.mean()
