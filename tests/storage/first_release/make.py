"""Write what version 0.1.0 could store, with the answers that it gave. Never write them again.

    git worktree add ../first 2f62d3c
    PYTHONPATH=../first python tests/storage/first_release/make.py ../first

`stored.zip` gets a pickle and a JSON file of answers for each case, a `cache_dir` file, and the
samples of that version's manual. The tests import `answers` and the data from here.
"""

import json
import math
import pickle
import re
import sys
import tempfile
import threading
import warnings
import zipfile
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import statsmodels.api as sm
from dowhy import CausalModel
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder

import dowhy_graphbounds as gb

ARCHIVE = Path(__file__).with_name("stored.zip")
METHOD = "graph_uncertainty_bounds"
SURE = [("t", "y"), ("a", "y"), ("b", "y"), ("g", "y")]
DOUBTFUL = [("a", "t"), ("b", "t"), ("g", "t")]
DRAWN = nx.DiGraph(SURE + DOUBTFUL[:2])


def study():
    rng = np.random.default_rng(0)
    a, b, e, f, h = rng.normal(size=(5, 90))
    g = rng.integers(3, size=90)
    t = (a - b + g - 1 + rng.logistic(size=90) > 0).astype(int)
    m = t + a + f
    y = t * (2 + a) + a + 2 * b + g + m + e
    columns = {"t": t, "y": y, "a": a, "b": b, "g": np.array(list("uvw"))[g], "m": m, "s": m + h}
    return pd.DataFrame(columns).round(2)


DATA = study()


def confounders(**options):
    return gb.PartialGraph("tyabg", sure=SURE, uncertain=DOUBTFUL, **options)


def bounds(knowledge=None, data=DATA, treatment="t", outcome="y", **options):
    return gb.effect_bounds(data, treatment, outcome, knowledge or confounders(), **options)


def model(data=DATA, modifiers=(), graph=DRAWN):
    return CausalModel(data[list(graph)], "t", "y", graph=graph, effect_modifiers=list(modifiers))


def refit(method, modifiers=(), data=DATA, options=None, **estimating):
    """Four fits of eight, so that follow-up questions have to make fits of their own."""
    drawn = model(data, modifiers)
    estimand = drawn.identify_effect()
    estimate = drawn.estimate_effect(
        estimand, f"backdoor.{method}", effect_modifiers=list(modifiers), **estimating
    )
    options = {"max_evaluations": 4, "confidence_level": None, **(options or {})}
    return drawn.refute_estimate(
        estimand, estimate, method_name=METHOD, uncertain_edges=DOUBTFUL, **options
    )


def econml(name, modifiers=(), fit=None, **init):
    return refit(
        f"econml.{name}", modifiers, method_params={"init_params": init, "fit_params": fit or {}}
    )


def unpicklable():
    lock = threading.Lock()
    return make_pipeline(FunctionTransformer(lambda x: lock and x), Ridge())


def failing(x):
    if x.shape[1] == 5:
        raise ValueError("too wide")
    return x


def asked(result):
    result.edge_influence(), result.bounds_by_edits()
    return result


def caught(call):
    try:
        call()
    except gb.GraphBoundsError as error:
        return error


