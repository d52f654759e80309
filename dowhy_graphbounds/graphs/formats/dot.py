"""Graphviz's DOT language (https://graphviz.org/doc/info/lang.html).

The parser is written here because pydot's takes milliseconds for each edge, keeps no line numbers
and leaves the meaning to its caller. That meaning is Graphviz's: a default such as
``edge [uncertain=true]`` covers what is made after it, within its braces; a subgraph at the end
of an edge stands for all its nodes; and in a strict graph, naming an edge again amends it.
"""

from __future__ import annotations

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any

from .attributes import Attributes, add_node, edge_meaning, meaningful
from .causal_learn import refuse_default_names
from .drawing import Builder, error_at, shown
from .statements import Statements
from .tokens import Tokens, token_pattern

_TOKEN = token_pattern(r"->|--|<->|<-(?![0-9])|[{}\[\];,=:+<]")
_KEYWORDS = {"strict", "graph", "digraph", "subgraph", "node", "edge"}
_EDGE_MENDS = {
    "->": "'->' needs a digraph. Start the text with `digraph`.",
    "--": "a digraph has no '--'. Write an undirected edge as `a -> b [dir=none]`.",
    "<-": "DOT has no '<-'. Swap the two ends, or start the text with `dag` for dagitty.",
    "<->": "DOT has no '<->'. Write `a -> b [dir=both, style=dashed]` for a hidden confounder.",
}

Defaults = dict[str, Attributes]


@dataclass
class _Subgraph:
    """What lasts from one opening of a named subgraph to the next."""

    nodes: dict[str, None] = field(default_factory=dict)
    defaults: Defaults = field(default_factory=lambda: {"node": {}, "edge": {}})
    children: dict[str, _Subgraph] = field(default_factory=dict)


@dataclass
class _Scope:
    """One opening of a subgraph: the defaults in force, and the nodes named so far."""

    subgraph: _Subgraph
    defaults: Defaults
    named: dict[str, None] = field(default_factory=dict)


def dot_text(source: Any) -> str | None:
    """Return the text of a pydot, pygraphviz or graphviz object, without importing any of them."""
    packages = {base.__module__.partition(".")[0] for base in type(source).__mro__}
    if packages & {"pydot", "pydotplus", "pygraphviz"} and hasattr(source, "to_string"):
        return str(source.to_string())
    return getattr(source, "source", None) if "graphviz" in packages else None


