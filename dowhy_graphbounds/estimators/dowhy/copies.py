"""What is kept of the user's DoWhy estimator, and how a copy of it is fitted to a table."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data.query import Name, Query
from ...data.table import Table
from ...execution.isolation import parts
from .frame import alias, column_for_dowhy
from .kinds import econml_model, fit_arguments
from .template import instantiate


@dataclass(frozen=True, eq=False)
class Copies:
    """Fits copies of ``template``, an unfitted DoWhy estimator, for ``query``.

    ``exact`` holds the columns to match on exactly, and ``points`` values of the modifiers to
    average over. The user's fit parameters are ``row_params``, with a value for each row, and
    ``params``.
    """

    label: str
    query: Query
    template: Any
    exact: tuple[Name, ...]
    points: pd.DataFrame | None
    row_params: dict[str, np.ndarray]
    params: dict[str, Any]

    def fit(
        self,
        table: Table,
        frame: pd.DataFrame,
        confounders: list[str],
        modifiers: list[str],
        cv: Any = None,
        **more: Any,
    ) -> Any:
        """A copy fitted to ``frame``, whose rows are the table's and whose names are aliases.

        ``cv`` takes the place of an EconML estimator's own splitter.
        """
        *treatments, outcome = self.aliases((*self.query.treatments, self.query.outcome))
        estimator = instantiate(self.template, treatments, outcome, confounders)
        named = self.query.treatments[0] in table.levels
        if named and hasattr(econml_model(estimator), "categories"):
            estimator.estimator.categories = "auto"  # The user's would name levels, not codes.
        if cv is not None:
            estimator.estimator.cv = cv
        estimator.fit(frame, effect_modifier_names=modifiers, **self.fit_params(table) | more)
        return estimator

    def fit_params(self, table: Table) -> dict[str, Any]:
        """The user's fit parameters for these rows, with the table's weights and clusters."""
        rows = slice(None) if table.source_rows is None else table.source_rows
        params = self.params | {name: each[rows].copy() for name, each in self.row_params.items()}
        for name, values in (("sample_weight", table.weights), ("groups", table.clusters)):
            if values is not None and name in fit_arguments(self.template):
                params[name] = values.copy()
        if self.exact:
            params["exact_match_cols"] = self.aliases(self.exact)
        return params

    def aliases(self, columns: Iterable[Name]) -> list[str]:
        scores = (getattr(part, "propensity_score_column", None) for part in parts(self.template))
        score_column = next(filter(None, scores), None)
        return [alias(name, score_column) for name in columns]

    def frame(self, table: Table, columns: Iterable[Name]) -> pd.DataFrame:
        """A new frame of the treatments, the outcome, these columns and those matched on."""
        names = (*self.query.treatments, self.query.outcome, *columns, *self.exact)
        values = (column_for_dowhy(table, name) for name in names)
        return pd.DataFrame(dict(zip(self.aliases(names), values, strict=True)), copy=False)
