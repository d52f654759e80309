"""Fits on local processes, threads and a Dask cluster equal those of a serial run, to the bit."""

import os
from itertools import combinations
from types import SimpleNamespace

import joblib
import pytest
from sklearn.ensemble import RandomForestRegressor

from dowhy_graphbounds.budget import Budget
from dowhy_graphbounds.estimators.regressor import RegressorEstimator
from dowhy_graphbounds.execution import workers as parallel
from dowhy_graphbounds.execution.fits import Fits
from dowhy_graphbounds.execution.workers import Workers, parallel_map
from tests.estimators.studies import EFFECT, study, table_of

TABLE = table_of(study())
FOREST = RegressorEstimator(RandomForestRegressor(3, n_jobs=-1), EFFECT)
SETS = [names for size in range(5) for names in combinations("abmg", size)]


def answers(estimator=FOREST, **options):
    fits = Fits(estimator, TABLE, **options)
    values = fits.evaluate(SETS[:5]) + fits.evaluate(SETS[5:])
    errors = fits.standard_errors(SETS[:2], None, 4)
    fits.close()
    return values, errors, list(fits.done.items())


def arrivals(log, **options):
    """The processes that unpickled the shared input, and those that ran a task."""

    def arrive():
        with open(log, "a") as file:
            print(os.getpid(), file=file)

    class Shared:
        def __reduce__(self):
            return arrive, ()

    workers = Workers(lambda shared, item: os.getpid(), Shared(), **options)
    ran = {pid for _ in range(3) for _, pid in workers.run(range(6))}
    workers.close()
    return [int(line) for line in log.read_text().split()], ran


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_two_jobs_equal_one(backend):
    with joblib.parallel_config(backend):
        assert answers(n_jobs=2) == answers(n_jobs=1)


def test_a_local_worker_gets_the_data_once(tmp_path):
    with joblib.parallel_config(n_jobs=2):
        arrived, ran = arrivals(tmp_path / "log")
    assert sorted(arrived) == sorted(ran) and os.getpid() not in ran


@pytest.mark.parametrize(
    ("seconds", "option", "shown"), [(2, None, True), (0.5, None, False), (2, False, False)]
)
def test_long_work_shows_its_progress_unless_told_not_to(
    monkeypatch, capsys, seconds, option, shown
):
    done = []
    monkeypatch.setattr(parallel, "time", SimpleNamespace(monotonic=lambda: seconds * len(done)))
    parallel_map(list.append, done, range(8), show_progress_bar=option)
    assert ("8/8" in capsys.readouterr().err) == shown


def test_results_come_back_in_order_and_errors_are_raised():
    assert parallel_map(pow, 2, range(9), n_jobs=2) == [2**k for k in range(9)]
    with pytest.raises(ZeroDivisionError):
        parallel_map(divmod, 2, [1, 0], n_jobs=2)


def test_nothing_is_handed_out_after_the_deadline():
    assert Fits(FOREST, TABLE, n_jobs=2).evaluate(SETS, Budget(0)) == [None] * len(SETS)


def test_a_cluster_equals_a_serial_run(client):
    with joblib.parallel_config("dask"):
        spread = answers()
    assert spread == answers()


def test_a_cluster_worker_gets_the_data_once_and_gives_it_up(client, tmp_path):
    with joblib.parallel_config("dask"):
        arrived, ran = arrivals(tmp_path / "log")
    assert sorted(arrived) == sorted(client.run(os.getpid).values())
    assert ran <= set(arrived)
    assert not any(client.run(lambda: len(parallel._FROM_CLUSTER)).values())


def test_a_cluster_survives_the_end_of_a_worker(client, tmp_path):
    marker, forest, here = tmp_path / "ended", FOREST, os.getpid()

    class Fatal:
        label = "ends its worker once"

        def effect(self, table, names):
            if names == ("a", "g") and os.getpid() != here and not marker.exists():
                marker.touch()
                os._exit(1)
            return forest.effect(table, names)

    with joblib.parallel_config("dask"):
        spread = answers(Fatal())
    assert marker.exists()
    assert spread == answers()