def read_dot(
    text: str, variables: Sequence[Hashable] | None = None, by_label: bool = False
) -> Builder:
    """Read DOT. With ``by_label``, nodes that are only numbered go by their labels.

    So do those of a text that causal-learn wrote, unless the numbers are among the ``variables``.
    """
    return _Parser(text).read(variables, by_label)


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens = Tokens(text, _TOKEN)
        self.builder = Builder(text)
        self.statements = Statements(text)
        self.nodes: dict[str, tuple[Attributes, int]] = {}
        self.looks: dict[str, dict[str, str]] = {}
        self.strict = self.keyword("strict")
        self.directed = self.keyword("digraph")

    def read(self, variables: Sequence[Hashable] | None, by_label: bool) -> Builder:
        tokens = self.tokens
        if not (self.directed or self.keyword("graph")):
            raise tokens.unexpected("'digraph' or 'graph'")
        if tokens.kind != "{":
            self.name("'{'")
        self.body(_Subgraph(), {"node": {}, "edge": {}})
        tokens.expect_end()
        # causal-learn numbers the nodes, and spells out both ends of every edge.
        links = self.statements.links
        spelt = bool(links) and all({"arrowhead", "arrowtail"} <= own.keys() for _, own, _ in links)
        labels = self.labels(variables) if by_label or spelt else {}
        builder = Builder(tokens.text) if labels else self.builder
        for name, (attributes, builder.position) in self.nodes.items():
            look = self.looks.get(name, {})
            if labels and spelt and look.get("shape") == "square":
                attributes = {**attributes, "latent": True}
            add_node(builder, labels.get(name, name), attributes)
            builder.place(labels.get(name, name), look.get("pos"))
        self.draw_edges(builder, labels)
        return builder

    def labels(self, variables: Sequence[Hashable] | None) -> dict[str, str]:
        """Return each node's label, if all have one and their own names are mere numbers."""
        labels = {name: self.looks.get(name, {}).get("label", "") for name in self.nodes}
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

    def body(self, subgraph: _Subgraph, inherited: Defaults) -> dict[str, None]:
        """Read the statements between braces, and return the nodes that they name."""
        defaults: Defaults = {k: {**inherited[k], **own} for k, own in subgraph.defaults.items()}
        scope = _Scope(subgraph, defaults)
        self.tokens.open("{")
        while not self.tokens.close("}"):
            if not self.tokens.accept(";"):
                self.statement(scope)
        subgraph.nodes.update(scope.named)
        return scope.named

    def statement(self, scope: _Scope) -> None:
        tokens = self.tokens
        start, word = tokens.position, tokens.value.lower() if tokens.kind == "word" else ""
        if word in ("node", "edge", "graph"):
            self.default_statement(scope, word)
            return
        first = None if tokens.kind == "{" or word == "subgraph" else self.name()
        if first is not None and tokens.accept("="):
            self.graph_attributes({first: self.name("a value")}, start)
            return
        tails = self.end(scope, start, first)
        chain = []
        while tokens.kind in _EDGE_MENDS:
            if tokens.kind != ("->" if self.directed else "--"):
                raise tokens.error(_EDGE_MENDS[tokens.kind])
            position = tokens.position
            tokens.advance()
            start = tokens.position
            braces = tokens.kind == "{" or self.at("subgraph")
            heads = self.end(scope, start, None if braces else self.name())
            mark = "-->" if self.directed else "---"
            chain.append(self.statements.link(tails, mark, heads, position))
            tails = heads
        written = self.attributes()
        marks = meaningful(written)
        if chain:
            if "key" in written:
                marks["key"] = written["key"]
            self.statements.add(chain, marks, scope.defaults["edge"])
        elif first is None:
            self.graph_attributes(marks, start)
        elif written:
            look: dict[str, str] = {
                key: written[key] for key in ("label", "shape", "pos") if key in written
            }
            for name in tails:
                self.looks[name] = {**self.looks.get(name, {}), **look}
                self.nodes[name] = {**self.nodes[name][0], **marks}, start

    def default_statement(self, scope: _Scope, kind: str) -> None:
        start = self.tokens.position
        self.tokens.advance()
        if self.tokens.kind != "[":
            raise error_at(self.tokens.text, start, _keyword_mend(kind))
        marks = meaningful(self.attributes())
        if kind == "graph":
            self.graph_attributes(marks, start)
            return
        for defaults in (scope.defaults, scope.subgraph.defaults):
            defaults[kind] = {**defaults[kind], **marks}

    def graph_attributes(self, attributes: Attributes, position: int) -> None:
        """Refuse a mark that Graphviz would give to the graph, where it does nothing."""
        for key in meaningful(attributes):
            if key != "style":
                raise error_at(
                    self.tokens.text,
                    position,
                    f"{key} is set on a graph or subgraph, where it marks nothing. Put it in "
                    f"brackets after an edge or a node, or in `edge [...]` or `node [...]`.",
                )

    def end(self, scope: _Scope, position: int, name: str | None) -> Collection[str]:
        """Read a list of nodes that starts with the name just taken, or else a subgraph."""
        tokens = self.tokens
        if name is None:
            subgraph = _Subgraph()
            if self.keyword("subgraph") and tokens.kind != "{":
                subgraph = scope.subgraph.children.setdefault(self.name("'{'"), subgraph)
            scope.named.update(self.body(subgraph, scope.defaults))
            return subgraph.nodes
        names = []
        while True:
            if name not in self.nodes:
                self.builder.position = position
                self.builder.add_node(name)
                self.nodes[name] = scope.defaults["node"], position
            scope.named[name] = None
            names.append(name)
            while tokens.accept(":"):  # A port says only where an edge meets the node.
                self.name("a port")
            if not tokens.accept(","):
                return names
            position, name = tokens.position, self.name()

    def attributes(self) -> dict[str, str]:
        return dict(self.tokens.attributes(self.name))

    def name(self, wanted: str = "a name") -> str:
        tokens = self.tokens
        if tokens.kind == "word":
            if tokens.value.lower() in _KEYWORDS:
                raise tokens.error(_keyword_mend(tokens.value))
            return tokens.advance()
        if tokens.kind == "<":
            return tokens.html()
        return tokens.joined(wanted)

    def at(self, keyword: str) -> bool:
        return self.tokens.kind == "word" and self.tokens.value.lower() == keyword

    def keyword(self, keyword: str) -> bool:
        return self.at(keyword) and self.tokens.accept("word")

    def draw_edges(self, builder: Builder, labels: dict[str, str]) -> None:
        # An edge can be named again only in a strict graph or by its key. Others get a number.
        edges: dict[Hashable, tuple[str, str, Attributes, int]] = {}
        for link, marks, defaults in self.statements.links:
            fresh = {**defaults, **marks} if defaults else marks
            key = "" if self.strict else marks.get("key")
            for a, b in link.edges():
                identity: Hashable = len(edges)
                if key is not None:
                    identity = (a, b, key) if self.directed or a < b else (b, a, key)
                if identity in edges:
                    a, b, earlier, _ = edges[identity]
                    edges[identity] = a, b, {**earlier, **marks}, link.position
                else:
                    edges[identity] = a, b, fresh, link.position
        written = "-->" if self.directed else "---"
        meant, meaning = None, (written, False)
        for a, b, attributes, builder.position in edges.values():
            a, b = labels.get(a, a), labels.get(b, b)
            if attributes != meant:
                meant, meaning = attributes, edge_meaning(builder, a, b, attributes, written)
            builder.add_edge(a, meaning[0], b, meaning[1])


def _keyword_mend(word: str) -> str:
    return f'{word} is a keyword of DOT. As a name it needs quotes: "{word}".'
