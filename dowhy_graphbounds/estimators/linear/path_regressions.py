"""`PathRegressions` is defined beside the linear estimator."""

from .estimator import PathRegressions

__all__ = ["PathRegressions"]
