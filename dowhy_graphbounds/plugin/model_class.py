"""From a DoWhy model and the user's options to the class of graphs in doubt."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import TYPE_CHECKING, Any

import networkx as nx

from ..errors import KnowledgeError, OptionError, did_you_mean
from ..graphs.bits import Dag, members, transpose
from ..graphs.names import Edge, arrow, edge_list, tier_lists
from ..graphs.partial import PartialGraph, check_max_edits
from ..graphs.rule import causal_nodes
from ..question.doubt import Doubt, read_knowledge
from ..report.phrases import listed

if TYPE_CHECKING:
    from ..graphs.formats import Drawing


@dataclass(frozen=True, eq=False)
class ClassOptions:
    """The options that say which graphs to consider. None means that one was not given."""

    knowledge: Any = None
    uncertain_edges: Sequence[Edge] | None = None
    max_edits: int | None = None
    sure_edges: Sequence[Edge] | None = None
    forbidden_edges: Sequence[Edge] | None = None
    tiers: Sequence[Sequence[Hashable]] | None = None

    @classmethod
    def take(cls, options: dict[str, Any]) -> ClassOptions:
        """Remove these options from ``options`` and check them."""
        given = {name: options.pop(name, None) for name in CLASS_OPTIONS}
        for name, value in given.items():
            if value is not None and name.endswith("_edges"):
                given[name] = edge_list(value, name)
        if given["tiers"] is not None:
            given["tiers"] = tier_lists(given["tiers"])
        if given["max_edits"] is not None:
            given["max_edits"] = check_max_edits(given["max_edits"])
        for name in ("uncertain_edges", "max_edits"):
            if given["knowledge"] is not None and given[name] is not None:
                raise OptionError(
                    f"knowledge and {name} each give a class of graphs. Pass one of the two."
                )
        return cls(**given)

    def named(self) -> Iterator[tuple[Hashable, str]]:
        """Yield each variable that an option names, with the option."""
        for option in ("uncertain_edges", "sure_edges", "forbidden_edges", "tiers"):
            yield from ((name, option) for group in getattr(self, option) or () for name in group)


CLASS_OPTIONS = tuple(field.name for field in fields(ClassOptions))


def model_graph(model: Any) -> nx.DiGraph:
    return model._graph._graph


def doubt_of(model: Any, options: ClassOptions) -> Doubt:
    """Return the class that the options ask for, around the model's graph."""
    graph, columns = model_graph(model), model._data.columns.tolist()
    if options.knowledge is not None:
        knowledge = read_knowledge(options.knowledge, columns, list(graph))
        knowledge = knowledge._hiding(n for n in knowledge.nodes if n in graph and n not in columns)
        omitted = [node for node in graph if graph.degree(node) and node not in knowledge._names]
        note = (
            f"The knowledge leaves out {listed(omitted)}, which the model draws. No graph here has "
            'that, not even the one "as drawn".'
        )
        drawn = _drawn_among(graph, knowledge)
        return Doubt(_constrained(knowledge, options), drawn, notes=(note,) * bool(omitted))

    drawing = _drawing(graph)
    nodes = list(drawing.nodes)
    for name, option in options.named():
        if name not in nodes and name not in columns:
            hint = did_you_mean(name, [*nodes, *columns])
            raise KnowledgeError(f"{name!r} in {option} is not a column of the data.{hint}")
        nodes += [] if name in nodes else [name]
    drawing = replace(drawing, nodes=nodes)
    as_drawn = PartialGraph._of(drawing)
    drawn = as_drawn._class.allowed

    constrains = (options.sure_edges, options.forbidden_edges, options.tiers) != (None,) * 3
    edits = options.max_edits
    notes: tuple[str, ...] = ()
    if options.uncertain_edges is not None:
        knowledge = _with_uncertain(drawing, options)
        notes = _never_present(knowledge, options.uncertain_edges)
    elif edits is None and not constrains and (drawing.uncertain or drawing.undirected):
        knowledge = as_drawn
    elif edits is None and constrains:
        knowledge = PartialGraph(nodes, latent=drawing.latent)
    else:
        edits = 1 if edits is None else edits
        kept = _path_edges(as_drawn, model._treatment, model._outcome)
        _refuse_ruled_out(as_drawn, kept, options, "max_edits keeps the paths to the outcome")
        knowledge = PartialGraph(nodes, sure=kept, latent=drawing.latent)
        notes = ("The drawn paths from the treatment to the outcome are kept.",) * bool(kept)
    if edits is not None:
        knowledge = knowledge._with(knowledge._class.within(drawn, edits))
        knowledge._narrowed = options.uncertain_edges is not None
    implied = options.uncertain_edges is None and edits is not None
    return Doubt(_constrained(knowledge, options), drawn, implied, notes)


