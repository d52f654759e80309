import io

import numpy as np
import pandas as pd
import pytest

from dowhy_graphbounds import PartialGraph
from dowhy_graphbounds.errors import GraphFormatError, OptionError
from dowhy_graphbounds.io import read_drawing
from tests.io.marks import marks

FRAME = pd.DataFrame([[0, 1, 0], [0, 0, 1], [0, 1, 0]], index=list("abc"), columns=list("abc"))


@pytest.mark.parametrize("dtype", [int, float, bool, "Int64", "boolean", object])
def test_the_direction_decides_which_way_edges_run(dtype):
    assert marks(FRAME.astype(dtype), direction="row_to_column") == {"a>b", "b-c"}
    assert marks(FRAME.astype(dtype), direction="column_to_row") == {"b>a", "b-c"}


def test_rows_are_matched_by_label():
    assert marks(FRAME.iloc[::-1], direction="row_to_column") == {"a>b", "b-c"}
    numbered = pd.read_csv(io.StringIO(",0,1\n1,0,0\n0,0,1"), index_col=0)
    assert marks(numbered, direction="row_to_column") == {"0>1"}


def test_the_direction_is_never_assumed_or_ignored():
    with pytest.raises(OptionError, match="row_to_column"):
        read_drawing(FRAME)
    with pytest.raises(OptionError, match="Did you mean 'row_to_column'"):
        read_drawing(FRAME, direction="row_to_col")
    with pytest.raises(OptionError, match="for adjacency frames"):
        read_drawing("dag { a -> b }", direction="column_to_row")


@pytest.mark.parametrize(
    ("frame", "complaint"),
    [
        (FRAME * 0.3, "0.3 in row 'a', column 'b'"),
        (-FRAME, "causal-learn"),
        (FRAME.replace(0, np.nan), "nan in row 'a'"),
        (FRAME.reset_index(), "index_col=0"),
        (FRAME.reset_index(drop=True), "no such row"),
        (FRAME.rename(index={"c": "a"}, columns={"c": "a"}), "two columns"),
        (FRAME + np.eye(3), "itself"),
        (FRAME.to_numpy(), "Label it"),
    ],
)
def test_what_is_not_a_labelled_matrix_of_ones_is_refused(frame, complaint):
    with pytest.raises(GraphFormatError, match=complaint):
        read_drawing(frame, direction="row_to_column")


def test_only_weights_are_advised_to_be_compared_with_zero():
    def advises(frame):
        with pytest.raises(GraphFormatError) as caught:
            read_drawing(frame, direction="row_to_column")
        return "!= 0" in str(caught.value)

    confounded = FRAME * -1.7
    confounded.loc["c", "a"] = np.nan
    assert advises(FRAME * -1.7)
    assert not any(map(advises, [confounded, FRAME - FRAME.T, FRAME * 2, FRAME.astype(str)]))


def test_pcalgs_matrix_of_a_pag_holds_the_mark_at_the_columns_end():
    names = list("abtyw")
    frame = pd.DataFrame(0, index=names, columns=names)
    for a, at_a, at_b, b in ("a11b", "a12t", "b12t", "t32y", "y22w"):
        frame.loc[b, a], frame.loc[a, b] = int(at_a), int(at_b)
    meant = PartialGraph.read("pag { a @-@ b; a @-> t; b @-> t; t -> y; y <-> w }")
    for source in (frame, frame.astype(float), frame.to_csv()):
        assert PartialGraph.read(source, direction="row_to_column") == meant
    with pytest.warns(UserWarning, match="needs direction='row_to_column'"):
        assert PartialGraph.read(frame.T, direction="column_to_row") == meant
    frame.loc["t", "y"] = 3
    with pytest.raises(GraphFormatError, match="selection bias"):
        PartialGraph.read(frame, direction="row_to_column")
