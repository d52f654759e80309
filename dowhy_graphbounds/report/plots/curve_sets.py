"""Which adjustment sets the curve shows, and the sentence that says so."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ...analysis.sample import Sample, sample_sets
from ...errors import GraphBoundsError
from ...phrases import counted
from ...search.study import Study

if TYPE_CHECKING:
    from ..result import EffectBounds


class Chosen(NamedTuple):
    """Rows like those of `EffectBounds.to_frame`. ``fair`` if they stand for the whole class."""

    frame: pd.DataFrame
    note: str
    fair: bool


def choose_sets(result: EffectBounds, most: int) -> Chosen:
    """Return all the sets, or evenly spaced ranks of them, or else of a random sample."""
    evaluated = result.to_frame()
    complete = evaluated.attrs["complete"]
    study = resumed(result)
    if not complete and study is not None and (sample := sample_sets(study)):
        names, query = result.knowledge.names, study.scorer.query
        sets = [query.covariates(names.of(mask)) for mask in sample.effects]
        return _with_sample(evaluated, sets, sample, most)

    frame = _thinned(evaluated, most)
    # The graphs with no path take a place on the curve, but are no adjustment set.
    pathless = int((~evaluated.has_path.astype(bool)).sum())
    shown, count = len(frame) - pathless, len(evaluated) - pathless
    total = counted(
        count, "estimate" if evaluated.adjustment_set.isna().sum() > pathless else "set"
    )
    note = ""
    if count and not complete:
        some = f"{shown:,} of " * (shown < count)
        note = (
            f"Only some sets are shown: {some}the {count:,} that the search evaluated. They are no "
            "random sample, since a search looks for the extremes."
        )
    elif shown < count:
        note = f"Only some sets are shown: {shown:,} of its {total}, evenly spaced in rank."
    elif count and not result.failures:
        note = f"It has {total}{', all shown' * (count > 1)}."
    return Chosen(frame, note, complete)


def resumed(result: EffectBounds) -> Study | None:
    """Return the result's search, or None if it was stored without one. The findings still plot."""
    try:
        return result._resumed()
    except GraphBoundsError:
        return None


def _with_sample(evaluated: pd.DataFrame, sets: list[tuple], sample: Sample, most: int) -> Chosen:
    drawn = pd.DataFrame(
        {"adjustment_set": sets, "effect": sample.effects.values(), "has_path": True}
    )
    has_path = evaluated.has_path.to_numpy(dtype=bool)
    ends = evaluated.iloc[sorted({0, len(evaluated) - 1, *np.flatnonzero(~has_path)})]
    drawn = drawn[~drawn.adjustment_set.isin(set(ends.adjustment_set))].sort_values("effect")
    count = max(min(most - len(ends), len(drawn)), 0)
    ranks = ((np.arange(count) + 0.5) * len(drawn) / max(count, 1)).astype(int)
    frame = pd.concat([ends, drawn.iloc[ranks]]).sort_values("effect", ignore_index=True)
    if sample.total is None:
        source = f"{len(sets):,} that a random walk over its sets met"
    elif sample.total == len(sets):
        source = f"all its {sample.total:,}"
    else:
        total = f"{sample.total:,}" if sample.total < 1e12 else f"2^{sample.total.bit_length() - 1}"
        source = f"{len(sets):,} drawn at random from its {total}"
    spaced = " evenly spaced in rank among" if count < len(drawn) else " of"
    note = f"Only some sets are shown: those at the bounds, and {count:,}{spaced} {source}."
    return Chosen(frame, note, fair=True)


def _thinned(frame: pd.DataFrame, most: int) -> pd.DataFrame:
    """Keep evenly spaced ranks, which include both ends, and the graphs with no path."""
    ranks = np.linspace(0, len(frame) - 1, min(most, len(frame))).round().astype(int)
    for rank in np.flatnonzero(~frame.has_path.to_numpy(dtype=bool)):
        if rank not in ranks and len(ranks) > 2:
            ranks[1 + np.abs(ranks[1:-1] - rank).argmin()] = rank
    return frame.iloc[np.sort(ranks)]
