"""The result in words: the answer first, then the method, then what it assumes."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from ..graphs.classes.partial import PartialGraph
from ..phrases import counted, listed, number, number_format, values_text
from . import confounding
from .edits import conditions

if TYPE_CHECKING:
    from .result import EffectBounds

_WIDTH = 100
_NOUNS = {"difference": "Effect", "ratio": "Ratio", "odds_ratio": "Odds ratio"}


def summary(result: EffectBounds) -> str:
    table = [
        wrapped(f"{label + ':':<18}{value}   {remark}", indent=21 + len(value))
        for label, value, remark in figures(result)
    ]
    opening = [*map(wrapped, cautions(result)), *table]
    opening += map(wrapped, [*(f"Caution: {c}" for c in result.cautions), *verdict(result)])
    return "\n".join([result.refutation_type, *opening, "", *map(wrapped, fine_print(result))])


def wrapped(sentence: str, indent: int = 2) -> str:
    whole: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    # An arrow stays on the line of its two nodes.
    joined = sentence.replace(" -> ", "\0->\0")
    return textwrap.fill(joined, _WIDTH, subsequent_indent=" " * indent, **whole).replace("\0", " ")


def cautions(result: EffectBounds) -> list[str]:
    """What must be read before the numbers."""
    opening = "These bounds cover only the graphs in which the effect is identified"
    meaning = "no observed adjustment set is valid, and the effect could be anything."
    if result.confounding is None and result.knowledge.latent:
        meaning += " To bound it, say how strong the confounding may be with confounding=."
    if result._drawn_unidentified:
        return [f"{opening}, and the graph as drawn is not one of them. There {meaning}"]
    if not result.unidentified:
        return []
    example = result._unidentified_when or conditions(result._unidentified_edits)
    where = f"when {example}" if example else _unedited(result)
    return [f"{opening}. In the others, such as {where}, it is unidentified: {meaning}"]


def figures(result: EffectBounds) -> list[tuple[str, str, str]]:
    """Rows of a label, a number or range, and a remark."""
    show = number_format(result.lower, result.upper)
    noun = "Mean" if result.control_value is None else _NOUNS[result.scale]
    rows = []
    if result.estimated_effect is not None:
        source = "in the graph as drawn" * result._estimate_is_ours
        label = f"Estimated {noun.lower()}" if len(noun) < 8 else noun
        rows.append((label, show(result.estimated_effect), source))
    scope = describe_class(result.knowledge, identified=result.unidentified)
    status = (
        f"exact, over every {scope}" if result.exact else f"not exact, sought over every {scope}"
    )
    if result.confounding is not None:
        status += ", and hidden confounding as below"
    rows.append(
        (f"{noun} bounds" if len(noun) < 8 else "Bounds", _span(show, result.new_effect), status)
    )
    if alone := result.unconfounded_bounds:
        rows.append(("Graphs alone", _span(show, alone), "with no hidden confounding"))
    if not result.exact and result.outer_bounds is not None:
        rows.append(
            ("Outer bounds", _span(show, result.outer_bounds), "proven: no graph lies outside")
        )
    if result.confidence_interval is not None and result.confidence_level is not None:
        label = f"{100 * result.confidence_level:g}% interval"
        rows.append((label, _span(show, result.confidence_interval), ""))
    return rows


def verdict(result: EffectBounds) -> list[str]:
    """The finding, in sentences that an analyst can paste into a report."""
    compares, varies = result.control_value is not None, _graphs_differ(result)
    sentences = []
    if result._drawn_unidentified:
        when = f", as when {result._conditions[0]}" * bool(result._conditions[0])
        sentences.append(
            "Nothing was learnt about the effect in the graph as drawn. The figures hold only if "
            f"the drawing is wrong{when}."
        )
    elif compares and result.confidence_interval is not None:
        sentences.append(_interval(result, *result.confidence_interval))
    if result.confounding is not None:
        sentences.append(confounding.verdict(result, result.confounding))
    if result.exact and not varies:
        sentences.append(_one_fit(result))
    elif compares and not result._drawn_unidentified and result.confounding is None:
        sentences.append(_sign(result))
    if varies:
        for word, when in zip(("Lowest ", "Highest"), result._conditions, strict=True):
            sentences.append(f"{word} {'when ' + when if when else _unedited(result)}.")
    if not result.exact:
        sentences.append(
            "These are inner bounds: a graph attains each, but it is not proven that none lies "
            "outside, so the true range may be wider."
        )
    if result.failures:
        first = result.failures[0]
        names = listed(sorted(first.adjustment_set or (), key=str)) or "nothing"
        sentences.append(
            f"{counted(len(result.failures), 'fit')} failed, and the bounds leave those graphs "
            f"out. Adjusting for {names}: {first.error.rstrip('.')}."
        )
    return [*sentences, *_sources_of_doubt(result), *result._findings]


def fine_print(result: EffectBounds) -> list[str]:
    """The method, the notes and the assumptions."""
    chosen = "the parents of the treatment" if result.adjustment == "parent" else "the optimal set"
    if result.knowledge.marks:
        chosen = "a set that meets the generalised adjustment criterion, one for all if possible"
    weights = result._run.get("weights")
    weighted = "" if weights is None else f" with the weights in {weights}"
    work = counted(result.n_evaluations, "evaluation")
    return [
        f"{_query(result)}, estimated by {result.estimator}{weighted}. Each graph adjusts for "
        f"{chosen}.",
        f"The bounds were found by {result._method} in {work}.",
        *result.notes,
        assumptions(result),
        *confounding.advice(result),
    ]


def assumptions(result: EffectBounds) -> str:
    cluster = result._run.get("cluster")
    rows = "rows" if cluster is None else f"{result._run['clusters']:,} clusters in {cluster}"
    return (
        "This assumes that the true graph is among those considered, that "
        f"{confounding.assumption(result)}, that the {rows} are independent of one another, and "
        "that the estimator's model is right."
    )


def unreached(result: EffectBounds, threshold: float) -> str:
    """Say what a proof that no graph reaches ``threshold`` leaves out, if anything."""
    kept = result.knowledge.graphs.conditions(result.knowledge.names)
    if not (result.unidentified or result._drawn_unidentified or kept or result._narrowed):
        return ""
    scope = describe_class(result.knowledge, identified=result.unidentified)
    return (
        f"No {scope} brings the estimate to {number(threshold, 6)}. Other graphs were left out, "
        "and may do so."
    )


def describe_class(knowledge: PartialGraph, *, identified: bool = False) -> str:
    """Return words that follow "every", such as "graph with up to 2 wrong edges"."""
    graphs, names = knowledge.graphs, knowledge.names
    kept = ", and ".join(graphs.conditions(names))
    return "identified " * identified + graphs.describe(names) + f" in which {kept}" * bool(kept)


def _interval(result: EffectBounds, low: float, high: float) -> str:
    name = f"{100 * (result.confidence_level or 0):g}% interval"
    _, null, _, sign = _words(result)
    if low <= result.null <= high:
        return f"The {name} includes {null}, so it cannot be ruled out that there is no effect."
    side = f"lies {'above' if low > result.null else 'below'} {null}"
    if result.unidentified:
        return f"The {sign} of the effect is not settled: the {name} {side}, but omits some graphs."
    if not result.exact:
        return f"The {name} {side} for the graphs that the search reached."
    hidden = ["hidden confounding"] * (result.confounding is not None)
    doubts = listed(
        ["doubt about the graph"] * _graphs_differ(result) + hidden + ["sampling error"]
    )
    return f"The {name}, which allows for {doubts}, {side}."


def _graphs_differ(result: EffectBounds) -> bool:
    lower, upper = result.unconfounded_bounds or (result.lower, result.upper)
    return lower < upper


def _one_fit(result: EffectBounds) -> str:
    graphs = "identified graph" if result.unidentified else "graph"
    if not any(row.has_path for row in result._rows):
        return (
            f"No {graphs} considered has a path from {listed(result.treatments)} to "
            f"{result.outcome}, so the effect is {_words(result)[1]} by assumption, and nothing "
            "was learnt."
        )
    if result._narrowed:
        return f"Every {graphs} that is kept gives the same fit."
    if result.knowledge.marks and not result.unidentified and result.confounding is None:
        return "One adjustment set is valid in every MAG, so no open mark moves the estimate."
    return (
        f"Every {graphs} considered gives the same fit, so nothing was learnt about how a wrong "
        "graph would move the estimate. To test that, doubt edges that change what is adjusted for."
    )


def _words(result: EffectBounds) -> tuple[str, str, str, str]:
    """Return the words for below, at and above no effect, and for which of these holds."""
    if result.null:
        return "below 1", "1", "above 1", "direction"
    return "negative", "zero", "positive", "sign"


def _sign(result: EffectBounds) -> str:
    (below, null, above, sign), shift = _words(result), result.null
    lower, upper = result.lower - shift, result.upper - shift
    low, high = result.outer_bounds or (-float("inf"), float("inf"))
    proven = result.exact or low > shift or high < shift
    graphs = "graph considered" if proven else "graph that the search reached"
    graphs = f"identified {graphs}" if result.unidentified else graphs
    if lower > 0 or upper < 0 or lower == upper:
        word = above if lower > 0 else below if upper < 0 else null
        return f"The estimate is {word} in every {graphs}."
    if lower < 0 < upper:
        return f"The {sign} of the estimate depends on the graph."
    return f"The estimate is {null} in some graphs, and {above if upper else below} in others."


def _sources_of_doubt(result: EffectBounds) -> Iterator[str]:
    if result.exact and result.unconfounded_bounds:
        yield confounding.split(result, result.unconfounded_bounds)
        return
    if result.confidence_interval is None:
        return
    if not result.exact:
        yield "The interval adds sampling error to the graphs reached, so it too may be too narrow."
        return
    if result.lower < result.upper and not result._drawn_unidentified:
        low, high = result.confidence_interval
        show = number_format(result.lower, result.upper)
        graphs = "Among the identified graphs, doubt" if result.unidentified else "Doubt"
        yield (
            f"{graphs} about the graph spans {show(result.upper - result.lower)}; sampling error "
            f"adds {show(result.lower - low)} below and {show(high - result.upper)} above."
        )


def _query(result: EffectBounds) -> str:
    treatments, treated = listed(result.treatments), values_text(result.treatment_value)
    units = "" if result.target_units == "all units" else f", for {result.target_units}"
    if result.control_value is None:
        return f"This is the mean of {result.outcome} with {treatments} set to {treated}{units}"
    step = f"{values_text(result.control_value)} to {treated}"
    what = (
        "effect on" if result.scale == "difference" else f"{_NOUNS[result.scale].lower()} of mean"
    )
    how = "of" if result.scale == "difference" else "for"
    return f"This is the {what} {result.outcome} {how} moving {treatments} from {step}{units}"


def _unedited(result: EffectBounds) -> str:
    if result.drawn_graph is not None:
        return "in the graph as drawn"
    return "when no uncertain edge is present"


def _span(show: Callable[[float], str], ends: tuple[float, float]) -> str:
    return f"[{show(ends[0])}, {show(ends[1])}]"
