"""Small problems for the tests of the differentiable searches."""

import numpy as np

import dowhy_graphbounds as gb
from dowhy_graphbounds.graphs.adjustment.rule import Rule
from dowhy_graphbounds.search.gradient.space import MatrixSpace
from tests import naive


class Call:
    """A search that hands the problem to a function."""

    name = "call"

    def __init__(self, function):
        self.run = function


def with_problem(function, data, knowledge, treatment="t", outcome="y", **options):
    """Return what ``function`` makes of the problem that `effect_bounds` sets up."""
    results = []
    search = Call(lambda problem: results.append(function(problem)))
    gb.effect_bounds(
        data, treatment, outcome, knowledge, search=search, confidence_level=None, **options
    )
    return results[0]


def confounders(count, seed=0):
    """Return data and a class in which each of ``count`` variables may be a confounder."""
    names = [f"z{number}" for number in range(count)]
    data = naive.correlated_data(np.random.default_rng(seed), ["t", "y", *names])
    uncertain = [(name, end) for name in names for end in "ty"]
    return data, gb.PartialGraph(data.columns, sure=[("t", "y")], uncertain=uncertain)


def space_of(knowledge, optimal=False):
    index, dags = knowledge.nodes.index, knowledge.graphs.envelope
    rule = Rule(1 << index("t"), index("y"), optimal, knowledge.latent_mask)
    return MatrixSpace(dags, rule, dags.sure)
