"""The model code of dagitty.net and of the R package dagitty.

    dag {
      smoking [exposure, pos="0,1"]
      genes [latent]
      smoking -> tar -> cancer <- genes
      age -> {smoking cancer}
    }

It looks like DOT, but has more kinds of edge, and flags without values. A group in braces may
have a name, which is no node. `sources` calls `read_dagitty`.
"""

from __future__ import annotations

import warnings
from typing import ClassVar

from ..graphs.drawing import DrawingBuilder, error_at
from .attributes import SHORT_FLAGS, add_node, edge_meaning
from .syntax import Defaults, StatementParser, token_pattern

_MARKS = ("<->", "@->", "<-@", "@-@", "@--", "--@", "-->", "<--", "---", "->", "<-", "--")
# Circles as Tetrad writes them are caught too, or `a o-> b` would be read as a node named o.
_CIRCLES = ("o->", "<-o", "o-o", "o--", "--o")
_TOKEN = token_pattern(
    rf"(?<=[^\s{{;]\ )(?:{'|'.join(_CIRCLES)})(?=\ [^\s}};])|{'|'.join(_MARKS)}|[{{}}\[\];,=+]"
)


def read_dagitty(text: str) -> DrawingBuilder:
    return _DagittyParser(text).read()


class _DagittyParser(StatementParser):
    marks: ClassVar = {
        operator: f"{operator[0]}-{operator[-1]}".replace("@", "o")
        for operator in (*_MARKS, *_CIRCLES)
    }
    separators = (";", ",")

    def __init__(self, text: str) -> None:
        super().__init__(text, _TOKEN)
        self.builder = DrawingBuilder(text, two_way_is_undirected=False)
        self.groups: dict[str, int] = {}

    def read(self) -> DrawingBuilder:
        tokens, builder = self.tokens, self.builder
        if tokens.value.lower() == "strict":
            tokens.advance()
        kind = tokens.name().lower()
        builder.ancestral = kind in ("mag", "pag")
        if tokens.kind != "{":
            tokens.name("'{'")
        self.block({"node": {}, "edge": {}}, {})
        tokens.expect_end()
        self.check_group_names()
        for name, (attributes, builder.position) in self.nodes.items():
            add_node(builder, name, attributes)
            builder.place(name, attributes.get("pos"), up=-1)
        for a, written, b, attributes, _, builder.position in self.edges:
            mark, uncertain = edge_meaning(builder, a, b, attributes, written)
            if "o" in mark and kind not in ("mag", "pag"):
                raise builder.error(
                    f"{a} {mark} {b} has a PAG's circle mark, which a {kind} cannot have. Start "
                    "the text with `pag` if it is one."
                )
            builder.add_edge(a, mark, b, uncertain)
        return builder

    def check_group_names(self) -> None:
        """dagitty's grammar allows a group's name, but tries it as a node first."""
        for name, position in self.groups.items():
            self.builder.position = position
            if name in self.nodes:
                raise self.builder.error(
                    f"{name} is a node, but here it names the group in braces that follows. "
                    "Put the group on a line of its own, or give it another name."
                )
            warnings.warn(
                f"{name!r} is read as the name of the group in braces that follows it. If it is a "
                "node, put a semicolon after it.",
                stacklevel=2,
            )

    def end(self, defaults: Defaults, named: dict[str, None]) -> list[str]:
        tokens = self.tokens
        if tokens.kind != "{":
            start, name = tokens.position, self.name()
            if tokens.kind != "{" or "\n" in tokens.text[start : tokens.position]:
                return [self.node(defaults, named, name, start)]
            self.groups[name] = start
        return self.block(defaults, named)

    def keyword_statement(self, defaults: Defaults) -> bool:
        tokens, start = self.tokens, self.tokens.position
        if tokens.kind != "word" or tokens.value not in ("graph", "node"):
            return False
        if not tokens.precedes("["):
            return False
        if tokens.advance() == "node":
            complaint = "dagitty has no `node [...]`. Put the marks after each node."
            raise error_at(tokens.text, start, complaint)
        self.refuse_marks(self.attributes(), start)
        return True

    def mark_nodes(self, names: list[str], written: dict[str, str], position: int) -> None:
        flags = {SHORT_FLAGS.get(key.lower(), key.lower()): value for key, value in written.items()}
        super().mark_nodes(names, flags, position)
