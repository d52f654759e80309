"""Graphs are drawn as causal diagrams, and large ones cut down to what bears on the effect."""

import itertools

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dowhy_graphbounds as gb
from dowhy_graphbounds.report.plots.graph import focus
from dowhy_graphbounds.report.plots.layout import Roles, layered
from tests.report import results
from tests.report.test_plots import arrows, blank, boxes, words


def random_dag(seed, size, density):
    graph = nx.gnp_random_graph(size, density, seed=seed)
    dag = nx.DiGraph(sorted(edge) for edge in graph.edges)
    dag.add_nodes_from(graph)
    return nx.relabel_nodes(dag, "x{}".format)


def known(graph):
    return gb.PartialGraph(sorted(graph), sure=graph.edges, uncertain=[])


def centres(ax):
    return {name: (box.min + box.max) / 2 for name, box in boxes(ax).items()}


def crossings(places, edges):
    def side(a, b, c):
        return np.linalg.det(np.subtract([places[b], places[c]], places[a]))

    return sum(
        side(a, b, c) * side(a, b, d) < -1e-9 and side(c, d, a) * side(c, d, b) < -1e-9
        for (a, b), (c, d) in itertools.combinations(edges, 2)
    )


@pytest.mark.parametrize("seed", range(4))
def test_every_arrow_is_drawn_and_points_the_same_way_and_no_boxes_meet(seed):
    graph = random_dag(seed, 5 + 2 * seed, 0.35)
    ax = known(graph).plot(blank())
    assert arrows(ax, "sure") == set(graph.edges)
    at = centres(ax)
    steps = np.array([at[b] - at[a] for a, b in graph.edges])
    assert (steps[:, 0] > 0).all() or (steps[:, 1] < 0).all()
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes(ax).values(), 2))


def test_a_tree_is_drawn_without_crossings_in_whatever_order_it_is_given():
    tree = nx.balanced_tree(2, 3, nx.DiGraph)
    nodes = list(np.random.default_rng(0).permutation(len(tree)))
    assert crossings(layered(nodes, tree.edges), tree.edges) == 0


def test_common_causes_stand_between_treatment_and_outcome_so_that_no_edges_cross():
    graph = results.drawn([f"z{number}" for number in range(12)])
    at = centres(known(graph).plot(blank(), treatment="t", outcome="y"))
    assert crossings(at, graph.edges) == 0 and at["t"][0] < at["z0"][0] < at["y"][0]


def test_edges_in_a_cycle_of_doubt_still_leave_each_node_a_place_of_its_own():
    for seed in range(12):
        graph = nx.gnp_random_graph(1 + seed % 7, 0.4, seed=seed, directed=True)
        places = layered(list(graph), graph.edges, [0, 1] if seed % 2 and len(graph) > 1 else [])
        assert len(set(places.values())) == len(graph)


def test_dagittys_positions_are_kept_and_an_edge_goes_round_a_node_in_its_way():
    text = """dag { t [pos="0,1"] m [pos="1,1"] y [pos="2,1"] z [pos="2,0"]
                    t -> m -> y  t -> y  z -> t }"""
    ax = gb.PartialGraph.around(text, 1).plot(blank())
    at = centres(ax)
    assert at["t"][1] == at["m"][1] == at["y"][1] < at["z"][1]
    assert at["t"][0] < at["m"][0] < at["y"][0] == pytest.approx(at["z"][0])
    paths = [patch._path_original for patch in ax.patches if patch.get_label().startswith("drawn")]
    points = [
        point
        for path in paths
        for piece, _ in path.iter_bezier()
        for point in piece(np.linspace(0, 1))
    ]
    assert len(paths) == 4 and not any(boxes(ax)["m"].contains(*point) for point in points)


