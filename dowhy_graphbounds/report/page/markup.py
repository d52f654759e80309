"""The pieces of the page. Each takes plain text and escapes it."""

from __future__ import annotations

import base64
import io
from collections.abc import Callable, Iterable
from html import escape
from typing import Any

import matplotlib as mpl
import matplotlib.style

from ..plots.canvas import DETACHED

_PIXELS_PER_INCH = 112
"""A little over CSS's 96, which brings a plot's small type near the page's."""


def heading(level: int, words: object, kind: str = "") -> str:
    look = f' class="{kind}"' * bool(kind)
    return f"<h{level}{look}>{escape(str(words))}</h{level}>\n"


def paragraph(*sentences: str, kind: str = "") -> str:
    look = f' class="{kind}"' * bool(kind)
    return f"<p{look}>{escape(' '.join(sentences))}</p>\n"


def bullets(items: Iterable[str], kind: str = "") -> str:
    # A browser would break a line between the two characters of "->".
    items = (item.replace(" -> ", " → ") for item in items)
    inside = "".join(f"<li>{escape(item)}</li>\n" for item in items)
    look = f' class="{kind}"' * bool(kind)
    return f"<ul{look}>\n{inside}</ul>\n"


def figure(draw: Callable[[Any], Any], description: str) -> str:
    """Embed the plot that ``draw(ax)`` makes.

    As an image, an SVG cannot touch the page, and its identifiers cannot clash with another's.
    """
    saved = io.BytesIO()
    # The page must look the same whatever style the user's own plots have.
    with mpl.style.context(["default", {"svg.hashsalt": "dowhy-graphbounds"}]):
        picture = draw(DETACHED).figure
        picture.savefig(saved, format="svg", metadata={"Date": None, "Creator": None})
    width = round(picture.get_figwidth() * _PIXELS_PER_INCH)
    source = base64.b64encode(saved.getvalue()).decode()
    return (
        f'<figure><img alt="{escape(description)}" style="--width:{width}px" '
        f'src="data:image/svg+xml;base64,{source}"></figure>\n'
    )
