"""The estimators that are fitted set by set, on outside data: accuracy, and cost.

    python -m benchmarks.estimators nhefs
    python -m benchmarks.estimators acic --data FOLDER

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
from sklearn.linear_model import LogisticRegression

import dowhy_graphbounds as gb
from benchmarks.runner import parser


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
                " ".join(caution.code for caution in result.cautions),
                seconds,
            )
        )
    table = pd.DataFrame(rows, columns=["error", "width", "covers", "cautions", "cpu seconds"])
    print(table.round(3), f"RMSE {np.sqrt((table.error**2).mean()):.3f}", sep="\n")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (nhefs, acic)}
    arguments = parser(__doc__)
    arguments.add_argument("part", choices=parts)
    arguments.add_argument("--data", type=Path, help="the folder that holds acic/")
    options = arguments.parse_args()
    if options.part == "acic" and options.data is None:
        arguments.error("acic needs --data")
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    parts[options.part](options)
