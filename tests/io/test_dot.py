import random

import graphviz
import networkx as nx
import pydot
import pytest

from dowhy_graphbounds.errors import GraphFormatError
from dowhy_graphbounds.io import read_drawing
from dowhy_graphbounds.partial_graph import PartialGraph
from tests.io.marks import confounded, marks


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("a -> b -> c", "a>b b>c"),
        ("a->b c->d", "a>b c>d"),
        ("a -> b; b -> a; a -> b", "a-b"),
        ("a -> b -> c [uncertain=true]", "a?b b?c"),
        ('a -> b [uncertain="false"]', "a>b"),
        ("a -> b [color=red][Uncertain=YES; weight=-1.5]", "a?b"),
        ("a -> b [uncertain]", "a?b"),
        ("a -> b [uncertain=1]; b -> a [uncertain=1]", "a?b b?a"),
        ("a -> b [dir=none, uncertain=true]", "a?b b?a"),
        ("a -> b [dir=none]", "a-b"),
        ("a -> b [arrowhead=none]", "a-b"),
        ("a -> b [dir=back]", "b>a"),
        ("a -> b [dir=both, arrowtail=none, arrowhead=normal]", "a>b"),
        ("a -> b [arrowtail=odot]", "a>b"),
        ("a -> b [style=dashed]", "a>b"),
        ('u [observed="no"]; u -> a', "(u) u>a"),
        ("u [latent=true] u [latent=false] u -> a", "u>a"),
        ("a:n -> b:port:sw", "a>b"),
        ("a, b -> c, d", "a>c a>d b>c b>d"),
        ("{a b} -> subgraph s {c -> d}", "a>c a>d b>c b>d c>d"),
        ("a -> {b {c}} -> d", "a>b a>c b>d c>d"),
        ("subgraph s {a} subgraph s {b} -> c", "a>c b>c"),
        ("subgraph s {a} -> c; subgraph s {b}", "a>c"),
        ("a -> b; edge [uncertain=true]; b -> c; c -> d [uncertain=false]", "a>b b?c c>d"),
        ("{edge [uncertain=true]; a -> b; {b -> c}} c -> d", "a?b b?c c>d"),
        ("a -> {edge [uncertain=true]; b -> c}", "a>b a>c b?c"),
        ("subgraph s {edge [dir=none]} a -> b; subgraph s {b -> c}", "a>b b-c"),
        ("a; node [observed=no]; u -> a", "(u) u>a"),
        ("{node [observed=no]; u} u -> a", "(u) u>a"),
        ("a -> b // c -> d\n/* e -> f\n*/\n# g -> h\n", "a>b"),
        ('"a//" -> "#b" [label="x -> y; ]"]', "a//>#b"),
        ('<a> -> b [label=<<b>x "] y</b>>]', "a>b"),
        ('"a" + "b" -> "c\\\nd"', "ab>cd"),
        (r'"a\"" -> "b\\"', r'a">b\\'),
        ('"node" -> edges; NODE [shape=box]; rankdir=LR; graph [size="1,2"]', "node>edges"),
        ("b.head -> 2x -> -1.5", "b.head>2x 2x>-1.5"),
        ("Größe -> 体重 -> आयु", "Größe>体重 体重>आयु"),
    ],
)
def test_statements_mean_what_they_mean_to_graphviz(body, expected):
    assert marks(f"digraph G {{ {body} }}") == set(expected.split())


def test_a_strict_graph_amends_an_edge_that_is_named_again():
    assert marks("strict digraph { a -> b; a -> b [uncertain=true] }") == {"a?b"}
    assert marks("strict digraph { a -> b; edge [uncertain=true]; a -> b }") == {"a>b"}
    assert marks("strict graph { a -- b; b -- a [dir=forward] }") == {"a>b"}


def test_the_edges_of_a_plain_graph_are_undirected():
    assert marks("graph { a -- b; b -- c [dir=forward] }") == {"a-b", "b>c"}


def test_two_arrowheads_are_a_hidden_confounder():
    assert marks("digraph { a -> b; a -> b [dir=both, style=dashed] }") == {
        "a>b",
        *confounded("a", "b"),
    }
    with pytest.warns(UserWarning, match="dir=none"):
        assert marks("digraph { a -> b [dir=both] }") == confounded("a", "b")


