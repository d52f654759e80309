import pickle

import networkx as nx
import pytest

from dowhy_graphbounds import KnowledgeError, PartialGraph


def edge_sets(knowledge):
    return {frozenset(dag.edges) for dag in knowledge.dags()}


@pytest.mark.parametrize(("nodes", "count"), [("ab", 3), ("abc", 25), ("abcd", 543)])
def test_with_nothing_known_the_class_is_every_dag(nodes, count):
    assert len(edge_sets(PartialGraph(nodes))) == len(list(PartialGraph(nodes).dags())) == count


def test_the_example_of_the_paper_has_five_dags():
    sure, uncertain = [(1, 2), (3, 4), (4, 2)], [(1, 3), (1, 4), (4, 1)]
    assert len(edge_sets(PartialGraph([1, 2, 3, 4], sure=sure, uncertain=uncertain))) == 5


def test_forbidding_an_edge_says_nothing_of_its_reverse():
    assert edge_sets(PartialGraph("ab", forbidden=[("a", "b")])) == {
        frozenset(),
        frozenset([("b", "a")]),
    }


def test_no_edge_runs_from_a_later_tier_to_an_earlier_one():
    knowledge = PartialGraph("abcd", tiers=[["a"], ["b", "c"]])
    assert set(knowledge.forbidden) == {("b", "a"), ("c", "a")}


def test_tiers_orient_an_undirected_pair():
    knowledge = PartialGraph("ab", undirected=[("b", "a")], tiers=[["a"], ["b"]])
    assert knowledge.sure == (("a", "b"),) and not knowledge.undirected


def test_a_chain_has_three_equivalent_dags_and_four_orientations():
    chain = nx.Graph([("a", "b"), ("b", "c")])
    assert len(edge_sets(PartialGraph.read(chain))) == 4
    assert len(edge_sets(PartialGraph.from_cpdag(chain))) == 3
    assert nx.DiGraph([("a", "b"), ("c", "b")]) not in PartialGraph.from_cpdag(chain)


def test_a_square_without_a_chord_is_no_equivalence_class():
    with pytest.raises(KnowledgeError, match="no DAG has this pattern"):
        PartialGraph.from_cpdag(nx.cycle_graph(4))


def test_a_reversal_is_one_edit():
    knowledge = PartialGraph.around(nx.DiGraph([("a", "b"), ("b", "c")]), max_edits=1)
    assert nx.DiGraph([("b", "a"), ("b", "c")]) in knowledge
    assert nx.DiGraph([("b", "a"), ("c", "b")]) not in knowledge
    assert nx.DiGraph([("a", "b"), ("b", "c"), ("c", "a")]) not in knowledge


def test_membership_allows_missing_isolated_nodes_but_no_strangers():
    knowledge = PartialGraph("abc", sure=[("a", "b")])
    assert nx.DiGraph([("a", "b")]) in knowledge
    assert nx.DiGraph([("a", "b"), ("b", "x")]) not in knowledge
    assert nx.DiGraph([("a", "b"), ("b", "b")]) not in knowledge


def test_equality_ignores_the_order_of_nodes_and_survives_pickling():
    knowledge = PartialGraph("abc", sure=[("a", "b")], latent=["c"])
    assert knowledge == PartialGraph("cba", sure=[("a", "b")], latent=["c"])
    assert knowledge == pickle.loads(pickle.dumps(knowledge)) != PartialGraph("abc")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sure": [("age", "b"), ("b", "c"), ("c", "age")]}, "cycle: b -> c -> age -> b"),
        ({"sure": [("b", "c")], "forbidden": [("b", "c")]}, "b -> c is both sure and forbidden"),
        ({"sure": [("b", "c")], "uncertain": [("b", "c")]}, "b -> c is both sure and uncertain"),
        ({"forbidden": [("b", "c")], "uncertain": [("b", "c")]}, "both uncertain and forbidden"),
        ({"uncertain": [("Age", "b")]}, "'Age' in uncertain .* Did you mean 'age'"),
        ({"sure": ("age", "b")}, "not a .source, target. pair"),
        ({"sure": [("b", "b")]}, "joins a node to itself"),
        ({"sure": [("c", "b")], "tiers": [["b"], ["c"]]}, "later tier"),
        ({"tiers": ["b", "c"]}, "not a list of lists"),
        ({"tiers": [["b"], ["b"]]}, "'b' is in two tiers"),
        ({"undirected": [("b", "c")], "forbidden": [("b", "c"), ("c", "b")]}, "both ways"),
        ({"latent": None}, "not a list of names"),
        ({"latent": ["agee"]}, "Did you mean 'age'"),
    ],
)
def test_contradictions_are_named(options, message):
    with pytest.raises(KnowledgeError, match=message):
        PartialGraph(["age", "b", "c"], **options)


@pytest.mark.parametrize("edits", [-1, 1.5, True, "2"])
def test_max_edits_must_be_a_count(edits):
    with pytest.raises(KnowledgeError, match="not a count"):
        PartialGraph.around(nx.DiGraph([("a", "b")]), edits)


def test_a_misspelt_argument_is_a_value_error():
    with pytest.raises(ValueError, match="Did you mean 'forbidden'"):
        PartialGraph("ab", forbiden=[("a", "b")])


def test_a_latent_node_that_an_edge_names_need_not_be_listed():
    assert PartialGraph("ab", sure=[("u", "a")], latent=["u"]).nodes == ("a", "b", "u")
