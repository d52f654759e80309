"""The settings of the two differentiable searches. Pass one as ``search=``."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from ...stored import stored
from .descent import EdgeDescent, OrderDescent

if TYPE_CHECKING:
    from ..problem import Problem

_PAPER: dict[str, Any] = {
    "chains": 1,
    "rounds": 200,
    "steps": 30,
    "temperature": 1.0,
    "cooling": 0.9997,
    "restarts": False,
    "screen": False,
    "batch": False,
}


@stored("lagrangian", public=True)
@dataclass(frozen=True, kw_only=True)
class Lagrangian(EdgeDescent):
    """Search over independent edges, with an augmented Lagrangian penalty on cycles.

    The penalty is ``multiplier * h + penalty * h**2 / 2``. `Descent` has the other settings.

    Attributes
    ----------
    constraint
        The measure of cycles ``h``: ``"dagma"`` or ``"notears"``.
    multiplier, penalty
        The first values of the paper's lambda and tau.
    penalty_growth, max_penalty
        The factor on ``penalty`` per round, and its ceiling.

    Examples
    --------
    >>> Lagrangian(constraint="notears", chains=32).name
    'lagrangian'
    """

    name: ClassVar[str] = "lagrangian"

    @classmethod
    def paper(cls, **changes: Any) -> Lagrangian:
        """Return the paper's hyperparameters. It takes ``rounds=100`` for up to 6 nodes."""
        return cls(**{**_PAPER, "learning_rate": 0.3, **changes})

    def run(self, problem: Problem) -> None:
        from .chains import descend
        from .lagrangian import EdgeSampler

        descend(problem, self, EdgeSampler)


@stored("dp-dag", public=True)
@dataclass(frozen=True, kw_only=True)
class DpDag(OrderDescent):
    """Search over an order of the nodes, and over the edges that follow it.

    `Descent` has the other settings.

    Attributes
    ----------
    order
        How an order is drawn: ``"softsort"``, or the slower ``"sinkhorn"``.
    sinkhorn_iterations
        Normalisations of rows and columns per Sinkhorn sample.

    Examples
    --------
    >>> DpDag.paper(order="sinkhorn").learning_rate
    0.0001
    """

    name: ClassVar[str] = "dp_dag"

    @classmethod
    def paper(cls, **changes: Any) -> DpDag:
        """Return the paper's hyperparameters. It takes ``rounds=100`` for up to 6 nodes."""
        return cls(**{**_PAPER, "learning_rate": 0.0001, **changes})

    def run(self, problem: Problem) -> None:
        from .chains import descend
        from .dp_dag import OrderSampler

        descend(problem, self, OrderSampler)
