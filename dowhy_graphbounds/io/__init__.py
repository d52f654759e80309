"""Graphs as analysts have them: files, text and the objects of other libraries.

Each reader turns its format into a `Drawing`, or refuses. None of them guesses: a mark that no
class of DAGs can stand for is an error, never a silently different graph.
"""

from ..graphs.drawing import Drawing
from .sources import read_drawing

__all__ = ["Drawing", "read_drawing"]
