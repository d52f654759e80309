import numpy as np

import dowhy_graphbounds as gb
from dowhy_graphbounds.report.methods import methods
from tests import naive
from tests.report.results import confounders


def paragraph(knowledge, graphs):
    data = naive.correlated_data(np.random.default_rng(0), "abty")
    data["b"] += 3 * data.a
    return methods(gb.effect_bounds(data, "t", "y", knowledge, graphs=graphs))[0]


def test_the_paragraph_says_when_the_data_misfit_the_whole_class():
    assert "true graph may not be among those kept" in paragraph(confounders("ab"), "best_fitting")
    words = paragraph(confounders("ab"), "unrefuted")
    assert "true graph may not be among those kept" in words and "All kept graphs gave" in words


def test_the_paragraph_claims_no_test_where_there_was_none_to_make():
    assert "failed a test" not in paragraph(gb.PartialGraph("abty"), "unrefuted")
