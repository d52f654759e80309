"""Edge lists and matrices in CSV: every way to save one gives the same graph, or an error."""

import csv
import io
import itertools
import random

import numpy as np
import pandas as pd
import pytest

from dowhy_graphbounds.errors import GraphFormatError, OptionError
from dowhy_graphbounds.graphs.drawing import MAX_NAME
from dowhy_graphbounds.io import read_drawing
from tests.io.marks import confounded, marks

NAMES = ["âge", "pay, net", "NA", "007", "to", 'a"b', "x;y", "birth weight"]


def saved(rows, rng):
    """Write rows as some spreadsheet might."""
    separator, margin = rng.choice(",;\t"), [""] * rng.randint(0, 1)
    padding = [""] * rng.randint(0, 2)
    rows = [[*margin, *row, *padding] for row in rows]
    blank = [""] * len(rows[0])
    rows.insert(rng.randint(0, len(rows)), blank)
    if rng.random() < 0.4:
        rows.insert(0, [rng.choice(["Graph of the study", "DAG 2", "# draft"]), *blank[1:]])
    text = io.StringIO()
    text.write(f"sep={separator}\n" * (rng.random() < 0.2))
    quoting, end = rng.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]), rng.choice(["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=separator, quoting=quoting, lineterminator=end).writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]))


def test_any_saved_form_gives_the_graph_that_was_typed():
    rng = random.Random(0)
    for _ in range(300):
        nodes = rng.sample(NAMES, rng.randint(2, 6))
        pairs = list(itertools.combinations(nodes, 2))
        edges = rng.sample(pairs, rng.randint(1, len(pairs)))
        header = rng.choice([["From", "To"], [" source", "TARGET "], ["cause", "effect"]])
        step = rng.choice([1, -1])
        listed = saved([list(row)[::step] for row in (header, *edges)], rng)
        assert set(read_drawing(listed).sure) == set(edges)

        no, yes = rng.choice([("0", "1"), ("0,0", "1,0"), ("FALSE", "TRUE"), ("", "1")])
        rows = [[a, *(yes if (a, b) in edges else no for b in nodes)] for a in nodes]
        rng.shuffle(rows)
        matrix = saved([[rng.choice(["", "variable"]), *nodes], *rows], rng)
        drawing = read_drawing(matrix, direction="row_to_column")
        assert (drawing.nodes, set(drawing.sure)) == (nodes, set(edges))


def test_matrices_from_pandas_and_r():
    frame = pd.DataFrame([[0, 1], [0, 0]])
    assert marks(frame.to_csv(), direction="column_to_row") == {"1>0"}
    assert marks('"a","b"\n"a",0,1\n"b",0,0\n', direction="row_to_column") == {"a>b"}
    assert marks(",from,to\nfrom,-,1\nto,0,-\n", direction="row_to_column") == {"from>to"}
    with pytest.raises(OptionError, match="which way"):
        read_drawing(frame.to_csv())
    with pytest.raises(GraphFormatError, match="LiNGAM"):
        read_drawing(frame.replace(1, np.nan).to_csv(), direction="column_to_row")


def test_further_columns_mark_the_edges():
    text = "from,to,Type,uncertain,note\na,b,,TRUE,x\nb,c,undirected,,\nc,d,<->,no,\nd,e,<--,,\n"
    expected = {"a?b", "b-c", "e>d", *confounded("c", "d")}
    assert marks(text) == marks(pd.read_csv(io.StringIO(text))) == expected
    assert marks("from,to\nbirth\xa0weight,y\nx,birth weight\n") == {
        "birth weight>y",
        "x>birth weight",
    }
    with pytest.warns(UserWarning, match="'keep'"):
        assert marks("from,to,keep\na,b,no\n") == {"a>b"}


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("a,b\nb,c\n", "needs a header"),
        ("0,1,0\n0,0,1\n1,0,0\n", "same names along"),
        ("a,b\nfrom,to\nt,y\n", "line 1: .*above the header"),
        ("from,to\n", "no rows"),
        ("from,to\na,b\n,c\n", "line 3: .*no node at one end"),
        ("from,to\na,b\nfrom,to\nb,c\n", "line 3: .*repeated"),
        ("from,to\npay, net,y\n", "line 2: .*more cells"),
        ('from,to\na,"b\nb,c\n', "line 2: .*quote"),
        ('from,to\na,"b\nb,c"\n', "line 2: .*line break"),
        ("from,to,uncertain\na,b,no\nb,c", "cut short"),
        ("from,to,to\na,b,c\n", "two columns"),
        ("from,to,weight\na,b,0.0\n", "weight 0"),
        ("from,to,strength\na,b,0.1\n", "from_frequencies"),
        ("from,to,type\na,b,maybe\n", "no type of an edge"),
        ("from,to,status\na,b,forbidden\n", "forbidden"),
        ("node1,node2,time_lag\na,b,3\n", "time_lag"),
        (",a,b\na,0,1\n", "'b' has no row"),
        (",a,b\na,0,1\nb,0\n", "line 3: .*one cell for each"),
        (",a,b\na,0,1\nB,0,0\n", "Did you mean 'b'"),
        (b"PK\x03\x04", "as CSV"),
    ],
)
def test_what_could_be_misread_is_refused(text, complaint):
    with pytest.raises(GraphFormatError, match=complaint):
        read_drawing(text)


def test_limits():
    for text in (
        "from,to\n" + "".join(f"a,n{number}\n" for number in range(1000)),
        "from,to\na," + "b" * (MAX_NAME + 1),
        "from,to" + "," * 10_000 + "\n" + "a,b\n" * 1000,
    ):
        with pytest.raises(GraphFormatError, match="limit of"):
            read_drawing(text)
