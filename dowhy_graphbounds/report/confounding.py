"""The sentences that a result needs when it allows for hidden confounding."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..phrases import listed, number, number_format
from ..search.strength import Strength

if TYPE_CHECKING:
    from .result import EffectBounds


def verdict(result: EffectBounds, strength: Strength) -> str:
    return f"{_stated(result, strength)} {_sign(result)}"


def _stated(result: EffectBounds, strength: Strength) -> str:
    """Say how strong the confounders may be."""
    treatment, like = listed(result.treatments), ""
    if strength.like is not None:
        times = "" if strength.times == 1 else f"{strength.times:g} times "
        like = f"be up to {times}as strong as {strength.like}: they may "
    first, second = (percent(share) for share in (strength.r2_treatment, strength.r2_outcome))
    if strength.of_weights:
        return (
            f"Hidden confounders may {like}explain up to {second} of the variance left in "
            f"{result.outcome}, and {first} of the mean square of the weights that balance "
            f"{treatment}."
        )
    return (
        f"Hidden confounders may {like}explain up to {first} of the variance left in {treatment} "
        f"after adjustment, and {second} of that left in {result.outcome}."
    )


def _sign(result: EffectBounds) -> str:
    low, high = result.outer_bounds or (-float("inf"), float("inf"))
    graphs = "graph considered" if low > 0 or high < 0 else "graph that the search reached"
    if result.lower > 0 or result.upper < 0:
        word = "positive" if result.lower > 0 else "negative"
        identified = "identified " * result.unidentified
        return f"Even so, the estimate is {word} in every {identified}{graphs}."
    lower, upper = result.unconfounded_bounds or (0, 0)
    if lower <= 0 <= upper:
        return "Doubt about the graph can take the estimate to zero even without them."
    return "They can take the estimate to zero."


def split(result: EffectBounds, alone: tuple[float, float]) -> str:
    """Split the width into its three sources."""
    show = number_format(result.lower, result.upper)

    def adds(inner: tuple[float, float], outer: tuple[float, float]) -> str:
        return f"{show(inner[0] - outer[0])} below and {show(outer[1] - inner[1])} above"

    bounds = result.lower, result.upper
    parts = [f"Doubt about the graph spans {show(alone[1] - alone[0])}"]
    parts.append(f"hidden confounding adds {adds(alone, bounds)}")
    if result.confidence_interval is not None:
        parts.append(f"sampling error adds {adds(bounds, result.confidence_interval)}")
    return "; ".join(parts) + "."


def assumption(result: EffectBounds) -> str:
    """Return a clause that follows "This assumes that"."""
    if result.knowledge.marks:
        strength = " and no hidden confounding stronger than stated" * bool(result.confounding)
        return f"there is no selection bias{strength}"
    latent = listed(result.knowledge.latent)
    if result.confounding is None:
        return "there is no hidden confounding" + " beyond the latent nodes" * bool(latent)
    included = f", that by {latent} included," * bool(latent)
    return f"hidden confounding{included} is no stronger than stated"


def advice(result: EffectBounds) -> list[str]:
    """Return what else a reader should know of hidden confounding."""
    if result.confounding is not None and result._narrowed:
        return [
            "The data ruled graphs out as if nothing were hidden. A confounder that is strong "
            "enough to show in them can rule out the right one; graphs='all' cannot. The stated "
            "shares refer to the sets of the graphs that are kept."
        ]
    hint = "To see how much hidden confounding would overturn this, call robustness_value()."
    return [hint] * (result.confounding is None and result._run.get("boundable", False))


def percent(share: float) -> str:
    return f"{number(100 * share, 3)}%"
