"""Causal discovery: a partial graph from data, for analysts who have no graph to start from."""
