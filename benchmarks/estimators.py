"""The estimators that are fitted set by set: coverage, accuracy, and the price of the interval.

    python -m benchmarks.estimators coverage [--quick] [--only DESIGN ...]
    python -m benchmarks.estimators nhefs
    python -m benchmarks.estimators acic --data FOLDER

- coverage: how often the 95% interval holds the truth. a and b confound the treatment, and c only
  affects the outcome. With the graph in doubt, b -> t may be absent. The sigmoid designs are the
  paper's models of 5 nodes, between the treatment's quartiles, with half of the graph known.
- nhefs: the textbook's figures, and the CPU time of the default line in units of the estimate.
- acic: the doubly robust estimate with every covariate, on the five files of FOLDER/acic.
"""

import logging
import time
import warnings
from functools import partial
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import statsmodels.api as sm
from dowhy import CausalModel
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression

import dowhy_graphbounds as gb
from benchmarks.runner import grid, parser, run_cases
from dowhy_graphbounds.datasets import random_knowledge, simulate

EDGES = [("t", "y"), ("a", "t"), ("a", "y"), ("b", "y"), ("c", "y")]
N_ROWS, N_CLUSTERS = 1000, 40
RUNS = {
    "risk ratio": 1000,
    "weighted clustered odds ratio": 1000,
    "weighting": 1000,
    "clustered weighting": 1000,
    "clustered doubly robust": 500,
    "smooth binary": 200,
    "smooth continuous": 200,
    "sigmoid_add": 40,
    "sigmoid_mix": 40,
}


def binary_outcome(rng, clustered):
    """With clusters, they share a and some noise, and rows with a high c are sampled less."""

    def draw(n_rows):
        cluster = rng.integers(N_CLUSTERS if n_rows == N_ROWS else n_rows, size=n_rows)
        a, b, c, shared = rng.normal(size=(4, n_rows))
        a, shared = (a[cluster], 0.5 * shared[cluster]) if clustered else (a, 0)
        return cluster, a, b, c, -1.5 + 0.7 * a + 0.5 * b + 0.5 * c + shared

    cluster, a, b, c, odds = draw(N_ROWS)
    luck = rng.logistic(size=N_ROWS)
    t = 1 * (0.6 * a + (luck[cluster] if clustered else 0.6 * b + luck) > 0)
    data = pd.DataFrame(
        {"t": t, "y": rng.binomial(1, expit(odds + 0.7 * t)), "a": a, "b": b, "c": c}
    )
    odds = draw(200_000)[-1]
    risks = np.array([expit(odds).mean(), expit(odds + 0.7).mean()])
    if not clustered:
        return data, risks[1] / risks[0], {"estimator": "logistic", "scale": "ratio"}
    chance = np.where(c > 0, 0.4, 1)
    data = data.assign(cluster=cluster, w=1 / chance)[rng.random(N_ROWS) < chance]
    options = {"estimator": "logistic", "scale": "odds_ratio", "weights": "w", "cluster": "cluster"}
    risks /= 1 - risks
    return data, risks[1] / risks[0], options


def linear_outcome(rng, clustered):
    """With clusters, they share a, some noise, and much of the luck of being treated."""
    a, b, c, e, shared = rng.normal(size=(5, N_ROWS))
    cluster, luck = rng.integers(N_CLUSTERS, size=N_ROWS), rng.logistic(size=N_ROWS)
    if clustered:
        a, e = a[cluster], e + 0.7 * shared[cluster]
        luck = np.where(rng.random(N_ROWS) < 0.7, luck[cluster], luck)
    t = 1 * (0.6 * a + 0.6 * b + luck > 0)
    data = pd.DataFrame({"t": t, "y": t * (1 + a / 2) + a + b + c + e, "a": a, "b": b, "c": c})
    return data.assign(cluster=cluster), 1.0, {"cluster": "cluster"} if clustered else {}


