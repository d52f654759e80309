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
from ..graphs.bits import Dag, from_rows, lowest, members, reach, transpose
from ..search.study import Study
from .missing_edges import effects

_SECONDS = 2
_ALPHA = 0.005
"""Divided by the number of nodes, as for the tests of ``graphs="unrefuted"``."""


def can_judge(study: Study) -> bool:
    return study.evidence is not None and not study.rule.latent and not is_ancestral(study.graphs)


def ruled_out(study: Study, masks: Sequence[int]) -> list[bool] | None:
    """Say for each set whether the data contradict every graph that has it; None if unknown."""
    if not can_judge(study):
        return None
    if isinstance(study.graphs, Kept):
        return [False] * len(masks)
    dags, treatments = study.graphs.envelope, study.rule.treatments
    children, verdicts = transpose(dags.possible), []
    for mask in masks:
        # The set and all that surely precedes it cannot follow a lone treatment.
        earlier = 0 if treatments & (treatments - 1) else reach(dags.order, mask | treatments)
        verdicts.append(_failed_test(study, mask, reach(children, treatments, earlier)) is not None)
    return verdicts


def contradiction(study: Study, dag: Dag) -> tuple[int, int, float] | None:
    """Test what this graph's set implies, and return None if it passes.

    Else return the node tested, the omitted node that predicts it best, and the p-value.
    """
    recipe = study.rule.recipe(dag)
    if not can_judge(study) or not is_set(recipe):
        return None
    failed = _failed_test(study, recipe, reach(transpose(dag), study.rule.treatments))
    if failed is None:
        return None
    assert study.evidence is not None
    (node, tested, given, p_value), moments = failed, study.evidence.moments
    owners = [other for other in members(tested) for _ in moments.spans[other]]
    covariance = moments.residual([*moments.columns(tested), *moments.own(node)], given)
    shares = (covariance**2 / covariance.diagonal())[len(owners) :, : len(owners)]
    return node, owners[shares.sum(axis=0).argmax()], p_value


def dropped_sets(study: Study, limit: int) -> dict[int, float]:
    """Return the estimates of up to ``limit`` of the sets that narrowing dropped."""
    graphs, kept = study.graphs, study.solution.values
    if not isinstance(graphs, Kept) or not study.solution.complete or not study.scorer.closed_form:
        return {}
    space = graphs.whole.space(study.rule, Budget(_SECONDS))
    if space.box.tight and space.box.count > limit + len(kept):
        draws = np.random.default_rng(0).random((limit, graphs.envelope.size)) < 0.5
        recipes: Sequence[Recipe] = [
            space.box.required | space.box.optional & mask for mask in from_rows(draws)
        ]
    else:
        recipes = space.listing(limit + len(kept))[0]
    masks = [mask for mask in recipes if is_set(mask) and mask not in kept][:limit]
    pairs = zip(masks, effects(study, masks, fit=False), strict=True)
    return {mask: effect for mask, effect in pairs if not math.isnan(effect)}


def _failed_test(study: Study, mask: int, affected: int) -> tuple[int, int, int, float] | None:
    """Return the node, the nodes tested, those given and the p-value; None if the test passes."""
    assert study.evidence is not None
    moments, rule = study.evidence.moments, study.rule
    node = rule.outcome if rule.optimal else lowest(rule.treatments)
    tested = study.scorer.adjustable & ~(mask | affected | 1 << rule.outcome)
    given = mask | rule.treatments if rule.optimal else mask
    p_value = independence_test(moments, node, tested, given)[0]
    return (node, tested, given, p_value) if p_value < _ALPHA / moments.size else None
