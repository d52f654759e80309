"""GML, the format that DoWhy's examples use: nested lists of keys and values.

    graph [ directed 1
      node [ id 0 label "age" ]  node [ id 1 label "income" ]
      edge [ source 0 target 1 uncertain 1 ] ]

networkx reads it too, but takes ASCII files only and gives no line for a bad node or edge.
`sources` calls `read_gml`.
"""

from __future__ import annotations

import html
import re
from typing import NamedTuple

from ..graphs.drawing import DrawingBuilder, shown
from .attributes import add_node, edge_meaning, meaningful
from .syntax import LETTER, Tokens, token_pattern

# DoWhy's own data sets write "directed 1node[", with no space.
_WORD = rf"[01](?=(?:node|edge) ?\[)|[+-]?{LETTER}+(?:(?<=[0-9.][eE])[+-][0-9]+)?"
_TOKEN = token_pattern(r"[\[\]]", word=_WORD, comment=r"\#[^\n]*")
# Only with the semicolon: html.unescape alone would turn "R&copy" into a copyright sign.
_ENTITY = re.compile(r"&(?:#[0-9]{1,7}|#[xX][0-9a-fA-F]{1,6}|[A-Za-z][A-Za-z0-9]{1,30});")
_SINGLE = ("id", "label", "name", "source", "target", "directed")


class _Entry(NamedTuple):
    key: str
    value: str | list[_Entry]
    position: int


def read_gml(text: str) -> DrawingBuilder:
    tokens, builder = Tokens(text, _TOKEN, escapes=False), DrawingBuilder(text)
    graph = None
    while tokens.kind != "end":
        entry = _entry(tokens)
        builder.position = entry.position
        if entry.key in ("node", "edge") or (entry.key == "graph" and graph is not None):
            raise builder.error(
                f"this {entry.key} follows the end of the graph. "
                "Give one graph, and check that its brackets match."
            )
        if entry.key == "graph":
            graph = entry
    if graph is None:
        raise builder.error("the text has no `graph [ ... ]`.")
    settings = _fields(builder, graph, holds_items=True)
    directed = _is_directed(builder, settings.get("directed", "0"))
    items = [entry for entry in graph.value if isinstance(entry, _Entry)]
    names = _add_nodes(builder, [entry for entry in items if entry.key == "node"])
    for entry in items:
        if entry.key == "edge":
            _add_edge(builder, _fields(builder, entry), names, directed)
    return builder


def _entry(tokens: Tokens) -> _Entry:
    position = tokens.position
    if tokens.kind != "word" or not (tokens.value[0].isalpha() or tokens.value[0] == "_"):
        raise tokens.unexpected("a key, such as node, id or label")
    key = tokens.advance().lower()
    if tokens.kind != "[":
        value = tokens.name(f"a value for {shown(key)}")
        if "&" in value:
            value = _ENTITY.sub(lambda entity: html.unescape(entity[0]), value)
        return _Entry(key, value, position)
    entries = []
    tokens.open("[")
    while not tokens.close("]"):
        entries.append(_entry(tokens))
    return _Entry(key, entries, position)


def _fields(builder: DrawingBuilder, item: _Entry, holds_items: bool = False) -> dict[str, str]:
    """Return the plain values of a graph, node or edge, and make its line that of any error."""
    builder.position = item.position
    if isinstance(item.value, str):
        raise builder.error(f"expected '[' after {item.key}, but found {shown(item.value)}.")
    fields: dict[str, str] = {}
    for key, value, _ in item.value:
        if key == "graph" or (key in ("node", "edge") and not holds_items):
            raise builder.error(f"this {item.key} holds another {key}. Close it with ']' first.")
        if isinstance(value, list):
            continue
        if fields.setdefault(key, value) != value and (key in _SINGLE or meaningful({key: value})):
            raise builder.error(f"this {item.key} has two values for {key}. Keep one.")
    return fields


def _is_directed(builder: DrawingBuilder, value: str) -> bool:
    if value.lower() not in ("0", "1", "true", "false"):
        raise builder.error(f"directed is {shown(value)}. Write `directed 1` or `directed 0`.")
    return value.lower() in ("1", "true")


def _add_nodes(builder: DrawingBuilder, nodes: list[_Entry]) -> dict[str, str]:
    """Draw the nodes, and return the name of each id."""
    names: dict[str, str] = {}
    taken = set()
    for node in nodes:
        fields = _fields(builder, node)
        if "id" not in fields:
            raise builder.error("this node has no id. Give it one.")
        name = fields.get("label", fields.get("name", fields["id"]))
        if fields["id"] in names or name in taken:
            repeated = f"id {shown(fields['id'])}" if fields["id"] in names else shown(name)
            raise builder.error(f"an earlier node is also {repeated}. Give each node its own.")
        names[fields["id"]] = name
        taken.add(name)
        add_node(builder, name, meaningful(fields))
    return names


def _add_edge(
    builder: DrawingBuilder, fields: dict[str, str], names: dict[str, str], directed: bool
) -> None:
    for end in ("source", "target"):
        if end not in fields:
            raise builder.error(f"this edge has no {end}. Give the id of a node.")
        if fields[end] not in names:
            raise builder.error(f"the {end} {shown(fields[end])} is not the id of any node.")
    a, b = names[fields["source"]], names[fields["target"]]
    if "directed" in fields:
        directed = _is_directed(builder, fields["directed"])
    mark, uncertain = edge_meaning(builder, a, b, meaningful(fields), "-->" if directed else "---")
    builder.add_edge(a, mark, b, uncertain)
