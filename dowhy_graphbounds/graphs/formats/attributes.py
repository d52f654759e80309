"""The attributes of nodes and edges that change what a graph means.

networkx, DOT, GML and dagitty share them. A value may be a Python object or text, and pydot
leaves the text in its quotes. All other attributes, dashed lines among them, are decoration.
"""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Mapping
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

from .drawing import Sketch, shown

Attributes = Mapping[str, Any]

_KEYS = {"uncertain", "observed", "latent", "unobserved", "dir", "arrowhead", "arrowtail", "style"}
_YES = {"true", "yes", "1", "1.0", "t", "y"}
_NO = {"false", "no", "0", "0.0", "f", "n"}
_BLANK = {"", "nan", "<na>"}
# Whether Graphviz draws an arrow at the tail, and at the head.
_ENDS = {"forward": (0, 1), "back": (1, 0), "both": (1, 1), "none": (0, 0)}


def meaningful(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the attributes that are more than decoration, under their lower-case names."""
    found = {}
    for key, value in attributes.items():
        word = _word(key)
        if word in _KEYS:
            found[word] = value
        elif 6 < len(word) < 12 and _is_nearly_uncertain(word):
            warnings.warn(
                f"the attribute {key!r} is ignored. Did you mean 'uncertain'?", stacklevel=2
            )
    return found


@lru_cache(maxsize=1024)
def _is_nearly_uncertain(word: str) -> bool:
    return bool(get_close_matches(word, ["uncertain"], cutoff=0.85))


def _word(value: object) -> str:
    return str(value)[:100].strip("\"' ").lower()


def _flag(sketch: Sketch, attributes: Attributes, key: str, owner: str) -> bool | None:
    """Return a yes-or-no attribute, or ``None`` where it is not set."""
    word = _word(attributes.get(key, ""))
    if word in _BLANK:
        return None
    if word not in _YES and word not in _NO:
        raise sketch.error(
            f"{owner} has {key}={shown(attributes[key])}, which is neither true nor false. "
            f"Write {key}=true or {key}=false."
        )
    return word in _YES


def _is_latent(sketch: Sketch, attributes: Attributes, owner: str) -> bool:
    return (
        _flag(sketch, attributes, "observed", owner) is False
        or bool(_flag(sketch, attributes, "latent", owner))
        or bool(_flag(sketch, attributes, "unobserved", owner))
    )


def add_node(sketch: Sketch, name: Hashable, attributes: Attributes) -> None:
    """Draw a node, given its `meaningful` attributes."""
    owner = f"the node {name}"
    if _flag(sketch, attributes, "uncertain", owner):
        raise sketch.error(f"{owner} is marked as uncertain. Put the mark on its edges.")
    sketch.add_node(name, _is_latent(sketch, attributes, owner))


def edge_meaning(
    sketch: Sketch, a: Hashable, b: Hashable, attributes: Attributes, mark: str
) -> tuple[str, bool]:
    """Return the mark of an edge written as ``a mark b``, and whether it is uncertain.

    ``dir``, ``arrowhead`` and ``arrowtail`` change the mark to the one that Graphviz would draw.
    """
    if not attributes:
        return mark, False
    owner = f"the edge between {a} and {b}"
    if _is_latent(sketch, attributes, owner):
        raise sketch.error(f"{owner} is marked as latent. Put the mark on a node.")
    style = _word(attributes.get("style", ""))
    if "invis" in style:
        raise sketch.error(
            f"{owner} is invisible, so it may be there for layout alone. Remove it, or show it."
        )
    direction = _word(attributes.get("dir", ""))
    if direction in _BLANK:
        ends = int(mark[0] != "-"), int(mark[2] != "-")
    elif direction in _ENDS and attributes["dir"] is not None:
        ends = _ENDS[direction]
    else:
        raise sketch.error(
            f"{owner} has dir={shown(attributes['dir'])}. Use 'forward', 'back', 'none' or 'both'."
        )
    if "o" not in mark:
        tail = _end(attributes.get("arrowtail", ""), "<") if ends[0] else "-"
        head = _end(attributes.get("arrowhead", ""), ">") if ends[1] else "-"
        mark = f"{tail}-{head}"
    if mark == "<->" and direction == "both" and not ("dashed" in style or "dotted" in style):
        warnings.warn(
            "an edge with dir=both is read as <->, a hidden common cause. Add style=dashed to "
            "confirm that, or write dir=none for an edge whose direction is unknown.",
            stacklevel=2,
        )
    return mark, bool(_flag(sketch, attributes, "uncertain", owner))


def _end(shape: object, arrow: str) -> str:
    return {"none": "-", "odot": "o"}.get(_word(shape), arrow)
