import numpy as np
import pandas as pd
import pytest

from dowhy_graphbounds.data.related import related_columns
from dowhy_graphbounds.data.table import Table


def groups(data, nodes=None, **options):
    rows = np.arange(len(data))
    nodes = nodes or data.columns
    data = data.assign(t=rows % 2, y=rows)
    table = Table.prepare(data, nodes, treatments=["t"], outcomes=["y"], **options)
    return related_columns(table, nodes)


def unrelated(seed, n_rows):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=n_rows)
    columns = {
        "x": x,
        "close": x + 0.1 * rng.normal(size=n_rows),
        "age": rng.integers(20, 70, n_rows),
        "earnings": rng.lognormal(size=n_rows) * (rng.random(n_rows) < 0.3),
        "count": rng.poisson(0.2, n_rows),
        "district": pd.Categorical(rng.integers(8, size=n_rows)),
        "rare": x > np.sort(x)[-3],
        "constant": 0.1,
    }
    return pd.DataFrame(columns | {f"bit{i}": rng.random(n_rows) < 0.3 for i in range(5)})


@pytest.mark.parametrize("n_rows", [10, 30, 100, 3000])
def test_columns_with_noise_of_their_own_are_not_pointed_out(n_rows):
    assert [found for seed in range(10) for found in groups(unrelated(seed, n_rows))] == []


@pytest.mark.parametrize(
    ("make", "sources"),
    [
        (lambda d: d.x**2, ["x"]),
        (lambda d: d.x**3 - d.x, ["x"]),
        (lambda d: (d.age - 45) ** 2, ["age"]),
        (lambda d: np.log1p(d.earnings), ["earnings"]),
        (lambda d: d.earnings == 0, ["earnings"]),
        (lambda d: pd.cut(d.age, 4), ["age"]),
        (lambda d: d.district.cat.codes % 2, ["district"]),
        (lambda d: ~d.bit0, ["bit0"]),
        (lambda d: d.age + 1e3 * d.x - d.bit1, ["x", "age", "bit1"]),
    ],
)
@pytest.mark.parametrize("n_rows", [200, 3000])
def test_a_derived_column_is_grouped_with_its_sources(make, sources, n_rows):
    assert groups(unrelated(0, n_rows).assign(new=make)) == [(*sources, "new")]


def test_the_columns_of_one_node_are_not_pointed_out():
    data = unrelated(0, 300).assign(square=lambda d: d.x**2)
    assert groups(data, ["x", "age"], variables={"x": ["x", "square"]}) == []
