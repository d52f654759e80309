"""The least and greatest effect over every DAG that fits what the analyst knows."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from ..analysis.confounding import Confounding
from ..data.table import check_names
from ..data.variables import check_variables
from ..evidence.options import BestFitting
from ..graphs.names import Edge
from ..report.result import EffectBounds
from ..report.several import OutcomeBounds
from ..search.problem import Search
from .class_options import CLASS_OPTIONS, ClassOptions, doubt_from
from .options import ALL_UNITS, CONTROL, ONLY_IF_SLOW, TREATED, Options
from .request import Request, as_names, requests_for
from .run import answer


def effect_bounds(
    data: pd.DataFrame,
    treatment: Any,
    outcome: Any,
    knowledge: Any,
    *,
    uncertain_edges: Iterable[Edge] | None = None,
    max_edits: int | None = None,
    sure_edges: Iterable[Edge] | None = None,
    forbidden_edges: Iterable[Edge] | None = None,
    tiers: Iterable[Iterable[Hashable]] | None = None,
    pretreatment: Iterable[Hashable] | None = None,
    graphs: str | BestFitting = "all",
    estimator: Any = "linear",
    adjustment: str = "parent",
    search: str | Search = "auto",
    control_value: Any = CONTROL,
    treatment_value: Any = TREATED,
    target_units: Any = ALL_UNITS,
    confidence_level: float | None = 0.95,
    weights: Hashable | None = None,
    cluster: Hashable | Sequence[Hashable] | None = None,
    fixed_effects: Hashable | Sequence[Hashable] | None = None,
    survival: Any = None,
    dose: str = "linear",
    imputations: Iterable[Any] | None = None,
    scale: str = "difference",
    variables: Mapping[Hashable, Iterable[Hashable]] | None = None,
    missing: str = "raise",
    confounding: Confounding | None = None,
    max_evaluations: int | None = None,
    time_limit: float | None = None,
    random_seed: int = 0,
    n_jobs: int | None = None,
    show_progress_bar: bool = ONLY_IF_SLOW,
    cache_dir: str | os.PathLike[str] | None = None,
    **unknown: Any,
) -> EffectBounds | OutcomeBounds:
    """Bound the effect of ``treatment`` on ``outcome`` over a class of DAGs.

    ``model.refute_estimate(method="graph_uncertainty_bounds")`` takes the same options, with the
    data, the graph and the estimator of a DoWhy model.

    Parameters
    ----------
    data : pandas.DataFrame
        The data has one row for each unit. Columns outside the graph take no part.
    treatment, outcome : name or list of names
        Several treatments are set jointly, and several outcomes are bounded one by one.
    knowledge : PartialGraph
        This is the class of DAGs, as anything that `PartialGraph.read` takes.
    uncertain_edges : list of pairs, optional
        These edges may be there or not, and all else is as ``knowledge`` draws it.
    max_edits : int, optional
        At most so many edges of the drawn graph are missing, needless or reversed. Some path from
        the treatment to the outcome remains.
    sure_edges, forbidden_edges, tiers : lists, optional
        Only the graphs that agree are kept. Alone with one DAG, they set its edges aside.
    pretreatment : list of names, optional
        Neither the treatment nor the outcome affects these variables.
    graphs : {"all", "unrefuted", "best_fitting"} or BestFitting
        The last two let the data narrow the class: to the graphs that no test refutes, or to those
        whose BIC is near the best.
    estimator : str or object, default "linear"
        This is ``"linear"``, ``"additive"``, ``"logistic"``, ``"doubly_robust"``, ``"mlp"``, a
        `DoublyRobust`, a scikit-learn regressor, a DoWhy ``CausalEstimate``, or an object with a
        ``label`` and ``effect(table, adjustment)``. An estimate also gives the treatment values
        and the target units, unless they are passed.
    adjustment : {"parent", "optimal"}
        Each DAG adjusts for the parents of the treatment, or for the set with the least variance.
    search : {"auto", "exact", "lagrangian", "dp_dag", "brute_force"}, Lagrangian or DpDag
        The default proves its bounds if it can do so in a minute.
    control_value, treatment_value : number or level, default 0 and 1
        These are compared. ``control_value=None`` bounds E[outcome | do(treatment_value)].
    target_units : {"ate", "att", "atc"}, str or callable
        A subgroup is a function of the frame, or a condition such as ``"age > 40"``.
    confidence_level : float or None, default 0.95
        ``None`` skips the interval and the standard errors.
    weights, cluster : name, optional
        These columns hold sampling weights and the unit of independence. Neither is a node.
    scale : {"difference", "ratio", "odds_ratio"}
        The two interventional means are compared on this scale.
    variables : dict, optional
        Each key is one node that owns the listed columns, as in ``{"age": ["age", "age2"]}``.
    missing : {"raise", "drop", "keep"}
        ``"drop"`` leaves incomplete rows out of every fit. ``"keep"`` hands missing covariates
        to an estimator that can take them.
    confounding : Confounding, optional
        The bounds and the interval then cover every hidden confounder up to this strength too.
    max_evaluations : int, optional
        The search makes at most so many fits: by default 1,000, or any number of linear ones.
    time_limit : float, optional
        The search takes at most so many seconds, and a bootstrap as long again. Without it, fits
        take as long as they need.
    random_seed : int, default 0
        This seeds the searches, the resamples, and any estimator that has no seed of its own.
    n_jobs : int, optional
        The fits run through joblib, in so many workers.
    show_progress_bar : bool
        Left alone, a bar appears once the work looks like taking over ten seconds.
    cache_dir : path, optional
        This folder keeps finished fits, so that an interrupted call can go on where it stopped.

    Returns
    -------
    EffectBounds or OutcomeBounds
        For several outcomes, the result maps each to its bounds.

    Raises
    ------
    GraphBoundsError
        This ``ValueError`` names what is wrong with the input, before any long work.
    UnidentifiedError
        No graph of the class has a valid adjustment set that is observed.

    References
    ----------
    Padh, Li, Casolo and Kilbertus (2025). Your assumed DAG is wrong and here's how to deal with
    it. CLeaR. arXiv:2502.17030.

    Examples
    --------
    >>> from dowhy_graphbounds import PartialGraph
    >>> data = pd.DataFrame({"z": [0, 0, 0, 1, 1, 1], "t": [0, 0, 1, 0, 1, 1]})
    >>> data["y"] = 2 * data["t"] + 3 * data["z"]
    >>> knowledge = PartialGraph("zty", sure=[("t", "y"), ("z", "y")])
    >>> result = effect_bounds(data, "t", "y", knowledge)
    >>> round(result.lower, 6), round(result.upper, 6), result.exact
    (2.0, 3.0, True)
    """
    return answer(ask(locals()))


def ask(arguments: Mapping[str, Any], also_known: Iterable[str] = ()) -> list[Request]:
    """Return the checked requests for the arguments of a call that has no DoWhy model."""
    given = dict(arguments)
    data, treatment, outcome, knowledge = map(
        given.pop, ("data", "treatment", "outcome", "knowledge")
    )
    class_options, unknown = ClassOptions.take(given), given.pop("unknown")
    options = Options.of(given | unknown, [*CLASS_OPTIONS[1:], *also_known])
    check_names(data, ())
    columns = data.columns.tolist()
    roles = as_names(treatment, "treatment", columns), as_names(outcome, "outcome", columns)
    variables = check_variables(data, options.variables, sum(roles, ()))
    doubt = doubt_from(knowledge, columns, class_options.by_node(variables))
    return requests_for(data, *roles, doubt, options)
