"""Panels and doses: coverage of the true effect, and the price in time and memory.

    python -m benchmarks.panels [--quick] [--only panels doses speed] [--data FOLDER]

Panels have unit and year effects that confound the treatment, two confounders that vary within
them, a third covariate that affects the outcome alone, and noise that persists within a unit.
Doses come from the sigmoid models of `datasets.simulate`, with 3 to 9 nodes and 2,000 rows, and
compare the treatment's upper quartile with its lower one. In doubt, the class is every graph
within one edit of the true one. ``plain`` is the coverage, in 100 of the runs, of the same call
without the option that the design calls for.

The speed of panels is measured against pyfixest, which must be installed for that part.
"""

import tracemalloc
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from dowhy import CausalModel

import dowhy_graphbounds as gb
from benchmarks.designs import cpu_seconds
from benchmarks.runner import grid, parser, run_cases
from benchmarks.speed import METHOD, covariates, fitted_model, ihdp_frame
from dowhy_graphbounds.datasets import simulate

PLAIN_RUNS = 100
EFFECTS = ["unit", "year"]
GRAPH = nx.DiGraph([("x1", "t"), ("x2", "t"), *((v, "y") for v in ("x1", "x2", "x3", "t"))])


def panel(rng, n_units=100, n_years=10, *, staggered=False, shocks=False, ragged=False):
    """Return the rows, the true effect and the options that the design calls for.

    If ``staggered``, units adopt for good and the effect grows with time. With ``shocks``, each
    unit responds in its own way to shocks of the year. If ``ragged``, rows go missing, some units
    keep only one, and rows are weighted.
    """
    shape = n_units, n_years

    def effects():
        return rng.normal(size=(n_units, 1)) + rng.normal(size=n_years)

    def persistent():
        return rng.normal(size=shape).cumsum(axis=1) / 2

    shared, exposure = effects(), rng.normal(size=(n_units, 1))
    x = [shared + rng.normal(size=shape) for _ in range(3)]
    t, noise, effect = shared + (x[0] + x[1]) / 2 + persistent(), persistent(), np.ones(shape)
    options = {"fixed_effects": EFFECTS, "cluster": "unit"}
    if staggered:
        start = 1 + (n_years * rng.random((n_units, 1)) + (shared[:, :1] < 0)).astype(int)
        start[:5] = n_years
        t, effect = 1.0 * (np.arange(n_years) >= start), 1 + (np.arange(n_years) - start) / 2
        options["target_units"] = "att"
    if shocks:
        t, noise = (each + exposure * rng.normal(size=n_years) for each in (t, noise))
        options["cluster"] = EFFECTS
    y = effect * t + 2 * shared + effects() + sum(x) + noise
    unit, year = np.indices(shape)
    columns = {"unit": unit, "year": year, "x1": x[0], "x2": x[1], "x3": x[2], "t": t, "y": y}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    if ragged:
        data["w"] = rng.lognormal(0, 0.7, n_units)[data.unit]
        data = data[rng.random(len(data)) < rng.uniform(0.05, 1, n_units)[data.unit]]
        options["weights"] = "w"
    return data, effect[t == 1].mean() if staggered else 1.0, options


PANELS = {
    "100 units by 10 years": panel,
    "30 units by 10 years": partial(panel, n_units=30),
    "unbalanced and weighted": partial(panel, ragged=True),
    "two-way clusters, 50 by 30": partial(panel, n_units=50, n_years=30, shocks=True),
    "staggered adoption, ATT": partial(panel, staggered=True),
}


def coverage(data, treatment, outcome, graph, truth, options, plain):
    """``plain`` holds the options of the same call without what the design calls for, or None."""
    bound = partial(gb.effect_bounds, data, treatment, outcome, graph)

    def covers(result):
        ends = result.confidence_interval
        return float(ends is not None and ends[0] <= truth <= ends[1])

    known = bound(max_edits=0, **options)
    return {
        "known": covers(known),
        "in doubt": covers(bound(max_edits=1, **options)),
        "plain": np.nan if plain is None else covers(bound(max_edits=0, **plain)),
        "cautioned": bool(known.cautions),
        "silent miss": not covers(known) and not known.cautions,
        "width": np.ptp(known.confidence_interval),
    }


def measure_panel(design, seed):
    data, truth, options = PANELS[design](np.random.default_rng(seed))
    plain = {"fixed_effects": EFFECTS, "cluster": "unit"}
    if options["cluster"] == "unit" and "target_units" not in options:
        del plain["fixed_effects"]
    return coverage(data, "t", "y", GRAPH, truth, options, plain if seed < PLAIN_RUNS else None)


