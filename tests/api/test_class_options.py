"""The options that choose a class mean the same through both entry points."""

import networkx as nx
import numpy as np
import pytest
from dowhy import CausalModel

import dowhy_graphbounds as gb
from tests import naive

METHOD = "graph_uncertainty_bounds"
DRAWN = nx.DiGraph(["at", "ay", "bt", "by", "tm", "my", "ty"])
pytestmark = pytest.mark.filterwarnings("ignore:.*assumed unobserved")


@pytest.fixture
def data():
    return naive.correlated_data(np.random.default_rng(0), [*"abtmy", "age"])


def refute(data, graph=DRAWN, **options):
    return CausalModel(data, "t", "y", graph=graph).refute_estimate(method=METHOD, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"max_edits": 1},
        {"max_edits": 2, "pretreatment": ["a"], "sure_edges": [("b", "t")]},
        {"uncertain_edges": [("a", "t"), ("age", "t")]},
        {"uncertain_edges": [("a", "t"), ("b", "t")], "max_edits": 1},
        {"tiers": [["a", "b"], ["t"], ["m", "y"]]},
    ],
    ids=str,
)
@pytest.mark.parametrize("form", [nx.DiGraph, lambda g: gb.PartialGraph.read(g).to_dot()])
def test_effect_bounds_gives_the_refuters_answer(data, options, form):
    ours, theirs = gb.effect_bounds(data, "t", "y", form(DRAWN), **options), refute(data, **options)
    assert ours.knowledge == theirs.knowledge and ours.drawn_effect == theirs.drawn_effect
    assert ours.new_effect == pytest.approx(theirs.new_effect)


def test_pretreatment_alone_narrows_the_default_class(data):
    whole, part = refute(data, max_edits=1), refute(data, pretreatment=["a", "age"])
    kept = [g for g in whole.knowledge.dags() if not nx.ancestors(g, "a") & {"t", "y"}]
    assert {frozenset(g.edges) for g in part.knowledge.dags()} == {frozenset(g.edges) for g in kept}
    assert "a is not affected by t or y" in " ".join(part.summary(details=True).split())


def test_pretreatment_rules_out_long_paths_too(data):
    result = gb.effect_bounds(data, "t", "y", gb.PartialGraph("tyam"), pretreatment="a")
    assert nx.DiGraph(["tm", "ma"]) not in result.knowledge
    assert nx.DiGraph(["ma", "ty"]) in result.knowledge


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pretreatment": ["Age"]}, "'Age' in pretreatment is not a column.*'age'"),
        ({"pretreatment": ["y"]}, "'y' in pretreatment is a treatment or an outcome"),
        ({"pretreatment": ["a", "m"], "max_edits": 0}, "pretreatment holds m, but"),
        ({"pretreatment": 3}, "not a list of names"),
    ],
)
def test_wrong_pretreatment_is_named(data, options, message):
    with pytest.raises(gb.GraphBoundsError, match=message):
        refute(data, **options)


def test_edits_are_not_counted_from_a_class(data):
    with pytest.raises(gb.OptionError, match="already a class of graphs"):
        gb.effect_bounds(data, "t", "y", gb.PartialGraph("tya"), max_edits=1)


def test_a_drawn_cycle_is_fine_once_one_of_its_edges_is_doubted(data):
    cycle = nx.DiGraph(["at", "ty", "ya"])
    result = refute(data, cycle, uncertain_edges=[("y", "a"), ("a", "y")])
    assert result.new_effect == pytest.approx((naive.ols(data, "t", "y", "a"),) * 2)
    assert result.edge_influence() is not None and result.bounds_by_edits().edits.max() == 1
    with pytest.raises(gb.KnowledgeError, match="cycle"):
        refute(data, cycle)


def test_one_fit_for_every_graph_does_not_read_as_robustness(data):
    text = refute(data, uncertain_edges=[("m", "y")]).summary()
    assert "valid in all these graphs" in " ".join(text.split()) and "Lowest" not in text


def test_an_unidentified_drawing_is_the_verdict(data):
    result = refute(data, nx.DiGraph(["ut", "uy", "ty"]))
    text = " ".join(result.summary().split())
    assert "Nothing was learnt about the graph as drawn" in text
    assert "zero" not in text and "spans" not in text
    assert result.to_dict()["unidentified"] and result.to_frame("bounds").unidentified.all()


def test_money_prints_in_full(data):
    result = refute(data.assign(y=data.y * 3e9))
    tipping = result.breakdown((result.drawn_effect + result.upper) / 2)
    assert "e+" not in result.summary() + str(tipping)
    assert f"{result.upper:.0f}" in result.summary()


def test_a_models_dagitty_positions_reach_the_plots(data):
    text = 'dag {\nt [exposure,pos="0,1"]\ny [outcome,pos="2,1"]\na [pos="1,0"]\na -> t\nt -> y\n}'
    assert refute(data, text).knowledge.positions == {"t": (0, -1), "y": (2, -1), "a": (1, 0)}


def test_a_distribution_names_its_class_and_says_when_nothing_was_learnt(data):
    def band(graph, **options):
        found = gb.distribution_bounds(data, "t", "y", graph, thresholds=[0], **options)
        return " ".join(found.summary().split()), found.to_frame()

    text, _ = band(DRAWN, max_edits=1)
    assert "1 wrong edge (assuming that some path leads from t to y" in text
    assert "independent" in text
    assert "nothing was learnt about a wrong graph" in band(DRAWN)[0]
    text, frame = band("dag { u [latent] u -> t -> y; u -> y }", max_edits=1)
    assert "as drawn is unidentified" in text and frame.unidentified.all()


def test_an_empty_breakdown_over_a_narrowed_class_says_so(data):
    result = refute(data, uncertain_edges=[("a", "t")], graphs="unrefuted")
    with pytest.warns(UserWarning, match="Other graphs were left out"):
        assert result.breakdown(99) is None


def test_a_narrowed_class_is_not_taken_for_knowledge_of_another_question(data):
    narrowed = refute(data, uncertain_edges=[("a", "t")], graphs="unrefuted").knowledge
    with pytest.raises(gb.KnowledgeError, match="Pass the original knowledge"):
        gb.effect_bounds(data, "a", "y", narrowed)
