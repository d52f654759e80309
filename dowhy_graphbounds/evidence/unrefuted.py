"""The graphs that are needed, and that pass their tests.

An absent edge is a present edge of strength zero: if the true graph is a subgraph of another in the
class, that one's adjustment set is valid too. So only *full* graphs, to which no edge can be added,
are needed. That takes no test, but the fuller graph must be identified, and must not make the
treatment affect one more effect modifier. The tests then drop the full graphs whose independences
fail.
"""

from __future__ import annotations

from dataclasses import replace

from ..execution.budget import Budget, OutOfTime
from ..graphs.adjustment.rule import UNIDENTIFIED
from ..graphs.bits import Dag, Masks, members, transpose, union
from ..graphs.classes.dag_class import DagClass
from ..graphs.classes.protocol import GraphClass
from ..phrases import listed
from .kept import Kept
from .orders import by_tests
from .parts import affected_modifiers, edges_to_modifiers, parts_of, without_optional_edges
from .sieves import Found, FullEdits, FullOrders, Sieve
from .task import MORE_TIERS, SEARCHED, Task
from .tested import Tests

_KIND = "unrefuted"
_MOST_LISTED_EDGES = 14
_FULL = (
    "Only full graphs count: one is left out if an edge can be {}, since the fuller graph gives "
    "the right effect whenever it is true."
)
_TESTED = " A graph is also left out if it fails a test of the independences that it implies."
_ALL_REFUTED = (
    "{} so none was dropped for failing the tests. The class may not hold the true graph: see "
    "missing_edges()."
)


def unrefuted(task: Task) -> tuple[GraphClass, bool]:
    """Return the kept graphs, and whether tests had a part in choosing them."""
    graphs, tests = task.graphs, task.tests
    if task.is_equivalence_class:
        task.notes.append("No test tells Markov equivalent graphs apart, so all of them are kept.")
        if (dag := graphs.member()) and not tests.passed_by(dag, task.rule.latent):
            task.notes.append(_ALL_REFUTED.format("The data refute every graph,"))
        return graphs, False
    if isinstance(graphs, DagClass) and graphs.limits:
        route = _among_edits
    elif isinstance(graphs, DagClass) and not graphs.exclusive and _always_identified(task):
        route = _among_orders
        if any(edges_to_modifiers(graphs, task.rule)):
            route = _among_listed if len(graphs.open_edges()) <= _MOST_LISTED_EDGES else _untested
    else:
        route = _among_listed
    try:
        kept, words = route(task, tests), "The data refute every graph,"
    except OutOfTime:
        kept, words = None, "The search found no graph that passes,"
    tested = kept is not None and kept[1]
    how = "put back into it" if route is _among_edits else "added to it within the class"
    task.notes.insert(0, _FULL.format(how) + _TESTED * tested)
    if kept is None:
        kept = route(task, replace(tests, nodes=0))
        assert kept is not None
        kept = replace(kept[0], kind="full", caution=_ALL_REFUTED.format(words)), False
        if collinear := task.moments.determined(tests.nodes):
            task.notes.append(
                f"{listed(task.names.of(collinear))} all but determine one another, which the "
                "tests see as dependence. Drop one, or join them with variables=."
            )
    return kept[0], tested


def _always_identified(task: Task) -> bool:
    """An unidentified graph cannot stand in for its subgraphs, which the programme assumes."""
    if task.rule.always_identifies:
        return True
    try:
        return task.graphs.space(task.rule, task.half()).witness(UNIDENTIFIED) is None
    except OutOfTime:
        return False


def _kept(task: Task, marks: DagClass, sieve: Sieve | None) -> Kept:
    return Kept(task.graphs, marks, sieve, _KIND)


