"""Edge lists: a table with one edge in each row.

The headings say which end is which, so the order of the columns never matters. Further columns are
attributes of the edge. One that is not understood may be the very one that says "not this edge", so
it is never passed over in silence.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import pandas as pd

from .attributes import edge_meaning, mark_named, meaningful
from .drawing import Builder, shown

END_HEADINGS = (
    ("from", "to"),
    ("source", "target"),
    ("cause", "effect"),
    ("parent", "child"),
    ("node1", "node2"),
)
FREQUENCY_HEADINGS = ("frequency", "probability", "strength")
_TYPE_HEADINGS = ("type", "edgetype", "mark", "edge", "interaction", "direction")
_DECORATION = "|unnamed.*|id|index|label|description|colou?r|(?:note|comment|remark|reference)s?"


def is_decoration(word: str) -> bool:
    return bool(re.fullmatch(_DECORATION, word))


def heading(cell: object) -> str:
    return re.sub(r"[\s_.#]", "", str(cell)[:100].lower())


def end_columns(headings: Iterable[object]) -> tuple[int, int] | None:
    """Return the columns that hold an edge's two ends, if these head an edge list."""
    words = [heading(cell) for cell in headings]
    for source, target in END_HEADINGS:
        if source in words and target in words:
            return words.index(source), words.index(target)
    return None


def edge_rows(
    frame: pd.DataFrame, builder: Builder
) -> Iterator[tuple[Hashable, Hashable, dict[str, Any]]]:
    """Draw the nodes, and yield each row's ends with its other filled cells by their headings."""
    ends = end_columns(frame.columns)
    assert ends is not None
    words = [heading(column) for column in frame.columns]
    for word in words:
        if word and words.count(word) > 1:
            raise builder.error(f"the edge list has two columns {shown(word)}. Keep one.")
    cells = frame.astype(object).where(frame.notna(), "")
    for builder.position, *row in cells.itertuples(name=None):
        a, b = (row[end] for end in ends)
        if a == "" or b == "":
            raise builder.error(f"the row of {shown(a or b)} names no node at one end. Name both.")
        if isinstance(a, str) and end_columns([a, b]) and heading(a) == words[ends[0]]:
            raise builder.error("the header is repeated here. Give one graph.")
        for name in (a, b):
            if isinstance(name, str) and re.search("[\0-\x1f]", name):
                raise builder.error(
                    f"the name {shown(name)} holds a line break or another control character. "
                    "Check the quotes of its row."
                )
            builder.add_node(name)
        filled = [i for i, cell in enumerate(row) if i not in ends and cell != ""]
        yield a, b, {words[i]: row[i] for i in filled}


def read_edge_list(frame: pd.DataFrame, text: str | None = None) -> Builder:
    builder = Builder(text)
    ignored: dict[str, None] = {}
    for a, b, cells in edge_rows(frame, builder):
        attributes = {}
        for key, cell in cells.items():
            if key in FREQUENCY_HEADINGS:
                raise builder.error(
                    f"the edge list gives each edge a {key}. Use PartialGraph.from_frequencies, or "
                    "remove that column if every row is an edge."
                )
            if key == "weight" and re.fullmatch(r"-?0*[.,]?0*", str(cell)):
                raise builder.error(f"{a} -> {b} has weight 0. Remove the row if it is no edge.")
            if found := _attribute(builder, key, cell):
                attributes.update(found)
            elif key != "weight" and not is_decoration(key):
                ignored[key] = None
        mark, uncertain = edge_meaning(builder, a, b, attributes, "-->")
        builder.add_edge(a, mark, b, uncertain)
    if ignored:
        warnings.warn(
            f"the edge list's columns {list(ignored)} are ignored: every row is read as an edge. "
            "Use a column `uncertain` for doubt, and `type` for undirected or bidirected edges.",
            stacklevel=2,
        )
    return builder


def _attribute(builder: Builder, key: str, cell: object) -> dict[str, Any]:
    word = str(cell).lower()
    if mark := mark_named(cell):
        return {"type": mark}
    if word in ("sure", "uncertain", "forbidden"):
        return {"uncertain": False} if word == "sure" else {word: True}
    if key in _TYPE_HEADINGS:
        raise builder.error(
            f"{shown(cell)} is no {key} of an edge. Write directed, undirected, bidirected, "
            "uncertain or a mark such as -->, or rename the column to `note`."
        )
    return meaningful({"time_lag" if key == "timelag" else key: cell})
