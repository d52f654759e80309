"""The job-training experiment puts the effect on the treated at 1,794."""

import numpy as np
import pandas as pd
import pytest

import dowhy_graphbounds as gb
from tests.analysis.diagnostics.studies import bounds, codes, holds, message, through_dowhy

causaldata = pytest.importorskip("causaldata")


def job_training(*frames):
    data = pd.concat(frames, ignore_index=True).drop(columns="data_id").astype(float)
    return data.rename(columns={"treat": "t", "re78": "y"}).astype({"t": int})


@pytest.fixture(scope="module")
def trial():
    return causaldata.nsw_mixtape.load_pandas().data


@pytest.fixture(scope="module")
def with_survey_controls(trial):
    return job_training(trial[trial["treat"] == 1], causaldata.cps_mixtape.load_pandas().data)


@pytest.mark.parametrize("estimator", ["linear", "additive"])
def test_survey_controls_serve_only_the_effect_on_the_treated(with_survey_controls, estimator):
    everyone = bounds(with_survey_controls, estimator=estimator)
    assert codes(everyone)[0] == "overlap" and "'att'" in message(everyone, "overlap")
    treated = bounds(with_survey_controls, estimator=estimator, target_units="att")
    assert holds(treated, 1794) and "overlap" not in codes(treated)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_dowhys_clipped_weights_open_with_the_cause(with_survey_controls):
    result = through_dowhy(with_survey_controls, "propensity_score_weighting", target_units="att")
    assert not holds(result, 1794) and "clipped" in result.cautions[0].message


def test_studies_with_overlap_get_no_caution(trial):
    smoking = causaldata.nhefs_complete.load_pandas().data
    names = ["sex", "race", "age", "education", "smokeintensity", "smokeyrs", "exercise", "wt71"]
    smoking = smoking[names].assign(t=smoking["qsmk"].astype(np.int64), y=smoking["wt82_71"])
    infants = gb.datasets.load_ihdp().data.rename(columns={"treat": "t"})
    for data in (job_training(trial), smoking, infants):
        assert not bounds(data).cautions
        assert "overlap" not in codes(bounds(data, target_units="att"))
