"""What allowing for hidden confounding costs on IHDP, and how often its interval covers.

    python -m benchmarks.confounding [--data FOLDER] [--only speed|coverage] [--quick]

FOLDER holds ihdp/ihdp_npci_1.csv; without it the package's own IHDP outcome is used. Times are
medians of warm calls, in CPU seconds.

In each simulation of 500 rows, z is a confounder that the graph draws as a mediator, and u is a
confounder that it lacks. The strength that is stated is exactly u's in the population, so the true
effect lies on the population's lower bound. The class allows one wrong edge.
"""

import logging
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
from dowhy import CausalModel
from sklearn.linear_model import LinearRegression

import dowhy_graphbounds as gb
from benchmarks.runner import grid, parser, run_cases
from benchmarks.speed import METHOD, any_confounder, ihdp_frame, seconds

N_ROWS, CLUSTER_SIZE = 500, 10
DESIGNS = ("linear", "heavy tails", "weighted", "clustered", "additive", "doubly robust")
PULLS = {"weak": 0.4, "strong": 1.5}


def speed(folder):
    data = ihdp_frame(folder)
    strengths = (gb.Confounding(0.03, 0.04), gb.Confounding(0.3, 0.3), gb.Confounding(like="bw"))
    for estimator in ("linear", "additive"):
        plain = any_confounder(data, estimator=estimator)
        unit = seconds(plain, 21)[0]
        print(f"{estimator}: 2^25 sets take {1000 * unit:.1f} ms. As multiples of that:")
        for hidden in strengths:
            joint = any_confounder(data, estimator=estimator, confounding=hidden)
            print(f"{seconds(joint, 21)[0] / unit:6.1f}  {hidden}, exact={joint().exact}")
        print(f"{seconds(plain().robustness_value, 21)[0] / unit:6.1f}  robustness_value()")


def measure(design, strength, seed):
    rng, pull = np.random.default_rng(seed), PULLS[strength]
    school = np.arange(N_ROWS) // CLUSTER_SIZE
    draws = rng.normal(size=(4, N_ROWS))
    if design == "heavy tails":
        draws[2:] = rng.laplace(scale=0.5**0.5, size=(2, N_ROWS))
    if design == "clustered":
        draws = (draws + rng.normal(size=draws.shape)[:, school]) / 2**0.5
    z, u, e, f = draws
    curve = z + np.abs(z) if design == "additive" else z
    t = curve + pull * u + 2 * e
    data = pd.DataFrame({"z": z, "t": t, "y": t + 3 * curve + pull * u + f})
    data = data.assign(school=school, weight=rng.lognormal(sigma=0.5, size=N_ROWS))
    r2_treatment = pull**2 / (pull**2 + 4)
    left = pull**2 * (1 - r2_treatment)
    options = {
        "weighted": {"weights": "weight"},
        "clustered": {"cluster": "school"},
        "additive": {"estimator": "additive"},
        "doubly robust": {"estimator": gb.DoublyRobust(LinearRegression(), LinearRegression())},
    }.get(design, {})
    edges = [("t", "y"), ("z", "y"), ("t", "z")]
    model = CausalModel(data, "t", "y", graph=nx.DiGraph(edges))
    covered = {}
    for name, hidden in (
        ("joint", gb.Confounding(r2_treatment, left / (left + 1))),
        ("plain", None),
    ):
        low, high = model.refute_estimate(
            method=METHOD, confounding=hidden, **options
        ).confidence_interval
        covered[name] = low <= 1 <= high
    return covered


def coverage(options):
    seeds = range(20 if options.quick else 500)
    cases = grid(design=DESIGNS, strength=PULLS, seed=seeds)
    results = run_cases("confounding", measure, cases, options)
    table = results.groupby(["design", "strength"], sort=False)[["joint", "plain"]].mean()
    print(table.round(3).to_string())


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--data", type=Path)
    arguments.add_argument("--only", choices=["speed", "coverage"])
    chosen = arguments.parse_args()
    logging.disable(logging.WARNING)
    if chosen.only != "coverage":
        speed(chosen.data)
    if chosen.only != "speed":
        coverage(chosen)
