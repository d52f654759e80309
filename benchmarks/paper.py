"""The experiments of Padh et al. 2025, and the evidence for each departure from that paper.

Prints the tables of docs/paper.md and draws its figures into the results folder. Name some
experiments to run only those. All times are CPU seconds of one thread, after a warm-up.
"""

from __future__ import annotations

import shutil
from argparse import Namespace

import pandas as pd

from benchmarks import paper_cases as cases
from benchmarks.paper_cases import KINDS, SIGMOIDS, extension, paper_grid
from benchmarks.paper_figures import draw_equal_fits, draw_runtime
from benchmarks.runner import parser, run_cases, sample
from dowhy_graphbounds.datasets import bound_coverage, narrowness, point_coverage

GRADIENT = ("lagrangian", "dp_dag")
MOST_DAGS = 100_000
FITS = 300


class Bench:
    """Runs cases and scores them. In quick mode each sample is cut to two cases."""

    def __init__(self, options):
        self.options = options
        self.folder = options.results / ("paper_quick" if options.quick else "paper")
        if options.fresh:
            shutil.rmtree(self.folder, ignore_errors=True)

    def pick(self, grid, count=None):
        return sample(grid, 2 if self.options.quick else count or len(grid))

    def run(self, measure, chosen, **common):
        options = Namespace(jobs=self.options.jobs, results=self.folder, fresh=False)
        return run_cases(measure.__name__, measure, [{**c, **common} for c in chosen], options)

    def search(self, chosen, search, **common):
        return self.run(cases.measure, chosen, search=search, **common)

    def scored(self, chosen, searches, exact=None, **common):
        """Return one row for each case and search, measured against the exact bounds."""
        exact = self.search(chosen, "exact", **common) if exact is None else exact
        assert exact["exact"].all(), "a reference is not proven"
        found = [score(self.search(chosen, search, **common), exact) for search in searches]
        return pd.concat(found)

    def with_sets(self, ordered, count, fewest, most=None):
        """Return the first cases whose number of adjustment sets is in this range."""
        chosen, count = [], 1 if self.options.quick else count
        for case in ordered:
            sets = self.run(cases.count_sets, [case], most=most or fewest)["sets"][0]
            if fewest < sets <= (most or sets):
                chosen.append(case)
            if len(chosen) == count:
                break
        return chosen


def score(found, exact):
    """Add the paper's three measures, and the same after widening where deviations are known."""
    found, reference = found.copy(), list(zip(exact["lower"], exact["upper"], strict=True))
    ends = {"": (found["lower"], found["upper"])}
    if "lower_sd" in found:
        ends["wide "] = (found["lower"] - found["lower_sd"], found["upper"] + found["upper_sd"])
    for prefix, (lower, upper) in ends.items():
        bounds = list(zip(lower, upper, strict=True))
        found[f"{prefix}point"] = list(map(point_coverage, bounds, found["truth"]))
        found[f"{prefix}coverage"] = list(map(bound_coverage, bounds, reference))
        found[f"{prefix}narrowness"] = list(map(narrowness, bounds, reference))
    return found


def against_widest(runs):
    """Score runs over the same cases, with the widest range that they found as the reference."""
    widest = pd.concat(runs).groupby(level=0).agg({"lower": "min", "upper": "max"})
    return pd.concat(score(run, widest) for run in runs)


def show(title, frame, by):
    """Print means by group. Widened narrowness is infinite where the exact bounds are one point."""
    groups = frame.replace(float("inf"), float("nan")).groupby(by, sort=False)
    names = ["valid", "point", "coverage", "narrowness", "seconds", "evaluations"]
    names += ["wide point", "wide coverage", "wide narrowness"]
    table = groups[[name for name in names if name in frame]].mean()
    table.insert(0, "cases", groups.size())
    table["se"], table["worst"] = groups["coverage"].sem(), groups["coverage"].min()
    if "wide narrowness" in frame:
        table["median wide narrowness"] = groups["wide narrowness"].median()
    print(f"\n{title}\n{table.round(4).to_string()}", flush=True)


def show_interval(title, intervals, truths):
    held = (intervals["low"] <= truths) & (truths <= intervals["high"])
    print(f"\n{title}: the 95% interval holds the truth in {held.sum()} of {len(held)}", flush=True)


