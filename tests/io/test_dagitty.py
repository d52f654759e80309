import pytest

from dowhy_graphbounds.errors import GraphFormatError
from dowhy_graphbounds.io import read_drawing
from dowhy_graphbounds.partial_graph import PartialGraph
from tests.io.marks import confounded, marks

EXPORT = """dag {
bb="-0.5,-0.5,0.5,0.5"
"birth weight" [outcome,pos="0.1,-0.2"]
adjusted_income [adjusted,pos="-0.3,0.1"]
latent_class [latent,pos="0.0,0.3"]
lead_exposure [exposure,pos="-0.4,-0.2"]
alone
adjusted_income -> lead_exposure
latent_class -> "birth weight" [pos="0.2,0.2"]
lead_exposure -> "birth weight"
}
"""


def test_an_export_keeps_its_names_whole():
    assert marks(EXPORT) == {
        "adjusted_income>lead_exposure",
        "latent_class>birth weight",
        "lead_exposure>birth weight",
        "(latent_class)",
    }
    assert "alone" in read_drawing(EXPORT).nodes


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("a -> b <- c -- d", "a>b c>b c-d"),
        ("a->b;c<-b", "a>b b>c"),
        ("{a b} -> {c, d}", "a>c a>d b>c b>d"),
        ("a -> {b -> c} -> d", "a>b a>c b>c b>d c>d"),
        ("{u v} [unobserved] w [l] x [e]", "(u) (v) (w)"),
        ("a -> b [uncertain] b -> c [beta=-.5]", "a?b b>c"),
        ("node -> edge -> graph", "node>edge edge>graph"),
        ("e->o o->y", "e>o o>y"),
        ("o-> y; e <-o", "o>y o>e"),
    ],
)
def test_chains_braces_and_flags(body, expected):
    assert marks(f"pdag {{ {body} }}") == set(expected.split())


def test_a_bidirected_edge_is_one_latent_cause():
    assert marks("dag { b <-> a; a <-> b; a -> b }") == {"a>b", *confounded("a", "b")}


def test_the_latent_cause_takes_no_name_that_is_in_use():
    drawing = read_drawing('dag { a <-> b; "U(a, b)" }', nodes=["U(a, b)'"])
    assert drawing.latent == ["U(a, b)''"]


@pytest.mark.parametrize(
    ("kind", "statement", "complaint"),
    [
        ("dag", "a -> b -> a", "cycle: a -> b -> a"),
        ("dag", "s [selected]", "selection bias"),
        ("dag", "u -> y [latent]", "on a node"),
        ("dag", "a => b", "cannot read '>'"),
        ("dag", "a o-> b", "a o-> b.*circle"),
        ("pdag", "a @-@ b", "a o-o b.*circle"),
        ("pag", "a @-- b", "a o-- b.*selection"),
        ("mag", "a -- b", "a --- b.*selection"),
    ],
)
def test_errors_give_the_line_and_the_mark(kind, statement, complaint):
    with pytest.raises(GraphFormatError, match=f"^line 2: .*{complaint}"):
        read_drawing(f"{kind} {{\n{statement}\n}}")


def test_a_mag_is_a_plain_dag_when_no_edge_can_hide_a_confounder():
    body = "{ z <-> t -> y }"
    assert PartialGraph.read(f"mag {body}") == PartialGraph.read(f"dag {body}")
    with pytest.raises(GraphFormatError, match="a drawn DAG is needed"):
        read_drawing(f"mag {body}")


def test_positions_follow_the_nodes():
    knowledge = PartialGraph.read(EXPORT)
    assert knowledge.positions["birth weight"] == (0.1, 0.2) and "alone" not in knowledge.positions
    assert PartialGraph.around(EXPORT).constrain().positions == knowledge.positions
    assert PartialGraph.read('digraph { a [pos="1,2!"] }').renamed("b").positions == {"b": (1, 2)}


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ('graph [bb="0,0,2,2"] a -> b', "a>b"),
        ("causes {a b} -> c", "a>c b>c"),
        ('a -> "the rest" {b -> c}', "a>b a>c b>c"),
        ("a -> b\n{c d} -> e", "a>b c>e d>e"),
        ('"a" + "b" -> c', "ab>c"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*name of the group")
def test_options_and_names_of_groups_are_no_nodes(body, expected):
    text = f"strict dag {{ {body} }}"
    assert marks(text) == set(expected.split())
    assert set(read_drawing(text).nodes) == set(expected.replace(">", " ").split())


@pytest.mark.parametrize(
    ("body", "complaint"),
    [
        ("a -> b {c d} -> b", "names the group"),
        ("node [latent] a -> b", "after each node"),
        ("graph [latent] a -> b", "marks nothing"),
    ],
)
def test_what_could_be_read_two_ways_is_refused(body, complaint):
    with pytest.raises(GraphFormatError, match=complaint):
        read_drawing(f"dag {{ {body} }}")
