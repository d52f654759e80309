"""Whether each row has counterparts in the other arm, as every weighting estimator needs."""

from __future__ import annotations

import numpy as np
from scipy.stats import rankdata

from ..errors import DataError

_MOST_EXTREME_SHARE, _LEAST_EFFECTIVE_SHARE = 0.02, 0.2
_MOST_AREA = 0.999


def check_separation(scores: np.ndarray, treated: np.ndarray) -> None:
    """Raise `DataError` if the scores put all but a trace of the treated above all the rest."""
    count, others = int(treated.sum()), int((~treated).sum())
    area = (rankdata(scores)[treated].mean() - (count + 1) / 2) / others
    if area > _MOST_AREA:
        raise DataError(
            "perfect separation: this set tells who is treated, so no row has a counterpart in "
            "the other arm. If one of its variables follows the treatment, forbid its edge into it"
        )


def overlap_notes(clipped: float, weights: list[np.ndarray]) -> tuple[str, ...]:
    """A sentence if overlap is poor, from the share of scores clipped and each arm's weights."""
    faults = []
    if clipped > _MOST_EXTREME_SHARE:
        faults.append(
            f"{clipped:.0%} of the rows have so small a chance of one arm that it was clipped, so "
            "the estimate may be biased and its interval too narrow"
        )
    sizes = [(each.sum() ** 2 / (each @ each), np.count_nonzero(each)) for each in weights]
    effective, count = min(sizes, key=lambda size: size[0] / size[1])
    if effective < _LEAST_EFFECTIVE_SHARE * count:
        faults.append(f"once weighted, an arm's {count:,} rows are worth {effective:,.0f}")
    return (f"Overlap is poor: {'; and '.join(faults)}.",) if faults else ()
