"""Many runs of causal-learn's PC algorithm, which share their tests.

PC (Spirtes, Glymour and Scheines 2000, "Causation, prediction, and search") removes the edge
between each pair that some set makes independent, and then orients the colliders. A run sees the
variables in its own order, but asks its questions in the data's order, so one answer serves every
permutation and every significance level. The skeleton is found the original, order-dependent way:
with causal-learn's default, ``stable=True``, all permutations would agree on it and hide the doubt
that they are there to show.

PC orients the unshielded triple a - b - c by whether b is needed to separate a from c. That
presumes that both edges show in the data. An edge that the user is sure of may be too weak for
that, so a triple with such an edge counts only if the data bear it out.

Kernel tests are slow enough to run in parallel, but PC picks each test from the results so far. So
`in_lockstep` makes each run a thread that stops at its first question without an answer. Once all
have stopped, their distinct questions go to the workers as one batch.

`consensus.discover` calls `run_all`.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..execution.workers import Workers, parallel_map
from .ci_tests import Hypothesis, SharedTests

Edges = NDArray[np.bool_]
"""An adjacency matrix, read as row -> column. An undirected edge is there both ways."""

Triple = tuple[int, int, int]
Asked = TypeVar("Asked", bound=Hashable)
Result = TypeVar("Result")

_MAX_THREADS = 64


class Run(NamedTuple):
    sample: int
    order: tuple[int, ...]
    alpha: float


@dataclass(frozen=True)
class _Settings:
    """What all runs have in common: the user's ``adjacent`` pairs and ``allowed`` edges."""

    adjacent: Edges
    allowed: Edges
    max_depth: int | None


@dataclass(frozen=True)
class _PermutedTest:
    """The test of one run, in the shape that causal-learn calls."""

    run: Run
    adjacent: Edges
    ask: Callable[[Hypothesis], float]
    method = "shared"

    def __call__(self, i: int, j: int, given: Sequence[int]) -> float:
        # No test may remove an edge that the user is sure of.
        return 0.0 if self.is_sure(i, j) else self.p_value(i, j, given)

    def is_sure(self, i: int, j: int) -> bool:
        return bool(self.adjacent[self.run.order[i], self.run.order[j]])

    def p_value(self, i: int, j: int, given: Iterable[int]) -> float:
        order = self.run.order
        x, y = sorted((order[i], order[j]))
        return self.ask(Hypothesis(self.run.sample, x, y, tuple(sorted(order[k] for k in given))))


def run_all(
    independence: SharedTests,
    runs: Sequence[Run],
    adjacent: Edges,
    allowed: Edges,
    *,
    max_depth: int | None,
    n_jobs: int | None,
    show_progress_bar: bool,
) -> list[Edges]:
    """Return the pattern that each run finds."""
    settings = _Settings(adjacent, allowed, max_depth)
    if independence.test != "kci":
        # These tests cost less than sending them, so a worker takes whole runs and keeps its own.
        return parallel_map(
            _run_on_worker,
            (independence, settings),
            runs,
            n_jobs=n_jobs,
            show_progress_bar=show_progress_bar,
            description="PC runs",
        )
    workers = Workers(
        SharedTests.p_value,
        independence,
        n_jobs=n_jobs,
        show_progress_bar=show_progress_bar,
        description="KCI tests",
    )
    # Imported before the threads start, which would otherwise all import it at once.
    import causallearn.search.ConstraintBased.PC  # noqa: F401

    try:
        return in_lockstep([partial(_run_pc, settings, run) for run in runs], workers.run)
    finally:
        workers.close()


def _run_on_worker(shared: tuple[SharedTests, _Settings], run: Run) -> Edges:
    independence, settings = shared
    return _run_pc(settings, run, independence.p_value)