def _among_orders(task: Task, tests: Tests) -> tuple[Kept, bool] | None:
    dags, usable = without_optional_edges(task.graphs.envelope), 0
    observed, doubtful = task.tests.nodes, []
    for part in parts_of(dags):
        for node in members(part.mask & tests.nodes):
            others = (part.outside | part.mask) & ~dags.descendants[node] & ~dags.possible[node]
            if others & observed and not dags.possible[node] & task.rule.latent:
                usable |= 1 << node
        one_way = any(dags.possible[v] & ~dags.sure[v] & ~dags.undirected[v] for v in part.nodes)
        if part.nodes[1:] and (one_way or usable & part.mask):
            doubtful.append(part)
        elif usable & part.mask and tests.excess(node, dags.possible[node], part.outside):
            return None
    nodes = sum(part.mask for part in doubtful)
    tests = replace(tests, nodes=usable & nodes)
    if not doubtful:
        return _kept(task, dags, None), False
    holding = task.holding_idle_parts(dags, parts_of(dags), by_tests(tests, dags), tested=True)
    if holding is None:
        raise OutOfTime
    left, fixed = holding
    if not nodes & ~fixed:
        return _kept(task, left, None), False
    tests = replace(tests, nodes=tests.nodes & ~fixed)
    if task.solved(sieve := FullOrders(left, tests)):
        found = next(sieve.graphs(left, task.half() if tests.nodes else Budget()), None)
        return None if found is None else (_kept(task, left, sieve), bool(tests.nodes))
    if not tests.nodes:
        task.notes.append("There were too many causal orders to leave out every such graph.")
        return _kept(task, left, None), False
    if not (sampled := task.sampler(left).unrefuted(tests)):
        raise OutOfTime
    task.notes.append(SEARCHED.format(MORE_TIERS))
    return _kept(task, left, Found(tuple(sampled), complete=False)), True


def _joined(task: Task, pairs: Masks) -> DagClass:
    """Return the class with the ``pairs`` joined, where that does no harm to a modifier."""
    dags = task.graphs.envelope
    risky = edges_to_modifiers(dags, task.rule)
    return without_optional_edges(dags, [a & ~b for a, b in zip(pairs, risky, strict=True)])


def _untested(task: Task, tests: Tests) -> tuple[Kept, bool]:
    task.notes.append(
        "The treatment may affect an effect modifier, so the edges that decide that stay in doubt, "
        "and no graph was tested. Put the modifiers that it cannot affect in pretreatment=."
    )
    return replace(
        _kept(task, _joined(task, task.graphs.envelope.possible), None), kind="full"
    ), False


def _among_edits(task: Task, tests: Tests) -> tuple[Kept, bool] | None:
    dags = marks = task.graphs.envelope
    base = dags.limits[0].base
    if task.rule.always_identifies and not dags.exclusive:
        marks = _joined(task, union(base, transpose(base)))
        if not tests.nodes and not any(
            base[target] >> source & 1 or base[source] >> target & 1
            for source, target in marks.open_edges()
            if not marks.undirected[target] >> source & 1
        ):
            return _kept(task, marks, None), False
    sieve = FullEdits(dags, tests, task.rule)
    if tests.nodes and next(sieve.graphs(marks, task.half()), None) is None:
        return None
    return _kept(task, marks, sieve), bool(tests.nodes)


def _among_listed(task: Task, tests: Tests) -> tuple[Kept, bool] | None:
    graphs, rule = task.every_graph("in a list, or where some are unidentified"), task.rule
    size, full = len(graphs[0]), list[tuple[int, Dag]]()
    packed = [(sum(mask << size * v for v, mask in enumerate(dag)), dag) for dag in graphs]
    coverings: dict[int, list[int]] = {}
    for edges, dag in sorted(packed, key=lambda item: -item[0].bit_count()):
        covering = coverings.setdefault(affected_modifiers(rule, dag), [])
        if all(edges & ~other for other in covering):
            full.append((edges, dag))
            if rule.recipe(dag) != UNIDENTIFIED:
                covering.append(edges)
    passing = tuple(dag for _, dag in full if tests.passed_by(dag, rule.latent))
    if not passing:
        return None
    return _kept(task, task.graphs.envelope, Found(passing, complete=True)), bool(tests.nodes)
