"""What a fit costs, beside a baseline in the same run, and how noisy the MLP's fits are.

- overhead: a black-box fit through `Fits`, against the same fit with nothing around it.
- jobs: a costly estimator on two local workers against one, with and without their start.
- mlp_time: our MLP against the paper's recipe, 1,000 full-batch epochs of Adam at rate 0.05.
- mlp_noise: the range of each one's estimates over sets that differ in irrelevant covariates.
- table: the time and the peak memory of checking and copying a large frame.
"""

from __future__ import annotations

import math
import time
import tracemalloc
from functools import partial

import joblib
import networkx as nx
import numpy as np
import pandas as pd
import torch
from dowhy import CausalModel
from sklearn.base import clone
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression

from benchmarks.runner import grid, parser, run_cases
from dowhy_graphbounds.data.query import Query
from dowhy_graphbounds.data.table import Table
from dowhy_graphbounds.datasets import load_ihdp, simulate
from dowhy_graphbounds.estimators.dowhy.refit import DoWhyEstimator
from dowhy_graphbounds.estimators.dowhy.settings import describe
from dowhy_graphbounds.estimators.mlp.estimator import MlpEstimator
from dowhy_graphbounds.estimators.regressor import RegressorEstimator
from dowhy_graphbounds.execution import workers
from dowhy_graphbounds.execution.fits import Fits

IHDP_EFFECT = Query(("treat",), "y", (0.0,), (1.0,))
DOWHY_PARAMS = {
    "propensity_score_weighting": {},
    "econml.dml.LinearDML": {
        "init_params": {
            "model_y": LinearRegression(),
            "model_t": LogisticRegression(),
            "discrete_treatment": True,
            "random_state": 0,
        },
        "fit_params": {"inference": None},
    },
}


def seconds(function, *arguments):
    start = time.perf_counter()
    function(*arguments)
    return time.perf_counter() - start


def table_of(data, query):
    return Table.prepare(data, data.columns, treatments=query.treatments, outcomes=[query.outcome])


def random_sets(names, count):
    """Distinct sets that each hold about half of the names."""
    rng, sets = np.random.default_rng(0), {}
    while len(sets) < count:
        sets[tuple(name for name in names if rng.random() < 0.5)] = None
    return list(sets)


def standardised_ihdp(seed=0):
    ihdp = load_ihdp(seed)
    data, names = ihdp.data, ihdp.covariates
    data[names] = (data[names] - data[names].mean()) / data[names].std()
    return data, names


def bare_regressor(regressor, data, names):
    x = data[["treat", *names]].to_numpy(dtype=float, copy=True)
    model = clone(regressor).fit(x, data["y"].to_numpy())
    x[:, 0] = 1
    treated = model.predict(x).mean()
    x[:, 0] = 0
    return treated - model.predict(x).mean()


def bare_dowhy(method, data):
    """DoWhy's own ``estimate_effect`` as a function of the set, with identification left out."""
    model = CausalModel(data[["treat", "y"]], "treat", "y", graph=nx.DiGraph([("treat", "y")]))
    estimand = model.identify_effect()

    def estimate(names):
        model._data = data[["treat", "y", *names]].copy()
        estimand.set_backdoor_variables(list(names), key="backdoor")
        params = dict(DOWHY_PARAMS[method])
        return model.estimate_effect(estimand, f"backdoor.{method}", method_params=params)

    return estimate


def overhead(estimator, n_sets):
    data, covariates = standardised_ihdp()
    if estimator in DOWHY_PARAMS:
        bare = bare_dowhy(estimator, data)
        ours = DoWhyEstimator.of(describe(bare(covariates)), IHDP_EFFECT)
    else:
        forest = RandomForestRegressor(20, random_state=0)
        regressor = forest if estimator == "forest" else LinearRegression()
        bare = partial(bare_regressor, regressor, data)
        ours = RegressorEstimator(regressor, IHDP_EFFECT)
    fits = Fits(ours, table_of(data, IHDP_EFFECT))
    # In turn and one set at a time, which is the worst case for the overhead of a call.
    times = np.array(
        [(seconds(bare, s), seconds(fits.evaluate, [s])) for s in random_sets(covariates, n_sets)]
    )
    assert not any(fit.failure for fit in fits.done.values())
    return {"bare_ms": 1000 * np.median(times[:, 0]), "ratio": np.median(times[:, 1] / times[:, 0])}


def jobs(n_sets):
    data, covariates = standardised_ihdp()
    estimator = RegressorEstimator(RandomForestRegressor(200), IHDP_EFFECT)
    sets = random_sets(covariates, n_sets)
    joblib.externals.loky.get_reusable_executor().shutdown()
    workers._last_used = -math.inf  # As in a new process.
    runs = [Fits(estimator, table_of(data, IHDP_EFFECT), n_jobs=n_jobs) for n_jobs in (1, 2, 2)]
    serial, cold, warm = (seconds(fits.evaluate, sets) for fits in runs)
    assert runs[0].evaluate(sets) == runs[1].evaluate(sets) == runs[2].evaluate(sets)
    return {"one_job_s": serial, "speedup_cold": serial / cold, "speedup_warm": serial / warm}


