"""What plots say: names cut to length, axis labels, and the limits of a result."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Sized
from typing import TYPE_CHECKING

from ...phrases import counted, listed, number_format, values_text

if TYPE_CHECKING:
    from ..result import EffectBounds

UNIDENTIFIED = "The bounds cover only the graphs in which the effect is identified."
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
    short = labels([*result.treatments, result.outcome])
    treatments = listed((short[name] for name in result.treatments), most=3)
    outcome = short[result.outcome]
    between = between if len(treatments + outcome) > 14 else " "
    if result.control_value is None:
        values = values_text(result.treatment_value)
        return f"Mean of {outcome}{between}with {treatments} set to {values}"
    return f"Effect of {treatments}{between}on {outcome}{scale_note(result)}"


def is_ratio(result: EffectBounds) -> bool:
    return result.scale != "difference"


def scale_note(result: EffectBounds) -> str:
    return f" ({result.scale.replace('_', ' ')})" * is_ratio(result)


def headline(result: EffectBounds) -> str:
    show = number_format(result.lower, result.upper)
    kind = "Exact bounds" if result.exact else "Inner bounds (not exact)"
    return f"{kind}: [{show(result.lower)}, {show(result.upper)}]"


def caveats(result: EffectBounds) -> list[str]:
    """Return what must go with any picture of these bounds."""
    notes = [UNIDENTIFIED] * result.unidentified
    if result.confounding is not None:
        notes.append("The bounds allow for hidden confounding of the stated strength.")
    if not result.exact:
        notes.append("The bounds are not exact: the true range may be wider.")
    notes += failed(result.failures)
    if result.target_units != "all units":
        notes.append(f"Target units: {result.target_units}.")
    return notes


def failed(failures: Sized) -> list[str]:
    return [f"{counted(len(failures), 'fit')} failed; those graphs are left out."] * bool(failures)
