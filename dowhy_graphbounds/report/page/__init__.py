"""A result as one page, to send to a co-author or to attach as an appendix.

The page loads nothing and runs nothing: its pictures are embedded, and it has no script. It is
built from the result's findings alone, and so holds no row of the data.
"""

from __future__ import annotations

import os
from collections.abc import Mapping
from html import escape
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING

from ...errors import OptionError
from ...phrases import listed
from ..html import outcomes_table
from .markup import figure, heading
from .sections import provenance, sections_on

if TYPE_CHECKING:
    from ..result import EffectBounds
    from ..several import OutcomeBounds

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


def write_page(
    bounds: EffectBounds | OutcomeBounds,
    path: str | os.PathLike[str] | None = None,
    title: str | None = None,
    new_fits: bool = False,
) -> str | None:
    """Write the page to ``path``, or return its text if there is no path."""
    if not isinstance(new_fits, bool):
        raise OptionError(f"new_fits={new_fits!r} must be True or False.")
    target = None if path is None else _target(path)
    results = list(bounds.values()) if isinstance(bounds, Mapping) else [bounds]
    if title is None:
        noun = "mean" if results[0].control_value is None else "effect"
        outcomes, treatments = listed(r.outcome for r in results), listed(results[0].treatments)
        words = (
            f"{outcomes} with {treatments} set" if noun == "mean" else f"{treatments} on {outcomes}"
        )
        title = f"The {noun} of {words}, if the causal graph is wrong"

    body = heading(1, title)
    if isinstance(bounds, Mapping):
        body += outcomes_table(bounds) + figure(bounds.plot, "The bounds for each outcome")
        for result in results:
            body += heading(2, f"Outcome: {result.outcome}", "outcome")
            body += sections_on(result, new_fits, level=3)
    else:
        body += sections_on(bounds, new_fits, level=2)
    body += heading(2, "Versions and seed") + provenance(results[0])

    sheet = files(__name__).joinpath("page.css").read_text(encoding="utf-8")
    page = (
        '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        f"<title>{escape(str(title))}</title>\n<style>\n{sheet}</style>\n</head>\n"
        f"<body>\n<main>\n{body}</main>\n</body>\n</html>\n"
    )
    if target is None:
        return page
    target.write_text(page, encoding="utf-8")
    return None


def _target(path: object) -> Path:
    """Check the path before the plots are drawn, which takes seconds."""
    if not isinstance(path, str | os.PathLike):
        raise OptionError(f"path={path!r} must be a file's path, or None for the page's text.")
    target = Path(path).expanduser()
    if target.is_dir():
        raise OptionError(f"path={str(path)!r} is a folder. Name a file, such as report.html.")
    if not target.parent.is_dir():
        raise OptionError(f"the folder of path={str(path)!r} does not exist. Make it first.")
    return target
