"""How large a graph's text may be. Within these limits, reading is linear in its size."""

MAX_TEXT = 20_000_000
"""Characters of text, or bytes of a file."""

MAX_DEPTH = 50
"""Braces within braces, or brackets within brackets in GML."""

MAX_NAME = 1000
"""Characters in the name of a node."""

MAX_EDGES = 1_000_000
"""Edges written, repeats included, once ``{a b} -> {c d}`` is multiplied out."""

MAX_CELLS = 5_000_000
"""Cells of a CSV file, empty ones included."""

MAX_COLUMNS = 16_384
"""Cells in a row of a CSV file: as many as a spreadsheet has."""

MAX_GRAPHS = 100_000
"""Graphs in a list."""