def linear(bench):
    """The whole linear grid with exact search, and samples of it with the two others."""
    frames = []
    for label, grid, count in (("3-9", paper_grid(), 100), ("10-25", extension(), 160)):
        whole = bench.scored(bench.pick(grid), ["exact"], widen=True)
        show(f"Linear, {label} nodes, whole grid", whole, ["search"])
        some = bench.scored(bench.pick(grid, count), GRADIENT, widen=True)
        frames.append(some.assign(size=label))
        show(f"Linear, {label} nodes, sample", some, ["search"])
    show("Linear, by rule", pd.concat(frames), ["search", "size", "rule"])
    show("Linear, both samples", pd.concat(frames), ["search"])


def interval(bench):
    for label, chosen in (
        ("3-9", bench.pick(paper_grid())),
        ("10-25", bench.pick(extension(), 80)),
    ):
        truths = bench.search(chosen, "exact", widen=True)["truth"]
        show_interval(f"Linear, {label} nodes", bench.run(cases.measure_interval, chosen), truths)


def runtime(bench):
    """The paper's figure 4. Brute force runs on the classes that are small enough."""
    small, large = bench.pick(paper_grid(), 100), bench.pick(extension(), 160)
    dags = bench.run(cases.count_dags, small)["dags"]
    frame = bench.scored(small + large, ["exact", *GRADIENT], widen=True)
    few = dags.index[dags <= MOST_DAGS]
    brute = bench.scored([small[index] for index in few], ["brute_force"], widen=True)
    show("Brute force against exact search", brute, ["search"])
    frame = pd.concat([frame, brute.set_axis(few)]).join(dags)
    draw_runtime(frame).savefig(bench.folder / "paper_runtime.png")


def nonlinear(bench):
    """The MLP on the paper's grid, where no class has more than 128 sets."""
    grid = paper_grid(mechanisms=SIGMOIDS, rows=500 if bench.options.quick else 5000)
    common = {"estimator": "mlp", "fits": FITS}
    found = bench.scored(bench.pick(grid, 60), ["exact", *GRADIENT], **common)
    show("MLP, 3-9 nodes", found, ["search"])
    chosen = bench.pick(grid, 24)
    exact = bench.search(chosen, "exact", **common)
    intervals = bench.run(cases.measure_interval, chosen, estimator="mlp")
    show_interval("MLP, 3-9 nodes", intervals, exact["truth"])
    widened = []
    for search in GRADIENT:
        some = bench.search(chosen, search, **common)
        for end in ("lower", "upper"):
            # The deviations are those at the exact bounds, so a search that misses one gets none.
            some[f"{end}_sd"] = intervals[f"{end}_se"].where(some[end] == exact[end], 0)
        widened.append(score(some, exact))
    show("MLP, 3-9 nodes, widened", pd.concat(widened), ["search"])


def over_budget(bench):
    """Classes with more sets than the budget has fits, but few enough to fit every one."""
    grid = extension(mechanisms=SIGMOIDS, rows=1000)
    chosen = bench.with_sets(sample(grid, len(grid)), 12, FITS, 1200)
    for estimator, count in (("quadratic", 12), ("mlp", 0 if bench.options.quick else 6)):
        if count:
            exact = bench.search(chosen[:count], "exact", estimator=estimator, fits=1200)
            found = bench.scored(chosen[:count], GRADIENT, exact, estimator=estimator, fits=FITS)
            title = f"{estimator}, {exact['evaluations'].min()}-{exact['evaluations'].max()} sets"
            show(f"{title}, {exact['nodes'].min()}-{exact['nodes'].max()} nodes", found, ["search"])


def equal_fits(bench):
    """A black box on 25 nodes, where there are too many sets to know the exact bounds."""
    grid = paper_grid([25], SIGMOIDS, rows=1000)
    chosen = []
    for rule, count in (("parent", 10), ("optimal", 17)):
        ordered = [case for case in sample(grid, len(grid)) if case["rule"] == rule]
        chosen += bench.with_sets(ordered, count, FITS)
    searches = [*GRADIENT, "exact", "zero_gradient", "zero_gradient_paper", "random"]
    runs = [
        bench.search(chosen, search, estimator="quadratic", fits=fits)
        for fits in (30, 100, FITS)
        for search in searches
    ]
    frame = against_widest(runs)
    show("Equal fits ('exact' falls back on greedy flips)", frame, ["fits", "search"])
    show("Equal fits, by rule", frame, ["rule", "fits", "search"])
    draw_equal_fits(frame).savefig(bench.folder / "paper_equal_fits.png")


