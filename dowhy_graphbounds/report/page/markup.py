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
    return _element(f"h{level}", escape(str(words)), kind)


def paragraph(*sentences: str, kind: str = "") -> str:
    return _element("p", escape(" ".join(sentences)), kind)


def bullets(items: Iterable[str], kind: str = "") -> str:
    # A browser would break a line between the two characters of "->".
    inside = (_element("li", escape(item.replace(" -> ", " → "))) for item in items)
    return _element("ul", "".join(inside), kind)


def _element(tag: str, markup: str, kind: str = "") -> str:
    opening = f'{tag} class="{kind}"' if kind else tag
    return f"<{opening}>{markup}</{tag}>\n"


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
