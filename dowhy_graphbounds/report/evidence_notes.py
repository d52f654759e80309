"""What the data say of the graphs, in at most three sentences that each name a next step.

They are part of every summary, so they take a few small tests and no black-box fit.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping

from scipy.special import stdtrit

from ..analysis.interval import Interval, moved
from ..analysis.missing_edges import find_missing
from ..analysis.ruled_out import contradiction
from ..evidence.kept import Kept
from ..evidence.task import is_ancestral
from ..graphs.adjustment.rule import UNIDENTIFIED, Recipe
from ..graphs.adjustment.validity import is_valid
from ..graphs.bits import Dag, find_cycle, reach, transpose
from ..graphs.names import Names
from ..phrases import counted, listed, number_format
from ..search.problem import LOWER, UPPER
from ..search.study import Study
from .edits import with_removals_reversed

_ALPHA = 0.05
_SHARE_OF_ERROR, _SHARE_OF_EFFECT = 0.5, 0.05
"""An edge moves the estimate if by this much of its standard error, or else of its size."""


def evidence_notes(
    study: Study, names: Names, witnesses: Mapping[int, Dag], interval: Interval | None
) -> list[str]:
    """Return the sentences that apply. The study's scorer must still have its rows."""
    if is_ancestral(study.graphs):
        return []
    low, high = (study.solution.bounds[side].value for side in (LOWER, UPPER))
    show, notes = number_format(low, high), list[str]()
    if isinstance(study.graphs, Kept):
        notes += filter(None, [study.graphs.caution])
    elif low < high:
        if study.strength is None:  # with a hidden confounder, no observed set is valid
            notes += _valid_set(study, names, interval, show)
        notes += _contradicted(study, names, witnesses)
    return [*notes, *_missing_edge(study, names, interval, show)]


def _valid_set(
    study: Study, names: Names, interval: Interval | None, show: Callable[[float], str]
) -> Iterator[str]:
    dags, rule, scorer = study.graphs.envelope, study.rule, study.scorer
    chosen = scorer.adjustable & ~reach(transpose(dags.possible), rule.treatments)
    if not is_valid(dags.possible, dags.sure, rule, chosen):
        return
    if scorer.abilities.moments and chosen not in scorer.values:
        scorer.score([chosen])
    many = chosen.bit_count() > 4
    words = f"all {counted(chosen.bit_count(), 'candidate')}" if many else listed(names.of(chosen))
    figures = ""
    if not math.isnan(value := scorer.values.get(chosen, math.nan)):
        figures = f", and gives {show(value)}"
        if interval and (ends := _own_interval(study, chosen, interval)):
            figures += (
                f" with the {100 * interval.level:g}% interval [{show(ends[0])}, {show(ends[1])}]"
            )
    yield (
        f"Adjusting for {words or 'nothing'} is valid in every graph considered{figures}. Pass "
        "graphs='unrefuted' to leave out the graphs that add nothing but doubt."
    )


def _own_interval(study: Study, mask: int, interval: Interval) -> tuple[float, float] | None:
    scorer = study.scorer
    if mask not in scorer.known_errors and scorer.needs_bootstrap(mask):
        return None
    [(error, freedom)] = scorer.errors([mask])
    value, margin = scorer.values[mask], error * stdtrit(freedom, (1 + interval.level) / 2)
    if (not margin < 100 and scorer.query.scale != "difference") or not math.isfinite(margin):
        return None
    return moved(value, -margin, scorer.query.scale), moved(value, margin, scorer.query.scale)


def _contradicted(study: Study, names: Names, witnesses: Mapping[int, Dag]) -> Iterator[str]:
    p_values = {}
    for side, word in ((LOWER, "lowest"), (UPPER, "highest")):
        dag = witnesses[side]
        if (p_value := contradiction(study, dag)) is not None:
            # The summary says "absent or reversed" of such a witness, so both must fail.
            turned = with_removals_reversed(study.reference, dag)
            same = turned != dag and study.graphs.has(turned, study.rule, study.rule.recipe(dag))
            if not same or contradiction(study, turned) is not None:
                p_values[word] = p_value
    if p_values:
        rule = study.rule
        node = listed(names.of(1 << rule.outcome if rule.optimal else rule.treatments))
        graphs, their = (
            ("graphs", "their sets leave") if len(p_values) > 1 else ("graph", "its set leaves")
        )
        yield (
            f"The data contradict the {graphs} with the {' and the '.join(p_values)} estimate: "
            f"{node} depends on variables that {their} out ({_p(max(p_values.values()))}). "
            "graphs='unrefuted' and graphs='best_fitting' let the data rule graphs out."
        )


def _missing_edge(
    study: Study, names: Names, interval: Interval | None, show: Callable[[float], str]
) -> Iterator[str]:
    drawn = study.evidence and study.evidence.drawn
    if not drawn or find_cycle(drawn):
        return
    found = find_missing(study, _ALPHA, fit=False, all_pairs=False)
    own: Recipe = study.rule.recipe(drawn)
    if own == UNIDENTIFIED:
        return
    error = interval.parts[own].error if interval and own in interval.parts else math.nan
    if study.scorer.query.scale != "difference":
        error *= found.effect
    least = _SHARE_OF_ERROR * error if error >= 0 else _SHARE_OF_EFFECT * abs(found.effect)
    moving = [edge for edge in found.edges if abs(edge.effect - found.effect) > least]
    unknown = [edge for edge in found.edges if math.isnan(edge.effect - found.effect)]
    for edge in [*moving, *unknown][:1]:
        if moving:
            result = f"moves the estimate from {show(found.effect)} to {show(edge.effect)}"
        elif edge.recipe == UNIDENTIFIED:
            result = "leaves the effect unidentified"
        else:
            result = "changes what is adjusted for"
        source, target = names.nodes[edge.source], names.nodes[edge.target]
        yield (
            f"The data show a dependence between {source} and {target} that the graph as drawn "
            f"lacks ({_p(edge.p_adjusted)}, corrected for {counted(found.tested, 'test')}). Adding "
            f"{source} -> {target} {result}. See missing_edges()."
        )


def _p(value: float) -> str:
    return "p < 0.0001" if value < 1e-4 else f"p = {value:.2g}"
