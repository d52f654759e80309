"""A graph drawn on a ring, which needs no layout program.

With the nodes on an ellipse, no edge runs through one. They stand at even heights down its two
sides, so that names can be written level, outside the ring, and never collide. The treatment is
low on the left and the outcome low on the right, with mediators below them and the rest above.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import FancyArrowPatch

from ...graphs.names import Edge
from . import style
from .canvas import room, text_width
from .style import GREY, LITERAL, NORMAL, TINY
from .wording import LONGEST_NAME, labels

Places = Mapping[Hashable, tuple[float, float]]


@dataclass(frozen=True)
class Stroke:
    """One kind of edge: its name in the legend, and its look."""

    label: str
    color: Any
    width: float = 1.0
    dashes: Any = "-"
    head: bool = True

    def key(self) -> Line2D:
        return style.key(self.label, color=self.color, linewidth=self.width, linestyle=self.dashes)


@dataclass(frozen=True)
class Roles:
    """The nodes that are drawn in a way of their own."""

    treatments: Sequence[Hashable] = ()
    outcomes: Sequence[Hashable] = ()
    latent: Collection[Hashable] = ()
    adjusted: Collection[Hashable] = ()


def inches(nodes: Sequence[Hashable]) -> tuple[float, float]:
    """Return a size at which a ring of these nodes is legible."""
    height = float(np.clip(2.2 + 0.085 * len(nodes), 2.6, 8.5))
    margins = 2 * text_width(labels(nodes).values(), NORMAL if len(nodes) < 60 else 7) / 72
    return max(0.9 * height + margins + 0.4, 4.4), height + 1.1


def arrange(nodes: Sequence[Hashable], edges: Iterable[Edge], roles: Roles) -> Places:
    """Return each node's place on the unit circle."""
    if len(nodes) < 2:
        return dict.fromkeys(nodes, (0.0, 1.0))
    graph = nx.DiGraph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(edges)
    order = _causal_order(graph)
    last = next(
        (n for n in (*roles.outcomes, *order[::-1]) if n not in roles.treatments), order[-1]
    )
    first = next(n for n in (*roles.treatments, *order[::-1]) if n != last)
    between = nx.descendants(graph, first) & nx.ancestors(graph, last) - nx.ancestors(graph, first)
    between |= {*roles.treatments, *roles.outcomes}
    below = [node for node in order if node in between and node not in (first, last)]
    rest = graph.to_undirected()
    rest.remove_nodes_from([first, last, *below])
    # A depth-first walk keeps neighbours together, and so most edges short.
    above = list(nx.dfs_preorder_nodes(rest))

    gap = 1 + len(nodes) / 25
    top, bottom = (gap + (len(arc) - 1) / 2 if arc else 0.0 for arc in (above, below))
    bottom = bottom or 0.22 * top
    top = top or 0.22 * bottom

    def place(level: float, side: int) -> tuple[float, float]:
        y = (2 * level + bottom - top) / (top + bottom) if top else 0.0
        return side * math.sqrt(max(1 - y * y, 0)), y

    places = {first: place(0, -1), last: place(0, 1)}
    for arc, sign in ((above, 1), (below, -1)):
        for at, node in enumerate(arc):
            mirror = len(arc) - 1 - at
            places[node] = place(sign * (gap + min(at, mirror)), int(np.sign(at - mirror)))
    return places


def _causal_order(graph: nx.DiGraph) -> list[Hashable]:
    blocks = nx.condensation(graph)
    depth = {b: at for at, layer in enumerate(nx.topological_generations(blocks)) for b in layer}
    return sorted(graph, key=lambda node: depth[blocks.graph["mapping"][node]])


def draw(
    ax: Axes, places: Places, edges: Mapping[Stroke, Sequence[Edge]], roles: Roles
) -> tuple[list[Line2D], list[str]]:
    """Draw the ring, later strokes on top. Return the legend's entries, and notes."""
    ax.set_axis_off()
    levels = np.unique(np.round([y for _, y in places.values()], 9))
    pitch = 0.36 * room(ax)[1] * float(np.diff(levels).min(initial=2))
    dot = float(np.clip(0.6 * pitch, 2, 8))
    _draw_edges(ax, places, edges, dot)
    keys = [stroke.key() for stroke, drawn in edges.items() if drawn]
    keys += _draw_nodes(ax, places, roles, dot)
    return keys, _write_names(ax, places, roles, pitch, dot)


