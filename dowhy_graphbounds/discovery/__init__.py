"""A partial graph from data, for analysts who have no graph to start from."""

from .recipe import discover

__all__ = ["discover"]
