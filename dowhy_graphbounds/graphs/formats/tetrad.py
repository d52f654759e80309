"""Tetrad's text format, which is also how causal-learn prints a graph.

    Graph Nodes:
    age;income;(ability)

    Graph Edges:
    1. age --> income
    2. ability --> income

A name in parentheses is latent. Sections after the edges hold scores and the like.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator

from ...errors import did_you_mean
from .drawing import Builder, shown
from .limits import MAX_NAME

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


def read_tetrad(text: str, lines: list[tuple[int, str, str, str]] | None = None) -> Builder:
    """Read the text. Given ``lines``, draw no edge but add its position, ends and rest to them."""
    builder = Builder(text, two_way_is_undirected=False)
    names: dict[str, str] = {}
    section, seen = "", set()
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
            _add_edge(builder, _evened(line), names, lines)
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
        elif _NUMBER.match(line) and _MARK.search(line):
            raise builder.error("this edge is outside the section 'Graph Edges:'. Move it there.")
    if "edges" not in seen:
        raise builder.error("the text ends before 'Graph Edges:'. Is it cut short?")
    return builder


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


def _add_nodes(builder: Builder, line: str, names: dict[str, str]) -> None:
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


def _add_edge(
    builder: Builder,
    line: str,
    names: dict[str, str],
    lines: list[tuple[int, str, str, str]] | None,
) -> None:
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
    if lines is not None:
        lines.append((builder.position, names[first], names[second], rest))
    elif mark != "...":
        builder.add_edge(names[first], mark, names[second])


def shares_of(builder: Builder, a: str, b: str, rest: str) -> list[tuple[str, str]]:
    """Return each mark from ``a`` to ``b`` among an edge's frequencies, with its share."""
    first, second = _evened(a), _evened(b)
    marks: dict[str, str] = {}
    for mark, back in (("-->", "<--"), ("<--", "-->"), ("---", "---"), ("<->", "<->")):
        marks |= dict.fromkeys((mark, f"{first} {mark} {second}", f"{second} {back} {first}"), mark)
    shares = []
    for kind, share in _FREQUENCY.findall(rest):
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
