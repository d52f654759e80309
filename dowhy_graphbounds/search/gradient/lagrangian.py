"""Independent edges, pushed away from cycles by an augmented Lagrangian.

``h(A) >= 0`` is a smooth function that is zero exactly on DAGs. Each chain pays
``lambda * h + tau * h**2 / 2`` on its sample as drawn; after a round, ``lambda`` grows by ``tau``
times the round's mean ``h``, and ``tau`` by a fixed factor. The paper subtracts ``lambda * h``,
which rewards cycles.
"""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from .descent import EdgeDescent
from .gumbel import MaskedEdges, Sample, straight_through
from .repair import Flags, Scores
from .space import Space


def dagma(adjacency: Tensor) -> Tensor:
    """Return ``-log det(I - A*A / s)`` (Bello, Aragam and Ravikumar 2022).

    It measures cycles only while ``s`` is above the spectral radius, so each sample has its own.
    """
    weights = adjacency * adjacency
    identity = torch.eye(weights.shape[-1], dtype=weights.dtype, device=weights.device)
    scale = _radius_bound(weights.detach()) + 0.5
    return -torch.linalg.slogdet(identity - weights / scale[:, None, None]).logabsdet


def notears(adjacency: Tensor) -> Tensor:
    """Return ``trace(exp(A*A)) - d`` (Zheng, Aragam, Ravikumar and Xing 2018).

    A sample with a large spectral radius is scaled down first, lest the exponential overflow.
    """
    weights = (adjacency * adjacency).double()
    scale = (_radius_bound(weights.detach()) / 4).clamp(min=1)
    walks = torch.linalg.matrix_exp(weights / scale[:, None, None])
    return (walks.diagonal(dim1=1, dim2=2) - 1).sum(dim=1).to(adjacency.dtype)


def _radius_bound(weights: Tensor) -> Tensor:
    """Bound the spectral radius from above, by the eighth root of a norm of the eighth power."""
    for _ in range(3):
        weights = weights @ weights
    return weights.sum(dim=2).amax(dim=1) ** (1 / 8)


class EdgeSampler:
    """The `Sampler` of the Lagrangian search."""

    def __init__(self, space: Space, settings: EdgeDescent, generator: torch.Generator) -> None:
        self.space, self.settings, self.generator = space, settings, generator
        self.measure = dagma if settings.constraint == "dagma" else notears
        self.multiplier: Tensor | float = settings.multiplier
        self.weight = settings.penalty
        self.cycles: list[Tensor] = []
        self.pairs = torch.from_numpy(space.undirected.astype(np.float32))
        self.has_pairs = space.undirected.any()

    def start(self, graphs: Flags, logits: Scores) -> list[Tensor]:
        self.edges = MaskedEdges(self.space, logits)
        return [self.edges.logits]

    def draw(self, temperature: float) -> Sample:
        space, scores = self.space, self.edges.scores(self.generator)
        if self.has_pairs:
            # An undirected pair is one choice: its two directions get opposite scores.
            scores = scores - self.pairs * (scores + scores.mT) / 2
        soft = self.edges.soften(scores, temperature)
        drawn = scores.detach().numpy()
        graphs = space.repair(drawn)
        # The path that repair lays counts too, so that it gives way to edges that it blocks.
        wanted = (drawn > 0) & space.free | graphs & ~space.undirected | space.before
        cycles = self.measure(straight_through(wanted, soft))
        self.cycles.append(cycles.detach())
        return Sample(graphs, straight_through(graphs, soft), self.price(cycles).sum())

    def price(self, cycles: Tensor) -> Tensor:
        return cycles * (self.multiplier + self.weight / 2 * cycles)

    def end_round(self) -> None:
        self.multiplier = self.multiplier + self.weight * torch.stack(self.cycles).mean(dim=0)
        self.weight = min(self.weight * self.settings.penalty_growth, self.settings.max_penalty)
        self.cycles = []
