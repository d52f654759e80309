"""From many patterns, and what the user knew beforehand, to one partial graph.

A pair that every run joins, but not every run directs the same way, is uncertain in each direction
that some run allows. It is not made an undirected pair, which would claim more: that the edge is
surely there. Only the user's own undirected pairs stay undirected.
"""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import networkx as nx
import numpy as np

from ...errors import KnowledgeError, did_you_mean
from ...graphs.formats.drawing import Drawing
from ...graphs.names import Edge, Names, arrow, matched
from .algorithm import Edges


@dataclass(frozen=True)
class Prior:
    """The user's knowledge over ``nodes``: all the columns, and then the latent variables."""

    nodes: list[Hashable]
    latent: list[Hashable]
    sure: Edges
    allowed: Edges
    undirected: Edges

    @classmethod
    def read(cls, known: Drawing, columns: list[Hashable]) -> Prior:
        """Widen the knowledge to every column. Of a column that it leaves out, nothing is known."""
        named = matched(known.nodes, columns)
        for name, column in zip(known.nodes, named, strict=True):
            if column not in columns and name not in known.latent:
                hint = did_you_mean(name, columns) or " Mark it as latent, or leave it out."
                raise KnowledgeError(f"{name!r} in knowledge is not a column of the data.{hint}")
        latent = [new for new, old in zip(named, known.nodes, strict=True) if old in known.latent]
        names = Names(dict.fromkeys([*columns, *latent]))
        numbers = {old: names.index(new, "") for old, new in zip(known.nodes, named, strict=True)}
        sure, allowed, undirected = np.zeros((3, len(names), len(names)), dtype=bool)
        allowed[: len(columns), : len(columns)] = ~np.eye(len(columns), dtype=bool)
        allowed[np.ix_(list(numbers.values()), list(numbers.values()))] = False
        for matrix, edges in (
            (sure, known.sure),
            (allowed, known.uncertain or ()),
            (undirected, known.undirected),
        ):
            for a, b in edges:
                matrix[numbers[a], numbers[b]] = True
        undirected |= undirected.T
        allowed |= sure | undirected
        return cls(list(names.nodes), latent, sure, allowed, undirected)

    def block(self, names: Sequence[Hashable]) -> tuple[np.ndarray, ...]:
        numbers = [self.nodes.index(name) for name in names]
        return np.ix_(numbers, numbers)

    def among(self, names: Sequence[Hashable]) -> tuple[Edges, Edges]:
        """Return which pairs of ``names`` are surely adjacent, and which edges are allowed."""
        block = self.block(names)
        return (self.sure | self.sure.T | self.undirected)[block], self.allowed[block]

    def edges(self, matrix: Edges) -> list[Edge]:
        return [(self.nodes[a], self.nodes[b]) for a, b in np.argwhere(matrix)]


def consensus(prior: Prior, tested: Sequence[Hashable], patterns: Sequence[Edges]) -> Drawing:
    """Return the class that the ``patterns``, over the ``tested`` columns, leave of the prior."""
    always, ever = np.zeros((2, *prior.sure.shape), dtype=bool)
    block = prior.block(tested)
    always[block] = np.all([pattern & ~pattern.T for pattern in patterns], axis=0)
    ever[block] = np.any(patterns, axis=0)
    # The data says nothing of a latent variable's edges, so they stay as the user left them.
    hidden = np.array([name in prior.latent for name in prior.nodes])
    unseen = hidden[:, None] | hidden
    agreed = always & prior.allowed & ~prior.sure & ~unseen
    cyclic = agreed & _on_a_cycle(agreed | prior.sure)
    if cyclic.any():
        listed = ", ".join(map(arrow, prior.edges(cyclic)))
        warnings.warn(
            f"all runs of PC agree on edges that close a cycle: {listed}. They cannot all be "
            "right, so they are now uncertain, in both directions.",
            stacklevel=4,
        )
    sure = prior.sure | (agreed & ~cyclic)
    undirected = prior.undirected & ~sure & ~sure.T
    uncertain = (ever | cyclic.T | unseen) & prior.allowed & ~sure & ~sure.T & ~undirected
    return Drawing(
        prior.nodes,
        sure=prior.edges(sure),
        uncertain=prior.edges(uncertain),
        undirected=prior.edges(np.triu(undirected)),
        latent=prior.latent,
    )


def _on_a_cycle(edges: Edges) -> Edges:
    """Mark the pairs of nodes that can each be reached from the other."""
    component = np.empty(len(edges), dtype=int)
    for number, nodes in enumerate(nx.strongly_connected_components(nx.DiGraph(edges))):
        component[list(nodes)] = number
    return component[:, None] == component
