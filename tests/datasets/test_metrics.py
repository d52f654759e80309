import math

import pytest

from dowhy_graphbounds.datasets import bound_coverage, narrowness, point_coverage
from dowhy_graphbounds.errors import OptionError


@pytest.mark.parametrize(
    ("found", "exact", "coverage", "width"),
    [
        ((0, 2), (0, 2), 1, 1),
        ((0.5, 1), (0, 2), 0.25, 1),
        ((-1, 3), (0, 2), 1, 2),
        ((1, 5), (0, 2), 0.5, 4),
        ((3, 4), (0, 2), 0, math.inf),
        ((1, 1), (0, 2), 0, 1),
        ((1, 1), (1, 1), 1, 1),
        ((0, 0), (0, 0), 1, 1),
        ((0, 2), (1, 1), 1, math.inf),
        ((2, 2), (1, 1), 0, math.inf),
    ],
)
@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_coverage_and_narrowness_in_any_unit(found, exact, coverage, width, unit):
    found, exact = (tuple(end * unit for end in interval) for interval in (found, exact))
    assert bound_coverage(found, exact) == pytest.approx(coverage)
    assert narrowness(found, exact) == pytest.approx(width)


def test_rounding_is_no_miss():
    point = (0.1 + 0.2, 0.1 + 0.2)
    assert bound_coverage(point, (0.3, 0.3)) == narrowness(point, (0.3, 0.3)) == 1
    assert point_coverage(point, 0.3)


def test_point_coverage_includes_the_ends():
    assert [point_coverage((0, 2), x) for x in (-0.01, 0, 2, 2.01)] == [False, True, True, False]


@pytest.mark.parametrize("found", [(2, 1), (math.nan, 1), (0, math.inf)])
def test_what_is_no_interval_is_refused(found):
    with pytest.raises(OptionError, match="not an interval"):
        bound_coverage(found, (0, 1))
