"""A partial graph from data, for analysts who have no graph to start from."""

from .permutations import discover

__all__ = ["discover"]
