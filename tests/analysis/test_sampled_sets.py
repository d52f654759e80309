"""The sample behind the curve is a fair picture of all the sets."""

import itertools

import numpy as np
import pytest
from scipy.stats import ks_2samp
from sklearn.linear_model import LinearRegression

import dowhy_graphbounds as gb
from dowhy_graphbounds.analysis import sampled_sets as sample
from dowhy_graphbounds.graphs.witnesses import space
from tests.report import results

NAMES = list("abcdefghij")
DATA = results.frame(NAMES)


def regressed(chosen):
    design = np.column_stack([DATA[["t", *chosen]], np.ones(len(DATA))])
    return np.linalg.lstsq(design, DATA.y, rcond=None)[0][0]


@pytest.mark.parametrize("route", ["box", "listing", "walk"])
def test_the_sample_holds_sets_of_the_class_and_is_spread_as_all_of_them_are(route, monkeypatch):
    monkeypatch.setattr(sample, "_DRAWS", 150)
    monkeypatch.setattr(sample, "_WALKED", 150)
    monkeypatch.setattr(sample, "_SECONDS", None)
    knowledge, fewest = results.confounders(NAMES), 0
    if route != "box":
        knowledge, fewest = gb.PartialGraph.around(results.drawn(NAMES), 4), len(NAMES) - 4
    if route == "walk":
        monkeypatch.setattr(space, "can_walk", lambda *_: False)
    everything = {
        frozenset(chosen): regressed(chosen)
        for size in range(fewest, len(NAMES) + 1)
        for chosen in itertools.combinations(NAMES, size)
    }
    result = results.bounds(knowledge, DATA, confidence_level=None)
    drawn = sample.sample_sets(result._resumed())
    assert drawn.total == (None if route == "walk" else len(everything))
    assert len(drawn.effects) > 100
    for mask, effect in drawn.effects.items():
        assert effect == pytest.approx(everything[frozenset(knowledge.names.of(mask))])
    assert ks_2samp([*drawn.effects.values()], [*everything.values()]).pvalue > 0.05


def test_a_black_box_is_not_sampled():
    result = results.bounds(estimator=LinearRegression(), confidence_level=None)
    assert sample.sample_sets(result._resumed()) is None
