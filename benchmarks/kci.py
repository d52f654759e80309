"""causal-learn's conditional KCI test, computed from low-rank factors, and kept on disk.

The test multiplies and diagonalises kernel matrices with a row for each row of the data. Most of
IHDP's columns are binary, so those matrices have a low rank, and the same p-value follows from
their Cholesky factors in a fraction of the time. The test is that of Zhang, Peters, Janzing and
Schölkopf (2011), with causal-learn's default kernels and its gamma approximation.
"""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from unittest import mock

import numpy as np
from causallearn.utils.KCI.KCI import KCI_CInd
from scipy import linalg, stats
from scipy.spatial.distance import cdist

_RIDGE = 1e-3
_SMALLEST_EIGENVALUE = 1e-5


def p_value(x: np.ndarray, y: np.ndarray, given: np.ndarray) -> float:
    """Test whether the columns ``x`` and ``y`` are independent, ``given`` at least one other."""
    x, y, given = (stats.zscore(part, ddof=1) for part in (x, y, given))
    width = 1.2 if len(x) < 200 else 0.7 if len(x) < 1200 else 0.4
    scale = 1 / (2 * width**2 * given.shape[1])
    basis = _factor(given, scale)
    ridge = linalg.cho_factor(basis.T @ basis + _RIDGE * np.eye(basis.shape[1]))
    factors = _factor(np.hstack([x, given / 2]), scale), _factor(y, scale)
    left, right = (each - basis @ linalg.cho_solve(ridge, basis.T @ each) for each in factors)
    product = _leading(left) * _leading(right)
    mean, variance = np.trace(product), 2 * np.sum(product**2)
    statistic = np.sum((left.T @ right) ** 2)
    return float(stats.gamma.sf(statistic, mean**2 / variance, scale=variance / mean))


def _factor(rows: np.ndarray, scale: float) -> np.ndarray:
    """Return F such that F F' is the centred Gaussian kernel matrix of the rows."""
    distinct, inverse = np.unique(rows, axis=0, return_inverse=True)
    kernel = np.exp(-scale * cdist(distinct, distinct, "sqeuclidean"))
    lower, pivots, rank, _ = linalg.lapack.dpstrf(kernel, lower=True, tol=1e-12)
    factor = np.tril(lower[:, :rank])[np.argsort(pivots)][inverse.ravel()]
    return factor - factor.mean(axis=0)


def _leading(factor: np.ndarray) -> np.ndarray:
    """Return F F' without the small eigenvalues, which the null distribution leaves out."""
    values, vectors = np.linalg.eigh(factor.T @ factor)
    kept = factor @ vectors[:, values > values.max() * _SMALLEST_EIGENVALUE]
    return kept @ kept.T


@contextmanager
def stored_tests(path: Path) -> Iterator[None]:
    """Have causal-learn use `p_value`, and make no test that the file at ``path`` already holds.

    A test is known by the values of its columns, so data sets that share columns share tests.
    """
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    # A line that an interrupt tore lacks its closing bracket.
    known = dict(json.loads(line) for line in path.read_text().splitlines() if line.endswith("]"))

    def recall(test: KCI_CInd, *parts: np.ndarray) -> tuple[float]:
        key = hashlib.sha256(b"|".join(part.tobytes() for part in parts)).hexdigest()[:24]
        if key not in known:
            known[key] = p_value(*parts)
            with path.open("a") as file:
                file.write("\n" + json.dumps([key, known[key]]))
        return (known[key],)

    with mock.patch.object(KCI_CInd, "compute_pvalue", recall):
        yield
