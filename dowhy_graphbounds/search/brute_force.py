"""Every DAG of the class, one after another: the reference that the other searches must equal."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import islice, takewhile
from typing import ClassVar

from ..graphs.adjustment.rule import UNIDENTIFIED
from .problem import Problem

_BATCH = 512


@dataclass(frozen=True)
class BruteForce:
    name: ClassVar[str] = "brute_force"

    def run(self, problem: Problem) -> None:
        budget, seen = problem.budget, 0
        dags = takewhile(lambda _: not budget.passed, problem.space.graphs)
        while batch := list(islice(dags, _BATCH)):
            admitted = [problem.space.admit(dag) for dag in batch]
            recipes = [r for r in admitted if r is not None and r != UNIDENTIFIED]
            problem.evaluate(recipes)
            seen += len(batch)
            problem.mark(seen)
            if any(recipe not in problem.values for recipe in recipes):
                return
        problem.complete = not budget.passed
