"""A paragraph for a paper's methods section, in the past tense, with the works that it cites."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ...evidence.kept import Kept
from ...phrases import counted, listed, number_format, values_text
from ..confounding import assumption, percent
from ..text import describe_class

if TYPE_CHECKING:
    from ..result import EffectBounds

_WORKS = {
    "Chernozhukov et al. 2018": (
        "Chernozhukov, V., Chetverikov, D., Demirer, M., Duflo, E., Hansen, C., Newey, W. and "
        "Robins, J. (2018). Double/debiased machine learning for treatment and structural "
        "parameters. The Econometrics Journal 21(1), C1-C68."
    ),
    "Chernozhukov et al. 2022": (
        "Chernozhukov, V., Cinelli, C., Newey, W., Sharma, A. and Syrgkanis, V. (2022). Long story "
        "short: omitted variable bias in causal machine learning. NBER Working Paper 30302."
    ),
    "Cinelli and Hazlett 2020": (
        "Cinelli, C. and Hazlett, C. (2020). Making sense of sensitivity: extending omitted "
        "variable bias. Journal of the Royal Statistical Society, Series B 82(1), 39-67."
    ),
    "Henckel et al. 2022": (
        "Henckel, L., Perković, E. and Maathuis, M. H. (2022). Graphical criteria for efficient "
        "total effect estimation via adjustment in causal linear models. Journal of the Royal "
        "Statistical Society, Series B 84(2), 579-599."
    ),
    "Madigan and Raftery 1994": (
        "Madigan, D. and Raftery, A. E. (1994). Model selection and accounting for model "
        "uncertainty in graphical models using Occam's window. Journal of the American Statistical "
        "Association 89(428), 1535-1546."
    ),
    "Padh et al. 2025": (
        "Padh, K., Li, Z., Casolo, C. and Kilbertus, N. (2025). Your assumed DAG is wrong and "
        "here's how to deal with it. Conference on Causal Learning and Reasoning. arXiv:2502.17030."
    ),
    "Pearl 2009": (
        "Pearl, J. (2009). Causality: Models, Reasoning, and Inference, 2nd edition. Cambridge "
        "University Press."
    ),
    "Perković et al. 2018": (
        "Perković, E., Textor, J., Kalisch, M. and Maathuis, M. H. (2018). Complete graphical "
        "characterization and construction of adjustment sets in Markov equivalence classes of "
        "ancestral graphs. Journal of Machine Learning Research 18(220), 1-62."
    ),
    "Sharma and Kiciman 2020": (
        "Sharma, A. and Kiciman, E. (2020). DoWhy: an end-to-end library for causal inference. "
        "arXiv:2011.04216."
    ),
}


def methods(result: EffectBounds, robustness_value: float | None = None) -> tuple[str, list[str]]:
    """Return the paragraph, and its references in alphabetical order."""
    parts = _estimation(result), _findings(result, robustness_value), _limits(result)
    words = " ".join(sentence for part in parts for sentence in part)
    return words, [work for citation, work in sorted(_WORKS.items()) if citation in words]


def _estimation(result: EffectBounds) -> Iterator[str]:
    run, treatments = result._run, listed(result.treatments)
    treated = values_text(result.treatment_value)
    target = f"the mean of {result.outcome} with {treatments} set to {treated}"
    if result.control_value is not None:
        step = f"from {values_text(result.control_value)} to {treated}"
        target = f"the effect on {result.outcome} of moving {treatments} {step}"
    if result.scale != "difference":
        target += f", as a marginal {result.scale.replace('_', ' ')},"
    target += f" for {result.target_units}" * (result.target_units != "all units")
    source = " (Chernozhukov et al. 2018)" * _is_doubly_robust(result)
    rows = f", from {counted(run['rows'], 'observation')}" if "rows" in run else ""
    rows += "" if run.get("weights") is None else f" weighted by {run['weights']}"
    yield f"We estimated {target} by {result.estimator}{source}{rows}."

    scope = describe_class(result.knowledge)
    yield (
        f"Since the causal graph may be wrong, we {'found' if result.exact else 'searched for'} "
        f"the lowest and highest estimate over every {scope} (Padh et al. 2025)."
    )
    if run.get("graphs") == "unrefuted":
        yield (
            "Since an absent edge is one of strength zero, we left out each graph for which a "
            "fuller one could stand in"
            + ", and each that failed a test of its independences" * run.get("tested", False)
            + "."
        )
    elif run.get("graphs") == "best_fitting":
        yield (
            f"A graph was kept if its BIC was within {run['window']:g} of the best (Madigan and "
            "Raftery 1994), which assumes that dependences neither cancel nor are very weak."
        )
    rule = "the parents of the treatment (Pearl 2009)"
    if result.adjustment == "optimal":
        rule = "the optimal adjustment set (Henckel et al. 2022)"
    if result.knowledge.marks:
        rule = "a set that meets the generalised adjustment criterion (Perković et al. 2018)"
    elif result.knowledge.latent:
        rule += (
            " or, where a hidden variable was among them, for the observed ancestors of treatment "
            "and outcome that are not mediators (Perković et al. 2018)"
        )
    yield f"In each graph we adjusted for {rule}."
    if any(row.has_path and row.adjustment_set is None for row in result._rows):
        yield "Where no adjustment set serves all treatments, we regressed along the graph."
    if always := _always(result):
        yield f"Every fit conditioned on {listed(always, most=12)}."


def _always(result: EffectBounds) -> list[object]:
    """Return the columns that the fits condition on although they are not nodes."""
    chosen = result.lower_adjustment_set or result.upper_adjustment_set or frozenset()
    return sorted(chosen.difference(result.knowledge.nodes), key=str)


def _findings(result: EffectBounds, robustness_value: float | None) -> Iterator[str]:
    show = number_format(result.lower, result.upper)
    if result.drawn_effect is not None:
        yield f"The graph as drawn gave {show(result.drawn_effect)}."
    graphs = "identified graphs" if result.unidentified else "graphs"
    narrowed = isinstance(result.knowledge.graphs, Kept)
    graphs = "kept " * narrowed + graphs
    graphs += "" if result.exact else " that the search reached"
    lower, upper = result.unconfounded_bounds or (result.lower, result.upper)
    if lower < upper:
        yield f"Over the {graphs}, the estimate ranged from {show(lower)} to {show(upper)}."
    elif narrowed:
        yield f"All {graphs} gave {show(lower)}."
    else:
        yield (
            f"All {graphs} gave {show(lower)}, so the analysis does not show how far a "
            "wrong graph would move the estimate."
        )
    source = "Chernozhukov et al. 2022" if _is_doubly_robust(result) else "Cinelli and Hazlett 2020"
    if (strength := result.confounding) is not None:
        cause = "weights" if strength.of_weights else "treatment"
        like = (
            ""
            if strength.like is None
            else f", or {strength.times:g} times the strength of {strength.like}"
        )
        yield (
            f"We then allowed for hidden confounders with a partial R² of up to "
            f"{percent(strength.r2_treatment)} with the {cause} "
            f"and {percent(strength.r2_outcome)} with the outcome{like} ({source}). That widened "
            f"the range to {show(result.lower)} to {show(result.upper)}."
        )
    if result.confidence_interval is not None and result.confidence_level is not None:
        yield from _interval(result, *map(show, result.confidence_interval))
    if robustness_value is not None and 0 < robustness_value < 1:
        yield (
            f"The least robustness value over the graphs ({source}) was "
            f"{percent(robustness_value)}: confounders with a lower partial R² with both treatment "
            "and outcome would not bring the estimate to zero."
        )


def _is_doubly_robust(result: EffectBounds) -> bool:
    return "doubly robust" in result.estimator


def _interval(result: EffectBounds, low: str, high: str) -> Iterator[str]:
    run, sets = result._run, [row for row in result._rows if row.has_path]
    joined = sum(math.isfinite(row.margin) for row in sets)
    whole = result._all_sets_listed and joined == len(sets)
    which = f"{'all ' * whole}{joined:,} adjustment sets" + ", not of all" * (not whole)
    union = f" It is the union of the intervals of {which}." * (joined > 1 or not whole)
    yield f"The {100 * (result.confidence_level or 0):g}% interval was {low} to {high}.{union}"
    if run.get("errors"):
        clusters = ""
        if run.get("cluster") is not None:
            clusters = f", over {counted(run['clusters'], 'cluster')} of {run['cluster']}"
        log = ", on the log scale" * (result.scale != "difference")
        yield f"We used {run['errors']} standard errors{clusters}{log}."


def _limits(result: EffectBounds) -> Iterator[str]:
    if not result.exact:
        yield "It is not proven that no graph lies outside these bounds."
    if isinstance(graphs := result.knowledge.graphs, Kept):
        if graphs.caution:
            which = "the best-fitting graph" if graphs.kind == "best-fitting" else "any graph"
            yield (
                f"We did not find that {which} passed the tests of its independences, so the true "
                "graph may not be among those kept."
            )
        if result.confounding is not None:
            yield "Graphs were ruled out as if no confounder were hidden."
    if result.failures:
        yield f"{counted(len(result.failures), 'fit')} failed, and those graphs were left out."
    if result.unidentified or result._drawn_unidentified:
        which = "the graph as drawn" if result._drawn_unidentified else "some of the graphs"
        yield f"In {which} the effect is not identified by adjustment, and could be anything."
    if result.knowledge.discovered:
        yield "The graphs were learnt from data, and the bounds do not allow for errors in that."
    units = "observations" if result._run.get("cluster") is None else "clusters"
    yield (
        "The analysis assumes that the true graph is among those considered, that "
        f"{assumption(result)}, that the {units} are independent, and that the estimator's model "
        "is right."
    )
    version = result._run.get("versions", {}).get("dowhy-graphbounds", "")
    package = f"dowhy-graphbounds {version}".strip()
    yield f"We used {package}, an extension of DoWhy (Sharma and Kiciman 2020)."
