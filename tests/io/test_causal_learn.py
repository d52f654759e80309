import itertools
import random

import numpy as np
import pytest
from causallearn.graph.Edge import Edge
from causallearn.graph.Endpoint import Endpoint
from causallearn.graph.GeneralGraph import GeneralGraph
from causallearn.graph.GraphNode import GraphNode
from causallearn.graph.NodeType import NodeType
from causallearn.search.ConstraintBased.FCI import fci
from causallearn.search.ConstraintBased.PC import pc
from causallearn.utils.GraphUtils import GraphUtils
from causallearn.utils.PCUtils.BackgroundKnowledge import BackgroundKnowledge

from dowhy_graphbounds.errors import GraphFormatError, KnowledgeError
from dowhy_graphbounds.io import read_drawing
from dowhy_graphbounds.partial_graph import PartialGraph
from tests.io.marks import confounded, marks


@pytest.fixture
def collider():
    a, b, noise = np.random.default_rng(0).normal(size=(3, 500))
    return np.column_stack([a, a + b + noise, b])


def test_a_collider_from_pc_points_inwards(collider):
    result = pc(collider, node_names=["a", "c", "b"], show_progress=False)
    assert marks(result) == marks(result.G) == marks(str(result.G)) == {"a>c", "b>c"}


def test_default_names_are_never_matched_by_position(collider):
    result = pc(collider, show_progress=False)
    assert marks(result) == marks(result, nodes=["X1", "X2", "X3"]) == {"X1>X2", "X3>X2"}
    for columns in (["a", "c", "b"], ["X0", "X1", "X2"]):
        with pytest.raises(KnowledgeError, match="node_names="):
            read_drawing(result, nodes=columns)


def test_a_pag_from_fci_keeps_its_marks_as_an_object_and_as_dot(collider):
    result = fci(collider, show_progress=False)
    pag, drawn = PartialGraph.read(result[0]), GraphUtils.to_pydot(*result)
    assert set(pag.marks) == {("X1", "X2", "circle", "arrow"), ("X3", "X2", "circle", "arrow")}
    assert PartialGraph.read(drawn) == PartialGraph.read(drawn.to_string()) == pag
    with pytest.raises(KnowledgeError, match="node_names="):
        PartialGraph.read(drawn, nodes="abc")
    with pytest.raises(GraphFormatError, match="first item"):
        read_drawing(result)


def test_confounding_beside_an_edge_and_latent_nodes():
    a, b, c, u = nodes = [GraphNode(name) for name in "abcu"]
    u.set_node_type(NodeType.LATENT)
    graph = GeneralGraph(nodes)
    graph.add_edge(Edge(b, a, Endpoint.TAIL, Endpoint.ARROW))
    graph.add_edge(Edge(a, b, Endpoint.ARROW, Endpoint.ARROW))
    graph.add_edge(Edge(b, c, Endpoint.TAIL, Endpoint.TAIL))
    assert marks(graph) == {"b>a", "b-c", "(u)", *confounded("a", "b")}
    drawn = GraphUtils.to_pydot(graph, [graph.get_edge(b, c)], labels=["a", "b b", 'c"', "u"])
    assert marks(drawn) == {'b b-c"', "(u)"}
    graph.set_pag(True)
    with pytest.raises(GraphFormatError, match="b --- c"):
        read_drawing(graph)


@pytest.mark.parametrize("seed", range(20))
def test_background_knowledge_says_what_causal_learn_says(seed):
    rng = random.Random(seed)
    names = ["age", "age2", "pay", "job", "town", "other"]
    node = {name: GraphNode(name) for name in names}
    rules = BackgroundKnowledge()
    for name in rng.sample(names[:5], 3):
        rules.add_node_to_tier(node[name], rng.choice([0, 2, 5]))
    rules.forbid_within_tier(2)
    rules.add_forbidden_by_node(*(node[name] for name in rng.sample(names, 2)))
    rules.add_forbidden_by_pattern(rng.choice(["pay", ".o"]), "age")
    rules.add_required_by_pattern("age", rng.choice(["job$", "nothing"]))
    rules.add_required_by_node(node["town"], node["pay"])
    pairs = list(itertools.permutations(names, 2))
    forbidden = {(a, b) for a, b in pairs if rules.is_forbidden(node[a], node[b])}
    drawing = read_drawing(rules, nodes=names)
    assert set(drawing.sure) == {(a, b) for a, b in pairs if rules.is_required(node[a], node[b])}
    assert drawing.uncertain is None
    bans = PartialGraph(drawing.nodes, forbidden=drawing.forbidden, tiers=drawing.tiers)
    assert set(bans.forbidden) == forbidden


def test_background_knowledge_needs_names_that_fit():
    rules = BackgroundKnowledge().add_required_by_node(GraphNode("0"), GraphNode("X2"))
    assert read_drawing(rules).nodes == ["0", "X2"]
    assert read_drawing(rules, nodes=[0, "X2"]).sure == [(0, "X2")]
    with pytest.raises(KnowledgeError, match="node_names="):
        read_drawing(rules, nodes=[0, 1])
    with pytest.raises(GraphFormatError, match="nodes="):
        read_drawing(rules.add_forbidden_by_pattern("a", "b"))
    with pytest.raises(GraphFormatError, match="regular expression"):
        read_drawing(rules.add_forbidden_by_pattern("(", "b"), nodes=[0, "X2"])
