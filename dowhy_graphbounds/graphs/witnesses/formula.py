"""A class of DAGs, and the adjustment rule, as a Boolean formula for a SAT solver.

Whether a class holds a DAG with a given adjustment set is a hard question in general: sure edges
forbid some topological orders, and a directed path must avoid them all. A SAT solver settles it
(Hyttinen, Hoyer, Eberhardt and Järvisalo 2013, "Discovering cyclic causal models with latent
variables: a general SAT-based procedure"). When the answer is no, its unsatisfiable core rules out
many other sets too.

In `ClassFormula` each uncertain edge is a variable. Acyclicity is added lazily, for one node at a
time, once a solution has run a cycle through it. `RuleFormula` adds a literal for each node's being
in the adjustment set. Each is defined by an equivalence, so on a DAG it has exactly the value that
`Rule.recipe` computes. The definitions of reachability refer to each other, and are well founded
because solutions have no cycle.

`space` and `member` ask these formulas where no direct construction works, and `mag_formula`
extends the first.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import cached_property

from pysat.card import CardEnc, EncType
from pysat.solvers import Solver

from ...budget import Budget
from ..adjustment.rule import Rule
from ..bits import Dag, Masks, edges_of, find_cycle, members, reach, transpose, union
from ..classes.dag_class import DagClass, EditLimit

TRUE, FALSE = 1, -1

_CONFLICTS_BETWEEN_CLOCK_CHECKS = 300
_CONFLICTS_TO_SHORTEN = 50
_SMALL_CORE = 4
_MOST_NODES_TO_STRENGTHEN = 150
"""The added clauses grow with the cube of the number of nodes."""


class ClassFormula:
    """A formula whose solutions are the DAGs of a class, but for `DagClass.path`.

    Literals are signed integers.
    """

    def __init__(self, dags: DagClass) -> None:
        self.dags = dags
        self._solver = Solver(name="maplesat")
        self._count = TRUE
        self._solver.add_clause([TRUE])
        self._open = {edge: self.variable() for edge in dags.open_edges()}
        if find_cycle(dags.order):
            self.require([])
        for a, b in self._open:
            if a < b:
                self.require([-self.edge(a, b), -self.edge(b, a)])
        for a, b in edges_of(dags.undirected):
            self.require([self.edge(a, b), self.edge(b, a)])
        for a, b, c in dags.exclusive:
            self.require([-self.edge(a, b), -self.edge(c, b)])
        for limit in dags.limits:
            self._limit_edits(limit)

    def variable(self) -> int:
        self._count += 1
        return self._count

    def edge(self, source: int, target: int) -> int:
        if self.dags.sure[target] >> source & 1:
            return TRUE
        return self._open.get((source, target), FALSE)

    def require(self, clause: Sequence[int]) -> None:
        """Require at least one of the literals."""
        if TRUE not in clause:
            self._solver.add_clause([literal for literal in clause if literal != FALSE] or [FALSE])

    def any_of(self, literals: Iterable[int]) -> int:
        """Return a literal that is true exactly when one of ``literals`` is."""
        undecided = [literal for literal in literals if literal != FALSE]
        if TRUE in undecided:
            return TRUE
        if len(undecided) < 2:
            return undecided[0] if undecided else FALSE
        either = self.variable()
        add = self._solver.add_clause
        add([-either, *undecided])
        for literal in undecided:
            add([either, -literal])
        return either

    def all_of(self, *literals: int) -> int:
        return -self.any_of(-literal for literal in literals)

    def solve(self, assumptions: Sequence[int], budget: Budget) -> Dag | None:
        """Return a DAG of the class in which the assumptions hold, or None if there is none."""
        while True:
            budget.check()
            self._solver.conf_budget(_CONFLICTS_BETWEEN_CLOCK_CHECKS)
            # With expect_interrupt the solver leaves Ctrl-C to Python.
            satisfied = self._solver.solve_limited(assumptions, expect_interrupt=True)
            if satisfied is None:
                self.strengthen()
                continue
            if not satisfied:
                return None
            dag = self._solution()
            cycle = find_cycle(union(dag, self.dags.before))
            if not cycle:
                return dag
            self._forbid_cycles_through(cycle[0])

    def strengthen(self) -> None:
        """Called when a question proves hard: the moment to add costly clauses."""

    def unsatisfiable_core(self) -> set[int]:
        """Return assumptions that were enough to make the last `solve` fail."""
        core = set(self._solver.get_core() or ())
        if len(core) <= _SMALL_CORE:
            return core
        # A smaller core rules out more sets, so try briefly to do without each assumption.
        for literal in sorted(core):
            if literal in core:
                self._solver.conf_budget(_CONFLICTS_TO_SHORTEN)
                rest = sorted(core - {literal})
                if self._solver.solve_limited(rest, expect_interrupt=True) is False:
                    core = set(self._solver.get_core() or ())
        return core

    def _solution(self) -> Dag:
        parents = list(self.dags.sure)
        # The model stops at the last variable that any clause mentions; the rest are free.
        for (source, target), literal in zip(
            self._open, self._solver.get_model()[TRUE:], strict=False
        ):
            if literal > 0:
                parents[target] |= 1 << source
        return tuple(parents)

    def _forbid_cycles_through(self, root: int) -> None:
        """Require that nothing which descends from ``root`` has an edge back into it."""
        graph = union(self.dags.possible, self.dags.order)
        around = reach(graph, 1 << root) & reach(transpose(graph), 1 << root)
        after = {node: self.variable() for node in members(around)}
        for target in after:
            reached = FALSE if target == root else after[target]
            for source in members(graph[target] & around):
                ordered = self.dags.order[target] >> source & 1
                edge = TRUE if ordered else self.edge(source, target)
                self.require([FALSE if source == root else -after[source], -edge, reached])

    def _limit_edits(self, limit: EditLimit) -> None:
        """Add a cardinality constraint on the pairs that differ from the drawn graph."""
        base, edits = limit.base, []
        touched = union(self.dags.allowed, base)
        for a, b in sorted({(min(edge), max(edge)) for edge in edges_of(touched)}):
            forward, backward = self.edge(a, b), self.edge(b, a)
            drawn, drawn_back = base[b] >> a & 1, base[a] >> b & 1
            if drawn and drawn_back:
                edits.append(-self.any_of([forward, backward]))
            elif drawn or drawn_back:
                edits.append(-forward if drawn else -backward)
            else:
                edits.append(self.any_of([forward, backward]))
        spare = limit.edits - edits.count(TRUE)
        undecided = [literal for literal in edits if abs(literal) != TRUE]
        if spare < 0:
            self.require([])
        elif spare < len(undecided):
            counter = CardEnc.atmost(undecided, spare, self._count, encoding=EncType.seqcounter)
            self._count = max(self._count, counter.nv)
            self._solver.append_formula(counter.clauses)


class RuleFormula(ClassFormula):
    """Literals for the recipe of the DAG that a solution stands for.

    Attributes
    ----------
    has_path, has_set, has_regressions
        The outcome descends from a treatment; the recipe is a set; it is `Regressions`.
    chosen
        For each node, whether it is in the set. It means nothing unless ``has_set`` holds.
    """

    def __init__(self, dags: DagClass, rule: Rule, budget: Budget) -> None:
        """Building may take seconds on hundreds of nodes, and stops at the ``budget``."""
        super().__init__(dags)
        self._budget = budget
        self.rule = rule
        self._strengthened = False
        self._nodes = range(dags.size)
        self._children = transpose(dags.possible)
        self._below = self._descendants(self._literals(rule.treatments))
        self.has_path = self._below[rule.outcome]
        self.chosen = self._optimal_set() if rule.optimal else self._parent_set()
        for node in members(rule.modifiers):
            self.chosen[node] = self.any_of([self.chosen[node], -self._below[node]])
        if dags.path == (rule.treatments, rule.outcome):
            self.require([self.has_path])
        elif dags.path:
            self.require([self._descendants(self._literals(dags.path[0]))[dags.path[1]]])
        feedback = self._feedback()
        self.has_set = self.all_of(self.has_path, -feedback)
        self.has_regressions = FALSE
        if rule.regressions and feedback != FALSE:
            hidden = [*self._at(self.causal, rule.latent), *self._at(self.chosen, rule.latent)]
            self.has_regressions = self.all_of(feedback, -self.any_of(hidden))
        holds_latent = self.any_of(self._at(self.chosen, rule.latent))
        if holds_latent != FALSE:
            self._replace_latent_sets(holds_latent)
        if rule.earlier:
            self._add_preceding_nodes(unless=holds_latent)
        self._budget = Budget()

    @cached_property
    def causal(self) -> list[int]:
        """For each node, whether it is a causal node, ``cn``: on a directed path to the outcome."""
        never = self.rule.treatments | self.dags.descendants[self.rule.outcome]
        above = self._ancestors(self._literals(1 << self.rule.outcome), never)
        return [self.all_of(self._below[node], above[node]) for node in self._nodes]

    def strengthen(self) -> None:
        """Spell out that a node cut off from the treatments, or the outcome, is not in ``cn``.

        That follows from the absence of cycles, but a solver takes very long to see it in a dense
        cluster, whose nodes can all seem to support each other.
        """
        if self._strengthened or self.dags.size > _MOST_NODES_TO_STRENGTHEN:
            return
        self._strengthened = True
        onward = [parents & ~(1 << self.rule.outcome) for parents in self.dags.possible]
        self._require_steps(self.rule.treatments, onward, self.dags.sure)
        self._require_steps(1 << self.rule.outcome, self._children, transpose(self.dags.sure))
        if self.rule.treatments.bit_count() == 1:
            (treatment,) = members(self.rule.treatments)
            for node in members(self.dags.possible[treatment] | self.dags.before[treatment]):
                ordered = self.dags.before[treatment] >> node & 1
                self.require(
                    [-self._below[node], FALSE if ordered else -self.edge(node, treatment)]
                )

    def _require_steps(self, start: int, links: Masks, sure: Masks) -> None:
        """Require that ``cn`` can be built up in steps from ``start``.

        A node joins after one of its possible ``links``, and after all its ``sure`` ones in ``cn``.
        """
        inner = [n for n in self._nodes if self.causal[n] != FALSE and not start >> n & 1]
        near = self._literals(start)
        for _ in inner:
            nearer, near = near, list(near)
            for node in inner:
                near[node] = self.variable()
                self.require([-near[node], self.causal[node]])
                self.require([-near[node], nearer[node], *self._at(nearer, links[node])])
                for other in members(sure[node]):
                    self.require([-near[node], -self.causal[other], nearer[other]])
        for node in inner:
            self.require([-self.causal[node], near[node]])

    def _parent_set(self) -> list[int]:
        (treatment,) = members(self.rule.treatments)
        return [self.edge(node, treatment) for node in self._nodes]

    def _optimal_set(self) -> list[int]:
        # A parent of cn that descends from a treatment is in cn, or is a treatment.
        return [
            self.all_of(
                -self._below[node],
                self.any_of(
                    self.all_of(self.edge(node, child), self.causal[child])
                    for child in members(self._children[node])
                ),
            )
            for node in self._nodes
        ]

    def _feedback(self) -> int:
        """Return the literal for a treatment that descends from a mediator of another."""
        if self.rule.treatments.bit_count() == 1:
            return FALSE
        return self.any_of(self._at(self._descendants(self.causal), self.rule.treatments))

    def _add_preceding_nodes(self, unless: int) -> None:
        for node, precedes in enumerate(self._ancestors(self._literals(self.rule.earlier), 0)):
            if not self.rule.latent >> node & 1:
                joins = self.all_of(precedes, -self._below[node], -unless)
                self.chosen[node] = self.any_of([self.chosen[node], joins])

    def _replace_latent_sets(self, hidden: int) -> None:
        """Where the rule's set holds a latent node, choose the observed ancestors instead."""
        rule = self.rule
        ends = self._literals(rule.treatments | rule.given | 1 << rule.outcome)
        for node in members(rule.modifiers & ~rule.given):
            ends[node] = self.chosen[node]
        ancestors = self._ancestors(ends, 0)
        if not rule.hidden:
            confounded = self.all_of(hidden, self._confounded(ancestors))
            self.has_set = self.all_of(self.has_set, -confounded)
        for node in self._nodes:
            if (rule.latent | rule.treatments) >> node & 1:
                self.chosen[node] = FALSE
            else:
                stands_in = self.all_of(hidden, ancestors[node], -self.causal[node])
                self.chosen[node] = self.any_of([self.chosen[node], stands_in])

    def _confounded(self, ancestors: Sequence[int]) -> int:
        """Mirror `rule.confounded`. Its links are undirected, so each step has its own layer."""
        rule = self.rule
        links: list[list[tuple[int, int]]] = [[] for _ in self._nodes]
        for source in members(rule.latent | rule.treatments):
            for target in members(self._children[source]):
                direct = self.causal[target] if rule.treatments >> source & 1 else FALSE
                link = self.all_of(self.edge(source, target), ancestors[target], -direct)
                links[source].append((target, link))
                links[target].append((source, link))
        seen = self._literals(rule.treatments)
        for _ in range(2 * rule.latent.bit_count() + 1):
            seen = [
                self.any_of([seen[node], *(self.all_of(seen[v], link) for v, link in links[node])])
                for node in self._nodes
            ]
        return self.any_of(self.all_of(seen[node], self.causal[node]) for node in self._nodes)

    def _descendants(self, start: Sequence[int]) -> list[int]:
        return self._reach(start, self.dags.possible, self._children, 0, upward=False)

    def _ancestors(self, start: Sequence[int], avoid: int) -> list[int]:
        return self._reach(start, self._children, self.dags.possible, avoid, upward=True)

    def _reach(
        self, start: Sequence[int], into: Masks, out: Masks, avoid: int, *, upward: bool
    ) -> list[int]:
        sources = sum(1 << node for node in self._nodes if start[node] != FALSE)
        reachable = reach(out, sources, avoid)
        unknown = [node for node in members(reachable) if start[node] != TRUE]
        reached = list(start)
        for node in unknown:
            reached[node] = self.variable()
        for node in unknown:
            self._budget.check()
            ways = [start[node]]
            for other in members(into[node] & reachable):
                edge = self.edge(node, other) if upward else self.edge(other, node)
                ways.append(self.all_of(edge, reached[other]))
                self.require([-ways[-1], reached[node]])
            self.require([-start[node], reached[node]])
            self.require([-reached[node], *ways])
        return reached

    def _literals(self, mask: int) -> list[int]:
        return [TRUE if mask >> node & 1 else FALSE for node in self._nodes]

    @staticmethod
    def _at(literals: Sequence[int], mask: int) -> list[int]:
        return [literals[node] for node in members(mask)]
