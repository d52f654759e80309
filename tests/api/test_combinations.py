"""The study designs with each other, and with every search, class of graphs and follow-up."""

import inspect
from dataclasses import fields
from itertools import combinations

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel

import dowhy_graphbounds as gb
from dowhy_graphbounds.api import bounds, distribution
from dowhy_graphbounds.api.bounds import Options

GRAPH = nx.DiGraph([("z", "t"), ("z", "y"), ("x", "y"), ("t", "y")])
SIZE = 1200


def study():
    """Hazards fall with the dose t, so y's mean rises and the risk falls."""
    rng = np.random.default_rng(0)
    z, x = rng.normal(size=(2, SIZE))
    t = z / 2 + rng.normal(size=SIZE)
    event, leaving = rng.exponential(np.exp(0.6 * t - z / 2 - x / 4)), rng.exponential(5, SIZE)
    data = pd.DataFrame({"z": z, "x": x, "t": t, "y": np.minimum(event, leaving)})
    rows = np.arange(SIZE)
    return data.assign(
        died=event < leaving, site=rows % 40, year=rows // 40, w=1 + rng.random(SIZE)
    )


DATA = study()
GAPPY = DATA.assign(z=DATA.z.mask(DATA.index % 7 == 0))
COPIES = [
    GAPPY.assign(z=GAPPY.z.fillna(DATA.z + np.random.default_rng(seed).normal(size=SIZE) / 2))
    for seed in (1, 2)
]
OPTIONS = {
    "survival": gb.Survival("died", 1),
    "imputations": COPIES,
    "fixed_effects": ["site", "year"],
    "cluster": ["site", "year"],
    "dose": "spline",
    "weights": "w",
    "confounding": gb.Confounding(0.01, 0.01),
    "scale": "ratio",
    "target_units": "x > -1",
    "graphs": "best_fitting",
    "estimator": "additive",
}
DESIGNS = list(OPTIONS)[:5]


def refute(*names, **more):
    options = {name: OPTIONS[name] for name in names} | more
    model = CausalModel(GAPPY if "imputations" in names else DATA, "t", "y", graph=GRAPH)
    return model.refute_estimate(method="graph_uncertainty_bounds", **options)


@pytest.mark.parametrize("names", [pair for pair in combinations(OPTIONS, 2) if pair[0] in DESIGNS])
def test_every_pair_finds_the_effect(names):
    result = refute(*names, max_edits=0)
    null, sign = float("scale" in names), -1 if "survival" in names else 1
    assert all(sign * (end - null) > 0 for end in result.confidence_interval)
    assert result.exact and result.summary(details=True)


def test_all_designs_at_once_pool_the_separate_results():
    others = {name: OPTIONS[name] for name in (*DESIGNS, "weights") if name != "imputations"}
    apart = [gb.effect_bounds(copy, "t", "y", GRAPH, **others) for copy in COPIES]
    pooled = gb.effect_bounds(GAPPY, "t", "y", GRAPH, imputations=COPIES, **others)
    assert pooled.lower == pytest.approx(np.mean([each.lower for each in apart]))
    curves = [each.dose_response([0.5, 1]).lower for each in apart]
    assert np.allclose(pooled.dose_response([0.5, 1]).lower, np.mean(curves, axis=0))


@pytest.mark.parametrize("design", ["survival", "imputations"])
def test_every_search_agrees(design):
    exact = refute(design)
    for search in ("brute_force", gb.Lagrangian(rounds=1, steps=5), gb.DpDag(rounds=1, steps=5)):
        found = refute(design, search=search)
        assert found.new_effect == pytest.approx(exact.new_effect)


@pytest.mark.parametrize("design", ["survival", "imputations"])
def test_every_follow_up_and_plot_answers(design):
    result = refute(design, pretreatment=["z", "x"])
    assert len(result.edge_influence()) and result.missing_edges().empty
    assert result.breakdown((result.lower + result.upper) / 2) is not None
    assert 0 < result.robustness_value(alpha=0.05) < result.robustness_value() < 1
    assert refute(design, graphs="unrefuted").exact
    for kind in ("curve", "graph", "influence", "confounding"):
        assert result.plot(kind) is not None
        plt.close("all")
    words = {"survival": "Rotnitzky", "imputations": "Rubin"}[design]
    assert words in result.to_html()


