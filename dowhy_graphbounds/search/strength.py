"""How far a hidden confounder of a given strength can move one set's estimate.

Let the confounder explain the share ``Rd`` of the treatment's variance that the set leaves, and
``Ry`` of the outcome's variance that the treatment and the set leave. Then

    |bias| <= sqrt(Ry * Rd / (1 - Rd)) * sigma * nu

where ``sigma`` is the outcome's residual deviation, and ``nu`` the root mean square of the weights
that the estimate gives to the outcomes (Cinelli and Hazlett 2020, "Making sense of sensitivity";
Chernozhukov, Cinelli, Newey, Sharma and Syrgkanis 2022, "Long story short"). The root is the *bias
factor*, and belongs to the confounder. ``sigma * nu`` is the *spread*, and belongs to the set.
"""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

from ..graphs.adjustment.rule import Recipe
from ..stored import stored


class Spread(NamedTuple):
    """What a set's fit says of its exposure to a hidden confounder.

    A least squares fit gives its residual degrees of ``freedom``. Any other gives the standard
    ``error`` of `size`, and its ``covariance`` with the estimate.
    """

    sigma: float
    nu: float
    freedom: float = math.inf
    error: float | None = None
    covariance: float = 0.0

    @property
    def size(self) -> float:
        return self.sigma * self.nu


@stored("strength", public=True)
@dataclass(frozen=True)
class Strength:
    """The greatest strength of hidden confounding that a result allows for.

    Attributes
    ----------
    r2_treatment, r2_outcome
        The two partial R², as stated or as the benchmark implies them.
    like, times
        The benchmark covariate and its multiple, if the strength was stated so.
    of_weights
        Whether ``r2_treatment`` is a share of the mean square of a doubly robust fit's weights.
    """

    r2_treatment: float
    r2_outcome: float
    like: Hashable | None = None
    times: float = 1.0
    of_weights: bool = False

    @property
    def bias_factor(self) -> float:
        return math.sqrt(self.r2_outcome * self.r2_treatment / (1 - self.r2_treatment))

    def shift(self, recipe: Recipe, spread: Spread, side: int) -> float:
        """Return how far a search moves this recipe's estimate before it compares it."""
        return self.bias_factor * spread.size

    def factor(self, freedom: float) -> float:
        """Return `shift` per unit of spread for a least squares fit, for branch and bound."""
        return self.bias_factor

    def reach(self, spread: Spread, error: float, critical: float, side: int) -> float:
        """Return the distance from an estimate to one end of its interval."""
        factor = self.bias_factor
        if spread.error is not None:
            variance = error**2 + 2 * side * factor * spread.covariance
            variance += (factor * spread.error) ** 2
            return factor * spread.size + critical * math.sqrt(max(variance, 0.0))
        # The adjusted error shrinks with r2_outcome, and covers too seldom where the strength is
        # the population's and not the sample's. The bound's own error does not: the spread of a
        # least squares fit varies about as much as its estimate.
        of_bound = factor * spread.size + critical * error * math.hypot(1, factor)
        return max(of_bound, self.adjusted_reach(spread.size, critical * error))

    def adjusted_reach(self, spread: float, margin: float) -> float:
        """Return the furthest that the interval of a regression with the confounder could reach.

        A confounder that explains less of the outcome moves the estimate less, but leaves a wider
        margin. So the worst one may be weaker than ``r2_outcome`` allows.
        """
        pull = spread * math.sqrt(self.r2_treatment)
        worst = min(self.r2_outcome, pull**2 / (pull**2 + margin**2)) if pull else 0.0
        reach = pull * math.sqrt(worst) + margin * math.sqrt(1 - worst)
        return reach / math.sqrt(1 - self.r2_treatment)
