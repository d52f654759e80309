"""Data with a known true effect: IHDP, simulated models, and measures of how bounds fare."""

from .ihdp import Ihdp, load_ihdp
from .synthetic import (
    Simulation,
    StructuralModel,
    bound_coverage,
    narrowness,
    point_coverage,
    random_dag,
    random_knowledge,
    simulate,
)

__all__ = [
    "Ihdp",
    "Simulation",
    "StructuralModel",
    "bound_coverage",
    "load_ihdp",
    "narrowness",
    "point_coverage",
    "random_dag",
    "random_knowledge",
    "simulate",
]
