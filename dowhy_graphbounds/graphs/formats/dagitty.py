"""The model code of dagitty.net and of the R package dagitty.

    dag {
      smoking [exposure, pos="0,1"]
      genes [latent]
      smoking -> tar -> cancer <- genes
      age -> {smoking cancer}
    }

It looks like DOT, but has more kinds of edge, flags without values, and no keywords in its body.
"""

from __future__ import annotations

from collections.abc import Collection

from .attributes import add_node, edge_meaning, meaningful
from .drawing import Sketch
from .statements import Statements
from .tokens import Tokens, token_pattern

_MARKS = {
    "<->": "<->",
    "@->": "o->",
    "<-@": "<-o",
    "@-@": "o-o",
    "@--": "o--",
    "--@": "--o",
    "-->": "-->",
    "<--": "<--",
    "---": "---",
    "->": "-->",
    "<-": "<--",
    "--": "---",
}
# Circles as Tetrad writes them are caught too, or `a o-> b` would be read as a node named o.
_CIRCLES = ("o->", "<-o", "o-o", "o--", "--o")
_TOKEN = token_pattern(
    rf"(?<=[^\s{{;]\ )(?:{'|'.join(_CIRCLES)})(?=\ [^\s}};])|{'|'.join(_MARKS)}|[{{}}\[\];,=]"
)
_SHORT_FLAGS = {"l": "latent", "u": "latent", "s": "selected"}


def read_dagitty(text: str) -> Sketch:
    return _Parser(text).read()


class _Parser:
    def __init__(self, text: str) -> None:
        self.tokens = Tokens(text, _TOKEN)
        self.sketch = Sketch(text, two_way_is_undirected=False)
        self.statements = Statements(text)

    def read(self) -> Sketch:
        tokens, sketch = self.tokens, self.sketch
        sketch.ancestral = tokens.name().lower() in ("mag", "pag")
        if tokens.kind != "{":
            tokens.name("'{'")
        self.group()
        tokens.expect_end()
        for link, attributes, _ in self.statements.links:
            sketch.position = link.position
            mark, uncertain = edge_meaning(sketch, *next(link.edges()), attributes, link.mark)
            for a, b in link.edges():
                sketch.add_edge(a, mark, b, uncertain)
        return sketch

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
        start, first = tokens.position, None
        if tokens.kind != "{":
            first = tokens.name()
            if tokens.accept("="):  # An option of the graph, such as its bounding box.
                tokens.name("a value")
                if meaningful({first: None}):
                    self.sketch.position = start
                    raise self.sketch.error(f"{first} marks nothing here. Put it in [brackets].")
                return
        tails = self.end(named, start, first)
        chain = []
        while tokens.kind in _MARKS or tokens.kind in _CIRCLES:
            position, operator = tokens.position, tokens.advance()
            start = tokens.position
            heads = self.end(named, start, None if tokens.kind == "{" else tokens.name())
            mark = _MARKS.get(operator, operator)
            chain.append(self.statements.link(tails, mark, heads, position))
            tails = heads
        if chain:
            self.statements.add(chain, meaningful(self.attributes()), {})
        elif tokens.kind == "[":
            self.mark_nodes(tails)

    def end(self, named: dict[str, None], position: int, name: str | None) -> Collection[str]:
        """Draw the node just taken or, if there is none, read a group."""
        if name is None:
            nodes = self.group()
            named.update(nodes)
            return nodes
        self.sketch.position = position
        self.sketch.add_node(name)
        named[name] = None
        return (name,)

    def mark_nodes(self, nodes: Collection[str]) -> None:
        self.sketch.position = self.tokens.position
        flags = {_SHORT_FLAGS.get(key, key): value for key, value in self.attributes().items()}
        marks = meaningful(flags)
        for name in nodes:
            if "selected" in flags:
                raise self.sketch.error(
                    f"{name} is marked as selected: the data are conditioned on it, and these "
                    "bounds do not cover selection bias. Remove the mark to ignore the selection."
                )
            if marks:
                add_node(self.sketch, name, marks)

    def attributes(self) -> dict[str, str]:
        return {key.lower(): value for key, value in self.tokens.attributes(self.tokens.name)}
