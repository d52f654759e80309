"""Graphviz's DOT language (https://graphviz.org/doc/info/lang.html), read and written.

The parser is written here because pydot's takes milliseconds for each edge, keeps no line numbers
and leaves the meaning to its caller. That meaning is Graphviz's: a default such as
``edge [uncertain=true]`` covers what is made after it, within its braces; a subgraph at the end
of an edge stands for all its nodes; and in a strict graph, naming an edge again amends it.

`sources` calls `read_dot`, and `PartialGraph.to_dot` the writer.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Hashable, Sequence
from typing import ClassVar

from ..errors import GraphFormatError
from ..graphs.drawing import MAX_NAME, Drawing, DrawingBuilder, error_at, shown
from .attributes import add_node, edge_meaning, meaningful
from .objects import refuse_default_names
from .syntax import Defaults, StatementParser, WrittenEdge, token_pattern

_TOKEN = token_pattern(r"->|--|<->|<-(?![0-9])|[{}\[\];,=:+<]")
_SUBGRAPH = re.compile(r"\{|subgraph\b", re.IGNORECASE)
_KEYWORDS = {"strict", "graph", "digraph", "subgraph", "node", "edge"}
_EDGE_MENDS = {
    "->": "'->' needs a digraph. Start the text with `digraph`.",
    "--": "a digraph has no '--'. Write an undirected edge as `a -> b [dir=none]`.",
    "<-": "DOT has no '<-'. Swap the two ends, or start the text with `dag` for dagitty.",
    "<->": "DOT has no '<->'. Write `a -> b [dir=both, style=dashed]` for a hidden confounder.",
}


def read_dot(
    text: str, variables: Sequence[Hashable] | None = None, by_label: bool = False
) -> DrawingBuilder:
    """Read DOT. With ``by_label``, nodes that are only numbered go by their labels.

    So do those of a text that causal-learn wrote, unless the numbers are among the ``variables``.
    """
    return _DotParser(text).read(variables, by_label)


class _DotParser(StatementParser):
    marks: ClassVar = {"->": "-->", "--": "---", "<-": "<--", "<->": "<->"}

    def __init__(self, text: str) -> None:
        super().__init__(text, _TOKEN)
        self.subgraphs: dict[str, tuple[Defaults, dict[str, None]]] = {}
        self.strict = self.keyword("strict")
        self.directed = self.keyword("digraph")

    def read(self, variables: Sequence[Hashable] | None, by_label: bool) -> DrawingBuilder:
        tokens = self.tokens
        if not (self.directed or self.keyword("graph")):
            raise tokens.unexpected("'digraph' or 'graph'")
        if tokens.kind != "{":
            self.name("'{'")
        self.block({"node": {}, "edge": {}}, {})
        tokens.expect_end()
        # causal-learn numbers the nodes, and spells out both ends of every edge.
        from_causal_learn = bool(self.edges) and all(
            {"arrowhead", "arrowtail"} <= edge.attributes.keys() for edge in self.edges
        )
        labels = self.labels(variables) if by_label or from_causal_learn else {}
        builder = DrawingBuilder(tokens.text)
        for name, (attributes, builder.position) in self.nodes.items():
            if labels and from_causal_learn and attributes.get("shape") == "square":
                attributes = {**attributes, "latent": True}
            add_node(builder, labels.get(name, name), attributes)
            builder.place(labels.get(name, name), attributes.get("pos"))
        for a, written, b, own, defaults, builder.position in self.amended_edges():
            a, b = labels.get(a, a), labels.get(b, b)
            mark, uncertain = edge_meaning(builder, a, b, {**defaults, **own}, written)
            builder.add_edge(a, mark, b, uncertain)
        if labels and from_causal_learn:
            builder.warn_if_from_fci("Pass the graph that fci returned, and not its picture.")
        return builder

    def amended_edges(self) -> list[WrittenEdge]:
        """Return the edges. In a strict graph, a repeat only adds its attributes to the first."""
        if not self.strict:
            return self.edges
        edges: dict[Hashable, WrittenEdge] = {}
        for edge in self.edges:
            ends = edge.source, edge.target
            first = edges.setdefault(key := ends if self.directed else frozenset(ends), edge)
            edges[key] = first._replace(attributes={**first.attributes, **edge.attributes})
        return list(edges.values())

    def labels(self, variables: Sequence[Hashable] | None) -> dict[str, str]:
        """Return each node's label, if all have one and their own names are mere numbers."""
        labels = {name: marks.get("label", "") for name, (marks, _) in self.nodes.items()}
        if not all(name.isdigit() and label not in ("", "\\N") for name, label in labels.items()):
            return {}
        known = set(map(str, variables or ()))
        if labels.keys() <= known and not known >= set(labels.values()):
            return {}
        seen = set()
        for name, label in labels.items():
            if label in seen:
                complaint = f"two nodes have the label {shown(label)}. Give each its own."
                raise error_at(self.tokens.text, self.nodes[name][1], complaint)
            seen.add(label)
        refuse_default_names(list(labels.values()), variables)
        return labels

    def keyword_statement(self, defaults: Defaults) -> bool:
        start, kind = self.tokens.position, self.tokens.value.lower()
        if kind not in ("node", "edge", "graph") or not self.keyword(kind):
            return False
        if self.tokens.kind != "[":
            raise error_at(self.tokens.text, start, _keyword_mend(kind))
        if kind == "graph":
            self.refuse_marks(self.attributes(), start)
        else:
            defaults[kind] = {**defaults[kind], **meaningful(self.attributes())}
        return True

    def operator(self) -> str:
        if self.tokens.kind != ("->" if self.directed else "--"):
            raise self.tokens.error(_EDGE_MENDS[self.tokens.kind])
        return super().operator()

    def end(self, defaults: Defaults, named: dict[str, None]) -> list[str]:
        """Read a subgraph, or a list of nodes."""
        tokens = self.tokens
        if self.keyword("subgraph") or tokens.kind == "{":
            return self.subgraph(defaults, named)
        names: list[str] = []
        while not names or tokens.accept(","):
            position = tokens.position
            names.append(self.node(defaults, named, self.name(), position))
            while tokens.accept(":"):  # A port says only where an edge meets the node.
                self.name("a port")
        return names

    def mark_nodes(self, names: list[str], written: dict[str, str], position: int) -> None:
        if _SUBGRAPH.match(self.tokens.text, position):
            self.refuse_marks(written, position)
        else:
            super().mark_nodes(names, written, position)

    def subgraph(self, defaults: Defaults, named: dict[str, None]) -> list[str]:
        """A subgraph whose name comes again keeps its nodes, and the defaults that it set."""
        if self.tokens.kind == "{":
            return self.block(dict(defaults), named)
        own, nodes = self.subgraphs.setdefault(self.name("'{'"), ({"node": {}, "edge": {}}, {}))
        inner: Defaults = {kind: {**defaults[kind], **own[kind]} for kind in own}
        nodes.update(dict.fromkeys(self.block(inner, named)))
        for kind, marks in inner.items():
            own[kind] = dict(marks.items() - defaults[kind].items())
        return list(nodes)

    def name(self, wanted: str = "a name") -> str:
        tokens = self.tokens
        if tokens.kind == "word":
            if tokens.value.lower() in _KEYWORDS:
                raise tokens.error(_keyword_mend(tokens.value))
            return tokens.advance()
        if tokens.kind == "<":
            return tokens.html()
        return tokens.joined(wanted)

    def keyword(self, keyword: str) -> bool:
        """Take the keyword, if it is next."""
        return self.tokens.value.lower() == keyword and self.tokens.accept("word")