def test_a_misspelt_mark_draws_a_warning():
    with pytest.warns(UserWarning, match="Did you mean 'uncertain'"):
        read_drawing("digraph { a -> b [uncertian=true] }")


@pytest.mark.parametrize(
    ("statement", "complaint"),
    [
        ("a -- b", "dir=none"),
        ("a <- b", "no '<-'"),
        ("a <-> b", "hidden confounder"),
        ("a -> a", "itself"),
        ("x -> y [uncertain=true]", "joined twice"),
        ("x -> y [dir=none]", "joined twice"),
        ("y -> x [uncertain=true]", "Mark both"),
        ("a -> b [uncertain=maybe]", "'maybe'"),
        ("a -> b uncertain=true", "marks nothing"),
        ("{a -> b} [uncertain=true]", "marks nothing"),
        ("a [uncertain=true]", "on its edges"),
        ("a -> b [dir=up]", "'up'"),
        ("a -> b [style=invis]", "invisible"),
        ("a -> b [arrowhead=odot]", "a --o b"),
        ("a -> node", "keyword"),
        ("edge -> a", "keyword"),
        ("low-income -> a", "double quotes"),
        ("wave-1 -> a", "double quotes"),
        ("item#1 -> a", "double quotes"),
        ("\u201cbirth weight\u201d -> a", "double quotes"),
        ("a \u2192 b", "cannot read"),
        ('"a -> b', "never closed"),
        ("/* a -> b", "never closed"),
        ("a -> b [label=<x]", "never closed"),
        ("a -> ;", "expected a name"),
        ("a -> {}", "no node"),
        ("} digraph {", "follows the end"),
        ('"caf\u00e9" -> "cafe\u0301"', "look alike"),
    ],
)
def test_errors_give_the_line_and_the_cause(statement, complaint):
    with pytest.raises(GraphFormatError, match=f"^line 3: .*{complaint}"):
        read_drawing(f"digraph {{\n  x -> y\n  {statement}\n}}")


@pytest.mark.parametrize("seed", range(5))
def test_text_agrees_with_pydot_both_ways(seed):
    rng = random.Random(seed)
    graph = nx.gn_graph(8, seed=seed)
    graph = nx.relabel_nodes(graph, {node: f"größe {node}" for node in graph})
    for edge in rng.sample(sorted(graph.edges), 3):
        graph.edges[edge]["uncertain"] = "true"
    partial = PartialGraph.read(nx.nx_pydot.to_pydot(graph).to_string())
    assert partial == PartialGraph.read(graph)
    (parsed,) = pydot.graph_from_dot_data(partial.to_dot())
    assert PartialGraph.read(nx.nx_pydot.from_pydot(parsed)) == partial


@pytest.mark.parametrize("name", [3, "ends in \\", 'a\\"b', "a\\\nb", "a\rb", ""])
def test_names_that_dot_cannot_hold_are_refused(name):
    with pytest.raises(GraphFormatError, match="to_networkx"):
        PartialGraph([name]).to_dot()


def test_names_stay_text_when_graphviz_draws_them():
    text = PartialGraph(["<b>x</b>", "\\N&lt;"], uncertain=[]).to_dot()
    assert '"<b>x</b>";' in text
    assert r'label="\\N&amp;lt;"' in text


def test_objects_go_by_their_labels_only_where_the_nodes_are_mere_numbers():
    numbered = 'digraph { 0 [label="age"]; 1 [label=pay]; 0 -> 1 }'
    assert marks(graphviz.Source(numbered)) == {"age>pay"}
    assert marks(numbered) == marks(graphviz.Source(numbered), nodes=[0, 1]) == {"0>1"}
    named = graphviz.Digraph()
    named.node("age", "Age in years")
    named.edge("age", "pay", uncertain="true")
    assert marks(named) == {"age?pay"}
    with pytest.raises(GraphFormatError, match="two nodes have the label"):
        marks(graphviz.Source(numbered.replace("pay", "age")))
