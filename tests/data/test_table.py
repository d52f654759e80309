import datetime
import decimal
import tracemalloc

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from dowhy_graphbounds.api.estimate import code_values
from dowhy_graphbounds.data.query import Query, target_rows
from dowhy_graphbounds.data.table import Table
from dowhy_graphbounds.errors import DataError, OptionError
from tests.estimators.studies import study, table_of

DATA = study(40)
BITS = np.arange(40) % 3 == 0


@pytest.mark.parametrize(
    "dtype",
    [
        *("bool", "boolean", "bool[pyarrow]", "object", "uint8", "float32", "Int64", "Float64"),
        *("int64[pyarrow]", "double[pyarrow]", "Sparse[float]"),
    ],
)
@pytest.mark.parametrize("name", ["t", "y", "a"])
def test_every_kind_of_number_is_read_alike(name, dtype):
    data = DATA.assign(**{name: pd.Series(BITS).astype(dtype)})
    table = table_of(data)
    assert table.encode(name).dtype == np.float64
    assert np.array_equal(table.encode(name), BITS[:, None])
    assert isinstance(table.frame[name].dtype, np.dtype)


@pytest.mark.parametrize("dtype", [object, pd.ArrowDtype(pa.decimal128(5, 2))])
def test_decimals_are_numbers(dtype):
    column = pd.Series([decimal.Decimal("1.25"), None] * 20, dtype=dtype)
    assert set(table_of(DATA.assign(a=column), missing="drop").encode("a")[:, 0]) == {1.25}


@pytest.mark.parametrize(
    "dtype",
    [
        *("object", "str", "string", "string[pyarrow]", "category", pd.ArrowDtype(pa.string())),
        pd.ArrowDtype(pa.dictionary(pa.int8(), pa.string())),
        pd.CategoricalDtype(["east", "unused", "north", "south"]),
    ],
)
def test_every_kind_of_text_becomes_dummies(dtype):
    table = table_of(DATA.assign(g=DATA.g.astype(dtype)))
    assert table.width("g") == 2
    assert np.array_equal(table.encode("g"), pd.get_dummies(DATA.g, drop_first=True))


@pytest.mark.parametrize(
    ("column", "message"),
    [
        (pd.date_range("2020-01-01", periods=40), "dates"),
        (pd.date_range("2020-01-01", periods=40, tz="UTC"), "dates"),
        (pd.period_range("2020-01", periods=40, freq="M"), "dates"),
        (pd.to_timedelta(range(40), unit="D"), "dates"),
        ([datetime.date(2020, 1, 1)] * 40, "dates"),
        (pd.array([datetime.date(2020, 1, 1)] * 40, dtype="date32[pyarrow]"), "dates"),
        (["2020-01-02", "2020-03-04"] * 20, "dates"),
        (["1/2/2020", "3/4/2020"] * 20, "dates"),
        ([f"patient {i}" for i in range(40)], "identifier"),
        (["1.5", "2", "-3e4", " 7 "] * 10, "numbers stored as text"),
        (["1,5", "$1,200", "12%", "n/a"] * 10, "numbers stored as text.*'n/a'"),
        ([1.5, "?"] * 20, "float and str"),
        ([[1], [2]] * 20, "list"),
        ([1j] * 40, "complex"),
    ],
)
def test_a_column_that_is_neither_numbers_nor_categories_is_named(column, message):
    with pytest.raises(DataError, match=f"column 'a' .*{message}"):
        table_of(DATA.assign(a=column))


def test_a_category_is_taken_at_its_word():
    assert table_of(DATA.assign(a=pd.Categorical(["1", "2", "3", "4"] * 10))).width("a") == 3


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (DATA.to_numpy(), "must be a pandas DataFrame"),
        (DATA[:0], "no rows"),
        (DATA.rename(columns={"a": "A"}), "'a' is not a column.*Did you mean 'A'"),
        (DATA.rename(columns={"b": "a"}), "2 columns named 'a'"),
        (DATA.assign(t=1), "'t' is constant"),
        (DATA.assign(t="yes"), "'t' is constant"),
        (DATA.assign(y=DATA.g), "outcome 'y' holds text"),
        (DATA.assign(a=DATA.a.mask(BITS), y=DATA.y[1:]), r"'y' \(1 row\), 'a' \(14 rows\).*'drop'"),
        (DATA.assign(a=DATA.g.mask(BITS)), r"missing values in 'a' \(14 rows\)"),
        (DATA.assign(a=DATA.a.mask(BITS, -np.inf)), r"infinite values in 'a' \(14 rows\)"),
    ],
)
def test_bad_data_is_refused(data, message):
    with pytest.raises(DataError, match=message):
        Table.prepare(data, ["t", "y", "a"], treatments=["t"], outcomes=["y"])


def test_other_columns_are_not_looked_at():
    data = pd.concat([DATA.assign(when=pd.Timestamp(0), gap=np.nan), DATA.b], axis=1)
    table = Table.prepare(data, ["a"], treatments=["t"], outcomes=["y"])
    assert list(table.frame) == ["a", "t", "y"]


