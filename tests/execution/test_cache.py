"""Stored fits are reused when, and only when, nothing that decides them has changed."""

import os
import subprocess
import sys
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from dowhy_graphbounds.cautions import Caution
from dowhy_graphbounds.errors import OptionError
from dowhy_graphbounds.estimators.protocol import Estimate
from dowhy_graphbounds.estimators.regressor import RegressorEstimator
from dowhy_graphbounds.execution import cache as store
from dowhy_graphbounds.execution.cache import fingerprint
from dowhy_graphbounds.execution.fits import Fits
from tests.estimators.studies import EFFECT, study, table_of

DATA = study()
SETS = [(), ("a",), ("a", "g")]
RIDGE = Ridge()


def fits_in(folder, regressor=RIDGE, data=DATA, query=EFFECT, seed=0, **table_options):
    estimator = RegressorEstimator(regressor, query)
    return Fits(estimator, table_of(data, **table_options), cache_dir=folder, seed=seed)


def reused(folder, **changes):
    fits, before = fits_in(folder, **changes), n_stored(folder)
    fits.evaluate(SETS)
    return len(SETS) - (n_stored(folder) - before)


def n_stored(folder):
    return sum(file.read_text().count("\n") for file in folder.iterdir())


def defined(source):
    namespace = {"__name__": "__main__"}
    exec(source, namespace)
    return namespace["f"]


def test_a_run_that_was_interrupted_goes_on_where_it_stopped(tmp_path, monkeypatch):
    effect = RegressorEstimator.effect

    def interrupted(self, table, names):
        if "g" in names:
            raise KeyboardInterrupt
        return effect(self, table, names)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(RegressorEstimator, "effect", interrupted)
        fits_in(tmp_path).evaluate(SETS)
    assert reused(tmp_path) == 2
    assert fits_in(tmp_path).evaluate(SETS) == fits_in(None).evaluate(SETS)


def test_resamples_are_stored_too(tmp_path):
    first, again = (fits_in(tmp_path).standard_errors(SETS, None, 4) for _ in range(2))
    assert (again, n_stored(tmp_path)) == (first, 15)


def test_the_key_covers_all_the_code_that_a_fit_runs():
    files = set()
    sys.setprofile(lambda frame, *_: files.add(Path(frame.f_code.co_filename)))
    try:
        fits_in(None).standard_errors(SETS, None, 2)
    finally:
        sys.setprofile(None)
    package = Path(store.__file__).parents[1]
    ours = {file for file in files if package in file.parents and file.name != "errors.py"}
    assert len({file.parent for file in ours}) > 2 and ours <= set(store._sources())


@pytest.mark.parametrize(
    "change",
    [
        {"regressor": Ridge(alpha=2)},
        {"regressor": LinearRegression()},
        {"data": DATA.assign(y=DATA.y.mask(DATA.index == 100, 0))},
        {"data": DATA.assign(g=DATA.g[::-1].to_numpy())},
        {"query": replace(EFFECT, units="att")},
        {"subgroup": DATA.a > 0},
        {"seed": 1},
    ],
)
def test_no_fit_of_other_data_or_settings_is_reused(tmp_path, change):
    assert [reused(tmp_path), reused(tmp_path, **change), reused(tmp_path)] == [0, 0, 3]


def test_another_library_version_starts_afresh(tmp_path, monkeypatch):
    reused(tmp_path)
    monkeypatch.setattr(store, "_software", lambda: ["numpy 99"])
    assert reused(tmp_path) == 0


def test_what_a_regressor_learnt_before_does_not_count(tmp_path):
    reused(tmp_path)
    assert reused(tmp_path, regressor=Ridge().fit(DATA[["a"]], DATA.y)) == 3


@pytest.mark.parametrize(
    "source",
    [
        "f = lambda x: x * {}",
        "k = {}\nf = lambda x: x * k",
        "f = (lambda k: lambda x: x * k)({})",
        "def f(x, k={}): return x * k",
        "def g(x): return x * {}\ndef f(x): return g(x)",
        "import functools, numpy\nf = functools.partial(numpy.multiply, {})",
        "class F:\n def __call__(self, x): return x * {}\nf = F()",
        "import functools\n@functools.cache\ndef k(): return {}\nf = lambda x: x * k()",
    ],
)
def test_a_users_code_counts_by_what_it_does(tmp_path, source):
    steps = (FunctionTransformer(defined(source.format(k))) for k in (2, 3, 2))
    assert [reused(tmp_path, regressor=make_pipeline(s, Ridge())) for s in steps] == [0, 0, 3]


def test_the_key_is_the_same_in_another_process():
    source = "f = lambda x: x in {'north', 'east', 'south'}"
    code = f"{source}; from {fingerprint.__module__} import fingerprint; print(fingerprint(f))"
    environment = {**os.environ, "PYTHONHASHSEED": "7"}
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert output.strip() == fingerprint(defined(source))


def test_version_3_of_the_format(tmp_path):
    assert fingerprint(("t", 1, 0.5, None, {"k": [np.arange(3.0)]})) == (
        "52deb9e1b5387dc3fd7e3ed7880f73b47d22502ca24adc0f701a1af7f58d7ca8"
    )
    fits_in(tmp_path)
    (file,) = tmp_path.glob("fits-v3-*.jsonl")
    file.write_text(
        """
{"set": ["'a'", "'g'"], "resample": null, "warnings": ["UserWarning: old"], "value": 1.5, \
"error": 0.5, "degrees_of_freedom": 9, "sensitivity": [1, 2, 3, 4], "notes": ["Slow."], \
"cautions": [{"code": "overlap", "message": "Poor."}]}
{"set": ["'a'"], "resample": null, "value": 12"""
    )
    fits = fits_in(tmp_path)
    assert fits.evaluate([("g", "a"), ("a",)]) == [1.5, *fits_in(None).evaluate([("a",)])]
    cautions = (Caution("overlap", "Poor."),)
    assert fits.estimate(("a", "g")) == Estimate(1.5, 0.5, 9, (1, 2, 3, 4), ("Slow.",), cautions)
    assert fits.warnings == {"UserWarning: old": 1}
    assert fits_in(tmp_path)._cache.get(("a",), None) == (fits.estimate(("a",)), ())


@pytest.mark.parametrize("version", ["v1", "v2"])
def test_a_file_of_an_older_version_is_neither_read_nor_changed(tmp_path, version):
    name = fits_in(tmp_path)._cache.path.name
    old, record = (
        tmp_path / name.replace("v3", version),
        """{"set": [], "resample": null, "value": 9.0, "warnings": []}""",
    )
    old.write_text(record)
    assert fits_in(tmp_path).evaluate([()]) == fits_in(None).evaluate([()])
    assert old.read_text() == record


def test_what_cannot_be_stored_is_refused(tmp_path):
    lock = threading.Lock()
    with pytest.raises(OptionError, match="no telling whether it has changed"):
        fits_in(tmp_path, make_pipeline(FunctionTransformer(lambda x: lock and x), Ridge()))
    (tmp_path / "file").touch()
    with pytest.raises(OptionError, match="Name a folder"):
        fits_in(tmp_path / "file")