def _draw_edges(
    ax: Axes, places: Places, edges: Mapping[Stroke, Sequence[Edge]], dot: float
) -> None:
    everything = {edge for drawn in edges.values() for edge in drawn}
    arriving = Counter(target for _, target in everything)
    head = 11 if len(everything) < 30 else 7
    for stroke, drawn in edges.items():
        for source, target in drawn:
            (x0, y0), (x1, y1) = places[source], places[target]
            # Chords near the rim bow inwards, clear of the nodes that they pass.
            inwards = -math.copysign(1, x0 * y1 - x1 * y0)
            bow = 0.3 * inwards * math.hypot((x0 + x1) / 2, (y0 + y1) / 2) ** 3
            bow *= len(places) > 8 and y0 != y1
            bow += 0.1 * ((target, source) in everything)
            # Many heads need a wider circle to stand on.
            clear = dot / 2 + 2 + min(0.7 * arriving[target], 16) * stroke.head
            shared: dict[str, Any] = {
                "connectionstyle": f"arc3,rad={bow}",
                "color": stroke.color,
                "shrinkA": dot / 2 + 2,
                "mutation_scale": head + stroke.width,
                "in_layout": False,
                "clip_on": False,
            }
            # The head is a patch of its own, or the dashes would break up its outline.
            parts = [("-", stroke.width, stroke.dashes, clear + 3 * stroke.head, stroke.label)]
            parts += [("-|>,head_length=0.55,head_width=0.2", 0, "-", clear, "")] * stroke.head
            for shape, width, dashes, shrink, label in parts:
                look = {"linewidth": width, "linestyle": dashes, "shrinkB": shrink, **shared}
                arrow = FancyArrowPatch((x0, y0), (x1, y1), arrowstyle=shape, label=label, **look)
                ax.add_artist(arrow)


def _draw_nodes(ax: Axes, places: Places, roles: Roles, dot: float) -> list[Line2D]:
    ink, left, keys = style.ink(), dict(places), []
    kinds: list[tuple[str, Collection[Hashable], dict[str, Any]]] = [
        ("treatment", roles.treatments, {"marker": ">", "color": ink, "markersize": 9}),
        ("outcome", roles.outcomes, {"marker": "D", "color": ink, "markersize": 7}),
        ("latent", roles.latent, {"color": ink, "markerfacecolor": "none"}),
        ("adjusted for", roles.adjusted, {"marker": "s", "color": style.BLUE}),
        ("", list(places), {"color": GREY, "markersize": 0.75 * dot}),
    ]
    for label, nodes, look in kinds:
        if points := [left.pop(node) for node in nodes if node in left]:
            look = {"marker": "o", "markersize": dot, "linestyle": "", **look}
            (line,) = ax.plot(*np.transpose(points), label=label, zorder=3, clip_on=False, **look)
            keys += [line] * bool(label)
    return keys


def _write_names(ax: Axes, places: Places, roles: Roles, pitch: float, dot: float) -> list[str]:
    width, height = room(ax)
    fitting = int(np.clip(0.5 * width / TINY, 8, LONGEST_NAME))
    names, ends = labels(places, fitting), {*roles.treatments, *roles.outcomes}
    widest = max(text_width(names.values(), 1), 1)
    size = float(np.clip(min(0.95 * pitch, max(0.3 * width - 12, 0) / widest), TINY, NORMAL))
    stride = math.ceil(0.95 * size / pitch)
    margin = min(widest * size + dot + 6, 0.35 * width)
    reach = max((abs(x) for x, _ in places.values()), default=0) or 1
    half = reach * width / (width - 2 * margin)
    heights = [y for _, y in places.values()] or [0]
    pad = 2.2 * (size + dot + 4) / height
    ax.set(xlim=(-half, half), ylim=(min(heights) - pad, max(heights) + pad))

    written = 0
    for side in (-1, 0, 1):
        column = sorted(
            (n for n in places if np.sign(places[n][0]) == side), key=lambda n: places[n][1]
        )
        for at, node in enumerate(column):
            if at % stride and node not in ends:
                continue
            up, away = math.copysign(1, places[node][1]), 3 + (9 if node in ends else dot) / 2
            ax.annotate(
                names[node],
                places[node],
                (side * (away + 1), 0 if side else up * away),
                textcoords="offset points",
                ha=("right", "center", "left")[side + 1],
                va="center" if side else "bottom" if up > 0 else "top",
                fontsize=max(size, 7) if node in ends else size,
                fontweight="bold" if node in ends else "normal",
                fontstyle="italic" if node in roles.latent else "normal",
                annotation_clip=False,
                **LITERAL,
            )
            written += 1
    return [f"Only {written} of {len(places):,} nodes are named."] * (written < len(places))
