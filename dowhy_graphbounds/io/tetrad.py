"""Tetrad's text format, which is also how causal-learn prints a graph.

    Graph Nodes:
    age;income;(ability)

    Graph Edges:
    1. age --> income
    2. ability --> income

A name in parentheses is latent. Sections after the edges hold scores and the like. Tetrad's
command line, causal-cmd, first writes the settings of the run, which show whether it sought a PAG.
After resampling, each edge ends with how often it was found, as in ``[age --> income]:0.9``.

`sources` calls `read_tetrad`, and `frequencies` calls `parse_tetrad` and `shares_of`.
"""

from __future__ import annotations

import re
import unicodedata
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from ..errors import GraphFormatError, did_you_mean
from ..graphs.drawing import MAX_NAME, DrawingBuilder, shown
from ..phrases import listed

_HEADING = re.compile(
    r"graph (?:(nodes|edges)|(?:node |edge )?attributes) ?:"
    r"|(ambiguous|underline|dotted underline) triples\b[^:]{0,200}:",
    re.IGNORECASE,
)
_NUMBER = re.compile(r"[0-9]+\. ")
# After resampling, three dots stand for a pair that was mostly not joined.
_MARK = re.compile(r" ([-<o]-[->o]|\.\.\.) ")
# Tetrad qualifies an edge of a PAG as definitely or possibly direct, and as having no or possibly
# a latent confounder. The notes stand before or after any bootstrap frequencies.
_NOTES = ("dd", "pd", "nl", "pl")
_FREQUENCY = re.compile(r"\[([^\[\]]*)\]: ?([0-9]+(?:[.,][0-9]+)?);?")
# A resample that gave a circle or a note shows that the search was for a PAG.
_OF_A_PAG = re.compile(r"(?:^| )(?:o-[->o]|[-<]-o)(?: |$)| (?:dd|pd|nl|pl)$")
GRAPH_NODES = re.compile(r"^[^\S\n]*graph\s+nodes\s*:", re.IGNORECASE | re.MULTILINE)
_PAG_SEARCH = re.compile(r"FCI|\bLV-?Lite\b|\b[PM]AG\b", re.IGNORECASE)
_FILE_NAME = re.compile(r"\S+\.[A-Za-z]\w*")
_NEARLY_ALWAYS = 0.95


class EdgeLine(NamedTuple):
    """``rest`` is all that follows the mark, frequencies included."""

    position: int
    source: str
    mark: str
    target: str
    rest: str


def read_tetrad(text: str) -> DrawingBuilder:
    builder, edges = parse_tetrad(text)
    for builder.position, a, mark, b, _ in edges:
        if mark != "...":
            builder.add_edge(a, mark, b)
    _warn_of_unstable_edges(builder, edges)
    if not _origin(text):
        builder.warn_if_from_fci("Say which it is by a first line `# PAG` or `# DAG`.")
    return builder


def _origin(text: str) -> str:
    """Return ``"PAG"`` or ``"DAG"`` if what stands before the graph says which it is, else ``""``.

    That is a title, a comment, or the setting ``algorithm:``. The name of a file says nothing.
    """
    found = GRAPH_NODES.search(text)
    lines = [line.strip() for line in text[: found.start() if found else 0].splitlines()]
    lines = [line for line in lines if line.strip("=-")]
    algorithm = [line for line in lines if line.lower().startswith("algorithm:")]
    titles = [*lines[:1], *(line for line in lines if line.startswith(("#", "//")))]
    said = _FILE_NAME.sub("", " ".join(algorithm or titles))
    if re.search(r"\bCCD\b", said):
        raise GraphFormatError(
            "CCD searches for graphs with feedback, which these bounds do not cover. Give an "
            "acyclic graph."
        )
    if _PAG_SEARCH.search(said):
        return "PAG"
    return "DAG" if algorithm or re.search(r"\bDAG\b", said, re.IGNORECASE) else ""


def _warn_of_unstable_edges(builder: DrawingBuilder, edges: list[EdgeLine]) -> None:
    """Warn of each pair that the resamples often drew otherwise than its line does."""
    unstable = []
    for edge in edges:
        shares = [(k, float(share.replace(",", "."))) for k, share in _FREQUENCY.findall(edge.rest)]
        absent = sum(share for kind, share in shares if kind == "no edge")
        agreeing = absent if edge.mark == "..." else 1 - absent
        if shares and edge.mark in ("-->", "<--") and not builder.ancestral:
            marks = _spellings(edge)
            agreeing = sum(share for kind, share in shares if marks.get(kind) == edge.mark)
        if any(kind != "edge" for kind, _ in shares) and agreeing < _NEARLY_ALWAYS:
            unstable.append(f"{edge.source} {edge.mark} {edge.target} ({agreeing:.0%})")
    if unstable:
        mend = "PartialGraph.from_frequencies makes them uncertain."
        if builder.ancestral:
            mend = "A PAG has no uncertain edge, so also try the text without their lines."
        warnings.warn(
            f"these edges are read as sure, but only some of the resamples agree with them: "
            f"{listed(unstable, 5)}. {mend}",
            stacklevel=2,
        )


