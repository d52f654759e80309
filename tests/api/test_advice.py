"""Each piece of advice in the errors of the entry points is followed, and gives a result."""

import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

import dowhy_graphbounds as gb


def study():
    rng = np.random.default_rng(0)
    z, x, noise = rng.normal(size=(3, 300))
    t = (z + rng.logistic(size=300) > 0) * 1
    data = pd.DataFrame({"z": z, "x": x, "z2": z**2, "t": t, "y": 5 + t + z + noise})
    return data.assign(
        w=1 + rng.random(300), dose=z + rng.normal(size=300), site=np.arange(300) % 30
    )


def graph(edges):
    return nx.DiGraph(edge.split(">") for edge in edges.split())


class Difference:
    label = "the difference of means"

    def effect(self, table, adjustment):
        return np.polyfit(table.columns["t"], table.columns["y"], 1)[0]


DATA, FORK = study(), graph("z>t z>y t>y")
BINARY, GAPPY = DATA.assign(y=DATA.y > 5.5), DATA.assign(z=DATA.z.mask(DATA.index < 9))
LATENT = {"nodes": "uty", "latent": ["u"]}
CALL = {"data": DATA, "treatment": "t", "outcome": "y", "knowledge": FORK, "confidence_level": None}
PAIR = {"treatment": ["t", "dose"], "knowledge": graph("t>x x>dose x>y z>x z>y dose>y t>y")}
HIDDEN = gb.Confounding(0.01, 0.01)

# The faulty call, then for each piece of its advice the words and the change that follows them.
CASES = [
    ({"graphs": "unrefuted", "search": "dp_dag"}, {"Leave search out": {"search": "auto"}}),
    ({"n_jobs": 0}, {"Give 1 or more": {"n_jobs": 1}, "-1 for every core": {"n_jobs": -1}}),
    ({"confidence_level": 95}, {"such as 0.95": {"confidence_level": 0.95}}),
    ({"dose": "splines"}, {"'linear'": {"dose": "linear"}}),
    (
        {"weights": "w", "knowledge": graph("w>t w>y t>y")},
        {
            "Leave it out of the graph": {"knowledge": graph("t>y")},
            "copy the column": {"data": DATA.assign(copy=DATA.w), "weights": "copy"},
        },
    ),
    (
        {"variables": {"pair": ["x", "z2"]}},
        {
            "Add it to the graph": {"knowledge": graph("pair>t pair>y t>y")},
            "leave it out": {"variables": None},
        },
    ),
    ({"variables": ["z", "z2"]}, {"as in {'age'": {"variables": {"z": ["z", "z2"]}}}),
    (
        {"variables": {"z": ["x", "z2"]}},
        {
            "Add the column to the list": {"variables": {"z": ["z", "x", "z2"]}},
            "another name": {"variables": {"v": ["x", "z2"]}, "knowledge": graph("v>t v>y t>y")},
        },
    ),
    (
        {"variables": {"z": ["z", "z2"], "x": ["x", "z2"]}},
        {"merge the two": {"variables": {"z": ["z", "x", "z2"]}}},
    ),
    (
        {"variables": {"z": ["z", "z2"]}, "knowledge": graph("z>t t>z2 t>y")},
        {
            "Draw a variable's columns alike": {"knowledge": graph("z>t z2>t t>y")},
            "take one out of variables": {"variables": {"z": ["z"]}},
        },
    ),
    (
        {"fixed_effects": "site", "knowledge": graph("t>site site>y t>y")},
        {
            "Remove that edge": {"knowledge": graph("site>y t>y")},
            "out of fixed_effects": {"fixed_effects": None},
        },
    ),
    (
        {"scale": "ratio", "control_value": None},
        {"Give a control_value": {"control_value": 0}, "leave scale out": {"scale": "difference"}},
    ),
    ({"target_units": "atc", "control_value": None}, {"a control_value": {"control_value": 0}}),
    (
        {"target_units": "att", "treatment_value": 2, "control_value": 0},
        {"values that occur": {"treatment_value": 1}, "'ate'": {"target_units": "ate"}},
    ),
    (
        {"scale": "odds_ratio"},
        {"Code it as 0 and 1": {"data": BINARY}, "scale='ratio'": {"scale": "ratio"}},
    ),
    ({"scale": "ratio", "data": DATA.assign(y=-DATA.y)}, {"'difference'": {"scale": "difference"}}),
    (
        {"scale": "ratio", "data": DATA.assign(y=DATA.y * DATA.t)},
        {"'difference'": {"scale": "difference"}},
    ),
    ({"target_units": "z > 9"}, {"Widen the subgroup": {"target_units": "z > 0"}}),
    ({"target_units": DATA.z > 0}, {"Pass a function": {"target_units": lambda df: df["z"] > 0}}),
    (
        {
            "knowledge": gb.PartialGraph(
                **LATENT, sure=[("u", "t"), ("u", "y"), ("t", "y")], uncertain=[]
            )
        },
        {
            "confounding=Confounding": {"confounding": HIDDEN},
            "latent node uncertain": {
                "knowledge": gb.PartialGraph(
                    **LATENT, sure=[("u", "y"), ("t", "y")], uncertain=[("u", "t")]
                )
            },
        },
    ),
    (
        {"knowledge": "mag { t -> y }"},
        {"confounding=Confounding": {"confounding": HIDDEN}, "draw a DAG": {"knowledge": FORK}},
    ),
    (
        {**PAIR, "estimator": "additive"},
        {"the linear estimator with target_units='ate'": {"estimator": "linear"}},
    ),
    (
        {"weights": "w", "estimator": KNeighborsRegressor(), "data": BINARY},
        {
            "'linear'": {"estimator": "linear"},
            "'logistic'": {"estimator": "logistic"},
            "'doubly_robust'": {"estimator": "doubly_robust"},
            "takes sample_weight": {"estimator": LinearRegression()},
        },
    ),
    (
        {"scale": "ratio", "estimator": Difference(), "data": BINARY},
        {"'logistic'": {"estimator": "logistic"}},
    ),
    (
        {"data": GAPPY, "missing": "keep"},
        {
            "missing='drop'": {"missing": "drop"},
            "imputations=": {"imputations": [DATA]},
            "'doubly_robust'": {"estimator": "doubly_robust"},
            "pipeline that imputes": {
                "estimator": make_pipeline(SimpleImputer(), LinearRegression())
            },
        },
    ),
    (
        {"fixed_effects": "site", "estimator": LinearRegression()},
        {"'linear'": {"estimator": "linear"}, "'additive'": {"estimator": "additive"}},
    ),
    (
        {"data": BINARY.assign(t=DATA.dose), "dose": "spline", "estimator": Difference()},
        {f"'{name}'": {"estimator": name} for name in ("linear", "additive", "logistic")},
    ),
]


