"""Two differentiable distributions over graphs, from which `chains` draws one graph per chain.

Both use straight-through Gumbel-Softmax samples. The forward pass sees zeros and ones, and the
backward pass the softened sample that they were rounded from (Jang, Gu and Poole 2017, "Categorical
reparameterization with Gumbel-Softmax"). For an edge, the two Gumbel draws differ by one logistic
draw, and softmax is a sigmoid.

`LagrangianSampler` draws independent edges, and an augmented Lagrangian pushes them away from
cycles. ``h(A) >= 0`` is a smooth function that is zero exactly on DAGs. Each chain pays
``lambda * h + tau * h**2 / 2`` on its sample as drawn; after a round, ``lambda`` grows by ``tau``
times the round's mean ``h``, and ``tau`` by a fixed factor. Padh et al. (2025) subtract
``lambda * h``, which rewards cycles.

`DpDagSampler` draws a topological order and keeps the edges that run forward in it, so there is no
cycle to penalise (DP-DAG: Charpentier, Kibler and Guennemann 2022, "Differentiable DAG sampling").
That alone loses the sure edges. So each node first moves to midway between its latest sure ancestor
and its earliest sure descendant, itself included. An order that agrees with the sure edges stays as
it is, any other comes to agree, and the gradient reaches the nodes in the way.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from .settings import DpDag, Lagrangian
from .space import Flags, MatrixSpace, Scores

EPSILON = 1e-6
SPACING = 2.0
"""The first gap between the logits of neighbouring places, against Gumbel noise of scale 1."""


class GraphDraw(NamedTuple):
    """Each chain's DAG, the same as a tensor that carries gradients, and a penalty to minimise."""

    graphs: Flags
    adjacency: Tensor
    penalty: Tensor | float = 0.0


class GraphSampler(Protocol):
    """A batch of distributions over graphs, one per chain."""

    def start(self, graphs: Flags, logits: Scores) -> list[Tensor]:
        """Put the chains at ``graphs``, with these edge logits; return the new parameters."""

    def draw(self, temperature: float) -> GraphDraw: ...

    def end_round(self) -> None: ...


def straight_through(hard: Flags | Tensor, soft: Tensor) -> Tensor:
    """Return a tensor with exactly the value of ``hard`` and the gradient of ``soft``."""
    value = hard if isinstance(hard, Tensor) else torch.from_numpy(hard)
    return value.to(soft.dtype) + (soft - soft.detach())


def uniform_like(like: Tensor, generator: torch.Generator) -> Tensor:
    return torch.empty_like(like).uniform_(EPSILON, 1 - EPSILON, generator=generator)


def with_gumbel_noise(logits: Tensor, generator: torch.Generator) -> Tensor:
    return logits - uniform_like(logits, generator).log_().neg_().log_()


class MaskedEdges:
    """A matrix of edge logits per chain, in which only the free edges get a gradient."""

    def __init__(self, space: MatrixSpace, logits: Scores) -> None:
        self.logits = torch.from_numpy(logits.astype(np.float32)).requires_grad_()
        self.free = torch.from_numpy(space.free.astype(np.float32))

    def scores(self, generator: torch.Generator) -> Tensor:
        """Return noisy logits, each positive with the probability of its edge."""
        return self.logits + uniform_like(self.logits, generator).logit_()

    def soften(self, scores: Tensor, temperature: float) -> Tensor:
        return torch.sigmoid(scores / temperature) * self.free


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


class LagrangianSampler:
    """The `GraphSampler` of the Lagrangian search."""

    def __init__(
        self, space: MatrixSpace, settings: Lagrangian, generator: torch.Generator
    ) -> None:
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

    def draw(self, temperature: float) -> GraphDraw:
        space, scores = self.space, self.edges.scores(self.generator)
        if self.has_pairs:
            # An undirected pair is one choice: its two directions get opposite scores.
            scores = scores - self.pairs * (scores + scores.mT) / 2
        soft = self.edges.soften(scores, temperature)
        drawn = scores.detach().numpy()
        graphs = space.repair(drawn)
        # The path that repair lays counts too, so that it gives way to edges that it blocks.
        wanted = ((drawn > 0) & space.free) | (graphs & ~space.undirected) | space.before
        cycles = self.measure(straight_through(wanted, soft))
        self.cycles.append(cycles.detach())
        return GraphDraw(graphs, straight_through(graphs, soft), self.price(cycles).sum())

    def price(self, cycles: Tensor) -> Tensor:
        return cycles * (self.multiplier + self.weight / 2 * cycles)

    def end_round(self) -> None:
        self.multiplier = self.multiplier + self.weight * torch.stack(self.cycles).mean(dim=0)
        self.weight = min(self.weight * self.settings.penalty_growth, self.settings.max_penalty)
        self.cycles = []