def measure_dose(mechanism, noise, seed):
    study = simulate(3 + seed % 7, mechanism=mechanism, n_rows=2000, noise=noise, seed=seed)
    roles = study.treatment, study.outcome
    low, high = study.data[study.treatment].quantile([0.25, 0.75])
    plain = {"estimator": "additive", "control_value": low, "treatment_value": high}
    truth = study.model.effect(*roles, low, high)
    options = plain | {"dose": "spline"}
    return coverage(
        study.data, *roles, study.graph, truth, options, plain if seed < PLAIN_RUNS else None
    )


def wide_panel(n_units, n_years=10, n_covariates=10):
    rng, n_rows = np.random.default_rng(0), n_units * n_years
    unit, year = np.divmod(np.arange(n_rows), n_years)
    shared = rng.normal(size=n_units)[unit] + rng.normal(size=n_years)[year]
    x = {f"x{at}": shared + rng.normal(size=n_rows) for at in range(n_covariates)}
    t = shared + sum(x.values()) / 5 + rng.normal(size=n_rows)
    y = t + shared + sum(x.values()) / 5 + rng.normal(size=n_rows)
    graph = nx.DiGraph([("t", "y"), *((name, role) for name in x for role in "ty")])
    return pd.DataFrame(x | {"t": t, "y": y, "unit": unit, "year": year}), graph


def peak_frames(call, data):
    """Return the most memory that a call holds, as a multiple of the data's."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / data.memory_usage().sum()


def panel_price(n_units):
    from pyfixest import feols

    data, graph = wide_panel(n_units)
    formula = f"y ~ {' + '.join(graph.predecessors('y'))} | unit + year"
    repeats = 9 if n_units < 10_000 else 1
    unit, fit = cpu_seconds(partial(feols, formula, data, vcov={"CRV1": "unit"}), repeats)
    refute = partial(CausalModel(data, "t", "y", graph=graph).refute_estimate, None, None, METHOD)
    line = partial(refute, fixed_effects=EFFECTS, cluster="unit")
    taken, result = cpu_seconds(line, repeats)
    assert np.isclose(result.drawn_effect, fit.coef()["t"])
    print(
        f"{n_units:,} units: {taken:.3f} s, {taken / unit:.1f} pyfixest fits of {unit:.3f} s; "
        f"peak memory {peak_frames(line, data):.1f} frames"
    )


def dose_price(folder):
    """Print the cost of proving bounds over IHDP's 2^25 sets, with a dose for its treatment."""
    data, rng = ihdp_frame(folder), np.random.default_rng(0)
    model, _ = fitted_model(data)
    estimand = model.identify_effect(method_name=METHOD, max_edits=0)
    unit, _ = cpu_seconds(partial(model.estimate_effect, estimand, "backdoor.linear_regression"))
    names = covariates(data)
    standard = (data[names] - data[names].mean()) / data[names].std()
    dose = data.t + standard @ rng.normal(0, 0.15, len(names)) + rng.normal(size=len(data))
    data = data.assign(t=dose, y=data.y + np.sin(dose))
    knowledge = gb.PartialGraph(
        data.columns, sure=[("t", "y")], uncertain=[(v, "t") for v in names]
    )
    bound = partial(gb.effect_bounds, data, "t", "y", knowledge, dose="spline")
    for case in grid(estimator=("linear", "additive"), confidence_level=(None, 0.95)):
        taken, result = cpu_seconds(partial(bound, **case), 3)
        print(f"2^25 sets, {case}: exact={result.exact}, {taken / unit:.1f} DoWhy estimates")


def dose_memory(n_rows):
    data, graph = wide_panel(n_rows // 10)
    data = data[list(graph)]
    line = partial(gb.effect_bounds, data, "t", "y", graph, max_edits=1, dose="spline")
    print(f"A spline dose in {n_rows:,} rows: peak memory {peak_frames(line, data):.1f} frames")


if __name__ == "__main__":
    arguments, parts = parser(__doc__), ["panels", "doses", "speed"]
    arguments.add_argument("--only", nargs="+", choices=parts, default=parts)
    arguments.add_argument("--data", type=Path, help="the folder of outside data")
    options = arguments.parse_args()
    seeds = range(20 if options.quick else 400)
    shown = ["known", "in doubt", "plain", "cautioned", "silent miss", "width"]
    if "speed" in options.only:
        dose_price(options.data)
        for n_units in [2000] if options.quick else [2000, 100_000]:
            panel_price(n_units)
        dose_memory(100_000 if options.quick else 1_000_000)
    if "panels" in options.only:
        results = run_cases("panels", measure_panel, grid(design=PANELS, seed=seeds), options)
        print(results.groupby("design", sort=False)[shown].mean().round(3).to_string())
    if "doses" in options.only:
        cases = grid(mechanism=["sigmoid_add", "sigmoid_mix"], noise=[0.1, 0.5, 1], seed=seeds)
        results = run_cases("doses", measure_dose, cases, options)
        print(results.groupby(["mechanism", "noise"])[shown].mean().round(3).to_string())
    print(f"The Monte Carlo error of a coverage of 0.95 is {np.sqrt(0.0475 / len(seeds)):.3f}.")
