"""How often the 95% interval holds the true effect, in linear models.

    python -m benchmarks.coverage [--quick] [--jobs 2]

Each simulation draws a DAG of 3 to 9 nodes, its weights, and 500 rows. Heteroscedastic noise has a
deviation that grows with the node's parents. With the graph known the interval is one set's, the
hardest case; with the graph in doubt, half of the edges and non-edges are known.
"""

import networkx as nx
import numpy as np
import pandas as pd

import dowhy_graphbounds as gb
from benchmarks.runner import grid, parser, run_cases
from dowhy_graphbounds.datasets import random_knowledge, simulate

N_ROWS = 500


def measure(noise, graph, seed):
    rng = np.random.default_rng(seed)
    case = simulate(3 + seed % 7, (0.3, 0.5, 0.7)[seed % 3], n_rows=10, seed=seed)
    columns = {}
    for node in nx.topological_sort(case.graph):
        weights = case.model.equations[node].weights if case.graph.in_degree(node) else {}
        mean = sum((weight * columns[parent] for parent, weight in weights.items()), 0.0)
        spread = 0.3 + np.abs(mean) / np.std(mean) if noise != "constant" and weights else 1.0
        columns[node] = mean + spread * rng.normal(size=N_ROWS)
    knowledge = case.graph if graph == "known" else random_knowledge(case.graph, seed=seed)
    result = gb.effect_bounds(
        pd.DataFrame(columns),
        case.treatment,
        case.outcome,
        knowledge,
        adjustment=("parent", "optimal")[seed % 2],
    )
    low, high = result.confidence_interval
    truth = case.true_effect
    return {"interval": low <= truth <= high, "bounds": result.lower <= truth <= result.upper}


if __name__ == "__main__":
    options = parser(__doc__).parse_args()
    seeds = range(50 if options.quick else 1000)
    cases = grid(noise=["constant", "heteroscedastic"], graph=["known", "in doubt"], seed=seeds)
    results = run_cases("coverage", measure, cases, options)
    table = results.groupby(["noise", "graph"])[["interval", "bounds"]].mean()
    table["monte_carlo_error"] = np.sqrt(table.interval * (1 - table.interval) / len(seeds))
    print(table.round(3))
