"""The one table of old names, through which what an earlier release stored finds today's classes.

A pickle holds a class as its permanent tag, and a field under the first name that it had. So
renaming a field takes a line in `FIELDS`, and moving or renaming a class takes nothing. Only
format 1, and a user's own code inside a pickle, name classes by their modules. `MODULES` serves
those.

`storage.packing` reads the first table, and `storage.register` the second.
"""

from __future__ import annotations

import sys
from importlib import import_module
from types import ModuleType

from ..stored import TAGS

PACKAGE = "dowhy_graphbounds"

FIELDS: dict[str, dict[str, str]] = {
    "effect bounds": {"_study": "_search_state"},
    "estimate": {"freedom": "degrees_of_freedom"},
    "kept": {"sieve": "graph_filter"},
    "scorer": {"_spreads": "_bias_scales"},
    "study": {"scorer": "effect_cache"},
}
"""For each tag, the stored name of a field and its name today."""

MODULES: dict[str, dict[str, str]] = {
    "analysis.confounding": {"Confounding": "confounding"},
    "data.query": {"Query": "query"},
    "data.table": {"Table": "table"},
    "datasets.ihdp": {"Ihdp": "ihdp"},
    "datasets.synthetic": {
        "Equation": "equation",
        "Simulation": "simulation",
        "StructuralModel": "structural model",
    },
    "estimators.doubly_robust": {"DoublyRobust": "doubly robust"},
    "estimators.protocol": {"Abilities": "abilities", "Fit": "fit"},
    "evidence.options": {"BestFitting": "best fitting"},
    "graphs.classes.partial": {"PartialGraph": "partial graph"},
    "graphs.names": {"Names": "names"},
    "graphs.partial": {"PartialGraph": "partial graph"},
    "plugin.estimand": {"UncertainEstimand": "estimand"},
    "plugin.identifier": {"GraphUncertaintyIdentifier": "identifier"},
    "report.band": {"DistributionBounds": "distribution bounds", "Point": "point"},
    "report.edits": {"Edit": "edit"},
    "report.result": {"EffectBounds": "effect bounds"},
    "report.rows": {"Breakdown": "breakdown", "Failure": "failure", "Row": "row"},
    "report.several": {"OutcomeBounds": "outcome bounds"},
    "search.gradient.settings": {"DpDag": "dp-dag", "Lagrangian": "lagrangian"},
}
"""For each module of an earlier release, the classes that a pickle may seek there, with tags."""


def register_old_modules() -> None:
    """Let a plain ``pickle.load`` find each class where an earlier release had it."""
    for path, tags in MODULES.items():
        vars(module_at(path)).update({name: TAGS[tag] for name, tag in tags.items()})


def module_at(path: str) -> ModuleType:
    """Return the package's module of this name, or an empty one in the place of one now gone."""
    name = f"{PACKAGE}.{path}"
    if "." in path:
        module_at(path.rpartition(".")[0])
    try:
        return import_module(name)
    except ModuleNotFoundError:
        return sys.modules.setdefault(name, ModuleType(name))
