"""Tell what kind of thing a source is, and hand it to its reader."""

from __future__ import annotations

import io
import os
from collections.abc import Hashable, Iterable
from typing import Any

import networkx as nx
import pandas as pd

from ...errors import GraphFormatError, OptionError
from .adjacency import read_adjacency
from .causal_learn import causal_learn_kind, read_background_knowledge, read_general_graph
from .digraph import read_networkx
from .drawing import Builder, Drawing
from .limits import MAX_TEXT
from .text import read_bytes, read_file, read_path_or_text, read_text


def read_drawing(
    source: Any, *, direction: str | None = None, nodes: Iterable[Hashable] | None = None
) -> Drawing:
    """Read any source. `PartialGraph.read` describes the arguments."""
    known = None if nodes is None else list(nodes)
    if isinstance(source, pd.DataFrame):
        return read_adjacency(source, direction).finish()
    if causal_learn_kind(source) == "knowledge":
        drawing = read_background_knowledge(source, known)
    else:
        drawing = _built(source, known).finish(taken=known or ())
    if direction is not None:
        raise OptionError(
            f"direction={direction!r} is for adjacency frames, and this graph says for itself "
            "which way its edges run. Leave the option out."
        )
    return drawing


def _built(source: Any, nodes: list[Hashable] | None) -> Builder:
    if isinstance(source, nx.Graph):
        return read_networkx(source)
    if isinstance(source, str):
        return read_path_or_text(source)
    if isinstance(source, os.PathLike):
        return read_file(source)
    if isinstance(source, bytes):
        return read_bytes(source)
    if isinstance(source, io.TextIOBase | io.BufferedIOBase):
        content = source.read(MAX_TEXT + 1)
        return read_text(content) if isinstance(content, str) else read_bytes(content)
    if kind := causal_learn_kind(source):
        return read_general_graph(source.G if kind == "result" else source, nodes)
    if getattr(source, "ndim", None) == 2:
        mend = "Label it, as in pd.DataFrame(matrix, index=names, columns=names)."
    elif isinstance(source, dict) and causal_learn_kind(source.get("G")):
        mend = "Pass its entry 'G'."
    elif isinstance(source, tuple) and source and causal_learn_kind(source[0]):
        mend = "Pass its first item."
    else:
        mend = (
            "Give a PartialGraph, a path, DOT, GML, dagitty or Tetrad text, a networkx or "
            "causal-learn graph, or an adjacency frame. For a list of edges, use nx.DiGraph(edges)."
        )
    raise GraphFormatError(f"cannot read a graph from this {type(source).__name__}. {mend}")
