import pytest

from dowhy_graphbounds.errors import GraphFormatError
from dowhy_graphbounds.io import read_drawing
from tests.io.marks import marks

NODES = 'node [id 0 label "a"] node [id 1 label "b"]'


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("directed 1 edge [source 0 target 1]", "a>b"),
        ("edge [source 1 target 0] directed 1", "b>a"),
        ("edge [source 0 target 1]", "a-b"),
        ("directed 1 edge [source 0 target 1 directed 0]", "a-b"),
        ('directed 1 edge [source 0 target 1 dir "none"]', "a-b"),
        ("directed 1 edge [source 0 target 1] edge [source 1 target 0]", "a-b"),
        ("directed 1 edge [source 0 target 1 uncertain 1 weight -1.5E+3]", "a?b"),
        ('directed 1 edge [source 0 target 1 uncertain "false" graphics [width NAN]]', "a>b"),
        ('node [id 2 observed "no"] # edge [source 0 target 1]\n', "(2)"),
        ('node [id 2 name "R&copy&amp;&#233;\\" latent 1]', "(R&copy&é\\)"),
    ],
)
def test_edges_and_attributes(body, expected):
    assert marks(f'Creator "igraph"\nVersion 1\ngraph\n[ {body} {NODES} ]') == set(expected.split())


def test_the_style_of_dowhys_examples():
    dataset = 'graph[directed 1node[id "t" label "t"]node[id "y"]edge[source "t" target "y"]]'
    assert marks(dataset) == {"t>y"}


@pytest.mark.parametrize(
    ("item", "complaint"),
    [
        ("edge [source 0 target 7]", "target '7'"),
        ("edge [source 0]", "no target"),
        ("edge [source 0 target 1 target 0]", "two values"),
        ('node [id 0 label "c"]', "id '0'"),
        ('node [id 2 label "a"]', "'a'"),
        ('node [label "c"]', "no id"),
        ("node [id 2 edge [source 0 target 1]]", "holds another edge"),
        ("node 3", "expected '\\['"),
        ("] edge [source 0 target 1] x [", "follows the end"),
        ("node [id]", "a value"),
    ],
)
def test_errors_give_the_line(item, complaint):
    with pytest.raises(GraphFormatError, match=f"^line 3: .*{complaint}"):
        read_drawing(f"graph [ directed 1\n{NODES}\n{item}\n]")
