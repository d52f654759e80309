import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression, LogisticRegression

from dowhy_graphbounds.errors import DataError, EstimatorError, OptionError
from dowhy_graphbounds.estimators.doubly_robust import DoublyRobust
from tests.estimators.studies import estimated, fits_of, jackknife, survey, table_of

pytestmark = pytest.mark.filterwarnings("ignore")
DATA = survey(600)
LINE, LOGIT = LinearRegression(), LogisticRegression()
PLAIN = DoublyRobust(LINE, LOGIT)


def by_doubleml(kind, data, names, folds, **options):
    doubleml = pytest.importorskip("doubleml")
    second = LINE if kind == "PLR" else LOGIT
    model = getattr(doubleml, f"DoubleML{kind}")(
        doubleml.DoubleMLData(data, "y", "t", list(names)),
        LINE,
        second,
        draw_sample_splitting=False,
        **options,
    )
    model.set_sample_splitting(
        [(np.flatnonzero(folds != k), np.flatnonzero(folds == k)) for k in range(5)]
    )
    return model.fit()


@pytest.mark.parametrize("names", [("a",), ("a", "b", "m")])
@pytest.mark.parametrize(("kind", "units"), [("IRM", "ate"), ("IRM", "att"), ("PLR", "ate")])
def test_each_set_equals_doubleml_with_the_same_learners_and_folds(kind, units, names):
    data = DATA.assign(t=DATA.t + DATA.w) if kind == "PLR" else DATA
    option, table = DoublyRobust(LINE, LINE) if kind == "PLR" else PLAIN, table_of(data)
    folds = fits_of(option, table).estimator.folds(table)
    theirs = by_doubleml(kind, data, names, folds, **({"score": "ATTE"} if units == "att" else {}))
    ours = estimated(option, table, names, units=units)
    assert (ours.value, ours.error) == pytest.approx((theirs.coef[0], theirs.se[0]))
    elements = theirs.sensitivity_elements
    assert ours.sensitivity[:2] == pytest.approx(
        (elements["sigma2"].item(), elements["nu2"].item())
    )
    psi = theirs.framework.sensitivity_elements["psi_max_bias"]
    assert ours.sensitivity[2] == pytest.approx(np.linalg.norm(psi) / len(data), rel=0.02)


def test_a_mean_of_one_of_three_levels_equals_doubleml():
    data = DATA.assign(t=DATA.t + 1 * (DATA.w > 2))
    table = table_of(data.astype({"t": "category"}))
    folds = fits_of(PLAIN, table).estimator.folds(table)
    theirs = by_doubleml("APO", data, ("a", "b"), folds, treatment_level=1)
    ours = estimated(PLAIN, table, ("a", "b"), control=None)
    assert (ours.value, ours.error) == pytest.approx((theirs.coef[0], theirs.se[0]))


@pytest.mark.parametrize("continuous", [False, True])
def test_a_weighted_clustered_ratio_has_about_the_jackknifes_error(continuous, monkeypatch):
    data = DATA.assign(y=DATA.y + 10, t=DATA.t + continuous * DATA.m)
    option = DoublyRobust(LINE, LINE if continuous else LOGIT, n_folds=3)
    # Folds that stay as they are when a cluster is left out.
    monkeypatch.setattr(
        "dowhy_graphbounds.estimators.doubly_robust.assign_folds",
        lambda table, *_: table.columns["c"] % 3,
    )

    def found(rest):
        return estimated(
            option, table_of(rest, weights="w", cluster="c"), ("a", "b"), scale="ratio"
        )

    expected = jackknife(lambda rest: np.log(found(rest).value), data, "c")
    # The jackknife also counts the noise of the learners, which is of second order.
    assert 0.85 * expected < found(data).error < 1.05 * expected


def test_folds_keep_clusters_whole_and_share_out_the_arms():
    table = table_of(DATA, cluster="c")
    folds = pd.Series(fits_of(PLAIN, table).estimator.folds(table))
    assert folds.groupby(DATA.c).nunique().max() == 1
    plain = fits_of(PLAIN, table_of(DATA)).estimator.folds(table_of(DATA))
    assert np.ptp(DATA.t.groupby(plain).sum()) <= 1


@pytest.mark.parametrize("continuous", [False, True])
def test_the_default_learners_remove_curved_confounding(continuous):
    rng = np.random.default_rng(2)
    a, b, e, f = rng.normal(size=(4, 2000))
    bend = np.cos(2 * a) + np.tanh(a * b)
    t = bend + e if continuous else 1 * (bend + e > 0)
    table = table_of(pd.DataFrame({"t": t, "a": a, "b": b, "y": t + 2 * bend + f}))
    found = estimated("doubly_robust", table, ("a", "b"))
    assert found.value == pytest.approx(1, abs=3 * found.error) and found.error < 0.07


def test_a_classifier_of_the_outcome_can_meet_an_arm_with_no_event():
    data = DATA.assign(y=DATA.t * DATA.event)
    found, treated = (
        estimated(DoublyRobust(LOGIT, LOGIT), table_of(data), ("a",), **query).value
        for query in ({}, {"control": None})
    )
    assert found == pytest.approx(treated)


def test_no_overlap_is_a_failure():
    fits = fits_of(PLAIN, table_of(DATA.assign(m=DATA.m + 9 * DATA.t)))
    fits.evaluate([("m",)])
    assert "perfect separation" in fits.failure(("m",))


@pytest.mark.parametrize(
    ("call", "error", "words"),
    [
        (lambda: DoublyRobust(LinearRegression), EstimatorError, "outcome_model is the class"),
        (lambda: DoublyRobust(LINE, "logit"), EstimatorError, "treatment_model, of type str"),
        (lambda: fits_of(PLAIN, table_of(DATA.assign(t=DATA.c))), EstimatorError, "a classifier"),
        (lambda: DoublyRobust(n_folds=1), OptionError, "n_folds=1"),
        (lambda: DoublyRobust(clip=0.7), OptionError, "clip=0.7"),
        (
            lambda: fits_of(PLAIN, table_of(DATA.assign(t=1 * (DATA.index < 3)))),
            DataError,
            "3 rows",
        ),
        (
            lambda: fits_of(PLAIN, table_of(DATA.assign(t=DATA.c)), units="att"),
            EstimatorError,
            "one slope",
        ),
    ],
)
def test_bad_input_is_refused(call, error, words):
    with pytest.raises(error, match=words):
        call()
