"""What the analyst knows of the graph.

A partial graph marks each edge as sure, forbidden or uncertain, and stands for every DAG that
agrees with the marks (Padh, Li, Casolo and Kilbertus 2025, "Your assumed DAG is wrong and here's
how to deal with it", section 2).

`PartialGraph` is the public face of a class of graphs, in the user's own names. `io` and
`discovery` hand it a `Drawing`, and it holds a `GraphClass` over numbered nodes, which is all that
the searches see. `api` builds one for every call.
"""

from __future__ import annotations

import inspect
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import replace
from numbers import Integral
from types import MappingProxyType
from typing import TYPE_CHECKING, Any

import networkx as nx

from .data.columns import as_frame
from .discovery.consensus import discover
from .errors import GraphFormatError, KnowledgeError, refuse_unknown
from .graphs.bits import Dag, transpose, union
from .graphs.classes.dag_class import DagClass, constrained, refuse, without_new_colliders
from .graphs.classes.graph_list import GraphList, renumbered
from .graphs.classes.mags import MagClass, ancestral_class
from .graphs.classes.protocol import GraphClass
from .graphs.drawing import Drawing
from .graphs.names import Edge, Names, arrow, edge_list, name_list
from .io.dot import to_dot
from .io.frequencies import check_thresholds, count_edges, countable, read_shares
from .io.objects import to_networkx
from .io.sources import NO_PAGS, common_nodes, is_list_of_graphs, read_drawing, read_each
from .stored import stored

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@stored("partial graph", public=True)
class PartialGraph:
    """A class of DAGs, given by what is known of their edges.

    Parameters
    ----------
    nodes
        The variables: column names of the data, and latent variables.
    sure
        Edges ``(source, target)`` that every DAG has.
    forbidden
        Edges that no DAG has. Forbidding ``a -> b`` says nothing of ``b -> a``.
    uncertain
        Edges that may be there or not; all others are then forbidden. With ``None``, every edge
        that is neither sure nor forbidden is uncertain.
    undirected
        Pairs that are adjacent, in either direction.
    tiers
        Lists of nodes, earliest first. No edge runs from a later tier to an earlier one.
    latent
        Nodes that are not observed, and so never adjusted for. One that an edge names need not
        be among ``nodes``.

    Raises
    ------
    KnowledgeError
        If a name is unknown, or no DAG agrees with all that is said.

    Examples
    --------
    >>> knowledge = PartialGraph("zty", sure=[("t", "y"), ("z", "y")], undirected=[("z", "t")])
    >>> len(list(knowledge.dags()))
    2
    """

    names: Names
    graphs: GraphClass
    latent_mask: int
    """These three are the class over numbered nodes, as the package's algorithms take it."""
    discovered = False
    """Whether the class was learnt from data, so that bounds over it need a warning."""

    positions: Mapping[Hashable, tuple[float, float]] = MappingProxyType({})
    """Where the source draws each node, with y pointing up. Only the plots use this."""

    __hash__ = None  # type: ignore[assignment]

    def __init__(
        self,
        nodes: Iterable[Hashable],
        *,
        sure: Iterable[Edge] = (),
        forbidden: Iterable[Edge] = (),
        uncertain: Iterable[Edge] | None = None,
        undirected: Iterable[Edge] = (),
        tiers: Iterable[Iterable[Hashable]] | None = None,
        latent: Iterable[Hashable] = (),
        **unknown: Any,
    ) -> None:
        refuse_unknown(unknown, ("sure", "forbidden", "uncertain", "undirected", "tiers", "latent"))
        nodes = name_list(nodes, "nodes")
        hidden = name_list([latent] if isinstance(latent, str) else latent, "latent")
        sure, undirected = edge_list(sure, "sure"), edge_list(undirected, "undirected")
        uncertain = None if uncertain is None else edge_list(uncertain, "uncertain")
        if unlisted := [name for name in dict.fromkeys(hidden) if name not in nodes]:
            joined = {name for edge in (*sure, *undirected, *(uncertain or ())) for name in edge}
            nodes += [name for name in unlisted if name in joined]
        names = self.names = Names(nodes)
        self.latent_mask = names.mask(hidden, "latent")
        pairs = names.graph(undirected, "undirected")
        pairs = union(pairs, transpose(pairs))
        known, banned = names.graph(sure, "sure"), names.graph(forbidden, "forbidden")
        if uncertain is None:
            allowed = tuple(names.everything & ~(1 << node) for node in range(len(names)))
        else:
            allowed = names.graph(uncertain, "uncertain")
            refuse(names, allowed, known, "is both sure and uncertain. Keep one of the two")
            refuse(names, allowed, banned, "is both uncertain and forbidden. Keep one of the two")
        nothing = (0,) * len(names)
        dags = DagClass(nothing, union(union(allowed, pairs), known), pairs, nothing)
        dags = constrained(dags, names, known, banned, names.against_tiers(tiers))
        self.graphs = replace(dags, stated=False)

    @classmethod
    def around(cls, graph: Any, max_edits: int = 1) -> PartialGraph:
        """Return every DAG within ``max_edits`` additions, removals or reversals of ``graph``.

        Parameters
        ----------
        graph
            One DAG, in any form that `read` takes. Orienting an undirected pair is no edit.
        max_edits : int
            So many edges may be wrong.

        Returns
        -------
        PartialGraph

        Raises
        ------
        KnowledgeError
            The graph has an uncertain edge, or is a PAG or a list.

        Examples
        --------
        >>> len(list(PartialGraph.around("dag { a -> b }").dags()))
        3
        """
        max_edits, drawn = check_max_edits(max_edits), cls.read(graph)
        drawn._require_one_graph("edits are counted from one graph")
        near = cls(drawn.nodes, latent=drawn.latent)
        return drawn.with_graphs(near.graphs.within(drawn.graphs.envelope.allowed, max_edits))

    @classmethod
    def read(
        cls, source: Any, *, direction: str | None = None, nodes: Iterable[Hashable] | None = None
    ) -> PartialGraph:
        """Read a graph as you have it, or a list of graphs.

        Parameters
        ----------
        source
            It may be a path or the text of DOT, GML, dagitty, Tetrad or CSV; a graph of networkx,
            pgmpy, causal-learn, pydot or graphviz; or a data frame that is an edge list or an
            adjacency matrix, which may be pcalg's of a PAG. A PAG stands for its MAGs. A list of
            DAGs or CPDAGs stands for exactly those graphs.
        direction : {"row_to_column", "column_to_row"}, optional
            An adjacency matrix needs this, to say which way its edges run.
        nodes : list, optional
            These are the variables, for causal-learn's ``BackgroundKnowledge``, which has no list.

        Returns
        -------
        PartialGraph
            A plain edge is sure in it, and an edge that is not drawn is forbidden.

        Raises
        ------
        GraphFormatError
            The source cannot be read soundly. For text, the message gives the line.

        Examples
        --------
        >>> PartialGraph.read("dag { z -> t -> y; z -> y [uncertain] }").uncertain
        (('z', 'y'),)
        >>> len(list(PartialGraph.read(["dag { a -> b -> c }", "dag { c -> b -> a }"]).dags()))
        2
        """
        if isinstance(source, PartialGraph):
            return source
        if is_list_of_graphs(source):
            return cls._read_list(source, direction, None if nodes is None else list(nodes))
        return cls.from_drawing(
            read_drawing(source, direction=direction, nodes=nodes, ancestral=True)
        )

    @classmethod
    def _read_list(
        cls, sources: Iterable[Any], direction: str | None, variables: list[Hashable] | None
    ) -> PartialGraph:
        """Return the class of exactly these graphs. Undirected edges are those of a CPDAG."""

        def read(source: Any) -> PartialGraph:
            graph = cls.read(source, direction=direction, nodes=variables)
            if not isinstance(graph.graphs, DagClass):
                raise KnowledgeError(NO_PAGS)
            if graph is source or graph.uncertain or not graph.undirected:
                return graph
            return graph.with_graphs(without_new_colliders(graph.graphs))

        graphs = read_each(sources, read)
        nodes, latent = common_nodes(graphs)
        whole = cls(nodes, uncertain=[], latent=latent)
        parts = [
            renumbered(g.graphs.envelope, [whole.names.index(v, "") for v in g.nodes], len(nodes))
            for g in graphs
        ]
        whole.positions = dict(graphs[0].positions)
        whole.discovered = any(graph.discovered for graph in graphs)
        return whole.with_graphs(GraphList.of(parts))

    @classmethod
    def from_drawing(cls, drawing: Drawing) -> PartialGraph:
        if drawing.marks:
            graph = cls(drawing.nodes, uncertain=[], latent=drawing.latent)
            graph.graphs = ancestral_class(drawing, graph.names)
        else:
            stated = ("sure", "forbidden", "uncertain", "undirected", "tiers", "latent")
            graph = cls(drawing.nodes, **{name: getattr(drawing, name) for name in stated})
        graph.positions = drawing.positions
        return graph

    @classmethod
    def from_cpdag(cls, source: Any, *, direction: str | None = None) -> PartialGraph:
        """Return the Markov equivalence class that a CPDAG stands for.

        Parameters
        ----------
        source, direction
            These give one graph, as in `read`.

        Returns
        -------
        PartialGraph
            Its DAGs keep the directed edges, and orient the others with no cycle and no new
            collider.

        Raises
        ------
        KnowledgeError
            The graph is no CPDAG, or no DAG has its pattern.

        Examples
        --------
        >>> len(list(PartialGraph.from_cpdag("pdag { a -- b -- c }").dags()))
        3
        """
        pattern = cls.read(source, direction=direction)
        pattern._require_one_graph("a CPDAG has only directed and undirected edges")
        return pattern.with_graphs(without_new_colliders(pattern.graphs.envelope))

    @classmethod
    def from_frequencies(
        cls,
        source: Any,
        sure_above: float = 0.95,
        forbid_below: float = 0.05,
        *,
        direction: str | None = None,
    ) -> PartialGraph:
        """Take the edges that are nearly always found as sure, and the rare ones as forbidden.

        Parameters
        ----------
        source
            It may be a list of DAGs or CPDAGs, Tetrad's bootstrap output, or a data frame or CSV
            file that is a labelled matrix of frequencies or an edge list with a ``frequency``, such
            as that of bnlearn's ``boot.strength``.
        sure_above : float
            An edge is sure if its share of the graphs is above this, or is 1. A pair that is so
            often joined, but in either direction, is undirected.
        forbid_below : float
            An edge is forbidden if its share is below this, or is 0.
        direction : {"row_to_column", "column_to_row"}, optional
            A matrix needs this, to say which way its edges run.

        Returns
        -------
        PartialGraph
            All other edges are uncertain in it, each on its own. To keep to exactly the graphs of a
            list, use `read`.

        Raises
        ------
        KnowledgeError
            The list is empty, its graphs differ in their nodes, or a frequency is not a share.

        Examples
        --------
        >>> found = PartialGraph.from_frequencies(["dag { a -> b -> c }", "dag { a -> b; c }"])
        >>> found.sure, found.uncertain
        ((('a', 'b'),), (('b', 'c'),))
        """

        def read(graph: Any) -> Drawing:
            if not isinstance(graph, PartialGraph):
                return countable(read_drawing(graph, direction=direction, ancestral=True))
            if not isinstance(graph.graphs, DagClass):
                raise KnowledgeError(NO_PAGS)
            return countable(graph._drawing())

        check_thresholds(sure_above, forbid_below)
        if is_list_of_graphs(source):
            shares = count_edges(read_each(source, read))
        else:
            shares = read_shares(source, direction)
        return cls.from_drawing(shares.drawing(sure_above, forbid_below))

    @classmethod
    def discover(
        cls,
        data: pd.DataFrame,
        *,
        n_permutations: int = 10,
        test: str = "fisherz",
        alpha: float | Iterable[float] = 0.05,
        knowledge: Any = None,
        n_bootstrap: int = 0,
        max_depth: int | None = None,
        missing: str = "raise",
        random_seed: int | None = 0,
        n_jobs: int | None = None,
        show_progress_bar: bool = False,
        **unknown: Any,
    ) -> PartialGraph:
        """Run PC over permutations of the columns, and keep what the runs disagree on as doubt.

        Parameters
        ----------
        data : pandas.DataFrame
            Every column becomes a node.
        n_permutations : int
            PC runs in so many orders of the columns. The first is the frame's own.
        test : {"fisherz", "kci", "chisq", "gsq"}
            The first is for linear relations, the second for any, and the rest for categories.
        alpha : float or list of float
            Each run is repeated at each of these significance levels.
        knowledge : PartialGraph, optional
            Discovery settles only what this leaves uncertain. It may omit columns.
        n_bootstrap : int
            So many further runs are made, each on a resample of the rows.
        max_depth : int, optional
            A test conditions on at most so many variables, which saves tests and keeps more edges.
        missing : {"raise", "drop"}
            ``"drop"`` leaves out the rows with a missing value.
        random_seed, n_jobs, show_progress_bar
            The result depends on the seed, and not on the number of jobs.

        Returns
        -------
        PartialGraph
            Edges in every run are sure, edges in none are forbidden, and the rest are uncertain.

        Raises
        ------
        DataError
            The test cannot be used on a column, or one column is determined by others.

        Examples
        --------
        >>> import numpy as np, pandas as pd
        >>> a, b, noise = np.random.default_rng(0).normal(size=(3, 500))
        >>> PartialGraph.discover(pd.DataFrame({"a": a, "b": b, "c": a + b + noise})).sure
        (('a', 'c'), ('b', 'c'))
        """
        refuse_unknown(unknown, list(inspect.signature(cls.discover).parameters)[1:-1])
        data = as_frame(data)
        known = cls.read(cls([]) if knowledge is None else knowledge, nodes=data.columns)
        dags = known.graphs.envelope
        if known.graphs is not dags or dags.limits or dags.exclusive:
            raise KnowledgeError(
                "discovery cannot keep to an edit limit, an equivalence class, a PAG or a list. "
                "Give the knowledge as sure, forbidden and undirected edges, and tiers."
            )
        drawing = discover(
            data,
            known._drawing(),
            n_permutations=n_permutations,
            test=test,
            alpha=alpha,
            n_bootstrap=n_bootstrap,
            max_depth=max_depth,
            missing=missing,
            random_seed=random_seed,
            n_jobs=n_jobs,
            show_progress_bar=show_progress_bar,
        )
        found = cls.from_drawing(drawing)
        found.discovered = True
        return found

    @property
    def nodes(self) -> tuple[Hashable, ...]:
        return self.names.nodes

    @property
    def latent(self) -> tuple[Hashable, ...]:
        return self.names.of(self.latent_mask)

    @property
    def sure(self) -> tuple[Edge, ...]:
        return self.names.edges(self.graphs.envelope.sure)

    @property
    def uncertain(self) -> tuple[Edge, ...]:
        """The edges that are allowed, but neither sure nor part of an undirected pair."""
        dags = self.graphs.envelope
        rows = zip(dags.allowed, dags.sure, dags.undirected, strict=True)
        return self.names.edges([allowed & ~sure & ~pairs for allowed, sure, pairs in rows])

    @property
    def forbidden(self) -> tuple[Edge, ...]:
        """The edges that are not allowed, which includes the reverse of each sure edge."""
        rows = enumerate(self.graphs.envelope.allowed)
        return self.names.edges([self.names.everything & ~mask & ~(1 << v) for v, mask in rows])

    @property
    def undirected(self) -> tuple[Edge, ...]:
        rows = enumerate(self.graphs.envelope.undirected)
        return self.names.edges([mask & (1 << node) - 1 for node, mask in rows])

    @property
    def max_edits(self) -> int | None:
        """The edit limit of a class made by `around`, else ``None``."""
        return self.graphs.envelope.limits[0].edits if self.graphs.envelope.limits else None

    @property
    def marks(self) -> tuple[tuple[Hashable, Hashable, str, str], ...]:
        """A PAG's or MAG's edges, each with ``"tail"``, ``"arrow"`` or ``"circle"`` at its ends."""
        ends = self.graphs.ends() if isinstance(self.graphs, MagClass) else ()
        return tuple((self.nodes[a], self.nodes[b], left, right) for a, b, left, right in ends)

    def constrain(
        self,
        *,
        sure: Iterable[Edge] = (),
        forbidden: Iterable[Edge] = (),
        tiers: Iterable[Iterable[Hashable]] | None = None,
    ) -> PartialGraph:
        """Return the part of the class that also agrees with these, as when an edge is settled.

        Parameters
        ----------
        sure, forbidden, tiers
            These are as in `PartialGraph`. For a PAG they speak of the edges of its MAGs.

        Returns
        -------
        PartialGraph

        Raises
        ------
        KnowledgeError
            No graph of the class agrees.

        Examples
        --------
        >>> PartialGraph.read("pdag { a -- b }").constrain(forbidden=[("b", "a")]).sure
        (('a', 'b'),)
        """
        names = self.names
        stated = names.graph(sure, "sure"), names.graph(forbidden, "forbidden")
        late = names.against_tiers(tiers)
        part = self.graphs.narrowed(lambda dags: constrained(dags, names, *stated, late))
        if not isinstance(part, DagClass) and part.member() is None:
            raise KnowledgeError(
                f"no {self.graphs.describe(names)} agrees with the sure edges, forbidden edges and "
                "tiers. Loosen them."
            )
        return self.with_graphs(part)

    def dags(self) -> Iterator[nx.DiGraph]:
        """Yield each DAG of the class once. Their number grows faster than exponentially.

        A PAG yields its MAGs, each with a latent node ``U(a, b)`` for ``a <-> b``.
        """
        return (self.digraph(dag) for dag in self.graphs)

    def __contains__(self, dag: object) -> bool:
        """Say whether a networkx DiGraph is of the class; it may leave out isolated nodes."""
        if not isinstance(dag, nx.DiGraph):
            raise KnowledgeError(
                f"`in` takes a networkx DiGraph, not {type(dag).__name__}. "
                "Make one with nx.DiGraph(edges)."
            )
        if any(node not in self.names for node in dag) or nx.number_of_selfloops(dag):
            return False
        return self.names.graph(dag.edges(), "the graph") in self.graphs

    def to_networkx(self) -> nx.DiGraph:
        """Return a networkx graph that `read` turns back into this class.

        Returns
        -------
        networkx.DiGraph
            An uncertain edge has ``uncertain=True``, an undirected pair runs both ways, and a
            latent node has ``observed="no"``.

        Raises
        ------
        GraphFormatError
            The class is more than a mark on each edge, as an edit limit, a list or a PAG is.

        Examples
        --------
        >>> PartialGraph.read("dag { a -> b [uncertain] }").to_networkx().edges["a", "b"]
        {'uncertain': True}
        """
        self._require_drawable("a networkx graph")
        return to_networkx(self._drawing())

    def to_dot(self) -> str:
        """Return DOT text that `read` turns back into this class.

        Returns
        -------
        str

        Raises
        ------
        GraphFormatError
            The class is more than a mark on each edge, or DOT cannot spell one of its names.

        Examples
        --------
        >>> knowledge = PartialGraph.read("pdag { a -- b }")
        >>> PartialGraph.read(knowledge.to_dot()) == knowledge
        True
        """
        self._require_drawable("DOT text")
        return to_dot(self._drawing())

    def plot(
        self,
        ax: Any = None,
        *,
        view: str = "auto",
        treatment: Any = None,
        outcome: Any = None,
        **unknown: Any,
    ) -> Axes:
        """Draw what is known of each edge.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            The default is a new figure.
        view : {"auto", "arrows", "matrix"}
            The default is a diagram, or a matrix if the class is crowded. ``"arrows"`` draws every
            node and edge.
        treatment, outcome : a node or a list of nodes, optional
            These are marked. With both, a large graph is cut down to what bears on the effect.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from .report.plots import plot_knowledge

        refuse_unknown(unknown, ("ax", "view", "treatment", "outcome"))
        return plot_knowledge(self, ax, view=view, treatment=treatment, outcome=outcome)

    def _repr_html_(self) -> str:
        from .report.notebook import partial_graph_html

        return partial_graph_html(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, PartialGraph) and self._definition() == other._definition()

    def __repr__(self) -> str:
        counts = {
            "nodes": len(self.nodes),
            "sure": len(self.sure),
            "uncertain": len(self.uncertain),
            "undirected": len(self.undirected),
            "latent": len(self.latent),
        }
        if marks := self.marks:
            circles = sum(edge[2:].count("circle") for edge in marks)
            counts = {
                "nodes": len(self.nodes) - len(self.latent),
                "edges": len(marks),
                "circles": circles,
            }
        parts = [f"{count} {kind}" for kind, count in counts.items() if count]
        if self.max_edits is not None:
            parts.append(f"max_edits={self.max_edits}")
        if not isinstance(self.graphs, DagClass):
            parts.append(f"every {self.graphs.describe(self.names)}")
        elif self.graphs.exclusive:
            parts.append("no new colliders")
        return f"<PartialGraph: {', '.join(parts)}>"

    def _definition(self) -> tuple[object, ...]:
        """Return all that defines the class, free of the order of the nodes."""
        nodes, graphs = self.nodes, self.graphs

        def edges(graph: Dag) -> frozenset[Edge]:
            return frozenset(self.names.edges(graph))

        parts = {
            (
                *map(edges, (dags.sure, dags.allowed, dags.undirected, dags.before)),
                dags.path and (frozenset(self.names.of(dags.path[0])), nodes[dags.path[1]]),
                frozenset(
                    (nodes[b], frozenset((nodes[a], nodes[c]))) for a, b, c in dags.exclusive
                ),
                frozenset((edges(limit.base), limit.edits) for limit in dags.limits),
            )
            for dags in (graphs.parts if isinstance(graphs, GraphList) else [graphs.envelope])
        }
        kind = DagClass if isinstance(graphs, GraphList) else type(graphs)
        return set(nodes), set(self.latent), kind, parts

    def _drawing(self) -> Drawing:
        """Return the mark on each edge, which leaves out any further condition of the class."""
        return Drawing(
            list(self.nodes),
            list(self.sure),
            uncertain=list(self.uncertain),
            undirected=list(self.undirected),
            latent=list(self.latent),
        )

    def _require_drawable(self, form: str) -> None:
        """Refuse a class that is more than a mark on each edge, as ``form`` would widen it."""
        dags = self.graphs.envelope
        for condition, present in (
            ("a PAG's or MAG's marks", self.marks),
            ("which edges go together in a list of graphs", self.graphs is not dags),
            ("an edit limit", dags.limits),
            ("an equivalence class's ban on new colliders", dags.exclusive),
            ("an order among nodes without an edge", any(dags.before)),
        ):
            if present:
                raise GraphFormatError(
                    f"{form} cannot hold {condition}, and would stand for more DAGs than this "
                    "class. Save the graph that the class was made from, or pickle the class."
                )

    def _require_one_graph(self, why: str) -> None:
        if not isinstance(self.graphs, DagClass):
            raise KnowledgeError(
                f"{why}, but this is every {self.graphs.describe(self.names)}. Use it as it is."
            )
        if self.uncertain:
            raise KnowledgeError(
                f"{why}, but {arrow(self.uncertain[0])} is uncertain in this one. Draw each edge "
                "as present or absent, or use the graph as it is."
            )

    def digraph(self, dag: Dag) -> nx.DiGraph:
        graph = self.names.digraph(dag, self.latent_mask)
        if isinstance(self.graphs, MagClass | GraphList):
            # These are the latent nodes of other graphs of the class.
            graph.remove_nodes_from([node for node in self.latent if not graph.degree(node)])
        return graph

    def with_graphs(self, graphs: GraphClass) -> PartialGraph:
        """Return another class over the same nodes."""
        other = copy(self)
        other.graphs = graphs
        return other

    def renamed(self, nodes: Sequence[Hashable], latent: Iterable[Hashable] = ()) -> PartialGraph:
        """Return the class with new names for its nodes, of which ``latent`` are latent too."""
        other = copy(self)
        other.names = Names(nodes)
        new = dict(zip(self.nodes, nodes, strict=True))
        other.positions = {new[name]: place for name, place in self.positions.items()}
        other.latent_mask |= other.names.mask(latent, "the unobserved nodes")
        return other


def check_max_edits(max_edits: Any) -> int:
    if isinstance(max_edits, bool) or not isinstance(max_edits, Integral) or max_edits < 0:
        raise KnowledgeError(
            f"max_edits={max_edits!r} is not a count. Give a whole number, 0 or more."
        )
    return int(max_edits)
