"""The result in words: the answer first, then the method, then what it assumes."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from ..graphs.partial import PartialGraph
from .edits import conditions
from .phrases import counted, listed, number_format, values_text

if TYPE_CHECKING:
    from .result import EffectBounds

_WIDTH = 100


def summary(result: EffectBounds) -> str:
    table = [
        f"{label + ':':<18}{value}{'   ' + remark if remark else ''}"
        for label, value, remark in figures(result)
    ]
    opening = [*map(wrapped, cautions(result)), *table, *map(wrapped, verdict(result))]
    return "\n".join([result.refutation_type, *opening, "", *map(wrapped, fine_print(result))])


def wrapped(sentence: str) -> str:
    return textwrap.fill(
        sentence, _WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def cautions(result: EffectBounds) -> list[str]:
    """What must be read before the numbers."""
    if not result.unidentified:
        return []
    example = conditions(result._unidentified_edits)
    return [
        "These bounds cover only the graphs in which the effect is identified. In the others, such "
        f"as {'when ' + example if example else _unedited(result)}, it is unidentified: no "
        "observed adjustment set is valid, and the effect could be anything."
    ]


def figures(result: EffectBounds) -> list[tuple[str, str, str]]:
    """Rows of a label, a number or range, and a remark."""
    show = number_format(result.lower, result.upper)
    noun = "Mean" if result.control_value is None else "Effect"
    rows = []
    if result.estimated_effect is not None:
        source = "in the graph as drawn" * result._estimate_is_ours
        rows.append((f"Estimated {noun.lower()}", show(result.estimated_effect), source))
    scope = describe_class(result.knowledge, identified=result.unidentified)
    status = (
        f"exact, over every {scope}" if result.exact else f"not exact, sought over every {scope}"
    )
    rows.append((f"{noun} bounds", _span(show, result.new_effect), status))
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
    sentences = [] if result.control_value is None else [_sign(result)]
    if result.lower < result.upper:
        for word, when in zip(("Lowest ", "Highest"), result._conditions, strict=True):
            sentences.append(f"{word} {'when ' + when if when else _unedited(result)}.")
    elif result.exact:
        sentences.append("Every one of these graphs gives the same estimate.")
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
    return [*sentences, *_sources_of_doubt(result)]


def fine_print(result: EffectBounds) -> list[str]:
    """The method, the notes and the assumptions."""
    beyond = " beyond the latent nodes" if result.knowledge.latent else ""
    return [
        f"{_query(result)}, by {result.estimator} with {result.adjustment} adjustment.",
        f"Found by {result._method} in {counted(result.n_evaluations, 'evaluation')}.",
        *result.notes,
        f"This assumes that the true graph is among those considered, that there is no hidden "
        f"confounding{beyond}, and that the estimator's model is right.",
    ]


def describe_class(knowledge: PartialGraph, *, identified: bool = False) -> str:
    """Return words that follow "every", such as "graph with up to 2 wrong edges"."""
    dags, graph = knowledge._class, "identified graph" if identified else "graph"
    stated = " that fits the stated edges" * knowledge._narrowed
    if knowledge.max_edits is not None:
        return f"{graph} with up to {counted(knowledge.max_edits, 'wrong edge')}{stated}"
    if dags.exclusive:
        return f"{graph} of the Markov equivalence class{stated}"
    pairs = sum(mask.bit_count() for mask in dags.undirected) // 2
    edges = sum(mask.bit_count() for mask in dags.allowed) - 2 * pairs
    edges -= sum(mask.bit_count() for mask in dags.sure)
    kinds = ((edges, "uncertain edge"), (pairs, "undirected pair"))
    doubts = listed(counted(count, noun) for count, noun in kinds if count)
    return f"{graph} allowed by {doubts}" if doubts else f"{graph} with just the edges given"


def _sign(result: EffectBounds) -> str:
    lower, upper = result.lower, result.upper
    low, high = result.outer_bounds or (-float("inf"), float("inf"))
    proven = result.exact or low > 0 or high < 0
    graphs = "graph considered" if proven else "graph that the search reached"
    graphs = f"identified {graphs}" if result.unidentified else graphs
    if lower > 0 or upper < 0 or lower == upper:
        sign = "positive" if lower > 0 else "negative" if upper < 0 else "zero"
        return f"The effect is {sign} in every {graphs}."
    if lower < 0 < upper:
        return "The sign of the effect depends on the graph: negative in some, positive in others."
    return (
        f"The effect is zero in some graphs, and {'positive' if upper else 'negative'} in others."
    )


def _sources_of_doubt(result: EffectBounds) -> Iterator[str]:
    if result.confidence_interval is None:
        return
    if not result.exact:
        yield "The interval adds sampling error to the graphs reached, so it too may be too narrow."
        return
    low, high = result.confidence_interval
    show = number_format(result.lower, result.upper)
    yield (
        f"Doubt about the graph spans {show(result.upper - result.lower)}; sampling error adds "
        f"{show(result.lower - low)} below and {show(high - result.upper)} above."
    )
    if result.control_value is not None and (result.lower > 0 or result.upper < 0):
        if low <= 0 <= high:
            yield "With sampling error, an effect of zero cannot be ruled out."
        else:
            where = " in the identified graphs" * result.unidentified
            yield f"The interval, which allows for both, excludes zero{where}."


def _query(result: EffectBounds) -> str:
    treatments, treated = listed(result.treatments), values_text(result.treatment_value)
    units = "" if result.target_units == "all units" else f", for {result.target_units}"
    if result.control_value is None:
        return f"Mean of {result.outcome} with {treatments} set to {treated}{units}"
    step = f"{values_text(result.control_value)} to {treated}"
    return f"Effect on {result.outcome} of moving {treatments} from {step}{units}"


def _unedited(result: EffectBounds) -> str:
    if result.drawn_graph is not None:
        return "in the graph as drawn"
    return "when no uncertain edge is present"


def _span(show: Callable[[float], str], ends: tuple[float, float]) -> str:
    return f"[{show(ends[0])}, {show(ends[1])}]"
