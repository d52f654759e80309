"""The page's section on hidden confounding."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from ...analysis.confounding import is_boundable
from ...errors import GraphBoundsError
from ...phrases import counted
from ..confounding import (
    is_informative,
    least_strength,
    needs,
    null_name,
    percent,
    show_strength,
    value_name,
)
from ..html import grid
from .markup import figure, paragraph

if TYPE_CHECKING:
    from ..result import EffectBounds

_Answer = TypeVar("_Answer")


def robustness(result: EffectBounds, new_fits: bool) -> tuple[str, float | None]:
    """Return the section, and the robustness value or E-value if it is proven."""
    scorer = result._resumed().scorer
    if not is_boundable(scorer):
        reason = "No bound on the bias from hidden confounding is known for this kind of estimate."
        return paragraph(reason), None
    fitted = result.exact and not (result.unidentified or result._narrowed)
    if not (new_fits or scorer.closed_form or fitted or least_strength(result) is not None):
        return paragraph(
            f"The {value_name(result)} takes new fits. Pass new_fits=True for it."
        ), None
    ask = result.e_value if result.scale == "ratio" else result.robustness_value
    value, doubts = _with_warnings(ask)
    words = [_sentence(result, value), *doubts]
    if is_informative(result, value) and result.confidence_level is not None:
        words += _of_the_interval(result, partial(ask, alpha=1 - result.confidence_level))
    page = paragraph(*dict.fromkeys(words))
    if result.scale == "difference" and value > 0 and result.knowledge.max_edits:
        steps, _ = _with_warnings(result.robustness_by_edits)
        rows = []
        for step in steps.dropna().itertuples():
            share = percent(step.robustness_value)
            rows.append(
                [counted(step.edits, "wrong edge"), share if step.exact else f"at most {share}"]
            )
        page += grid(["With up to", "Robustness value"], rows)
    page += figure(partial(result.plot, "confounding"), "The worst estimate at each strength")
    return page, None if doubts or math.isnan(value) else value


def _sentence(result: EffectBounds, value: float) -> str:
    opening, null = f"The {value_name(result)} is {show_strength(result, value)}", null_name(result)
    if is_informative(result, value):
        return (
            f"{opening}: to take the estimate to {null} in any graph, a hidden confounder "
            f"{needs(result, value)}. One that is weaker on both counts cannot."
        )
    if result.scale == "difference" and value == 1:
        return "No hidden confounder, however strong, takes the estimate to zero."
    return f"{opening}: the graphs alone can take the estimate to {null}, with no confounder."


def _of_the_interval(result: EffectBounds, ask: Callable[[], float]) -> list[str]:
    name, null = f"{100 * (result.confidence_level or 0):g}% interval", null_name(result)
    try:
        value, doubts = _with_warnings(ask)
    except GraphBoundsError:
        return [f"There is no such value for the {name}, since some standard errors are missing."]
    if not is_informative(result, value):
        return [f"The {name} reaches {null} with no confounder."]
    return [f"For the {name} to reach {null}, {show_strength(result, value)} is enough.", *doubts]


def _with_warnings(question: Callable[[], _Answer]) -> tuple[_Answer, list[str]]:
    """Return an answer and its warnings, which are for the page's reader and not for its writer."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        answer = question()
    return answer, [str(each.message) for each in caught if each.category is UserWarning]