@pytest.mark.parametrize(("fault", "mends"), CASES, ids=[next(iter(case[1])) for case in CASES])
def test_the_advice_works(fault, mends):
    with pytest.raises(gb.GraphBoundsError) as raised:
        gb.effect_bounds(**CALL | fault)
    for words, mend in mends.items():
        assert words in str(raised.value)
        assert np.isfinite(gb.effect_bounds(**CALL | fault | mend).new_effect).all()


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"control_value": 0}, "Give only treatment_value"),
        ({"scale": "ratio"}, "Leave it out"),
        ({"graphs": "unrefuted"}, "Leave it out"),
        ({"outcome": ["y", "x"], "knowledge": graph("t>y t>x")}, "Ask for each in turn"),
    ],
)
def test_a_distribution_works_without_what_it_refuses(fault, words):
    with pytest.raises(gb.OptionError, match=words):
        gb.distribution_bounds(**CALL | fault)
    assert 0 < gb.distribution_bounds(**CALL, thresholds=[6]).lower[0] < 1


def test_a_hidden_confounder_bounds_one_threshold_of_a_distribution():
    with pytest.raises(gb.OptionError, match="the indicator of one threshold as the outcome"):
        gb.distribution_bounds(**CALL, confounding=HIDDEN)
    assert gb.effect_bounds(**CALL | {"data": BINARY}, confounding=HIDDEN).lower > 0


def test_a_misspelt_option_names_one_that_works():
    model = CausalModel(DATA, "t", "y", graph=FORK)
    with pytest.raises(gb.OptionError) as raised:
        model.refute_estimate(method="graph_uncertainty_bounds", fixed_effect="site")
    [meant] = re.findall(r"Did you mean '(\w+)'", str(raised.value))
    assert model.refute_estimate(method="graph_uncertainty_bounds", **{meant: "site"}).exact


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_frames_of_other_libraries_are_converted(library):
    module = pytest.importorskip(library)
    convert = module.from_pandas if library == "polars" else module.table
    text = {"t": DATA.t.map({0: "no", 1: "yes"}), "x": pd.Categorical(np.where(DATA.x > 0, *"ab"))}
    call = CALL | {"knowledge": graph("z>t z>y x>t x>y t>y"), "target_units": "w > 1.2"}
    data, copies = GAPPY.assign(**text), [DATA.assign(**text), GAPPY.fillna(0).assign(**text)]
    expected = gb.effect_bounds(**call | {"data": data}, imputations=copies)
    found = gb.effect_bounds(**call | {"data": convert(data)}, imputations=map(convert, copies))
    assert found.new_effect == pytest.approx(expected.new_effect)
    assert len(gb.distribution_bounds(**CALL | {"data": convert(DATA)}).lower) == 19


def test_a_lazy_frame_must_be_collected():
    lazy = pytest.importorskip("polars").from_pandas(DATA).lazy()
    with pytest.raises(gb.DataError, match=r"Pass data.collect\(\)"):
        gb.effect_bounds(**CALL | {"data": lazy})
    assert gb.effect_bounds(**CALL | {"data": lazy.collect()}).exact
