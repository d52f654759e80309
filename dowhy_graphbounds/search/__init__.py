"""Searches for the lowest and highest effect over a class of graphs. `solve` is the way in."""
