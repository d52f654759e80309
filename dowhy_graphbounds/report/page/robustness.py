"""The page's section on hidden confounding."""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, TypeVar

from ...errors import GraphBoundsError
from ...phrases import counted, listed
from ..confounding import percent
from ..html import grid
from .markup import figure, paragraph

if TYPE_CHECKING:
    from ..result import EffectBounds

_Answer = TypeVar("_Answer")


def robustness(result: EffectBounds, new_fits: bool) -> tuple[str, float | None]:
    """Return the section, and the robustness value if it is proven."""
    is_free = result._resumed().scorer.abilities.moments or (
        result.exact and not result.unidentified
    )
    if not (is_free or new_fits or not result._run.get("boundable")):
        return paragraph("The robustness value takes new fits. Pass new_fits=True for it."), None
    value, doubts = _with_warnings(result.robustness_value)
    words = [_sentence(result, value), *doubts]
    if value > 0 and result.confidence_level is not None:
        words += _of_the_interval(result, result.confidence_level)
    page = paragraph(*dict.fromkeys(words))
    if value > 0 and result.knowledge.max_edits:
        steps, _ = _with_warnings(result.robustness_by_edits)
        rows = [
            [
                counted(step.edits, "wrong edge"),
                "at most " * (not step.exact) + percent(step.robustness_value),
            ]
            for step in steps.dropna().itertuples()
        ]
        page += grid(["With up to", "Robustness value"], rows)
    page += figure(partial(result.plot, "confounding"), "The worst estimate at each strength")
    return page, None if doubts or math.isnan(value) else value


def _sentence(result: EffectBounds, value: float) -> str:
    if value == 0:
        return (
            "The robustness value is 0: some graph takes the estimate to zero with no confounder."
        )
    if value == 1:
        return "No hidden confounder, however strong, takes the estimate to zero."
    return (
        f"The robustness value is {percent(value)}. Hidden confounders that explain less than this "
        f"share of what adjustment leaves unexplained, both in {listed(result.treatments)} and in "
        f"{result.outcome}, do not take the estimate to zero in any graph that was checked."
    )


def _of_the_interval(result: EffectBounds, level: float) -> list[str]:
    name = f"{100 * level:g}% interval"
    try:
        value, doubts = _with_warnings(partial(result.robustness_value, alpha=1 - level))
    except GraphBoundsError as error:
        return [f"There is no such value for the {name}: {error}"]
    if value == 0:
        return [f"The {name} reaches zero with no confounder."]
    return [f"For the {name} to reach zero, {percent(value)} is enough.", *doubts]


def _with_warnings(question: Callable[[], _Answer]) -> tuple[_Answer, list[str]]:
    """Return an answer and its warnings, which are for the page's reader and not for its writer."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        answer = question()
    return answer, [str(each.message) for each in caught if each.category is UserWarning]
