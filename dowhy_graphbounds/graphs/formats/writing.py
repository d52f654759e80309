"""A class of graphs as DOT text or a networkx graph that reads back as the same class."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable
from typing import TYPE_CHECKING

import networkx as nx

from ...errors import GraphFormatError
from .limits import MAX_NAME, MAX_TEXT

if TYPE_CHECKING:
    from ..classes.partial import PartialGraph


def to_networkx(partial: PartialGraph) -> nx.DiGraph:
    """Return the class as a graph that `read_networkx` turns back into it."""
    _require_drawable(partial, "a networkx graph")
    graph = nx.DiGraph()
    graph.add_nodes_from(partial.nodes)
    graph.add_nodes_from(partial.latent, observed="no")
    graph.add_edges_from(partial.sure)
    graph.add_edges_from(partial.uncertain, uncertain=True)
    for a, b in partial.undirected:
        graph.add_edges_from([(a, b), (b, a)], dir="none")
    return graph


def _require_drawable(partial: PartialGraph, form: str) -> None:
    """Refuse a class that is more than a mark on each edge, as ``form`` would widen it."""
    dags = partial.graphs.envelope
    for condition, present in (
        ("a PAG's or MAG's marks", partial.marks),
        ("which edges go together in a list of graphs", partial.graphs is not dags),
        ("an edit limit", dags.limits),
        ("an equivalence class's ban on new colliders", dags.exclusive),
        ("an order among nodes without an edge", any(dags.before)),
    ):
        if present:
            raise GraphFormatError(
                f"{form} cannot hold {condition}, and would stand for more DAGs than this class. "
                "Save the graph that the class was made from, or pickle the class."
            )


def to_dot(partial: PartialGraph) -> str:
    """Return the class as text that `read_dot` turns back into it."""
    _require_drawable(partial, "DOT text")
    quoted = {name: _quoted(name) for name in partial.nodes}
    latent = set(partial.latent)
    if len({unicodedata.normalize("NFC", text) for text in quoted.values()}) < len(quoted):
        raise GraphFormatError(
            "two names differ only in how an accent is encoded, and could not be read back. "
            "Rename one, or use to_networkx()."
        )
    lines = ["digraph {"]
    for name, identifier in quoted.items():
        marks = ['observed="no"', "style=dashed"] if name in latent else []
        # In a label, which is the name unless given, Graphviz expands escapes and entities.
        label = str(name).replace("\\", "\\\\").replace("&", "&amp;")
        if label != name:
            marks.append(f"label={_quoted(label)}")
        lines.append(f"  {identifier} [{', '.join(marks)}];" if marks else f"  {identifier};")
    for edges, suffix in (
        (partial.sure, ""),
        (partial.undirected, " [dir=none]"),
        (partial.uncertain, " [uncertain=true, color=gray]"),
    ):
        lines += [f"  {quoted[a]} -> {quoted[b]}{suffix};" for a, b in edges]
    text = "\n".join([*lines, "}\n"])
    if len(text.encode()) > MAX_TEXT:
        raise GraphFormatError(
            f"the DOT text would pass the limit of {MAX_TEXT:,} bytes, and could not be read "
            "back. Use to_networkx()."
        )
    return text


def _quoted(name: Hashable) -> str:
    if not isinstance(name, str):
        raise GraphFormatError(
            f"DOT names are text, so the node {name!r} would come back as {str(name)!r}. "
            "Use to_networkx(), or give the nodes text names."
        )
    # DOT cannot escape a backslash, and line ends do not survive being saved.
    unpaired = name.replace("\\\\", "")
    if not 0 < len(name) <= MAX_NAME or re.search(r'\\(?:"|\n|\Z)|[\r\x00\ud800-\udfff]', unpaired):
        raise GraphFormatError(f"DOT cannot spell the name {name!r}. Use to_networkx().")
    return '"' + name.replace('"', '\\"') + '"'
