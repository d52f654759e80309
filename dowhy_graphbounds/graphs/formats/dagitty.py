"""The model code of dagitty.net and of the R package dagitty.

    dag {
      smoking [exposure, pos="0,1"]
      genes [latent]
      smoking -> tar -> cancer <- genes
      age -> {smoking cancer}
    }

It looks like DOT, but has more kinds of edge, and flags without values. A group in braces may
have a name, which is no node.
"""

from __future__ import annotations

import warnings
from collections.abc import Collection

from .attributes import SHORT_FLAGS, add_node, edge_meaning, meaningful
from .drawing import Builder
from .statements import Statements
from .tokens import Tokens, token_pattern

_MARKS = ("<->", "@->", "<-@", "@-@", "@--", "--@", "-->", "<--", "---", "->", "<-", "--")
# Circles as Tetrad writes them are caught too, or `a o-> b` would be read as a node named o.
_CIRCLES = ("o->", "<-o", "o-o", "o--", "--o")
_TOKEN = token_pattern(
    rf"(?<=[^\s{{;]\ )(?:{'|'.join(_CIRCLES)})(?=\ [^\s}};])|{'|'.join(_MARKS)}|[{{}}\[\];,=+]"
)


def read_dagitty(text: str) -> Builder:
    return _Parser(text).read()


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens = Tokens(text, _TOKEN)
        self.builder = Builder(text, two_way_is_undirected=False)
        self.statements = Statements(text)
        self.groups: dict[str, int] = {}

    def read(self) -> Builder:
        tokens, builder = self.tokens, self.builder
        if tokens.value.lower() == "strict":
            tokens.advance()
        kind = tokens.name().lower()
        builder.ancestral = kind in ("mag", "pag")
        if tokens.kind != "{":
            tokens.name("'{'")
        nodes = self.group()
        tokens.expect_end()
        for name, builder.position in self.groups.items():
            if name in nodes:
                raise builder.error(
                    f"{name} is a node, but here it names the group in braces that follows. "
                    "Put the group on a line of its own, or give it another name."
                )
        if self.groups:
            # dagitty's grammar allows the name, but tries it as a node first.
            warnings.warn(
                f"{next(iter(self.groups))!r} is read as the name of the group in braces that "
                "follows it. If it is a node, put a semicolon after it.",
                stacklevel=2,
            )
        for link, attributes, _ in self.statements.links:
            builder.position = link.position
            mark, uncertain = edge_meaning(builder, *next(link.edges()), attributes, link.mark)
            if "o" in mark and kind not in ("mag", "pag"):
                a, b = next(link.edges())
                raise builder.error(
                    f"{a} {mark} {b} has a PAG's circle mark, which a {kind} cannot have. Start "
                    "the text with `pag` if it is one."
                )
            for a, b in link.edges():
                builder.add_edge(a, mark, b, uncertain)
        return builder

    def group(self) -> dict[str, None]:
        """Read the statements between braces, and return the nodes that they name."""
        tokens = self.tokens
        named: dict[str, None] = {}
        tokens.open("{")
        while not tokens.close("}"):
            if not (tokens.accept(";") or tokens.accept(",")):
                self.statement(named)
        return named

    def statement(self, named: dict[str, None]) -> None:
        tokens = self.tokens
        start, bare = tokens.position, tokens.kind == "word"
        self.builder.position = start
        first = self.node_name()
        if first is not None and tokens.accept("="):
            return self.graph_options({first: tokens.joined("a value")})
        if bare and first == "graph" and tokens.kind == "[":
            return self.graph_options(self.attributes())
        if bare and first == "node" and tokens.kind == "[":
            raise self.builder.error("dagitty has no `node [...]`. Put the marks after each node.")
        tails = self.end(named, start, first)
        chain = []
        while tokens.kind in _MARKS or tokens.kind in _CIRCLES:
            position, operator = tokens.position, tokens.advance()
            start = tokens.position
            heads = self.end(named, start, self.node_name())
            mark = f"{operator[0]}-{operator[-1]}".replace("@", "o")
            chain.append(self.statements.link(tails, mark, heads, position))
            tails = heads
        if chain:
            self.statements.add(chain, meaningful(self.attributes()), {})
        elif tokens.kind == "[":
            self.mark_nodes(tails)

    def graph_options(self, options: dict[str, str]) -> None:
        """Pass over options of the graph, such as its bounding box, unless one is a mark."""
        for key in meaningful(options):
            raise self.builder.error(
                f"{key} marks nothing here. Put it in [brackets] after a node or an edge."
            )

    def node_name(self) -> str | None:
        """Take the name of a node. Before a group, take the group's name, if any, and give None."""
        tokens = self.tokens
        if tokens.kind == "{":
            return None
        start, name = tokens.position, tokens.joined("a name")
        if tokens.kind != "{" or "\n" in tokens.text[start : tokens.position]:
            return name
        self.groups[name] = start
        return None

    def end(self, named: dict[str, None], position: int, name: str | None) -> Collection[str]:
        """Draw the node just taken or, if there is none, read a group."""
        if name is None:
            nodes = self.group()
            named.update(nodes)
            return nodes
        self.builder.position = position
        self.builder.add_node(name)
        named[name] = None
        return (name,)

    def mark_nodes(self, nodes: Collection[str]) -> None:
        self.builder.position = self.tokens.position
        flags = {SHORT_FLAGS.get(key, key): value for key, value in self.attributes().items()}
        marks = meaningful(flags)
        for name in nodes:
            self.builder.place(name, flags.get("pos"), up=-1)
            if marks:
                add_node(self.builder, name, marks)

    def attributes(self) -> dict[str, str]:
        return {key.lower(): value for key, value in self.tokens.attributes(self.tokens.joined)}
