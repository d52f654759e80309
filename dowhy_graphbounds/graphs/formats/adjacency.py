"""Adjacency matrices, as labelled data frames.

Libraries disagree on whether a 1 means row -> column or column -> row, and a matrix read the
wrong way is still a graph. So the direction is never assumed.
"""

from __future__ import annotations

from numbers import Real

import numpy as np
import pandas as pd

from ...errors import GraphFormatError, OptionError, check_choice
from .drawing import Builder, shown


def read_adjacency(frame: pd.DataFrame, direction: str | None) -> Builder:
    rows = _rows_in_column_order(frame)
    if direction is None:
        raise OptionError(
            "an adjacency frame does not say which way its edges run. Use PartialGraph.read(frame, "
            "direction='row_to_column') if a 1 is an edge from its row to its column, and "
            "direction='column_to_row' if it is the reverse."
        )
    check_choice("direction", direction, ("row_to_column", "column_to_row"))
    names = frame.columns.tolist()
    builder = Builder()
    for name in names:
        builder.add_node(name)
    cells = frame.iloc[rows].astype(object)
    ones, zeros = (cells.isin([value]).to_numpy(dtype=bool) for value in (1, 0))
    missing = cells.isna().to_numpy()
    for row, column in np.argwhere(missing if missing.any() else ~(ones | zeros))[:1]:
        raise GraphFormatError(
            f"the adjacency frame holds {shown(cells.iat[row, column])} in row {names[row]!r}, "
            f"column {names[column]!r}, but only the numbers 0 and 1 can be read. " + _mend(cells)
        )
    for source, target in np.argwhere(ones if direction == "row_to_column" else ones.T).tolist():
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
    return "For edge weights, pass `frame != 0`."


def _rows_in_column_order(frame: pd.DataFrame) -> list[int]:
    if frame.shape[0] != frame.shape[1]:
        raise GraphFormatError(
            f"an adjacency frame is square, but this one has {frame.shape[0]} rows and "
            f"{frame.shape[1]} columns. If the names are in its first column, read the file with "
            "index_col=0. To learn a graph from data, use PartialGraph.discover."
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
