"""The inner loop of the linear branch and bound, in the part of Python that numba compiles.

A node of the tree is a box: some variables are taken in, some left out, and the rest open. Its
matrices cover the open columns and then ``d`` and ``y``, where the estimate is the coefficient
of ``d`` in the regression of ``y``. ``a`` is their covariance given what is taken in. ``w`` holds
the inverse of the open block of ``a``, beside the slopes of ``d`` and ``y`` on the open columns.
Taking a column in eliminates it from ``a`` and deletes it from ``w``; leaving it out does the
reverse.

The search always maximises, and its objective is the coefficient plus ``factors[rank]`` times the
bias scale ``sigma * nu`` of `search.strength`. ``rank`` counts the independent columns taken in,
but for each variable's ``idle`` ones, which are constant. The factors must not decrease. They are
zero unless a hidden confounder is allowed for.

`leamer` states the bound that prunes a box, sets up these arrays, and calls `descend`.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

OUT, OPEN, IN = -1, 0, 1
FINISHED, PAUSED, BETTER, DEGENERATE = range(4)
TOP, NODES = range(2)

PIVOT_TOLERANCE = 1e-9
"""A column with less of its variance left than this is determined by those taken in."""

_TIE, _TINY = 1e-13, 1e-15
_LOOKAHEAD_MARGIN = 1e-7
"""A child's bound foreseen from its parent is a difference, good to about the root of rounding."""
_VIOLATED, _NOTHING_FORCED = -2, -1


def _ceiling(
    dd: float,
    dy: float,
    yy: float,
    drop_dd: float,
    drop_dy: float,
    drop_yy: float,
    factor: float,
) -> float:
    """Bound the objective over a box, given ``a`` and what the open columns explain of it."""
    left = dd - drop_dd
    if left < 100 * PIVOT_TOLERANCE:
        return math.inf
    slope = dy / dd
    cross = drop_dy - slope * drop_dd
    shift, gained = -cross / left, max(drop_dd, 0.0) / (dd * left)
    explained = drop_yy - slope * (drop_dy + cross) - cross * shift
    area = max(gained * explained, 0.0)
    if factor == 0:
        return slope + (shift + math.sqrt(area)) / 2
    noise, weight = max(yy - dy * slope, _TINY), max(1 / dd - 1, _TINY)
    return slope + _joint_gain(shift, area, gained, explained, noise, weight, factor)


def _joint_gain(
    shift: float,
    area: float,
    gained: float,
    explained: float,
    noise: float,
    weight: float,
    factor: float,
) -> float:
    """Bound the change in the coefficient plus ``factor`` times the bias scale.

    Its square is ``noise * weight``. The open columns can take ``explained`` off the one
    and add ``gained`` to the other, but no set has both the largest shift and the largest scale.
    A tangent to the scale makes the sum linear, and its maximum an eigenvalue.
    """
    apart = (shift + math.sqrt(area)) / 2 + factor * math.sqrt(noise * (weight + gained))
    tangent = math.sqrt((weight + gained / 2) / noise)
    trace = shift + factor * (gained / tangent - explained * tangent) / 2
    root = math.sqrt(trace * trace + (1 + factor * factor) * max(area - shift * shift, 0.0))
    return min(apart, (factor * (noise * tangent + weight / tangent) + trace + root) / 2)


def _remove(
    matrix: Floats, out: Floats, size: int, column: int, eliminate: bool, floor: float
) -> bool:
    """Write ``matrix`` without one column to ``out``, which may be the same array.

    Say whether the column was eliminated, which it is not if others determine it.
    """
    pivot = matrix[column * size + column]
    eliminate = eliminate and pivot > floor
    row = out[len(out) - size :]
    for j in range(size):
        row[j] = matrix[column * size + j]
    at = 0
    for i in range(size):
        if i != column:
            source, target = matrix[i * size : (i + 1) * size], out[at : at + size - 1]
            factor = row[i] / pivot if eliminate else 0.0
            for j in range(column):
                target[j] = source[j] - factor * row[j]
            source, target, rest = source[column + 1 :], target[column:], row[column + 1 :]
            for j in range(size - 1 - column):
                target[j] = source[j] - factor * rest[j]
            at += size - 1
    return eliminate


