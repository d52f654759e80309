"""Effect modifiers, the kept path and pretreatment, against a plain enumeration of DAGs."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from dowhy import CausalModel

import dowhy_graphbounds as gb
from dowhy_graphbounds.graphs.witnesses import edit_walk, space
from dowhy_graphbounds.search.exact import search as exact
from tests import naive

METHOD = "graph_uncertainty_bounds"
pytestmark = pytest.mark.filterwarnings("ignore:.*assumed unobserved")


def conditioning_set(graph, rule, modifiers, latent):
    causal = naive.causal_nodes(graph, ["t"], "y")
    if not causal:
        return naive.ZERO
    later = nx.descendants(graph, "t") | {"t"}
    heads = causal if rule == "optimal" else ["t"]
    chosen = {
        *modifiers,
        *(parent for head in heads for parent in graph.predecessors(head)),
    } - later
    if chosen & set(latent):
        chosen = chosen.union(*(nx.ancestors(graph, node) for node in ["t", "y", *chosen]))
        chosen -= later | set(latent)
    return frozenset(chosen) if naive.is_valid(graph, ["t"], "y", chosen) else naive.UNIDENTIFIED


def average_effect(data, chosen, modifiers):
    if chosen == naive.ZERO:
        return 0.0
    products = {f"t*{x}": data.t * (data[x] - data[x].mean()) for x in chosen & set(modifiers)}
    return naive.ols(data.assign(**products), "t", "y", [*chosen, *products])


def force(route, patch):
    if route == "solver":
        patch.setattr(exact, "_FEW_SETS", 0)
        patch.setattr(space, "can_walk", lambda *_: False)
    elif route == "compiled walk":
        patch.setattr(edit_walk, "_PYTHON_STEPS", 0)


def check(result, dags, data, rule, modifiers, latent):
    sets = {conditioning_set(dag, rule, modifiers, latent) for dag in dags}
    values = [average_effect(data, chosen, modifiers) for chosen in sets - {naive.UNIDENTIFIED}]
    assert result.exact and result.new_effect == pytest.approx((min(values), max(values)))
    assert result.unidentified == (naive.UNIDENTIFIED in sets)
    listed = result.lower_adjustment_set
    expected = conditioning_set(result.lower_graph, rule, modifiers, latent)
    assert (naive.ZERO if listed is None else listed) == expected
    if result.to_frame().attrs["complete"]:
        assert len(result.to_frame()) == len(values)


def marked(graph, modifiers):
    graph = graph.copy()
    graph.add_nodes_from(modifiers, effectmodifier=True)
    return graph


@pytest.mark.parametrize("rule", ["parent", "optimal"])
@pytest.mark.parametrize("route", ["walk", "compiled walk", "solver"])
def test_an_edit_limit_is_every_near_graph_with_a_path(route, rule, monkeypatch):
    force(route, monkeypatch)
    rng = np.random.default_rng([len(route), len(rule)])
    for round_ in range(naive.ROUNDS):
        drawn, edits = naive.random_dag(rng, list("tyabc"), 0.45), 1 + round_ % 2
        latent, early = ["c"] * (round_ % 3 == 0), ["b"] * (round_ % 5 == 0)
        data = naive.correlated_data(rng, [node for node in drawn if node not in latent])
        inferred = nx.ancestors(drawn, "y") - nx.ancestors(drawn, "t") - nx.descendants(drawn, "t")
        modifiers = {"a", *inferred} - {"t", *latent}
        dags = [
            dag
            for dag in naive.dags_around(drawn, edits)
            if nx.has_path(dag, "t", "y") or not nx.has_path(drawn, "t", "y")
            if not any(nx.has_path(dag, cause, name) for cause in "ty" for name in early)
        ]
        model = CausalModel(data, "t", "y", graph=marked(drawn, ["a"]))
        options = {"max_edits": edits, "adjustment": rule, "pretreatment": early}
        if {conditioning_set(g, rule, modifiers, latent) for g in dags} <= {naive.UNIDENTIFIED}:
            with pytest.raises(gb.UnidentifiedError if dags else gb.KnowledgeError):
                model.refute_estimate(method=METHOD, **options)
            continue
        result = model.refute_estimate(method=METHOD, **options)
        assert {frozenset(g.edges) for g in result.knowledge.dags()} == {
            frozenset(g.edges) for g in dags
        }
        check(result, dags, data, rule, modifiers, latent)


@pytest.mark.parametrize("kind", naive.KINDS)
@pytest.mark.parametrize("route", ["listing", "solver"])
def test_a_modifier_is_left_out_of_just_the_graphs_where_it_follows(route, kind, monkeypatch):
    force(route, monkeypatch)
    rng = np.random.default_rng([len(route), len(kind)])
    for round_ in range(naive.ROUNDS):
        knowledge, dags = naive.random_class(rng, kind, n_latent=int(round_ % 3 == 0))
        rule, latent = ("parent", "optimal")[round_ % 2], knowledge.latent
        data = naive.correlated_data(rng, [n for n in knowledge.nodes if n not in latent])
        modifiers = [name for name in "ab" if name in data]
        if {conditioning_set(g, rule, modifiers, latent) for g in dags} == {naive.UNIDENTIFIED}:
            continue
        model = CausalModel(data, "t", "y", graph=marked(nx.DiGraph([("t", "y")]), modifiers))
        result = model.refute_estimate(method=METHOD, knowledge=knowledge, adjustment=rule)
        check(result, dags, data, rule, modifiers, latent)


@pytest.fixture
def hidden_mediator():
    """The drawing lacks t -> x, so DoWhy takes x for a modifier. The effect is 1 + 3 * 1.5."""
    rng = np.random.default_rng(4)
    z, e, f = rng.normal(size=(3, 5000))
    t = (z + rng.logistic(size=5000) > 1.5) * 1
    data = pd.DataFrame({"z": z, "t": t, "x": 3 * t + e, "y": t + 1.5 * (3 * t + e) - z + f})
    return CausalModel(data, "t", "y", graph=nx.DiGraph(["zt", "zy", "xy", "ty"]))


@pytest.mark.parametrize("search", ["auto", "brute_force", "lagrangian", "dp_dag"])
def test_every_search_reaches_a_mediator_that_was_drawn_as_a_modifier(hidden_mediator, search):
    result = hidden_mediator.refute_estimate(method=METHOD, search=search)
    assert result.upper == pytest.approx(5.5, abs=0.2) and result.upper_adjustment_set == {"z"}
    assert "x" in result.lower_adjustment_set and nx.has_path(result.upper_graph, "t", "x")


def test_the_identifier_warns_of_a_modifier_that_may_follow_the_treatment(hidden_mediator):
    with pytest.warns(UserWarning, match=r"also condition on x.*effect_modifiers=\[\]") as caught:
        estimand = hidden_mediator.identify_effect(method_name=METHOD, uncertain_edges=[("t", "x")])
    assert caught[0].filename == __file__ and "effect_modifiers=[]" in str(estimand)
    mended = hidden_mediator.estimate_effect(
        estimand, "backdoor.linear_regression", effect_modifiers=[]
    )
    assert mended.value == pytest.approx(5.5, abs=0.2)
    assert "effect_modifiers" not in str(
        hidden_mediator.identify_effect(method_name=METHOD, pretreatment=["x"])
    )


def test_the_summary_names_the_main_effect_that_the_estimate_lacks(hidden_mediator):
    estimand = hidden_mediator.identify_effect()
    estimate = hidden_mediator.estimate_effect(estimand, "backdoor.linear_regression")
    notes = " ".join(hidden_mediator.refute_estimate(estimand, estimate, METHOD).notes)
    assert "multiplies the treatment by x but has no term for that alone" in notes
    assert "not known" not in notes


def test_what_a_class_leaves_out_is_in_the_summary_and_in_an_empty_breakdown(hidden_mediator):
    result = hidden_mediator.refute_estimate(method=METHOD, target_units="x > 0")
    words = "x is not affected by t"
    assert words in " ".join(result.summary(details=True).split())
    with pytest.warns(UserWarning, match=words):
        assert result.breakdown(-50) is None


def test_a_forest_keeps_one_column_and_says_which():
    from econml.dml import CausalForestDML
    from sklearn.linear_model import LinearRegression

    data = naive.correlated_data(np.random.default_rng(0), "tyxw")
    stages = {"model_y": LinearRegression(), "model_t": LinearRegression()}
    fitted = CausalForestDML(**stages, n_estimators=8).dowhy.fit(
        data.y, data.t, X=data[["x"]], W=data[["w"]]
    )
    result = fitted.refute_estimate(method_name=METHOD, confidence_level=None)
    summary = " ".join(result.summary(details=True).split())
    assert "x is not affected by t" in summary and not result.failures
    assert {frozenset(s) for s in result.to_frame().adjustment_set} == {
        frozenset("x"),
        frozenset("xw"),
    }


@pytest.mark.parametrize("estimator", ["linear", "additive"])
@pytest.mark.parametrize("where", ["model", "estimate"])
def test_a_named_modifier_is_kept_when_the_estimator_is_swapped(estimator, where):
    rng = np.random.default_rng(5)
    m = rng.integers(2, size=4000)
    t = (rng.random(4000) < 0.03 + 0.5 * m) * 1
    data = pd.DataFrame({"m": m, "t": t, "y": t * (1 + 6 * m) + m + rng.normal(size=4000)})
    graph = marked(nx.DiGraph(["mt", "my", "ty"]), ["m"] * (where == "model"))
    model, given = CausalModel(data, "t", "y", graph=graph), [None, None]
    if where == "estimate":
        given[0] = model.identify_effect()
        given[1] = model.estimate_effect(
            given[0], "backdoor.linear_regression", effect_modifiers=["m"]
        )
    result = model.refute_estimate(*given, METHOD, estimator=estimator)
    assert result.drawn_effect == pytest.approx(4, abs=0.25)


def test_an_estimate_of_zero_for_want_of_a_path_keeps_the_modifiers():
    rng = np.random.default_rng(6)
    x = rng.normal(size=4000)
    t = (x + rng.logistic(size=4000) > 2) * 1
    data = pd.DataFrame({"x": x, "t": t, "y": t * (1 + 2 * x) + x + rng.normal(size=4000)})
    graph = nx.DiGraph(["xy"])
    graph.add_node("t")
    model = CausalModel(data, "t", "y", graph=graph)
    estimand = model.identify_effect()
    estimate = model.estimate_effect(estimand, "backdoor.linear_regression")
    result = model.refute_estimate(estimand, estimate, METHOD, max_edits=2)
    effects = result.to_frame().set_index("adjustment_set").effect
    assert effects[[("x",)]].item() == pytest.approx(1, abs=0.15)
