"""How often the interval covers under hidden confounding, and what allowing for that costs.

    python -m benchmarks.confounding [--only speed|coverage] [--quick]

In each simulation, z is a confounder that the graph draws as a mediator, and u is a confounder that
it lacks. The strength that is stated is exactly u's in the population, so the true effect lies on
the population's lower bound, where 0.975 is the nominal coverage. The class allows one wrong edge.
The column "graphs alone" is the share of runs in which the interval would cover without
``confounding=``, from the first 100.

Times are medians of warm calls over IHDP's 2^25 sets, as multiples of the plain call's.
"""

import logging

import networkx as nx
import numpy as np
import pandas as pd
from dowhy import CausalModel
from sklearn.linear_model import LinearRegression

import dowhy_graphbounds as gb
from benchmarks.runner import grid, parser, run_cases
from benchmarks.speed import METHOD, any_confounder, ihdp_frame, seconds

N_ROWS, CLUSTER_SIZE, PLAIN_RUNS = 500, 10, 100
OPTIONS = {
    "linear": {},
    "weighted": {"weights": "weight"},
    "clustered": {"cluster": "school"},
    "fixed effects": {"fixed_effects": "school"},
    "additive": {"estimator": "additive"},
    "doubly robust": {"estimator": gb.DoublyRobust(LinearRegression(), LinearRegression())},
    "treated": {"target_units": "att"},
    "risk ratio": {"scale": "ratio", "target_units": "att"},
}


def with_a_dose(design, rng):
    """Return rows with an effect of 1, and u's two partial R²."""
    school, pull = np.arange(N_ROWS) // CLUSTER_SIZE, 1.0
    draws = rng.normal(size=(4, N_ROWS))
    if design == "clustered":
        draws = (draws + rng.normal(size=draws.shape)[:, school]) / 2**0.5
    z, u, e, f = draws
    curve = z + np.abs(z) if design == "additive" else z
    if design == "fixed effects":
        curve = curve + np.sin(school)
    t = curve + pull * u + 2 * e
    data = pd.DataFrame({"z": z, "t": t, "y": t + 3 * curve + pull * u + f, "school": school})
    data["weight"] = rng.lognormal(sigma=0.5, size=N_ROWS)
    r2_treatment = pull**2 / (pull**2 + 4)
    left = pull**2 * (1 - r2_treatment)
    return data, gb.Confounding(r2_treatment, left / (left + 1))


def with_two_arms(rng):
    """Return the same for arms of equal size, between which z and u each differ by a half.

    In units of the controls' variance, the squared weights are 2 for the two means, and a quarter
    more for each of z and u that they balance.
    """
    t = rng.integers(2, size=N_ROWS)
    z, u, f = rng.normal(size=(3, N_ROWS))
    data = pd.DataFrame({"z": z + t / 2, "t": t})
    data["y"] = t + 3 * data["z"] + u + t / 2 + f
    return data, gb.Confounding(r2_treatment=0.25 / 2.5, r2_outcome=0.5)


def with_events(rng):
    """Return rows with a risk ratio of 1. Every treated unit has u, and half of the others."""
    z, has_u = rng.integers(2, size=(2, 4 * N_ROWS))
    t = 1 * (rng.random(len(z)) < 0.3 + 0.3 * z)
    risk = 0.08 * (1 + z) * (1 + 2 * np.maximum(t, has_u))
    data = pd.DataFrame({"z": z, "t": t, "y": 1 * (rng.random(len(z)) < risk)})
    return data, gb.Confounding(rr_treatment=2, rr_outcome=3)


def measure(design, seed):
    rng = np.random.default_rng(seed)
    if design == "treated":
        data, hidden = with_two_arms(rng)
    elif design == "risk ratio":
        data, hidden = with_events(rng)
    else:
        data, hidden = with_a_dose(design, rng)
    model = CausalModel(data, "t", "y", graph=nx.DiGraph([("t", "y"), ("z", "y"), ("t", "z")]))

    def covers(confounding):
        result = model.refute_estimate(method=METHOD, confounding=confounding, **OPTIONS[design])
        return float(result.confidence_interval[0] <= 1 <= result.confidence_interval[1])

    return {"joint": covers(hidden), "graphs alone": covers(None) if seed < PLAIN_RUNS else np.nan}


def coverage(options):
    cases = grid(design=OPTIONS, seed=range(5 if options.quick else 400))
    results = run_cases("confounding", measure, cases, options)
    table = results.groupby("design", sort=False)[["joint", "graphs alone"]].mean()
    print(table.round(3).to_string())


def speed():
    data = ihdp_frame(None)
    plain = any_confounder(data)
    unit = seconds(plain, 21)[0]
    print(f"2^25 sets take {1000 * unit:.1f} ms. As multiples of that:")
    calls = {
        "confounding=": any_confounder(data, confounding=gb.Confounding(0.03, 0.04)),
        "confounding= with a benchmark": any_confounder(
            data, confounding=gb.Confounding(like="bw")
        ),
        "robustness_value()": plain().robustness_value,
        "the call and its summary, with the robustness value": lambda: plain().summary(),
    }
    for name, call in calls.items():
        print(f"{seconds(call, 21)[0] / unit:6.1f}  {name}")


if __name__ == "__main__":
    arguments = parser(__doc__)
    arguments.add_argument("--only", choices=["speed", "coverage"])
    chosen = arguments.parse_args()
    logging.disable(logging.WARNING)
    if chosen.only != "coverage":
        speed()
    if chosen.only != "speed":
        coverage(chosen)
