"""Which adjustment sets the curve shows, and the sentence that says so."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ...analysis.ruled_out import dropped_sets, ruled_out
from ...analysis.sample import sample_sets
from ...errors import GraphBoundsError
from ...graphs.adjustment.rule import is_set
from ...phrases import counted
from ...search.study import Study

if TYPE_CHECKING:
    from ..result import EffectBounds

_MOST_DROPPED = 1000


class Chosen(NamedTuple):
    """Rows like those of `EffectBounds.to_frame`. ``fair`` if they stand for the whole class."""

    frame: pd.DataFrame
    note: str
    fair: bool


def choose_sets(result: EffectBounds, most: int) -> Chosen:
    """Return all the sets, or evenly spaced ranks of them, or else of a random sample.

    The frame gains a column ``ruled_out``, and rows for sets that ``graphs=`` dropped.
    """
    evaluated, study = result.to_frame(), resumed(result)
    if study is None:
        frame, note, fair = _evaluated(result, evaluated, most)
        return Chosen(frame.assign(ruled_out=False), note, fair)

    def named(masks: Iterable[int]) -> list[tuple[Hashable, ...]]:
        return [study.scorer.query.covariates(result.knowledge.names.of(mask)) for mask in masks]

    def rows(effects: Mapping[int, float]) -> pd.DataFrame:
        columns = {"adjustment_set": named(effects), "effect": effects.values(), "has_path": True}
        return pd.DataFrame(columns).sort_values("effect")

    dropped = dropped_sets(study, _MOST_DROPPED)
    room = max(most - min(len(dropped), most // 2), 2)
    masks = list(filter(is_set, study.scorer.values))
    if not evaluated.attrs["complete"] and (sample := sample_sets(study)):
        frame, note, fair = _with_sample(evaluated, rows(sample.effects), sample.total, room)
        masks += sample.effects
    else:
        frame, note, fair = _evaluated(result, evaluated, room)

    wanted = set(frame.adjustment_set)
    shown = {name: mask for name, mask in zip(named(masks), masks, strict=True) if name in wanted}
    verdicts = dict(zip(shown, ruled_out(study, list(shown.values())) or (), strict=False))
    frame = frame.assign(ruled_out=[verdicts.get(name, False) for name in frame.adjustment_set])
    if dropped and len(frame) < most:
        others = _thinned(rows(dropped), most - len(frame)).assign(ruled_out=True)
        frame = pd.concat([frame, others]).sort_values("effect", kind="stable", ignore_index=True)
        note += f" Also shown: {counted(len(others), 'set')} that narrowing left out."
    elif frame.ruled_out.any():
        note += " The bounds include the sets that the data rule out."
    return Chosen(frame, note.strip(), fair)


def _evaluated(result: EffectBounds, evaluated: pd.DataFrame, most: int) -> Chosen:
    complete = evaluated.attrs["complete"]
    frame = _thinned(evaluated, most)
    # The graphs with no path take a place on the curve, but are no adjustment set.
    pathless = int((~evaluated.has_path.astype(bool)).sum())
    shown, count = len(frame) - pathless, len(evaluated) - pathless
    total = counted(
        count, "estimate" if evaluated.adjustment_set.isna().sum() > pathless else "set"
    )
    note = ""
    if count and not complete:
        some = f"{shown:,} of " if shown < count else ""
        note = (
            f"Only some sets are shown: {some}the {count:,} that the search evaluated. They are no "
            "random sample, since a search looks for the extremes."
        )
    elif shown < count:
        note = f"Only some sets are shown: {shown:,} of their {total}, evenly spaced in rank."
    elif count and not result.failures:
        note = f"They have {total}, all shown." if count > 1 else f"They have {total}."
    return Chosen(frame, note, complete)


def resumed(result: EffectBounds) -> Study | None:
    """Return the result's search, or None if it was stored without one. The findings still plot."""
    try:
        return result._resumed()
    except GraphBoundsError:
        return None


def _with_sample(
    evaluated: pd.DataFrame, drawn: pd.DataFrame, total: int | None, most: int
) -> Chosen:
    size = len(drawn)
    has_path = evaluated.has_path.to_numpy(dtype=bool)
    ends = evaluated.iloc[sorted({0, len(evaluated) - 1, *np.flatnonzero(~has_path)})]
    drawn = drawn[~drawn.adjustment_set.isin(set(ends.adjustment_set))]
    count = max(min(most - len(ends), len(drawn)), 0)
    ranks = ((np.arange(count) + 0.5) * len(drawn) / max(count, 1)).astype(int)
    frame = pd.concat([ends, drawn.iloc[ranks]]).sort_values("effect", ignore_index=True)
    if total is None:
        source = f"{size:,} that a random walk over their sets met"
    elif total == size:
        source = f"all their {total:,}"
    else:
        many = f"{total:,}" if total < 1e12 else f"2^{total.bit_length() - 1}"
        source = f"{size:,} drawn at random from their {many}"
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
