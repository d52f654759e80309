"""What holds for every text format: encodings, limits, round trips and mangled input."""

import io
import itertools
import json
import random
import re

import networkx as nx
import pytest

from dowhy_graphbounds.errors import GraphFormatError
from dowhy_graphbounds.graphs.drawing import MAX_NAME
from dowhy_graphbounds.graphs.names import MAX_NODES
from dowhy_graphbounds.io import read_drawing
from dowhy_graphbounds.io.sources import MAX_TEXT
from dowhy_graphbounds.io.syntax import MAX_DEPTH, MAX_EDGES
from dowhy_graphbounds.partial_graph import PartialGraph
from tests.io.marks import marks

NAMES = ["âge", "birth weight", "lead_exposure", "node", "b.head", "1", "<b>x</b>", "R&D", 'a"b']


def random_class(rng, doubt=True):
    nodes = rng.sample(NAMES, rng.randint(2, 7))
    sure, uncertain, undirected = [], [], []
    for a, b in itertools.combinations(nodes, 2):
        kind = rng.choice("--su?*" if doubt else "--su")
        sure += [(a, b)] * (kind == "s")
        undirected += [(a, b)] * (kind == "u")
        uncertain += [(b, a)] * (kind in "?*") + [(a, b)] * (kind == "*")
    latent = rng.sample(nodes, rng.randint(0, 2))
    return PartialGraph(nodes, sure=sure, uncertain=uncertain, undirected=undirected, latent=latent)


def as_gml(partial):
    return "\n".join(nx.generate_gml(partial.to_networkx()))


def as_dagitty(partial):
    quoted = {name: json.dumps(name, ensure_ascii=False) for name in partial.nodes}
    lines = [quoted[name] + " [latent]" * (name in partial.latent) for name in partial.nodes]
    lines += [f"{quoted[b]} <- {quoted[a]}" for a, b in partial.sure]
    lines += [f"{quoted[a]} -- {quoted[b]}" for a, b in partial.undirected]
    lines += [f"{quoted[a]} -> {quoted[b]} [uncertain]" for a, b in partial.uncertain]
    return "\n".join(["pdag {", *lines, "}"])


def as_tetrad(partial):
    nodes = ";".join(f"({name})" if name in partial.latent else name for name in partial.nodes)
    edges = [f"{a} --> {b}" for a, b in partial.sure]
    edges += [f"{a} --- {b}" for a, b in partial.undirected]
    lines = [f"{number}. {edge}" for number, edge in enumerate(edges, 1)]
    return "\n".join(["Graph Nodes:", nodes, "", "Graph Edges:", *lines])


each_format = pytest.mark.parametrize("write", [PartialGraph.to_dot, as_gml, as_dagitty, as_tetrad])


@pytest.mark.parametrize(
    "write", [PartialGraph.to_dot, as_gml, as_dagitty, as_tetrad, PartialGraph.to_networkx]
)
def test_a_class_comes_back_as_it_was_written(write):
    rng = random.Random(0)
    for _ in range(150):
        partial = random_class(rng, doubt=write is not as_tetrad)
        back = PartialGraph.read(write(partial))
        assert back == partial
        assert back.nodes == partial.nodes


def test_any_name_survives_dot_or_is_refused():
    rng, survived = random.Random(0), 0
    for _ in range(2000):
        name = "".join(rng.choices('\\"\n\r &<>#/*a;+é', k=rng.randint(1, 5)))
        try:
            text = PartialGraph([name, "y"], sure=[(name, "y")]).to_dot()
        except GraphFormatError:
            continue
        assert read_drawing(text).sure == [(name, "y")]
        survived += 1
    assert survived > 1000


@each_format
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_a_file_reads_the_same_however_it_was_saved(write, newline, tmp_path):
    partial = PartialGraph(NAMES, sure=itertools.pairwise(NAMES), uncertain=[])
    text = write(partial).replace("\n", newline)
    path = tmp_path / "mön graph {1}.txt"
    for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"):
        path.write_bytes(text.encode(encoding))
        for source in (path, str(path), path.read_bytes(), io.BytesIO(path.read_bytes())):
            assert PartialGraph.read(source) == partial
    assert PartialGraph.read("\ufeff\n  " + text) == PartialGraph.read(io.StringIO(text)) == partial


