import math
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from dowhy_graphbounds.datasets import StructuralModel, random_dag, random_knowledge, simulate
from dowhy_graphbounds.errors import KnowledgeError, OptionError

COLLIDER = nx.DiGraph([("a", "y"), ("b", "y")])


def test_random_dags_have_the_asked_density_and_no_fixed_order():
    graph = random_dag(60, 0.3, seed=1)
    assert nx.is_directed_acyclic_graph(graph)
    assert graph.number_of_edges() / math.comb(60, 2) == pytest.approx(0.3, abs=0.04)
    assert {int(a[1:]) < int(b[1:]) for a, b in graph.edges} == {True, False}


@pytest.mark.parametrize("seed", range(10))
def test_the_linear_effect_is_the_sum_over_paths_of_products(seed):
    simulation = simulate(7, 0.6, n_rows=10, seed=seed)
    equations = simulation.model.equations
    paths = list(nx.all_simple_paths(simulation.graph, simulation.treatment, simulation.outcome))
    products = [math.prod(equations[b].weights[a] for a, b in pairwise(path)) for path in paths]
    assert paths
    assert simulation.true_effect == pytest.approx(sum(products))


@pytest.mark.parametrize("mechanism", ["linear", "sigmoid_add", "sigmoid_mix"])
def test_each_mechanism_follows_its_formula(mechanism):
    model = StructuralModel.random(COLLIDER, mechanism, noise=1e-12, seed=3)
    a, b, y = (model.sample(20)[name] for name in "aby")
    equation = model.equations["y"]
    alpha, beta, gamma = equation.alpha, equation.beta, equation.gamma
    expected = {
        "linear": equation.weights["a"] * a + equation.weights["b"] * b,
        "sigmoid_add": sum(
            alpha * beta * (x + gamma) / (1 + abs(beta * (x + gamma))) for x in (a, b)
        ),
        "sigmoid_mix": alpha * beta * (a + b) / (1 + abs(beta * (a + b + gamma))),
    }
    np.testing.assert_allclose(y, expected[mechanism], atol=1e-9)


@pytest.mark.parametrize("mechanism", ["sigmoid_add", "sigmoid_mix"])
def test_the_effect_is_what_two_independent_experiments_find(mechanism):
    graph = nx.DiGraph([("z", "t"), ("z", "y"), ("t", "m"), ("m", "y")])
    model = StructuralModel.random(graph, mechanism)
    control, treated = (model.sample(200_000, do={"t": t}, seed=t)["y"].mean() for t in (0, 2))
    assert model.effect("t", "y", 0, 2) == pytest.approx(treated - control, abs=0.006)
    assert model.effect("y", "t") == 0


def test_an_intervention_changes_only_descendants():
    model = StructuralModel.random(COLLIDER)
    seen, forced = model.sample(10), model.sample(10, do={"a": 7})
    assert (forced["a"] == 7).all()
    assert forced["b"].equals(seen["b"])
    assert (forced["y"] != seen["y"]).all()


def test_knowledge_holds_the_truth_in_the_asked_shares():
    graph = random_dag(40, 0.5)
    knowledge = random_knowledge(graph, 0.3, 0.7)
    free = [(a, b) for a, b in nx.non_edges(graph) if (b, a) not in knowledge.sure]
    assert graph in knowledge
    assert len(knowledge.sure) / graph.number_of_edges() == pytest.approx(0.3, abs=0.06)
    assert len(set(free) & set(knowledge.forbidden)) / len(free) == pytest.approx(0.7, abs=0.05)


def test_the_seed_alone_decides_the_data():
    first, again, other = (simulate(5, n_rows=20, seed=seed).data for seed in (4, 4, 5))
    pd.testing.assert_frame_equal(first, again)
    assert not first.equals(other)


def test_a_graph_with_no_edge_still_has_an_effect():
    assert abs(simulate(3, 0.0, n_rows=5).true_effect) >= 0.25


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n_nodes": 1}, "n_nodes=1"),
        ({"edge_probability": 1.5}, "not a probability"),
        ({"mechanism": "sigmoid-add"}, "Did you mean 'sigmoid_add'"),
        ({"n_rows": 0}, "n_rows=0"),
        ({"noise": -1}, "noise=-1"),
        ({"seed": -1}, "seed=-1"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(OptionError, match=message):
        simulate(**{"n_nodes": 4, **options})


def test_cycles_and_unknown_nodes_are_refused():
    with pytest.raises(KnowledgeError, match="not a DAG"):
        StructuralModel.random(nx.DiGraph([(0, 1), (1, 0)]))
    with pytest.raises(KnowledgeError, match="Did you mean 'a'"):
        StructuralModel.random(COLLIDER).sample(3, do={"A": 1})
