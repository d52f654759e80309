"""From how often each edge was found to what is sure, uncertain and forbidden.

A bootstrap, a panel of experts or a set of algorithms gives each pair of nodes a share for each way
to join it. Cutting the shares at two thresholds forgets which edges came together, so the class can
hold graphs that no run gave, and lack a run that had a rare edge. `PartialGraph.from_frequencies`
calls `count_edges` for a list of graphs, and `read_shares` for the tables of other tools.
"""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from numbers import Real
from typing import Any

import pandas as pd

from ..errors import GraphFormatError, KnowledgeError, OptionError
from ..graphs.drawing import Drawing, DrawingBuilder, shown
from ..graphs.names import Edge, arrow
from .csv_text import as_number
from .sources import NO_PAGS, common_nodes, from_text, is_text, reader_or_table
from .tables import (
    FREQUENCY_HEADINGS,
    edge_rows,
    is_decoration,
    is_edge_list,
    oriented_cells,
    refuse_direction,
)
from .tetrad import parse_tetrad, read_tetrad, shares_of

_ROUNDING = 1e-9
_PRINTED = 2e-3
"""Printed shares may add up to a little more than 1."""
_LEAST_SHARE = 1e-5
"""No one resamples so often as to get a share below this."""
_ARC_STRENGTH = (
    "bnlearn's arc.strength() gives p-values or changes in score, which are no frequencies. Pass "
    "the table of boot.strength(), or give PartialGraph.read the columns `from` and `to` alone."
)


class Shares:
    """For each pair of nodes, the share of the graphs that join it by each mark."""

    def __init__(self, builder: DrawingBuilder) -> None:
        self.builder = builder
        self._pairs: dict[tuple[Hashable, Hashable], dict[str, float]] = {}

    def add(self, a: Hashable, mark: str, b: Hashable, share: float) -> None:
        if a == b and share:
            raise self.builder.error(f"{a} {mark} {b} joins a node to itself. Remove it.")
        if (b, a) in self._pairs:
            a, mark, b = b, {"-->": "<--", "<--": "-->"}.get(mark, mark), a
        if share:
            self._pairs.setdefault((a, b), defaultdict(float))[mark] += share

    def add_both_ways(self, shares: dict[tuple[Hashable, Hashable], float]) -> None:
        """Add shares that may count an undirected edge once in each direction.

        Whether they do cannot be told, so the reading that makes the least sure is taken.
        """
        for (a, b), share in shares.items():
            back = min(share, shares.get((b, a), 0.0))
            self.add(a, "---", b, back / 2)
            self.add(a, "-->", b, share - back)

    def drawing(self, sure_above: float, forbid_below: float) -> Drawing:
        def sure(share: float) -> bool:
            return share > sure_above + _ROUNDING or share > 1 - _ROUNDING

        def allowed(share: float) -> bool:
            return share > max(forbid_below - _ROUNDING, 0)

        builder = self.builder
        for (a, b), share in self._pairs.items():
            if sum(share.values()) > 1 + _PRINTED:
                raise GraphFormatError(
                    f"the frequencies of {a} and {b} add up to {sum(share.values()):.3g}, which is "
                    "more than 1. List each edge once."
                )
            if allowed(share["<->"]):
                builder.add_edge(a, "<->", b, not sure(share["<->"]))
            ways = [mark for mark in ("-->", "<--") if allowed(share[mark] + share["---"])]
            if ways and sure(share[likelier := max(ways, key=share.__getitem__)]):
                ways = [likelier]
            if ways:
                adjacent = share["-->"] + share["<--"] + share["---"]
                builder.add_edge(a, "---" if ways[1:] else ways[0], b, not sure(adjacent))
        drawing = builder.finish()
        edges = (*drawing.sure, *(drawing.uncertain or ()), *drawing.undirected)
        idle = set(drawing.latent) - {name for edge in edges for name in edge}
        nodes, latent = (
            [v for v in each if v not in idle] for each in (drawing.nodes, drawing.latent)
        )
        return replace(drawing, nodes=nodes, latent=latent)


def check_thresholds(sure_above: Any, forbid_below: Any) -> None:
    for option, value in (("sure_above", sure_above), ("forbid_below", forbid_below)):
        if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
            raise OptionError(f"{option}={value!r} is not a share. Give a number from 0 to 1.")
    if forbid_below > sure_above:
        raise OptionError(
            f"forbid_below={forbid_below} is above sure_above={sure_above}, so an edge could be "
            "both forbidden and sure. Swap them."
        )


def countable(graph: Drawing) -> Drawing:
    """Return the graph if its edges can be counted. It may have a cycle, as PC's sometimes do."""
    if graph.marks:
        raise KnowledgeError(NO_PAGS)
    if graph.uncertain != []:
        edge = arrow(graph.uncertain[0]) if graph.uncertain else "an edge"
        raise KnowledgeError(f"{edge} is uncertain, so it cannot be counted. Settle it.")
    return graph


def count_edges(graphs: list[Drawing]) -> Shares:
    nodes, latent = common_nodes(graphs)
    shares = Shares(DrawingBuilder())
    for node in nodes:
        shares.builder.add_node(node, node in latent)
    for graph in graphs:
        for mark, edges in (("-->", graph.sure), ("---", graph.undirected)):
            for a, b in edges:
                shares.add(a, mark, b, 1 / len(graphs))
    return shares