def smooth(rng, binary):
    """Both mechanisms are random sums of waves and a product. Propensities lie in [0.08, 0.92]."""
    a, b, c, e, f = rng.normal(size=(5, N_ROWS))
    phases, rates = rng.uniform(0, 2 * np.pi, 2), rng.uniform(0.8, 1.8, 2)
    terms = np.array([*np.sin(rates * np.column_stack([a, b]) + phases).T, np.tanh(a * b)])
    pull = rng.uniform(0.4, 0.8, 3) @ terms
    t = 1 * (rng.random(N_ROWS) < expit(pull)) if binary else pull + f
    y = t * (1 + binary * np.sin(a) / 2) + rng.uniform(0.5, 1.5, 3) @ terms + a**2 / 2 + c + e
    data = pd.DataFrame({"t": t, "y": y, "a": a, "b": b, "c": c})
    return data, 1.0, {"estimator": "doubly_robust"}


def cover(design, seed):
    """Return, with the graph known and in doubt, whether the interval holds the truth."""
    rng = np.random.default_rng(seed)
    t, y = "t", "y"
    known = nx.DiGraph([*EDGES, ("b", "t")])
    doubt = gb.PartialGraph("tyabc", sure=EDGES, uncertain=[("b", "t")])
    if design.startswith("sigmoid"):
        case = simulate(5, 0.5, design, n_rows=N_ROWS, seed=seed)
        data, t, y, known = case.data, case.treatment, case.outcome, case.graph
        low, high = data[t].quantile([0.25, 0.75])
        truth, doubt = case.model.effect(t, y, low, high), random_knowledge(known, seed=seed)
        options = {"estimator": "doubly_robust", "control_value": low, "treatment_value": high}
    elif design.startswith("smooth"):
        data, truth, options = smooth(rng, "binary" in design)
    elif "ratio" in design:
        data, truth, options = binary_outcome(rng, "clustered" in design)
    else:
        data, truth, options = linear_outcome(rng, "clustered" in design)
        options["estimator"] = gb.DoublyRobust(LinearRegression(), LogisticRegression())
        if "weighting" in design:
            model = CausalModel(data[[*known]].copy(), t, y, graph=known)
            options["estimator"] = model.estimate_effect(
                model.identify_effect(), "backdoor.propensity_score_weighting"
            )
    result = gb.effect_bounds(data, t, y, doubt, show_progress_bar=False, **options)
    # The true graph is among those in doubt, so its own interval is in the same result.
    parents, sets = set(known.predecessors(t)), result.to_frame("sets")
    own = sets[[set(names or ()) == parents for names in sets["adjustment_set"]]].iloc[0]
    low, high = result.confidence_interval
    return {
        "known": own["ci_lower"] <= truth <= own["ci_upper"],
        "in doubt": low <= truth <= high,
        "width known": own["ci_upper"] - own["ci_lower"],
        "miss known": abs(own["effect"] - truth),
    }


def coverage(options):
    for design in options.only or RUNS:
        seeds = range(options.first, options.first + (10 if options.quick else RUNS[design]))
        runs = run_cases("estimators", cover, grid(design=[design], seed=seeds), options)
        means = runs.drop(columns=["design", "seed"]).mean().round(3)
        print(f"{design}, {len(runs)} runs:", means.to_dict())


def cpu_seconds(call, repeats=3):
    times = []
    for _ in range(repeats):
        start, value = time.process_time(), call()
        times.append(time.process_time() - start)
    return min(times), value


