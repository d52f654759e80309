"""The bounds of several outcomes, side by side."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import pandas as pd
from dowhy.causal_refuter import CausalRefutation

from ..cautions import Caution, gravest_first
from ..errors import check_choice
from ..stored import stored
from .result import REFUTATION_TYPE, EffectBounds
from .tables import bounds_frame


@stored("outcome bounds", public=True)
class OutcomeBounds(CausalRefutation, Mapping[Hashable, EffectBounds]):
    """Maps each outcome to its `EffectBounds`. Each bound has a witness of its own."""

    def __init__(self, results: Mapping[Hashable, EffectBounds]) -> None:
        self._results = dict(results)
        super().__init__(
            {outcome: result.estimated_effect for outcome, result in self.items()},
            {outcome: result.new_effect for outcome, result in self.items()},
            REFUTATION_TYPE,
        )

    def __getitem__(self, outcome: Hashable) -> EffectBounds:
        return self._results[outcome]

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def exact(self) -> bool:
        return all(result.exact for result in self.values())

    @property
    def cautions(self) -> tuple[Caution, ...]:
        """The cautions of all outcomes, gravest first. Each message begins with its outcome."""
        return gravest_first(
            Caution(caution.code, f"{outcome}: {caution}")
            for outcome, result in self.items()
            for caution in result.cautions
        )

    def summary(self, details: bool = False) -> str:
        """Return each outcome's summary in turn."""
        return "\n\n".join(
            f"Outcome: {name}\n{result.summary(details)}" for name, result in self.items()
        )

    interpret, to_html = EffectBounds.interpret, EffectBounds.to_html
    __str__ = __repr__ = summary

    def to_dict(self) -> dict[str, Any]:
        return {str(outcome): result.to_dict() for outcome, result in self.items()}

    def to_frame(self, kind: str = "bounds") -> pd.DataFrame:
        """Return a row of numbers for each outcome, or with ``"summary"`` each summary's table."""
        check_choice("kind", kind, ("bounds", "summary"))
        if kind == "bounds":
            return bounds_frame(self.values())
        frames = [result.to_frame(kind) for result in self.values()]
        outcomes = pd.Index(list(self), name="outcome", tupleize_cols=False)
        frame = pd.concat(frames, keys=outcomes).fillna("")
        frame.attrs = {"cautions": [str(caution) for caution in self.cautions]}
        return frame

    def plot(self, ax: Any = None) -> Any:
        """Draw each outcome's bounds and interval on matplotlib axes, and return them."""
        from .plots import plot_outcomes

        return plot_outcomes(self, ax)

    def _repr_html_(self) -> str:
        from .html import outcomes_html

        return outcomes_html(self)