def _invert(a: Floats, w: Floats, size: int) -> None:
    """Compute ``w`` afresh by sweeping ``a``; a column that others determine gets zeros."""
    for i in range(size * size):
        w[i] = a[i]
    for k in range(size - 2):
        row = w[k * size : (k + 1) * size]
        inverse = 1 / row[k] if row[k] > PIVOT_TOLERANCE else 0.0
        row[k] = 1.0
        for j in range(size):
            row[j] *= inverse
        for i in range(size - 2):
            if i != k:
                other = w[i * size : (i + 1) * size]
                factor = other[k]
                other[k] = 0.0
                for j in range(size):
                    other[j] -= factor * row[j]
    for i in range(size - 2):
        w[(size - 2) * size + i] = w[i * size + size - 2]
        w[(size - 1) * size + i] = w[i * size + size - 1]


def _propagate(choice: Ints, default: int, conflicts: Ints, centre: Ints, changes: int) -> int:
    """Return a variable that has only one choice left, `_NOTHING_FORCED` or `_VIOLATED`.

    Open variables count as ``default``. ``conflicts`` is a run of records: a length, and then
    that many pairs of a variable and a choice, which cannot all hold.
    """
    forced, spare = _NOTHING_FORCED, changes
    for variable in range(len(choice)):
        made = default if choice[variable] == OPEN else choice[variable]
        if made * centre[variable] < 0:
            spare -= 1
    if spare < 0:
        return _VIOLATED
    at = 0
    while at < len(conflicts):
        end = at + 1 + 2 * conflicts[at]
        unsettled, last = 0, _NOTHING_FORCED
        for item in range(at + 1, end, 2):
            variable = conflicts[item]
            made = default if choice[variable] == OPEN else choice[variable]
            if made == OPEN:
                unsettled, last = unsettled + 1, variable
            elif made != conflicts[item + 1]:
                unsettled = 2
            if unsettled > 1:
                break
        if unsettled == 0:
            return _VIOLATED
        if unsettled == 1:
            forced = last
        at = end
    return forced


