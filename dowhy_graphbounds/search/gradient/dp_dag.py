"""An order of the nodes, and edges that follow it: samples with no cycle to penalise.

DP-DAG (Charpentier, Kibler and Guennemann 2022, "Differentiable DAG sampling") draws a permutation
and a matrix of edges, both straight-through, and keeps the edges that run forward. The paper stops
there, and so loses the sure edges. Here each node first moves to midway between its latest sure
ancestor and its earliest sure descendant, itself included. An order that agrees with the sure
edges stays as it is, any other comes to agree, and the gradient reaches the nodes in the way.
"""

from __future__ import annotations

import numpy as np
import torch
from scipy.optimize import linear_sum_assignment
from torch import Tensor

from .descent import OrderDescent
from .gumbel import MaskedEdges, Sample, straight_through, uniform_like, with_gumbel_noise
from .repair import Flags, Scores
from .space import Space

SPACING = 2.0
"""The first gap between the logits of neighbouring places, against Gumbel noise of scale 1."""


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


class OrderSampler:
    """The `Sampler` of the DP-DAG search."""

    def __init__(self, space: Space, settings: OrderDescent, generator: torch.Generator) -> None:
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

    def draw(self, temperature: float) -> Sample:
        places = self.agree(self._draw_places(temperature))
        lead = SPACING * (places[:, None, :] - places[:, :, None])
        scores = torch.where(self.pairs, self.space.size, self.edges.scores(self.generator))
        soft = self.edges.soften(scores, temperature) * torch.sigmoid(lead / temperature)
        lead, scores = lead.detach(), scores.detach()
        wanted = torch.where(lead > 0, scores, scores.clamp(max=0) + SPACING * lead)
        graphs = self.space.repair(torch.where(self.pairs, lead, wanted).numpy())
        return Sample(graphs, straight_through(graphs, soft))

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
