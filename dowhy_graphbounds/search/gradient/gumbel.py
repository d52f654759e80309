"""Straight-through Gumbel-Softmax samples of a graph's free edges.

The forward pass sees zeros and ones, and the backward pass the softened sample that they were
rounded from (Jang, Gu and Poole 2017, "Categorical reparameterization with Gumbel-Softmax").
For two categories the two Gumbel draws differ by one logistic draw, and softmax is a sigmoid.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol

import numpy as np
import torch
from torch import Tensor

from .repair import Flags, Scores
from .space import Space

EPSILON = 1e-6


class Sample(NamedTuple):
    """Each chain's DAG, the same as a tensor that carries gradients, and a penalty to minimise."""

    graphs: Flags
    adjacency: Tensor
    penalty: Tensor | float = 0.0


class Sampler(Protocol):
    """A batch of distributions over graphs, one per chain."""

    def start(self, graphs: Flags, logits: Scores) -> list[Tensor]:
        """Put the chains at ``graphs``, with these edge logits; return the new parameters."""

    def draw(self, temperature: float) -> Sample: ...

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

    def __init__(self, space: Space, logits: Scores) -> None:
        self.logits = torch.from_numpy(logits.astype(np.float32)).requires_grad_()
        self.free = torch.from_numpy(space.free.astype(np.float32))

    def scores(self, generator: torch.Generator) -> Tensor:
        """Return noisy logits, each positive with the probability of its edge."""
        return self.logits + uniform_like(self.logits, generator).logit_()

    def soften(self, scores: Tensor, temperature: float) -> Tensor:
        return torch.sigmoid(scores / temperature) * self.free
