"""From a sampled graph to its effect, with a gradient that is not zero.

The paper multiplies the selected columns by their mask entries and differentiates the fit. But an
effect estimate does not change when a covariate is rescaled, so that derivative is zero. Here the
forward pass is the estimate ``Q(S)``, and the backward pass gives entry ``j`` of the mask the *flip
difference* ``Q(S + j) - Q(S - j)``. That is the exact gradient of the multilinear extension of
``Q``, the mean of ``Q`` when each variable is selected independently.

Either rule selects the parents of some *receivers*: the treatment, or the causal nodes. A
variable's gradient is shared equally by its edges into them, or, if it has none, by the edges that
it may have.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ...graphs.bits import to_rows
from .repair import Flags, spread
from .space import Space

Numbers = NDArray[np.float64]


@dataclass(frozen=True)
class Selection:
    """What the rule makes of a batch of graphs.

    Attributes
    ----------
    sets
        Each graph's adjustment set, as a row.
    shares
        Each edge's share in the gradient of its source.
    causal
        The nodes after the treatment on its paths to the outcome. No node, no path.
    doubtful
        The graphs for which the set may not be valid, so that the rule itself must be asked.
    """

    sets: Flags
    shares: NDArray[np.float32]
    causal: Flags
    doubtful: Flags


def select(space: Space, graphs: Flags) -> Selection:
    treatments, down = space.treatments, space.descendants(graphs)
    causal = down & space.ancestors(graphs, space.outcome)
    receivers = causal if space.rule.optimal else np.tile(treatments, (len(graphs), 1))
    outside = ~causal & ~treatments
    sets = (graphs & receivers[:, None, :]).any(axis=2) & outside
    given, modifiers = to_rows([space.rule.given, space.rule.modifiers], space.size)
    sets |= modifiers & ~down
    doubtful = (sets & space.latent).any(axis=1)
    if doubtful.any():
        # The rule falls back on the observed ancestors: the parents of all ancestors.
        ancestors = spread(graphs, causal | treatments | given | sets, np.zeros_like(given), True)
        receivers = np.where(doubtful[:, None], ancestors, receivers)
        sets = np.where(doubtful[:, None], ancestors & outside & ~space.latent, sets)
    if treatments.sum() > 1:
        doubtful |= (graphs & (down & ~treatments)[:, :, None] & treatments).any(axis=(1, 2))
    # An edge from a descendant into a causal node makes a mediator, and selects nothing.
    sources = ~down if space.rule.optimal else outside
    into = sources[:, :, None] & receivers[:, None, :]
    present = graphs & into
    edges = np.where(present.any(axis=2, keepdims=True), present, space.free & into)
    counts = edges.sum(axis=2, keepdims=True, dtype=np.float32)
    return Selection(sets, edges / np.maximum(counts, 1), causal, doubtful)


def effect(adjacency: Tensor, selection: Selection, values: Numbers, flips: Numbers) -> Tensor:
    """Return ``values`` as a function of the edges whose gradient is ``flips``, shared out."""
    mask = (adjacency * torch.from_numpy(selection.shares)).sum(dim=2)
    return torch.from_numpy(values) + ((mask - mask.detach()) * torch.from_numpy(flips)).sum(dim=1)
