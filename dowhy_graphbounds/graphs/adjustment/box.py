"""A box around all the adjustment sets of a class.

A box holds every set between ``required`` and ``required | optional``. In the common cases it is
*tight*: each of its sets belongs to some DAG of the class, and the search need not think of graphs
at all. Otherwise it is a relaxation, and a set counts only once it has a witness.

`graphs.witnesses.space` calls `enclosing_box`, and the exact search branches over the box.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..bits import members, neighbours, reach, transpose
from .rule import Rule, causal_nodes

if TYPE_CHECKING:
    from ..classes.dag_class import DagClass


@dataclass(frozen=True)
class Radius:
    """No set differs from ``centre`` in more than ``changes`` of the ``counted`` nodes."""

    centre: int = 0
    counted: int = 0
    changes: int = 0


@dataclass(frozen=True)
class Box:
    """Every set that holds ``required``, and besides only nodes of ``optional``."""

    required: int
    optional: int
    tight: bool = False
    radius: Radius = Radius()

    @property
    def widest(self) -> int:
        return self.required | self.optional

    @property
    def count(self) -> int:
        return 1 << self.optional.bit_count()

    def __contains__(self, mask: int) -> bool:
        return (mask & ~self.optional) == self.required

    def __iter__(self) -> Iterator[int]:
        subset = 0
        while True:
            yield self.required | subset
            if subset == self.optional:
                return
            subset = (subset - self.optional) & self.optional


def enclosing_box(dags: DagClass, rule: Rule) -> Box:
    """Return a box that holds the adjustment set of every DAG of the class."""
    treatments, outcome = rule.treatments, 1 << rule.outcome
    single = treatments.bit_count() == 1
    after_outcome = dags.descendants[rule.outcome]
    after_treatment = neighbours(dags.descendants, treatments)
    sure_causal = causal_nodes(dags.sure, transpose(dags.sure), treatments, rule.outcome)
    has_path = bool(sure_causal or dags.possible[rule.outcome] & treatments)

    # `heads` are the nodes whose parents make the set, in every graph or in some.
    sure_heads = heads = treatments
    if rule.optimal:
        never = (after_outcome & ~outcome) | (reach(dags.order, treatments) if single else 0)
        below = reach(transpose(dags.possible), treatments, never)
        sure_heads = sure_causal | outcome
        heads = reach(dags.possible, outcome, ~below | treatments)
    required = neighbours(dags.sure, sure_heads) & ~heads & ~treatments
    optional = neighbours(dags.possible, heads) & ~(after_outcome | after_treatment | required)
    may_descend = possible_descendants(dags, treatments)
    unsure = rule.modifiers & may_descend
    required |= rule.modifiers & ~unsure
    unsure &= ~(after_outcome | after_treatment | required)
    optional = (optional & ~required) | unsure
    preceding = reach(dags.possible, rule.earlier) & ~(after_outcome | after_treatment)
    preceding &= ~rule.latent

    if (required | optional) & rule.latent:
        required &= ~rule.latent
        never = after_outcome | (after_treatment if single else treatments | sure_causal)
        ancestors = reach(dags.possible, treatments | outcome | rule.given | rule.modifiers)
        return Box(required, (ancestors | preceding) & ~(never | rule.latent | required))
    if rule.earlier:
        required |= reach(dags.sure, rule.earlier) & preceding & ~may_descend
        return Box(required, (optional | preceding) & ~required)
    if heads != sure_heads or not single:
        return Box(required, optional)
    if dags.limits:
        # With fixed heads, each node that enters or leaves the set takes an edit of its own.
        base, edits = dags.limits[0].base, dags.limits[0].edits
        centre = neighbours(base, heads)
        undirected = centre & neighbours(transpose(base), heads)
        counted = optional & ~undirected & ~unsure
        return Box(required, optional, radius=Radius(centre, counted, edits))
    # An undirected neighbour that is left out follows a head, and so does all that it precedes.
    paired = neighbours(dags.undirected, heads)
    if not rule.optimal:
        paired &= reach(dags.order, neighbours(dags.order, required | optional | treatments))
    entangled = unsure or dags.exclusive or dags.path or paired
    return Box(required, optional, has_path and not entangled)


def possible_descendants(dags: DagClass, treatments: int) -> int:
    """Return a mask that holds the treatments' descendants in every DAG of the class."""
    children, below = transpose(dags.possible), 0
    for treatment in members(treatments):
        below |= reach(children, 1 << treatment, reach(dags.order, 1 << treatment))
    return below
