"""``graphs=`` as a user meets it, judged against the true effect."""

import pickle
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from sklearn.linear_model import LinearRegression

import dowhy_graphbounds as gb
from dowhy_graphbounds.narrowing import task
from dowhy_graphbounds.narrowing.order_search import order_graph
from dowhy_graphbounds.narrowing.scores import BicScores
from tests import naive
from tests.narrowing import naive_evidence

METHOD = "graph_uncertainty_bounds"
OPTIONS = ["unrefuted", "best_fitting"]
TRUE = nx.DiGraph(["at", "bt", "ay", "tm", "my", "ty"])
UNCERTAIN = [tuple(edge) for edge in ["at", "ta", "bt", "tb", "tm", "mt", "ay"]]
KNOWLEDGE = gb.PartialGraph("abtmy", sure=[("t", "y"), ("m", "y")], uncertain=UNCERTAIN)


def rows(seed=0, count=2000):
    """Return rows of `TRUE`, whose effect is 2, with a category and a binary treatment."""
    rng = np.random.default_rng(seed)
    a, b = rng.normal(size=count), rng.integers(3, size=count)
    t = (a + (b == 1) + rng.normal(size=count) > 1).astype(float)
    m = 2 * t + rng.normal(size=count)
    y = t + 0.5 * m + a + rng.normal(size=count)
    return pd.DataFrame({"a": a, "b": np.array(list("pqr"))[b], "t": t, "m": m, "y": y})


@pytest.mark.parametrize("graphs", OPTIONS)
@pytest.mark.parametrize("adjustment", ["parent", "optimal"])
def test_the_data_settle_what_the_analyst_could_not(graphs, adjustment):
    model = CausalModel(rows(), "t", "y", graph=TRUE)
    asked = {"method": METHOD, "knowledge": KNOWLEDGE, "adjustment": adjustment}
    every, kept = model.refute_estimate(**asked), model.refute_estimate(**asked, graphs=graphs)
    low, high = kept.confidence_interval
    assert kept.exact and low < 2 < high and high - low < 0.4 < every.upper - every.lower
    assert kept.confidence_level == 0.95
    assert f"over the {graphs.replace('_', '-')} graphs" in kept.summary()


@pytest.mark.parametrize("graphs", OPTIONS)
def test_the_interval_holds_the_truth_when_one_edge_is_drawn_wrongly(graphs):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        truth = naive.random_dag(rng, list("tyabc"), 0.6)
        near = [dag for dag in naive.dags_around(truth, 1) if nx.has_path(dag, "t", "y")]
        if nx.has_path(truth, "t", "y"):
            data = naive_evidence.linear_data(np.random.default_rng(seed), truth, 3000, low=0.5)
            effect = naive.ols(data, "t", "y", truth.predecessors("t"))
            model = CausalModel(data, "t", "y", graph=near[rng.integers(len(near))])
            result = model.refute_estimate(method=METHOD, graphs=graphs)
            assert result.confidence_interval[0] < effect < result.confidence_interval[1]


def test_the_tests_take_their_share_of_the_intervals_error():
    asked = rows(), "t", "y"
    kept = gb.effect_bounds(*asked, KNOWLEDGE, graphs="unrefuted")
    own = gb.effect_bounds(*asked, kept.lower_graph, confidence_level=0.955)
    assert kept.lower == kept.upper
    assert kept.confidence_interval == pytest.approx(own.confidence_interval)


@pytest.mark.parametrize("graphs", OPTIONS)
def test_a_black_box_and_follow_up_questions_see_only_kept_graphs(graphs):
    data = naive_evidence.linear_data(np.random.default_rng(4), TRUE, 60)
    every = list(naive.all_dags("abtmy", KNOWLEDGE.sure, UNCERTAIN))
    kept = naive_evidence.best_fitting(every, data, 10)
    if graphs == "unrefuted":
        kept = naive_evidence.passing_in_some_order(naive_evidence.full(every), every, data)
    effects = np.array(naive.effects(kept, data, "parent"))
    result = gb.effect_bounds(
        data, "t", "y", KNOWLEDGE, graphs=graphs, estimator=LinearRegression()
    )
    result = pickle.loads(pickle.dumps(result))
    assert len(set(effects)) > 1 and len(kept) < len(every)
    assert result.new_effect == pytest.approx((effects.min(), effects.max()))
    for witness in (result.lower_graph, result.upper_graph):
        assert set(witness.edges) in [set(dag.edges) for dag in kept]
    influence = result.edge_influence()
    varying = {e for e in UNCERTAIN if len({dag.has_edge(*e) for dag in kept}) == 2}
    assert set(zip(influence.source, influence.target, strict=True)) == varying
    for row in influence.itertuples():
        has = np.array([dag.has_edge(row.source, row.target) for dag in kept])
        found = row.lower_if_present, row.upper_if_absent
        assert found == pytest.approx((effects[has].min(), effects[~has].max()))
    with pytest.warns(UserWarning, match="Other graphs were left out"):
        assert result.breakdown(effects.max() + 0.01) is None


