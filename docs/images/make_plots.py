"""Draw the manual's pictures of each kind of plot: ``python docs/images/make_plots.py``."""

from io import BytesIO
from pathlib import Path

import matplotlib.pyplot as plt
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


def main():
    ihdp = gb.datasets.load_ihdp()
    model = CausalModel(ihdp.data, "treat", "y", graph=ihdp.graph)
    doubted = ["bw", "preterm", "birth.o", "nnhealth", "momage", "b.marr"]
    edges = [(name, "treat") for name in doubted]
    result = model.refute_estimate(method="graph_uncertainty_bounds", uncertain_edges=edges)
    save(result.plot(), "curve", dpi=150)
    for kind in ("graph", "witnesses", "influence", "edits"):
        save(result.plot(kind), kind)

    knowledge = gb.PartialGraph(ihdp.data.columns, sure=[("treat", "y")])
    searched = gb.effect_bounds(ihdp.data, "treat", "y", knowledge, search="lagrangian")
    save(searched.plot("trace"), "trace")
    save(gb.distribution_bounds(ihdp.data, "treat", "y", knowledge).plot(), "band")


if __name__ == "__main__":
    main()
