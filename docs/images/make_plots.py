"""Draw the manual's pictures: ``python docs/images/make_plots.py``."""

import re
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


def readme_result():
    """Run the README's example, so that its picture cannot drift from it."""
    readme = (Path(__file__).parents[2] / "README.md").read_text("utf-8")
    namespace = {}
    exec("\n".join(re.findall(r"^```python\n(.*?)^```", readme, re.S | re.M)), namespace)
    return namespace["result"]


def main():
    save(readme_result().plot("witnesses"), "witnesses")
    ihdp = gb.datasets.load_ihdp()
    model = CausalModel(ihdp.data, "treat", "y", graph=ihdp.graph)
    save(
        model.refute_estimate(method="graph_uncertainty_bounds").plot("confounding"), "confounding"
    )
    edges = [(name, "treat") for name in ("bw", "preterm", "nnhealth", "momage", "b.marr")]
    result = model.refute_estimate(method="graph_uncertainty_bounds", uncertain_edges=edges)
    save(result.plot(), "curve")


if __name__ == "__main__":
    main()