def cases():
    few = {"max_evaluations": 4, "confidence_level": None}
    free = gb.PartialGraph("tyabm", tiers=[["a"], ["t", "m", "b"], ["y"]])
    near = gb.PartialGraph.around(DRAWN, 2)
    hidden = gb.PartialGraph(
        "tyab", sure=SURE[:3], uncertain=[*DOUBTFUL[:2], ("u", "t"), ("u", "y")], latent="u"
    )
    stages = gb.PartialGraph(
        "atmsy", sure=[tuple(e) for e in ("tm", "ms", "sy", "ty")], tiers=[[v] for v in "atmsy"]
    )
    numbered = gb.PartialGraph([0, 1, 2, 3], sure=[(0, 1)])
    named = DATA.assign(t=DATA.t.map({0: "no", 1: "yes"}))
    holes = DATA.assign(a=DATA.a.where(DATA.index > 4))
    picker = make_column_transformer(
        (OneHotEncoder(), make_column_selector(dtype_include="category")), remainder="passthrough"
    )
    dml = {
        "model_y": LinearRegression(),
        "model_t": LogisticRegression(),
        "discrete_treatment": True,
        "random_state": 0,
    }
    weights = {"sample_weight": 1 + np.arange(90) % 3, "groups": np.arange(90) // 3}
    gaussian = {"glm_family": sm.families.Gaussian()}
    estimand = model().identify_effect(method_name=METHOD, uncertain_edges=DOUBTFUL)
    return {
        "linear": lambda: bounds(),
        "linear_optimal": lambda: bounds(free, adjustment="optimal"),
        "linear_edit_limit": lambda: bounds(near),
        "linear_asked_before": lambda: asked(bounds(near)),
        "linear_default_line": lambda: model().refute_estimate(method=METHOD),
        "linear_att": lambda: bounds(target_units="att"),
        "linear_atc": lambda: bounds(target_units="atc"),
        "linear_subgroup": lambda: bounds(target_units="a > -0.5"),
        "linear_subgroup_function": lambda: bounds(target_units=lambda d: d.s > 0),
        "linear_mean": lambda: bounds(free, control_value=None),
        "linear_levels": lambda: bounds(data=named, control_value="no", treatment_value="yes"),
        "linear_dropped_rows": lambda: bounds(data=holes, missing="drop"),
        "linear_collinear": lambda: bounds(data=DATA.assign(b=2 * DATA.a)),
        "linear_failures": lambda: bounds(data=DATA.assign(b=DATA.t)),
        "linear_latent": lambda: bounds(hidden),
        "linear_cpdag": lambda: bounds(
            gb.PartialGraph.from_cpdag("pdag { a -- t -- m -- y; a -- b }")
        ),
        "linear_numbered": lambda: bounds(
            numbered, DATA[list("tyab")].set_axis(range(4), axis=1), 0, 1
        ),
        "linear_modifier": lambda: refit(
            "linear_regression", "a", options={"max_evaluations": None, "confidence_level": 0.9}
        ),
        "linear_modifier_edit_limit": lambda: model(modifiers="g").refute_estimate(
            method=METHOD, max_edits=2
        ),
        "linear_modifier_outside": lambda: CausalModel(
            DATA, "t", "y", graph=DRAWN, effect_modifiers=["s"]
        ).refute_estimate(method=METHOD),
        "linear_treatments": lambda: bounds(stages, treatment=["t", "s"]),
        "linear_brute_force": lambda: bounds(search="brute_force", time_limit=30),
        "linear_lagrangian": lambda: bounds(search=gb.Lagrangian(rounds=2, steps=5)),
        "linear_dp_dag": lambda: bounds(search=gb.DpDag(steps=10)),
        "outcomes": lambda: bounds(free, outcome=["m", "y"]),
        "regressor": lambda: bounds(estimator=Ridge()),
        "regressor_few_fits": lambda: bounds(estimator=Ridge(), target_units="att", **few),
        "regressor_subgroup": lambda: bounds(estimator=Ridge(), target_units="a > 0", **few),
        "regressor_treatments": lambda: bounds(
            stages, treatment=["t", "s"], estimator=Ridge(), **few
        ),
        "regressor_pipeline": lambda: bounds(
            data=holes, missing="drop", estimator=make_pipeline(picker, Ridge()), **few
        ),
        "regressor_code": lambda: bounds(
            estimator=make_pipeline(FunctionTransformer(lambda x: x * 2), Ridge()), **few
        ),
        "regressor_code_failures": lambda: bounds(
            estimator=make_pipeline(FunctionTransformer(failing), Ridge()), confidence_level=None
        ),
        "regressor_unpicklable": lambda: bounds(estimator=unpicklable(), **few),
        "mlp": lambda: bounds(estimator="mlp", **few),
        "dowhy_glm": lambda: refit("generalized_linear_model", method_params=gaussian),
        "dowhy_glm_modifier": lambda: refit(
            "generalized_linear_model", "a", method_params=gaussian, options={"max_evaluations": 2}
        ),
        "dowhy_weighting": lambda: refit("propensity_score_weighting", target_units="att"),
        "dowhy_matching": lambda: refit("propensity_score_matching"),
        "dowhy_stratification": lambda: refit(
            "propensity_score_stratification",
            method_params={"num_strata": 2, "clipping_threshold": 2},
        ),
        "dowhy_distance": lambda: refit("distance_matching", target_units="att"),
        "dowhy_doubly_robust": lambda: refit("doubly_robust"),
        "econml_dml": lambda: econml("dml.LinearDML", fit=weights, **dml),
        "econml_dml_modifier": lambda: econml("dml.LinearDML", "a", **dml),
        "econml_learner": lambda: econml("metalearners.TLearner", models=Ridge()),
        "distribution": lambda: gb.distribution_bounds(
            DATA, "t", "y", confounders(), thresholds=[0, 2, 4]
        ),
        "distribution_failures": lambda: gb.distribution_bounds(
            DATA.assign(b=DATA.t), "t", "y", hidden, thresholds=[1]
        ),
        "graph_plain": confounders,
        "graph_tiers": lambda: free,
        "graph_latent": lambda: hidden,
        "graph_undirected": lambda: gb.PartialGraph.read("pdag { a -- t -> y }"),
        "graph_cpdag": lambda: gb.PartialGraph.from_cpdag("pdag { a -- t -- y }"),
        "graph_edit_limit": lambda: near,
        "graph_narrowed": lambda: near.constrain(forbidden=[("y", "t")]),
        "graph_discovered": lambda: gb.PartialGraph.discover(DATA[list("tyab")]),
        "graph_of_a_result": lambda: model(modifiers="g").refute_estimate(method=METHOD).knowledge,
        "identifier": lambda: gb.GraphUncertaintyIdentifier(near, adjustment="optimal", max_sets=5),
        "estimand": lambda: estimand,
        "estimand_selected": lambda: estimand.select("backdoor2"),
        "settings_lagrangian": lambda: gb.Lagrangian(rounds=2, steps=5),
        "settings_dp_dag": lambda: gb.DpDag(steps=10),
        "record_breakdown": lambda: bounds(near).breakdown(4.5),
        "record_edits": lambda: bounds(near).lower_edits,
        "record_failures": lambda: bounds(data=DATA.assign(b=DATA.t)).failures,
        "record_points": lambda: (
            gb.distribution_bounds(DATA, "t", "y", confounders(), thresholds=[2]).points
        ),
        "error_option": lambda: caught(lambda: bounds(estimater="mlp")),
        "error_format": lambda: caught(lambda: gb.PartialGraph.read("digraph { a -> ")),
        "dataset_simulation": lambda: gb.datasets.simulate(4, n_rows=8, seed=1),
        "dataset_ihdp": lambda: few_rows(gb.datasets.load_ihdp()),
    }


def few_rows(ihdp):
    """The class, with made-up rows in place of the study's."""
    return replace(ihdp, data=DATA[:2], individual_effects=np.ones(2))


def plain(value):
    """Return anything that the package returns as data that JSON can hold."""
    if isinstance(value, pd.DataFrame):
        return {str(name): plain(column.tolist()) for name, column in value.items()}
    if isinstance(value, nx.DiGraph):
        return {"nodes": plain(set(value)), "edges": plain(set(value.edges))}
    if isinstance(value, dict):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(map(plain, value), key=str)
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(each) for each in value]
    if isinstance(value, float):
        return None if math.isnan(value) else float(value)
    return value.item() if isinstance(value, np.generic) else value