def parse_tetrad(text: str) -> tuple[DrawingBuilder, list[EdgeLine]]:
    """Return a builder that holds the nodes and no edge yet, and the lines of the edges."""
    builder = DrawingBuilder(text, two_way_is_undirected=False)
    builder.ancestral = _origin(text) == "PAG"
    names: dict[str, str] = {}
    section, seen, edges = "", set(), []
    for builder.position, line in _lines(text):
        if heading := _HEADING.match(_evened(line)):
            section = (heading[1] or heading[2] or "attributes").lower()
            if section in seen and section in ("nodes", "edges"):
                raise builder.error("a second graph starts here. Give one graph.")
            seen.add(section)
            line = line.partition(":")[2].strip()
        if not line:
            continue
        if section == "nodes":
            _add_nodes(builder, line, names)
        elif section == "edges":
            edges.append(_edge_line(builder, _evened(line), names))
        elif section == "ambiguous":
            raise builder.error(
                "the graph has ambiguous triples, so it is no CPDAG. Remove this section and use "
                "PartialGraph.read, which lets undirected edges form colliders or not."
            )
        elif section == "dotted underline":
            raise builder.error(
                "dotted underlines come from a search for graphs with feedback, which these bounds "
                "do not cover. Give an acyclic graph."
            )
        elif seen and _NUMBER.match(line) and _MARK.search(line):
            raise builder.error("this edge is outside the section 'Graph Edges:'. Move it there.")
    if "edges" not in seen:
        raise builder.error("the text ends before 'Graph Edges:'. Is it cut short?")
    return builder, edges


def _lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield where each line starts and what it says, leaving out blank lines and comments."""
    for match in re.finditer(r"\S[^\n]*", text):
        if not match[0].startswith(("# ", "//")):
            yield match.start(), match[0].rstrip()


def _evened(text: str) -> str:
    """Return the text with single spaces, and with each accent encoded one way."""
    text = " ".join(text.split())
    # Normalising is quadratic in a run of accents, and no edge has names this long.
    return unicodedata.normalize("NFC", text) if len(text) < 3 * MAX_NAME else text


def _add_nodes(builder: DrawingBuilder, line: str, names: dict[str, str]) -> None:
    """Draw the nodes of a line, and file each under its `_evened` name."""
    if _MARK.search(line):
        raise builder.error("this edge is among the nodes. Put 'Graph Edges:' before it.")
    for written in line.split(";" if ";" in line else ","):
        name = written.strip()
        if not name:
            continue
        latent = name.startswith("(") and name.endswith(")")
        name = name[1:-1].strip() if latent else name
        even = _evened(name)
        if even in names:
            raise builder.error(f"the node {shown(name)} is listed twice. Keep one.")
        builder.add_node(name, latent)
        names[even] = name


def _edge_line(builder: DrawingBuilder, line: str, names: dict[str, str]) -> EdgeLine:
    found = _MARK.search(line)
    if not found:
        raise builder.error(f"{shown(line)} is not an edge such as '1. a --> b'.")
    first, mark, second = line[: found.start()], found[1], line[found.end() :]
    if number := _NUMBER.match(first):
        first = first[number.end() :]
    rest, notes = second, list[str]()
    if second not in names:
        builder.ancestral |= any(_OF_A_PAG.search(kind) for kind, _ in _FREQUENCY.findall(second))
        second, notes = _split_notes(second, names)
    for name in (first, second):
        if name not in names and f"[{name}]" in names:
            raise builder.error(
                f"[{name}] is a selection variable, and these bounds do not cover selection bias. "
                "Remove its brackets to ignore the selection."
            )
        if name not in names:
            hint = did_you_mean(name[:100], names) or " Add it there."
            raise builder.error(f"{shown(name)} is not listed under 'Graph Nodes:'.{hint}")
    builder.ancestral |= bool(notes)
    if "pl" in notes and mark in ("-->", "<--"):
        ends = names[first], names[second]
        builder.invisible.append(ends if mark == "-->" else ends[::-1])
    return EdgeLine(builder.position, names[first], mark, names[second], rest)


def _spellings(edge: EdgeLine) -> dict[str, str]:
    """Return the mark, from source to target, for each way that a frequency may name an edge."""
    first, second = _evened(edge.source), _evened(edge.target)
    marks: dict[str, str] = {}
    for mark, back in (("-->", "<--"), ("<--", "-->"), ("---", "---"), ("<->", "<->")):
        marks |= dict.fromkeys((mark, f"{first} {mark} {second}", f"{second} {back} {first}"), mark)
    return marks


def shares_of(builder: DrawingBuilder, edge: EdgeLine) -> list[tuple[str, str]]:
    """Return each mark from source to target among an edge's frequencies, with its share."""
    marks, a, b = _spellings(edge), edge.source, edge.target
    shares = []
    for kind, share in _FREQUENCY.findall(edge.rest):
        if kind in marks:
            shares.append((marks[kind], share))
        elif kind == "no edge":
            shares.append(("-->", "0"))
        elif kind != "edge":
            raise builder.error(f"{shown(kind)} is not an edge between {a} and {b}. Remove it.")
    return shares


def _split_notes(rest: str, names: dict[str, str]) -> tuple[str, list[str]]:
    """Split what follows an edge's mark into a name and Tetrad's notes on the edge."""
    rest, notes = " ".join(_FREQUENCY.sub(" ", rest).split()), list[str]()
    while rest not in names and rest[-3:-2] == " " and rest[-2:] in _NOTES and len(notes) < 4:
        rest, notes = rest[:-3], [*notes, rest[-2:]]
    return rest, notes
