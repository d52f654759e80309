"""The graphs whose BIC is within a window of the best in the class: Occam's window.

Where the data are curved there are two scores, with and without spline terms. Each can mistake the
direction of an edge where the other does not, so a graph is kept if either keeps it.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace

from ..errors import DataError, OptionError
from ..graphs.bits import Dag
from ..graphs.classes.dag_class import DagClass
from ..graphs.classes.protocol import GraphClass
from ..phrases import counted, listed
from .curvature import is_straight
from .edited import nearby_graphs
from .kept import Kept
from .moments import Moments
from .orders import by_score
from .parts import parts_of
from .scores import TIE, Scores
from .sieves import Found, Sieve, Window
from .task import MORE_TIERS, SEARCHED, Task

_KIND = "best-fitting"
_MISFIT = (
    "The data contradict even the graph that fits best, so the true graph may not be among those "
    "kept, and the bounds may be far too narrow. Use graphs='unrefuted', which assumes less."
)


def best_fitting(task: Task, window: float) -> GraphClass:
    graphs, moments, dags = task.graphs, task.moments, task.graphs.envelope
    _check(task)
    if task.is_equivalence_class:
        task.notes.append("Markov equivalent graphs fit equally well, so all of them are kept.")
        return graphs
    models = (moments.with_curves(0),) + (() if is_straight(moments) else (moments,))
    task.notes.append(
        f"A graph is kept if its BIC is within {window:g} of the best in the class"
        f"{', with or without spline terms' * (len(models) - 1)}. That assumes that dependences do "
        "not cancel, and that no edge which matters is too weak to show in these rows."
    )
    sieve: Sieve
    if graphs is dags and dags.limits:
        candidates = nearby_graphs(dags, Scores(models[0]).total)
        sieve = _among(task, candidates, models, window)
    elif graphs is not dags or dags.exclusive or dags.path:
        sieve = _among(task, task.every_graph("in this kind of class"), models, window)
    else:
        dags, sieve = _among_orders(task, dags, models, window)
    kept = Kept(graphs, dags, sieve, _KIND)
    tests = replace(task.tests, moments=models[-1])
    if (best := kept.member()) and not tests.passed_by(best, 0):
        return replace(kept, caution=_MISFIT)
    return kept


def _check(task: Task) -> None:
    moments, names = task.moments, task.names
    if task.rule.latent:
        raise OptionError(
            "graphs='best_fitting' cannot score a graph with latent nodes, such as "
            f"{names.of(task.rule.latent)[0]!r}. Use graphs='unrefuted', which allows them."
        )
    columns = sum(moments.widths)
    if moments.n_rows <= len(moments.matrix) + 1:
        raise DataError(
            f"graphs='best_fitting' needs more rows than the graph has columns, and the data has "
            f"{counted(moments.n_rows, 'row')} for {counted(columns, 'column')}. Use "
            "graphs='unrefuted'."
        )
    if collinear := moments.determined(task.tests.nodes):
        raise DataError(
            f"graphs='best_fitting' cannot tell graphs apart when columns all but determine one "
            f"another, as {listed(map(repr, names.of(collinear)))} do. Drop one of them, join them "
            "into one node with variables=, or use graphs='unrefuted'."
        )


def _among(task: Task, graphs: Iterable[Dag], models: tuple[Moments, ...], window: float) -> Found:
    """Score ``graphs`` one by one, passing over those that are not of the class."""
    scores, least = [Scores(model) for model in models], [math.inf] * len(models)
    near, complete = [], True
    listed_whole = isinstance(graphs, list)
    for dag in graphs:
        totals = [one.total(dag) for one in scores]
        close = any(total <= best + window + TIE for total, best in zip(totals, least, strict=True))
        if close and (listed_whole or dag in task.graphs):
            near.append((totals, dag))
            least = list(map(min, totals, least))
        if near and task.budget.passed and not listed_whole:
            task.notes.append(SEARCHED.format("Lower max_edits, or raise time_limit."))
            complete = False
            break
    kept = (
        dag
        for totals, dag in sorted(near, key=lambda item: item[0][-1])
        if any(total <= best + window + TIE for total, best in zip(totals, least, strict=True))
    )
    return Found(tuple(kept), complete)


def _among_orders(
    task: Task, dags: DagClass, models: tuple[Moments, ...], window: float
) -> tuple[DagClass, Sieve]:
    place = by_score(Scores(models[-1]), dags)
    holding = task.holding_idle_parts(dags, parts_of(dags), place, tested=False)
    assert holding is not None
    left, fixed = holding
    if fixed:
        task.notes.append(
            f"The edges into {counted(fixed.bit_count(), 'variable')} that cannot change the "
            "adjustment set are held at the best that a search found, which leaves the bounds as "
            "they are."
        )
    if task.solved(sieve := Window(left, models, float(window))):
        return left, sieve
    task.notes.append(SEARCHED.format(MORE_TIERS))
    sampler = task.sampler(left)
    found = [dag for model in models[::-1] for dag in sampler.best_fitting(Scores(model), window)]
    return left, Found(tuple(dict.fromkeys(found)), complete=False)
