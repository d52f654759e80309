"""A mixed graph as its source draws it, which is what every file format comes down to.

An edge is drawn with a mark at each end: a tail, an arrowhead or a circle. Formats spell the
marks in their own ways, and the readers translate them to Tetrad's three characters, such as
``-->`` and ``o->``. What the marks mean is decided once, here: each reader of `io` fills a
`DrawingBuilder`, and `PartialGraph.from_drawing` turns its `Drawing` into a class of graphs.
"""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, field

import numpy as np

from ..errors import GraphFormatError
from .names import MAX_NODES, Edge

MAX_NAME = 1000
"""Characters in the name of a node."""


@dataclass(frozen=True)
class Drawing:
    """The arguments of a `PartialGraph`, as one source states them.

    For a PAG or MAG, ``marks`` holds each edge with the latent node that stands for it where it is
    ``<->``, or None if it cannot be. The other fields then hold what its MAGs may have, and
    ``invisible`` the directed edges that the source says may hide a confounder.
    """

    nodes: list[Hashable]
    sure: list[Edge] = field(default_factory=list)
    forbidden: list[Edge] = field(default_factory=list)
    uncertain: list[Edge] | None = field(default_factory=list)
    undirected: list[Edge] = field(default_factory=list)
    tiers: list[list[Hashable]] | None = None
    latent: list[Hashable] = field(default_factory=list)
    marks: list[tuple[Hashable, str, Hashable, Hashable]] = field(default_factory=list)
    invisible: list[Edge] = field(default_factory=list)
    positions: dict[Hashable, tuple[float, float]] = field(default_factory=dict)


def error_at(text: str, position: int, complaint: str) -> GraphFormatError:
    """Return an error that opens with the line of ``text`` that holds ``position``."""
    line = text.count("\n", 0, position) + 1
    return GraphFormatError(f"line {line}: {complaint}")


def shown(text: object) -> str:
    """Quote a piece of the source, which may be megabytes long."""
    quoted = repr(text)
    return quoted if len(quoted) <= 60 else f"{quoted[:56]}...{quoted[-1]}"


_DECIMAL = r"[-+]?[0-9]{0,20}\.?[0-9]{1,20}(?:e[-+]?[0-9]{1,2})?"
_POSITION = re.compile(rf"[\"(\[ ]*({_DECIMAL}) ?, ?({_DECIMAL})[\")\]! ]*")