def test_a_code_page_is_read_only_when_declared(tmp_path):
    path = tmp_path / "graph.dot"
    path.write_bytes("digraph {\r\nâge -> y }".encode("cp1252"))
    with pytest.raises(GraphFormatError, match=r"graph\.dot, line 2: .*Save it as UTF-8"):
        read_drawing(path)
    for encoding in ("latin-1", "utf-8"):
        assert marks('digraph { charset="latin1"; âge -> y }'.encode(encoding)) == {"âge>y"}


@pytest.mark.parametrize(
    ("source", "complaint"),
    [
        ("graphs/missing.dot", "neither a file"),
        ("a -> b", "does not start a graph"),
        ("", "no graph"),
        ([("a", "b")], "nx.DiGraph"),
    ],
)
def test_what_is_no_graph_gets_a_way_forward(source, complaint):
    with pytest.raises(GraphFormatError, match=complaint):
        read_drawing(source)


@each_format
@pytest.mark.filterwarnings("ignore:the attribute")
def test_mangled_text_gives_a_graph_or_an_error_with_its_line(write):
    rng, outcomes = random.Random(1), []
    pieces = [*'{}[]<>"\\;,:=+-#@&() \n\0é', "->", "--", "/*", "//", " o-> ", "subgraph", "node"]
    for _ in range(60):
        text = write(random_class(rng, doubt=write is not as_tetrad)) + "\n"
        for _ in range(25):
            mangled = text
            for _ in range(rng.randint(1, 3)):
                start = rng.randrange(len(mangled))
                insert = rng.choice([rng.choice(pieces), "", text[rng.randrange(len(text)) :][:20]])
                mangled = mangled[:start] + insert + mangled[start + rng.choice([0, 1, 5]) :]
            try:
                drawing = read_drawing(io.StringIO(mangled))
            except GraphFormatError as error:
                assert 1 <= int(re.match(r"line (\d+): ", str(error))[1]) <= mangled.count("\n") + 1
                outcomes.append("error")
            else:
                edges = drawing.sure + drawing.uncertain + drawing.undirected
                assert {name for edge in edges for name in edge} <= set(drawing.nodes)
                outcomes.append("graph")
    assert set(outcomes) == {"error", "graph"}


@pytest.mark.parametrize("write", [PartialGraph.to_dot, as_gml, as_dagitty])
def test_text_that_is_cut_short_is_never_a_smaller_graph(write):
    text = write(random_class(random.Random(3))).strip()
    for end in range(len(text)):
        with pytest.raises(GraphFormatError):
            read_drawing(text[:end])


def group(prefix, size):
    return "{" + " ".join(f"{prefix}{number}" for number in range(size)) + "}"


@pytest.mark.parametrize("kind", ["digraph", "dag"])
def test_braces_are_read_up_to_the_limits_and_refused_past_them(kind):
    def nested(depth):
        return kind + "{" * depth + "a" + "}" * depth

    assert read_drawing(nested(MAX_DEPTH)).nodes == ["a"]
    assert len(read_drawing(f"{kind} {group('n', MAX_NODES)}").nodes) == MAX_NODES
    blow_up = f"{group('a', 500)} -> {group('b', 500)}\n" * 1000
    for text, limit in (
        (nested(100_000), MAX_DEPTH),
        (f"{kind} {group('n', MAX_NODES + 1)}", MAX_NODES),
        (f"{kind} {{ {blow_up} }}", f"{MAX_EDGES:,}"),
    ):
        with pytest.raises(GraphFormatError, match=f"limit of {limit}"):
            read_drawing(text)


def test_other_limits():
    assert marks("dag { a -> b" + " " * 5_000_000 + "}") == {"a>b"}
    for text in (
        "dag {" + " " * MAX_TEXT + "}",
        "graph [" + "x [" * 100_000,
        "dag {" + "x" * (MAX_NAME + 1) + "}",
        f"dag {{ {group('a', 40)} <-> {group('b', 40)} }}",
    ):
        with pytest.raises(GraphFormatError, match="limit of"):
            read_drawing(text)
