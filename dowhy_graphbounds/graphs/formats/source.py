"""Tell what kind of thing a source is, and hand it to its reader."""

from __future__ import annotations

import io
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import networkx as nx
import pandas as pd

from ...errors import GraphFormatError
from .adjacency import is_edge_list, read_adjacency, refuse_direction
from .causal_learn import causal_learn_kind, read_background_knowledge, read_general_graph
from .digraph import read_networkx
from .dot import dot_text, read_dot
from .drawing import Builder, Drawing
from .edge_list import read_edge_list
from .text import from_text, is_text, reader_or_table


def read_drawing(
    source: Any,
    *,
    direction: str | None = None,
    nodes: Iterable[Hashable] | None = None,
    ancestral: bool = False,
) -> Drawing:
    """Read one graph. `PartialGraph.read` describes the arguments.

    A PAG or MAG is refused unless the caller says, by ``ancestral``, that it can tell one apart.
    """
    known = None if nodes is None else list(nodes)

    def of_table(frame: pd.DataFrame, text: str | None = None) -> Builder:
        if not is_edge_list(frame):
            return read_adjacency(frame, direction)
        refuse_direction(direction)
        return read_edge_list(frame, text)

    def of_text(text: str) -> Builder:
        found = reader_or_table(text)
        if isinstance(found, pd.DataFrame):
            return of_table(found, text)
        refuse_direction(direction)
        return read_dot(text, known) if found is read_dot else found(text)

    if causal_learn_kind(source) == "knowledge":
        refuse_direction(direction)
        return read_background_knowledge(source, known)
    if isinstance(source, pd.DataFrame):
        builder = of_table(source)
    elif is_text(source):
        builder = from_text(source, of_text)
    else:
        builder = _of_object(source, known)
        refuse_direction(direction)
    drawing = builder.finish(taken=known or ())
    if drawing.marks and not ancestral:
        raise GraphFormatError(
            "this graph is a PAG or a MAG, but a drawn DAG is needed here. Pass it as the "
            "knowledge, without max_edits or uncertain_edges."
        )
    return drawing


def is_list_of_graphs(source: Any) -> bool:
    """Tell a list of graphs from a list of edges, a matrix's rows, and what ``fci`` returns."""
    if not isinstance(source, list | tuple):
        return isinstance(source, Iterator) and not is_text(source)
    return not any(isinstance(item, list | tuple) for item in source)


def _of_object(source: Any, nodes: list[Hashable] | None) -> Builder:
    if isinstance(source, nx.Graph):
        return read_networkx(source)
    if (text := dot_text(source)) is not None:
        return from_text(io.StringIO(text), lambda text: read_dot(text, nodes, by_label=True))
    if kind := causal_learn_kind(source):
        return read_general_graph(source.G if kind == "result" else source, nodes)
    if getattr(source, "ndim", None) == 2:
        mend = "Label it, as in pd.DataFrame(matrix, index=names, columns=names)."
    elif is_list_of_graphs(source):
        mend = "One drawn graph is needed here. A list can be the knowledge, without max_edits."
    elif isinstance(source, dict) and causal_learn_kind(source.get("G")):
        mend = "Pass its entry 'G'."
    elif isinstance(source, tuple) and source and causal_learn_kind(source[0]):
        mend = "Pass its first item."
    else:
        mend = (
            "Give a PartialGraph, a path, DOT, GML, dagitty, Tetrad or CSV text, a networkx, "
            "causal-learn, pydot or graphviz graph, a data frame, or a list of graphs. For a list "
            "of edges, use nx.DiGraph(edges)."
        )
    raise GraphFormatError(f"cannot read a graph from this {type(source).__name__}. {mend}")