def attributes(value, names):
    return {name: plain(getattr(value, name)) for name in names.split()}


def attempt(call):
    try:
        return answers(call())
    except gb.GraphBoundsError as error:
        return {"error": type(error).__name__}


def answers(value):
    """Return what a stored object says of itself, through its public names."""
    kind = type(value).__name__
    if kind == "EffectBounds":
        held = attributes(
            value,
            "lower upper exact outer_bounds lower_graph upper_graph lower_adjustment_set "
            "upper_adjustment_set lower_edits upper_edits lower_se upper_se confidence_level "
            "confidence_interval n_evaluations failures unidentified unidentified_graph "
            "estimated_effect drawn_effect drawn_graph treatments outcome control_value "
            "treatment_value target_units estimator adjustment search trace new_effect",
        )
        near_top = 0.1 * value.lower + 0.9 * value.upper
        return held | {
            "knowledge": answers(value.knowledge),
            "sets": plain(value.to_frame()),
            "bounds": plain(value.to_frame("bounds")),
            "influence": attempt(value.edge_influence),
            "by_edits": attempt(value.bounds_by_edits),
            "breakdown": attempt(lambda: value.breakdown(near_top)),
        }
    if kind == "OutcomeBounds":
        return {
            "each": {name: answers(each) for name, each in value.items()},
            "frame": plain(value.to_frame()),
        }
    if kind == "DistributionBounds":
        return attributes(
            value,
            "points treatments outcome treatment_value confidence_level unidentified "
            "failures exact",
        )
    if kind == "PartialGraph":
        held = attributes(value, "nodes latent sure uncertain forbidden undirected max_edits")
        return held | {"n_dags": sum(1 for _ in value.dags())}
    if kind == "Breakdown":
        return attributes(value, "edits graph effect changes threshold exact bounds")
    if kind == "GraphUncertaintyIdentifier":
        found = value.identify_effect(None, "t", "y")
        return attributes(value, "adjustment max_sets") | {
            "knowledge": answers(value.knowledge),
            "n_sets": len(found.adjustment_sets),
        }
    if kind == "UncertainEstimand":
        held = attributes(
            value,
            "adjustment_sets witnesses truncated always_valid_set no_path_graph "
            "unidentified_graph default_backdoor_id",
        )
        return held | {"third": value.select("backdoor3").get_backdoor_variables()}
    if kind in ("Lagrangian", "DpDag"):
        return plain(vars(value)) | {"bounds": plain(bounds(search=value).new_effect)}
    if kind == "Simulation":
        return attributes(value, "data graph treatment outcome") | {
            "effect": value.model.effect(value.treatment, value.outcome)
        }
    if kind == "Ihdp":
        return attributes(value, "data graph covariates")
    if isinstance(value, Exception):
        return {"error": kind, "text": str(value)}
    if isinstance(value, list | tuple):
        return [attributes(each, " ".join(each._fields)) for each in value]
    return plain(value)


