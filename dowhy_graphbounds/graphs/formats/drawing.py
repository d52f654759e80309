"""What every format comes down to.

An edge is drawn with a mark at each end: a tail, an arrowhead or a circle. Formats spell the
marks in their own ways, and the readers translate them to Tetrad's three characters, such as
``-->`` and ``o->``. What the marks mean is decided once, here.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

from ...errors import GraphFormatError
from ..names import MAX_NODES, Edge
from .ancestral import invisible_edge
from .limits import MAX_NAME


@dataclass(frozen=True)
class Drawing:
    """The arguments of a `PartialGraph`, as one source states them."""

    nodes: list[Hashable]
    sure: list[Edge] = field(default_factory=list)
    forbidden: list[Edge] = field(default_factory=list)
    uncertain: list[Edge] | None = field(default_factory=list)
    undirected: list[Edge] = field(default_factory=list)
    tiers: list[list[Hashable]] | None = None
    latent: list[Hashable] = field(default_factory=list)


def error_at(text: str, position: int, complaint: str) -> GraphFormatError:
    """Return an error that opens with the line of ``text`` that holds ``position``."""
    line = text.count("\n", 0, position) + 1
    return GraphFormatError(f"line {line}: {complaint}")


def shown(text: object) -> str:
    """Quote a piece of the source, which may be megabytes long."""
    quoted = repr(text)
    return quoted if len(quoted) <= 60 else f"{quoted[:56]}...{quoted[-1]}"


_PAG_MEND = "Draw what you believe with directed edges, latent nodes and uncertain edges."


class Builder:
    """Builds a `Drawing`, and checks each node and edge as it comes.

    Parameters
    ----------
    text
        The text being read, if any. Errors then give the line of `position`.
    two_way_is_undirected
        Whether ``a -> b`` with ``b -> a`` is an undirected pair. In a format with a mark of its
        own for such a pair, it is a feedback loop.

    Attributes
    ----------
    ancestral
        Set where the source says that it is a MAG or a PAG.
    """

    def __init__(self, text: str | None = None, *, two_way_is_undirected: bool = True) -> None:
        self.position = 0
        self.ancestral = False
        self._text = text
        self._two_way_is_undirected = two_way_is_undirected
        self._latent: dict[Hashable, bool] = {}
        self._spellings: dict[str, str] = {}
        # Each maps an edge to whether it is uncertain.
        self._directed: dict[Edge, bool] = {}
        self._undirected: dict[Edge, bool] = {}
        self._confounded: dict[Edge, bool] = {}
        self._positions: dict[Edge, int] = {}

    def error(self, complaint: str) -> GraphFormatError:
        if self._text is None:
            return GraphFormatError(complaint)
        return error_at(self._text, self.position, complaint)

    def add_node(self, name: Hashable, latent: bool = False) -> None:
        if name not in self._latent:
            self._make_room()
            if self._text is not None:
                self._check_spelling(str(name))
        self._latent[name] = latent or self._latent.get(name, False)

    def add_edge(self, a: Hashable, mark: str, b: Hashable, uncertain: bool = False) -> None:
        """Draw an edge between two nodes that are already there."""
        if a == b:
            raise self.error(f"{a} {mark} {b} joins a node to itself. Remove it.")
        if mark == "<--":
            a, mark, b = b, "-->", a
        if mark == "-->":
            self._add_directed(a, b, uncertain)
        elif mark == "---":
            self._add_undirected(a, b, uncertain)
        elif mark == "<->":
            pair = (b, a) if (b, a) in self._confounded else (a, b)
            if pair not in self._confounded:
                self._make_room()
            if self._confounded.setdefault(pair, uncertain) != uncertain:
                raise self._drawn_twice(a, b)
        else:
            raise self.error(
                f"{a} {mark} {b} has a PAG's circle mark. It leaves open whether there is a "
                f"direct cause, an indirect one or a hidden confounder. {_PAG_MEND}"
            )

    def finish(self, taken: Iterable[Hashable] = ()) -> Drawing:
        """Return the drawing. The node that stands for a ``<->`` gets no name in ``taken``."""
        if self.ancestral:
            self._require_plain_meaning()
        nodes = list(self._latent)
        latent = [name for name in nodes if self._latent[name]]
        sure: list[Edge] = []
        doubtful: list[Edge] = []
        pairs: list[Edge] = []
        for edge, uncertain in self._directed.items():
            (doubtful if uncertain else sure).append(edge)
        for (a, b), uncertain in self._undirected.items():
            if uncertain:
                doubtful += [(a, b), (b, a)]
            else:
                pairs.append((a, b))
        used = {*nodes, *taken}
        for (a, b), uncertain in self._confounded.items():
            cause = "U({}, {})".format(*sorted((str(a), str(b))))
            while cause in used:
                cause += "'"
            used.add(cause)
            nodes.append(cause)
            latent.append(cause)
            (doubtful if uncertain else sure).extend([(cause, a), (cause, b)])
        return Drawing(
            nodes, sure, uncertain=list(dict.fromkeys(doubtful)), undirected=pairs, latent=latent
        )

    def _add_directed(self, a: Hashable, b: Hashable, uncertain: bool) -> None:
        pair = self._undirected.get((a, b), self._undirected.get((b, a)))
        back = self._directed.get((b, a))
        if pair is not None:
            # Repeating one half of a pair that was drawn both ways says nothing new.
            if pair != uncertain or not (uncertain or (a, b) in self._positions):
                raise self._drawn_twice(a, b)
            return
        if self._directed.get((a, b), uncertain) != uncertain:
            raise self._drawn_twice(a, b)
        self._positions[a, b] = self.position
        if back is None or (back and uncertain):
            self._directed[a, b] = uncertain
        elif back or uncertain:
            raise self.error(
                f"{a} and {b} have a sure edge one way and an uncertain edge the other way, which "
                "the sure edge rules out. Mark both as uncertain, or draw one undirected edge."
            )
        elif self._two_way_is_undirected:
            del self._directed[b, a]
            self._undirected[b, a] = False
        else:
            raise self.error(
                f"the edges form a cycle: {b} -> {a} -> {b}. "
                "If the direction is unknown, draw one undirected edge."
            )

    def _add_undirected(self, a: Hashable, b: Hashable, uncertain: bool) -> None:
        pair = (b, a) if (b, a) in self._undirected else (a, b)
        arrows = [self._directed[edge] for edge in ((a, b), (b, a)) if edge in self._directed]
        if self._undirected.setdefault(pair, uncertain) != uncertain or (
            arrows and not (uncertain and all(arrows))
        ):
            raise self._drawn_twice(a, b)
        if self.ancestral:
            self._positions[pair] = self.position

    def _drawn_twice(self, a: Hashable, b: Hashable) -> GraphFormatError:
        return self.error(f"{a} and {b} are joined twice, by edges that disagree. Keep one.")

    def _make_room(self) -> None:
        if len(self._latent) + len(self._confounded) >= MAX_NODES:
            raise self.error(
                f"the graph passes the limit of {MAX_NODES} nodes, counting one for each <-> "
                "edge. Leave out the variables that bear on neither treatment nor outcome."
            )

    def _check_spelling(self, name: str) -> None:
        if not name:
            raise self.error("a node has an empty name. Give it the name of its column.")
        if len(name) > MAX_NAME:
            raise self.error(
                f"the name {shown(name)} passes the limit of {MAX_NAME} characters. "
                "Is a closing quote missing?"
            )
        other = self._spellings.setdefault(unicodedata.normalize("NFC", name), name)
        if other != name:
            raise self.error(
                f"{name!a} and {other!a} look alike, but encode an accent differently and so "
                "would be two nodes. Spell the name one way."
            )

    def _require_plain_meaning(self) -> None:
        """Refuse a MAG or PAG unless reading it as a DAG gives the right adjustment sets."""
        for a, b in self._undirected:
            self.position = self._positions.get((a, b), self.position)
            raise self.error(
                f"{a} --- {b} in a MAG or PAG stands for selection bias, which adjustment cannot "
                "remove. If only the direction is unknown, give the graph as a PDAG."
            )
        if edge := invisible_edge(list(self._latent), self._directed, self._confounded):
            self.position = self._positions[edge]
            raise self.error(
                f"{edge[0]} --> {edge[1]} in a MAG or PAG says only that {edge[0]} is an ancestor "
                f"of {edge[1]}, and this one may hide a confounder as well. {_PAG_MEND}"
            )
