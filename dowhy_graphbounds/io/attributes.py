"""The attributes of nodes and edges that change what a graph means.

networkx, DOT, GML and dagitty share them. A value may be a Python object or text, and pydot
leaves the text in its quotes. All other attributes, dashed lines among them, are decoration.
Each reader picks out what is `meaningful`, and hands it to `add_node` and `edge_meaning`.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable, Mapping
from difflib import get_close_matches
from functools import lru_cache
from typing import Any

from ..graphs.drawing import DrawingBuilder, shown

Attributes = Mapping[str, Any]

SHORT_FLAGS = {"l": "latent", "u": "latent", "s": "selected"} | {
    flag: flag for flag in ("latent", "unobserved", "selected")
}
"""dagitty's flags on a node, under their full names."""

_LATENT = ("latent", "unobserved", "hidden")
_ROLES = ("roles", "role")
_LAGS = ("time_lag", "lag")
_TYPES = ("type", "edge_type")
_ARROWS = ("dir", "arrowhead", "arrowtail", "style", "directed", "undirected", "bidirected")
_KEYS = {"uncertain", "forbidden", "observed", "selected", *_LATENT, *_LAGS, *_ARROWS}
_YES = {"true", "yes", "1", "1.0", "t", "y"}
_NO = {"false", "no", "0", "0.0", "f", "n"}
_BLANK = {"", "nan", "<na>"}
# Whether Graphviz draws an arrow at the tail, and at the head.
_ENDS = {"forward": (0, 1), "back": (1, 0), "both": (1, 1), "none": (0, 0)}
_LATENT_ROLE = re.compile(r"\b(?:latents?|unobserved|hidden)\b")
_SELECTED_ROLE = re.compile(r"\b(?:selected|selection)\b")
_NAMED_MARKS = {"directed": "-->", "undirected": "---", "bidirected": "<->", "bidirectional": "<->"}


def mark_named(value: object) -> str | None:
    """Return the mark for a word such as ``bidirected``, or a spelling such as ``o>`` or ``->``."""
    word = _word(value)
    if re.fullmatch("[-<o]-?[->o]", word):
        return f"{word[0]}-{word[-1]}"
    return _NAMED_MARKS.get(word.replace("-", ""))


def meaningful(attributes: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the attributes that are more than decoration, under their lower-case names."""
    found = {}
    for key, value in attributes.items():
        word = _word(key)
        if word in _KEYS:
            found[word] = value
        elif word in _TYPES or word in _ROLES:
            # These are also free text, such as type="continuous" or role="exposure".
            if mark := word in _TYPES and mark_named(value):
                found["type"] = mark
            elif _SELECTED_ROLE.search(str(value).lower()):
                found["selected"] = True
            elif _LATENT_ROLE.search(str(value).lower()):
                found["latent"] = True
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


def _flag(builder: DrawingBuilder, attributes: Attributes, key: str, owner: str) -> bool | None:
    """Return a yes-or-no attribute, or ``None`` where it is not set."""
    word = _word(attributes.get(key, ""))
    if word in _BLANK:
        return None
    if word not in _YES and word not in _NO:
        raise builder.error(
            f"{owner} has {key}={shown(attributes[key])}, which is neither true nor false. "
            f"Write {key}=true or {key}=false."
        )
    return word in _YES


def _is_latent(builder: DrawingBuilder, attributes: Attributes, owner: str) -> bool:
    return _flag(builder, attributes, "observed", owner) is False or any(
        _flag(builder, attributes, key, owner) for key in _LATENT
    )


def add_node(builder: DrawingBuilder, name: Hashable, attributes: Attributes) -> None:
    """Draw a node, given its `meaningful` attributes."""
    owner = f"the node {name}"
    if _flag(builder, attributes, "uncertain", owner):
        raise builder.error(f"{owner} is marked as uncertain. Put the mark on its edges.")
    if _flag(builder, attributes, "selected", owner):
        raise builder.error(
            f"{name} is marked as selected: the data are conditioned on it, and these bounds do "
            "not cover selection bias. Remove the mark to ignore the selection."
        )
    builder.add_node(name, _is_latent(builder, attributes, owner))


def edge_meaning(
    builder: DrawingBuilder, a: Hashable, b: Hashable, attributes: Attributes, mark: str
) -> tuple[str, bool]:
    """Return the mark of an edge written as ``a mark b``, and whether it is uncertain.

    ``dir``, ``arrowhead`` and ``arrowtail`` change the mark to the one that Graphviz would draw.
    """
    if not attributes:
        return mark, False
    owner = f"the edge between {a} and {b}"
    _refuse_what_is_no_edge(builder, attributes, owner)
    mark = _stated_mark(builder, attributes, owner) or mark
    style = _word(attributes.get("style", ""))
    direction = _word(attributes.get("dir", ""))
    if direction in _BLANK:
        ends = int(mark[0] != "-"), int(mark[2] != "-")
    elif direction in _ENDS and attributes["dir"] is not None:
        ends = _ENDS[direction]
    else:
        raise builder.error(
            f"{owner} has dir={shown(attributes['dir'])}. Use 'forward', 'back', 'none' or 'both'."
        )
    if "o" not in mark:
        tail = _end(attributes.get("arrowtail", ""), "<") if ends[0] else "-"
        head = _end(attributes.get("arrowhead", ""), ">") if ends[1] else "-"
        mark = f"{tail}-{head}"
    confirmed = "dashed" in style or "dotted" in style or "arrowtail" in attributes
    if mark == "<->" and direction == "both" and not confirmed:
        warnings.warn(
            "an edge with dir=both is read as <->, a hidden common cause. Add style=dashed to "
            "confirm that, or write dir=none for an edge whose direction is unknown.",
            stacklevel=2,
        )
    return mark, bool(_flag(builder, attributes, "uncertain", owner))


def _refuse_what_is_no_edge(builder: DrawingBuilder, attributes: Attributes, owner: str) -> None:
    if _is_latent(builder, attributes, owner):
        raise builder.error(f"{owner} is marked as latent. Put the mark on a node.")
    if _flag(builder, attributes, "forbidden", owner):
        raise builder.error(
            f"{owner} is marked as forbidden. Leave it out: an edge that is not drawn is forbidden."
        )
    if "invis" in _word(attributes.get("style", "")):
        raise builder.error(
            f"{owner} is invisible, so it may be there for layout alone. Remove it, or show it."
        )
    for key in _LAGS:
        # A number, a tuple of them or the text of either. The digits of "np.int64" are no lag.
        if re.search(r"(?<![a-z0-9])0*[1-9]|true", str(attributes.get(key, "")).lower()):
            raise builder.error(
                f"{owner} has {key}={shown(attributes[key])}, so it joins different rows of the "
                "data. Unroll the graph and shift the columns first, with add_lagged_edges and "
                "shift_columns_by_lag_using_unrolled_graph of dowhy.timeseries.temporal_shift."
            )


def _stated_mark(builder: DrawingBuilder, attributes: Attributes, owner: str) -> str | None:
    """Return the mark that ``type="bidirected"``, ``directed=false`` or the like states."""
    if _flag(builder, attributes, "bidirected", owner):
        return "<->"
    if "type" in attributes:
        return str(attributes["type"])
    undirected = _flag(builder, attributes, "undirected", owner)
    return "---" if undirected or _flag(builder, attributes, "directed", owner) is False else None


def _end(shape: object, arrow: str) -> str:
    return {"none": "-", "odot": "o"}.get(_word(shape), arrow)
