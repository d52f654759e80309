"""Turn the instability of PC into a statement of doubt.

On a finite sample, PC's answer depends on the order of the columns, on the significance level and
on the rows. Run it many times: an edge in every run is sure, an edge in none is forbidden, and the
rest is uncertain (Padh, Li, Casolo and Kilbertus 2025, "Your assumed DAG is wrong and here's how
to deal with it", appendix B). A mistake that every run makes is not found this way.
"""

from __future__ import annotations

from collections.abc import Iterable
from numbers import Integral, Real
from typing import Any

import numpy as np
import pandas as pd

from ...errors import OptionError, check_choice, check_count
from ...graphs.formats.drawing import Drawing
from .algorithm import Run, run_all
from .consensus import Prior, consensus
from .independence import TESTS, Independence


def discover(
    data: pd.DataFrame,
    known: Drawing,
    *,
    n_permutations: int,
    test: str,
    alpha: float | Iterable[float],
    n_bootstrap: int,
    max_depth: int | None,
    missing: str,
    random_seed: int | None,
    n_jobs: int | None,
    show_progress_bar: bool,
) -> Drawing:
    """Return the class of DAGs that repeated runs of PC leave open; see `PartialGraph.discover`."""
    check_choice("test", test, TESTS)
    check_count("n_permutations", n_permutations, 1)
    check_count("n_bootstrap", n_bootstrap, 0)
    for option, value in (("max_depth", max_depth), ("random_seed", random_seed)):
        if value is not None:
            check_count(option, value, 0)
    if n_jobs is not None and (not isinstance(n_jobs, Integral) or n_jobs == 0):
        raise OptionError(f"n_jobs={n_jobs!r} is not a number of jobs. Use -1 for every core.")
    alphas = _levels(alpha)
    seed = int(np.random.default_rng().integers(2**63) if random_seed is None else random_seed)

    independence = Independence.prepare(data, test, missing, seed)
    prior = Prior.read(known, data.columns.tolist())
    runs = [
        Run(sample, order, level)
        for sample, order in _orders(len(independence.names), n_permutations, n_bootstrap, seed)
        for level in alphas
    ]
    patterns = run_all(
        independence,
        runs,
        *prior.among(independence.names),
        max_depth=max_depth,
        n_jobs=n_jobs,
        show_progress_bar=show_progress_bar,
    )
    return consensus(prior, independence.names, patterns)


def _orders(
    size: int, n_permutations: int, n_bootstrap: int, seed: int
) -> list[tuple[int, tuple[int, ...]]]:
    """Return the distinct pairs of a sample, of which 0 is the data itself, and a column order.

    Each has its own random stream, so asking for more only adds runs, and only widens the class.
    """
    wanted = [(0, number) for number in range(1, n_permutations)]
    wanted += [(sample, 0) for sample in range(1, n_bootstrap + 1)]
    shuffled = [
        (sample, tuple(np.random.default_rng([seed, 0, sample, number]).permutation(size).tolist()))
        for sample, number in wanted
    ]
    return list(dict.fromkeys([(0, tuple(range(size))), *shuffled]))


def _levels(alpha: Any) -> list[float]:
    levels = list(alpha) if isinstance(alpha, Iterable) else [alpha]
    if not levels or not all(isinstance(one, Real) and 0 < float(one) < 1 for one in levels):
        raise OptionError(
            f"alpha={alpha!r} is not a significance level. Give a number between 0 and 1, or a "
            "list such as [0.01, 0.05, 0.2]."
        )
    return sorted({float(level) for level in levels})
