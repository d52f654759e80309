"""Bounds over the graphs that PC leaves open, on the simulated models of Padh et al. 2025.

table    the paper's table for PC uncertainty: coverage and narrowness of each search
pools    how far more significance levels and resamples lift point coverage, and what that costs
sharing  tests and time on IHDP, against separate calls of causal-learn's pc
"""

from __future__ import annotations

import argparse
import time
import warnings
from functools import lru_cache
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import dowhy_graphbounds as gb
from benchmarks.runner import grid, parser, run_cases, sample
from dowhy_graphbounds.datasets import (
    Simulation,
    bound_coverage,
    load_ihdp,
    narrowness,
    point_coverage,
    simulate,
)

MODELS = {"n_nodes": range(3, 10), "edge_probability": (0.3, 0.5, 0.7), "seed": (0, 17, 34, 51, 68)}
RULES = ("parent", "optimal")
PERMUTATIONS = (3, 5, 10, 15, 20)
LEVELS = (0.001, 0.05, 0.5)
POOLS: dict[str, dict[str, Any]] = {
    "10 permutations": {},
    "+ 3 levels": {"alpha": LEVELS},
    "+ 10 resamples": {"n_bootstrap": 10},
    "+ 30 resamples": {"n_bootstrap": 30},
    "+ 3 levels, 10 resamples": {"alpha": LEVELS, "n_bootstrap": 10},
}
NO_DISCOVERY = "no discovery"


@lru_cache(maxsize=1)
def discovered(
    n_nodes: int, edge_probability: float, seed: int, mechanism: str, **options: Any
) -> tuple[Simulation, gb.PartialGraph]:
    """Both adjustment rules follow one another in the grid, and share this."""
    model = simulate(n_nodes, edge_probability, mechanism, seed=seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "all runs of PC agree")
        return model, gb.PartialGraph.discover(model.data, random_seed=seed, **options)


def bounds(model: Simulation, knowledge: gb.PartialGraph, **options: Any) -> Any:
    estimator = "linear" if model.model.mechanism == "linear" else "mlp"
    return gb.effect_bounds(
        model.data, model.treatment, model.outcome, knowledge, estimator=estimator, **options
    )


def widened(result: Any, errors: Any) -> tuple[float, float]:
    """The paper's interval: one standard error further out at each end."""
    return result.lower - errors.lower_se, result.upper + errors.upper_se


def measure_searches(adjustment: str, searches: list[str], **setting: Any) -> dict[str, Any]:
    model, knowledge = discovered(**setting)
    exact = bounds(model, knowledge, adjustment=adjustment, search="exact")
    if not exact.exact:
        raise RuntimeError(f"the reference bounds of {setting} are not exact.")
    reference, rows = (exact.lower, exact.upper), []
    held = float(point_coverage(exact.confidence_interval, model.true_effect))
    for search in ("exact", *searches):
        result = errors = exact
        if search != "exact":
            options = {"adjustment": adjustment, "search": search}
            result = bounds(model, knowledge, confidence_level=None, **options)
            # The same ends have the same errors, which for the network take 100 more fits.
            if (result.lower, result.upper) != reference:
                errors = bounds(model, knowledge, **options)
        plain = result.lower, result.upper
        for ends, found in (("as found", plain), ("widened", widened(result, errors))):
            rows.append(
                {
                    "search": search,
                    "ends": ends,
                    "point coverage": point_coverage(found, model.true_effect),
                    "bound coverage": bound_coverage(found, reference),
                    "narrowness": narrowness(found, reference),
                    "95% interval": held if search == "exact" else np.nan,
                }
            )
    return {"rows": rows}


def table(options: argparse.Namespace) -> None:
    axes = {**MODELS, "n_permutations": PERMUTATIONS, "adjustment": RULES}
    linear = grid(mechanism=["linear"], **axes)
    curved = grid(mechanism=["sigmoid_add", "sigmoid_mix"], **axes)
    both = ["lagrangian", "dp_dag"]
    for title, cases, searches in (
        ("linear", sample(linear, 10) if options.quick else linear, []),
        ("linear", sample(linear, 3 if options.quick else 100), both),
        ("non-linear", sample(curved, 1 if options.quick else 24), both),
    ):
        cases = [{**case, "searches": searches} for case in cases]
        rows = _rows(run_cases("pc_uncertainty", measure_searches, cases, options))
        options.fresh = False
        # Narrowness is infinite where the exact bounds are one point and the found ones are wider.
        infinite = np.isinf(rows["narrowness"])
        rows = rows.assign(narrowness=rows["narrowness"].mask(infinite), infinite=infinite)
        groups = rows.groupby(["search", "ends"], sort=False)
        means = groups.mean().assign(**{"median narrowness": groups["narrowness"].median()})
        print(f"\n{title}, {len(cases)} cases\n{means.round(3).to_string()}")


def measure_pools(**setting: Any) -> dict[str, Any]:
    classes = {}
    for pool, options in POOLS.items():
        model, classes[pool] = discovered(**setting, mechanism="linear", **options)
    classes[NO_DISCOVERY] = gb.PartialGraph(model.data.columns)
    rows = []
    for rule in RULES:
        results = {pool: bounds(model, known, adjustment=rule) for pool, known in classes.items()}
        widest = results[NO_DISCOVERY].upper - results[NO_DISCOVERY].lower
        for pool, result in results.items():
            lower, upper = interval = result.confidence_interval
            rows.append(
                {
                    "pool": pool,
                    "as found": point_coverage((result.lower, result.upper), model.true_effect),
                    "widened": point_coverage(widened(result, result), model.true_effect),
                    "95% interval": point_coverage(interval, model.true_effect),
                    "holds the true DAG": model.graph in classes[pool],
                    "relative width": (result.upper - result.lower) / widest,
                    "excludes 0": lower > 0 or upper < 0,
                }
            )
    return {"rows": rows}


def pools(options: argparse.Namespace) -> None:
    cases = grid(**MODELS)[:20:4] if options.quick else grid(**MODELS)
    rows = _rows(run_cases("pc_pools", measure_pools, cases, options))
    means = rows.groupby("pool", sort=False).mean()
    print(f"\nlinear, {len(cases)} models, both rules\n{means.round(3).to_string()}")


def sharing(options: argparse.Namespace) -> None:
    from causallearn.search.ConstraintBased.PC import pc

    data, rng = load_ihdp().data, np.random.default_rng(0)
    n_permutations = 2 if options.quick else 10

    def shared() -> None:
        gb.PartialGraph.discover(data, n_permutations=n_permutations)

    def separate() -> None:
        for _ in range(n_permutations):
            pc(rng.permutation(data.to_numpy(float), axis=1), stable=False, show_progress=False)

    print(f"\nIHDP, Fisher z, {n_permutations} permutations")
    for run in (shared, separate):
        # Each test that is computed, and not looked up, inverts one matrix.
        with mock.patch("numpy.linalg.inv", wraps=np.linalg.inv) as inverse:
            start = time.process_time()
            run()
            seconds = time.process_time() - start
        print(f"{run.__name__:9}{inverse.call_count:7,} tests {seconds:6.1f} s")


def _rows(cases: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame([row for rows in cases["rows"] for row in rows])


def main() -> None:
    parts = {"table": table, "pools": pools, "sharing": sharing}
    arguments = parser(__doc__)
    arguments.add_argument("--only", choices=parts, help="run one part")
    options = arguments.parse_args()
    for name, part in parts.items():
        if options.only in (None, name):
            part(argparse.Namespace(**vars(options)))


if __name__ == "__main__":
    main()
