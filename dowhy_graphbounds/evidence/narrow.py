"""Letting the data rule graphs out: the one way in to this package's two narrowed classes."""

from __future__ import annotations

from dataclasses import dataclass

from ..errors import DataError
from ..execution.budget import Budget
from ..graphs.adjustment.rule import Rule
from ..graphs.classes.protocol import GraphClass
from ..graphs.names import Names
from .best_fitting import best_fitting
from .measure import MOST_COLUMNS
from .moments import Moments
from .options import BestFitting, check_graphs
from .task import Task, refuse_ancestral
from .unrefuted import unrefuted

_TESTS_SHARE = 0.1
"""Of the interval's chance to miss, the share that is left to the tests."""


@dataclass(frozen=True)
class Narrowed:
    """The kept graphs, the level that each of their intervals needs, and what to tell the user."""

    graphs: GraphClass
    rule: Rule
    level: float | None
    notes: tuple[str, ...] = ()
    tested: bool = False


def narrow(
    graphs: GraphClass,
    option: str | BestFitting,
    moments: Moments | None,
    rule: Rule,
    names: Names,
    budget: Budget,
    level: float | None = 0.95,
    seed: int = 0,
    progress: bool = False,
) -> Narrowed:
    """Return the graphs that ``option`` keeps, for an interval of the confidence ``level``.

    Raises
    ------
    DataError
        If the rows cannot be used to judge graphs.
    OptionError
        If the option cannot be used with this class.
    """
    check_graphs(option)
    if option == "all":
        return Narrowed(graphs, rule, level)
    refuse_ancestral(graphs, f"graphs={option!r}")
    if moments is None:
        raise DataError(
            f"graphs={option!r} needs complete rows, and at most {MOST_COLUMNS:,} columns once "
            "categories are dummies. Pass missing='drop', or leave some variables out of the graph."
        )
    alpha = _TESTS_SHARE * (1 - (0.95 if level is None else level))
    task = Task(graphs, moments, rule, names, budget, alpha, seed, progress)
    tested = False
    if option == "unrefuted":
        kept, tested = unrefuted(task)
        level = level + alpha if tested and level is not None else level
    else:
        kept = best_fitting(
            task, (option if isinstance(option, BestFitting) else BestFitting()).window
        )
    return Narrowed(kept, rule, level, tuple(task.notes), tested)
