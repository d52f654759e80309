"""From a path or bytes to text, and from text to the reader that it needs.

A file's encoding is taken from what the file itself shows: a byte-order mark, the zero bytes of
UTF-16, or DOT's ``charset``. Anything else must be UTF-8, because guessing a code page would
change names without a word.
"""

from __future__ import annotations

import codecs
import io
import os
import re
from collections.abc import Callable
from typing import Any, TypeVar, cast

import pandas as pd

from ...errors import GraphFormatError
from .csv_text import TABLES, read_table
from .dagitty import read_dagitty
from .dot import read_dot
from .drawing import Builder, error_at, shown
from .gml import read_gml
from .limits import MAX_TEXT
from .tetrad import read_tetrad
from .tokens import COMMENT

T = TypeVar("T")

# UTF-32 comes first, as its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LATIN_1 = re.compile(rb'charset ?= ?"?(?:latin-?1|l1|iso[-_]?8859-1)\b', re.IGNORECASE)
_FILLER = re.compile(rf"\s+|{COMMENT}", re.DOTALL)
_OPENINGS = (
    (r"graph\s+nodes\s*:", read_tetrad),
    (r"graph\s*(?:#[^\n]*\n\s*)?\[|(?:creator|version|comment)\s+[\"0-9]", read_gml),
    (r"(?:strict\s+)?(?:dag|pdag|mag|pag)(?=[\s{\"#]|/[/*])", read_dagitty),
    (r"(?:strict|digraph|graph)(?=[\s{\"<#]|/[/*])", read_dot),
)
_FORMATS = (
    "DOT starts with `digraph {`, dagitty with `dag {` or `pdag {`, GML with `graph [` and "
    f"Tetrad's text with `Graph Nodes:`. {TABLES}"
)


def is_text(source: object) -> bool:
    return isinstance(source, str | bytes | os.PathLike | io.TextIOBase | io.BufferedIOBase)


def from_text(source: Any, parse: Callable[[str], T]) -> T:
    """Parse a file, bytes or text. A string is taken for a path if there is such a file."""
    if isinstance(source, io.IOBase):
        source = cast(Any, source).read(MAX_TEXT + 1)
    elif isinstance(source, os.PathLike) or (isinstance(source, str) and _is_path(source)):
        return _from_file(os.path.expanduser(os.fsdecode(source)), parse)
    text = _decoded(source) if isinstance(source, bytes) else source
    _check_size(len(text), "characters")
    text = _with_plain_line_ends(text.lstrip("\ufeff"))
    if "\0" in text:
        raise error_at(text, text.index("\0"), "this is not plain text. Save the graph as UTF-8.")
    return parse(text)


def reader_or_table(text: str) -> Callable[[str], Builder] | pd.DataFrame:
    """Return the reader that the text needs or, if it is CSV, its table."""
    start = 0
    while filler := _FILLER.match(text, start):
        start = filler.end()
    found = next((r for o, r in _OPENINGS if re.compile(o, re.IGNORECASE).match(text, start)), None)
    # A table's title may well start with "Graph" or "DAG".
    if found is read_tetrad or (found and re.search(r"[{\[]", text)):
        return found
    if (table := read_table(text)) is not None:
        return table
    if found:
        return found
    line = text[start : start + 100].partition("\n")[0]
    what = f"{shown(line)} does not start a graph" if line else "there is no graph in the text"
    raise error_at(text, start, f"{what}. {_FORMATS}")


def _is_path(source: str) -> bool:
    if len(source) >= 4096 or re.search(r"[\n\r\0\ud800-\udfff]", source):
        return False
    if os.path.isfile(os.path.expanduser(source)):
        return True
    if source.strip() and not re.search(r"[{\[]|->|<-| -- ", source):
        raise GraphFormatError(
            f"{source!r} is neither a file nor a graph's text. Check the path. {_FORMATS}"
        )
    return False


def _from_file(name: str, parse: Callable[[str], T]) -> T:
    if not os.path.isfile(name):
        raise GraphFormatError(f"{name!r} is not a file. Check the path.")
    try:
        with open(name, "rb") as file:
            return from_text(file, parse)
    except OSError as error:
        raise GraphFormatError(f"cannot read {name!r}: {error.strerror}.") from error
    except GraphFormatError as error:
        raise GraphFormatError(f"{name}, {error}") from None


def _decoded(content: bytes) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise GraphFormatError("this is a workbook or an archive. Save the sheet as CSV UTF-8.")
    _check_size(len(content), "bytes")
    encoding = _encoding(content)
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        before = _with_plain_line_ends(content[: error.start].decode(encoding))
        raise error_at(
            before,
            len(before),
            f"the byte {content[error.start]:#04x} is not {encoding.upper()}, and the file does "
            "not say which encoding it has. Save it as UTF-8, or decode it and pass the text.",
        ) from None


def _encoding(content: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    # Every format opens with an ASCII character, which UTF-16 pads with a zero.
    if content[1:2] == b"\0":
        return "utf-16-le"
    if content[:1] == b"\0":
        return "utf-16-be"
    if _LATIN_1.search(content) and not _is_utf_8(content):
        return "latin-1"
    return "utf-8"


def _is_utf_8(content: bytes) -> bool:
    """Say whether an editor has saved the file as UTF-8, whatever the file still declares."""
    return content.decode("utf-8", "ignore").encode() == content


def _with_plain_line_ends(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _check_size(size: int, unit: str) -> None:
    if size > MAX_TEXT:
        raise GraphFormatError(
            f"the graph's text passes the limit of {MAX_TEXT:,} {unit}. "
            "Remove its layout attributes, or pass a networkx graph."
        )