def papers_mlp(table, query, names):
    x = torch.tensor(np.hstack([table.encode(n) for n in (*query.treatments, *names)])).float()
    y = torch.tensor(table.encode(query.outcome)).float()
    torch.manual_seed(0)
    network = torch.nn.Sequential(
        torch.nn.Linear(x.shape[1], 32), torch.nn.ReLU(), torch.nn.Linear(32, 1)
    )
    optimiser = torch.optim.Adam(network.parameters(), lr=0.05)
    for _ in range(1000):
        optimiser.zero_grad()
        torch.nn.functional.mse_loss(network(x), y).backward()
        optimiser.step()
    with torch.no_grad():
        x[:, 0] = query.treated[0]
        treated = network(x).mean()
        x[:, 0] = query.control[0]
        return float(treated - network(x).mean())


def padded_study(source, seed, n_irrelevant):
    """A table with irrelevant columns added, its query, a valid set, those columns, the truth."""
    if source == "ihdp":
        data, valid = standardised_ihdp(seed)
        query, truth = IHDP_EFFECT, load_ihdp(seed).true_effect
    else:
        study = simulate(9, 0.5, source, seed=seed)
        data, valid = study.data, list(study.graph.predecessors(study.treatment))
        # Between the quartiles, since 0 and 1 may lie where there is no data.
        control, treated = data[study.treatment].quantile([0.25, 0.75])
        query = Query((study.treatment,), study.outcome, (control,), (treated,))
        truth = study.model.effect(study.treatment, study.outcome, control, treated)
    draws = np.random.default_rng([1, seed]).normal(size=(n_irrelevant, len(data)))
    irrelevant = {f"noise{number}": column for number, column in enumerate(draws)}
    return table_of(data.assign(**irrelevant), query), query, valid, list(irrelevant), truth


def mlp_time(n_columns):
    table, query, valid, irrelevant, _ = padded_study("sigmoid_add", 0, n_columns)
    names = (*valid, *irrelevant)[: n_columns - 1]
    ours = np.median([seconds(MlpEstimator(query, s).effect, table, names) for s in range(7)])
    paper = min(seconds(papers_mlp, table, query, names) for _ in range(2))
    return {"ours_ms": 1000 * ours, "paper_ms": 1000 * paper, "speedup": paper / ours}


def mlp_noise(source, seed, n_sets):
    table, query, valid, irrelevant, truth = padded_study(source, seed, 16)
    sets = [(*valid, *extra) for extra in [(), *random_sets(irrelevant, n_sets - 1)]]
    scale, measured = table.encode(query.outcome).std(), {}
    linear = RegressorEstimator(LinearRegression(), query)
    estimators = {
        "ours": lambda names: MlpEstimator(query).effect(table, names).effect,
        "paper": partial(papers_mlp, table, query),
        "linear": lambda names: linear.effect(table, names).effect,
    }
    for name, effect in estimators.items():
        values = np.array([effect(names) for names in sets]) / scale
        measured[f"{name}_range"] = np.ptp(values)
        measured[f"{name}_error"] = np.abs(values - truth / scale).mean()
    return measured


def table(n_rows, missing):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(n_rows, 50)))
    if missing == "drop":
        data.iloc[::1000, 5] = np.nan
    prepare = partial(Table.prepare, data, data, treatments=[0], outcomes=[1], missing=missing)
    in_copies = seconds(prepare) / seconds(data.copy)
    tracemalloc.start()
    prepare()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {"time_in_frame_copies": in_copies, "peak_in_frames": peak / data.memory_usage().sum()}


def main():
    options = parser(__doc__).parse_args()
    options.jobs = 1  # Timings would disturb one another.
    quick = options.quick
    torch.set_num_threads(1)
    estimators = ["linear_regression", "forest", *DOWHY_PARAMS]
    sources = ["linear", "sigmoid_add", "sigmoid_mix", "ihdp"]
    parts = {
        overhead: grid(estimator=estimators, n_sets=[5 if quick else 40]),
        jobs: grid(n_sets=[4 if quick else 32]),
        mlp_time: grid(n_columns=[25] if quick else [5, 25]),
        mlp_noise: grid(source=sources, seed=range(1 if quick else 4), n_sets=[2 if quick else 3]),
        table: grid(n_rows=[50_000 if quick else 1_000_000], missing=["raise", "drop"]),
    }
    for measure, cases in parts.items():
        frame = run_cases(f"fits_{measure.__name__}", measure, cases, options)
        if measure is mlp_noise:
            frame = frame.drop(columns="seed").groupby("source", as_index=False).mean()
        print(f"\n{measure.__name__}\n{frame.to_string(index=False, float_format='{:.3f}'.format)}")


if __name__ == "__main__":
    main()