def test_an_estimator_that_cannot_follow_a_design_names_one_that_can():
    with pytest.raises(gb.EstimatorError, match=r"absorb fixed_effects=. Use estimator='linear'"):
        refute("survival", "fixed_effects", estimator="logistic")
    data = DATA.assign(t=DATA.t > 0, site=DATA.site.astype("category"))
    graph = nx.DiGraph([*GRAPH.edges, ("site", "t"), ("site", "y")])
    options = {"survival": OPTIONS["survival"]}
    assert gb.effect_bounds(data, "t", "y", graph, estimator="logistic", **options).upper < 0

    model = CausalModel(data, "t", "y", graph=GRAPH)
    estimand = model.identify_effect()
    matching = model.estimate_effect(estimand, "backdoor.propensity_score_matching")
    with pytest.raises(gb.EstimatorError, match=r"censoring weights of survival=.*score weighting"):
        gb.effect_bounds(data, "t", "y", GRAPH, estimator=matching, **options)
    weighting = model.estimate_effect(estimand, "backdoor.propensity_score_weighting")
    result = gb.effect_bounds(data, "t", "y", GRAPH, estimator=weighting, **options)
    # DoWhy's own number is about the follow-up time, and must not stand beside a risk.
    assert result.estimated_effect != weighting.value and result.upper < 0


def test_survival_takes_one_outcome():
    with pytest.raises(gb.OptionError, match="Ask for each in turn"):
        gb.effect_bounds(DATA, "t", ["y", "x"], GRAPH, survival=OPTIONS["survival"])


@pytest.mark.parametrize("name", ["survival", "fixed_effects"])
def test_a_distribution_refuses_a_design_and_its_advice_works(name):
    option = {name: OPTIONS[name]}
    with pytest.raises(gb.OptionError, match=f"{name} is for an effect.*all effect_bounds"):
        gb.distribution_bounds(DATA, "t", "y", GRAPH, **option)
    data = DATA if name == "survival" else DATA.assign(y=DATA.y <= 1)
    assert 0 < gb.effect_bounds(data, "t", "y", GRAPH, control_value=None, **option).lower < 1


def test_a_second_cluster_widens_a_distributions_interval_and_moves_no_estimate():
    one, two = (
        gb.distribution_bounds(DATA, "t", "y", GRAPH, thresholds=[1], cluster=cluster).points[0]
        for cluster in (OPTIONS["cluster"][0], OPTIONS["cluster"])
    )
    assert (two.lower, two.upper) == (one.lower, one.upper)
    assert two.ci_lower < one.ci_lower and one.ci_upper < two.ci_upper


def test_a_distribution_along_a_spline_fits_each_threshold():
    option = {"dose": "spline"}
    band = gb.distribution_bounds(DATA, "t", "y", GRAPH, thresholds=[1], **option)
    below = DATA.assign(y=DATA.y <= 1)
    share = gb.effect_bounds(below, "t", "y", GRAPH, control_value=None, **option)
    assert band.lower[0] == pytest.approx(share.lower)


@pytest.mark.parametrize(
    ("module", "function"), [(bounds, gb.effect_bounds), (distribution, gb.distribution_bounds)]
)
def test_every_keyword_is_passed_on_with_its_one_default(module, function, monkeypatch):
    parameters = inspect.signature(function).parameters.values()
    defaults = {each.name: each.default for each in parameters if each.kind is each.KEYWORD_ONLY}
    defaults.pop("thresholds", None)
    stated = {each.name: each.default for each in fields(Options)}
    assert all(default is stated.get(name) for name, default in defaults.items())
    assert function is not gb.effect_bounds or set(stated) <= set(defaults)

    def stop(data, treatment, outcome, knowledge, keywords, *rest):
        raise LookupError(keywords)

    monkeypatch.setattr(module, "requests_from", stop)
    with pytest.raises(LookupError) as raised:
        function(DATA, "t", "y", GRAPH, **{name: name for name in defaults})
    assert all(raised.value.args[0][name] == name for name in defaults)
