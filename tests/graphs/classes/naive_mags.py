"""Ancestral graphs straight from their definitions. Nothing here comes from the package.

A mixed graph is a frozenset of ``(a, mark, b)`` with a before b in the alphabet.
"""

from itertools import chain, combinations, pairwise, permutations, product

import networkx as nx
import numpy as np
import pandas as pd


def subsets(items):
    items = list(items)
    return chain.from_iterable(combinations(items, size) for size in range(len(items) + 1))


def random_dag(rng, observed, hidden, density):
    """Return a weighted DAG over ``observed``, with ``hidden`` further nodes of two children."""
    order = list(rng.permutation(list(observed)))
    dag = nx.DiGraph()
    dag.add_nodes_from(observed)
    dag.add_edges_from(
        (str(a), str(b)) for a, b in combinations(order, 2) if rng.random() < density
    )
    for number in range(hidden):
        dag.add_edges_from((f"h{number}", str(v)) for v in rng.choice(order, 2, replace=False))
    return weighted(dag, rng)


def weighted(dag, rng):
    for edge in dag.edges:
        dag.edges[edge]["weight"] = rng.choice([-1, 1]) * rng.uniform(0.5, 1.2)
    return dag


def totals(dag, cut=()):
    weights = nx.to_pandas_adjacency(dag)
    weights[list(cut)] = 0.0
    inverse = np.linalg.inv(np.eye(len(dag)) - weights.to_numpy())
    return pd.DataFrame(inverse, index=weights.index, columns=weights.columns)


def population(dag, observed, rng, rows=60):
    """Return rows whose covariance is exactly that of the linear model with unit noise."""
    noise = rng.normal(size=(rows, len(dag)))
    noise = np.linalg.qr(noise - noise.mean(axis=0))[0] * np.sqrt(rows)
    return pd.DataFrame(noise @ totals(dag).to_numpy(), columns=list(dag))[list(observed)]


def mag_of(dag, observed):
    edges = []
    for a, b in combinations(sorted(observed), 2):
        above = {v: nx.ancestors(dag, v) for v in (a, b)}
        if not nx.is_d_separator(dag, a, b, (above[a] | above[b]) & set(observed) - {a, b}):
            edges.append((a, "-->" if a in above[b] else "<--" if b in above[a] else "<->", b))
    return frozenset(edges)


def dag_of(mag, observed):
    dag = nx.DiGraph()
    dag.add_nodes_from(observed)
    for a, mark, b in sorted(mag):
        cause = f"U({a}, {b})"
        dag.add_edges_from({"-->": [(a, b)], "<--": [(b, a)]}.get(mark, [(cause, a), (cause, b)]))
    return dag


def heads(graph):
    """Return each ``(a, b)`` whose edge has an arrowhead at b."""
    return {(a, b) for a, mark, b in graph if mark[2] == ">"} | {
        (b, a) for a, mark, b in graph if mark[0] == "<"
    }


def unshielded_colliders(graph):
    joined = {frozenset((a, b)) for a, _, b in graph}
    return {
        (a, b, c)
        for (a, b), (c, d) in combinations(sorted(heads(graph)), 2)
        if b == d and {a, c} not in joined
    }


def completions(pag, observed):
    """Return each MAG that fills in the circles with no new unshielded collider."""
    ways = [
        [
            (a, m, b)
            for m in ("-->", "<--", "<->")
            if mark[0] in ("o", m[0]) and mark[2] in ("o", m[2])
        ]
        for a, mark, b in pag
    ]
    colliders = unshielded_colliders(pag)
    return [
        mag
        for mag in map(frozenset, product(*ways))
        if unshielded_colliders(mag) == colliders and is_mag(mag, observed)
    ]


def is_mag(graph, observed):
    dag = dag_of(graph, observed)
    return nx.is_directed_acyclic_graph(dag) and mag_of(dag, observed) == graph


def equivalents(mag, observed):
    """Return the MAGs with the very same independences."""
    colliders = unshielded_colliders(mag)
    into = {(a, b) for a, b, _ in colliders} | {(c, b) for _, b, c in colliders}
    loose = [
        (a, f"{'<' if (b, a) in into else 'o'}-{'>' if (a, b) in into else 'o'}", b)
        for a, _, b in mag
    ]
    apart = set(combinations(sorted(observed), 2)) - {(a, b) for a, _, b in mag}
    questions = [(a, b, set(z)) for a, b in apart for z in subsets(set(observed) - {a, b})]

    def answers(graph):
        dag = dag_of(graph, observed)
        return [nx.is_d_separator(dag, *question) for question in questions]

    true = answers(mag)
    return [other for other in completions(loose, observed) if answers(other) == true]


def pag_of(mags):
    def common(ends):
        return ends[0] if len(set(ends)) == 1 else "o"

    edges = zip(*(sorted(mag, key=lambda edge: edge[::2]) for mag in mags), strict=True)
    return frozenset(
        (same[0][0], "-".join(common([e[1][end] for e in same]) for end in (0, 2)), same[0][2])
        for same in edges
    )


def as_text(graph, observed):
    edges = " ".join(f"{a} {mark.replace('o', '@')} {b};" for a, mark, b in sorted(graph))
    return f"pag {{ {' '.join(observed)}; {edges} }}"


def is_visible(a, b, mag, observed):
    into = heads(mag)
    parents = [v for v in observed if (v, b) in into and (b, v) not in into and v != a]
    strangers = [v for v in observed if v != b and not {(v, b), (b, v)} & into]
    return any(
        all({(v, w), (w, v)} <= into for v, w in pairwise((a, *colliders)))
        and any((c, (a, *colliders)[-1]) in into for c in strangers)
        for length in range(len(parents) + 1)
        for colliders in permutations(parents, length)
    )


def causal_paths(dag, treatments, outcome):
    paths = (path for t in treatments for path in nx.all_simple_paths(dag, t, outcome))
    return [path for path in paths if not set(path[1:]) & set(treatments)]


def valid_sets(mag, observed, treatments, outcome):
    """Return every set that meets the generalised adjustment criterion."""
    dag = dag_of(mag, observed)
    paths = causal_paths(dag, treatments, outcome)
    forbidden = {w for path in paths for v in path[1:] for w in {v, *nx.descendants(dag, v)}}
    if forbidden & set(treatments) or not all(is_visible(*p[:2], mag, observed) for p in paths):
        return set()
    dag.remove_edges_from(path[:2] for path in paths)
    free = set(observed) - forbidden - {*treatments, outcome}
    return {
        frozenset(z)
        for z in subsets(free)
        if nx.is_d_separator(dag, set(treatments), outcome, set(z))
    }
