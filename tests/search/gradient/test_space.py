"""Repair, against the class's own test of membership."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from dowhy_graphbounds import PartialGraph
from dowhy_graphbounds.graphs.bits import from_matrix, graph_of
from dowhy_graphbounds.search.gradient.space import MatrixSpace
from tests import naive
from tests.search.gradient.cases import space_of


@pytest.mark.parametrize("kind", naive.KINDS)
def test_holds_says_exactly_which_repaired_graphs_are_of_the_class(kind):
    rng, held = np.random.default_rng(0), []
    for _ in range(40):
        knowledge, _ = naive.random_class(rng, kind)
        space = space_of(knowledge)
        graphs = space.repair(rng.normal(size=(10, space.size, space.size)))
        members = [from_matrix(graph) in knowledge.graphs.envelope for graph in graphs]
        assert space.holds(graphs).tolist() == members
        held += members
    assert np.mean(held) >= (1 if kind in ("edges", "undirected") else 0.6)


@pytest.mark.parametrize("kind", naive.KINDS)
def test_a_member_with_a_path_needs_no_repair(kind):
    rng = np.random.default_rng(1)
    for _ in range(20):
        knowledge, dags = naive.random_class(rng, kind)
        for dag in [dag for dag in dags if nx.has_path(dag, "t", "y")][:20]:
            matrix = nx.to_numpy_array(dag, knowledge.nodes, dtype=bool)
            scores = np.where(matrix, 1, -1) * rng.uniform(0.5, 2, (1, *matrix.shape))
            assert (space_of(knowledge).repair(scores)[0] == matrix).all()


def test_a_path_is_laid_around_an_edge_that_would_close_a_cycle():
    knowledge = PartialGraph(
        "tabcy",
        sure=[("b", "a")],
        uncertain=[("t", "a"), ("a", "c"), ("c", "b"), ("b", "y"), ("c", "y")],
    )
    scores = np.full((1, 5, 5), -1.0)
    scores[0, 3, 4] = -50
    [graph] = space_of(knowledge).repair(scores)
    assert set(knowledge.names.edges(from_matrix(graph))) == set(
        map(tuple, ["ba", "ta", "ac", "cy"])
    )


def test_order_without_an_edge_is_respected():
    knowledge = PartialGraph("tmzy")
    dags = replace(knowledge.graphs.envelope, before=graph_of(4, [(2, 0)]))
    space = MatrixSpace(dags, space_of(knowledge).rule, dags.sure)
    graphs = space.repair(np.random.default_rng(0).normal(1, size=(50, 4, 4)))
    assert all(from_matrix(graph) in dags for graph in graphs)
    assert not space.descendants(graphs)[:, 2].any()
