"""The numbers that steer a descent, and their checks. `settings` makes searches of them."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

from ...errors import OptionError, check_choice, check_count


@dataclass(frozen=True, kw_only=True)
class Descent:
    """The settings that both searches have.

    Attributes
    ----------
    chains
        Chains per bound. Fewer are run where a batch would take too much memory.
    rounds
        Rounds of steps. A budget of fits is spread evenly over them.
    steps
        Adam steps per round, each on one sample per chain.
    learning_rate
        Adam's.
    temperature, cooling
        The Gumbel-Softmax temperature, and its factor per step.
    restarts
        Whether each round starts afresh from the best graphs so far and from new sparse ones.
    screen
        Whether to fit only the most promising sets of a round, or every set that is drawn.
    batch
        Whether the chains run as one batch, or take turns.
    """

    chains: int = 16
    rounds: int = 40
    steps: int = 3
    learning_rate: float = 2.0
    temperature: float = 2.0
    cooling: float = 0.995
    restarts: bool = True
    screen: bool = True
    batch: bool = True

    def __post_init__(self) -> None:
        for field in fields(self):
            _check_kind(field.name, str(field.type), getattr(self, field.name))
        if self.cooling > 1:
            raise OptionError(f"cooling={self.cooling!r} would heat. Give a factor of at most 1.")


@dataclass(frozen=True, kw_only=True)
class EdgeDescent(Descent):
    constraint: str = "dagma"
    multiplier: float = 2.0
    penalty: float = 0.1
    penalty_growth: float = 1.2
    max_penalty: float = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("constraint", self.constraint, ("dagma", "notears"))
        if self.penalty_growth < 1:
            raise OptionError(f"penalty_growth={self.penalty_growth!r} must be 1 or more.")
        if self.penalty > self.max_penalty:
            raise OptionError(
                f"penalty={self.penalty!r} is above max_penalty={self.max_penalty!r}. "
                "Lower the one or raise the other."
            )


@dataclass(frozen=True, kw_only=True)
class OrderDescent(Descent):
    order: str = "softsort"
    sinkhorn_iterations: int = 5

    def __post_init__(self) -> None:
        super().__post_init__()
        check_choice("order", self.order, ("softsort", "sinkhorn"))


def _check_kind(name: str, kind: str, value: Any) -> None:
    """Check a setting against its annotation. Every number among the settings is positive."""
    number = isinstance(value, Real) and not isinstance(value, bool)
    positive = number and 0 < value < math.inf
    if kind == "int":
        check_count(name, value)
    if kind == "float" and not positive:
        raise OptionError(f"{name}={value!r} must be a finite number above 0.")
    if kind == "bool" and not isinstance(value, bool):
        raise OptionError(f"{name}={value!r} must be True or False.")
