"""A paragraph for a paper's methods section, in the past tense, with the works that it cites."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from ...phrases import counted, listed, number_format, values_text
from ..text import describe_class

if TYPE_CHECKING:
    from ..result import EffectBounds

_WORKS = {
    "Chernozhukov et al. 2018": (
        "Chernozhukov, V., Chetverikov, D., Demirer, M., Duflo, E., Hansen, C., Newey, W. and "
        "Robins, J. (2018). Double/debiased machine learning for treatment and structural "
        "parameters. The Econometrics Journal 21(1), C1-C68."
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


def methods(result: EffectBounds) -> tuple[str, list[str]]:
    """Return the paragraph, and its references in alphabetical order."""
    words = " ".join([*_estimation(result), *_findings(result), *_limits(result)])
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
    source = " (Chernozhukov et al. 2018)" * ("doubly robust" in result.estimator)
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
            "A graph was kept if no allowed edge could be added to it, since an absent edge is one "
            "of strength zero, and if the data did not reject the independences that it implies."
        )
    elif run.get("graphs") == "best_fitting":
        yield (
            f"A graph was kept if its BIC was within {run['window']:g} of the best (Madigan and "
            "Raftery 1994), which assumes that dependences neither cancel nor are very weak."
        )
    rule = "the parents of the treatment (Pearl 2009)"
    if result.adjustment == "optimal":
        rule = "the optimal adjustment set (Henckel et al. 2022)"
    if result.knowledge.latent:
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


def _findings(result: EffectBounds) -> Iterator[str]:
    show = number_format(result.lower, result.upper)
    if result.drawn_effect is not None:
        yield f"The graph as drawn gave {show(result.drawn_effect)}."
    graphs = "identified graphs" if result.unidentified else "graphs"
    graphs += "" if result.exact else " that the search reached"
    if result.lower < result.upper:
        span = f"from {show(result.lower)} to {show(result.upper)}"
        yield f"Over the {graphs}, the estimate ranged {span}."
    else:
        yield (
            f"All {graphs} gave {show(result.lower)}, so the analysis does not show how far a "
            "wrong graph would move the estimate."
        )
    if result.confidence_interval is not None and result.confidence_level is not None:
        yield from _interval(result, *map(show, result.confidence_interval))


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
    if result.failures:
        yield f"{counted(len(result.failures), 'fit')} failed, and those graphs were left out."
    if result.unidentified or result._drawn_unidentified:
        which = "the graph as drawn" if result._drawn_unidentified else "some of the graphs"
        yield f"In {which} the effect is not identified by adjustment, and could be anything."
    if result.knowledge.discovered:
        yield "The graphs were learnt from data, and the bounds do not allow for errors in that."
    beyond = " beyond the latent variables drawn" * bool(result.knowledge.latent)
    units = "observations" if result._run.get("cluster") is None else "clusters"
    yield (
        "The analysis assumes that the true graph is among those considered, no hidden "
        f"confounding{beyond}, independent {units}, and a correctly specified estimator."
    )
    version = result._run.get("versions", {}).get("dowhy-graphbounds", "")
    package = f"dowhy-graphbounds {version}".strip()
    yield f"We used {package}, an extension of DoWhy (Sharma and Kiciman 2020)."
