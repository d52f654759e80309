"""The differentiable searches: gradient descent on a distribution over DAGs.

After Padh, Li, Casolo and Kilbertus 2025, "Your assumed DAG is wrong and here's how to deal with
it". One step of a batch of chains passes through these modules in turn:

1. `lagrangian` or `dp_dag` draws a graph per chain, with the pieces in `gumbel`;
2. `space` and `repair` move it into the class;
3. `selection` finds its adjustment set, in a way that lets a gradient through;
4. `objective` gives the set's effect and flip differences, and decides which sets to fit.

`chains` runs the steps, and `restarts` says where each round begins. Only `settings` and `descent`
are loaded with the package; the rest, and torch, load when a search runs.
"""

from .settings import DpDag, Lagrangian

__all__ = ["DpDag", "Lagrangian"]
