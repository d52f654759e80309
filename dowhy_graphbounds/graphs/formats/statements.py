"""Edge statements of DOT and dagitty, where one operator can stand for many edges.

``{a b} -> {c d}`` is four edges, so a short text can ask for billions. Statements are therefore
counted as they are parsed, and multiplied out only once the whole text is known to fit.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import product
from typing import NamedTuple

from .attributes import Attributes
from .drawing import error_at
from .limits import MAX_EDGES


class Link(NamedTuple):
    """One operator, with the nodes on its two sides."""

    tails: Collection[str]
    mark: str
    heads: Collection[str]
    position: int

    def edges(self) -> Iterator[tuple[str, str]]:
        return product(self.tails, self.heads)


class Statements:
    """The links of a text, each with its own attributes and the defaults in force there."""

    def __init__(self, text: str) -> None:
        self.links: list[tuple[Link, Attributes, Attributes]] = []
        self._text = text
        self._edges = 0

    def link(
        self, tails: Collection[str], mark: str, heads: Collection[str], position: int
    ) -> Link:
        """Count a link, and fix its ends: a named subgraph can gain nodes later."""
        self._edges += max(len(tails) * len(heads), 1)
        if self._edges > MAX_EDGES:
            raise error_at(
                self._text,
                position,
                f"the text passes the limit of {MAX_EDGES:,} edges, counting repeats and every "
                "edge between groups in braces. Remove the repeats.",
            )
        if not (tails and heads):
            raise error_at(self._text, position, "this edge has no node at one end. Name one.")
        return Link(tuple(tails), mark, tuple(heads), position)

    def add(self, chain: list[Link], attributes: Attributes, defaults: Attributes) -> None:
        self.links.extend((link, attributes, defaults) for link in chain)
