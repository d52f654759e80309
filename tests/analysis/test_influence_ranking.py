"""The edges that an analyst would want settled first come first."""

import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dowhy_graphbounds as gb
from tests import naive
from tests.analysis.test_follow_ups import cases


def edges(frame):
    return list(zip(frame.source, frame.target, strict=True))


def confounded(names, treatment="t", outcome="y"):
    ends = treatment, outcome
    return nx.DiGraph([ends, *((name, end) for name in names for end in ends)])


def around(graph, edits, treatment="t", outcome="y"):
    return gb.PartialGraph.around(graph, edits).constrain(sure=[(treatment, outcome)])


@pytest.mark.parametrize("kind", naive.KINDS)
def test_the_ranking_columns_equal_naive_enumeration(kind, monkeypatch):
    for result, dags, effects in cases(kind, "listing", monkeypatch):
        frame, knowledge = result.edge_influence(), result.knowledge
        width = result.upper - result.lower
        drawn = set(knowledge.sure if result.drawn_graph is None else result.drawn_graph.edges)
        effect_of = {frozenset(dag.edges): e for dag, e in zip(dags, effects, strict=True)}
        start = None if knowledge.undirected else effect_of.get(frozenset(drawn))
        for row in frame.itertuples():
            edge = row.source, row.target
            left = (
                row.upper_if_present - row.lower_if_present,
                row.upper_if_absent - row.lower_if_absent,
            )
            gains = np.nan_to_num(width - np.array(left))
            assert row.narrowing == pytest.approx(min(gains), abs=1e-9)
            free = knowledge.max_edits is None or {edge, edge[::-1]} <= drawn
            best = max(gains) if free else gains[int(edge not in drawn)]
            assert row.best_narrowing == pytest.approx(best, abs=1e-9)
            rest = drawn - {edge, edge[::-1]}
            wrong = [rest, rest | {edge[::-1]}] if edge in drawn else [rest | {edge}]
            found = [effect_of[g] for g in map(frozenset, wrong) if g in effect_of]
            if start is not None and found and None not in found:
                move = max(abs(effect - start) for effect in found)
                assert abs(row.effect_if_wrong - start) == pytest.approx(move, abs=1e-9)
                if not np.isnan(left).any():
                    assert row.influence == pytest.approx(max(best, move), abs=1e-8)
        leading = frame[~pd.Series(map(frozenset, edges(frame)), dtype=object).duplicated()]
        assert not (leading.influence.diff() > 1e-8).any()


def test_equal_confounders_lead_although_settling_one_narrows_almost_nothing():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(4000, 5)), columns=["a", "b", "weak", "t", "y"])
    data["t"] += data.a + data.b + data.weak
    data["y"] += data.t + data.a + data.b - 0.2 * data.weak
    result = gb.effect_bounds(data, "t", "y", around(confounded(["weak", "a", "b"]), 1))
    frame = result.edge_influence()
    assert set(edges(frame)[:2]) == {("a", "t"), ("b", "t")} and edges(frame)[2] == ("weak", "t")
    assert frame.effect_if_wrong[:3].tolist() == pytest.approx([1.5, 1.5, 0.9], abs=0.05)
    assert not frame.influence[frame.target == "y"].any()


def test_an_edge_that_decides_identification_comes_first():
    data = naive.correlated_data(np.random.default_rng(0), ["a", "t", "y"])
    sure = [("t", "y"), ("a", "y"), ("u", "y")]
    knowledge = gb.PartialGraph("atyu", sure=sure, uncertain=[("a", "t"), ("u", "t")], latent="u")
    frame = gb.effect_bounds(data, "t", "y", knowledge).edge_influence()
    assert edges(frame)[0] == ("u", "t") and frame.influence[0] == math.inf


def test_on_nhefs_baseline_weight_is_among_the_first_and_edges_into_the_outcome_are_not():
    data = pytest.importorskip("causaldata").nhefs_complete.load_pandas().data
    names = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs", "exercise", "wt71"]
    knowledge = around(confounded(names, "qsmk", "wt82_71"), 1, "qsmk", "wt82_71")
    frame = gb.effect_bounds(data, "qsmk", "wt82_71", knowledge).edge_influence()
    assert ("wt71", "qsmk") in edges(frame)[:3] and set(frame.target[:8]) == {"qsmk"}


def test_on_nsw_with_survey_controls_the_earlier_earnings_come_first():
    source = pytest.importorskip("causaldata")
    trained = source.nsw_mixtape.load_pandas().data.query("treat == 1")
    data = pd.concat([trained, source.cps_mixtape.load_pandas().data]).drop(columns="data_id")
    names = [name for name in data if name not in ("treat", "re78")]
    sure = [(name, "re78") for name in ("treat", *names)]
    knowledge = gb.PartialGraph(data, sure=sure, uncertain=[(name, "treat") for name in names])
    frame = gb.effect_bounds(data, "treat", "re78", knowledge).edge_influence()
    assert list(frame.source[:2]) == ["re75", "re74"]
