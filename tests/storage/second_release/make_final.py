"""Pin what the released commit 71d8024 stores, with its manual's samples. Never write it again.

    cd <a checkout of 71d8024> && touch tests/__init__.py && PYTHONPATH=. python <this file>

``stored.zip`` beside it was written by an earlier commit, in the same format.
"""

import json
import pickle
import re
import tempfile
import warnings
import zipfile
from pathlib import Path

import networkx as nx
import numpy as np
from sklearn.linear_model import Ridge

import dowhy_graphbounds as gb
from tests.storage.cases import DATA, answers, cases, robust
from tests.storage.first_release.make import DRAWN, bounds, plain

ARCHIVE = Path(__file__).with_name("final.zip")
KINDS = """
    linear_unrefuted linear_unrefuted_edits linear_best_fitting linear_best_edits linear_confounded
    linear_pag linear_list linear_weights_clusters linear_additive doubly_robust
    doubly_robust_confounded
"""


def more_cases():
    class Partialling:
        """A user's estimator whose code names the package's public classes."""

        label = "partialling out"
        abilities = gb.Abilities(errors=True)

        def effect(self, table, adjustment, record=gb.Fit):
            x = np.hstack([np.ones((table.n_rows, 1)), *map(table.encode, adjustment)])
            both = np.hstack([table.encode("t"), table.encode("y")])
            t, y = (both - x @ np.linalg.lstsq(x, both, rcond=None)[0]).T
            slope = t @ y / (t @ t)
            return record(slope, influence=t * (y - slope * t) / (t @ t))

    weak = gb.Confounding(0.02, 0.03)
    hidden = nx.DiGraph([*DRAWN.edges, ("u", "a"), ("u", "y")])
    hidden.nodes["u"]["observed"] = "no"
    near = {"max_edits": 1, "graphs": "unrefuted"}
    return {
        "narrowed_confounded": lambda: bounds(DRAWN, confounding=weak, **near),
        "narrowed_latent": lambda: bounds(hidden, **near),
        "narrowed_weighted": lambda: bounds(DRAWN, DATA, weights="w", cluster="school", **near),
        "narrowed_optimal": lambda: bounds(DRAWN, adjustment="optimal", **near),
        "narrowed_uncertain": lambda: bounds(graphs="unrefuted"),
        "narrowed_doubly_robust": lambda: bounds(DRAWN, estimator=robust(), **near),
        "own_estimator_with_fit": lambda: bounds(estimator=Partialling()),
    }


def main():
    assert gb.__version__ == "0.2.0", "run this in a checkout of the release"
    warnings.simplefilter("ignore")
    files, every = {}, cases()
    for name, make in ({name: every[name] for name in KINDS.split()} | more_cases()).items():
        files[f"final_{name}.pickle"] = stored = pickle.dumps(make(), protocol=4)
        files[f"final_{name}.json"] = json.dumps(plain(answers(pickle.loads(stored))))
    with tempfile.TemporaryDirectory() as folder:
        bounds(estimator=Ridge(), confidence_level=None, cache_dir=folder)
        files |= {f"cache/{file.name}": file.read_bytes() for file in Path(folder).iterdir()}
    for page in [Path("README.md"), *sorted(Path("docs").glob("*.md"))]:
        if samples := re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M):
            files[f"manual/{page.stem}.py"] = "\n".join(samples)
    with zipfile.ZipFile(ARCHIVE, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)


if __name__ == "__main__":
    main()
