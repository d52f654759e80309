"""The paragraph for a paper's methods section."""

import re
from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression

import dowhy_graphbounds as gb
from dowhy_graphbounds.report.findings import describe_class
from dowhy_graphbounds.report.methods import methods
from tests import naive
from tests.report import results
from tests.report.results import SHAPES, confounders, result


def paragraph(knowledge=None, data=None, **options):
    return methods(results.bounds(knowledge, data, **options))[0]


@pytest.mark.parametrize("shape", SHAPES)
def test_it_claims_no_more_than_the_result_and_lists_what_it_cites(shape):
    found = result(shape)
    words, references = methods(found)
    assert describe_class(found.knowledge) in words
    assert ("not proven" in words) != found.exact
    assert ("could be anything" in words) == found.unidentified
    assert ("% interval" in words) == (found.confidence_interval is not None)
    assert ("standard errors" in words) == (found.confidence_interval is not None)
    cited = re.findall(r"\((\w+)[^()]* (\d{4})\)", words)
    assert set(cited) == {re.match(r"(\w+).*?\((\d{4})\)", work).groups() for work in references}
    assert not re.search(r"\w=|\w\(\)", words)


def test_it_names_the_design():
    data = results.frame().assign(
        y=lambda d: d.y + 9, w=lambda d: 1 + d.a**2, g=lambda d: d.index // 5
    )
    words = paragraph(data=data, weights="w", cluster="g", scale="ratio")
    for part in ("weighted by w", "60 clusters of g", "CR3", "ratio of means", "log scale"):
        assert part in words


def test_it_names_both_kinds_of_cluster():
    data = results.frame().assign(g=lambda d: d.index // 10, h=lambda d: d.index % 10)
    words = paragraph(data=data, cluster=["g", "h"])
    assert "two-way" in words and re.search("independent clusters of [gh] and [gh]", words)


def test_it_counts_the_rows_that_were_dropped():
    data = results.frame()
    data.loc[:16, "a"] = np.nan
    found = results.bounds(data=data, missing="drop")
    assert "283 observations. We left out 17 observations with missing" in methods(found)[0]
    assert "283 complete rows (17 dropped)" in " ".join(found.summary().split())


@pytest.mark.parametrize(
    ("scale", "name"),
    [("difference", "risk difference"), ("ratio", "risk ratio"), ("odds_ratio", "odds ratio")],
)
def test_it_speaks_of_risks_for_a_binary_outcome(scale, name):
    data = results.frame().assign(t=lambda d: 1 * (d.t > 0), y=lambda d: 1 * (d.y > 0))
    assert f"marginal {name}" in paragraph(data=data, scale=scale, estimator="logistic")


def test_it_calls_a_bootstrap_a_bootstrap():
    one = gb.PartialGraph("abcty", sure=results.drawn().edges, uncertain=[])
    words = paragraph(one, estimator=LinearRegression())
    assert "bootstrap" in words and "HC3" not in words


@pytest.mark.parametrize("graphs", ["unrefuted", "best_fitting"])
def test_it_says_when_the_data_misfit_the_whole_class(graphs):
    data = naive.correlated_data(np.random.default_rng(0), "abty")
    data["b"] += 3 * data.a
    assert "true graph may not be among" in paragraph(confounders("ab"), data, graphs=graphs)


def test_it_claims_no_test_where_there_was_none_to_make():
    assert "were tested" not in paragraph(gb.PartialGraph("abcty"), graphs="unrefuted")


def test_it_needs_no_search():
    assert "We estimated" in methods(replace(result("plain"), _search_state=None))[0]


def test_it_says_that_narrowing_adjusts_for_more_than_the_parents():
    graph = results.drawn("ab")
    graph.add_edge("c", "y")
    options = {"max_edits": 1, "pretreatment": list("abc")}
    more = "all other observed variables that precede the treatment"
    assert more in paragraph(graph, graphs="unrefuted", **options)
    assert more not in paragraph(graph, **options)
