"""The course of an edge between two boxes: straight, or the gentlest arc that misses the others.

Drawn straight, about one edge in thirteen runs through a node, and reads as two edges.
"""

from __future__ import annotations

import numpy as np
from matplotlib.bezier import split_de_casteljau
from matplotlib.path import Path

_BOWS = np.array(
    [0, *(side * bow for bow in (0.05, 0.1, 0.16, 0.23, 0.32, 0.45) for side in (1, -1))]
)
_STEPS = np.linspace(0, 1, 121)
_BEZIER = np.stack([(1 - _STEPS) ** 2, 2 * _STEPS * (1 - _STEPS), _STEPS**2], axis=1)


def route(
    centres: np.ndarray,
    halves: np.ndarray,
    ends: tuple[int, int],
    clear: tuple[float, float],
    frame: np.ndarray,
    *,
    bent: bool,
    marked: bool,
) -> Path:
    """Return a path between two of the boxes, which stops ``clear`` of each. All is in points.

    ``frame`` is the half size of the picture. A ``bent`` edge bows to its own left, and so leaves
    room for another between the same nodes. Edges leave a box from one point, unless they are
    ``marked`` there: marks need places of their own.
    """
    source, target = ends
    start = _port(centres[source], halves[source], centres[target], 0.2 if marked else 1.0)
    stop = _port(centres[target], halves[target], start, 0.6)
    bows = _BOWS[_BOWS > 0.15] if bent else _BOWS
    left = (stop - start)[::-1] * (-1, 1)
    controls = np.array([(start, (start + stop) / 2 + bow * left, stop) for bow in bows])
    points = _BEZIER @ controls
    beyond = (np.abs(points[:, :, None] - centres) - halves).max(axis=3)
    nearest = np.delete(beyond, ends, axis=2).min(axis=1)
    # Grazing a box is untidy, but running through one reads as an edge of its own.
    clutter = (
        0.25 * (nearest < 2.5).sum(axis=1) + (nearest < 0).sum(axis=1) + (nearest < -4).sum(axis=1)
    )
    astray = (np.abs(points) > frame).any(axis=(1, 2))
    best = np.argmin(clutter + 9 * astray + np.abs(bows))

    outside = np.maximum(np.abs(points[best, :, None] - centres[[*ends]]) - halves[[*ends]], 0)
    gaps = np.linalg.norm(outside, axis=2)
    # Short edges give up some of the clearance, so that a piece of line is left.
    most = np.minimum(clear, 0.3 * gaps.min(axis=1).max() + 1)
    free = _STEPS[(gaps >= most).all(axis=1)]
    first, last = (free[0], free[-1]) if len(free) > 1 else (0.0, 1.0)
    kept = split_de_casteljau(split_de_casteljau(controls[best], last)[0], first / last)[1]
    return Path(kept, [Path.MOVETO, Path.CURVE3, Path.CURVE3])


def _port(centre: np.ndarray, half: np.ndarray, other: np.ndarray, reach: float) -> np.ndarray:
    """Return a point on the box's long axis, towards the other end: names are wide."""
    shift = np.clip(0.5 * (other[0] - centre[0]), -reach * half[0], reach * half[0])
    return centre + np.array([shift, 0])