def _keyword_mend(word: str) -> str:
    return f'{word} is a keyword of DOT. As a name it needs quotes: "{word}".'


def to_dot(drawing: Drawing) -> str:
    """Return text that `read_dot` turns back into the drawing."""
    quoted = {name: _quoted(name) for name in drawing.nodes}
    latent = set(drawing.latent)
    if len({unicodedata.normalize("NFC", text) for text in quoted.values()}) < len(quoted):
        raise GraphFormatError(
            "two names differ only in how an accent is encoded, and could not be read back. "
            "Rename one, or use to_networkx()."
        )
    lines = ["digraph {"]
    for name, identifier in quoted.items():
        marks = ['observed="no"', "style=dashed"] if name in latent else []
        # In a label, which is the name unless given, Graphviz expands escapes and entities.
        label = str(name).replace("\\", "\\\\").replace("&", "&amp;")
        if label != name:
            marks.append(f"label={_quoted(label)}")
        lines.append(f"  {identifier} [{', '.join(marks)}];" if marks else f"  {identifier};")
    for edges, suffix in (
        (drawing.sure, ""),
        (drawing.undirected, " [dir=none]"),
        (drawing.uncertain or (), " [uncertain=true, color=gray]"),
    ):
        lines += [f"  {quoted[a]} -> {quoted[b]}{suffix};" for a, b in edges]
    return "\n".join([*lines, "}\n"])


def _quoted(name: Hashable) -> str:
    if not isinstance(name, str):
        raise GraphFormatError(
            f"DOT names are text, so the node {name!r} would come back as {str(name)!r}. "
            "Use to_networkx(), or give the nodes text names."
        )
    # DOT cannot escape a backslash, and line ends do not survive being saved.
    unpaired = name.replace("\\\\", "")
    if not 0 < len(name) <= MAX_NAME or re.search(r'\\(?:"|\n|\Z)|[\r\x00\ud800-\udfff]', unpaired):
        raise GraphFormatError(f"DOT cannot spell the name {name!r}. Use to_networkx().")
    return '"' + name.replace('"', '\\"') + '"'
