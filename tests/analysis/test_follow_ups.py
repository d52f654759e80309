"""Edge influence and breakdown, against naive enumeration."""

import math

import networkx as nx
import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

import dowhy_graphbounds as gb
from dowhy_graphbounds.graphs.witnesses import space
from dowhy_graphbounds.search.exact import search as exact
from tests import naive
from tests.search.exact.test_exact import Counting, bounds, confounders, wide_data


def cases(kind, route, patch):
    if route == "branch and bound":
        patch.setattr(exact, "_FEW_SETS", 0)
        patch.setattr(space, "can_walk", lambda *_: False)
    rng = np.random.default_rng(len(kind) + len(route))
    for round_ in range(naive.ROUNDS // 2):
        knowledge, dags = naive.random_class(rng, kind, n_latent=int(round_ % 3 == 0))
        data = naive.correlated_data(rng, [n for n in knowledge.nodes if n not in knowledge.latent])
        rule = ("parent", "optimal")[round_ % 2]
        effects = naive.effects(dags, data, rule, knowledge.latent)
        if set(effects) != {None}:
            estimator = LinearRegression() if route == "black box" else "linear"
            yield bounds(data, knowledge, adjustment=rule, estimator=estimator), dags, effects


def span(effects):
    known = [effect for effect in effects if effect is not None]
    return [min(known, default=math.nan), max(known, default=math.nan)]


ROUTES = ["listing", "branch and bound", "black box"]


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("kind", naive.KINDS)
def test_influence_equals_naive_enumeration(kind, route, monkeypatch):
    for result, dags, effects in cases(kind, route, monkeypatch):
        frame = result.edge_influence()
        somewhere = set().union(*(dag.edges for dag in dags))
        varying = {edge for edge in somewhere if not all(dag.has_edge(*edge) for dag in dags)}
        assert set(zip(frame.source, frame.target, strict=True)) == varying
        assert frame.exact.all()
        for row in frame.itertuples(index=False):
            has = [dag.has_edge(row.source, row.target) for dag in dags]
            present = span(e for e, h in zip(effects, has, strict=True) if h)
            absent = span(e for e, h in zip(effects, has, strict=True) if not h)
            assert list(row[2:6]) == pytest.approx(present + absent, abs=1e-9, nan_ok=True)


def edits_from(result, dag):
    if result.drawn_graph is not None:
        return naive.distance(result.drawn_graph, dag)
    pairs = {frozenset(pair) for pair in result.knowledge.undirected}
    return sum(frozenset(e) not in pairs for e in set(dag.edges) - set(result.knowledge.sure))


@pytest.mark.filterwarnings("ignore:No identified graph")
@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("kind", naive.KINDS)
def test_breakdown_equals_naive_enumeration(kind, route, monkeypatch):
    for result, dags, effects in cases(kind, route, monkeypatch):
        graded = [
            (edits_from(result, g), e) for g, e in zip(dags, effects, strict=True) if e is not None
        ]
        curve = result.bounds_by_edits()
        assert curve.exact.all() and list(curve.edits) == list(range(len(curve)))
        for row in curve.itertuples():
            expected = span(effect for edits, effect in graded if edits <= row.edits)
            assert [row.lower, row.upper] == pytest.approx(expected, abs=1e-9, nan_ok=True)
        assert (curve.lower.iloc[-1], curve.upper.iloc[-1]) == result.new_effect

        start = min(graded)[1] if result.drawn_effect is None else result.drawn_effect
        for threshold in [0.0, *np.linspace(result.lower - 0.01, result.upper + 0.013, 6)]:
            side = 1 if start < threshold else -1
            enough = [edits for edits, effect in graded if side * (effect - threshold) >= 0]
            found = result.breakdown(threshold)
            if not enough:
                assert found is None
                continue
            assert found.edits == min(enough) == edits_from(result, found.graph) and found.exact
            assert found.graph in result.knowledge and side * (found.effect - threshold) >= 0
            (effect,) = (
                e for g, e in zip(dags, effects, strict=True) if g.edges == found.graph.edges
            )
            assert found.effect == pytest.approx(effect, abs=1e-9)


def test_influence_makes_no_new_fit():
    data = wide_data(0, 4)
    result = bounds(data, confounders(data), estimator=Counting())
    Counting.widths.clear()
    assert len(result.edge_influence()) == 4 and not Counting.widths


def test_influence_after_a_spent_budget_says_that_it_is_not_exact():
    data = wide_data(0, 10)
    result = bounds(data, confounders(data), estimator=Counting(), max_evaluations=20)
    Counting.widths.clear()
    frame, truth = result.edge_influence(), bounds(data, confounders(data)).edge_influence()
    assert not frame.exact.any() and not Counting.widths
    both = frame.drop(columns="effect_if_wrong").dropna().merge(truth, on="source")
    assert len(both) >= 5
    assert (both.upper_if_absent_x <= both.upper_if_absent_y + 1e-9).all()
    assert (both.lower_if_present_x >= both.lower_if_present_y - 1e-9).all()


def test_breakdown_is_never_none_because_a_budget_ran_out():
    data = wide_data(1, 12)
    result = bounds(data, confounders(data), estimator=LinearRegression(), max_evaluations=5)
    with pytest.raises(gb.BudgetError, match="not exhaustive"):
        result.breakdown(result.upper + 1)


def test_breakdown_is_none_when_outer_bounds_prove_it():
    data = wide_data(1, 20)
    result = bounds(data, confounders(data), max_evaluations=5)
    assert not result.exact and result.breakdown(result.outer_bounds[1] + 1) is None


def test_breakdown_names_the_reversal_that_flips_the_sign():
    rng = np.random.default_rng(0)
    data = wide_data(0, 1, rows=2000)
    data["x0"] = data.t + rng.normal(size=2000)
    data["y"] = 2 * data.x0 - data.t + rng.normal(size=2000)
    drawn = nx.DiGraph([("t", "x0"), ("x0", "y"), ("t", "y")])
    found = bounds(data, gb.PartialGraph.around(drawn, 2)).breakdown(-0.5)
    assert found.edits == 1 and found.changes == (("reversed", "t", "x0"),)
    assert found.effect == pytest.approx(-1, abs=0.1)
    assert "t -> x0 is reversed" in str(found)


def test_influence_with_no_time_left_searches_nothing_and_claims_nothing():
    data = wide_data(2, 12)
    frame = bounds(data, confounders(data), time_limit=0).edge_influence()
    assert len(frame) == 12 and not frame.exact.any() and frame.lower_if_present.isna().any()
