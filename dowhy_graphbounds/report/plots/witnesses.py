"""The two graphs that attain the bounds, side by side, with their edits marked."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import networkx as nx
from matplotlib.axes import Axes

from ...graphs.names import Edge
from ...phrases import counted, number_format
from ..edits import Edit
from . import ring, style
from .canvas import Layout, panels
from .ring import Roles, Stroke
from .style import LARGE, LITERAL
from .wording import caveats

if TYPE_CHECKING:
    from ..result import EffectBounds

_MOST_UNCHANGED = 250
_UNCHANGED = Stroke("unchanged", "#A8A8A8", 0.6)
_EDITS = {
    "removed": Stroke("removed", style.VERMILLION, 1.4, style.DOTTED),
    "added": Stroke("added", style.BLUE, 1.6),
    "reversed": Stroke("reversed (new direction)", style.PURPLE, 1.8, style.DASH_DOTTED),
    "oriented": Stroke("oriented", style.GREEN, 1.6, style.DASHED),
}


def plot_witnesses(result: EffectBounds, ax: Any) -> Axes:
    nodes = result.knowledge.nodes
    width, height = ring.inches(nodes)
    left, right = panels(ax, (2 * width, height + 0.2), [1, 1], across=True)
    layout = Layout(left, right)
    roles = Roles(result.treatments, [result.outcome], result.knowledge.latent)
    # One arrangement for both, so that the eye can go from one to the other.
    places = ring.arrange(nodes, [*result.lower_graph.edges, *result.upper_graph.edges], roles)
    show, captions = number_format(result.lower, result.upper), []
    start = "the sure edges" if result.drawn_graph is None else "the graph as drawn"
    for panel, side in ((left, "lower"), (right, "upper")):
        graph, edits = getattr(result, f"{side}_graph"), getattr(result, f"{side}_edits")
        adjusted = getattr(result, f"{side}_adjustment_set")
        edges, cut = _edges(graph, edits, roles)
        keys, unnamed = ring.draw(panel, places, edges, replace(roles, adjusted=adjusted or ()))
        title = f"{side.capitalize()} bound: {show(getattr(result, side))}"
        panel.set_title(title + " (not exact)" * (not result.exact), fontsize=LARGE, **LITERAL)
        count = sum(edit.kind != "oriented" for edit in edits)
        if adjusted is not None:
            how = f"Adjusts for {counted(len(adjusted), 'variable') if adjusted else 'nothing'}."
        elif any(nx.has_path(graph, name, result.outcome) for name in result.treatments):
            how = "Estimated by regressions along the DAG."
        else:
            how = "No path leads from the treatment to the outcome."
        distance = [f"{counted(count, 'edit')} from {start}."] * (count > 0 or not edits)
        notes = [*distance, how, *cut, *unnamed]
        captions.append((panel, keys, notes + caveats(result) * (panel is left)))
    for caption in captions:
        layout.caption(*caption)
    return left


def _edges(
    graph: nx.DiGraph, edits: Sequence[Edit], roles: Roles
) -> tuple[dict[Stroke, list[Edge]], list[str]]:
    marked: dict[Stroke, list[Edge]] = {stroke: [] for stroke in _EDITS.values()}
    for kind, source, target in edits:
        marked[_EDITS[kind]].append((target, source) if kind == "reversed" else (source, target))
    edited = {edge for edges in marked.values() for edge in edges}
    unchanged, notes = [edge for edge in graph.edges if edge not in edited], []
    if len(unchanged) > _MOST_UNCHANGED:
        ends, total = {*roles.treatments, *roles.outcomes}, len(unchanged)
        unchanged = [edge for edge in unchanged if ends.intersection(edge)][:_MOST_UNCHANGED]
        notes.append(
            f"Only {len(unchanged)} of {total:,} unchanged edges are shown, all at the treatment "
            "or the outcome."
        )
    return {_UNCHANGED: unchanged, **marked}, notes
