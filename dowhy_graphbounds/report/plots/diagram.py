"""A causal diagram: named boxes, joined by arrows.

As in epidemiology, a square frame marks a variable that is adjusted for.
"""

from __future__ import annotations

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
from .boxes import MARGIN, Boxes, Roles
from .canvas import room
from .routes import route
from .style import BLUE, GREY, LITERAL, NORMAL

_FEW_EDGES = 35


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
    spare = (frame - MARGIN * scale - halves) / np.maximum(np.abs(boxes.centres), 1e-9)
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
            ends, marked = (index[source], index[target]), stroke.marks[0] != "tail"
            path = route(centres, halves, ends, clear, frame, bent=bent, marked=marked)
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