def _run_pc(settings: _Settings, run: Run, ask: Callable[[Hypothesis], float]) -> Edges:
    """Take the three steps of causal-learn's ``pc``, with the user's knowledge between them.

    Its own ``background_knowledge`` option drops required edges from the skeleton, and takes a
    forbidden pair for independent, which makes a collider of each common neighbour.
    """
    from causallearn.utils.PCUtils.Meek import meek
    from causallearn.utils.PCUtils.SkeletonDiscovery import skeleton_discovery
    from causallearn.utils.PCUtils.UCSepset import uc_sepset

    test = _PermutedTest(run, settings.adjacent, ask)
    skeleton = skeleton_discovery(
        np.empty((0, len(run.order))),
        run.alpha,
        test,
        stable=False,
        show_progress=False,
        max_k=settings.max_depth,
    )
    skeleton.test = None  # The later steps would copy it, with all the data behind it.
    permuted = np.ix_(run.order, run.order)
    allowed, graph = settings.allowed[permuted], skeleton.G
    for i, j in np.argwhere((graph.graph != 0) & allowed & ~allowed.T):
        graph.add_directed_edge(graph.nodes[i], graph.nodes[j])
    # Priority 2 never turns an edge round, so the user's directions hold.
    ignored = _triples_without_evidence(skeleton, test, settings.max_depth)
    marks = meek(_ignoring(uc_sepset(_ignoring(skeleton, ignored), priority=2), ignored)).G.graph
    pattern = np.empty_like(allowed)
    pattern[permuted] = marks == -1  # marks[i, j] is the mark at i, and -1 is a tail.
    return pattern


def _triples_without_evidence(
    skeleton: Any, test: _PermutedTest, max_depth: int | None
) -> set[Triple]:
    """Return the unshielded triples with an edge of the user's that say nothing of direction.

    A triple counts if that edge shows in the data, and if its ends, which some set separates,
    become dependent once its middle is added to that set or taken out of it.
    """
    ignored = set()
    for a, b, c in skeleton.find_unshielded_triples():
        if sure := [end for end in (a, c) if test.is_sure(end, b)]:
            apart = set().union(*skeleton.sepset[a, c])
            checks = [*((end, b, apart - {b}) for end in sure), (a, c, apart ^ {b})]
            too_deep = max_depth is not None and len(apart ^ {b}) > max_depth
            if too_deep or any(test.p_value(*check) > test.run.alpha for check in checks):
                ignored.add((a, b, c))
    return ignored


def _ignoring(graph: Any, ignored: set[Triple]) -> Any:
    """Hide the ``ignored`` triples from causal-learn's rules, which ask the graph for them."""
    if ignored:
        triples, kites = type(graph).find_unshielded_triples(graph), type(graph).find_kites(graph)
        graph.find_unshielded_triples = lambda: [each for each in triples if each not in ignored]
        graph.find_kites = lambda: [
            (i, j, k, m) for i, j, k, m in kites if (j, i, k) not in ignored
        ]
    return graph


def in_lockstep(
    programs: Sequence[Callable[[Callable[[Asked], float]], Result]],
    answer: Callable[[list[Asked]], Iterable[tuple[int, float]]],
) -> list[Result]:
    """Return ``program(ask)`` for each program.

    ``answer`` takes a batch of questions, and yields each one's position and answer. It runs in
    the calling thread, where ``joblib.parallel_config`` applies and an interrupt arrives.
    """
    known: dict[Asked, float] = {}
    results: list[Result] = []
    for start in range(0, len(programs), _MAX_THREADS):
        results += _wave(programs[start : start + _MAX_THREADS], answer, known)
    return results


def _wave(
    programs: Sequence[Callable[[Callable[[Asked], float]], Result]],
    answer: Callable[[list[Asked]], Iterable[tuple[int, float]]],
    known: dict[Asked, float],
) -> list[Result]:
    stops: SimpleQueue[tuple[int, Asked] | None] = SimpleQueue()
    go_on: list[SimpleQueue[bool]] = [SimpleQueue() for _ in programs]

    def run(number: int) -> Result:
        def ask(question: Asked) -> float:
            if question not in known:
                stops.put((number, question))
                if not go_on[number].get():
                    raise CancelledError
            return known[question]

        try:
            return programs[number](ask)
        finally:
            stops.put(None)

    with ThreadPoolExecutor(len(programs)) as threads:
        try:
            futures = [threads.submit(run, number) for number in range(len(programs))]
            running = len(programs)
            while running:
                waiting = dict(sorted(filter(None, [stops.get() for _ in range(running)])))
                batch = list(dict.fromkeys(waiting.values()))
                known.update((batch[position], value) for position, value in answer(batch))
                for number in waiting:
                    go_on[number].put(True)
                running = len(waiting)
        finally:
            for signal in go_on:
                signal.put(False)
    return [future.result() for future in futures]
