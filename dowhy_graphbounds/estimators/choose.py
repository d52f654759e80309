"""Turn the ``estimator=`` option into an estimator, and see that it can do what is asked.

The option may be a name, a scikit-learn regressor, a DoWhy estimate or the user's own object. Each
becomes an object that follows `estimators.protocol`, except least squares, which answers every
adjustment set from one Gram matrix. A pair of an estimator and an option that it cannot honour is
refused here, before any fit.

`Request.estimator` calls `choose`. This is the one place that knows which estimators there are, and
a new one gets a line in `_NAMED`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import pandas as pd

from ..data.columns import missing_rows
from ..data.query import Name, Query
from ..data.table import Table
from ..errors import EstimatorError, check_choice
from .doubly_robust import DoublyRobust, DoublyRobustEstimator
from .dowhy.refit import DoWhyEstimator
from .dowhy.settings import EstimateSettings
from .glm import LogisticEstimator
from .linear.estimator import LinearEstimator
from .neural import MlpEstimator
from .protocol import Abilities, OwnEstimator, abilities_of
from .regressor import RegressorEstimator, is_flexible


@dataclass(frozen=True)
class LeastSquares:
    """The estimators that need no fits: `solver` answers many sets at once."""

    query: Query
    splines: bool = False
    abilities: ClassVar[Abilities] = LinearEstimator.abilities

    @property
    def label(self) -> str:
        return "additive regression" if self.splines else "linear regression"

    def solver(self, table: Table, variables: Sequence[Name | None]) -> LinearEstimator:
        return LinearEstimator.of(table, self.query, variables, self.splines)


_LEAST_SQUARES = ("linear", "additive")
_NAMED: dict[str, Callable[[Query, int], Any]] = {
    "linear": lambda query, seed: LeastSquares(query),
    "additive": lambda query, seed: LeastSquares(query, splines=True),
    "logistic": lambda query, seed: LogisticEstimator(query),
    "doubly_robust": lambda query, seed: DoublyRobustEstimator(query, DoublyRobust(), seed),
    "mlp": MlpEstimator,
}


def check_estimator(option: Any) -> None:
    """Raise `OptionError` for a name that no estimator has."""
    if isinstance(option, str):
        check_choice("estimator", option, _NAMED)


def is_least_squares(option: Any, settings: EstimateSettings | None) -> bool:
    """Whether `choose` will return least squares, which a query's columns may depend on."""
    return settings.is_linear if settings else isinstance(option, str) and option in _LEAST_SQUARES


def is_linear(option: Any, settings: EstimateSettings | None) -> bool:
    """Whether regressions along the DAG, whose equations are linear, agree with the estimator."""
    return is_least_squares(option, settings) and not has_splines(option)


def has_splines(option: Any) -> bool:
    return isinstance(option, str) and option == "additive"


def needs_named_modifiers(option: Any, has_dose: bool = False) -> bool:
    """Whether the effect varies only with what it is told of. A flexible learner finds out."""
    if isinstance(option, DoublyRobust) or (isinstance(option, str) and option == "doubly_robust"):
        return has_dose  # With arms, each has its own outcome model.
    if isinstance(option, str):
        return option in (*_LEAST_SQUARES, "logistic")
    return hasattr(option, "predict") and not is_flexible(option)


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
    elif isinstance(option, DoublyRobust):
        estimator = DoublyRobustEstimator.of(option, query, seed)
    elif not isinstance(option, type) and _follows_protocol(option):
        estimator = OwnEstimator.of(option, table, query, several_outcomes)
    else:
        estimator = RegressorEstimator(option, query, seed)
    if fault := _lacking_ability(estimator, table, query):
        raise EstimatorError(f"{estimator.label} {fault}")
    return estimator


def _follows_protocol(option: Any) -> bool:
    return hasattr(option, "for_query") or (hasattr(option, "effect") and hasattr(option, "label"))


def _lacking_ability(estimator: Any, table: Table, query: Query) -> str:
    """Say what the table or the query needs that the estimator cannot do, and what can."""
    able = abilities_of(estimator)
    if table.fixed_effects is not None and not isinstance(estimator, LeastSquares):
        return (
            "cannot absorb fixed_effects=. Use estimator='linear' or 'additive', or make each of "
            "those columns a category and a node of the graph."
        )
    if table.dose_knots and isinstance(estimator, DoWhyEstimator | OwnEstimator):
        return (
            "has its own model of the treatment, and cannot take dose='spline'. Use "
            "estimator='linear', 'additive' or 'logistic'."
        )
    if table.weights is not None and not able.weights:
        weights = "weights" if "weights" in table.sources else "the censoring weights of survival="
        return (
            f"cannot take {weights}. Use estimator='linear', 'logistic' or 'doubly_robust', "
            "propensity score weighting, or a model whose fit takes sample_weight."
        )
    if query.scale != "difference" and not able.means:
        return (
            f"gives a difference and not the two means, which scale={query.scale!r} needs. Use "
            "estimator='logistic' or 'doubly_robust'."
        )
    for name, column in table.columns.items():
        if not able.missing and missing_rows(column).any():
            return (
                f"cannot take the missing values of {name!r}, which missing='keep' leaves in. Use "
                "missing='drop', imputations=, estimator='doubly_robust', or a pipeline that "
                "imputes."
            )
    return ""
