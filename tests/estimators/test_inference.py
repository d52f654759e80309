import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import LinearRegression

from dowhy_graphbounds.errors import DataError, EstimatorError
from dowhy_graphbounds.estimators.inference import estimate_of
from dowhy_graphbounds.estimators.protocol import Fit
from tests.estimators.studies import EFFECT, fits_of, survey, table_of

DATA = survey()


def two_means(data):
    arms = np.column_stack([data.t == 0, data.t == 1])
    share, y = arms / arms.sum(axis=0), data[["event"]].to_numpy()
    means = (share * y).sum(axis=0)
    return Fit(means[1] - means[0], tuple(means), share * (y - means))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("cluster", [None, "c"])
@pytest.mark.parametrize(
    ("scale", "link"), [("difference", "Identity"), ("ratio", "Log"), ("odds_ratio", "Logit")]
)
def test_each_scale_equals_statsmodels_with_that_link(scale, link, cluster):
    family = sm.families.Binomial(getattr(sm.families.links, link)())
    robust = (
        {"cov_type": "cluster", "cov_kwds": {"groups": DATA.c}} if cluster else {"cov_type": "HC0"}
    )
    theirs = sm.GLM(DATA.event, sm.add_constant(DATA.t), family).fit(**robust)
    ours = estimate_of(
        two_means(DATA), table_of(DATA, cluster=cluster), replace(EFFECT, scale=scale)
    )
    assert (ours.value if link == "Identity" else math.log(ours.value)) == pytest.approx(
        theirs.params.t
    )
    # With clusters statsmodels also multiplies the variance by (rows - 1) / (rows - terms).
    assert ours.error * (239 / 238 if cluster else 1) ** 0.5 == pytest.approx(
        theirs.bse.t, rel=1e-5
    )
    assert ours.degrees_of_freedom < (DATA.c.nunique() if cluster else len(DATA))


def test_an_error_that_rests_on_few_rows_has_few_degrees_of_freedom():
    influence = np.where(DATA.index < 4, 1.0, 1e-3)
    assert estimate_of(Fit(0.0, influence=influence), table_of(DATA)).degrees_of_freedom < 9


def test_one_treated_cluster_gives_no_error():
    data = DATA.assign(t=1 * (DATA.c == 3))
    assert math.isnan(estimate_of(two_means(data), table_of(data, cluster="c"), EFFECT).error)


def test_an_estimators_own_error_does_not_serve_for_clusters_or_ratios():
    fit, ratio = Fit(1.0, (1.0, 2.0), error=0.1), replace(EFFECT, scale="ratio")
    assert estimate_of(fit, table_of(DATA), EFFECT).error == 0.1
    assert estimate_of(fit, table_of(DATA), ratio).error is None
    assert estimate_of(fit, table_of(DATA, cluster="c"), EFFECT).error is None


@pytest.mark.parametrize(
    ("fit", "scale", "error", "words"),
    [
        (Fit(3.0, (-1.0, 2.0)), "ratio", DataError, "positive, and they are -1 under control"),
        (Fit(1.0, (0.5, 1.5)), "odds_ratio", DataError, "between 0 and 1"),
        (Fit(1.0), "ratio", EstimatorError, "holds no means"),
        (Fit(1.0, influence=np.ones(3)), "difference", EstimatorError, "each of the 240 rows"),
    ],
)
def test_a_fit_that_cannot_be_put_on_the_scale_says_why(fit, scale, error, words):
    with pytest.raises(error, match=words):
        estimate_of(fit, table_of(DATA), replace(EFFECT, scale=scale))


def test_two_way_errors_equal_statsmodels():
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(600), 20)
    t = 1 * (rng.normal(size=30)[firm] + rng.normal(size=20)[year] > 0)
    y = rng.normal(size=30)[firm] + rng.normal(size=20)[year] + rng.normal(size=600)
    data = pd.DataFrame({"t": t, "y": y, "event": y, "firm": firm, "year": year})
    groups = {"groups": np.column_stack([firm, year])}
    theirs = sm.OLS(y, sm.add_constant(t)).fit(cov_type="cluster", cov_kwds=groups)
    ours = estimate_of(two_means(data), table_of(data, cluster=["firm", "year"]), EFFECT)
    assert ours.error == pytest.approx(theirs.bse[1], rel=0.002) and ours.degrees_of_freedom <= 19

    # The bootstrap draws firms and years apart, and errs wide.
    fits = fits_of(LinearRegression(), table_of(data, cluster=["firm", "year"]))
    [(error, df)] = fits.standard_errors([()])
    assert ours.error < error < 2 * ours.error and df < 19
    assert "each of two columns" in fits.facts[-1].methods
