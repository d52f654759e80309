"""What a result keeps of the data, so that it can still ask what they say of graphs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ..data.columns import Name
from ..data.table import Table
from ..estimators.linear.estimator import LinearEstimator
from ..estimators.protocol import abilities_of
from ..graphs.bits import Dag
from ..stored import stored
from .moments import Moments


@stored("evidence")
@dataclass(frozen=True, eq=False)
class Evidence:
    """The moments of all the nodes, and the graph as drawn if there is one. It holds no rows.

    ``spare`` estimates with sets outside the class. It is None if the study's scorer can do so.
    """

    moments: Moments
    drawn: Dag | None = None
    spare: LinearEstimator | None = None


def spare_estimator(
    estimator: Any, table: Table, variables: Sequence[Name | None], adjustable: int
) -> LinearEstimator | None:
    """Return a solver over all the nodes, if the scorer's own knows only those ``adjustable``."""
    roles = (*estimator.query.treatments, estimator.query.outcome)
    every = [None if name in roles else name for name in variables]
    covered = all(name is None or adjustable >> node & 1 for node, name in enumerate(every))
    if covered or not abilities_of(estimator).moments:
        return None
    spare = estimator.solver(table, every)
    spare.forget_rows()
    return spare
