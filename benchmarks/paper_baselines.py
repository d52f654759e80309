"""What the differentiable searches are compared with, and themselves with one part taken out."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch

from dowhy_graphbounds import DpDag, Lagrangian
from dowhy_graphbounds.graphs.bits import from_matrix
from dowhy_graphbounds.search.gradient.chains import descend
from dowhy_graphbounds.search.gradient.lagrangian import EdgeSampler
from dowhy_graphbounds.search.gradient.objective import Objective
from dowhy_graphbounds.search.gradient.space import Space


class _NoGradient(Objective):
    def estimate(self, sets):
        values, flips = super().estimate(sets)
        return values, np.zeros_like(flips)


@dataclass(frozen=True)
class ZeroGradient:
    """The Lagrangian search with the gradient that the paper's Algorithm 3 gives."""

    settings: Lagrangian
    name = "zero_gradient"

    def run(self, problem):
        descend(problem, self.settings, EdgeSampler, _NoGradient(problem, self.settings.screen))


class RandomSearch:
    """Independent edges at a random density, repaired into the class; each new set is fitted."""

    name = "random"

    def run(self, problem):
        space = Space(problem.dags, problem.rule, problem.member)
        rng, shape = np.random.default_rng(problem.seed), (32, space.size, space.size)
        for _ in range(120):
            scores = rng.logistic(size=shape) + rng.uniform(-5, 1, (32, 1, 1))
            if not problem.rule.optimal:
                # The parents of the treatment get a density of their own, and the first say.
                parents = rng.logistic(size=shape) + rng.logistic(size=(32, 1, 1))
                scores = np.where(space.treatments, 100 * parents, scores)
            problem.offer([from_matrix(graph) for graph in space.repair(scores)])
            if problem.budget.exhausted:
                return


class CycleCount:
    """The paper's preset with either sign of the penalty. It notes which samples had a cycle."""

    name = "cycle_count"

    def __init__(self, papers_sign, rounds):
        self.papers_sign, self.rounds, self.cyclic = papers_sign, rounds, []

    def run(self, problem):
        cyclic, papers_sign = self.cyclic, self.papers_sign

        class Sampler(EdgeSampler):
            def price(self, cycles):
                return super().price(cycles) - 2 * papers_sign * self.multiplier * cycles

            def end_round(self):
                cycles = torch.stack(self.cycles)
                cyclic.extend((cycles > 1e-5).flatten().tolist())
                lowered = (self.multiplier - self.weight * cycles.mean(dim=0)).clamp(min=0)
                super().end_round()
                self.multiplier = lowered if papers_sign else self.multiplier

        descend(problem, Lagrangian.paper(rounds=self.rounds, batch=True), Sampler)


SEARCHES = {
    "exact": "exact",
    "brute_force": "brute_force",
    "lagrangian": Lagrangian(),
    "dp_dag": DpDag(),
    "notears": Lagrangian(constraint="notears"),
    "sinkhorn": DpDag(order="sinkhorn"),
    "no_restarts": Lagrangian(restarts=False),
    "neither": ZeroGradient(Lagrangian(restarts=False)),
    "zero_gradient": ZeroGradient(Lagrangian()),
    "zero_gradient_paper": ZeroGradient(Lagrangian.paper(batch=True, rounds=20)),
    "random": RandomSearch(),
    "lagrangian_paper": Lagrangian.paper(),
    "dp_dag_paper": DpDag.paper(),
    "lagrangian_paper_batched": Lagrangian.paper(batch=True),
    "dp_dag_paper_batched": DpDag.paper(batch=True),
}