def speed(bench):
    """The defaults, as the median of five runs, against the paper's presets on 25 nodes."""
    case = {"nodes": 25, "seed": 0, "sure": 0.3, "forbidden": 0.5}
    chosen = [c for c in extension() if case.items() <= c.items()]
    for search in GRADIENT[: 1 if bench.options.quick else 2]:
        for case in chosen[: 1 if bench.options.quick else 2]:
            default = bench.scored([{**case, "repeat": n} for n in range(5)], [search])
            frame = bench.scored([case], [f"{search}_paper", f"{search}_paper_batched"])
            frame = pd.concat([default.sort_values("seconds").iloc[[2]], frame])
            frame["ratio"] = frame["seconds"] / default["seconds"].median()
            print(f"\n{frame[['rule', 'search', 'seconds', 'ratio', 'coverage']].round(3)}")


def memory(bench):
    grid = paper_grid([30 if bench.options.quick else 100])
    case = {**grid[0], "edges": 0.1, "sure": 0.3, "forbidden": 0.3}
    chosen = [{**case, "rule": rule, "search": s} for rule in cases.RULES for s in GRADIENT]
    frame = bench.run(cases.measure_memory, chosen[: 1 if bench.options.quick else None])
    print(f"\n{frame[['nodes', 'rule', 'search', 'seconds', 'megabytes']].round(1)}")


def departures(bench):
    """Take out one change to the paper at a time, on 25 nodes with few sure edges."""
    chosen = bench.pick([case for case in paper_grid([25]) if case["sure"] == 0.3], 20)
    searches = [*GRADIENT, "notears", "sinkhorn", "no_restarts", "zero_gradient", "neither"]
    show("Variants", bench.scored(chosen, searches), ["search", "rule"])
    grid = [case for case in paper_grid([60]) if case["rule"] == "parent"]
    large = bench.pick(
        [{**case, "edges": 0.1, "sure": 0.1, "forbidden": 0.1} for case in grid[::27]]
    )
    runs = [bench.search(large, search) for search in ("lagrangian", "zero_gradient")]
    show("60 nodes, against the widest range found", against_widest(runs), ["search"])
    for sign in (True, False):
        cycles = bench.run(cases.measure_cycles, chosen[:8], papers_sign=sign, rounds=20)
        print(f"Samples with a cycle, papers_sign={sign}: {cycles['cyclic'].mean():.3f}")
    small = bench.pick(paper_grid(), 300)
    loose = bench.run(cases.measure_without_sure_edges, small).assign(truth=0)
    outside = score(loose, bench.search(small, "exact", widen=True))["narrowness"] > 1
    print(f"Without the sure edges, bounds leave the class in {outside.sum()} of {len(small)}")


def kinds(bench):
    """Classes of the kinds that the paper does not have, on 15 nodes."""
    grid = [
        c for c in paper_grid([15]) if (c["edges"], c["sure"], c["forbidden"]) == (0.3, 0.3, 0.5)
    ]
    chosen = [{**case, "kind": kind} for kind in KINDS for case in bench.pick(grid)]
    show("Other kinds of class", bench.scored(chosen, GRADIENT), ["kind", "search"])


EXPERIMENTS = {
    experiment.__name__: experiment
    for experiment in (
        *(linear, interval, runtime, speed, memory),
        *(nonlinear, over_budget, equal_fits, departures, kinds),
    )
}


def main():
    arguments = parser(__doc__)
    arguments.add_argument("experiments", nargs="*", help=f"any of {', '.join(EXPERIMENTS)}")
    options = arguments.parse_args()
    if unknown := set(options.experiments) - set(EXPERIMENTS):
        arguments.error(f"no such experiment: {', '.join(sorted(unknown))}")
    bench = Bench(options)
    for name in options.experiments or EXPERIMENTS:
        EXPERIMENTS[name](bench)


if __name__ == "__main__":
    main()
