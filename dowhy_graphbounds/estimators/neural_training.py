"""Train a few small networks at once, each holding out a different fold of the rows.

Each has one hidden layer of 32 units, trained by Adam (Kingma and Ba 2015, "Adam: a method for
stochastic optimization"), and a linear path from input to output beside it. Their mean is steadier
than any one of them, every row is used, and the held-out rows tell when to stop. `neural` imports
this module at its first fit, because torch is slow to load.

At this size a step costs mostly the overhead of its tensor calls. So all weights live in one flat
tensor, all networks share each batch, and backpropagation is written out: with autograd and torch's
own Adam, a fit takes over three times as long.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import silu

N_NETWORKS = 4
N_HIDDEN = 32

_LEARNING_RATE = 0.06
_BETAS = (0.9, 0.99)
# For up to 5,000 rows. Both grow with the square root of the number of rows beyond that.
_BATCH_ROWS, _MAX_STEPS = 512, 200
_CHECK_EVERY, _PATIENCE = 25, 4
_AVERAGING = 0.05
_WEIGHT_DECAY, _GROUP_LASSO, _RIDGE = 4.0, 0.15, 3.0
_CHUNK_ROWS = 5000


class Weights:
    """One flat tensor, and views of it by layer. The last input is the constant 1."""

    def __init__(self, n_inputs: int) -> None:
        sizes = [N_NETWORKS * size for size in (N_HIDDEN * n_inputs, N_HIDDEN, n_inputs)]
        self.flat = torch.zeros(sum(sizes), dtype=torch.float32)
        hidden, output, linear = self.flat.split(sizes)
        self.decayed = self.flat[: sizes[0] + sizes[1]]
        self.hidden = hidden.view(N_NETWORKS * N_HIDDEN, n_inputs)
        self.output = output.view(N_NETWORKS, 1, N_HIDDEN)
        self.linear = linear.view(N_NETWORKS, n_inputs)

    def from_inputs(self, inputs: slice) -> Tensor:
        """The hidden weights of some inputs, by network, unit and input."""
        return self.hidden.view(N_NETWORKS, N_HIDDEN, -1)[:, :, inputs]


def forward(weights: Weights, x: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """The hidden units before and after activation, and the outputs, with rows on the last axis."""
    columns = x.T
    before = (weights.hidden @ columns).view(N_NETWORKS, N_HIDDEN, -1)
    after = silu(before)
    return before, after, torch.baddbmm((weights.linear @ columns)[:, None], weights.output, after)


def backward(weights: Weights, x: Tensor, y: Tensor, shares: Tensor, gradient: Weights) -> None:
    """Write the gradient of ``sum(shares * (outputs - y)**2) / 2`` into ``gradient``."""
    before, after, outputs = forward(weights, x)
    errors = outputs.sub_(y).mul_(shares)
    torch.bmm(errors, after.mT, out=gradient.output)
    torch.mm(errors[:, 0], x, out=gradient.linear)
    slopes = torch.ops.aten.silu_backward.default(errors * weights.output.mT, before)
    torch.mm(slopes.view(N_NETWORKS * N_HIDDEN, -1), x, out=gradient.hidden)


def train(
    inputs: np.ndarray,
    target: np.ndarray,
    n_treatments: int,
    seeds: Sequence[Sequence[int]],
    row_weights: np.ndarray,
    units: np.ndarray,
) -> Weights:
    """Fit standardised, shuffled float32 rows. ``target`` is a least-squares residual.

    The treatments come first and the constant last. ``seeds`` has one entry per input, so that
    adding a column leaves the others' starting weights as they were. ``row_weights`` have a mean
    of 1, and rows with the same number in ``units`` are held out together.
    """
    n_rows, n_inputs = inputs.shape
    growth = math.sqrt(max(1.0, n_rows / 5000))
    covariates = slice(n_treatments, n_inputs - 1)
    with _one_thread():
        x, y, w = map(torch.from_numpy, (inputs, target, row_weights))
        held_out = torch.from_numpy(units) % N_NETWORKS == torch.arange(N_NETWORKS)[:, None, None]
        n_batches = math.ceil(n_rows / (_BATCH_ROWS * growth))
        shares = [
            (part / part.sum(2, keepdim=True)).float()
            for part in (~held_out * w).tensor_split(n_batches, 2)
        ]
        batches = list(
            zip(x.tensor_split(n_batches), y.tensor_split(n_batches), shares, strict=True)
        )
        checked = slice(0, int(_CHUNK_ROWS * growth))

        weights = _initial(n_treatments, seeds)
        gradient, average, best = Weights(n_inputs), Weights(n_inputs), Weights(n_inputs)
        mean, square = torch.zeros_like(weights.flat), torch.zeros_like(weights.flat)
        sparse, sparse_gradient = weights.from_inputs(covariates), gradient.from_inputs(covariates)
        # Weights of zero leave the linear fit as it is, and the networks have to do better.
        least_loss, best_step = float((w * y.square())[checked].mean()), 0
        for step in range(1, int(_MAX_STEPS * growth) + 1):
            x_batch, y_batch, share = batches[step % n_batches]
            backward(weights, x_batch, y_batch, share, gradient)
            # The penalties shrink with the noise that is left, as a prior's weight would.
            noise = least_loss / n_rows
            gradient.decayed.add_(weights.decayed, alpha=_WEIGHT_DECAY * noise)
            # A group lasso on each covariate's weights switches off those that do not matter.
            norms = (sparse * sparse).sum(1, keepdim=True).add_(1e-4).sqrt_()
            sparse_gradient.addcdiv_(sparse, norms, value=_GROUP_LASSO * math.sqrt(noise))

            mean.lerp_(gradient.flat, 1 - _BETAS[0])
            square.lerp_(gradient.flat.square_(), 1 - _BETAS[1])
            rate = _LEARNING_RATE * math.sqrt(1 - _BETAS[1] ** step) / (1 - _BETAS[0] ** step)
            weights.flat.addcdiv_(mean, square.sqrt().add_(1e-8), value=-rate)
            average.flat.lerp_(weights.flat, max(_AVERAGING / growth, 2 / (step + 1)))

            if step % _CHECK_EVERY == 0:
                errors = forward(average, x[checked])[2].sub_(y[checked])
                loss = float(errors.square_().mul_((held_out * w)[:, :, checked]).sum(0).mean())
                if loss < least_loss:
                    least_loss, best_step = loss, step
                    best.flat.copy_(average.flat)
                elif step - best_step >= _PATIENCE * _CHECK_EVERY * growth:
                    break
        if best_step:
            _solve_output_layer(best, x, y, w, _RIDGE * least_loss)
        return best


def predict(weights: Weights, inputs: np.ndarray) -> np.ndarray:
    """The networks' mean output for each row."""
    with _one_thread():
        chunks = torch.from_numpy(inputs).split(_CHUNK_ROWS)
        outputs = torch.cat([forward(weights, chunk)[2].mean(0)[0] for chunk in chunks])
        return outputs.numpy().astype(np.float64)


