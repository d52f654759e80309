"""What plots say: names cut to length, axis labels, and the limits of a result."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING

from ...phrases import listed, values_text
from ..findings import findings_of

if TYPE_CHECKING:
    from ..result import EffectBounds

LONGEST_NAME = 32


def labels(names: Iterable[Hashable], longest: int = LONGEST_NAME) -> dict[Hashable, str]:
    """Return each name on one line, with its middle cut out unless two would then look alike."""
    whole = {name: " ".join(str(name).split()) for name in names}
    tail = longest // 3
    cut = {
        name: text if len(text) <= longest else f"{text[: longest - tail - 1]}…{text[-tail:]}"
        for name, text in whole.items()
    }
    uses = Counter(cut.values())
    return {name: text if uses[text] == 1 else whole[name] for name, text in cut.items()}


def quantity(result: EffectBounds, between: str = " ") -> str:
    """Name the number that is bounded, for an axis. ``between`` may break the line."""
    findings = findings_of(result)
    short = labels([*result.treatments, result.outcome])
    treatments = listed((short[name] for name in result.treatments), most=3)
    outcome = short[result.outcome] if findings.outcome == str(result.outcome) else findings.outcome
    between = between if len(treatments + outcome) > 14 else " "
    if result.control_value is None:
        values = values_text(result.treatment_value)
        return f"Mean of {outcome}{between}with {treatments} set to {values}"
    return f"Effect of {treatments}{between}on {outcome}{scale_note(result)}"


def is_ratio(result: EffectBounds) -> bool:
    return result.scale != "difference"


def scale_note(result: EffectBounds) -> str:
    return f" ({findings_of(result).measure})" if is_ratio(result) else ""


def headline(result: EffectBounds) -> str:
    """Return a plot's title. The word "exact" speaks of the search alone, and says so."""
    findings = findings_of(result)
    span = f"[{findings.show(result.lower)}, {findings.show(result.upper)}]"
    title = f"Bounds: {span}, {'exact over these graphs' if result.exact else 'not exact'}"
    return f"{title} (see the caution)" if findings.cautions else title


def caveats(result: EffectBounds) -> list[str]:
    """Return what must go with any picture of these bounds, cautions first."""
    return list(findings_of(result).caption)