class DrawingBuilder:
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
        Set where the source says that it is a MAG or a PAG, or has a circle.
    """

    def __init__(self, text: str | None = None, *, two_way_is_undirected: bool = True) -> None:
        self.position = 0
        self.ancestral = False
        self.invisible: list[Edge] = []
        self._text = text
        self._two_way_is_undirected = two_way_is_undirected
        self._latent: dict[Hashable, bool] = {}
        self._spellings: dict[str, str] = {}
        # Each maps an edge to whether it is uncertain.
        self._directed: dict[Edge, bool] = {}
        self._undirected: dict[Edge, bool] = {}
        self._confounded: dict[Edge, bool] = {}
        self._circled: dict[Edge, str] = {}
        self._arrow_at: dict[Edge, int] = {}
        self._marked_at: dict[Edge, int] = {}
        self._places: dict[Hashable, tuple[float, float]] = {}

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

    def place(self, name: Hashable, pos: object, up: int = 1) -> None:
        """Keep where a node is drawn, if ``pos`` says so; ``up`` is -1 if y grows downwards."""
        if isinstance(pos, tuple | list | np.ndarray):
            pos = ",".join(map(str, pos))
        if found := _POSITION.fullmatch(str(pos)[:100]):
            self._places[name] = float(found[1]), up * float(found[2])

    def add_edge(self, a: Hashable, mark: str, b: Hashable, uncertain: bool = False) -> None:
        """Draw an edge between two nodes that are already there."""
        if a == b:
            raise self.error(f"{a} {mark} {b} joins a node to itself. Remove it.")
        if mark in ("<--", "<-o"):
            a, mark, b = b, f"{mark[2]}->", a
        if mark != "-->":
            self._marked_at[a, b] = self.position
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
        elif mark in ("o--", "--o"):
            raise self._selection_bias(a, mark, b)
        else:
            self.ancestral = True
            pair = (b, a) if mark == self._circled.get((b, a)) == "o-o" else (a, b)
            if pair not in self._circled:
                self._make_room()
            if self._circled.setdefault(pair, mark) != mark:
                raise self._drawn_twice(a, b)
            if uncertain:
                raise self._doubt_in_a_pag(a, b)

    def warn_if_from_fci(self, mend: str) -> None:
        """Warn of a graph that may be a PAG with no circles, which always has a ``<->`` edge."""
        declared = self.ancestral or any(self._latent.values()) or self._undirected
        if self._confounded and self._directed and not declared:
            warnings.warn(
                "this graph has <-> edges and no circles, and is read as a DAG with hidden common "
                "causes. If FCI made it, it is a PAG, whose --> edges may be confounded too, and "
                f"the bounds may be wrong. {mend}",
                stacklevel=2,
            )

    def finish(self, taken: Iterable[Hashable] = ()) -> Drawing:
        """Return the drawing. The node that stands for a ``<->`` gets no name in ``taken``."""
        if self.ancestral:
            self._check_ancestral()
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
        marks: list[tuple[Hashable, str, Hashable, Hashable]] = [
            (a, "-->", b, None) for a, b in self._directed
        ]
        for (a, b), mark in self._circled.items():
            doubtful += [(a, b), (b, a)] if mark == "o-o" else [(a, b)]
        for (a, b), uncertain in (self._confounded | dict.fromkeys(self._circled, True)).items():
            cause = "U({}, {})".format(*sorted((str(a), str(b))))
            while cause in used:
                cause += "'"
            used.add(cause)
            nodes.append(cause)
            latent.append(cause)
            marks.append((a, self._circled.get((a, b), "<->"), b, cause))
            (doubtful if uncertain else sure).extend([(cause, a), (cause, b)])
        return Drawing(
            nodes,
            sure,
            uncertain=list(dict.fromkeys(doubtful)),
            undirected=pairs,
            latent=latent,
            marks=marks if self.ancestral else [],
            invisible=self.invisible,
            positions=self._places,
        )

    def _add_directed(self, a: Hashable, b: Hashable, uncertain: bool) -> None:
        pair = self._undirected.get((a, b), self._undirected.get((b, a)))
        back = self._directed.get((b, a))
        if pair is not None:
            # Repeating one half of a pair that was drawn both ways says nothing new.
            if pair != uncertain or not (uncertain or (a, b) in self._arrow_at):
                raise self._drawn_twice(a, b)
            return
        if self._directed.get((a, b), uncertain) != uncertain:
            raise self._drawn_twice(a, b)
        self._arrow_at[a, b] = self.position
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

    def _drawn_twice(self, a: Hashable, b: Hashable) -> GraphFormatError:
        return self.error(f"{a} and {b} are joined twice, by edges that disagree. Keep one.")

    def _make_room(self) -> None:
        if len(self._latent) + len(self._confounded) + len(self._circled) >= MAX_NODES:
            raise self.error(
                f"the graph passes the limit of {MAX_NODES} nodes, counting one for each edge "
                "that may be <->. Leave out the variables that bear on neither treatment nor "
                "outcome."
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

    def _check_ancestral(self) -> None:
        """Refuse what no PAG or MAG without selection bias has. Its class checks the rest."""
        joined = set()
        for edges in (self._undirected, self._directed, self._confounded, self._circled):
            for (a, b), uncertain in edges.items():
                self.position = self._marked_at.get((a, b), self._arrow_at.get((a, b), 0))
                if edges is self._undirected:
                    raise self._selection_bias(a, "---", b)
                if uncertain is True:
                    raise self._doubt_in_a_pag(a, b)
                if (b, a) in joined or (a, b) in joined:
                    raise self.error(
                        f"{a} and {b} are joined twice, which no PAG or MAG allows. Keep one edge, "
                        "or give the graph as a DAG."
                    )
                joined.add((a, b))

    def _selection_bias(self, a: Hashable, mark: str, b: Hashable) -> GraphFormatError:
        return self.error(
            f"{a} {mark} {b} in a MAG or PAG stands for selection bias, which adjustment cannot "
            "remove. If only the direction is unknown, write o-o, or give the graph as a PDAG."
        )

    def _doubt_in_a_pag(self, a: Hashable, b: Hashable) -> GraphFormatError:
        return self.error(
            f"the edge between {a} and {b} is uncertain, but in a PAG or MAG every edge is there. "
            "Remove the mark, or give the graph as a DAG."
        )
