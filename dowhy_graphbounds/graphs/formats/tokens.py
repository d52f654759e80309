"""Words, strings and operators, for the formats that nest: DOT, dagitty and GML.

One regular expression finds each token in a single pass. None of its branches can backtrack
further than the token's own length, which keeps reading linear.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator

from ...errors import GraphFormatError
from .drawing import error_at, shown
from .limits import MAX_DEPTH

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


def token_pattern(operators: str, word: str = WORD, comment: str = COMMENT) -> re.Pattern[str]:
    return re.compile(
        rf"\s*(?:(?P<comment>{comment})|(?P<operator>{operators})|(?P<word>{word})"
        r'|(?P<string>")|(?P<end>\Z)|(?P<other>.))',
        re.DOTALL,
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

    def __init__(self, text: str, pattern: re.Pattern[str], *, escapes: bool = True) -> None:
        self.text = text
        self.kind = self.value = ""
        self.position = self._next = self._depth = 0
        self._match = pattern.match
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

    def expect(self, kind: str) -> None:
        if not self.accept(kind):
            raise self.unexpected(repr(kind))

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

    def attributes(self, name: Callable[[str], str]) -> Iterator[tuple[str, str]]:
        """Take any lists such as ``[a=1, b]``, reading keys and values with ``name``."""
        while self.accept("["):
            while not self.accept("]"):
                if not (self.accept(",") or self.accept(";")):
                    key = name("an attribute or ']'")
                    yield key, name("a value") if self.accept("=") else "true"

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
        self.expect(bracket)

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