def _solve_output_layer(weights: Weights, x: Tensor, y: Tensor, w: Tensor, ridge: float) -> None:
    """Finish by ridge regression on all rows, which Adam would take many more steps to match."""
    # The linear path is all but free: its penalty only keeps duplicate columns solvable.
    penalty = torch.tensor([ridge] * N_HIDDEN + [0.0] * x.shape[1], dtype=torch.float64) + 1e-6
    gram = penalty.diag().repeat(N_NETWORKS, 1, 1)
    moments = torch.zeros(N_NETWORKS, len(penalty), 1, dtype=torch.float64)
    for rows, target, weight in zip(*(each.split(_CHUNK_ROWS) for each in (x, y, w)), strict=True):
        _, hidden, outputs = forward(weights, rows)
        features = torch.cat([hidden, rows.T.expand(N_NETWORKS, -1, -1)], 1).double()
        weighted = features * weight
        gram += weighted @ features.mT
        moments += weighted @ (target - outputs).double().mT
    change = torch.linalg.solve(gram, moments)[:, :, 0].float()
    weights.output.add_(change[:, None, :N_HIDDEN])
    weights.linear.add_(change[:, N_HIDDEN:])


def _initial(n_treatments: int, seeds: Sequence[Sequence[int]]) -> Weights:
    weights = Weights(len(seeds))
    # Covariates start small, so that one that does not matter has little to unlearn.
    scales = [0.5] * n_treatments + [0.1] * (len(seeds) - n_treatments - 1) + [0.7]
    generators = [np.random.default_rng(seed) for seed in seeds]
    draws = np.array([each.standard_normal(N_NETWORKS * N_HIDDEN) for each in generators])
    weights.hidden.copy_(torch.from_numpy(draws.T * scales))
    weights.output.copy_(torch.from_numpy(generators[-1].normal(0, 0.1, weights.output.shape)))
    return weights


@contextmanager
def _one_thread() -> Iterator[None]:
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with torch.inference_mode():
            yield
    finally:
        torch.set_num_threads(before)
