"""A list of graphs means exactly those graphs."""

import pickle
from itertools import combinations, product

import networkx as nx
import numpy as np
import pytest
from dowhy import CausalModel

import dowhy_graphbounds as gb
from dowhy_graphbounds.graphs.classes import graph_list
from tests.graphs.classes import naive_mags as naive

METHOD = "graph_uncertainty_bounds"
NODES = "abcty"


def colliders(dag):
    return {
        (frozenset((a, c)), b)
        for b in dag
        for a, c in combinations(dag.predecessors(b), 2)
        if not dag.has_edge(a, c) and not dag.has_edge(c, a)
    }


def equivalents(dag):
    for edges in product(*([(a, b), (b, a)] for a, b in dag.edges)):
        other = nx.DiGraph(list(edges))
        other.add_nodes_from(dag)
        if nx.is_directed_acyclic_graph(other) and colliders(other) == colliders(dag):
            yield other


def random_list(rng):
    """Return DAGs and CPDAGs with their nodes in any order, and the DAGs that they stand for."""
    given, meant = [], []
    for _ in range(rng.integers(1, 5)):
        dag = naive.random_dag(rng, [str(v) for v in rng.permutation(list(NODES))], 0, 0.5)
        dags = list(equivalents(dag)) if rng.random() < 0.5 else [dag]
        given.append(nx.compose_all(dags))
        meant += dags
    return given, meant


def parent_effect(data, dag):
    if not nx.has_path(dag, "t", "y"):
        return 0.0
    return np.linalg.lstsq(data[["t", *dag.predecessors("t")]], data["y"], rcond=None)[0][0]


def span(data, dags):
    effects = [parent_effect(data, dag) for dag in dags]
    return pytest.approx((min(effects), max(effects)), abs=1e-8)


@pytest.mark.parametrize("few", [64, 0])
def test_bounds_and_influence_are_those_of_the_listed_graphs(few, monkeypatch):
    monkeypatch.setattr(graph_list, "_FEW_DAGS", few)
    rng = np.random.default_rng(few)
    for _ in range(15):
        given, meant = random_list(rng)
        true = naive.weighted(meant[-1].copy(), rng)
        data = naive.population(true, NODES, rng)
        knowledge = gb.PartialGraph.read(given)
        listed = sorted(sorted(dag.edges) for dag in knowledge.dags())
        assert listed == sorted(map(sorted, {frozenset(dag.edges) for dag in meant}))
        assert knowledge == gb.PartialGraph.read(given[::-1])

        model = CausalModel(data, "t", "y", graph=nx.DiGraph(["ty"]))
        result = model.refute_estimate(method=METHOD, knowledge=given)
        assert result.exact and result.new_effect == span(data, meant)
        assert result.lower - 1e-8 <= naive.totals(true).loc["t", "y"] <= result.upper + 1e-8
        assert sorted(result.lower_graph.edges) in listed
        for row in result.edge_influence().itertuples():
            have = [dag for dag in meant if dag.has_edge(row.source, row.target)]
            lack = [dag for dag in meant if dag not in have]
            assert (row.lower_if_present, row.upper_if_present) == span(data, have)
            assert (row.lower_if_absent, row.upper_if_absent) == span(data, lack)

        kept = [d for d in meant if not nx.has_path(d, "t", "a") and not nx.has_path(d, "y", "a")]
        kept = [dag for dag in kept if not dag.has_edge("b", "t")]
        options = {"pretreatment": ["a"], "forbidden_edges": [("b", "t")]}
        if kept:
            assert gb.effect_bounds(data, "t", "y", given, **options).new_effect == span(data, kept)
        else:
            with pytest.raises(gb.KnowledgeError):
                gb.effect_bounds(data, "t", "y", given, **options)


EXPERTS = [
    "dag { {a b} -> t -> y; {a b} -> y }",
    "dag { a -> t -> {y b}; {a b} -> y }",
    "dag { t -> {y a b}; {a b} -> y }",
]


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    dag = nx.DiGraph()
    dag.add_weighted_edges_from([(*"at", 1), (*"bt", 1), (*"ty", 1), (*"ay", -4), (*"by", -1)])
    return naive.population(dag, "abty", rng)


def test_the_summary_breakdown_and_identifier(data):
    graph = next(gb.PartialGraph.read(EXPERTS[0]).dags())
    model = CausalModel(data, "t", "y", graph=graph)
    result = pickle.loads(pickle.dumps(model.refute_estimate(method=METHOD, knowledge=EXPERTS)))
    assert "3 listed graphs" in str(result)
    assert "Lowest when graph 3 of the list is right" in str(result)
    assert result.breakdown().edits == 2
    estimand = model.identify_effect(method_name=METHOD, knowledge=EXPERTS)
    assert sorted(map(sorted, estimand.adjustment_sets.values())) == [[], ["a"], ["a", "b"]]
    assert estimand.always_valid_set is None


def test_each_graph_may_have_latent_nodes_of_its_own(data):
    result = gb.effect_bounds(data, "t", "y", [EXPERTS[0], "dag { a b t -> y; t <-> y }"])
    assert result.unidentified and result.new_effect == pytest.approx((1, 1))
    assert set(result.lower_graph) == set("abty")


@pytest.mark.parametrize(
    ("graphs", "complaint"),
    [
        ([], "is empty"),
        (["dag { age -> y }", "dag { Age -> y }"], "different nodes.*Did you mean 'age'"),
        (["dag { a -> y }", "dag { a -> y; a [latent] }"], "graph 1 observes 'a'"),
        (["dag { a -> b }", "dag { a -> }"], "graph 2 of the list: line 1"),
        (["pdag { a -- b -- c -- d -- a }"], "graph 1 of the list: no DAG"),
        ([("a", "b")], "list of edges"),
    ],
)
def test_a_bad_list_is_refused(graphs, complaint):
    with pytest.raises(gb.KnowledgeError, match=complaint):
        gb.PartialGraph.read(graphs)


def test_what_takes_one_graph_refuses_a_list(data):
    for call in (
        gb.PartialGraph.read(EXPERTS).to_dot,
        lambda: gb.PartialGraph.around(EXPERTS),
        lambda: gb.effect_bounds(data, "t", "y", EXPERTS, max_edits=1),
    ):
        with pytest.raises(gb.KnowledgeError, match="list"):
            call()
