"""Draw the manual's pictures of each kind of plot: ``python docs/images/make_plots.py``."""

from io import BytesIO
from pathlib import Path

import matplotlib.pyplot as plt
import networkx as nx
import numpy as np
import pandas as pd
from dowhy import CausalModel
from PIL import Image

import dowhy_graphbounds as gb


def save(ax, name, dpi=110):
    drawn = BytesIO()
    ax.figure.savefig(drawn, dpi=dpi, bbox_inches="tight")
    plt.close(ax.figure)
    # A palette keeps the files to about a third of the size.
    image = Image.open(drawn).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    image.save(Path(__file__).with_name(f"{name}.png"), optimize=True)


def made_up_study():
    causes = {
        "income": ["age", "education"],
        "smoking": ["education"],
        "exercise": ["age", "income", "smoking"],
        "diet": ["income"],
        "weight": ["exercise", "diet"],
        "pressure": ["age", "smoking", "weight", "exercise"],
    }
    graph = nx.DiGraph((cause, node) for node in causes for cause in causes[node])
    rng, data = np.random.default_rng(0), pd.DataFrame()
    for node in nx.topological_sort(graph):
        data[node] = rng.normal(size=2000) + 0.5 * sum(data[c] for c in causes.get(node, []))
    model = CausalModel(data, "exercise", "pressure", graph=graph)
    return model.refute_estimate(method="graph_uncertainty_bounds", max_edits=2)


def main():
    ihdp = gb.datasets.load_ihdp()
    model = CausalModel(ihdp.data, "treat", "y", graph=ihdp.graph)
    doubted = ["bw", "preterm", "birth.o", "nnhealth", "momage", "b.marr"]
    edges = [(name, "treat") for name in doubted]
    result = model.refute_estimate(method="graph_uncertainty_bounds", uncertain_edges=edges)
    save(result.plot(), "curve", dpi=150)
    for kind in ("graph", "influence", "edits", "confounding"):
        save(result.plot(kind), kind)
    edges = [(name, "treat") for name in ihdp.covariates]
    result = model.refute_estimate(method="graph_uncertainty_bounds", uncertain_edges=edges)
    save(result.plot(), "curve_sample")
    save(made_up_study().plot("witnesses"), "witnesses")

    knowledge = gb.PartialGraph(ihdp.data.columns, sure=[("treat", "y")])
    searched = gb.effect_bounds(ihdp.data, "treat", "y", knowledge, search="lagrangian")
    save(searched.plot("trace"), "trace")
    save(gb.distribution_bounds(ihdp.data, "treat", "y", knowledge).plot(), "band")


if __name__ == "__main__":
    main()
