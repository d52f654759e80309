"""The search over topological orders, by which graphs that fit the data are found.

`order_graph` is the dynamic program over subsets, `score_search` fills it with parent sets,
`dynamic_program` turns it into graphs, and `branching` into adjustment sets. `local_search` takes
over where that is too large, and `kernels` holds the compiled loops.
"""
