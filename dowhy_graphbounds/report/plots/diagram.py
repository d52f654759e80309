"""A causal diagram: named boxes, joined by arrows.

The nodes stand where the analyst put them, or else in layers that run from left to right, or from
the top down where that allows larger type. As in epidemiology, a square frame marks a variable that
is adjusted for.
"""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Collection, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.patches import FancyArrowPatch, FancyBboxPatch, Patch
from matplotlib.path import Path

from ...graphs.names import Edge
from . import style
from .canvas import room, text_width
from .layers import Places, layered
from .routes import route
from .style import BLUE, GREY, LITERAL, NORMAL
from .wording import labels

_PAGE = np.array([620.0, 620.0])
"""The points that a diagram may take before its type shrinks."""
_FEW_EDGES = 35
_LAYER_GAP, _SLOT_GAP, _MARGIN = 40, 4, 10


@dataclass(frozen=True)
class Stroke:
    """One kind of edge: its name in the legend, and its look.

    ``marks`` are those at the source and the target: "tail", "arrow" or "circle". In a dense
    graph, a ``plain`` edge between two covariates is drawn faintly.
    """

    label: str
    color: Any
    width: float = 1.0
    dashes: Any = "-"
    marks: tuple[str, str] = ("tail", "arrow")
    plain: bool = False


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
        return 2 * ((np.abs(self.centres) + self.halves).max(axis=0, initial=0) + _MARGIN)

    @property
    def inches(self) -> tuple[float, float]:
        """The size of a figure that holds the diagram, a title and a caption."""
        width, height = self.size * min(1, *(1.4 * _PAGE / self.size)) / 72
        return max(1.15 * width, 4.6), max(1.1 * height, 1.5) + 1.2


def arrange(nodes: Sequence[Hashable], edges: Sequence[Edge], roles: Roles, given: Places) -> Boxes:
    """Place the nodes: as ``given``, if that tells them all apart, and else in causal order."""
    if not nodes:
        return Boxes({}, np.zeros((0, 2)), np.zeros((0, 2)))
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


def keys(boxes: Boxes, edges: Mapping[Stroke, Sequence[Edge]], roles: Roles) -> list[Artist]:
    """Return the legend's entries."""
    lines = {
        s.label: style.key(s.label, color=s.color, linewidth=s.width, linestyle=s.dashes)
        for s, drawn in edges.items()
        if drawn and s.label
    }
    frames = [
        Patch(label=label, **look)
        for label, nodes, look in _looks(roles)
        if any(node in boxes.texts for node in nodes)
    ]
    return [*lines.values(), *frames]


def _looks(roles: Roles) -> list[tuple[str, Collection[Hashable], dict[str, Any]]]:
    ink, tint = style.ink(), to_rgba(BLUE, 0.15)
    return [
        ("treatment", roles.treatments, {"fc": "none", "ec": ink, "lw": 1.8}),
        ("outcome", roles.outcomes, {"fc": ink, "ec": ink, "lw": 1.8}),
        ("latent", roles.latent, {"fc": "none", "ec": GREY, "lw": 0.9, "ls": style.DASHED}),
        ("adjusted for", roles.adjusted, {"fc": tint, "ec": BLUE, "lw": 1.1}),
    ]


def draw(ax: Axes, boxes: Boxes, edges: Mapping[Stroke, Sequence[Edge]], roles: Roles) -> None:
    """Fill the axes with the diagram, later strokes on top. The data's unit is the point."""
    frame = np.array(room(ax)) / 2
    ax.set(xlim=(-frame[0], frame[0]), ylim=(-frame[1], frame[1]))
    scale = min(1.1, *(2 * frame / boxes.size))
    halves = scale * boxes.halves
    spare = (frame - _MARGIN * scale - halves) / np.maximum(np.abs(boxes.centres), 1e-9)
    centres = boxes.centres * spare.min(axis=0, initial=2.0)
    _draw_nodes(ax, boxes.texts, centres, halves, roles, scale)

    index = {node: at for at, node in enumerate(boxes.texts)}
    everything = [edge for drawn in edges.values() for edge in drawn]
    pairs, heads = Counter(map(frozenset, everything)), Counter(b for _, b in everything)
    dense = len(everything) > _FEW_EDGES and len(roles.ends) > 1
    for stroke, drawn in edges.items():
        for source, target in drawn:
            # Many heads need a wider circle to stand on.
            clear = 1.5, 2 + min(0.6 * max(heads[target] - 4, 0), 14) * scale
            bent = pairs[frozenset((source, target))] > 1
            path = route(centres, halves, (index[source], index[target]), clear, frame, bent)
            faint = dense and stroke.plain and not {source, target} & {*roles.ends}
            _draw_edge(ax, path, stroke, max(scale, 0.6), 0.22 if faint else 1.0)


def _draw_nodes(
    ax: Axes,
    texts: Mapping[Hashable, str],
    centres: np.ndarray,
    halves: np.ndarray,
    roles: Roles,
    scale: float,
) -> None:
    paper, looks = mpl.rcParams["axes.facecolor"], _looks(roles)
    plain = "", (), {"fc": to_rgba(GREY, 0.14), "ec": "none"}
    for (node, text), centre, half in zip(texts.items(), centres, halves, strict=True):
        kind, _, look = next((each for each in looks if node in each[1]), plain)
        shape = f"round,pad=0,rounding_size={0 if kind == 'adjusted for' else 6 * scale}"
        # The blank box hides an edge that found no way round, so that it is not seen to end here.
        for layer in ({"fc": paper, "ec": "none"}, {**look, "label": kind}):
            box = FancyBboxPatch(centre - half, 2 * half[0], 2 * half[1], shape, zorder=3, **layer)
            ax.add_artist(box).set(clip_on=False, in_layout=False)
        ax.text(
            centre[0],
            centre[1],
            text,
            ha="center",
            va="center_baseline" if "\n" not in text else "center",
            fontsize=NORMAL * scale,
            linespacing=1.15,
            fontweight="bold" if node in roles.ends else "normal",
            color=paper if kind == "outcome" else style.ink(),
            zorder=4,
            in_layout=False,
            **LITERAL,
        )


def _draw_edge(ax: Axes, path: Path, stroke: Stroke, scale: float, alpha: float) -> None:
    look = {"color": stroke.color, "alpha": alpha, "clip_on": False, "in_layout": False}
    line = {"linewidth": stroke.width, "linestyle": stroke.dashes, "label": stroke.label}
    ax.add_artist(FancyArrowPatch(path=path, arrowstyle="-", **line, **look))
    start, control, stop = np.asarray(path.vertices)
    for mark, tip in zip(stroke.marks, (start, stop), strict=True):
        step = (tip - control) / (np.linalg.norm(tip - control) or 1)
        if mark == "arrow":
            # The head is a patch of its own, or the dashes would break up its outline.
            length = (5 + stroke.width) * scale
            head: dict[str, Any] = {
                "shrinkA": 0,
                "shrinkB": 0,
                "mutation_scale": length,
                "linewidth": stroke.width,
            }
            shape = "-|>,head_length=1,head_width=0.33"
            ax.add_artist(
                FancyArrowPatch(tip - length * step, tip + step, arrowstyle=shape, **head, **look)
            )
        elif mark == "circle":
            hollow = {"ms": 5 * scale, "mfc": mpl.rcParams["axes.facecolor"]}
            ax.plot(*(tip - 2 * step), "o", **hollow, **look)
