import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel

from dowhy_graphbounds.errors import GraphFormatError
from dowhy_graphbounds.io import read_drawing
from dowhy_graphbounds.partial_graph import PartialGraph
from tests.io.marks import marks


def dowhy_graph(text):
    data = pd.DataFrame(np.eye(4), columns=list("tyzw"))
    return CausalModel(data, "t", "y", graph=text)._graph._graph


@pytest.mark.filterwarnings("ignore:.*assumed unobserved")
def test_what_dowhy_keeps_of_dot_text():
    graph = dowhy_graph(
        'digraph { t -> y [uncertain="false"]; z -> t [uncertain="true"]; z -> w [dir="none"]; '
        "y -> w [dir=back]; u -> y [style=dashed] }"
    )
    assert marks(graph) == {"t>y", "z?t", "w-z", "w>y", "u>y", "(u)"}


def test_a_default_whose_scope_is_lost_is_refused():
    assert marks(dowhy_graph("digraph { edge [color=red]; node [shape=box]; t -> y }")) == {"t>y"}
    with pytest.raises(GraphFormatError, match="DOT text itself"):
        read_drawing(dowhy_graph("digraph { t -> y; edge [uncertain=true]; z -> t }"))


@pytest.mark.parametrize(
    ("value", "expected"),
    [(True, "a?b"), (np.True_, "a?b"), (1.0, "a?b"), (0, "a>b"), (np.nan, "a>b"), (pd.NA, "a>b")],
)
def test_marks_as_an_edge_table_gives_them(value, expected):
    assert marks(nx.DiGraph([("a", "b", {"uncertain": value})])) == {expected}


@pytest.mark.parametrize("attributes", [{"uncertain": 0.5}, {"uncertain": None}, {"dir": None}])
def test_a_mark_that_could_mean_either_is_refused(attributes):
    with pytest.raises(GraphFormatError, match="between a and b"):
        read_drawing(nx.DiGraph([("a", "b", attributes)]))


def test_undirected_graphs_and_multigraphs():
    assert marks(nx.Graph([("a", "b")])) == {"a-b"}
    assert marks(nx.MultiDiGraph([("a", "b"), ("a", "b"), ("c", "b")])) == {"a>b", "c>b"}
    with pytest.raises(GraphFormatError, match="DiGraph"):
        read_drawing(nx.Graph([("a", "b", {"dir": "back"})]))


def test_each_dag_of_a_class_reads_as_itself():
    for dag in PartialGraph([0, (1, 2), "u"], latent=["u"]).dags():
        single = PartialGraph.read(dag)
        assert (set(single.sure), single.latent, single.uncertain) == (set(dag.edges), ("u",), ())


@pytest.mark.parametrize("write", [PartialGraph.to_networkx, PartialGraph.to_dot])
def test_classes_that_are_more_than_marks_are_not_written(write):
    with pytest.raises(GraphFormatError, match="edit limit"):
        write(PartialGraph.around("dag { a -> b }"))
    with pytest.raises(GraphFormatError, match="equivalence class"):
        write(PartialGraph.from_cpdag("pdag { a -- b -- c }"))
