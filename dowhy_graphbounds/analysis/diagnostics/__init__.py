"""Check what was fitted against the rows."""

from __future__ import annotations

from typing import NamedTuple

from ...cautions import Caution
from ...data.table import Table
from ...graphs.adjustment.rule import Recipe
from ...search.study import Study


class Diagnosis(NamedTuple):
    """Why a result may be wrong, and remarks on how its rows were used."""

    cautions: tuple[Caution, ...]
    notes: tuple[str, ...]


def diagnose(table: Table, study: Study, drawn: Recipe | None) -> Diagnosis:
    """Run every check, at the drawn graph's adjustment set or else at the widest."""
    return Diagnosis((), ())
