"""Turn the ``estimator=`` option into an estimator, and see that it can do what is asked.

This is the one place that knows which estimators there are. A new one gets a line in `_NAMED`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from ..data.query import Name, Query
from ..data.table import Table
from ..errors import check_choice
from .dowhy.refit import DoWhyEstimator
from .dowhy.settings import EstimateSettings
from .linear.estimator import LinearEstimator
from .mlp.estimator import MlpEstimator
from .own import OwnEstimator
from .protocol import Abilities
from .regressor import RegressorEstimator


@dataclass(frozen=True)
class LeastSquares:
    """The estimators that need no fits: `solver` answers many sets at once."""

    query: Query
    label: ClassVar[str] = "linear regression"
    abilities: ClassVar[Abilities] = Abilities(moments=True, errors=True)

    def solver(self, table: Table, variables: Sequence[Name | None]) -> LinearEstimator:
        return LinearEstimator.of(table, self.query, variables)


_BY_MOMENTS = ("linear",)
_NAMED: dict[str, Callable[[Query, int], Any]] = {
    "linear": lambda query, seed: LeastSquares(query),
    "mlp": MlpEstimator,
}


def check_estimator(option: Any) -> None:
    """Raise `OptionError` for a name that no estimator has."""
    if isinstance(option, str):
        check_choice("estimator", option, _NAMED)


def by_moments(option: Any, settings: EstimateSettings | None) -> bool:
    """Whether `choose` will return least squares, which a query's columns may depend on."""
    return settings.is_linear if settings else isinstance(option, str) and option in _BY_MOMENTS


def choose(
    option: Any,
    table: Table,
    query: Query,
    *,
    settings: EstimateSettings | None = None,
    seed: int = 0,
    points: pd.DataFrame | None = None,
    several_outcomes: bool = False,
) -> Any:
    """Return the estimator of ``query``, with its ``label``, ``query`` and ``abilities``.

    ``settings`` describes the option if it is a DoWhy estimate, and ``points`` holds values of the
    modifiers to average over.

    Raises
    ------
    EstimatorError
        If the option is no estimator, or cannot answer this query from this table.
    """
    estimator: Any
    if settings is not None and settings.is_linear:
        estimator = LeastSquares(query)
    elif settings is not None:
        estimator = DoWhyEstimator.of(settings, query, seed, points)
    elif isinstance(option, str):
        estimator = _NAMED[option](query, seed)
    elif not isinstance(option, type) and _follows_protocol(option):
        estimator = OwnEstimator.of(option, table, query, several_outcomes)
    else:
        estimator = RegressorEstimator(option, query, seed)
    return estimator


def _follows_protocol(option: Any) -> bool:
    return hasattr(option, "for_query") or (hasattr(option, "effect") and hasattr(option, "label"))
