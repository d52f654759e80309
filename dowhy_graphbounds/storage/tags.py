"""The permanent name of each class that a pickle may hold.

A class may move or be renamed, as long as its tag follows it here. A stored field keeps its name
and meaning, and a new field needs a default.
"""

from __future__ import annotations

from ..analysis.confounding import Confounding
from ..data.query import Query
from ..data.table import Table
from ..datasets.ihdp import Ihdp
from ..datasets.synthetic import Equation, Simulation, StructuralModel
from ..estimators.doubly_robust import DoublyRobust, DoublyRobustEstimator
from ..estimators.dowhy.refit import DoWhyEstimator
from ..estimators.glm import LogisticEstimator
from ..estimators.linear.estimator import LinearEstimator
from ..estimators.linear.moments import Moments
from ..estimators.mlp.estimator import MlpEstimator
from ..estimators.own import OwnEstimator
from ..estimators.protocol import Abilities, Estimate, Fit
from ..estimators.regressor import RegressorEstimator
from ..evidence import moments, sieves
from ..evidence.kept import Kept
from ..evidence.options import BestFitting
from ..evidence.record import Evidence
from ..evidence.tested import Tests
from ..execution.budget import Budget
from ..execution.fits import Fits, Outcome
from ..graphs.adjustment.rule import Rule
from ..graphs.classes.dag_class import DagClass, EditLimit
from ..graphs.classes.graph_list import GraphList
from ..graphs.classes.mags import MagClass
from ..graphs.classes.partial import PartialGraph
from ..graphs.classes.protocol import Part
from ..graphs.names import Names
from ..plugin.estimand import UncertainEstimand
from ..plugin.identifier import GraphUncertaintyIdentifier
from ..report.band import DistributionBounds, Point
from ..report.edits import Edit
from ..report.result import EffectBounds
from ..report.rows import Breakdown, Failure, Row
from ..report.several import OutcomeBounds
from ..search.gradient import DpDag, Lagrangian
from ..search.problem import Bound
from ..search.scorer import Scorer
from ..search.solve import Solution
from ..search.strength import Strength
from ..search.study import Study
from .migration.refits import FirstRefit, FirstRegressor
from .migration.study import FirstStudy

PUBLIC: dict[str, type] = {
    "abilities": Abilities,
    "best fitting": BestFitting,
    "breakdown": Breakdown,
    "confounding": Confounding,
    "distribution bounds": DistributionBounds,
    "doubly robust": DoublyRobust,
    "dp-dag": DpDag,
    "edit": Edit,
    "effect bounds": EffectBounds,
    "equation": Equation,
    "estimand": UncertainEstimand,
    "failure": Failure,
    "fit": Fit,
    "identifier": GraphUncertaintyIdentifier,
    "ihdp": Ihdp,
    "lagrangian": Lagrangian,
    "outcome bounds": OutcomeBounds,
    "partial graph": PartialGraph,
    "point": Point,
    "query": Query,
    "simulation": Simulation,
    "strength": Strength,
    "structural model": StructuralModel,
}
"""What a user can get hold of, and so may pickle alone."""

TAGS: dict[str, type] = PUBLIC | {
    "bound": Bound,
    "budget": Budget,
    "dag class": DagClass,
    "doubly robust estimator": DoublyRobustEstimator,
    "dowhy estimator": DoWhyEstimator,
    "edit limit": EditLimit,
    "estimate": Estimate,
    "evidence": Evidence,
    "fits": Fits,
    "fitted": Outcome,
    "format 1 refit": FirstRefit,
    "format 1 regressor": FirstRegressor,
    "format 1 study": FirstStudy,
    "full edits": sieves.FullEdits,
    "full orders": sieves.FullOrders,
    "graph list": GraphList,
    "kept": Kept,
    "kept graphs": sieves.Found,
    "linear estimator": LinearEstimator,
    "logistic estimator": LogisticEstimator,
    "mag class": MagClass,
    "mlp estimator": MlpEstimator,
    "moments": Moments,
    "names": Names,
    "node moments": moments.Moments,
    "own estimator": OwnEstimator,
    "part": Part,
    "regressor estimator": RegressorEstimator,
    "row": Row,
    "rule": Rule,
    "scorer": Scorer,
    "solution": Solution,
    "study": Study,
    "table": Table,
    "tests": Tests,
    "window": sieves.Window,
}