def test_a_kept_graph_spends_no_edit_on_an_edge_that_changes_nothing():
    data = rows().assign(u=np.random.default_rng(1).normal(size=2000))
    drawn = nx.DiGraph([*TRUE.edges, ("u", "y")])
    result = gb.effect_bounds(data, "t", "y", drawn, max_edits=2, graphs="unrefuted")
    first = result.bounds_by_edits().iloc[0]
    assert (first.edits, first.lower, first.upper) == (0, result.drawn_effect, result.drawn_effect)


@pytest.mark.parametrize("graphs", OPTIONS)
def test_a_list_of_graphs_is_filtered(graphs):
    wrong = nx.DiGraph(["ta", "tb", "ay", "tm", "my", "ty"])
    result = gb.effect_bounds(rows(), "t", "y", [wrong, TRUE], graphs=graphs)
    assert result.exact and result.lower_adjustment_set == result.upper_adjustment_set == {"a", "b"}


def test_doubtful_confounders_give_the_fully_adjusted_estimate_though_the_class_misfits():
    ihdp = gb.datasets.load_ihdp()
    model = CausalModel(ihdp.data, "treat", "y", graph=ihdp.graph)
    doubtful = [(name, "treat") for name in ihdp.covariates]
    result = model.refute_estimate(method=METHOD, uncertain_edges=doubtful, graphs="unrefuted")
    adjusted = naive.ols(ihdp.data, "treat", "y", ihdp.covariates)
    assert result.exact and result.new_effect == pytest.approx((adjusted, adjusted))
    assert "misfit" not in [caution.code for caution in result.cautions]
    stated = gb.PartialGraph.read(ihdp.graph)
    sure = [edge for edge in stated.sure if edge not in doubtful]
    knowledge = gb.PartialGraph(stated.nodes, sure=sure, uncertain=doubtful)
    for graphs, words in zip(OPTIONS, ["refute every graph", "contradict even"], strict=True):
        result = model.refute_estimate(method=METHOD, knowledge=knowledge, graphs=graphs)
        assert [c.code for c in result.cautions if words in c.message] == ["misfit"]


def test_real_data_with_nothing_known(outside_data):
    data = pd.read_csv(outside_data / "gmG8.csv")
    asked = data, "V1", "V6", gb.PartialGraph(data.columns)
    best = gb.effect_bounds(*asked, graphs=gb.BestFitting(window=0))
    assert best.new_effect == pytest.approx((0.5303967, 0.532096), abs=1e-6)  # as pcalg prints
    sachs = pd.read_csv(outside_data / "sachs.tsv", sep="\t")
    for graphs in OPTIONS:
        assert gb.effect_bounds(
            sachs, "pka", "akt", gb.PartialGraph(sachs.columns), graphs=graphs
        ).exact


@pytest.mark.parametrize("graphs", OPTIONS)
def test_past_the_memory_a_search_finds_kept_graphs_and_claims_no_proof(graphs, monkeypatch):
    study = gb.datasets.simulate(12, 0.3, n_rows=500, noise=1, seed=3)
    knowledge = gb.datasets.random_knowledge(study.graph, 0.2, 0.3, seed=3)
    asked = study.data, study.treatment, study.outcome, knowledge
    exact = gb.effect_bounds(*asked, graphs=graphs)
    monkeypatch.setattr(order_graph, "MEMORY", 1000)
    monkeypatch.setattr("dowhy_graphbounds.narrowing.order_search.local_search._MOST_SLIDES", 300)
    found = gb.effect_bounds(*asked, graphs=graphs, show_progress_bar=False)
    assert exact.exact and not found.exact and "a search found" in " ".join(found.notes)
    assert all(dag in exact.knowledge.graphs for dag in found.knowledge.graphs)
    assert found.upper - found.lower >= 0.8 * (exact.upper - exact.lower) > 0


@pytest.mark.parametrize("graphs", OPTIONS)
def test_fixing_the_components_that_do_not_bear_on_the_effect_changes_no_bound(graphs, monkeypatch):
    truth = nx.DiGraph([*TRUE.edges, "ca", "yu", "uv", "vw"])
    data = naive_evidence.linear_data(np.random.default_rng(0), truth, 300, low=0.5)
    uncertain = [*UNCERTAIN, *map(tuple, ["ca", "uv", "vu", "vw", "wv", "yu"])]
    asked = data, "t", "y", gb.PartialGraph(truth.nodes, sure=KNOWLEDGE.sure, uncertain=uncertain)
    exact = gb.effect_bounds(*asked, graphs=graphs).to_frame()
    monkeypatch.setattr(task, "_MOST_IRRELEVANT_NODES", 2)
    result = gb.effect_bounds(*asked, graphs=graphs)
    assert result.exact and set(result.to_frame().effect.round(9)) == set(exact.effect.round(9))
    assert not {"u", "v"} & set(result.edge_influence().target)


