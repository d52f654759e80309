import itertools
import re

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from dowhy import CausalModel
from scipy import stats

import dowhy_graphbounds as gb
from dowhy_graphbounds.search.exact import search as exact
from tests import naive
from tests.estimators.test_doubly_robust import DATA, PLAIN, by_doubleml
from tests.search.exact.test_exact import bounds, confounders, wide_data, with_awkward_columns

METHOD = "graph_uncertainty_bounds"
HIDDEN = gb.Confounding(r2_treatment=0.05, r2_outcome=0.2)


def classical(data, chosen, weights=None, modifiers=()):
    """Return the estimate, its classical error and the residual freedom, from statsmodels."""
    columns = [data.t, np.ones(len(data))]
    for name in chosen:
        coded = data[name].dtype != float
        columns.append(pd.get_dummies(data[name], drop_first=True) if coded else data[name])
    columns += [data.t * (data[name] - data[name].mean()) for name in modifiers]
    design = np.column_stack(columns).astype(float)
    fit = sm.WLS(data.y.to_numpy(), design, 1 if weights is None else weights).fit()
    return fit.params[0], fit.bse[0], fit.df_resid


def every_set(data):
    others = [name for name in data if name not in ("t", "y")]
    return [s for k in range(len(others) + 1) for s in itertools.combinations(others, k)]


def looped_bounds(fits, hidden=HIDDEN):
    effect, error, degrees_of_freedom = np.transpose(fits)
    share = hidden.r2_outcome * hidden.r2_treatment / (1 - hidden.r2_treatment)
    bias = error * np.sqrt(degrees_of_freedom * share)
    return (effect - bias).min(), (effect + bias).max()


def looped_robustness(fits, threshold, alpha=None):
    effect, error, degrees_of_freedom = np.transpose(fits)
    if effect.min() <= threshold <= effect.max():
        return 0.0
    with np.errstate(divide="ignore"):
        whole = np.abs(effect - threshold) / (error * np.sqrt(degrees_of_freedom))
    critical = (
        0
        if alpha is None
        else stats.t.isf(alpha / 2, degrees_of_freedom - 1) / np.sqrt(degrees_of_freedom - 1)
    )
    if not np.isfinite(whole).any():
        return 1.0
    with np.errstate(invalid="ignore"):
        f = np.maximum(whole - critical, 0)
        usual = (np.sqrt(f**4 + 4 * f**2) - f**2) / 2
        extreme = (whole**2 - critical**2) / (1 + whole**2)
        return np.nanmin(np.where(whole * critical > 1, extreme, usual))


def stand_in_fits(dags, data, rule, latent):
    fits = {naive.ZERO: (0.0, 0.0, 2.0)}
    recipes = [naive.recipe(graph, ["t"], "y", rule, latent) for graph in dags]
    for at, graph in enumerate(dags):
        if recipes[at] == naive.UNIDENTIFIED:
            above = nx.ancestors(graph, "y") - nx.descendants(graph, "t")
            recipes[at] = frozenset(above - {"t", *latent})
    fits.update((r, classical(data, r)) for r in set(recipes) - {naive.ZERO})
    return [fits[recipe] for recipe in recipes]


def test_the_darfur_figures_that_sensemakr_prints(outside_data):
    names = ["age", "farmer_dar", "herder_dar", "pastvoted", "hhsize_darfur", "female", "village"]
    data = pd.read_csv(outside_data / "darfur.csv")
    data = data[names].assign(t=data.directlyharmed, y=data.peacefactor)
    graph = nx.DiGraph([("t", "y"), *itertools.product(names, "ty")])
    for times, expected in ((3, 0.0304), (2, 0.0529), (1, 0.0752)):
        result = bounds(data, graph, confounding=gb.Confounding(like="female", times=times))
        assert result.lower == pytest.approx(expected, abs=5e-5)
    strength = result.confounding.r2_treatment, result.confounding.r2_outcome
    assert strength == pytest.approx((0.0092, 0.1246), abs=5e-5)
    assert result.robustness_value() == pytest.approx(0.13878, abs=5e-6)
    assert result.robustness_value(alpha=0.05) == pytest.approx(0.07626, abs=5e-6)


