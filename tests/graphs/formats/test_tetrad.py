from pathlib import Path

import pytest

from dowhy_graphbounds.errors import GraphFormatError
from dowhy_graphbounds.graphs.classes.partial import PartialGraph
from dowhy_graphbounds.graphs.formats import read_drawing
from tests.graphs.formats.marks import confounded, marks

SACHS = Path(__file__).parents[4] / "shared" / "data" / "sachs_graph.txt"


def tetrad(nodes, *edges):
    lines = "".join(f"{number}. {edge}\n" for number, edge in enumerate(edges, 1))
    return f"Graph Nodes:\n{nodes}\n\nGraph Edges:\n{lines}"


def test_each_kind_of_edge():
    text = tetrad("a;b;c;d;(u)", "a --> b", "b <-- c", "c --- d", "a <-> d", "u --> a")
    assert marks(text) == {"a>b", "c>b", "c-d", "u>a", "(u)", *confounded("a", "d")}


def test_names_with_spaces_commas_and_lags():
    text = tetrad("birth weight;x:1;a, b;blood pl", "birth weight --> x:1", "a, b --> blood pl")
    assert marks(text) == {"birth weight>x:1", "a, b>blood pl"}


def test_an_accent_may_be_encoded_either_way():
    assert marks(tetrad("\u00e2ge;y", "a\u0302ge --> y")) == {"\u00e2ge>y"}


def test_scores_and_bootstrap_frequencies_are_passed_over():
    text = tetrad("a,b", "a --> b [a --> b]:0.9000;[no edge]:0.1000;")
    assert marks(text + "\nGraph Attributes:\nBIC: -12.5\n\nGraph Node Attributes:\n") == {"a>b"}


@pytest.mark.parametrize(
    ("edge", "complaint"),
    [
        ("age --o pay", "age --o pay.*selection"),
        ("Age --> pay", "Did you mean 'age'"),
        ("age -> pay", "not an edge"),
        ("age --> pay --> age", "not listed"),
    ],
)
def test_errors_give_the_line(edge, complaint):
    with pytest.raises(GraphFormatError, match=f"^line 5: .*{complaint}"):
        read_drawing(tetrad("age;pay", edge))


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("Graph Nodes:\na;b\n", "cut short"),
        ("Graph Nodes:\na;b\n1. a --> b\n", "among the nodes"),
        (tetrad("a;a"), "twice"),
        (tetrad("a;b") * 2, "second graph"),
        (tetrad("a;b") + "Graph Attributes:\n1. a --> b", "outside"),
        (tetrad("a;b;c") + "Ambiguous triples (i.e. unclear):\n<a, b, c>", "no CPDAG"),
    ],
)
def test_a_broken_layout_is_refused(text, complaint):
    with pytest.raises(GraphFormatError, match=complaint):
        read_drawing(text)


@pytest.mark.skipif(not SACHS.exists(), reason="the Sachs graph is not in ../shared/data")
def test_the_sachs_graph():
    drawing = read_drawing(SACHS)
    assert (len(drawing.nodes), len(drawing.sure)) == (11, 20)
    assert {("raf", "mek"), ("erk", "akt")} <= set(drawing.sure)


@pytest.mark.parametrize(
    "rest",
    [
        "[a --> b]:0.7000;[no edge]:0.3000;[edge]:0.7000 pd pl",
        "pd pl [a --> b]:0,7000;[no edge]:0,3000;",
        "[a --> b pd pl]:1.0000;",
        "dd nl",
        "[-->]:0.6000;[o->]:0.4000;",
    ],
)
def test_a_pag_is_recognised_among_frequencies(rest):
    drawing = read_drawing(tetrad("a;b", f"a --> b {rest}"), ancestral=True)
    assert drawing.marks == [("a", "-->", "b", None)]


def test_nothing_after_the_frequencies_is_dropped():
    assert marks(tetrad("a;b pl", "a --> b pl [edge]:1.0")) == {"a>b pl"}
    with pytest.raises(GraphFormatError, match="not listed"):
        read_drawing(tetrad("a;b", "a --> b [edge]:1.0 unless"))


def test_selection_and_feedback_are_refused():
    with pytest.raises(GraphFormatError, match="selection bias"):
        read_drawing(tetrad("a;[s]", "a --> s"))
    with pytest.raises(GraphFormatError, match="feedback"):
        read_drawing(tetrad("a;b;c") + "Dotted underline triples:\n<a, b, c>")


def test_a_note_of_confounding_is_never_overruled_in_silence():
    assert PartialGraph.read(tetrad("z;a;b", "z o-o a", "a --> b pd pl")).marks
    assert PartialGraph.read(tetrad("z;a;b", "z o-> a", "a --> b dd nl")).marks
    with pytest.raises(GraphFormatError, match="a -> b is marked 'pl'"):
        PartialGraph.read(tetrad("z;a;b", "z o-> a", "b <-- a pd pl"))