def test_dropping_keeps_the_same_rows_of_every_column():
    data = DATA.assign(a=DATA.a.astype("Float64").mask(BITS), g=DATA.g.mask(DATA.g == "east"))
    data.index = ["same"] * 40
    kept = data.notna().all(axis=1).to_numpy()
    table = table_of(data, missing="drop", subgroup=(DATA.m > 0).to_numpy())
    assert (table.n_rows, table.n_dropped, table.width("g")) == (kept.sum(), (~kept).sum(), 1)
    assert np.array_equal(table.frame.y, DATA.y[kept])
    assert np.array_equal(table.subgroup, table.frame.m > 0)
    resample = table.take([2, 2, 0])
    assert np.array_equal(resample.frame.y, DATA.y[resample.source_rows])
    assert np.array_equal(resample.subgroup, resample.frame.m > 0)


def test_dropping_mends_neither_infinity_nor_an_empty_column():
    with pytest.raises(DataError, match="infinite"):
        table_of(DATA.assign(a=DATA.a.mask(BITS, np.inf)), missing="drop")
    with pytest.raises(DataError, match=r"no row is complete.*'a'"):
        table_of(DATA.assign(a=None), missing="drop")


def test_the_table_is_a_copy():
    data = DATA.copy()
    table = table_of(data)
    data.iloc[0, 1] = 99.0
    assert table.encode("y")[0, 0] == DATA.y[0]
    assert not np.shares_memory(table.encode("a"), data.a.to_numpy())


@pytest.mark.parametrize("missing", ["raise", "drop"])
def test_preparing_holds_one_copy_of_the_data(missing):
    values = np.random.default_rng(0).normal(size=(20_000, 50))
    values[0, 5] = np.nan if missing == "drop" else 0
    data = pd.DataFrame(values)
    tracemalloc.start()
    table_of(data, (0,), 1, missing=missing).frame  # noqa: B018
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.1 * values.nbytes


def test_fewer_rows_than_columns():
    table_of(DATA).check_enough_rows(["t", "a", "g"], extra=35)
    with pytest.raises(DataError, match="40 rows, fewer than the 41 columns"):
        table_of(DATA).check_enough_rows(["t", "a", "g"], extra=36)


ARMS = DATA.t.map({0: "placebo", 1: "drug"})


@pytest.mark.parametrize(
    ("column", "control", "treated", "is_treated", "noted"),
    [
        (ARMS, "placebo", "drug", 1, False),
        (ARMS, 0, "drug", 1, True),
        (ARMS, "placebo", 1, 1, True),
        (ARMS, None, "drug", 1, False),
        (ARMS, 0, 1, 0, True),
        (ARMS.astype(pd.CategoricalDtype(["placebo", "drug"])), 0, 1, 1, True),
        (DATA.t.astype(pd.CategoricalDtype([1, 0])), 0, 1, 1, False),
        (DATA.t.astype(bool), False, True, 1, False),
    ],
)
def test_which_level_is_treated(column, control, treated, is_treated, noted):
    table = table_of(DATA.assign(t=column))
    coded_control, coded_treated, notes = code_values(["t"], table.levels, control, treated)
    assert np.array_equal(table.frame.t == coded_treated[0], DATA.t == is_treated)
    assert coded_control == (None if control is None else (1 - coded_treated[0],))
    assert bool(notes) == noted
    assert all(f"{column[DATA.t == is_treated].iloc[0]!r} counts as treated" in n for n in notes)


def test_values_for_several_treatments():
    table = table_of(DATA, ("t", "a"))
    for treated in ([1, 2], np.array([1, 2]), {"a": 2, "t": 1}):
        assert code_values(["t", "a"], table.levels, 0, treated) == ((0, 0), (1, 2), [])


@pytest.mark.parametrize(
    ("column", "control", "treated", "message"),
    [
        (DATA.t, 1, 1.0, "are the same"),
        (DATA.t, 0, np.nan, "finite number"),
        (DATA.t, 0, None, "finite number"),
        (DATA.t, 0, "1", "finite number"),
        (DATA.t, 0, [1, 2], "one value for each"),
        (DATA.t, {"T": 0}, 1, "one value for each"),
        (ARMS, "placebo", "Drug", "Did you mean 'drug'"),
        (ARMS, 0, 2, "not a level"),
    ],
)
def test_bad_values_are_refused(column, control, treated, message):
    with pytest.raises(OptionError, match=message):
        code_values(["t"], table_of(DATA.assign(t=column)).levels, control, treated)


def test_target_rows():
    table = table_of(DATA, subgroup=BITS)
    for units, arm in {"ate": True, "att": DATA.t == 1, "atc": DATA.t == 0}.items():
        assert np.array_equal(target_rows(table, Query(("t",), "y", (0,), (1,), units)), BITS & arm)
    with pytest.raises(DataError, match="rows with 't' = 2, and there are none"):
        target_rows(table, Query(("t",), "y", (0,), (2,), "att"))
