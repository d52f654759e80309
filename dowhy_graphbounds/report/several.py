"""The bounds of several outcomes, side by side."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from typing import Any

import pandas as pd
from dowhy.causal_refuter import CausalRefutation

from ..stored import stored
from . import tables
from .result import REFUTATION_TYPE, EffectBounds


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

    def summary(self) -> str:
        return "\n\n".join(f"Outcome: {name}\n{result.summary()}" for name, result in self.items())

    interpret, to_html = EffectBounds.interpret, EffectBounds.to_html
    __str__ = __repr__ = summary

    def to_dict(self) -> dict[str, Any]:
        return {str(outcome): result.to_dict() for outcome, result in self.items()}

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each outcome: its interval, bounds and estimate."""
        return tables.bounds_frame(self.values())

    def plot(self, ax: Any = None) -> Any:
        """Draw each outcome's bounds and interval on matplotlib axes, and return them."""
        from .plots import plot_outcomes

        return plot_outcomes(self, ax)

    def _repr_html_(self) -> str:
        from .html import outcomes_html

        return outcomes_html(self)
