"""Attributes that change a graph's meaning, in every format that can carry them."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from dowhy.timeseries.temporal_shift import add_lagged_edges

from dowhy_graphbounds.errors import GraphFormatError
from dowhy_graphbounds.partial_graph import PartialGraph
from tests.io.marks import confounded, marks


def one_edge(key, value):
    yield nx.DiGraph([("a", "b", {key: value})])
    yield f'digraph {{ a -> b [{key}="{value}"] }}'
    yield f'dag {{ a -> b [{key}="{value}"] }}'
    nodes = 'node [id "a"] node [id "b"]'
    yield f'graph [ directed 1 {nodes} edge [source "a" target "b" {key} "{value}"] ]'


@pytest.mark.parametrize(
    ("key", "value", "expected"),
    [
        ("type", "bidirected", confounded("a", "b")),
        ("edge_type", "<>", confounded("a", "b")),
        ("bidirected", True, confounded("a", "b")),
        ("type", "undirected", {"a-b"}),
        ("directed", False, {"a-b"}),
        ("type", "<--", {"b>a"}),
        ("type", "directed", {"a>b"}),
        ("type", "inhibits", {"a>b"}),
        ("time_lag", (0,), {"a>b"}),
        ("time_lag", (np.int64(0),), {"a>b"}),
        ("lag", 0.0, {"a>b"}),
    ],
)
def test_an_edge_means_what_its_attributes_say(key, value, expected):
    assert [marks(source) for source in one_edge(key, value)] == [expected] * 4


@pytest.mark.parametrize(
    ("key", "value"),
    [("time_lag", 2), ("time_lag", (0, 10)), ("lag", -0.5), ("forbidden", True)],
)
def test_what_is_no_edge_within_a_row_is_refused(key, value):
    for source in one_edge(key, value):
        with pytest.raises(GraphFormatError, match=key):
            marks(source)


def test_the_advice_on_lags_gives_a_graph_that_can_be_read():
    lagged = nx.DiGraph([("a", "b", {"time_lag": (2,)})])
    assert marks(add_lagged_edges(lagged, "b")) == {"a_-2>b_0"}


@pytest.mark.parametrize(
    ("attributes", "latent"),
    [
        ({"roles": {"latents", "other"}}, True),
        ({"role": "latents"}, True),
        ({"hidden": True}, True),
        ({"type": "latent"}, True),
        ({"u": None}, True),
        ({"roles": {"exposures"}, "type": "continuous", "u": 3}, False),
    ],
)
def test_latent_nodes(attributes, latent):
    graph = nx.DiGraph([("a", "b")])
    graph.nodes["a"].update(attributes)
    assert ("(a)" in marks(graph)) == latent


def test_pgmpys_list_of_latents():
    graph = nx.DiGraph([("a", "b")])
    graph.latents = {"a"}
    assert marks(graph) == {"a>b", "(a)"}


def test_pgmpys_marks_at_the_ends():
    mixed = nx.MultiGraph()
    mixed.add_edges_from([("b", "dir", {"b": ">", "dir": "-"}), ("b", "c", {"b": ">", "c": ">"})])
    assert marks(mixed) == {"dir>b", *confounded("b", "c")}
    with pytest.raises(GraphFormatError, match="each of its two ends"):
        marks(nx.Graph([("a", "b", {"marks": {"a": "-"}})]))


def test_causal_learns_red_pair_is_not_taken_for_undirected():
    with pytest.raises(GraphFormatError, match="causal-learn"):
        marks(nx.DiGraph([(0, 1, {"color": "r"}), (1, 0, {"color": "r"})]))


def bounds(graph, **options):
    u, e, f = np.random.default_rng(5).normal(size=(3, 200))
    data = pd.DataFrame({"u": u, "t": u + e, "y": e + 2 * u + f})
    model = CausalModel(data, "t", "y", graph=graph)
    return model.refute_estimate(method="graph_uncertainty_bounds", **options)


def test_a_models_graph_keeps_its_roles():
    graph = nx.DiGraph([("u", "t"), ("u", "y"), ("t", "y")])
    graph.nodes["u"]["roles"] = {"latents"}
    result = bounds(graph, uncertain_edges=[("u", "t")])
    assert result.unidentified
    assert result.lower == result.upper


def test_a_models_graph_is_refused_where_it_has_lost_its_meaning():
    admg = nx.MultiDiGraph([("t", "y", {"type": "directed"})])
    admg.add_edges_from([("y", "t"), ("t", "y")], type="bidirected")
    assert marks(admg) == {"t>y", *confounded("t", "y")}
    with pytest.raises(GraphFormatError, match="ADMG itself"):
        bounds(admg)
    with pytest.raises(GraphFormatError, match="time_lag"):
        bounds(nx.DiGraph([("t", "y", {"time_lag": (1,)})]))
    with pytest.raises(GraphFormatError, match="selection bias"):
        bounds("dag {\nu [selected]\nt -> y\nt -> u\ny -> u\n}")


def test_pgmpys_ancestral_graphs():
    def read(left, right):
        return PartialGraph.read(nx.Graph([("a", "b", {"marks": {"b": right, "a": left}})])).marks

    assert read(">", "-") == (("b", "a", "tail", "arrow"),)
    assert read("o", ">") == (("a", "b", "circle", "arrow"),)