def nhefs(options):
    from causaldata import nhefs as study

    curved = ["age", "smokeintensity", "smokeyrs", "wt71"]
    levels = ["sex", "race", "education", "exercise", "active"]
    everyone = study.load_pandas().data[["qsmk", "wt82_71", "death", *curved, *levels]]
    everyone = everyone.astype(dict.fromkeys(everyone.columns.difference(levels), float))
    everyone = everyone.astype(dict.fromkeys(levels, "category"))
    standard = (everyone[curved] - everyone[curved].mean()) / everyone[curved].std()
    everyone = everyone.assign(**standard, **(standard**2).add_suffix("2"))
    covariates = everyone.columns[3:].tolist()
    x = sm.add_constant(pd.get_dummies(everyone[covariates], drop_first=True, dtype=float))
    seen, quit = everyone.wt82_71.notna(), everyone.qsmk

    def chance(event, terms, rows):
        p = sm.Logit(event[rows] * 1.0, terms[rows]).fit(disp=0).predict(terms)
        return p.where(event == 1, 1 - p)

    def stabilised(rows):
        return chance(quit, x[["const"]], rows) / chance(quit, x, rows)

    staying = [chance(seen, terms.assign(qsmk=quit), slice(None)) for terms in (x[["const"]], x)]
    data = everyone.assign(
        w=stabilised(seen), wc=stabilised(slice(None)) * staying[0] / staying[1]
    )[seen]

    def model(outcome, names=covariates):
        columns = data[["qsmk", outcome, *names]].reset_index(drop=True)
        return CausalModel(columns, "qsmk", outcome, common_causes=list(names))

    def show(label, result):
        low, high = result.confidence_interval
        print(f"{label}: {result.lower:.4f} ({low:.3f}, {high:.3f})")

    line = {"method_name": "graph_uncertainty_bounds", "show_progress_bar": False}
    for label, name in (("regression", "linear"), ("doubly robust", "doubly_robust")):
        show(label, model("wt82_71").refute_estimate(**line, estimator=name, max_edits=0))
    weighted = model("wt82_71")
    plain = {"propensity_score_model": LogisticRegression(C=np.inf, tol=1e-10, max_iter=5000)}
    plain |= {"min_ps_score": 0.0, "max_ps_score": 1.0}
    weighted.estimate_effect(
        weighted.identify_effect(), "backdoor.propensity_score_weighting", method_params=plain
    )
    show("weighting, refitted", weighted.refute_estimate(**line, max_edits=0))
    for label, column in (("weights=", "w"), ("weights=, with censoring", "wc")):
        arrow = nx.DiGraph([("qsmk", "wt82_71")])
        show(label, gb.effect_bounds(data, "qsmk", "wt82_71", arrow, weights=column))

    for outcome, method, params in (
        ("wt82_71", "propensity_score_weighting", None),
        ("death", "generalized_linear_model", {"glm_family": sm.families.Binomial()}),
    ):
        analysis = model(outcome, [*curved, *levels])
        estimand = analysis.identify_effect()

        def estimate(analysis=analysis, estimand=estimand, method=method, params=params):
            # Scores that an earlier estimate left in the frame would spare this one its fit.
            analysis._data = analysis._data.drop(columns="propensity_score", errors="ignore")
            return analysis.estimate_effect(estimand, f"backdoor.{method}", method_params=params)

        unit, made = cpu_seconds(estimate, 7)
        total, result = cpu_seconds(partial(analysis.refute_estimate, estimand, made, **line))
        n_sets = result.n_evaluations
        print(
            f"{method}: {n_sets} sets cost {total / unit:.1f} estimates of {unit * 1e3:.0f} ms, "
            f"{total / unit / n_sets:.2f} a set"
        )


def acic(options):
    x = pd.read_csv(options.data / "acic" / "x.csv")
    graph = nx.DiGraph([("t", "y"), *((name, end) for name in x for end in "ty")])
    rows = []
    for path in sorted((options.data / "acic").glob("zymu_*.csv")):
        file = pd.read_csv(path)
        data, truth = (
            x.assign(t=file.z, y=file.y1.where(file.z == 1, file.y0)),
            (file.mu1 - file.mu0).mean(),
        )
        seconds, result = cpu_seconds(
            partial(gb.effect_bounds, data, "t", "y", graph, estimator="doubly_robust"), 1
        )
        low, high = result.confidence_interval
        rows.append(
            (
                result.lower - truth,
                high - low,
                low <= truth <= high,
                "Overlap" in str(result),
                seconds,
            )
        )
    table = pd.DataFrame(rows, columns=["error", "width", "covers", "poor overlap", "cpu seconds"])
    print(table.round(3), f"RMSE {np.sqrt((table.error**2).mean()):.3f}", sep="\n")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (coverage, nhefs, acic)}
    arguments = parser(__doc__)
    arguments.add_argument("part", choices=parts)
    arguments.add_argument("--data", type=Path, help="the folder that holds acic/")
    arguments.add_argument("--only", nargs="+", choices=RUNS, help="the designs to run")
    arguments.add_argument("--first", type=int, default=0, help="the first seed")
    options = arguments.parse_args()
    if options.part == "acic" and options.data is None:
        arguments.error("acic needs --data")
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    parts[options.part](options)
