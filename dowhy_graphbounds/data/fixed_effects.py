"""Panels: the study design behind ``fixed_effects=``.

A fixed effect adjusts for everything that is constant within its levels, measured or not, so it is
in every fit and in no doubt. This design hands the factors to the table, whose within
transformation (`data.within`) absorbs them, and checks that the treatment has variation left.

The slope of a binary treatment is a weighted sum of the treated rows' effects, with weights in
proportion to the treatment's residual on the fixed effects. Where units adopt at different times,
some weights are negative, and effects that change over time can even reverse the sign (de
Chaisemartin and D'Haultfoeuille 2020, "Two-way fixed effects estimators with heterogeneous
treatment effects"). With ``target_units="att"`` the effects are fitted to the untreated rows alone,
and each treated row counts equally. That is the imputation estimator of Borusyak, Jaravel and
Spiess (2024, "Revisiting event-study designs").

`api.request` applies the design, as a `StudyDesign`.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtri

from ..cautions import Caution, Fact
from ..errors import DataError, OptionError
from ..phrases import listed
from .columns import Column, Name, check_names, column_names, read_labels, renumbered
from .query import Query, is_binary, rows_at, target_rows
from .study_design import Remark
from .table import Table
from .within import Factors

_NEGLIGIBLE_WEIGHT = 0.01
"""Negative weights that add up to less than this can move the estimate too little to mention."""
_FEWEST_CLUSTERS, _SLIGHT_RATIO, _CHANCE = 10, 1.3, 0.002
"""Clustering is urged where it raises the variance more than slightly, and more than by chance."""


@dataclass(frozen=True)
class FixedEffects:
    """The study design of a panel. ``option`` is the name of a column, or a list of names."""

    option: Any

    def read(self, data: pd.DataFrame, outcomes: Sequence[Name]) -> dict[Name, Column]:
        names = column_names("fixed_effects", self.option, data)
        check_names(data, names)
        return {name: read_labels(name, data[name]) for name in names}

    def apply(
        self, table: Table, query: Query, further: Mapping[Name, Column]
    ) -> tuple[Table, list[Remark]]:
        if not further:
            return table, []
        for name in further:
            if name in (*query.treatments, query.outcome):
                raise OptionError(
                    f"fixed_effects={name!r} is a treatment or outcome. Name another column."
                )
        codes = (renumbered(pd.Categorical(column).codes) for column in further.values())
        factors = Factors(tuple(further), tuple(codes))
        table = replace(table, fixed_effects=factors)
        if query.units == "ate":
            cautions = _check_within_variation(table, factors, query)
        else:
            cautions = []
            _check_comparisons(table, factors, query)
        return table, [*cautions, _describe(factors, query)]


def _check_within_variation(table: Table, factors: Factors, query: Query) -> list[Caution]:
    """Raise if a treatment is absorbed, and return the cautions that its residuals call for."""
    if table.subgroup is not None:
        table = table.take(target_rows(table, query))
    cautions = []
    for name in query.treatments:
        values = np.asarray(table.columns[name])
        swept = table.within(values)
        if np.ptp(swept) == 0:
            raise DataError(
                f"the fixed effects for {listed(factors.names)} absorb the treatment {name!r}: it "
                "does not vary within their levels. Leave out the one at whose level the treatment "
                "is assigned, and pass that as cluster=."
            )
        weights = (swept - table.mean(swept)) * (1.0 if table.weights is None else table.weights)
        if len(query.treatments) == 1 and query.control is not None and is_binary(values):
            cautions += _negative_weights(weights[values == values.max()], name)
        if table.clusters is None:
            cautions += _serial_correlation(table, weights, swept, query.outcome)
    return cautions


def _serial_correlation(
    table: Table, weights: np.ndarray, swept: np.ndarray, outcome: Name
) -> list[Caution]:
    """Compare the slope's error with and without clusters, in the fit with no covariates.

    Fixed effects do not remove noise that persists within a level (Bertrand, Duflo and Mullainathan
    2004, "How much should we trust differences-in-differences estimates?").
    """
    assert table.fixed_effects is not None
    outcomes = table.within(np.asarray(table.columns[outcome]))
    residuals = outcomes - swept * (weights @ outcomes) / (weights @ swept)
    influence = weights * (residuals - table.mean(residuals))
    independent = table.variance(influence)
    for name, codes in zip(table.fixed_effects.names, table.fixed_effects.codes, strict=True):
        n_levels = int(codes.max()) + 1
        if n_levels >= _FEWEST_CLUSTERS and independent > 0:
            ratio = replace(table, clusters=codes).variance(influence) / independent
            if ratio > max(_SLIGHT_RATIO, chdtri(n_levels, _CHANCE) / n_levels):
                message = (
                    f"Rows with the same {name} are not independent, even with its fixed effects: "
                    f"the interval should be about {ratio**0.5:.1f} times as wide. Pass "
                    f"cluster={name!r}."
                )
                return [Caution("unclustered", message)]
    return []


def _negative_weights(weights: np.ndarray, treatment: Name) -> list[Caution]:
    shares = weights / weights.sum()
    negative = shares[shares < -1e-9 * shares.max()]
    if -negative.sum() < _NEGLIGIBLE_WEIGHT:
        return []
    message = (
        f"{treatment} starts at different times, so {len(negative):,} of "
        f"{len(shares):,} treated rows get negative weights, {negative.sum():.2f} in all. If its "
        "effect changes over time, even the sign may be wrong. target_units='att' weights every "
        "treated row alike."
    )
    return [Caution("negative_weights", message)]


def _check_comparisons(table: Table, factors: Factors, query: Query) -> None:
    """Raise unless the rows of the other arm determine the fixed effects of every target row."""
    target = target_rows(table, query)
    other = query.control if query.units == "att" else query.treated
    if other is None:
        return
    fitted = rows_at(table, query, other)
    arms = ("treated", "untreated") if query.units == "att" else ("untreated", "treated")
    for name, codes in zip(factors.names, factors.codes, strict=True):
        if alone := int((np.bincount(codes, fitted)[codes[target]] == 0).sum()):
            raise DataError(
                f"target_units={query.units!r} takes each fixed effect from the {arms[1]} rows, "
                f"but {alone:,} {arms[0]} rows have a value of {name!r} at which no row is "
                f"{arms[1]}. Drop the rows with those values of {name!r}."
            )
    if factors.take(fitted).rank < factors.take(fitted | target).rank:
        raise DataError(
            f"target_units={query.units!r} takes the fixed effects from the {arms[1]} rows, and "
            f"those do not link the levels of {listed(factors.names)} that the {arms[0]} rows "
            "have. Leave a fixed effect out, or use target_units='ate'."
        )


def _describe(factors: Factors, query: Query) -> Fact:
    names = listed(factors.names)
    pairs = zip(factors.names, factors.codes, strict=True)
    sized = listed([f"{name} ({codes.max() + 1:,} levels)" for name, codes in pairs])
    note = f"Every fit absorbs fixed effects for {sized}, which are in no doubt."
    alone = np.any([np.bincount(codes)[codes] == 1 for codes in factors.codes], axis=0)
    if alone.any():
        note += f" Singletons, {alone.sum():,} of the rows, add nothing to any slope."
    methods = f"Every regression absorbed fixed effects for {sized}."
    references: tuple[str, ...] = ()
    if query.units != "ate":
        methods += (
            " They were fitted to one arm, to impute the other's counterfactual outcomes "
            "(Borusyak, Jaravel and Spiess 2024)."
        )
        references = (
            "Borusyak, Jaravel and Spiess (2024). Revisiting event-study designs: robust and "
            "efficient estimation.",
        )
    setting = f"with fixed effects for {names}"
    return Fact("fixed effects", setting=setting, note=note, methods=methods, references=references)
