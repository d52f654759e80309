"""Between the user's names for nodes and the numbers that the algorithms use.

The algorithms number the nodes and hold sets of them as bits (`graphs.bits`). `Names` translates
both ways, and the functions here check the lists of names, edges and tiers that a user passes.
`PartialGraph` keeps a `Names` beside its class, and `api.assemble` and the plots read it.
"""

from __future__ import annotations

import unicodedata
from collections import Counter
from collections.abc import Hashable, Iterable, Sequence

import networkx as nx

from ..errors import KnowledgeError, did_you_mean
from ..stored import stored
from .bits import Dag, Masks, edges_of, graph_of, mask_of, members

Edge = tuple[Hashable, Hashable]

MAX_NODES = 1000


def arrow(edge: Edge) -> str:
    return f"{edge[0]} -> {edge[1]}"


def matched(names: Iterable[Hashable], columns: Sequence[Hashable]) -> list[Hashable]:
    """Replace each name by the column that it stands for, if there is one.

    In text, ``"3"`` may stand for the column ``3``, and an accent may be stored apart from its
    letter, as in files saved on macOS.
    """

    def as_text(name: Hashable) -> str:
        return unicodedata.normalize("NFC", str(name))

    known, by_text = set(columns), {as_text(column): column for column in columns}
    return [name if name in known else by_text.get(as_text(name), name) for name in names]


def name_list(names: Iterable[Hashable], where: str) -> list[Hashable]:
    if isinstance(names, Iterable):
        listed = list(names)
        if all(isinstance(name, Hashable) for name in listed):
            return listed
    raise KnowledgeError(f"{where}={names!r} is not a list of names, such as ['age', 'income'].")


def edge_list(edges: Iterable[Edge], where: str) -> list[Edge]:
    """Return the edges as a list of pairs, or say what ``where`` holds instead."""
    if isinstance(edges, str) or not isinstance(edges, Iterable):
        raise KnowledgeError(f"{where}={edges!r} is not a list of (source, target) pairs.")
    pairs = []
    for edge in edges:
        ordered = isinstance(edge, Iterable) and not isinstance(edge, str | set | frozenset)
        pair = tuple(edge) if ordered else ()
        if len(pair) != 2 or not all(isinstance(name, Hashable) for name in pair):
            raise KnowledgeError(
                f"{edge!r} in {where} is not a (source, target) pair. "
                "Give a list of pairs, such as [('age', 'income')]."
            )
        if pair[0] == pair[1]:
            raise KnowledgeError(f"{arrow(pair)} in {where} joins a node to itself. Remove it.")
        pairs.append(pair)
    return pairs


def tier_lists(tiers: Iterable[Iterable[Hashable]] | None) -> list[list[Hashable]]:
    """Return the tiers as lists, or say what is wrong with their shape."""
    if tiers is None:
        return []
    outer = list(tiers) if isinstance(tiers, Iterable) else [tiers]
    if any(isinstance(tier, str) or not isinstance(tier, Iterable) for tier in outer):
        raise KnowledgeError(
            f"tiers={tiers!r} is not a list of lists. "
            "Give them earliest first, such as [['age'], ['treatment'], ['outcome']]."
        )
    return [list(tier) for tier in outer]


@stored("names")
class Names:
    """The nodes of a graph, in a fixed order."""

    def __init__(self, nodes: Iterable[Hashable]) -> None:
        self.nodes = tuple(nodes)
        if len(self.nodes) > MAX_NODES:
            raise KnowledgeError(
                f"the graph has {len(self.nodes)} nodes, and the limit is {MAX_NODES}. "
                "Leave out the variables that bear on neither treatment nor outcome."
            )
        self._index = {name: number for number, name in enumerate(self.nodes)}
        if len(self._index) < len(self.nodes):
            twice = [name for name, count in Counter(self.nodes).items() if count > 1]
            raise KnowledgeError(f"the nodes repeat {twice}. Give each variable its own name.")
        self.everything = (1 << len(self.nodes)) - 1

    def __len__(self) -> int:
        return len(self.nodes)

    def __contains__(self, name: Hashable) -> bool:
        return name in self._index

    def index(self, name: Hashable, where: str) -> int:
        if name not in self._index:
            hint = did_you_mean(name, self.nodes) or " Add it to the nodes."
            raise KnowledgeError(f"{name!r} in {where} is not a node of the graph.{hint}")
        return self._index[name]

    def mask(self, names: Iterable[Hashable], where: str) -> int:
        return mask_of(self.index(name, where) for name in names)

    def among(self, names: Iterable[Hashable]) -> int:
        """Return the mask of those ``names`` that are nodes."""
        return mask_of(self._index[name] for name in names if name in self)

    def graph(self, edges: Iterable[Edge], where: str) -> Dag:
        pairs = edge_list(edges, where)
        return graph_of(len(self), ((self.index(a, where), self.index(b, where)) for a, b in pairs))

    def against_tiers(self, tiers: Iterable[Iterable[Hashable]] | None) -> Dag:
        """Return the edges that run from a later tier to an earlier one."""
        parents, later = [0] * len(self), 0
        for tier in reversed(tier_lists(tiers)):
            mask = self.mask(tier, "tiers")
            if mask & later:
                raise KnowledgeError(
                    f"{self.of(mask & later)[0]!r} is in two tiers. Keep it in one, or in none."
                )
            for node in members(mask):
                parents[node] = later
            later |= mask
        return tuple(parents)

    def of(self, mask: int) -> tuple[Hashable, ...]:
        return tuple(self.nodes[node] for node in members(mask))

    def edges(self, graph: Masks) -> tuple[Edge, ...]:
        return tuple((self.nodes[a], self.nodes[b]) for a, b in sorted(edges_of(graph)))

    def digraph(self, graph: Masks, latent: int = 0) -> nx.DiGraph:
        """Return a networkx graph, with latent nodes marked as DoWhy marks them."""
        digraph = nx.DiGraph()
        digraph.add_nodes_from(self.nodes)
        digraph.add_nodes_from(self.of(latent), observed="no")
        digraph.add_edges_from(self.edges(graph))
        return digraph
