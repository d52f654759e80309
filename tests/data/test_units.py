import numpy as np
import pandas as pd
import pytest

from dowhy_graphbounds.data.query import resolve_units
from dowhy_graphbounds.errors import OptionError
from tests.estimators.studies import study

DATA = study(60)


@pytest.mark.parametrize("n_rows", [60, 6000])
@pytest.mark.parametrize(
    ("units", "columns"),
    [
        (lambda df: df["a"] > 0, ("a",)),
        (lambda df: (df.g == "east") & (df.m > df.m.median()), ("m", "g")),
        (lambda df: df.iloc[:, 3].to_numpy() > 0, ("b",)),
        (lambda df: df.a == df.a.max(), ("a",)),
        (lambda df: (df.a > 0) | (df.y > 1e9), ("y", "a")),
        ("a > 0 and g == 'north'", ("a", "g")),
    ],
)
def test_the_columns_that_define_a_subgroup_are_found(units, columns, n_rows):
    data = study(n_rows).set_axis(np.arange(n_rows) // 2)
    found = resolve_units(data, units)
    assert (found.kind, found.columns) == ("ate", columns)
    assert np.array_equal(found.rows, data.eval(units) if isinstance(units, str) else units(data))


def test_a_function_cannot_change_the_frame():
    def careless(df):
        df.loc[:, "a"] = df["a"] - 1
        df["new"] = 0
        return df.a > 0

    data = DATA.copy()
    assert np.array_equal(resolve_units(data, careless).rows, DATA.a > 1)
    pd.testing.assert_frame_equal(data, DATA)


def test_a_missing_answer_is_outside_the_subgroup():
    data = DATA.assign(a=DATA.a.astype("Float64").mask(DATA.b > 0))
    assert np.array_equal(
        resolve_units(data, lambda df: df.a > 0).rows, (DATA.a > 0) & (DATA.b <= 0)
    )


@pytest.mark.parametrize(
    ("units", "message"),
    [
        ("ATT", "Did you mean 'att'"),
        (DATA.a > 0, "Pass a function"),
        (None, "Pass a function"),
        (lambda df: DATA.a > 0, "something other than the columns"),
        (lambda df: (df.b > 0) & (DATA.y > 0), "something other than the columns"),
        (lambda df: df.index < 10, "something other than the columns"),
        (lambda df: df.a > 99, "selects no rows"),
        (lambda df: df.a, "True or False"),
        (lambda df: df[df.a > 0], "True or False"),
        (lambda df: df.sort_values("a").a > 0, "their order"),
        ("age > 3", "fails on the data.*age"),
        (DATA[["m"]], "only with an estimate from EconML"),
    ],
)
def test_units_that_cannot_be_checked_are_refused(units, message):
    with pytest.raises(OptionError, match=message):
        resolve_units(DATA, units)


def test_named_units_and_frames():
    assert (resolve_units(DATA, "atc").kind, resolve_units(DATA, "atc").rows) == ("atc", None)
    assert resolve_units(DATA, DATA[["m"]], allow_frame=True).frame.equals(DATA[["m"]])
