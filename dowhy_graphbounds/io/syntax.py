"""The syntax that the nested formats share: tokens, and the statements of DOT and dagitty.

One regular expression finds each token in a single pass. None of its branches can backtrack
further than the token's own length, which keeps reading linear. `gml` reads the tokens itself;
`dot` and `dagitty` each extend the recursive descent of `StatementParser`.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from itertools import product
from typing import ClassVar, NamedTuple

from ..errors import GraphFormatError
from ..graphs.drawing import DrawingBuilder, error_at, shown
from .attributes import Attributes, meaningful

MAX_DEPTH = 50
"""Braces within braces, or brackets within brackets in GML."""
MAX_EDGES = 1_000_000
"""Edges written, repeats included, once ``{a b} -> {c d}`` is multiplied out."""

# Graphviz takes any character beyond ASCII for a letter. Spaces, typographic quotes, dashes and
# arrows are left out here: from a word processor, they would silently become part of a name.
LETTER = (
    r"[A-Za-z0-9_.\u00aa\u00b0-\u00b3\u00b5-\u00ba\u00bc-\u1fff\u2070-\u218f\u2c00-\u2fff"
    r"\u3040-\ufdff\uff10-\uff19\uff21-\uffdc\U00010000-\U0010ffff]"
)
COMMENT = r"//[^\n]*|/\*.*?\*/|(?<![^\s;{}\]])\#[^\n]*"
WORD = rf"{LETTER}+|(?<!{LETTER})-[0-9.]+(?!{LETTER})"
_QUOTE_OR_ESCAPE = re.compile(r'"|\\.', re.DOTALL)
_ANGLE = re.compile("[<>]")


def token_pattern(operators: str, word: str = WORD, comment: str = COMMENT) -> str:
    return (
        rf"\s*(?:(?P<comment>{comment})|(?P<operator>{operators})|(?P<word>{word})"
        r'|(?P<string>")|(?P<end>\Z)|(?P<other>.))'
    )


class Tokens:
    """A cursor over the text.

    Attributes
    ----------
    kind
        ``"word"``, ``"string"``, ``"end"``, or the operator itself.
    value
        The token, without the quotes of a string.
    position
        Where it starts.
    """

    def __init__(self, text: str, pattern: str, *, escapes: bool = True) -> None:
        self.text = text
        self.kind = self.value = ""
        self.position = self._next = self._depth = 0
        self._match = re.compile(pattern, re.DOTALL).match
        self._escapes = escapes
        self.advance()

    def advance(self) -> str:
        """Move to the next token, and return the value of the one left behind."""
        passed, kind = self.value, "comment"
        while kind == "comment":
            match = self._match(self.text, self._next)
            assert match and match.lastgroup  # The last two branches match anything.
            kind = match.lastgroup
            self.position, self._next = match.span(kind)
            self.value = match[kind]
        self.kind = self.value if kind == "operator" else kind
        if kind == "string":
            self._read_string()
        elif kind == "other":
            if self.text.startswith("/*", self.position):
                raise self.error("this comment is never closed. End it with */.")
            raise self.error(
                f"cannot read {self.value!r} in {self._surroundings()}. "
                'If it is part of a name, put the name in straight "double quotes".'
            )
        return passed

    def accept(self, kind: str) -> bool:
        if self.kind != kind:
            return False
        self.advance()
        return True

    def name(self, wanted: str = "a name") -> str:
        """Take a word or a string."""
        if self.kind not in ("word", "string"):
            raise self.unexpected(wanted)
        return self.advance()

    def joined(self, wanted: str) -> str:
        """Take a name, which may be several strings joined by ``+``."""
        parts = [self.name(wanted)]
        while self.accept("+"):
            if self.kind != "string":
                raise self.unexpected("a quoted string after '+'")
            parts.append(self.advance())
        return "".join(parts)

    def precedes(self, character: str) -> bool:
        """Say whether this character starts the token after the cursor."""
        match = self._match(self.text, self._next)
        return match is not None and match["operator"] == character

    def html(self) -> str:
        """Take what lies between the ``<`` at the cursor and its matching ``>``."""
        depth = 0
        for angle in _ANGLE.finditer(self.text, self.position):
            depth += 1 if angle[0] == "<" else -1
            if not depth:
                self.value, self._next = self.text[self._next : angle.start()], angle.end()
                return self.advance()
        raise self.error(f"the '<' in {self._surroundings()} is never closed.")

    def open(self, bracket: str) -> None:
        self._depth += 1
        if self._depth > MAX_DEPTH:
            raise self.error(f"brackets nest beyond the limit of {MAX_DEPTH}. Flatten the graph.")
        if not self.accept(bracket):
            raise self.unexpected(repr(bracket))

    def close(self, bracket: str) -> bool:
        """Take the closing bracket, if it is next."""
        if self.kind == "end":
            raise self.error(f"the text ends before a closing {bracket!r}. Is it cut short?")
        closed = self.accept(bracket)
        self._depth -= closed
        return closed

    def expect_end(self) -> None:
        while self.accept(";"):
            pass
        if self.kind != "end":
            raise self.error(
                f"{shown(self.value)} follows the end of the graph. "
                "Give one graph, and check that its brackets match."
            )

    def error(self, complaint: str) -> GraphFormatError:
        return error_at(self.text, self.position, complaint)

    def unexpected(self, wanted: str) -> GraphFormatError:
        if self.kind == "end":
            return self.error(f"expected {wanted}, but the text ends. Is it cut short?")
        return self.error(
            f"expected {wanted}, but found {shown(self.value)} in {self._surroundings()}."
        )

    def _surroundings(self) -> str:
        before = self.text[max(self.position - 25, 0) : self.position].rpartition("\n")[2]
        after = self.text[self.position : self.position + 25].partition("\n")[0]
        return repr((before + after).strip())

    def _read_string(self) -> None:
        end = self.text.find('"', self._next)
        self.value = self.text[self._next : end]
        if end >= 0 and self._escapes and "\\" in self.value:
            marks = _QUOTE_OR_ESCAPE.finditer(self.text, self._next)
            end = next((mark.start() for mark in marks if mark[0] == '"'), -1)
            self.value = _QUOTE_OR_ESCAPE.sub(_unescape, self.text[self._next : end])
        if end < 0:
            raise self.error(f"the quote in {self._surroundings()} is never closed.")
        self._next = end + 1


def _unescape(escape: re.Match[str]) -> str:
    """Follow Graphviz: a backslash guards a quote or joins two lines, and otherwise stays."""
    return {'\\"': '"', "\\\n": ""}.get(escape[0], escape[0])


class WrittenEdge(NamedTuple):
    """An edge with its own ``attributes``, and the ``defaults`` in force where it stands."""

    source: str
    mark: str
    target: str
    attributes: Attributes
    defaults: Attributes
    position: int


Defaults = dict[str, Attributes]
"""The attributes that a new ``"node"`` and a new ``"edge"`` start with."""


class StatementParser:
    """Reads statements such as ``a -> {b c} -> d [key=value]`` into `nodes` and `edges`.

    A subclass gives the mark of each edge operator, and the methods that read a name, an end of an
    edge, and a statement that starts with a keyword.
    """

    marks: ClassVar[Mapping[str, str]]
    separators: ClassVar[tuple[str, ...]] = (";",)

    def __init__(self, text: str, pattern: str) -> None:
        self.tokens = Tokens(text, pattern)
        self.builder = DrawingBuilder(text)
        self.nodes: dict[str, tuple[Attributes, int]] = {}
        self.edges: list[WrittenEdge] = []

    def name(self, wanted: str = "a name") -> str:
        return self.tokens.joined(wanted)

    def end(self, defaults: Defaults, named: dict[str, None]) -> list[str]:
        """Read one end of an edge and return its nodes, which also join those ``named``."""
        raise NotImplementedError

    def keyword_statement(self, defaults: Defaults) -> bool:
        """Read a statement such as ``graph [...]``, and say whether there was one."""
        raise NotImplementedError

    def mark_nodes(self, names: list[str], written: dict[str, str], position: int) -> None:
        """Give the nodes the attributes ``written`` after them."""
        looks: Attributes = {
            key: written[key] for key in ("label", "shape", "pos") if key in written
        }
        for name in names:
            self.nodes[name] = {**self.nodes[name][0], **meaningful(written), **looks}, position

    def operator(self) -> str:
        """Take an edge operator, and return its mark."""
        return self.marks[self.tokens.advance()]

    def block(self, defaults: Defaults, outer: dict[str, None]) -> list[str]:
        """Read the statements between braces, and return the nodes that they name."""
        tokens, named = self.tokens, dict[str, None]()
        tokens.open("{")
        while not tokens.close("}"):
            if not any(map(tokens.accept, self.separators)):
                self.statement(defaults, named)
        outer.update(named)
        return list(named)

    def statement(self, defaults: Defaults, named: dict[str, None]) -> None:
        tokens, start = self.tokens, self.tokens.position
        if self.keyword_statement(defaults):
            return
        if tokens.precedes("="):
            key, _ = self.name(), tokens.advance()
            self.refuse_marks({key: self.name("a value")}, start)
            return
        sources, links = self.end(defaults, named), []
        while tokens.kind in self.marks:
            position, mark = tokens.position, self.operator()
            targets = self.end(defaults, named)
            links.append((sources, mark, targets, position))
            sources = targets
        written = self.attributes()
        if not links:
            self.mark_nodes(sources, written, start)
        marks = meaningful(written) if links else {}
        for sources, mark, targets, position in links:
            if not (sources and targets):
                raise error_at(tokens.text, position, "this edge has no node at one end. Name one.")
            if len(self.edges) + len(sources) * len(targets) > MAX_EDGES:
                raise error_at(
                    tokens.text,
                    position,
                    f"the text passes the limit of {MAX_EDGES:,} edges, counting repeats and every "
                    "edge between groups in braces. Remove the repeats.",
                )
            self.edges += (
                WrittenEdge(a, mark, b, marks, defaults["edge"], position)
                for a, b in product(sources, targets)
            )

    def node(self, defaults: Defaults, named: dict[str, None], name: str, position: int) -> str:
        if name not in self.nodes:
            self.builder.position = position
            self.builder.add_node(name)
            self.nodes[name] = defaults["node"], position
        named[name] = None
        return name

    def attributes(self) -> dict[str, str]:
        """Take any lists such as ``[a=1, b]``, in which a key alone is true."""
        tokens, written = self.tokens, {}
        while tokens.accept("["):
            while not tokens.accept("]"):
                if not (tokens.accept(",") or tokens.accept(";")):
                    key = self.name("an attribute or ']'")
                    written[key] = self.name("a value") if tokens.accept("=") else "true"
        return written

    def refuse_marks(self, options: dict[str, str], position: int) -> None:
        """Pass over options of a graph, such as its bounding box, unless one is meant as a mark."""
        if marks := [key for key in meaningful(options) if key != "style"]:
            raise error_at(
                self.tokens.text,
                position,
                f"{marks[0]} is set on a graph or subgraph, where it marks nothing. Put it in "
                "[brackets] after a node or an edge.",
            )
