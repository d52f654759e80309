"""Pointwise bounds on the distribution of the outcome under an intervention."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx as nx
import numpy as np
import pandas as pd

from ..phrases import counted, listed, number, values_text
from ..stored import stored
from .rows import Failure
from .tables import plain
from .text import wrapped


@stored("point", public=True)
class Point(NamedTuple):
    """The bounds on P(outcome <= threshold), with a witness for each. Absent numbers are nan."""

    threshold: float
    ci_lower: float
    lower: float
    estimate: float
    upper: float
    ci_upper: float
    exact: bool
    lower_graph: nx.DiGraph
    upper_graph: nx.DiGraph


@stored("distribution bounds", public=True)
@dataclass(frozen=True, eq=False, repr=False)
class DistributionBounds:
    """Bounds on P(outcome <= y | do(treatments = treatment_value)) at each threshold y.

    The bounds are pointwise: different graphs may attain them at different thresholds.
    ``unidentified`` and ``failures`` are as in `EffectBounds`, and ``scope`` words the class.
    """

    points: tuple[Point, ...]
    treatments: tuple[Hashable, ...]
    outcome: Hashable
    treatment_value: tuple[Any, ...]
    confidence_level: float | None
    unidentified: bool
    failures: list[Failure]
    notes: tuple[str, ...]
    scope: str = "graph of the class"
    drawn_unidentified: bool = False

    @property
    def thresholds(self) -> np.ndarray:
        return np.array([point.threshold for point in self.points])

    @property
    def lower(self) -> np.ndarray:
        return np.array([point.lower for point in self.points])

    @property
    def upper(self) -> np.ndarray:
        return np.array([point.upper for point in self.points])

    @property
    def exact(self) -> bool:
        return all(point.exact for point in self.points)

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each threshold; ``estimate`` is that of the graph as drawn."""
        frame = pd.DataFrame([point[:-2] for point in self.points], columns=Point._fields[:-2])
        return frame.assign(unidentified=self.unidentified)

    def to_dict(self) -> dict[str, Any]:
        """Return the result as data that ``json.dumps`` takes."""
        return {"exact": self.exact, **plain(vars(self))}

    def sentences(self) -> list[str]:
        """Return what `summary` says above its table."""
        values = values_text(self.treatment_value)
        widest = max(self.points, key=lambda point: point.upper - point.lower)
        proven = sum(point.exact for point in self.points)
        status = f"They are exact, over every {self.scope}."
        if not self.exact:
            status = (
                f"Over every {self.scope}, they are exact at {proven}; the rest are inner bounds, "
                "and may be too narrow."
            )
        finding = (
            f"The graph matters most at y = {number(widest.threshold)}, where the probability "
            f"lies in [{widest.lower:.3f}, {widest.upper:.3f}]."
        )
        if self.drawn_unidentified:
            finding = "The graph as drawn is unidentified, so nothing was learnt about it."
        elif self.exact and widest.lower == widest.upper:
            finding = "Every graph gives the same fit, so nothing was learnt about a wrong graph."
        opening = "These bounds cover only the identified graphs; the class has others."
        return [
            *[opening] * self.unidentified,
            f"Pointwise bounds on P({self.outcome} <= y | do({listed(self.treatments)} = {values}))"
            f" at {counted(len(self.points), 'threshold')}. {status}",
            finding,
            *(f"{counted(len(self.failures), 'fit')} failed: {f.error}" for f in self.failures[:1]),
            *self.notes,
        ]

    def summary(self) -> str:
        frame = self.to_frame().drop(columns="unidentified")
        frame = frame.loc[:, [not math.isnan(frame[name].astype(float).max()) for name in frame]]
        table = frame.to_string(index=False, float_format=number)
        return "\n".join([*map(wrapped, self.sentences()), "", table])

    __str__ = __repr__ = summary

    def plot(self, ax: Any = None) -> Any:
        """Draw the band on matplotlib axes, and return them."""
        from .plots import plot_distribution

        return plot_distribution(self, ax)

    def _repr_html_(self) -> str:
        from .html import distribution_html

        return distribution_html(self)
