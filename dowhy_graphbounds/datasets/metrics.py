"""How well found bounds match the truth: the three measures of Padh et al. 2025, section 5.

Coverage asks whether the found bounds hold enough, and narrowness whether they hold too much.
The paper leaves them undefined where an interval is a single point; each function says what it
does there. Numbers within `TOLERANCE` of each other, relative to their size, count as equal, since
two searches can reach one value by different arithmetic.
"""

from __future__ import annotations

import math

from ..errors import OptionError

Interval = tuple[float, float]

TOLERANCE = 1e-9


def point_coverage(found: Interval, effect: float) -> bool:
    """Say whether the ``found`` bounds hold the true ``effect``."""
    return _overlap(found, (effect, effect)) >= -_slack(found, (effect, effect))


def bound_coverage(found: Interval, exact: Interval) -> float:
    """Return the share of the ``exact`` bounds that the ``found`` ones cover, from 0 to 1.

    Exact bounds that are a single point are covered wholly or not at all.

    Examples
    --------
    >>> bound_coverage((1.0, 5.0), (0.0, 2.0))
    0.5
    """
    overlap, slack, width = _overlap(found, exact), _slack(found, exact), exact[1] - exact[0]
    if overlap >= width - 2 * slack:
        return 1.0
    return overlap / width if overlap > 0 else 0.0


def narrowness(found: Interval, exact: Interval) -> float:
    """Return the width of the ``found`` bounds over the width of their part within ``exact``.

    It is 1 when nothing found lies outside, even for a single point, and infinite when something
    does and the common part has no width.

    Examples
    --------
    >>> narrowness((1.0, 5.0), (0.0, 2.0))
    4.0
    """
    overlap, slack, width = _overlap(found, exact), _slack(found, exact), found[1] - found[0]
    if overlap >= width - 2 * slack:
        return 1.0
    return width / overlap if overlap > slack else math.inf


def _overlap(first: Interval, second: Interval) -> float:
    """Return the length of the common part, or minus the gap."""
    for lower, upper in (first, second):
        if not -math.inf < lower <= upper < math.inf:
            raise OptionError(
                f"({lower}, {upper}) is not an interval. Give finite (lower, upper), in that order."
            )
    return min(first[1], second[1]) - max(first[0], second[0])


def _slack(first: Interval, second: Interval) -> float:
    return TOLERANCE * max(map(abs, (*first, *second)))
