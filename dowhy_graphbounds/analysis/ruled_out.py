"""Which adjustment sets the data speak against, without narrowing the class.

If a set is the treatment's parents, the treatment is independent of all that it does not affect,
given the set. If it is the optimal set, so is the outcome, given the set and the treatment. That is
one test, of the nodes which the class might have adjusted for instead.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from ..evidence.independence import independence_test
from ..evidence.kept import Kept
from ..evidence.task import is_ancestral
from ..execution.budget import Budget
from ..graphs.adjustment.rule import Recipe, is_set
from ..graphs.bits import from_rows, lowest, reach, transpose
from ..search.study import Study
from .missing_edges import effects

_SECONDS = 2
_ALPHA = 0.005
"""Divided by the number of nodes, as for the tests of ``graphs="unrefuted"``."""


def ruled_out(study: Study, masks: Sequence[int]) -> list[bool] | None:
    """Say for each set whether the data contradict every graph that has it; None if unknown."""
    if study.evidence is None or study.rule.latent or is_ancestral(study.graphs):
        return None
    if isinstance(study.graphs, Kept):
        return [False] * len(masks)
    dags, rule, moments = study.graphs.envelope, study.rule, study.evidence.moments
    node = rule.outcome if rule.optimal else lowest(rule.treatments)
    children, verdicts = transpose(dags.possible), []
    for mask in masks:
        # The set and all that surely precedes it cannot follow a lone treatment.
        alone = rule.treatments.bit_count() == 1
        earlier = reach(dags.order, mask | rule.treatments) if alone else 0
        affected = reach(children, rule.treatments, earlier) | (1 << rule.outcome)
        tested = study.scorer.adjustable & ~(mask | affected)
        given = mask | rule.treatments if rule.optimal else mask
        p_value, _ = independence_test(moments, node, tested, given)
        verdicts.append(p_value < _ALPHA / moments.size)
    return verdicts


def dropped_sets(study: Study, limit: int) -> dict[int, float]:
    """Return the estimates of up to ``limit`` of the sets that narrowing dropped."""
    graphs, kept = study.graphs, study.solution.values
    if not isinstance(graphs, Kept) or not study.solution.complete or not study.scorer.closed_form:
        return {}
    space = graphs.whole.space(study.rule, Budget(_SECONDS))
    if space.box.tight and space.box.count > limit + len(kept):
        draws = np.random.default_rng(0).random((limit, graphs.envelope.size)) < 0.5
        recipes: Sequence[Recipe] = [
            space.box.required | (space.box.optional & mask) for mask in from_rows(draws)
        ]
    else:
        recipes = space.listing(limit + len(kept))[0]
    masks = [mask for mask in recipes if is_set(mask) and mask not in kept][:limit]
    pairs = zip(masks, effects(study, masks, fit=False), strict=True)
    return {mask: effect for mask, effect in pairs if not math.isnan(effect)}
