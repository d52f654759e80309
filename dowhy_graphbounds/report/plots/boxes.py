"""Where a diagram's nodes stand, and how large they are.

They stand where the analyst put them, or else in layers. Those run from left to right, or from the
top down where that allows larger type.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...graphs.names import Edge
from .canvas import text_width
from .layers import Places, layered
from .style import NORMAL
from .wording import labels

_PAGE = np.array([620.0, 620.0])
"""The points that a diagram may take before its type shrinks."""
_LAYER_GAP, _SLOT_GAP, MARGIN = 40, 4, 10


@dataclass(frozen=True)
class Roles:
    """The nodes that are drawn in a way of their own."""

    treatments: Sequence[Hashable] = ()
    outcomes: Sequence[Hashable] = ()
    latent: Collection[Hashable] = ()
    adjusted: Collection[Hashable] = ()

    @property
    def ends(self) -> list[Hashable]:
        return [*self.treatments, *self.outcomes]


@dataclass(frozen=True)
class Boxes:
    """Each node's text, centre and half size, in points at the normal size of type."""

    texts: dict[Hashable, str]
    centres: np.ndarray
    halves: np.ndarray

    @property
    def size(self) -> np.ndarray:
        return 2 * ((np.abs(self.centres) + self.halves).max(axis=0, initial=0) + MARGIN)

    @property
    def inches(self) -> tuple[float, float]:
        """The size of a figure that holds the diagram, a title and a caption."""
        width, height = self.size * min(1, *(1.4 * _PAGE / self.size)) / 72
        return max(1.15 * width, 4.6), max(1.1 * height, 1.5) + 1.2


def arrange(
    nodes: Sequence[Hashable],
    edges: Sequence[Edge],
    roles: Roles,
    given: Mapping[Hashable, tuple[float, float]],
) -> Boxes:
    """Place the nodes: as ``given``, if that tells them all apart, and else in causal order."""
    if not nodes:
        return Boxes({}, np.zeros((0, 2)), np.zeros((0, 2)))
    given = _with_latent(given, edges, roles.latent)
    by_hand = len({tuple(given[node]) for node in nodes if node in given}) == len(nodes)
    places = given if by_hand else layered(nodes, edges, roles.ends)
    spots = np.array([places[node] for node in nodes], dtype=float)
    choices = []
    # Names are broken over two lines only if that lets the type be larger.
    for texts in (labels(nodes), {node: _broken(text) for node, text in labels(nodes).items()}):
        lines = [text.split("\n") for text in texts.values()]
        halves = np.array([(text_width(each, NORMAL), 10.5 * len(each)) for each in lines]) / 2 + 3
        halves[:, 0] *= [1.14 if node in roles.ends else 1.03 for node in nodes]
        halves[:, 0] = np.maximum(halves[:, 0], 9)
        if by_hand:
            placings = [_stretched(spots, halves)]
        else:
            placings = [_stacked(spots, halves, along) for along in (0, 1)]
        for centres in placings:
            middle = ((centres - halves).min(axis=0) + (centres + halves).max(axis=0)) / 2
            choices.append(Boxes(texts, centres - middle, halves))
    return max(choices, key=lambda boxes: min(1, *(_PAGE / boxes.size)))


def _with_latent(
    given: Mapping[Hashable, tuple[float, float]],
    edges: Sequence[Edge],
    latent: Collection[Hashable],
) -> Places:
    """Give the latent node of an ``a <-> b`` a place beside the line from a to b."""
    places = dict(given)
    for node in (node for node in latent if node not in given):
        ends = np.array([given[b] for a, b in edges if a == node and b in given])
        if len(ends) > 1:
            (x, y), (dx, dy) = ends.mean(axis=0), ends[-1] - ends[0]
            lift = np.copysign(0.25, dx)
            places[node] = x - lift * dy, y + lift * dx
    return places


def _broken(text: str) -> str:
    """Break a long name near its middle, between two words."""
    between = [match.end() for match in re.finditer(r"[ _.](?=.)|[a-z](?=[A-Z])", text)]
    if len(text) <= 12 or not between:
        return text
    at = min(between, key=lambda at: abs(2 * at - len(text)))
    return f"{text[:at].rstrip()}\n{text[at:]}"


def _stacked(spots: np.ndarray, halves: np.ndarray, along: int) -> np.ndarray:
    """Turn layers and slots into centres, with the layers in a row ``along`` an axis."""
    _, layer = np.unique(spots[:, 0], return_inverse=True)
    depths = np.array([2 * halves[layer == at, along].max() for at in range(layer.max() + 1)])
    pitch = 2 * halves[:, 1 - along].max() + _SLOT_GAP
    if (slots := np.ptp(spots[:, 1])) < 12:
        pitch = max(pitch, min(36, 220 / max(slots, 1)))
    # Edges that fan out over many slots need a longer run.
    gap = max(_LAYER_GAP, min(0.7 * slots * pitch / len(depths), 150) - depths.mean() / 2)
    middles = np.cumsum(depths + gap) - depths / 2
    centres = np.column_stack([middles[layer], spots[:, 1] * pitch])
    return centres[:, :: -1 if along else 1] * (1, -1)


def _stretched(spots: np.ndarray, halves: np.ndarray) -> np.ndarray:
    """Scale given positions until no two boxes meet. dagitty, too, scales the two axes apart."""
    unit = (spots - spots.min(axis=0)) / np.where(np.ptp(spots, axis=0), np.ptp(spots, axis=0), 1)
    centres = unit * (60, 42) * np.sqrt(len(spots))
    a, b = np.triu_indices(len(spots), 1)
    apart = (np.abs(centres[a] - centres[b]) / (halves[a] + halves[b] + 14)).max(axis=1)
    return centres / np.clip(apart.min(initial=1), 0.3, 1)
