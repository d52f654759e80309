import networkx as nx
import pandas as pd
import pytest

from dowhy_graphbounds import GraphBoundsError, PartialGraph

RUNS = (
    ["pdag { a -> b -> c; c -> d; e }"] * 10
    + ["pdag { a -> b; c; d -> c; e }"] * 9
    + ["pdag { a -> b; c -- d; a -> e }"] * 1
    + ["pdag { a -> b -> c; c -- d; e }"] * 20
)
MEANT = PartialGraph("abcde", sure=[("a", "b")], uncertain=[("b", "c")], undirected=[("c", "d")])
TETRAD = """Graph Nodes:
a;b;c;d;e

Graph Edges:
1. a --> b [a --> b]:1.0000;[edge]:1.0000
2. b --> c [c <-- b]:0,7500;[no edge]:0,2500;
3. c --- d [---]:0.5250;[-->]:0.2500;[<--]:0.2250;
4. a ... e [no edge]:0.9750;[a --> e]:0.0250;[edge]:0.0250
"""


def test_a_list_tetrads_bootstrap_and_bnlearns_table_agree():
    table = "from,to,strength,direction\na,b,1,1\nb,c,75%,1\nc,d,1,.51\nd,c,1,.49\na,e,.025,1\n"
    for source in (RUNS, map(PartialGraph.read, RUNS), TETRAD, table):
        assert PartialGraph.from_frequencies(source) == MEANT


def test_a_matrix_never_makes_a_pair_sure_that_may_have_been_counted_twice():
    graphs = [PartialGraph.read(run).to_networkx() for run in RUNS]
    mean = sum(nx.to_pandas_adjacency(graph, list("abcde")) for graph in graphs) / len(graphs)
    found = PartialGraph.from_frequencies(mean, direction="row_to_column")
    assert (found.sure, set(found.uncertain)) == (MEANT.sure, {("b", "c"), ("c", "d"), ("d", "c")})
    saved = mean.T.to_csv(sep=";", decimal=",")
    assert PartialGraph.from_frequencies(saved, direction="column_to_row") == found


def test_the_thresholds_are_strict_but_for_always_and_never():
    def marks(**thresholds):
        found = PartialGraph.from_frequencies(RUNS, **thresholds)
        return {a + b for a, b in found.sure}, {a + b for a, b in found.uncertain}

    assert marks(sure_above=1, forbid_below=0) == ({"ab"}, {"bc", "ae"})
    assert marks(sure_above=0.75, forbid_below=0.025) == ({"ab"}, {"bc", "ae"})
    assert marks(sure_above=0.7, forbid_below=0.03) == ({"ab", "bc"}, set())


def test_cycles_and_hidden_confounders_are_counted():
    runs = ["dag { a -> b -> c -> a }", "dag { a -> b; b <-> c }"]
    assert PartialGraph.from_frequencies(runs).latent == ("U(b, c)",)
    assert PartialGraph.from_frequencies(runs, forbid_below=0.6).nodes == ("a", "b", "c")


@pytest.mark.parametrize(
    ("source", "options", "complaint"),
    [
        ([], {}, "is empty"),
        (["dag { a }", "dag { b }"], {}, "different nodes"),
        (["dag { a -> b [uncertain] }"], {}, "cannot be counted"),
        (RUNS, {"sure_above": 95}, "not a share"),
        (RUNS, {"sure_above": 0.1, "forbid_below": 0.9}, "Swap"),
        ("dag { a -> b }", {}, "no frequencies"),
        (TETRAD.replace("[<--]", "[o->]"), {}, "search for a PAG"),
        (TETRAD.replace("[c <-- b]", "[c <-- a]"), {}, "not an edge between b and c"),
        (TETRAD + "5. d --> e", {}, "line 9: .*no frequencies"),
        (TETRAD + "5. b --> a [b --> a]:0.5;", {}, "add up to 1.5"),
        ("from,to,frequency\na,b,40\n", {}, "Divide counts"),
        ("from,to\na,b\n", {}, "`frequency`"),
        (pd.DataFrame([[0, 0.5], [0, 0]]), {}, "which way"),
        (pd.DataFrame([[0, None], [0, 0]]), {"direction": "row_to_column"}, "not a share"),
    ],
)
def test_what_is_no_frequency_is_refused(source, options, complaint):
    with pytest.raises(GraphBoundsError, match=complaint):
        PartialGraph.from_frequencies(source, **options)


BOOTSTRAP = pd.DataFrame(
    [
        *[("a", "b", 1, 0.6), ("b", "a", 1, 0.4), ("b", "c", 1, 0.99), ("c", "b", 1, 0.01)],
        *[("a", "c", 0.3, 0.9), ("c", "a", 0.3, 0.1)],
    ],
    columns=["from", "to", "strength", "direction"],
)


def test_bnlearns_likelier_directions_give_what_the_whole_table_gives():
    whole = PartialGraph.from_frequencies(BOOTSTRAP)
    assert (whole.undirected, whole.uncertain) == ((("a", "b"),), (("a", "c"),))
    assert PartialGraph.from_frequencies(BOOTSTRAP.query("direction >= 0.5")) == whole
    with pytest.warns(UserWarning, match="pass all the rows"):
        PartialGraph.from_frequencies(BOOTSTRAP.query("direction >= 0.5 and strength > 0.85"))


@pytest.mark.parametrize("strength", [2e-41, -153.2])
def test_bnlearns_p_values_and_scores_are_no_frequencies(strength):
    table = pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "strength": [0.03, strength]})
    for source in (table, table.to_csv()):
        with pytest.raises(GraphBoundsError, match="p-values or changes in score"):
            PartialGraph.from_frequencies(source)
    assert PartialGraph.read(table[["from", "to"]]).sure == (("a", "b"), ("b", "c"))


def test_a_strength_that_could_be_either_is_read_with_a_warning():
    with pytest.warns(UserWarning, match="name it `frequency`"):
        found = PartialGraph.from_frequencies("from,to,strength\na,b,0.4\n")
    assert found == PartialGraph.from_frequencies("from,to,frequency\na,b,0.4\n")
