"""From how often each edge was found to what is sure, uncertain and forbidden.

A bootstrap, a panel of experts or a set of algorithms gives each pair of nodes a share for each way
to join it. Cutting the shares at two thresholds forgets which edges came together, so the class can
hold graphs that no run gave, and lack a run that had a rare edge.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from dataclasses import replace
from numbers import Real
from typing import Any

import pandas as pd

from ...errors import GraphFormatError, OptionError
from .adjacency import is_edge_list, oriented_cells, refuse_direction
from .csv_text import as_number
from .drawing import Builder, Drawing, shown
from .edge_list import FREQUENCY_HEADINGS, edge_rows, is_decoration
from .tetrad import read_tetrad, shares_of
from .text import from_text, is_text, reader_or_table

_ROUNDING = 1e-9
_PRINTED = 2e-3
"""Printed shares may add up to a little more than 1."""


class Shares:
    """For each pair of nodes, the share of the graphs that join it by each mark."""

    def __init__(self, builder: Builder) -> None:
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


def read_shares(source: Any, direction: str | None) -> Shares:
    """Read a matrix or edge list of frequencies, or the text of Tetrad's bootstrap."""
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
    lines: list[tuple[int, str, str, str]] = []
    shares = Shares(builder := read_tetrad(text, lines))
    if builder.ancestral:
        raise GraphFormatError(
            "these are the frequencies of a search for a PAG, whose edges are not those of a DAG. "
            "Use PartialGraph.read, which takes the PAG itself."
        )
    for builder.position, a, b, rest in lines:
        found = shares_of(builder, a, b, rest)
        if not found:
            raise builder.error(
                f"the edge between {a} and {b} has no frequencies such as [{a} --> {b}]:0.9. "
                "Run Tetrad with resampling, or use PartialGraph.read."
            )
        for mark, share in found:
            shares.add(a, mark, b, _share(builder, a, b, share))
    return shares


def _of_table(frame: pd.DataFrame, direction: str | None, text: str | None) -> Shares:
    listed = is_edge_list(frame)
    shares = Shares(builder := Builder(text if listed else None))
    found: dict[tuple[Hashable, Hashable], float] = {}
    if not listed:
        names, cells = oriented_cells(frame, direction, builder)
        for a, row in zip(names, cells.tolist(), strict=True):
            found |= {(a, b): _share(builder, a, b, x) for b, x in zip(names, row, strict=True)}
    else:
        refuse_direction(direction)
    for a, b, row in edge_rows(frame, builder) if listed else ():
        if (a, b) in found:
            raise builder.error(f"{a} -> {b} is listed twice. Keep one row.")
        given = [key for key in row if not is_decoration(key)]
        if sorted(given) == ["direction", "strength"]:
            # bnlearn gives the share that join the pair, and of those the share that run this way.
            strength, way = (_share(builder, a, b, row[key]) for key in given)
            shares.add(a, "-->", b, strength * way)
        elif len(given) == 1 and given[0] in FREQUENCY_HEADINGS:
            found[a, b] = _share(builder, a, b, row[given[0]])
        else:
            raise builder.error(
                f"the row of {a} -> {b} has the columns {given}. Beside the two ends, give "
                "`frequency` alone, or bnlearn's `strength` and `direction`."
            )
    shares.add_both_ways(found)
    return shares


def _share(builder: Builder, a: Hashable, b: Hashable, cell: object) -> float:
    share = as_number(cell)
    if not isinstance(share, Real) or not 0 <= float(share) <= 1 + _ROUNDING:
        raise builder.error(
            f"the frequency of {a} -> {b} is {shown(cell)}, which is not a share from 0 to 1. "
            "Divide counts by the number of graphs, and write 0 for an edge that was never found."
        )
    return float(share)
