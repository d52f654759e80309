"""The paper's IHDP experiment, on the ten outcome files published with CEVAE.

    python -m benchmarks.ihdp_paper FOLDER

FOLDER holds ihdp_npci_1.csv to ihdp_npci_10.csv, itself or in ihdp/. Each file is bounded over
four classes: three that PC discovers with no prior knowledge, and one in which any covariate may be
a confounder. The paper reports bounds of 2.4 and 7.2 around a true effect of 4.7.
"""

from __future__ import annotations

import tempfile
import time
import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

import dowhy_graphbounds as gb
from benchmarks.kci import stored_tests
from benchmarks.runner import grid, parser, run_cases

TREATMENT, OUTCOME = "treat", "y"
CLASSES = {
    "kci": "PC, KCI",
    "fisherz": "PC, Fisher z",
    "resampled": "PC, Fisher z, resampled",
    "any": "Any covariate may confound",
}
METHODS = {
    "linear": ("linear", "exact"),
    "lagrangian": ("mlp", "lagrangian"),
    "dp_dag": ("mlp", "dp_dag"),
}
RESAMPLES = 10


def load(folder: Path, file: int) -> tuple[pd.DataFrame, float]:
    """Return a file's data, with the outcome last, and its true average effect."""
    raw = pd.read_csv(folder / f"ihdp_npci_{file}.csv", header=None)
    names = [TREATMENT, *gb.datasets.load_ihdp().covariates, OUTCOME]
    return raw[[0, *range(5, 30), 1]].set_axis(names, axis=1), float((raw[4] - raw[3]).mean())


def knowledge_of(data: pd.DataFrame, kind: str, kci_rows: int, results: Path) -> gb.PartialGraph:
    if kind == "any":
        covariates = data.columns.drop([TREATMENT, OUTCOME])
        return gb.PartialGraph(
            data.columns,
            sure=[(name, OUTCOME) for name in (TREATMENT, *covariates)],
            uncertain=[(name, TREATMENT) for name in covariates],
        )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "all runs of PC agree on edges that close a cycle")
        if kind != "kci":
            return gb.PartialGraph.discover(data, n_bootstrap=RESAMPLES * (kind == "resampled"))
        rows = data.sample(kci_rows, random_state=0)
        with stored_tests(results / "kci_tests.jsonl"):
            return gb.PartialGraph.discover(rows, test="kci")


def measure(
    folder: Path, results: Path, file: int, kind: str, fits: int, kci_rows: int = 0
) -> dict[str, Any]:
    data, truth = load(folder, file)
    start = time.process_time()
    knowledge = knowledge_of(data, kind, kci_rows, results)
    edges = (*knowledge.sure, *knowledge.uncertain)
    found = {
        "truth": truth,
        "sure": len(knowledge.sure),
        "uncertain": len(knowledge.uncertain),
        "possible_parents": [a for a, b in edges if b == TREATMENT],
        "outcome_may_precede": (OUTCOME, TREATMENT) in edges,
        "discovery_seconds": time.process_time() - start,
    }
    # The two searches often want the same fits. Sharing them saves time and changes no number.
    with tempfile.TemporaryDirectory() as cache:
        for method, (estimator, search) in METHODS.items():
            budget = {"max_evaluations": fits, "cache_dir": cache} if estimator == "mlp" else {}
            result = gb.effect_bounds(
                data, TREATMENT, OUTCOME, knowledge, estimator=estimator, search=search, **budget
            )
            found[method] = {
                "bounds": result.new_effect,
                "interval": result.confidence_interval,
                "se": (result.lower_se, result.upper_se),
                "exact": result.exact,
                "evaluations": result.n_evaluations,
            }
    return found | {"seconds": time.process_time() - start}


def span(ends: Any) -> str:
    return f"[{ends[0]:.2f}, {ends[1]:.2f}]"


def holds(ends: Any, truth: float) -> bool:
    return ends[0] <= truth <= ends[1]


def print_table(rows: list[dict[str, Any]]) -> None:
    for cells in (rows[0], ["---"] * len(rows[0]), *(row.values() for row in rows)):
        print("|", " | ".join(map(str, cells)), "|")
    print()


def overview(frame: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for kind, files in frame.groupby("kind", sort=False):
        for method in METHODS:
            runs = pd.DataFrame(list(files[method]))
            bounds, errors = pd.DataFrame(list(runs.bounds)), pd.DataFrame(list(runs.se))
            widened = (bounds + errors * [-1, 1]).to_numpy()
            yield {
                "Class": CLASSES[kind],
                "Method": method,
                "Mean bounds": span(bounds.mean()),
                "Exact": runs.exact.sum(),
                "Truth in bounds": sum(map(holds, runs.bounds, files.truth)),
                "In bounds ± 1 SE": sum(map(holds, widened, files.truth)),
                "In 95% interval": sum(map(holds, runs.interval, files.truth)),
            }


def by_file(files: pd.DataFrame) -> Iterator[dict[str, Any]]:
    for row in files.to_dict("records"):
        cells = {"File": row["file"], "Truth": f"{row['truth']:.2f}"}
        for method in METHODS:
            for part in ("bounds", "interval"):
                ends = row[method][part]
                cells[f"{method} {part}"] = span(ends) + " ✗" * (not holds(ends, row["truth"]))
        yield cells


def main() -> None:
    arguments = parser(__doc__)
    arguments.add_argument("folder", type=Path, help="the folder with the ten files")
    arguments.add_argument("--fits", type=int, default=100, help="MLP fits for each search")
    arguments.add_argument("--kci-rows", type=int, default=747, help="rows for KCI")
    arguments.add_argument("--classes", nargs="+", choices=CLASSES, default=list(CLASSES))
    options = arguments.parse_args()
    folders = options.folder, options.folder / "ihdp"
    folder = next((each for each in folders if (each / "ihdp_npci_1.csv").is_file()), None)
    if folder is None:
        arguments.error(f"{options.folder} has no ihdp_npci_1.csv, itself or in ihdp/.")

    cases = grid(kind=options.classes, file=range(1, 11), fits=[options.fits])
    if options.quick:
        cases = grid(kind=["fisherz", "any"], file=[1], fits=[10])
    cases = [
        case | {"kci_rows": options.kci_rows} if case["kind"] == "kci" else case for case in cases
    ]
    frame = run_cases("ihdp_paper", partial(measure, folder, options.results), cases, options)

    print(f"Mean true effect: {frame.truth.mean():.2f}. The paper: [2.4, 7.2] around 4.7.\n")
    print_table(list(overview(frame)))
    for kind, files in frame.groupby("kind", sort=False):
        parents = files.possible_parents.map(len)
        print(
            f"{CLASSES[kind]}: {files.uncertain.min()} to {files.uncertain.max()} uncertain edges, "
            f"{parents.min()} to {parents.max()} possible parents of the treatment. "
            f"{files.seconds.sum():.0f} s of CPU, "
            f"{files.discovery_seconds.sum():.0f} s of it in discovery.\n"
        )
        print_table(list(by_file(files)))


if __name__ == "__main__":
    main()
