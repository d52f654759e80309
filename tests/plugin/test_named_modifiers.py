"""An effect modifier that the analyst named is in the fits, wherever it was named."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from dowhy import CausalModel
from sklearn.linear_model import LinearRegression

import dowhy_graphbounds as gb

METHOD = "graph_uncertainty_bounds"
LINE = LinearRegression()


def study(is_dose):
    """The treatment varies most where the effect is largest. The mean effect is 1."""
    m, e, noise = np.random.default_rng(3).normal(size=(3, 6000))
    m = (m - m.mean()) / m.std()
    t = m + e * np.where(m > 0, 2, 0.5) if is_dose else 1 * (m + e > 1.5)
    return pd.DataFrame({"m": m, "t": t, "y": t * (1 + 2 * m) + m + noise / 2})


def effect_given_m(result):
    return result.to_frame("sets").set_index("adjustment_set").effect[[("m",)]].item()


@pytest.mark.parametrize("where", ["model", "estimate", "estimate that is not passed"])
@pytest.mark.parametrize("edges", [["my", "ty"], ["mt", "my", "ty"]])
@pytest.mark.parametrize("estimator", ["linear", LINE, gb.DoublyRobust(LINE, LINE)])
def test_it_is_kept_when_the_estimator_is_swapped(where, edges, estimator):
    named = {"effect_modifiers": ["m"]}
    data, graph = study(isinstance(estimator, gb.DoublyRobust)), nx.DiGraph(edges)
    model = CausalModel(data, "t", "y", graph=graph, **(named if where == "model" else {}))
    estimate = None
    if where != "model":
        estimate = model.estimate_effect(
            model.identify_effect(),
            "backdoor.linear_regression",
            method_params={"need_conditional_estimates": False},
            **named,
        )
    result = model.refute_estimate(
        None,
        estimate if where == "estimate" else None,
        METHOD,
        uncertain_edges=[("m", "t")],
        estimator=estimator,
        confidence_level=None,
    )
    assert effect_given_m(result) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("estimated", [False, True])
def test_one_that_dowhy_forgets_for_a_graph_is_kept(estimated):
    graph = nx.DiGraph(["mt", "my", "ty"])
    model = CausalModel(study(False), "t", "y", graph=graph, effect_modifiers=["m"])
    if estimated:
        estimate = model.estimate_effect(model.identify_effect(), "backdoor.linear_regression")
        assert estimate.value > 2
    result = model.refute_estimate(method=METHOD, pretreatment=["m"])
    assert result.drawn_effect == pytest.approx(1, abs=0.2)
    assert any("leaves out m" in note for note in result.notes) == estimated


def test_the_partially_linear_slope_is_the_regression_of_residuals_with_products():
    from dowhy_graphbounds.estimators.doubly_robust import partially_linear
    from tests.estimators.studies import EFFECT, table_of

    data = study(True)
    u, v = (sm.OLS(data[name], sm.add_constant(data.m)).fit().resid for name in "yt")
    theirs = sm.OLS(u, np.column_stack([v, v * data.m])).fit(cov_type="HC0")
    ours = partially_linear(table_of(data), EFFECT, ["m"], u.to_numpy(), v.to_numpy())
    assert ours.effect == pytest.approx(theirs.params.iloc[0])
    averaging = theirs.params.iloc[1] / np.sqrt(len(data))
    error = np.linalg.norm(ours.influence @ [-1, 1])
    assert error == pytest.approx(np.hypot(theirs.bse.iloc[0], averaging), rel=0.1)
