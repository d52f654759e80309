"""The paper's IHDP experiment, on the ten outcome files published with CEVAE.

    python -m benchmarks.ihdp_paper FOLDER

FOLDER holds ihdp_npci_1.csv to ihdp_npci_10.csv, itself or in ihdp/. Padh et al. (2025) report
bounds of 2.4 and 7.2 around a true effect of 4.7. This asks where that width could come from:

- from the graph: the exact linear bounds over what PC discovers, and over all 2^25 sets;
- from the estimator: our MLP over all sets, and the authors' short training over random sets of
  three covariates, beside least squares on the same sets;
- from noise alone: that training, repeated on one fixed set.
"""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import dowhy_graphbounds as gb
from benchmarks.runner import grid, parser, run_cases

TREATMENT, OUTCOME = "treat", "y"
N_HIDDEN, LEAK, LEARNING_RATE = 32, 0.01, 0.05
MOST_EPOCHS, PATIENCE, LEAST_GAIN = 1000, 10, 0.1


@dataclass(frozen=True)
class ShortTraining:
    """The estimator of the authors' code: a fresh network for every fit, stopped early.

    It has two hidden layers of 32 leaky units, and is trained by full-batch Adam on the
    unstandardised outcome. A tenth of the rows is held out. Training stops after ten epochs without
    a gain of 0.1 in their mean squared error, and the last weights are kept.
    """

    rng: np.random.Generator
    label: str = "the paper's short training"

    def effect(self, table: Any, adjustment: tuple[str, ...]) -> float:
        x = np.hstack([table.encode(name) for name in (TREATMENT, *adjustment)])
        return self.contrast(x, table.encode(OUTCOME))

    def contrast(self, x: np.ndarray, y: np.ndarray) -> float:
        """Return the mean effect of the first column of ``x`` on the column ``y``."""
        x, y = x.astype(np.float32), y.astype(np.float32)
        held, seen = np.split(self.rng.permutation(len(x)), [len(x) // 10])
        # Each layer's last row is its bias. The starting values are those of torch's Linear.
        layers = [
            self.rng.uniform(-1, 1, (fan_in + 1, fan_out)).astype(np.float32) / fan_in**0.5
            for fan_in, fan_out in pairwise((x.shape[1], N_HIDDEN, N_HIDDEN, 1))
        ]
        means, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
        least_loss, best_epoch = np.inf, 0
        for epoch in range(1, MOST_EPOCHS + 1):
            slopes = gradients(layers, x[seen], y[seen])
            for layer, slope, mean, square in zip(layers, slopes, means, squares, strict=True):
                mean += 0.1 * (slope - mean)
                square += 0.001 * (slope**2 - square)
                size = np.sqrt(square / (1 - 0.999**epoch)) + 1e-8
                layer -= LEARNING_RATE * mean / (1 - 0.9**epoch) / size
            loss = np.mean((activations(layers, x[held])[-1] - y[held]) ** 2)
            if loss < least_loss - LEAST_GAIN:
                least_loss, best_epoch = loss, epoch
            elif epoch - best_epoch >= PATIENCE:
                break
        arms = (np.column_stack([np.full(len(x), arm), x[:, 1:]]) for arm in (0, 1))
        control, treated = (activations(layers, inputs)[-1].mean() for inputs in arms)
        return float(treated - control)


def activations(layers: list[np.ndarray], x: np.ndarray) -> list[np.ndarray]:
    """Return the inputs, the units of each hidden layer, and the predictions."""
    found = [x]
    for layer in layers:
        sums = found[-1] @ layer[:-1] + layer[-1]
        found.append(sums if layer is layers[-1] else np.maximum(sums, LEAK * sums))
    return found


def gradients(layers: list[np.ndarray], x: np.ndarray, y: np.ndarray) -> list[np.ndarray]:
    """Return the mean squared error's gradient in each layer."""
    *inputs, predicted = activations(layers, x)
    errors, found = 2 * (predicted - y) / len(y), []
    for layer, units in zip(layers[::-1], inputs[::-1], strict=True):
        found.insert(0, np.vstack([units.T @ errors, errors.sum(axis=0)]))
        errors = errors @ layer[:-1].T * np.maximum(units > 0, np.float32(LEAK))
    return found


@dataclass(frozen=True)
class RandomTriples:
    """A search that proposes ``count`` distinct sets of three of the 25 covariates."""

    count: int
    name: str = "random triples"

    def run(self, problem: Any) -> None:
        rng, sets = np.random.default_rng(0), set()
        while len(sets) < self.count:
            # The treatment is node 0, and the covariates follow it.
            sets.add(sum(2 << int(k) for k in rng.choice(25, 3, replace=False)))
        problem.offer_sets(sorted(sets))


def load(folder: Path, file: int) -> tuple[pd.DataFrame, float]:
    """Return a file's data, with the outcome last, and its true average effect."""
    raw = pd.read_csv(folder / f"ihdp_npci_{file}.csv", header=None)
    names = [TREATMENT, *gb.datasets.load_ihdp().covariates, OUTCOME]
    return raw[[0, *range(5, 30), 1]].set_axis(names, axis=1), float((raw[4] - raw[3]).mean())


def any_confounders(data: pd.DataFrame) -> gb.PartialGraph:
    covariates = data.columns.drop([TREATMENT, OUTCOME])
    return gb.PartialGraph(
        data.columns,
        sure=[(name, OUTCOME) for name in (TREATMENT, *covariates)],
        uncertain=[(name, TREATMENT) for name in covariates],
    )


def measure(folder: Path, file: int, fits: int) -> dict[str, Any]:
    """Return a file's true effect, and the lowest and highest estimate by each route."""
    data, truth = load(folder, file)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "all runs of PC agree on edges that close a cycle")
        discovered = gb.PartialGraph.discover(data)
    bounds = partial(gb.effect_bounds, data, TREATMENT, OUTCOME, confidence_level=None)
    over_all = partial(bounds, any_confounders(data), show_progress_bar=False)
    over_triples = partial(over_all, search=RandomTriples(fits), max_evaluations=fits)
    noisy = ShortTraining(np.random.default_rng(file))
    results = {
        "PC with Fisher's z, linear": bounds(discovered),
        "All sets, linear": over_all(),
        "All sets, our MLP": over_all(estimator="mlp", max_evaluations=fits // 3),
        "Random triples, linear": over_triples(),
        "Random triples, short training": over_triples(estimator=noisy),
    }
    routes = {name: result.new_effect for name, result in results.items()}
    x, y = data.iloc[:, :4].to_numpy(), data[[OUTCOME]].to_numpy()
    repeats = [noisy.contrast(x, y) for _ in range(fits)]
    routes["The first three covariates, short training"] = min(repeats), max(repeats)
    return {"truth": truth, **routes}


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("folder", type=Path, help="the folder with the ten files")
    arguments.add_argument("--fits", type=int, default=300, help="fits by the short training")
    options = arguments.parse_args()
    folders = options.folder, options.folder / "ihdp"
    folder = next((each for each in folders if (each / "ihdp_npci_1.csv").is_file()), None)
    if folder is None:
        arguments.error(f"{options.folder} has no ihdp_npci_1.csv, itself or in ihdp/.")

    cases = grid(file=range(1, 11), fits=[options.fits])
    if options.quick:
        cases = grid(file=[1], fits=[30])
    frame = run_cases("ihdp_paper", partial(measure, folder), cases, options)

    print(f"Mean true effect: {frame.truth.mean():.2f}. The paper: [2.4, 7.2] around 4.7.\n")
    print("| Route | Mean bounds | Median width | Files with the truth in the bounds |")
    print("|---|---|---|---|")
    for route in frame.columns.drop(["file", "fits", "truth"]):
        lower, upper = np.transpose(frame[route].tolist())
        held = ((lower <= frame.truth) & (frame.truth <= upper)).sum()
        span = f"[{lower.mean():.2f}, {upper.mean():.2f}]"
        print(f"| {route} | {span} | {np.median(upper - lower):.2f} | {held} |")


if __name__ == "__main__":
    main()
