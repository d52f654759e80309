import itertools

import networkx as nx
import numpy as np
import pytest

import dowhy_graphbounds as gb
from tests import naive
from tests.plugin.test_refuter import METHOD, NODES, model_of


@pytest.mark.parametrize("kind", naive.KINDS)
def test_sets_witnesses_and_the_always_valid_set_equal_naive_enumeration(kind):
    rng = np.random.default_rng(9)
    for round_ in range(naive.ROUNDS):
        knowledge, dags = naive.random_class(rng, kind, n_latent=int(round_ % 3 == 0))
        rule, latent = ("parent", "optimal")[round_ % 2], knowledge.latent
        recipes = {naive.recipe(dag, ["t"], "y", rule, latent) for dag in dags}
        identifier = gb.GraphUncertaintyIdentifier(knowledge, adjustment=rule)
        if recipes == {naive.UNIDENTIFIED}:
            with pytest.raises(gb.UnidentifiedError):
                identifier.identify_effect(None, "t", "y")
            continue
        estimand = identifier.identify_effect(None, ["t"], ["y"])
        sets = {frozenset(chosen) for chosen in estimand.adjustment_sets.values()}
        assert sets == recipes - {naive.ZERO, naive.UNIDENTIFIED} and not estimand.truncated
        assert (estimand.no_path_graph is not None) == (naive.ZERO in recipes)
        assert (estimand.unidentified_graph is not None) == (naive.UNIDENTIFIED in recipes)
        for key, witness in estimand.witnesses.items():
            assert witness in knowledge
            assert naive.is_valid(witness, ["t"], "y", estimand.adjustment_sets[key])

        usable = sorted(set(knowledge.nodes) - {"t", "y", *latent})
        subsets = (s for k in range(len(usable) + 1) for s in itertools.combinations(usable, k))
        valid = [set(s) for s in subsets if all(naive.is_valid(g, ["t"], "y", s) for g in dags)]
        found = estimand.always_valid_set
        assert set(found) in valid if valid else found is None


def test_each_set_is_usable_in_estimate_effect_and_by_dowhys_refuters():
    data = naive.correlated_data(np.random.default_rng(0), NODES)
    data["t"] = data.t > 0
    model = model_of(data)
    estimand = model.identify_effect(method_name=METHOD, uncertain_edges=[("a", "t"), ("t", "a")])
    assert estimand.get_backdoor_variables() == ["a", "b"] and estimand.always_valid_set is None
    for key, chosen in estimand.adjustment_sets.items():
        by_key = model.estimate_effect(estimand, f"{key}.linear_regression")
        selected = model.estimate_effect(estimand.select(key), "backdoor.linear_regression")
        assert by_key.value == selected.value == pytest.approx(naive.ols(data, "t", "y", chosen))
        assert f"E[y|{','.join(chosen)}]" in str(by_key)
    subset = model.refute_estimate(estimand, by_key, "data_subset_refuter", num_simulations=3)
    assert np.isfinite(subset.new_effect)


def test_the_list_is_capped_and_says_when_the_doubt_does_not_matter():
    ihdp = gb.datasets.load_ihdp()
    tiers = [ihdp.covariates, ["treat"], ["y"]]
    knowledge = gb.PartialGraph(ihdp.graph, sure=[("treat", "y")], tiers=tiers)
    identifier = gb.GraphUncertaintyIdentifier(knowledge, max_sets=5)
    estimand = identifier.identify_effect(ihdp.graph, "treat", "y", list(ihdp.data))
    assert len(estimand.adjustment_sets) == 5 and estimand.truncated
    assert estimand.always_valid_set == estimand.get_backdoor_variables()
    assert set(estimand.always_valid_set) == set(ihdp.covariates)
    text = " ".join(str(estimand).split())
    assert "capped" in text and "the doubt does not matter" in text


def test_nodes_that_are_not_observed_are_never_adjusted_for():
    graph = nx.DiGraph([("u", "t"), ("u", "a"), ("a", "y"), ("t", "y")])
    estimand = gb.GraphUncertaintyIdentifier(graph).identify_effect(graph, "t", "y", list("aty"))
    assert list(estimand.adjustment_sets.values()) == [["a"]]


def test_a_misspelt_option_is_named():
    model = model_of(naive.correlated_data(np.random.default_rng(0), NODES))
    with pytest.raises(gb.OptionError, match="Did you mean 'max_sets'"):
        model.identify_effect(method_name=METHOD, maxsets=3)


def test_a_misspelt_node_is_not_taken_for_a_latent_one():
    model = model_of(naive.correlated_data(np.random.default_rng(0), NODES))
    with pytest.raises(gb.KnowledgeError, match=r"'aa' .* Did you mean 'a'"):
        model.identify_effect(method_name=METHOD, knowledge="dag { aa -> t -> y; aa -> y }")


@pytest.mark.filterwarnings("ignore:.*assumed unobserved")
def test_sets_that_need_the_drawing_to_be_wrong_come_with_a_warning():
    model = model_of(naive.correlated_data(np.random.default_rng(0), "ty"), ["ut", "uy", "ty"])
    with pytest.warns(UserWarning, match="as drawn is unidentified") as caught:
        estimand = model.identify_effect(method_name=METHOD)
    assert str(estimand).startswith("The graph as drawn") and caught[-1].filename == __file__