@pytest.mark.parametrize("seed", range(8))
def test_a_large_graph_keeps_every_node_on_a_path_that_is_open_or_can_be_opened(seed):
    graph = random_dag(seed, 18, 0.14)
    graph.add_edge("x12", "x15")
    part = focus(list(graph), list(graph.edges), Roles(["x12"], ["x15"]))
    ancestors = graph.subgraph({"x15", *nx.ancestors(graph, "x15")})
    paths = nx.all_simple_paths(ancestors.to_undirected(), "x12", "x15")
    assert set(part.nodes) == set().union(*paths)
    assert part.edges == set(graph.subgraph(part.nodes).edges)
    assert f"Not shown: {18 - len(part.nodes)} nodes" in part.notes[0]


def test_a_witness_on_a_large_graph_keeps_its_edits_and_its_set_and_says_what_it_hides():
    graph = random_dag(1, 60, 0.15)
    graph.add_edge("x40", "x59")
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 60)), columns=list(graph))
    found = gb.effect_bounds(data, "x40", "x59", gb.PartialGraph.around(graph, 1))
    ax = found.plot("witnesses")
    plt.close(ax.figure)
    edited = {node for edit in found.lower_edits for node in edit[1:]}
    assert edited | found.lower_adjustment_set <= set(boxes(ax)) and len(boxes(ax)) <= 32
    assert "edges among the covariates, and" in words(ax)
    assert set(graph.predecessors("x40")) <= set(boxes(found.plot("graph", blank())))


def test_of_very_many_confounders_the_edited_ones_are_kept():
    graph = results.drawn([f"z{number}" for number in range(50)])
    part = focus(list(graph), list(graph.edges), Roles(["t"], ["y"]), [("z49", "t")])
    assert {"t", "y", "z49"} < set(part.nodes) and part.notes[0].startswith("Only 32 of 52 nodes")


def test_the_whole_graph_can_be_asked_for():
    graph = random_dag(0, 18, 0.14)
    ax = known(graph).plot(blank(), view="arrows", treatment="x12", outcome="x15")
    assert set(boxes(ax)) == set(graph) and "Not shown" not in words(ax)


def test_a_bidirected_edge_does_not_cost_a_drawing_its_positions():
    text = 'dag { t [pos="2,0"] y [pos="0,0"] t -> y  t <-> y }'
    at = centres(gb.PartialGraph.read(text).plot(blank()))
    assert at["y"][0] < at["U(t, y)"][0] < at["t"][0] and at["U(t, y)"][1] > at["t"][1]


def test_a_pag_is_drawn_and_listed_with_its_marks_and_without_stand_in_nodes():
    pag = gb.PartialGraph.read(
        "pag { a @-> t  t <-@ b  t -> y  c @-@ d  c @-> e  e <-> t  d @-> y }"
    )
    ax = pag.plot(blank())
    assert set(boxes(ax)) == set("abcdety") and arrows(ax, "sure") == {("t", "y")}
    assert [set(edge) for edge in arrows(ax, "hidden common cause")] == [{"e", "t"}]
    assert {("a", "t"), ("b", "t"), ("c", "e")} < arrows(ax, "a circle is a tail or a head")
    assert sum(line.get_marker() == "o" for line in ax.lines) == 6
    assert "b o-&gt; t" in pag._repr_html_() and "U(" not in pag._repr_html_()


def test_a_witness_that_is_a_mag_has_two_headed_edges_for_its_latent_nodes():
    found, hidden = results.result("pag"), []
    for panel, mag in zip(
        found.plot("witnesses", blank()).figure.axes,
        (found.lower_graph, found.upper_graph),
        strict=True,
    ):
        assert arrows(panel, "circles filled in") == set(mag.subgraph("abcty").edges)
        hidden += [set(mag[node]) for node in mag if node not in set("abcty") and mag[node]]
        drawn = [set(edge) for edge in arrows(panel, "circles filled in: hidden common cause")]
        assert all(pair in hidden for pair in drawn)
        assert len(drawn) + len(arrows(panel, "circles filled in")) == 4
    ranking = words(found.plot("influence", blank()))
    assert hidden and "t ↔ y" in ranking and "U(" not in ranking
