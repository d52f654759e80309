"""Small studies in which every column but t, y and those of the design confounds."""

import networkx as nx
import numpy as np
import pandas as pd
from dowhy import CausalModel

import dowhy_graphbounds as gb

DESIGN = ("t", "y", "w", "site", "year", "died")


def normal(columns, n_rows=2000, seed=0):
    return np.random.default_rng(seed).normal(size=(columns, n_rows))


def assigned(log_odds, seed=100):
    return 1 * (log_odds + np.random.default_rng(seed).logistic(size=len(log_odds)) > 0)


def graph_of(data):
    covariates = [name for name in data if name not in DESIGN]
    return nx.DiGraph([("t", "y"), *((name, end) for name in covariates for end in "ty")])


def bounds(data, **options):
    return gb.effect_bounds(pd.DataFrame(data), "t", "y", graph_of(data), **options)


def through_dowhy(data, method, **settings):
    model = CausalModel(pd.DataFrame(data), "t", "y", graph=graph_of(data))
    estimand = model.identify_effect(method_name="graph_uncertainty_bounds", max_edits=0)
    estimate = model.estimate_effect(estimand, f"backdoor.{method}", **settings)
    return model.refute_estimate(estimand, estimate, "graph_uncertainty_bounds", max_edits=0)


def with_modifier(data, name):
    model = CausalModel(pd.DataFrame(data), "t", "y", graph=graph_of(data), effect_modifiers=[name])
    return model.refute_estimate(method="graph_uncertainty_bounds", max_edits=0)


def codes(result):
    return [caution.code for caution in result.cautions]


def message(result, code):
    return next(caution.message for caution in result.cautions if caution.code == code)


def holds(result, truth):
    low, high = result.confidence_interval
    return low <= truth <= high
