"""Slow, plain versions of everything, written on networkx and sharing no code with the package."""

import itertools
import os

import networkx as nx
import numpy as np
import pandas as pd

import dowhy_graphbounds.partial_graph as partial

ZERO, UNIDENTIFIED = "zero", "unidentified"

ROUNDS = int(os.environ.get("PROPERTY_ROUNDS", "20"))


def all_dags(nodes, sure=(), uncertain=(), undirected=()):
    choices = [[(edge,), ()] for edge in uncertain]
    choices += [[((a, b),), ((b, a),)] for a, b in undirected]
    for picked in itertools.product(*choices):
        graph = nx.DiGraph([*sure, *itertools.chain(*picked)])
        graph.add_nodes_from(nodes)
        if nx.is_directed_acyclic_graph(graph):
            yield graph


def distance(first, second):
    return len({frozenset(edge) for edge in set(first.edges) ^ set(second.edges)})


def dags_around(base, edits):
    pairs = list(itertools.combinations(base, 2))
    for count in range(edits + 1):
        for edited in itertools.combinations(pairs, count):
            options = [
                [
                    state
                    for state in ([], [(a, b)], [(b, a)])
                    if state != [edge for edge in ((a, b), (b, a)) if base.has_edge(*edge)]
                ]
                for a, b in edited
            ]
            for states in itertools.product(*options):
                graph = base.copy()
                graph.remove_edges_from([*edited, *((b, a) for a, b in edited)])
                graph.add_edges_from(itertools.chain(*states))
                if nx.is_directed_acyclic_graph(graph):
                    yield graph


def colliders(graph):
    return {
        (frozenset((a, c)), b)
        for b in graph
        for a, c in itertools.combinations(graph.predecessors(b), 2)
        if not graph.has_edge(a, c) and not graph.has_edge(c, a)
    }


def equivalent_dags(dag):
    every = all_dags(list(dag), undirected=list(dag.edges))
    return [graph for graph in every if colliders(graph) == colliders(dag)]


def causal_nodes(graph, treatments, outcome):
    paths = (path for t in treatments for path in nx.all_simple_paths(graph, t, outcome))
    return {node for path in paths if not set(path[1:]) & set(treatments) for node in path[1:]}


def is_valid(graph, treatments, outcome, chosen):
    """The adjustment criterion, by d-separation in the proper back-door graph."""
    causal = causal_nodes(graph, treatments, outcome)
    forbidden = causal.union(*(nx.descendants(graph, node) for node in causal))
    if forbidden & {*chosen, *treatments}:
        return False
    backdoor = graph.copy()
    backdoor.remove_edges_from(itertools.product(treatments, causal))
    return nx.is_d_separator(backdoor, set(treatments), {outcome}, set(chosen))


def recipe(graph, treatments, outcome, rule, latent=()):
    """Return ZERO, UNIDENTIFIED or a frozenset."""
    causal = causal_nodes(graph, treatments, outcome)
    if not causal:
        return ZERO
    forbidden = causal.union(treatments, *(nx.descendants(graph, node) for node in causal))
    heads = causal if rule == "optimal" else treatments
    chosen = {parent for node in heads for parent in graph.predecessors(node)} - forbidden
    if chosen & set(latent):
        ancestors = set().union(*(nx.ancestors(graph, node) for node in [*treatments, outcome]))
        chosen = ancestors - forbidden - set(latent)
    return frozenset(chosen) if is_valid(graph, treatments, outcome, chosen) else UNIDENTIFIED


def ols(data, treatment, outcome, chosen):
    columns = pd.get_dummies(data[[treatment, *sorted(chosen)]], drop_first=True).to_numpy(float)
    design = np.column_stack([columns, np.ones(len(data))])
    return np.linalg.lstsq(design, data[outcome].to_numpy(float), rcond=None)[0][0]


def effects(dags, data, rule, latent=(), treatment="t", outcome="y"):
    """Return the linear effect of each DAG, or None where it is not identified."""
    known = {ZERO: 0.0, UNIDENTIFIED: None}
    recipes = [recipe(graph, [treatment], outcome, rule, latent) for graph in dags]
    for chosen in set(recipes) - set(known):
        known[chosen] = ols(data, treatment, outcome, chosen)
    return [known[chosen] for chosen in recipes]


def correlated_data(rng, nodes, rows=200):
    mixed = rng.normal(size=(rows, len(nodes))) @ rng.normal(size=(len(nodes), len(nodes)))
    return pd.DataFrame(mixed + rng.normal(size=mixed.shape), columns=list(nodes))


def random_dag(rng, nodes, density):
    order = [nodes[i] for i in rng.permutation(len(nodes))]
    if order.index("t") > order.index("y") and rng.random() < 0.8:
        order = [{"t": "y", "y": "t"}.get(node, node) for node in order]
    graph = nx.DiGraph()
    graph.add_nodes_from(nodes)
    graph.add_edges_from(e for e in itertools.combinations(order, 2) if rng.random() < density)
    return graph


KINDS = ("edges", "undirected", "edits", "equivalence")


def random_class(rng, kind, n_latent=0):
    """Return a PartialGraph over t, y and a few more nodes, and the naive list of its DAGs."""
    size = int(rng.integers(3 + n_latent, 6 if kind in ("edits", "equivalence") else 8))
    nodes = ["t", "y", *"abcde"[: size - 2]]
    latent = nodes[size - n_latent :]
    nodes = [nodes[i] for i in rng.permutation(size)]
    truth = random_dag(rng, nodes, rng.uniform(0.25, 0.7))
    if kind == "edits":
        edits = int(rng.integers(0, 4 if size < 5 else 3))
        drawn = partial.PartialGraph(nodes, sure=truth.edges, uncertain=[], latent=latent)
        return partial.PartialGraph.around(drawn, edits), list(dags_around(truth, edits))
    if kind == "equivalence":
        dags = equivalent_dags(truth)
        sure = [edge for edge in truth.edges if all(dag.has_edge(*edge) for dag in dags)]
        pairs = [edge for edge in truth.edges if edge not in sure]
        drawn = partial.PartialGraph(
            nodes, sure=sure, undirected=pairs, uncertain=[], latent=latent
        )
        return partial.PartialGraph.from_cpdag(drawn), dags
    sure = [edge for edge in truth.edges if rng.random() < 0.5]
    rest = [edge for edge in truth.edges if edge not in sure]
    pairs = rest[: int(rng.integers(1, 5))] if kind == "undirected" else []
    taken = {*sure, *pairs, *((b, a) for a, b in pairs)}
    others = [edge for edge in itertools.permutations(nodes, 2) if edge not in taken]
    uncertain = [others[i] for i in rng.permutation(len(others))[: 8 - len(pairs)]]
    knowledge = partial.PartialGraph(
        nodes, sure=sure, uncertain=uncertain, undirected=pairs, latent=latent
    )
    return knowledge, list(all_dags(nodes, sure, uncertain, pairs))
