"""What a fit may condition on besides the adjustment set.

Conditioning on a descendant of the treatment biases its effect (Rosenbaum 1984, "The consequences
of adjustment for a concomitant variable that has been affected by the treatment"). So the
adjustment rule leaves an effect modifier out of just the graphs in which the treatment affects it.
Some variables cannot be left out, such as those that define a subgroup. They must come before the
treatment in every graph. A class that the package made up around the drawn graph is narrowed until
they do, and the analyst's own class is refused. `request` runs these checks before any fit.
"""

from __future__ import annotations

from collections.abc import Sequence

from ..data.query import Name
from ..errors import EstimatorError, KnowledgeError
from ..estimators.dowhy.settings import EstimateSettings
from ..graphs.adjustment.validity import edges_to_forbid, may_all_descend, may_descend
from ..graphs.bits import reach
from ..graphs.names import arrow
from ..phrases import listed
from .class_options import ClassSpec


class Conditioning:
    """``doubt`` narrows as variables are checked, and ``notes`` grows."""

    def __init__(
        self,
        doubt: ClassSpec,
        treatments: Sequence[Name],
        outcomes: Sequence[Name],
        notes: list[str],
    ) -> None:
        self.doubt, self._notes = doubt.with_pretreatment((*treatments, *outcomes)), notes
        self._treatments, self._outcomes = treatments, outcomes
        self._names = doubt.knowledge.names
        self._sources = self._names.mask(treatments, "the treatments")

    def check(
        self,
        modifiers: Sequence[Name],
        subgroup: Sequence[Name],
        matched: Sequence[Name],
        settings: EstimateSettings | None,
    ) -> tuple[Name, ...]:
        """Check all that the fits condition on, and return the modifiers that can be such."""
        usable = tuple(n for n in modifiers if n not in (*self._treatments, *self._outcomes))
        self._check_observed(list(dict.fromkeys((*usable, *subgroup, *matched))))
        for name in subgroup:
            self._require(name, "which defines the subgroup")
        for name in matched:
            self._require(name, "on which the estimator matches exactly")
        if settings is not None and settings.needs_modifiers:
            self._require_one(usable, settings.label)
        return usable

    def _require(self, name: Name, why: str) -> None:
        """See to it that the treatment affects ``name`` in no graph."""
        if name in (*self._treatments, *self._outcomes):
            raise KnowledgeError(
                f"{name!r}, {why}, is a treatment or an outcome, so there is no causal effect "
                "within its values. For the treated or the controls, use target_units='att' or "
                "'atc'; otherwise use variables that come before the treatment."
            )
        if name in self._names and not self._hold(name, why):
            raise KnowledgeError(
                f"the treatment may affect {name!r}, {why}, so an effect within its values is "
                f"not causal. {self._mend([name])}"
            )

    def _require_one(self, modifiers: Sequence[Name], label: str) -> None:
        """See to it that in every graph some of the ``modifiers`` is left."""
        if not modifiers or not all(name in self._names for name in modifiers):
            return
        dags, nodes = self.doubt.knowledge.graphs, self._names.mask(modifiers, "")
        outcomes = (self._names.index(outcome, "") for outcome in self._outcomes)
        if not any(may_all_descend(dags, self._sources, y, nodes) for y in outcomes):
            return
        if not any(self._hold(name, f"which {label} cannot do without") for name in modifiers):
            raise EstimatorError(
                f"{label} needs an effect modifier, but the treatment may affect "
                f"{listed(modifiers)}. {self._mend(modifiers)}"
            )

    def _check_observed(self, names: Sequence[Name]) -> None:
        """Refuse latent variables, and note those of which the graph says nothing."""
        if latent := [name for name in names if name in self.doubt.knowledge.latent]:
            raise KnowledgeError(
                f"the fits condition on {latent[0]!r}, but the graph marks it latent. Unmark it."
            )
        known = {*self._names.nodes, *self.doubt.pretreatment}
        if outside := [name for name in names if name not in known]:
            self._notes.append(
                f"Every fit conditions on {listed(outside)}, which the graph leaves out. "
                "That is sound only if the treatment has no effect on it."
            )

    def _hold(self, name: Name, why: str) -> bool:
        node, drawn = self._names.index(name, ""), self.doubt.drawn
        if not may_descend(self.doubt.knowledge.graphs, self._sources, node):
            return True
        if not self.doubt.implied or drawn is None or reach(drawn, 1 << node) & self._sources:
            return False
        if held := self.doubt.unaffected([name], self._treatments):
            self.doubt = held
            self._notes.append(
                f"Graphs in which the treatment affects {name}, {why}, are left out."
            )
        return held is not None

    def _mend(self, names: Sequence[Name]) -> str:
        dags, nodes = self.doubt.knowledge.graphs.envelope, self._names.nodes
        for name in names:
            if cut := edges_to_forbid(dags, self._sources, self._names.index(name, "")):
                edges = listed([arrow((nodes[a], nodes[b])) for a, b in cut], most=12)
                return f"If it cannot, list {name!r} in pretreatment, or forbid {edges}."
        return "The sure edges say that it does, so use a variable that comes before the treatment."
