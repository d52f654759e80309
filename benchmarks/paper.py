"""The simulations of Padh et al. 2025, "Your assumed DAG is wrong and here's how to deal with it".

    python -m benchmarks.paper [linear] [sigmoid] [searches] [--quick]

The paper's grid (its table 4) has 3 to 9 nodes, three probabilities each for edges, sure edges and
forbidden edges, five seeds, both adjustment rules and 5,000 rows. Its extension has 27 cases for
each rule and size from 10 to 25 nodes. Experiments run on seeded samples of these.

linear      how often the exact bounds, widened or not, and the 95% interval hold the true effect
sigmoid     the same for the additive estimator, with a line and with a spline in the dose
searches    how much of the exact bounds the paper's two searches cover, and in what CPU time

Widened bounds lie one standard error further out, as all of the paper's do.
"""

from __future__ import annotations

import time
from argparse import Namespace
from functools import cache

import pandas as pd

import dowhy_graphbounds as gb
from benchmarks.runner import grid, parser, run_cases, sample
from dowhy_graphbounds.datasets import bound_coverage, point_coverage, random_knowledge, simulate

PROBABILITIES = (0.3, 0.5, 0.7)
SEEDS = (0, 17, 34, 51, 68)
SIGMOIDS = ("sigmoid_add", "sigmoid_mix")
SEARCHES = ("exact", "lagrangian", "dp_dag")


def paper_grid(sizes=range(3, 10), mechanisms=("linear",)):
    return grid(
        nodes=sizes,
        mechanism=mechanisms,
        seed=SEEDS,
        edges=PROBABILITIES,
        sure=PROBABILITIES,
        forbidden=PROBABILITIES,
        rule=("parent", "optimal"),
    )


def extension():
    """Return 27 cases per size and rule. The paper gives no density, so each seed has its own."""
    pairs = set(zip(SEEDS, PROBABILITIES, strict=False))
    return [case for case in paper_grid(range(10, 26)) if (case["seed"], case["edges"]) in pairs]


class Setting:
    """One case's data and knowledge."""

    def __init__(self, nodes, mechanism, seed, edges, sure, forbidden, rule):
        self.simulation = simulate(nodes, edges, mechanism, seed=seed)
        self.knowledge = random_knowledge(self.simulation.graph, sure, forbidden, seed=seed)
        self.rule = rule

    def bounds(self, **options):
        simulation = self.simulation
        question = simulation.data, simulation.treatment, simulation.outcome, self.knowledge
        return gb.effect_bounds(*question, adjustment=self.rule, show_progress_bar=False, **options)


def holds_truth(estimator="linear", dose="linear", contrast="0 to 1", **case):
    """Say which of the bounds, the widened bounds and the interval hold the true effect."""
    setting = Setting(**case)
    simulation = setting.simulation
    doses = simulation.data[simulation.treatment]
    low, high = (0, 1) if contrast == "0 to 1" else doses.quantile([0.25, 0.75])
    truth = simulation.model.effect(simulation.treatment, simulation.outcome, low, high)
    result = setting.bounds(estimator=estimator, dose=dose, control_value=low, treatment_value=high)
    widened = result.lower - result.lower_se, result.upper + result.upper_se
    covered = point_coverage(result.confidence_interval, truth)
    return {
        "in the data": bool(doses.min() <= low and high <= doses.max()),
        "bounds": point_coverage(result.new_effect, truth),
        "widened": point_coverage(widened, truth),
        "interval": covered,
        "cautioned": bool(result.cautions),
        "missed in silence": not covered and not result.cautions,
        "exact": result.exact,
    }


@cache
def warm_up(search):
    """Pay for imports and compiled code before any clock runs."""
    for rule in ("parent", "optimal"):
        Setting(20, "linear", 0, 0.5, 0.3, 0.3, rule).bounds(search=search, time_limit=1)


def search_bounds(search, **case):
    setting = Setting(**case)
    warm_up(search)
    options = {"estimator": "additive", "dose": "spline"} if case["mechanism"] in SIGMOIDS else {}
    start = time.process_time()
    result = setting.bounds(search=search, confidence_level=None, **options)
    return {
        "seconds": time.process_time() - start,
        "ends": result.new_effect,
        "exact": result.exact,
    }


def chosen(cases, count, options):
    return sample(cases, 2 if options.quick else count)


def show_coverage(frame, by):
    columns = ["bounds", "widened", "interval", "cautioned", "missed in silence", "exact"]
    groups = frame.groupby(by)
    print(groups[columns].mean().round(3).assign(cases=groups.size()).to_string(), flush=True)


def linear(options):
    cases = chosen(paper_grid(), 1890, options) + chosen(extension(), 80, options)
    frame = run_cases("paper_linear", holds_truth, cases, options)
    show_coverage(frame.assign(large=frame["nodes"] > 9), "large")


def sigmoid(options):
    variants = grid(
        estimator=["additive"], dose=("linear", "spline"), contrast=("0 to 1", "quartiles")
    )
    cases = chosen(paper_grid(mechanisms=SIGMOIDS), 200, options)
    runs = [case | variant for case in cases for variant in variants]
    frame = run_cases("paper_sigmoid", holds_truth, runs, options)
    show_coverage(frame, ["contrast", "dose"])
    show_coverage(frame[frame["contrast"] == "0 to 1"], ["in the data", "dose"])


def searches(options):
    samples = {
        "linear, 3-9 nodes": chosen(paper_grid(), 60, options),
        "linear, 10-25 nodes": chosen(extension(), 60, options),
        "sigmoid, 3-9 nodes": chosen(paper_grid(mechanisms=SIGMOIDS), 40, options),
    }
    runs = [case | {"search": s} for cases in samples.values() for case in cases for s in SEARCHES]
    frame = run_cases("paper_searches", search_bounds, runs, options)
    frame["models"] = [name for name, cases in samples.items() for _ in cases for _ in SEARCHES]
    reference = frame[frame["search"] == "exact"]
    if not reference["exact"].all():
        raise RuntimeError("a reference is not proven")
    exact = reference["ends"].repeat(len(SEARCHES))
    frame["coverage"] = list(map(bound_coverage, frame["ends"], exact))
    groups = frame.groupby(["models", "search"], sort=False)
    table = pd.concat(
        [groups["coverage"].agg(["size", "mean", "min"]), groups["seconds"].mean()], axis=1
    )
    print(table.round(3).to_string(), flush=True)


EXPERIMENTS = {experiment.__name__: experiment for experiment in (linear, sigmoid, searches)}


def main(options: Namespace) -> None:
    for name in options.experiments or EXPERIMENTS:
        print(f"\n{name}")
        EXPERIMENTS[name](options)


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("experiments", nargs="*", help=f"any of {', '.join(EXPERIMENTS)}")
    given = arguments.parse_args()
    if unknown := set(given.experiments) - set(EXPERIMENTS):
        arguments.error(f"no such experiment: {', '.join(sorted(unknown))}")
    main(given)