def descend(
    best: float,
    max_nodes: int,
    regular: bool,
    changes: int,
    owners: Ints,
    choices: Ints,
    factors: Floats,
    idle: Ints,
    conflicts: Ints,
    centre: Ints,
    pool_a: Floats,
    pool_w: Floats,
    scratch_a: Floats,
    scratch_w: Floats,
    starts: Ints,
    sizes: Ints,
    ranks: Ints,
    ceilings: Floats,
    state: Ints,
) -> tuple[int, float]:
    """Search depth first until a set beats ``best``, or for ``max_nodes`` nodes.

    On `BETTER`, the top box is still on the stack, and the set is what it has taken in. On
    `DEGENERATE`, the box just above the top has no estimate for any of its sets. Unless the
    columns are ``regular``, far from dependent, ``w`` is computed afresh at every node.
    """
    stop = state[NODES] + max_nodes
    while state[TOP] >= 0:
        top = state[TOP]
        size, choice, owner = sizes[top], choices[top], owners[top]
        forced = _propagate(choice, OPEN, conflicts, centre, changes)
        if ceilings[top] <= best + _TIE or forced == _VIOLATED:
            state[TOP] -= 1
            continue
        if state[NODES] >= stop:
            return PAUSED, 0.0
        a, w = pool_a[starts[top] :], pool_w[starts[top] :]
        d, y = (size - 2) * size, (size - 1) * size
        dd = a[d + size - 2]
        if dd <= PIVOT_TOLERANCE:
            state[TOP] -= 1
            state[NODES] += 1
            return DEGENERATE, 0.0
        slope = a[d + size - 1] / dd
        rank, yy = ranks[top], a[y + size - 1] - slope * a[d + size - 1]
        value = slope + factors[rank] * math.sqrt(max(yy * (1 / dd - 1), 0.0))
        if value > best + _TIE and _propagate(choice, OUT, conflicts, centre, changes) != _VIOLATED:
            return BETTER, value
        state[NODES] += 1
        if not regular or size == owners.shape[1] + 2:
            _invert(a, w, size)

        # From here on, y is replaced by its residual on d, which avoids cancellation.
        drop_dd = drop_dy = drop_yy = 0.0
        for j in range(size - 2):
            ay, wy = a[y + j] - slope * a[d + j], w[y + j] - slope * w[d + j]
            drop_dd += a[d + j] * w[d + j]
            drop_dy += a[d + j] * wy
            drop_yy += ay * wy
        factor = factors[rank + size - 2]
        ceiling = slope + _ceiling(dd, 0.0, yy, drop_dd, drop_dy, drop_yy, factor)
        ceiling = min(ceiling, ceilings[top])
        state[TOP] -= 1
        if size == 2 or ceiling <= best + _TIE:
            continue

        column, merit, if_in, if_out = -1, -math.inf, math.inf, math.inf
        for j in range(size - 2):
            if forced >= 0 and owner[j] != forced:
                continue
            ad, ay = a[d + j], a[y + j] - slope * a[d + j]
            wd, wy = w[d + j], w[y + j] - slope * w[d + j]
            p = 1 / a[j * size + j] if a[j * size + j] > PIVOT_TOLERANCE else 0.0
            q = 1 / w[j * size + j] if w[j * size + j] > 0 else 0.0
            gain_dd, gain_dy, gain_yy = ad * ad * p, ad * ay * p, ay * ay * p
            loss_dd, loss_dy, loss_yy = wd * wd * q, wd * wy * q, wy * wy * q
            rest_dd, rest_dy, rest_yy = drop_dd - gain_dd, drop_dy - gain_dy, drop_yy - gain_yy
            taken = slope + _ceiling(
                dd - gain_dd, -gain_dy, yy - gain_yy, rest_dd, rest_dy, rest_yy, factor
            )
            rest_dd, rest_dy, rest_yy = drop_dd - loss_dd, drop_dy - loss_dy, drop_yy - loss_yy
            left = slope + _ceiling(dd, 0.0, yy, rest_dd, rest_dy, rest_yy, factor)
            # Split where the two children stay least above the best, or, while some set has no
            # estimate and so no bound, on the column that explains most of d.
            excess = max(taken - best, 0.0) + max(left - best, 0.0)
            score = loss_dd + gain_dd if ceiling == math.inf else -excess
            if column < 0 or score > merit:
                column, merit, if_in, if_out = j, score, taken, left

        variable, width = owner[column], 0
        while column > 0 and owner[column - 1] == variable:
            column -= 1
        while column + width < size - 2 and owner[column + width] == variable:
            width += 1
        foreseen = regular and width == 1
        for j in range(column, size - 2 - width):
            owner[j] = owner[j + width]
        child, start = size - width, starts[top]
        # The likelier child goes on the stack last. The other overwrites the parent, so the
        # likelier one is built first, aside.
        likelier = IN if if_in >= if_out else OUT
        unlikely = min(if_in, if_out) + _LOOKAHEAD_MARGIN if foreseen else math.inf
        both = unlikely > best
        if both:
            for k in range(width):
                source_a, source_w = (a, w) if k == 0 else (scratch_a, scratch_w)
                rank += _remove(
                    source_a, scratch_a, size - k, column, likelier == IN, PIVOT_TOLERANCE
                )
                _remove(source_w, scratch_w, size - k, column, likelier == OUT, 0.0)
        made = -likelier if both else likelier
        for k in range(width):
            ranks[top] += _remove(a, a, size - k, column, made == IN, PIVOT_TOLERANCE)
            _remove(w, w, size - k, column, made == OUT, 0.0)
        choice[variable], sizes[top] = made, child
        ranks[top] -= idle[variable] * (made == IN)
        ceilings[top] = min(ceiling, unlikely) if both else ceiling
        state[TOP] += 1
        if both:
            state[TOP] += 1
            start += child * child
            starts[top + 1], sizes[top + 1], ceilings[top + 1] = start, child, ceiling
            ranks[top + 1] = rank - idle[variable] * (likelier == IN)
            for i in range(child * child):
                pool_a[start + i], pool_w[start + i] = scratch_a[i], scratch_w[i]
            for j in range(child - 2):
                owners[top + 1, j] = owner[j]
            for j in range(len(choice)):
                choices[top + 1, j] = choice[j]
            choices[top + 1, variable] = likelier
    return FINISHED, 0.0


@cache
def compiled() -> Callable[..., tuple[int, float]]:
    """Return `descend` compiled, which loads numba. Its disk cache follows this file alone."""
    from numba import njit
    from numba.extending import register_jitable

    for function in (_ceiling, _joint_gain, _remove, _invert, _propagate):
        register_jitable(_nrt=False, error_model="numpy")(function)
    return njit(cache=True, _nrt=False, error_model="numpy")(descend)