def test_the_default_call_and_tiers_need_no_compiler():
    code = """
import sys, dowhy, dowhy_graphbounds as gb
ihdp = gb.datasets.load_ihdp()
model = dowhy.CausalModel(ihdp.data, "treat", "y", graph=ihdp.graph)
for graphs in ("all", "unrefuted"):
    result = model.refute_estimate(method="graph_uncertainty_bounds", graphs=graphs)
    result.summary(), result.missing_edges()
assert not [name for name in sys.modules if name.endswith("kernels") and "graphbounds" in name]
assert "pysat" not in sys.modules and "numba" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        ({}, {"graphs": "best"}, "is not one of"),
        ({"m": lambda d: d.a - d.t}, {"graphs": "best_fitting"}, "'a', 't' and 'm' do"),
        ({"m": lambda d: d.a + 1e-6 * d.m}, {"graphs": "best_fitting"}, "'a' and 'm' do"),
    ],
)
def test_bad_input_names_its_cause(change, options, words):
    with pytest.raises(gb.GraphBoundsError, match=words):
        gb.effect_bounds(rows().assign(**change), "t", "y", KNOWLEDGE, **options)


def test_what_cannot_be_scored_is_refused():
    hidden = gb.PartialGraph("atyu", sure=[("t", "y"), ("u", "a")], uncertain=[], latent=["u"])
    with pytest.raises(gb.OptionError, match="latent nodes, such as 'u'"):
        gb.effect_bounds(rows(), "t", "y", hidden, graphs="best_fitting")
    with pytest.raises(gb.DataError, match="more rows"):
        gb.effect_bounds(rows(count=7), "t", "y", KNOWLEDGE, graphs="best_fitting")
    for graphs in OPTIONS:
        with pytest.raises(gb.OptionError, match="PAG"):
            gb.effect_bounds(rows(), "t", "y", "pag { a @-> t; b @-> t; t -> y }", graphs=graphs)
    for window in (-1, float("nan"), "10", True):
        with pytest.raises(gb.OptionError, match="window="):
            gb.BestFitting(window)


def holds(result, truth):
    return result.confidence_interval[0] < truth < result.confidence_interval[1]


@pytest.mark.parametrize("n_doubtful", [0, 20])
def test_an_edge_into_a_modifier_is_not_added_for_free(n_doubtful):
    rng, others = np.random.default_rng(0), [f"x{at}" for at in range(n_doubtful)]
    z, *noise = rng.normal(size=(3 + n_doubtful, 5000))
    m, t = z + 0.5 * noise.pop(), rng.random(5000) < 1 / (1 + np.exp(2 - z))
    y = t * (1 + 2 * m) + z + m + noise.pop()
    data = pd.DataFrame({"z": z, "m": m, "t": t, "y": y, **dict(zip(others, noise, strict=True))})
    doubtful = [(name, "t") for name in others]
    graph = nx.DiGraph(["zm", "zt", "zy", "my", "ty", *doubtful])
    model = CausalModel(data, "t", "y", graph=graph, effect_modifiers=["m"])
    options = {"uncertain_edges": [("t", "m"), *doubtful], "graphs": "unrefuted"}
    result = model.refute_estimate(method=METHOD, **options)
    assert holds(result, 1) and len(result.to_frame()) == 2


def test_columns_of_the_cluster_do_not_hide_the_confounders_of_its_rows():
    rng, site = np.random.default_rng(0), np.repeat(np.arange(40), 100)
    z, (a, b) = rng.normal(size=(4000, 8)), rng.normal(size=(2, 40))[:, site]
    t, y = np.outer([0.15, 0.5], z.sum(axis=1)) + rng.normal(size=(2, 4000))
    data = pd.DataFrame(z).assign(t=t, y=y, a=a, b=b)
    sure = [(name, "y") for name in data if name != "y"]
    knowledge = gb.PartialGraph(data.columns, sure=sure, uncertain=[(v, "t") for v in range(8)])
    asked = data.assign(site=site), "t", "y", knowledge
    assert holds(gb.effect_bounds(*asked, cluster="site", graphs="best_fitting"), 0)


def test_a_clear_confounder_of_many_levels_is_not_scored_away():
    rng = np.random.default_rng(0)
    level, means = rng.integers(30, size=2000), rng.normal(size=30)
    t, y = np.outer([0.25, 2], means[level]) + rng.normal(size=(2, 2000))
    data = pd.DataFrame({"s": pd.Categorical(level), "t": t, "y": y})
    knowledge = gb.PartialGraph("sty", sure=[("s", "y"), ("t", "y")], uncertain=[("s", "t")])
    result = gb.effect_bounds(data, "t", "y", knowledge, graphs="best_fitting")
    assert holds(result, 0) and result.lower == result.upper


def test_the_order_search_over_categories_and_splines_equals_scoring_every_graph():
    data = rows(count=150).assign(y=lambda d: d.y + 4 * d.a**2)
    kept = gb.effect_bounds(data, "t", "y", KNOWLEDGE, graphs="best_fitting").knowledge.graphs
    every, expected = list(KNOWLEDGE.graphs), set()
    for model in kept.graph_filter.models:
        totals = np.array([*map(BicScores(model).total, every)])
        expected |= {every[at] for at in np.flatnonzero(totals <= totals.min() + 10)}
    assert len(kept.graph_filter.models) == 2 and set(kept) == expected
