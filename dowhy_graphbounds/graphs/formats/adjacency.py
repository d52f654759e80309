"""Adjacency matrices, as labelled data frames.

Libraries disagree on whether a 1 means row -> column or column -> row, and a matrix read the
wrong way is still a graph. So the direction is never assumed.
"""

from __future__ import annotations

from collections.abc import Hashable
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...errors import GraphFormatError, OptionError, check_choice
from .drawing import Builder, shown
from .edge_list import end_columns


def is_edge_list(frame: pd.DataFrame) -> bool:
    """Tell an edge list from a matrix, whose variables may well be called cause and effect."""
    ends = end_columns(frame.columns)
    return ends is not None and frame.columns[ends[0]] not in frame.index


def refuse_direction(direction: str | None) -> None:
    if direction is not None:
        raise OptionError(
            f"direction={direction!r} is for adjacency frames, and this graph says for itself "
            "which way its edges run. Leave the option out."
        )


def oriented_cells(
    frame: pd.DataFrame, direction: str | None, builder: Builder
) -> tuple[list[Hashable], NDArray[np.object_]]:
    """Draw the nodes, and return them with the cells, which then read row -> column."""
    rows = _rows_in_column_order(frame)
    if direction is None:
        raise OptionError(
            "an adjacency matrix does not say which way its edges run. Give PartialGraph.read or "
            "from_frequencies direction='row_to_column' if a cell is an edge from its row to its "
            "column, and direction='column_to_row' if it is the reverse."
        )
    check_choice("direction", direction, ("row_to_column", "column_to_row"))
    names = frame.columns.tolist()
    for name in names:
        builder.add_node(name)
    cells = frame.iloc[rows].to_numpy(dtype=object)
    return names, cells if direction == "row_to_column" else cells.T


def read_adjacency(frame: pd.DataFrame, direction: str | None) -> Builder:
    builder = Builder()
    names, oriented = oriented_cells(frame, direction, builder)
    cells = pd.DataFrame(oriented, dtype=object)
    ones, zeros = (cells.isin([value]).to_numpy(dtype=bool) for value in (1, 0))
    missing = cells.isna().to_numpy()
    for a, b in np.argwhere(missing if missing.any() else ~(ones | zeros))[:1]:
        row, column = (a, b) if direction == "row_to_column" else (b, a)
        raise GraphFormatError(
            f"the adjacency frame holds {shown(cells.iat[a, b])} in row {names[row]!r}, "
            f"column {names[column]!r}, but only the numbers 0 and 1 can be read. " + _mend(cells)
        )
    for source, target in np.argwhere(ones).tolist():
        builder.add_edge(names[source], "-->", names[target])
    return builder


def _mend(cells: pd.DataFrame) -> str:
    """Advise by what the cells seem to be, since `frame != 0` makes an edge of every code."""
    if cells.isna().to_numpy().any():
        return (
            "LiNGAM marks with NaN a pair that has a hidden common cause: write such a graph as "
            "dagitty text, with `a <-> b` for the pair. If the cell is only empty, fill in 0."
        )
    if not all(isinstance(cell, Real) for cell in cells.to_numpy().flat):
        return "Write 1 for an edge and 0 for none."
    if cells.isin(range(-1, 7)).to_numpy().all():
        return (
            "If these are codes for the marks at an edge's ends, as causal-learn and pcalg write "
            "them, pass the graph object or its text. Otherwise write 1 for each edge."
        )
    return (
        "For edge weights, pass `frame != 0`. For frequencies, use PartialGraph.from_frequencies."
    )


def _rows_in_column_order(frame: pd.DataFrame) -> list[int]:
    if frame.shape[0] != frame.shape[1]:
        raise GraphFormatError(
            f"an adjacency frame is square, but this one has {frame.shape[0]} rows and "
            f"{frame.shape[1]} columns. If the names are in its first column, read the file with "
            "index_col=0. An edge list needs the columns `from` and `to`. To learn a graph from "
            "data, use PartialGraph.discover."
        )
    # As text, because read_csv gives the same labels as numbers down and as strings across.
    rows = {str(label): number for number, label in enumerate(frame.index)}
    columns = [str(label) for label in frame.columns]
    for label in columns:
        if label not in rows:
            raise GraphFormatError(
                f"the adjacency frame has a column {label!r} but no such row. Label its rows with "
                "the same names as its columns."
            )
    if len(set(columns)) < len(columns):
        twice = next(label for label in columns if columns.count(label) > 1)
        raise GraphFormatError(f"the adjacency frame has two columns {twice!r}. Rename one.")
    return [rows[label] for label in columns]
