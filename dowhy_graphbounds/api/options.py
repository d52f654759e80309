"""The options of a run. They check themselves, so that a mistake costs no waiting."""

from __future__ import annotations

import math
import os
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from numbers import Integral, Real
from typing import Any

import pandas as pd

from ..analysis.confounding import Confounding
from ..data.fixed_effects import FixedEffects
from ..data.query import DOSES, SCALES
from ..data.study_design import StudyDesign
from ..data.survival import Survival
from ..data.variables import check_variables
from ..errors import OptionError, check_choice, refuse_unknown
from ..estimators.choose import check_estimator
from ..evidence.options import BestFitting, check_graphs
from ..execution.budget import Budget
from ..search.brute_force import BruteForce
from ..search.exact.search import Exact
from ..search.gradient import DpDag, Lagrangian
from ..search.problem import Search

DEFAULT_FITS = 1000
AUTO_SECONDS = 60.0

_SEARCHES = {"auto": Exact, **{s.name: s for s in (Exact, Lagrangian, DpDag, BruteForce)}}


class _DefaultNumber(int):
    pass


class _DefaultFlag(_DefaultNumber):
    def __repr__(self) -> str:
        return repr(bool(self))


class _DefaultText(str):
    pass


# Equal to the plain values, but told from them by identity: an option left alone takes its value
# from a DoWhy estimate, while one that is spelled out wins over it.
CONTROL, TREATED, ALL_UNITS = _DefaultNumber(0), _DefaultNumber(1), _DefaultText("ate")
ONLY_IF_SLOW: Any = _DefaultFlag(False)


def is_default(value: object) -> bool:
    return isinstance(value, _DefaultNumber | _DefaultText)


@dataclass(frozen=True, eq=False)
class Options:
    """The keyword arguments of `effect_bounds`, which describes them, and their defaults."""

    estimator: Any = "linear"
    adjustment: str = "parent"
    graphs: str | BestFitting = "all"
    search: Any = "auto"
    control_value: Any = CONTROL
    treatment_value: Any = TREATED
    target_units: Any = ALL_UNITS
    confidence_level: float | None = 0.95
    missing: str = "raise"
    weights: Hashable | None = None
    cluster: Hashable | Sequence[Hashable] | None = None
    fixed_effects: Hashable | Sequence[Hashable] | None = None
    survival: Survival | None = None
    dose: str = "linear"
    imputations: Iterable[Any] | None = None
    scale: str = "difference"
    variables: Mapping[Hashable, Iterable[Hashable]] | None = None
    confounding: Confounding | None = None
    max_evaluations: int | None = None
    time_limit: float | None = None
    random_seed: int = 0
    n_jobs: int | None = None
    show_progress_bar: bool = ONLY_IF_SLOW
    cache_dir: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        check_estimator(self.estimator)
        check_choice("adjustment", self.adjustment, ("parent", "optimal"))
        check_choice("missing", self.missing, ("raise", "drop", "keep"))
        check_choice("scale", self.scale, SCALES)
        check_choice("dose", self.dose, DOSES)
        if isinstance(self.search, type) or not hasattr(self.search, "run"):
            check_choice("search", self.search, _SEARCHES)
        if not isinstance(self.survival, Survival | None):
            raise OptionError(
                f"survival={self.survival!r} must be a Survival, such as "
                "Survival(event='died', horizon=1826)."
            )
        check_graphs(self.graphs)
        if self.graphs != "all" and isinstance(self.searcher, Lagrangian | DpDag):
            raise OptionError(
                f"graphs={self.graphs!r} cannot be combined with search={self.searcher.name!r}, "
                "which proposes graphs without regard to the data. Leave search out."
            )
        self._check("confidence_level", Real, 0, 1, "between 0 and 1, such as 0.95")
        self._check("max_evaluations", Integral, 0, math.inf, "a whole number, 1 or more")
        if self.time_limit != math.inf:
            self._check("time_limit", Real, -1e-300, math.inf, "a number of seconds, 0 or more")
        self._check("n_jobs", Integral, -math.inf, math.inf, "a whole number")
        if self.n_jobs == 0:
            raise OptionError("n_jobs=0 leaves no worker. Give 1 or more, or -1 for every core.")
        self._check(
            "random_seed", Integral, -1, 2**32, "a whole number from 0 to 2**32 - 1", or_none=False
        )
        if not isinstance(self.cache_dir, str | os.PathLike | None):
            raise OptionError(
                f"cache_dir={self.cache_dir!r} must be the path of a folder, or None."
            )

    @classmethod
    def of(cls, given: Mapping[str, Any], also_known: Iterable[str] = ()) -> Options:
        """Build from keyword arguments; ``also_known`` names may be what a misspelling meant."""
        known = [field.name for field in fields(cls)]
        refuse_unknown(set(given) - set(known), [*known, *also_known])
        return cls(**given)

    def checked_against(self, data: pd.DataFrame, roles: Sequence[Hashable]) -> Options:
        """Return the options with ``variables`` as a checked map from nodes to their columns."""
        return replace(self, variables=check_variables(data, self.variables, roles))

    def was_passed(self, name: str) -> bool:
        """Say whether the call spelled out an option that is otherwise inherited or inferred."""
        return not is_default(getattr(self, name))

    @property
    def designs(self) -> list[StudyDesign]:
        """The study designs that were asked for, in the order in which they change the table."""
        designs: list[StudyDesign] = []
        if self.survival is not None:
            designs.append(self.survival)
        if self.fixed_effects is not None:
            designs.append(FixedEffects.of(self.fixed_effects))
        return designs

    @property
    def searcher(self) -> Search:
        return _SEARCHES[self.search]() if isinstance(self.search, str) else self.search

    @property
    def progress(self) -> bool | None:
        """Whether to show progress; None means only once the work proves slow."""
        return None if is_default(self.show_progress_bar) else self.show_progress_bar

    def budget(self, instant: bool) -> Budget:
        """Return what a search may spend, given whether its fits are ``instant``."""
        seconds = None if self.time_limit in (None, math.inf) else self.time_limit
        if self.time_limit is None and self.search == "auto":
            seconds = AUTO_SECONDS  # a proof must not take for ever
        fits = self.max_evaluations or (None if instant else DEFAULT_FITS)
        return Budget(seconds, fits, times_fits=instant or self.time_limit is not None)

    def _check(
        self, name: str, kind: type, above: float, below: float, wanted: str, or_none: bool = True
    ) -> None:
        value = getattr(self, name)
        if value is None and or_none:
            return
        if isinstance(value, bool) or not isinstance(value, kind) or not above < value < below:  # type: ignore[operator]
            ending = ", or None." if or_none else "."
            raise OptionError(f"{name}={value!r} must be {wanted}{ending}")
