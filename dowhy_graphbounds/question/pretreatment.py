"""What every fit conditions on must come before the treatment, in every graph of the class.

A class that the package made up around the analyst's graph is narrowed until that holds. The
analyst's own class never is: there a modifier is dropped, and a subgroup refused.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from ..errors import EstimatorError, KnowledgeError
from ..estimators.dowhy_settings import EstimateSettings
from ..estimators.query import Name
from ..graphs.bits import reach
from ..graphs.descent import edges_to_forbid, held_before, may_descend
from ..graphs.names import arrow
from ..report.phrases import listed
from .doubt import Doubt


class Pretreatment:
    """Checks variables one by one. ``doubt`` narrows as it goes, and ``notes`` grows."""

    def __init__(
        self, doubt: Doubt, treatments: Sequence[Name], outcomes: Sequence[Name], notes: list[str]
    ) -> None:
        self.doubt, self._notes, self._roles = doubt, notes, (*treatments, *outcomes)
        self._names = doubt.knowledge._names
        self._treatments = self._names.mask(treatments, "the treatments")
        self._held: list[Name] = []
        self._outside: list[Name] = []

    def require(self, name: Name, why: str) -> None:
        if name in self._roles:
            raise KnowledgeError(
                f"{name!r}, {why}, is a treatment or an outcome, so there is no causal effect "
                "within its values. For the treated or the controls, use target_units='att' or "
                "'atc'; otherwise use variables that come before the treatment."
            )
        if not self._comes_first(name):
            raise KnowledgeError(
                f"the treatment may affect {name!r}, {why}, so an effect within its values is "
                f"not causal. {self._mend([name])}"
            )

    def usable_modifiers(self, settings: EstimateSettings) -> tuple[Name, ...]:
        names = settings.modifiers
        kept = tuple(n for n in names if n not in self._roles and self._comes_first(n))
        dropped = [name for name in names if name not in kept]
        if dropped and not kept and settings.needs_modifiers:
            raise EstimatorError(
                f"{settings.label} needs an effect modifier, but the treatment may affect "
                f"{listed(dropped)}. {self._mend(dropped)}"
            )
        if dropped:
            self._notes.append(
                f"The treatment may affect {listed(dropped)}, so no fit uses "
                f"{'it as an effect modifier' if len(dropped) == 1 else 'them as effect modifiers'}"
                ": that is dropped for every graph."
            )
        return kept

    def closing_notes(self) -> list[str]:
        notes = []
        if self._held:
            notes.append(
                f"Every fit conditions on {listed(self._held)}, held pre-treatment: graphs in "
                f"which the treatment affects {'it' if len(self._held) == 1 else 'them'} are "
                "left out."
            )
        if self._outside:
            notes.append(
                f"Every fit conditions on {listed(self._outside)}, which the graph leaves out. "
                "That is sound only if the treatment has no effect on it."
            )
        return notes

    def _comes_first(self, name: Name) -> bool:
        if name not in self._names:
            self._outside += [] if name in self._outside else [name]
            return True
        knowledge, node = self.doubt.knowledge, self._names.index(name, "")
        if name in knowledge.latent:
            raise KnowledgeError(
                f"every fit conditions on {name!r}, but the graph marks it latent. Unmark it."
            )
        if not may_descend(knowledge._class, self._treatments, node):
            return True
        drawn = self.doubt.drawn
        if not self.doubt.implied or drawn is None or reach(drawn, 1 << node) & self._treatments:
            return False
        held = held_before(knowledge._class, self._treatments, node)
        if held is not None:
            self.doubt = replace(self.doubt, knowledge=knowledge._with(held))
            self._held.append(name)
        return held is not None

    def _mend(self, names: Sequence[Name]) -> str:
        dags, nodes = self.doubt.knowledge._class, self._names.nodes
        for name in names:
            cut = edges_to_forbid(dags, self._treatments, self._names.index(name, ""))
            if cut and name not in self._roles:
                edges = listed([arrow((nodes[a], nodes[b])) for a, b in cut], most=12)
                return f"If it cannot, forbid {edges}, or put {name!r} in an earlier tier."
        return "The sure edges say that it does, so use a variable that comes before the treatment."
