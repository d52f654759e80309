"""Least squares for many adjustment sets at once, from one pass over the rows."""
