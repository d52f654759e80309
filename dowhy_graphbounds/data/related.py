"""Find columns that appear to be functions of one another, and so should be one node.

Sort the rows by one column. A function of it is then equal wherever the column is tied, and a
square, a logarithm or a set of bins also turns at most twice on the way. A column with noise of
its own turns at nearly every other row. Totals and full sets of dummies involve several columns,
and show as a null direction of the correlation matrix.

The diagnostics point such groups out, and the additive estimator gives a derived column no spline.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import networkx as nx
import numpy as np
import pandas as pd

from .columns import Name
from .table import Table

_MOST_ROWS, _SCREEN_ROWS = 1000, 40
_MOST_TURNS = 2
_LEAST_EVIDENCE = 12
"""Fewer rows than this, off a column's commonest value, can fall into a pattern by chance."""
_NULL_EIGENVALUE = 1e-11


def related_columns(table: Table, nodes: Iterable[Name]) -> list[tuple[Name, ...]]:
    """Return the groups of ``nodes`` in which a column of one is determined by the others."""
    pairs = [(node, name) for node in dict.fromkeys(nodes) for name in table.columns_of(node)]
    if len(pairs) < 2:
        return []
    names = [name for _, name in pairs]
    sample = _sample(table, names)
    numbers = np.flatnonzero([isinstance(table.columns[name], np.ndarray) for name in names])
    links = nx.Graph(_functions(sample))
    links.add_edges_from(numbers[_dependences(sample[numbers])].tolist())
    groups = (
        tuple(dict.fromkeys(pairs[at][0] for at in sorted(part)))
        for part in sorted(nx.connected_components(links), key=min)
    )
    return list(dict.fromkeys(group for group in groups if len(group) > 1))


def derived_columns(table: Table, names: Sequence[Name]) -> set[Name]:
    """Return those of the columns that appear to be a function of another one that is kept."""
    functions = _functions(_sample(table, names)) if len(names) > 1 else []
    return {names[b] for a, b in functions if a < b or (b, a) not in functions}


def _sample(table: Table, names: Sequence[Name]) -> np.ndarray:
    """Return some complete rows in random order, one column of the table to a row."""
    rows = np.random.default_rng(0).choice(table.n_rows, min(table.n_rows, _MOST_ROWS), False)
    sample = np.empty((len(names), len(rows)))
    for values, name in zip(sample, names, strict=True):
        column = table.columns[name]
        if isinstance(column, pd.Categorical):
            values[:] = np.where(column.codes[rows] < 0, np.nan, column.codes[rows])
        else:
            values[:] = column[rows]
    return sample[:, np.isfinite(sample).all(axis=0)]


def _functions(sample: np.ndarray) -> list[tuple[int, int]]:
    """Return the pairs of positions in which the second column is a function of the first."""
    if sample.shape[1] < 2 * _LEAST_EVIDENCE:
        return []
    ordered = np.sort(sample, axis=1)
    n_values = 1 + np.count_nonzero(np.diff(ordered), axis=1)
    # A value that most rows share is the median.
    uncommon = sample != ordered[:, sample.shape[1] // 2, None]
    telling = uncommon.sum(axis=1) >= _LEAST_EVIDENCE
    found = []
    # A function of a binary column is a linear one, and is found as such.
    for source in np.flatnonzero(n_values > 2).tolist():
        others = np.flatnonzero(telling & (n_values <= n_values[source]))
        others = others[others != source]
        repeats = sample.shape[1] >= 4 * n_values[source]
        # A few rows rule out nearly every pair, so the cost hardly grows with the rows.
        for part in (sample[:, :_SCREEN_ROWS], sample):
            if len(others):
                order = np.argsort(part[source])
                tied = np.diff(part[source, order]) == 0
                steps = np.sign(np.diff(part[others][:, order]))
                kept = ~steps[:, tied].any(axis=1)
                others = others[kept & (repeats | (_turns(steps) <= _MOST_TURNS))]
        found += [(source, other) for other in others.tolist()]
    return found


def _turns(steps: np.ndarray) -> np.ndarray:
    """Count each row's changes of sign, passing over zeros."""
    row, at = np.nonzero(steps)
    signs = steps[row, at]
    turned = (signs[1:] != signs[:-1]) & (row[1:] == row[:-1])
    return np.bincount(row[1:][turned], minlength=len(steps))


def _dependences(sample: np.ndarray) -> np.ndarray:
    """Return the pairs of positions that take part in the same exact linear dependence."""
    if not len(sample) or sample.shape[1] < 2 * max(len(sample), _LEAST_EVIDENCE):
        return np.zeros((0, 2), dtype=np.intp)
    centred = sample - sample[:, :1]
    centred /= np.abs(centred).max(axis=1, keepdims=True) + np.finfo(float).tiny
    centred -= centred.mean(axis=1, keepdims=True)
    centred /= np.linalg.norm(centred, axis=1, keepdims=True) + np.finfo(float).tiny
    sizes, axes = np.linalg.eigh(centred @ centred.T)
    null = axes[:, sizes < _NULL_EIGENVALUE]
    return np.argwhere(np.triu(np.abs(null @ null.T) > 1e-6, 1))
