"""Graphs as analysts have them: files, text and the objects of other libraries.

Each reader turns its format into a `Drawing`, or refuses. None of them guesses: a mark that no
class of DAGs can stand for is an error, never a silently different graph.
"""

from .drawing import Drawing
from .source import is_list_of_graphs, read_drawing
from .writing import to_dot, to_networkx

__all__ = ["Drawing", "is_list_of_graphs", "read_drawing", "to_dot", "to_networkx"]