def refits(result):
    """The effect of each set that a black box may be asked for, by the set's mask."""
    if not isinstance(getattr(result, "_study", None), bytes):
        return {}
    study = result._resumed()
    if study.scorer.fits is None:
        return {}
    masks = [mask for mask in range(32) if mask & ~study.scorer._adjustable == 0]
    study.scorer.score([mask for mask in masks if mask & study.rule.given == study.rule.given])
    return plain({mask: value for mask, value in study.scorer.values.items() if mask >= 0})


def main(release):
    assert Path(gb.__file__).is_relative_to(release.resolve()), "put the release on PYTHONPATH"
    warnings.simplefilter("ignore")
    files = {}
    for name, make in cases().items():
        stored = files[f"pickles/{name}.pickle"] = pickle.dumps(make(), protocol=4)
        files[f"pickles/{name}.json"] = json.dumps(answers(pickle.loads(stored)))
        if values := refits(pickle.loads(stored)):
            files[f"refits/{name}.json"] = json.dumps(values)
    with tempfile.TemporaryDirectory() as folder:
        bounds(estimator=Ridge(), confidence_level=None, cache_dir=folder)
        files |= {f"cache/{file.name}": file.read_bytes() for file in Path(folder).iterdir()}
    for page in [release / "README.md", *sorted((release / "docs").glob("*.md"))]:
        if samples := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M):
            files[f"manual/{page.stem}.py"] = "\n".join(samples)
    with zipfile.ZipFile(ARCHIVE, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