def softsort(scores: Tensor, temperature: float) -> tuple[Tensor, Tensor]:
    """Return each node's place and its soft weights over places (Prillo and Eisenschlos 2020)."""
    ordered, nodes = scores.sort(dim=1)
    distance = (scores[:, :, None] - ordered[:, None, :]).abs()
    return nodes.argsort(dim=1), torch.softmax(distance / -temperature, dim=2)


def sinkhorn(scores: Tensor, temperature: float, iterations: int) -> tuple[Tensor, Tensor]:
    """Return the same from a score for each node and place (Mena et al. 2018)."""
    places = [linear_sum_assignment(matrix, True)[1] for matrix in scores.detach().numpy()]
    logits = scores / temperature
    for _ in range(iterations):
        logits = logits.log_softmax(dim=1).log_softmax(dim=2)
    return torch.from_numpy(np.array(places)), logits.exp()


class DpDagSampler:
    """The `GraphSampler` of the DP-DAG search."""

    def __init__(self, space: MatrixSpace, settings: DpDag, generator: torch.Generator) -> None:
        self.space, self.settings, self.generator = space, settings, generator
        size = space.size
        self.places = torch.from_numpy(np.arange(size, dtype=np.float32))
        self.unrelated = torch.from_numpy(~space.after * np.float32(size))
        depth = space.after.sum(axis=0).argsort().argsort()
        self.tiebreak = torch.from_numpy((depth / (2 * size)).astype(np.float32))
        self.pairs = torch.from_numpy(space.undirected)

    def start(self, graphs: Flags, logits: Scores) -> list[Tensor]:
        self.edges = MaskedEdges(self.space, logits)
        places = torch.from_numpy(self._first_places(graphs).astype(np.float32))
        if self.settings.order == "sinkhorn":
            places = -(places[:, :, None] - self.places).abs()
        self.order = (SPACING * places).requires_grad_()
        return [self.edges.logits, self.order]

    def draw(self, temperature: float) -> GraphDraw:
        places = self.agree(self._draw_places(temperature))
        lead = SPACING * (places[:, None, :] - places[:, :, None])
        scores = torch.where(self.pairs, self.space.size, self.edges.scores(self.generator))
        soft = self.edges.soften(scores, temperature) * torch.sigmoid(lead / temperature)
        lead, scores = lead.detach(), scores.detach()
        wanted = torch.where(lead > 0, scores, scores.clamp(max=0) + SPACING * lead)
        graphs = self.space.repair(torch.where(self.pairs, lead, wanted).numpy())
        return GraphDraw(graphs, straight_through(graphs, soft))

    def end_round(self) -> None:
        pass

    def agree(self, places: Tensor) -> Tensor:
        """Return distinct places that agree with the sure edges."""
        latest = (places[:, :, None] - self.unrelated).max(dim=1).values
        earliest = (places[:, None, :] + self.unrelated).min(dim=2).values
        return (latest + earliest) / 2 + self.tiebreak

    def _draw_places(self, temperature: float) -> Tensor:
        scores = with_gumbel_noise(self.order, self.generator)
        if self.settings.order == "sinkhorn":
            hard, soft = sinkhorn(scores, temperature, self.settings.sinkhorn_iterations)
        else:
            hard, soft = softsort(scores, temperature)
        return straight_through(hard, soft @ self.places)

    def _first_places(self, graphs: Flags) -> Scores:
        """Return an order of each graph in which the treatment is as late as it can be."""
        size, edges = self.space.size, graphs | self.space.before
        shuffle = uniform_like(self.places.repeat(len(graphs), 1), self.generator).numpy()
        keys = size * (shuffle + 2 * self.space.descendants(edges))
        for _ in range(size):
            keys, earlier = np.maximum(keys, (edges * (keys[:, :, None] + 1)).max(axis=1)), keys
            if np.array_equal(keys, earlier):
                break
        return keys.argsort(axis=1).argsort(axis=1)