def _drawing(graph: nx.DiGraph) -> Drawing:
    from ..graphs.formats import read_drawing  # a quarter of the package's import time

    return read_drawing(graph)


def _constrained(knowledge: PartialGraph, options: ClassOptions) -> PartialGraph:
    sure, forbidden = options.sure_edges or (), options.forbidden_edges or ()
    return knowledge.constrain(sure=sure, forbidden=forbidden, tiers=options.tiers)


def _with_uncertain(drawing: Drawing, options: ClassOptions) -> PartialGraph:
    doubted = set(options.uncertain_edges or ())
    # A pair drawn both ways stays undirected unless one of its directions is doubted.
    pairs = [(a, b) for a, b in drawing.undirected if not {(a, b), (b, a)} & doubted]
    doubted |= {e for a, b in set(drawing.undirected) - set(pairs) for e in ((a, b), (b, a))}
    doubted |= set(drawing.uncertain or ())
    sure = [edge for edge in drawing.sure if edge not in doubted]
    knowledge = PartialGraph._of(
        replace(drawing, sure=sure, uncertain=list(doubted), undirected=pairs)
    )
    _refuse_ruled_out(knowledge, sure, options, "all but uncertain_edges is as drawn")
    return knowledge


def _refuse_ruled_out(
    knowledge: PartialGraph, kept: Sequence[Edge], options: ClassOptions, why: str
) -> None:
    names = knowledge._names
    banned = {*(options.forbidden_edges or ()), *names.edges(names.against_tiers(options.tiers))}
    for edge in kept:
        if edge in banned:
            raise KnowledgeError(
                f"{arrow(edge)} is both sure and forbidden: the model draws it, and {why}. Remove "
                "it from the model's graph, or list it in uncertain_edges."
            )


def _never_present(knowledge: PartialGraph, edges: Sequence[Edge]) -> tuple[str, ...]:
    possible = set(knowledge._names.edges(knowledge._class.possible))
    idle = [arrow(edge) for edge in edges if edge not in possible]
    if not idle:
        return ()
    return (
        f"No graph has {listed(idle)}, which would close a cycle with the drawn edges. To allow "
        "a reversal, list both directions in uncertain_edges.",
    )


def _path_edges(
    drawn: PartialGraph, treatments: Sequence[Hashable], outcomes: Sequence[Hashable]
) -> list[Edge]:
    """Return the sure edges on directed paths from a treatment to an outcome."""
    names, sure = drawn._names, drawn._class.sure
    kept = [0] * len(names)
    for treatment in members(names.mask(treatments, "the model's treatment")):
        for outcome in members(names.mask(outcomes, "the model's outcome")):
            causal = causal_nodes(sure, transpose(sure), 1 << treatment, outcome)
            for node in members(causal):
                kept[node] |= sure[node] & (causal | 1 << treatment)
    return list(names.edges(kept))


def _drawn_among(graph: nx.DiGraph, knowledge: PartialGraph) -> Dag:
    """Return the model's graph on the nodes of ``knowledge``."""
    drawing, names = _drawing(graph), knowledge._names
    both_ways = [*drawing.undirected, *((b, a) for a, b in drawing.undirected)]
    edges = [*drawing.sure, *(drawing.uncertain or ()), *both_ways]
    return names.graph([(a, b) for a, b in edges if a in names and b in names], "the model's graph")