def read_shares(source: Any, direction: str | None) -> Shares:
    """Read a matrix or edge list of frequencies, or the text of Tetrad's bootstrap."""
    if hasattr(source, "to_pandas"):
        source = source.to_pandas()
    if isinstance(source, pd.DataFrame):
        return _of_table(source, direction, None)
    if not is_text(source):
        raise GraphFormatError(
            f"cannot read frequencies from this {type(source).__name__}. Give a list of graphs, "
            "Tetrad's bootstrap output, or a labelled matrix such as "
            "pd.DataFrame(matrix, index=names, columns=names)."
        )

    def parse(text: str) -> Shares:
        found = reader_or_table(text)
        if isinstance(found, pd.DataFrame):
            return _of_table(found, direction, text)
        if found is not read_tetrad:
            raise GraphFormatError("this is one graph, with no frequencies. Use PartialGraph.read.")
        refuse_direction(direction)
        return _of_tetrad(text)

    return from_text(source, parse)


def _of_tetrad(text: str) -> Shares:
    builder, edges = parse_tetrad(text)
    shares = Shares(builder)
    if builder.ancestral:
        raise GraphFormatError(
            "these are the frequencies of a search for a PAG, whose edges are not those of a DAG. "
            "Use PartialGraph.read, which takes the PAG itself."
        )
    for edge in edges:
        builder.position, a, b = edge.position, edge.source, edge.target
        found = shares_of(builder, edge)
        if not found:
            raise builder.error(
                f"the edge between {a} and {b} has no frequencies such as [{a} --> {b}]:0.9. "
                "Run Tetrad with resampling, or use PartialGraph.read."
            )
        for mark, share in found:
            shares.add(a, mark, b, _share(builder, a, b, share))
    return shares


def _of_table(frame: pd.DataFrame, direction: str | None, text: str | None) -> Shares:
    if is_edge_list(frame):
        refuse_direction(direction)
        return _of_edge_list(frame, text)
    shares = Shares(builder := DrawingBuilder())
    names, cells = oriented_cells(frame, direction, builder)
    shares.add_both_ways(
        {
            (a, b): _share(builder, a, b, cell)
            for a, row in zip(names, cells.tolist(), strict=True)
            for b, cell in zip(names, row, strict=True)
        }
    )
    return shares


def _of_edge_list(frame: pd.DataFrame, text: str | None) -> Shares:
    shares = Shares(builder := DrawingBuilder(text))
    found: dict[Edge, float] = {}
    directions: dict[Edge, float] = {}
    only_strength = False
    for a, b, row in edge_rows(frame, builder):
        if (a, b) in found:
            raise builder.error(f"{a} -> {b} is listed twice. Keep one row.")
        given = sorted(key for key in row if not is_decoration(key))
        if given == ["direction", "strength"]:
            directions[a, b] = _share(builder, a, b, row["direction"])
        elif len(given) != 1 or given[0] not in FREQUENCY_HEADINGS:
            raise builder.error(
                f"the row of {a} -> {b} has the columns {given}. Beside the two ends, give "
                "`frequency` alone, or bnlearn's `strength` and `direction`."
            )
        elif given == ["strength"]:
            only_strength = True
            value = as_number(row["strength"])
            if isinstance(value, Real) and value != 0 and float(value) < _LEAST_SHARE:
                raise builder.error(f"{a} -> {b} has the strength {value:.2g}. {_ARC_STRENGTH}")
        found[a, b] = _share(builder, a, b, row[given[-1]])
    if only_strength:
        warnings.warn(
            f"`strength` is read as how often each edge was found; name it `frequency` if it is. "
            f"{_ARC_STRENGTH}",
            stacklevel=2,
        )
    _add_bootstrap_strengths(
        shares, {edge: (found.pop(edge), way) for edge, way in directions.items()}
    )
    shares.add_both_ways(found)
    return shares


def _add_bootstrap_strengths(shares: Shares, rows: dict[Edge, tuple[float, float]]) -> None:
    """Add bnlearn's rows: the share that join a pair, and of those the share that run this way.

    The usual filter keeps the strong pairs, and of each the likelier direction. The other direction
    follows from that row, but the weak pairs are lost.
    """
    for (a, b), (strength, direction) in rows.items():
        shares.add(a, "-->", b, strength * direction)
        if (b, a) not in rows:
            shares.add(b, "-->", a, strength * (1 - direction))
    n_nodes, n_pairs = len({name for edge in rows for name in edge}), len(set(map(frozenset, rows)))
    weakest = min((strength for strength, _ in rows.values()), default=0.0)
    if n_pairs < n_nodes * (n_nodes - 1) / 2 and weakest >= 0.5:
        warnings.warn(
            f"the table lists only pairs of strength {weakest:.2g} or more, and the other pairs "
            "are read as never joined. If it was filtered, pass all the rows of boot.strength().",
            stacklevel=2,
        )


def _share(builder: DrawingBuilder, a: Hashable, b: Hashable, cell: object) -> float:
    share = as_number(cell)
    if not isinstance(share, Real) or not 0 <= float(share) <= 1 + _ROUNDING:
        raise builder.error(
            f"the frequency of {a} -> {b} is {shown(cell)}, which is not a share from 0 to 1. "
            "Divide counts by the number of graphs, and write 0 for an edge that was never found."
        )
    return float(share)
