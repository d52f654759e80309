"""The findings as plain text: the figures, the cautions under them, and then the verdict."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from ..cautions import Caution
from ..graphs.classes.partial import PartialGraph

if TYPE_CHECKING:
    from .findings import Findings

_WIDTH, _GAP = 100, 3


def summary_text(findings: Findings, details: bool) -> str:
    """Return the summary below its title."""
    return laid_out(
        findings.question,
        aligned(findings.table()),
        findings.cautions,
        [*findings.verdict, findings.assumed],
        findings.details if details else (),
    )


def laid_out(
    question: str,
    table: str,
    cautions: Iterable[Caution],
    verdict: Iterable[str],
    details: Sequence[str],
) -> str:
    """Return the parts of any summary in their one order."""
    lines = [wrapped(question), table, *(wrapped(f"Caution: {each}") for each in cautions)]
    lines += ["", *map(wrapped, verdict)]
    if details:
        lines += ["", *map(wrapped, details)]
    return "\n".join(lines)


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Return a table with its columns aligned, and without those that are empty."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        "".join(cell.ljust(width + _GAP) for cell, width in zip(row, widths, strict=True) if width)
        for row in rows
    )
    return "\n".join(line.rstrip() for line in lines)


def wrapped(sentence: str) -> str:
    """Break a long line, but keep an arrow on the line of its two nodes."""
    joined = sentence.replace(" -> ", "\0->\0")
    filled = textwrap.fill(
        joined, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )
    return filled.replace("\0", " ")


def describe_class(knowledge: PartialGraph, *, identified: bool = False) -> str:
    """Return words that follow "every", such as "graph with up to 2 wrong edges"."""
    graphs, names = knowledge.graphs, knowledge.names
    words = f"identified {graphs.describe(names)}" if identified else graphs.describe(names)
    if clauses := graphs.conditions(names):
        words += f" (assuming that {', and '.join(clauses)})"
    return words