@pytest.mark.parametrize(
    "kind", ["plain", "categorical", "collinear", "nearly collinear", "weighted"]
)
@pytest.mark.filterwarnings("ignore:With alpha", "ignore:The design matrix")
def test_branch_and_bound_equals_a_loop_over_every_set(kind):
    for seed in range(max(naive.ROUNDS // 20, 1)):
        rng = np.random.default_rng(seed)
        data = with_awkward_columns(wide_data(seed, 9, rows=60), kind, rng)
        knowledge, options = confounders(data), {}
        weights = rng.uniform(0.2, 3, len(data)) if kind == "weighted" else None
        fits = [classical(data, chosen, weights) for chosen in every_set(data)]
        if kind == "weighted":
            data, options = data.assign(w=weights), {"weights": "w"}
        for hidden in (gb.Confounding(0.001, 0.01), HIDDEN, gb.Confounding(0.7, 0.9)):
            result = bounds(data, knowledge, confounding=hidden, **options)
            assert result.exact
            words = result.summary(details=True)
            assert ("branch and bound" in words) == (kind != "nearly collinear")
            assert result.new_effect == pytest.approx(looped_bounds(fits, hidden), abs=1e-6)
        plain = bounds(data, knowledge, **options)
        assert result.unconfounded_bounds == pytest.approx(plain.new_effect)
        alphas = [None] if kind == "weighted" else [None, 0.05]
        for threshold in (plain.lower + 1e-3, plain.lower - 0.6, plain.upper + 1, 40.0):
            for alpha in alphas:
                expected = looped_robustness(fits, threshold, alpha)
                assert plain.robustness_value(threshold, alpha) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("n_latent", [0, 1])
@pytest.mark.parametrize("kind", naive.KINDS)
def test_every_kind_of_class_equals_a_loop_over_its_graphs(kind, n_latent, monkeypatch):
    rng = np.random.default_rng(300 + n_latent)
    for number in range(naive.ROUNDS // 4):
        knowledge, dags = naive.random_class(rng, kind, n_latent)
        latent, rule = knowledge.latent, ("parent", "optimal")[number % 2]
        data = naive.correlated_data(rng, [n for n in knowledge.nodes if n not in latent])
        monkeypatch.setattr(exact, "_FEW_SETS", int(rng.choice([0, 256])))
        result = bounds(data, knowledge, adjustment=rule, confounding=HIDDEN)
        dags = [graph for graph in dags if graph in result.knowledge]
        fits = stand_in_fits(dags, data, rule, latent)
        assert result.exact and not result.unidentified
        assert result.new_effect == pytest.approx(looped_bounds(fits), abs=1e-9)
        witnesses = stand_in_fits([result.lower_graph, result.upper_graph], data, rule, latent)
        assert looped_bounds(witnesses) == pytest.approx(result.new_effect, abs=1e-9)

        expected = looped_robustness(fits, -1.5)
        assert result.robustness_value(-1.5) == pytest.approx(expected, abs=1e-9)
        if any(naive.recipe(g, ["t"], "y", rule, latent) != naive.UNIDENTIFIED for g in dags):
            plain = bounds(data, knowledge, adjustment=rule)
            assert plain.robustness_value(-1.5) == pytest.approx(expected, abs=1e-9)


def test_edits_influence_and_breakdown_equal_a_loop():
    data = wide_data(3, 3)
    drawn = nx.DiGraph([("t", "y"), *itertools.product(["x0", "x1", "x2"], "ty")])
    result = bounds(data, gb.PartialGraph.around(drawn, 2), confounding=HIDDEN)
    dags = [graph for graph in naive.dags_around(drawn, 2) if graph in result.knowledge]
    fits = np.array(stand_in_fits(dags, data, "parent", ()))
    edits = np.array([naive.distance(drawn, graph) for graph in dags])

    threshold = result.upper + 0.1
    expected = [looped_robustness(fits[edits <= most], threshold) for most in range(3)]
    frame = result.robustness_by_edits(threshold)
    assert list(frame.robustness_value) == pytest.approx(expected) and frame.exact.all()
    assert expected[0] > expected[2]
    for step in result.bounds_by_edits().itertuples():
        assert (step.lower, step.upper) == pytest.approx(looped_bounds(fits[edits <= step.edits]))
    assert result.breakdown(looped_bounds(fits[edits == 0])[0] + 1e-6).edits == 0
    for row in result.edge_influence().itertuples():
        has = np.array([graph.has_edge(row.source, row.target) for graph in dags])
        assert (row.lower_if_present, row.upper_if_present) == pytest.approx(
            looped_bounds(fits[has])
        )


def test_a_modifier_s_products_count_among_the_covariates():
    data = wide_data(4, 2).assign(y=lambda d: d.y + d.t * d.x1)
    graph = nx.DiGraph([("t", "y"), ("x0", "t"), ("x0", "y"), ("x1", "y")])
    model = CausalModel(data, "t", "y", graph=graph)
    result = model.refute_estimate(method=METHOD, max_edits=0, confounding=HIDDEN)
    expected = looped_bounds([classical(data, ["x0", "x1"], modifiers=["x1"])])
    assert result.new_effect == pytest.approx(expected)


@pytest.mark.parametrize("estimator", ["linear", "additive"])
@pytest.mark.filterwarnings("ignore:.*assumed unobserved")  # DoWhy says so of u, as it should.
def test_a_real_confounder_of_the_stated_strength_attains_the_bound(estimator):
    rng = np.random.default_rng(5)
    z, u, e, f = rng.normal(size=(4, 100_000))
    curve = z if estimator == "linear" else np.tanh(z) * 2
    data = pd.DataFrame({"z": z, "t": curve + u + 2 * e})
    data["y"] = data.t + curve + u + f
    graph = nx.DiGraph(edge.split() for edge in ("z t", "z y", "u t", "u y", "t y"))
    model, options = CausalModel(data, "t", "y", graph=graph), {"method": METHOD, "max_edits": 0}
    with pytest.raises(gb.UnidentifiedError, match="confounding="):
        model.refute_estimate(**options)
    hidden = gb.Confounding(r2_treatment=1 / 5, r2_outcome=0.8 / 1.8)
    result = model.refute_estimate(**options, estimator=estimator, confounding=hidden)
    assert result.new_effect == pytest.approx((1, 1.4), abs=0.006) and not result.unidentified
    assert "that by u included" in " ".join(result.summary(details=True).split())


@pytest.mark.parametrize("clustered", [False, True])
def test_the_interval_covers_the_truth_despite_a_confounder_and_a_wrong_edge(clustered):
    drawn = nx.DiGraph([("t", "y"), ("t", "z"), ("z", "y")])  # z is really a confounder
    options = {"method": METHOD, **({"cluster": "school"} if clustered else {})}
    hidden, covered = gb.Confounding(r2_treatment=1 / 5, r2_outcome=0.8 / 1.8), []
    for seed in range(2 * naive.ROUNDS):
        draws = np.random.default_rng(seed).normal(size=(4, 400))
        z, u, e, f = draws[:, np.arange(400) // 8] if clustered else draws
        data = pd.DataFrame({"z": z, "t": z + u + 2 * e, "school": np.arange(400) // 8})
        model = CausalModel(data.assign(y=data.t + 3 * z + u + f), "t", "y", graph=drawn)
        results = (model.refute_estimate(**options, confounding=c) for c in (hidden, None))
        covered.append([r.confidence_interval[0] <= 1 <= r.confidence_interval[1] for r in results])
    joint, plain = np.mean(covered, axis=0)
    assert joint >= 0.9 and plain < 0.8


def test_no_strength_changes_nothing_and_no_path_stays_zero():
    data = wide_data(6, 3)
    plain = bounds(data, confounders(data), confidence_level=0.95)
    none = bounds(data, confounders(data), confidence_level=0.95, confounding=gb.Confounding(0, 0))
    assert none.new_effect == plain.new_effect
    assert none.confidence_interval == pytest.approx(plain.confidence_interval)
    cut = bounds(data, nx.DiGraph([("x0", "t"), ("x0", "y")]), confounding=HIDDEN)
    assert cut.new_effect == (0, 0) and (cut.robustness_value(), cut.robustness_value(1)) == (0, 1)


@pytest.mark.parametrize("units", ["ate", "att"])
def test_doubly_robust_bounds_are_doubleml_s_with_the_same_fits(units):
    data = DATA[["a", "b", "t", "y"]]
    knowledge = gb.PartialGraph(
        data.columns, sure=[("t", "y"), ("a", "t"), ("a", "y"), ("b", "y")], uncertain=[("b", "t")]
    )
    options = {"estimator": PLAIN, "target_units": units, "confidence_level": 0.9}
    result = bounds(data, knowledge, confounding=HIDDEN, **options)
    fits, theirs = result._search_state.effect_cache.fits, []
    for names in (["a"], ["a", "b"]):
        score = "ATTE" if units == "att" else "ATE"
        model = by_doubleml("IRM", data, names, fits.estimator.folds(fits.table), score=score)
        found = model.sensitivity_analysis(cf_y=0.2, cf_d=0.05).sensitivity_params
        ends = np.ravel([found["theta"]["lower"], found["theta"]["upper"]])
        # DoubleML's scaled score is minus the influence, which swaps the errors of its two bounds.
        errors = np.ravel([found["se"]["upper"], found["se"]["lower"]])
        assert np.corrcoef(model.framework.scaled_psi.ravel(), model.psi.ravel())[0, 1] < -0.99
        margins = stats.t.ppf(0.95, fits.estimate(names).degrees_of_freedom) * errors
        theirs.append([*ends, *(ends + margins * [-1, 1]), found["rv"][0]])
    least, most = np.min(theirs, axis=0), np.max(theirs, axis=0)
    assert result.exact and result.new_effect == pytest.approx((least[0], most[1]))
    assert result.confidence_interval == pytest.approx((least[2], most[3]))
    assert result.robustness_value() == pytest.approx(least[4], abs=1e-4)
    value = result.robustness_value(alpha=0.1)
    touching = bounds(data, knowledge, confounding=gb.Confounding(value, value), **options)
    assert touching.confidence_interval[0] == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("count", [2, 9])
def test_alpha_uses_the_clustered_errors(count):
    rng = np.random.default_rng(7)
    data = wide_data(7, count, rows=40).iloc[np.arange(400) // 10].reset_index(drop=True)
    data["y"] += 2 * data.t + rng.normal(size=400)
    knowledge, data = confounders(data), data.assign(school=np.arange(400) // 10)
    result = bounds(data, knowledge, cluster="school", confidence_level=0.95)

    def lowest(r2):
        options = {"cluster": "school", "confidence_level": 0.95}
        hidden = gb.Confounding(r2, r2)
        return bounds(data, knowledge, confounding=hidden, **options).confidence_interval[0]

    value = result.robustness_value(alpha=0.05)
    assert lowest(0.6 * value) > 0 and lowest(min(1.6 * value, 0.99)) < 0
    assert value < bounds(data, knowledge).robustness_value(alpha=0.05) - 0.03
    with pytest.raises(gb.EstimatorError, match="confidence_level"):
        bounds(data, knowledge, cluster="school").robustness_value(alpha=0.05)


def test_alpha_owns_up_to_noise_of_unequal_variance():
    rng = np.random.default_rng(8)
    t = rng.normal(size=2000)
    data = pd.DataFrame({"t": t, "y": t + t**2 * rng.normal(size=2000)})
    result = bounds(data, nx.DiGraph([("t", "y")]), confidence_level=0.95)
    with pytest.warns(UserWarning, match="too high"):
        assert result.robustness_value(result.confidence_interval[0] + 1e-3, alpha=0.05) == 0


def test_a_search_that_is_cut_short_says_so():
    data = wide_data(3, 16)
    truth = bounds(data, confounders(data), confounding=HIDDEN)
    result = bounds(data, confounders(data), confounding=HIDDEN, max_evaluations=3)
    low, high = result.outer_bounds
    assert not result.exact and low <= truth.lower <= result.lower <= truth.upper <= high
    with pytest.warns(UserWarning, match="weaker confounder"):
        assert result.robustness_value(9) >= truth.robustness_value(9)


def test_the_summary_splits_the_width_and_the_plot_draws_the_robustness_value():
    data = wide_data(3, 3).assign(y=lambda d: d.y + 3 * d.t)
    drawn = nx.DiGraph([("t", "y"), *itertools.product(["x0", "x1", "x2"], "ty")])
    hidden = gb.Confounding(like="x0", times=0.5)
    result = CausalModel(data, "t", "y", graph=drawn).refute_estimate(
        method=METHOD, max_edits=2, confounding=hidden
    )
    words = " ".join(result.summary(details=True).split())
    low, high = result.confidence_interval
    ends = [low, result.lower, *result.unconfounded_bounds, result.upper, high]
    printed = re.findall(r"(?:spans|adds|below and) ([0-9.]*[0-9])", words)
    assert list(map(float, printed)) == pytest.approx(np.diff(ends)[[2, 1, 3, 0, 4]], abs=5e-3)
    assert "0.5 times as strong as x0" in words and "no hidden confounding," not in words
    assert result.to_dict()["confounding"]["like"] == "x0"

    caption = " ".join(result.plot("confounding", times=[1, 999]).texts[-1].get_text().split())
    assert "explain everything: 999 times as strong as x0" in caption
    lines = {line.get_label(): line.get_data() for line in result.plot("confounding").lines}
    values = result.robustness_by_edits().robustness_value
    drawn_label = next(label for label in lines if "as drawn" in label)
    for label, value in (("reaches 0 in some graph", values[2]), (drawn_label, values[0])):
        assert np.interp(value, *lines[label]) == pytest.approx(value, rel=1e-3)
    marked = np.ravel(lines["0.5 times as strong as x0"])
    assert marked == pytest.approx([result.confounding.r2_treatment, result.confounding.r2_outcome])


@pytest.mark.parametrize(
    "arguments",
    [
        {},
        {"r2_treatment": 0.1},
        {"r2_treatment": 1, "r2_outcome": 0.1},
        {"r2_treatment": 0.1, "r2_outcome": -0.1},
        {"r2_treatment": 0.1, "r2_outcome": float("nan")},
        {"r2_treatment": "3%", "r2_outcome": 0.1},
        {"r2_treatment": 0.1, "r2_outcome": 0.1, "times": 2},
        {"r2_treatment": 0.1, "r2_outcome": 0.1, "like": "x0"},
        {"like": "x0", "times": 0},
        {"like": ["x0", "x1"]},
    ],
    ids=str,
)
def test_a_strength_that_makes_no_sense_is_refused(arguments):
    with pytest.raises(gb.OptionError):
        gb.Confounding(**arguments)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"confounding": 0.1}, "must be a Confounding"),
        ({"confounding": gb.Confounding(like="X0")}, "Did you mean 'x0'"),
        ({"confounding": gb.Confounding(like="t")}, "not a covariate"),
        ({"confounding": gb.Confounding(like="x0", times=1e4)}, "Lower times"),
        ({"confounding": gb.Confounding(like="x1")}, "adds nothing"),
        ({"estimator": "mlp"}, "'linear', 'additive' or 'doubly_robust'"),
        ({"scale": "ratio"}, "cannot be combined with scale='ratio'. Use e_value"),
        ({"control_value": None}, "control_value=None"),
    ],
)
def test_what_cannot_be_bounded_is_refused(options, words):
    data = wide_data(9, 2).assign(t=lambda d: 1.0 * (d.t > 0), y=lambda d: d.y + 50, x1=1.0)
    with pytest.raises(gb.GraphBoundsError, match=words):
        bounds(data, confounders(data), **{"confounding": HIDDEN, **options})


@pytest.mark.parametrize("graphs", ["unrefuted", "best_fitting"])
def test_a_class_that_the_data_narrow_gets_the_joint_bounds_of_its_own_sets(graphs):
    data = wide_data(10, 3)
    knowledge = gb.PartialGraph(data.columns, sure=[("t", "y")])
    plain = bounds(data, knowledge, graphs=graphs)
    assert plain.to_frame().attrs["complete"]
    fits = [classical(data, chosen) for chosen in plain.to_frame().adjustment_set]
    result = bounds(data, knowledge, graphs=graphs, confounding=HIDDEN)
    assert result.exact and result.new_effect == pytest.approx(looped_bounds(fits))
    assert plain.robustness_value(3) == pytest.approx(looped_robustness(fits, 3))


@pytest.mark.parametrize(("omitted", "graphs"), [(0.5, "all"), (0.0, "unrefuted")])
def test_a_benchmark_covers_its_twin_where_the_drawn_set_is_not_the_one_used(omitted, graphs):
    z, w, u, e, f = np.random.default_rng(0).normal(size=(5, 20000))
    t, y = z + u + omitted * w + 2 * e, z + u + 6 * w + f
    result = gb.effect_bounds(
        pd.DataFrame({"z": z, "w": w, "t": t, "y": y}),
        "t",
        "y",
        "dag { z -> t -> y; {z w} -> y }",
        uncertain_edges=[("w", "t")],
        graphs=graphs,
        confounding=gb.Confounding(like="z", times=1.5),
    )
    assert result.confidence_interval[0] < 0 < result.confidence_interval[1]


def test_no_sentence_forgets_the_stated_confounding():
    data = wide_data(9, 2)
    result = bounds(data, confounders(data), confounding=HIDDEN)
    assert "is valid in every graph" not in " ".join(result.summary(details=True).split())
    assert "hidden confounding" in str(result.breakdown(result.lower))


@pytest.mark.parametrize("alpha", [None, 0.05])
def test_the_robustness_value_reaches_columns_that_only_unidentified_graphs_adjust_for(alpha):
    z, e, f = np.random.default_rng(0).normal(size=(3, 500))
    data = pd.DataFrame({"z": z, "t": z + e, "y": e - z + f})
    plain, hidden = (
        gb.effect_bounds(data, "t", "y", "pag { z @-@ t @-@ y @-@ z }", confounding=strength)
        for strength in (None, gb.Confounding(0, 0))
    )
    assert plain.robustness_value(2, alpha) == pytest.approx(hidden.robustness_value(2, alpha))
