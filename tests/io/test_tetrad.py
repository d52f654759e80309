from pathlib import Path

import pytest

from dowhy_graphbounds.errors import GraphFormatError
from dowhy_graphbounds.io import read_drawing
from dowhy_graphbounds.partial_graph import PartialGraph
from tests.io.marks import confounded, marks

SACHS = Path(__file__).parents[3] / "shared" / "data" / "sachs_graph.txt"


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
    text = tetrad("a,b", "a --> b [a --> b]:0.9900;[no edge]:0.0100;")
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
@pytest.mark.filterwarnings("ignore:these edges are read as sure")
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


def command_line(algorithm, graph):
    """The layout of causal-cmd's output, whose data file here has a misleading name."""
    bar, rule = "=" * 80, "-" * 80
    return (
        f"{bar}\n{algorithm} (Mon, May 06, 2024 09:00:00 AM)\n{bar}\n\nDataset\n{rule}\n"
        f"file: fci_trial.txt\n\nAlgorithm Run\n{rule}\nalgorithm: {algorithm}\n\n"
        f"1. t --> z was tried\nEnd search: 09:00:01 AM\n\n{bar}\n{graph}"
    )


def test_the_settings_before_a_graph_say_whether_it_is_a_pag():
    graph = tetrad("t;y", "t --> y")
    assert PartialGraph.read(command_line("FGES", graph)) == PartialGraph.read(graph)
    for algorithm in ("FCI", "GFCI", "BOSS-FCI", "LV-Lite"):
        assert PartialGraph.read(command_line(algorithm, graph)).marks
    with pytest.raises(GraphFormatError, match="feedback"):
        PartialGraph.read(command_line("CCD", graph))


def test_a_pag_with_no_circles_is_not_taken_for_a_dag_in_silence():
    graph = tetrad("z;t;y", "z <-> y", "t --> y")
    with pytest.warns(UserWarning, match="If FCI made it.*`# PAG` or `# DAG`"):
        assumed = PartialGraph.read(graph)
    assert PartialGraph.read(f"# DAG\n{graph}") == assumed
    assert PartialGraph.read(f"# PAG\n{graph}") == PartialGraph.read("pag { z <-> y; t -> y }")


@pytest.mark.parametrize(
    ("edge", "share"),
    [
        ("t --> y [t --> y]:0.4;[no edge]:0.6;[edge]:0.4", "40%"),
        ("t --> y [y <-- t]:0,55;[t <-- y]:0,45;", "55%"),
        ("t ... y [no edge]:0.7;[t --> y]:0.3;", "70%"),
    ],
)
def test_an_edge_that_many_resamples_lack_is_not_sure_in_silence(edge, share):
    with pytest.warns(UserWarning, match=rf"t \S+ y \({share}\).*from_frequencies"):
        PartialGraph.read(tetrad("t;y", edge))
    assert ("t", "y") not in PartialGraph.from_frequencies(tetrad("t;y", edge)).sure


def test_a_rare_edge_of_a_pag_can_be_left_out():
    rare = "t --> y [t --> y dd nl]:0.1;[no edge]:0.9;"
    with pytest.warns(UserWarning, match="10%.*without their lines"):
        PartialGraph.read(tetrad("z;t;y", "z o-> t", rare))
    assert len(PartialGraph.read(tetrad("z;t;y", "z o-> t")).marks) == 1
