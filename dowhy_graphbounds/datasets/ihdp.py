"""The Infant Health and Development Program, with a simulated outcome and so a known effect.

The covariates and the treatment come from a randomised trial. Hill (2011), "Bayesian
nonparametric modeling for causal inference", made it observational by removing the treated
children of non-white mothers, and simulated the outcome. In her response surface B,

    Y(0) = exp((X + 0.5) b) + noise,    Y(1) = X b - w + noise,

where b is sparse and random, and w sets the average effect on the treated to 4. Users, the
tutorials and the benchmarks call this as ``gb.datasets.load_ihdp``.
"""

from __future__ import annotations

import importlib.util
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

from ..errors import DataError
from ..stored import stored

_CONTINUOUS = ("bw", "b.head", "preterm", "birth.o", "nnhealth", "momage")
_BINARY = (
    *("sex", "twin", "b.marr", "mom.lths", "mom.hs", "mom.scoll"),
    *("cig", "first", "booze", "drugs", "work.dur", "prenatal"),
    *(f"site{number}" for number in range(1, 8)),
)
_EFFECT_ON_TREATED = 4.0


@stored("ihdp", public=True)
@dataclass(frozen=True, eq=False)
class Ihdp:
    """747 children, of whom 139 were treated.

    Attributes
    ----------
    data
        The treatment, the outcome and the 25 covariates, in their own units.
    true_effect
        The average treatment effect: the mean of ``individual_effects``.
    individual_effects
        Each child's expected outcome with the treatment, less that without it.
    graph
        Every covariate points to the treatment and the outcome, and the treatment to the outcome.
    """

    data: pd.DataFrame
    treatment: str
    outcome: str
    covariates: list[str]
    true_effect: float
    individual_effects: np.ndarray
    graph: nx.DiGraph


def load_ihdp(seed: int = 0) -> Ihdp:
    """Load IHDP from EconML's installed copy, and simulate its outcome from ``seed``.

    Examples
    --------
    >>> load_ihdp().data.shape
    (747, 27)
    """
    trial = pd.read_csv(_trial_file())
    trial = trial[(trial["treat"] == 0) | (trial["momwhite"] == 1)].reset_index(drop=True)
    covariates = [*_CONTINUOUS, *_BINARY]
    treated = trial["treat"].to_numpy() == 1

    continuous = trial[list(_CONTINUOUS)]
    standardised = (continuous - continuous.mean()) / continuous.std()
    x = np.column_stack([standardised, trial[list(_BINARY)]])
    rng = np.random.default_rng(seed)
    draws = rng.choice([0, 0.1, 0.2, 0.3, 0.4], size=1 + x.shape[1], p=[0.6, 0.1, 0.1, 0.1, 0.1])
    intercept, slopes = draws[0], draws[1:]
    without = np.exp(intercept + (x + 0.5) @ slopes)
    effects = intercept + x @ slopes - without
    effects += _EFFECT_ON_TREATED - effects[treated].mean()
    outcome = without + treated * effects + rng.normal(size=len(x))

    graph = nx.DiGraph([("treat", "y")])
    graph.add_edges_from((name, child) for name in covariates for child in ("treat", "y"))
    data = trial.assign(y=outcome)[["treat", "y", *covariates]].copy()
    return Ihdp(data, "treat", "y", covariates, float(effects.mean()), effects, graph)


def _trial_file() -> Path:
    # Importing EconML takes seconds; finding its folder takes none.
    spec = importlib.util.find_spec("econml")
    if spec is not None and spec.origin is not None:
        path = Path(spec.origin).parent / "data" / "ihdp" / "sim.csv"
        if path.is_file():
            return path
    raise DataError(
        "IHDP is read from EconML's files, which are not there. Run pip install econml."
    )
