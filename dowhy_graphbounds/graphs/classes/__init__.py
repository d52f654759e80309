"""Classes of graphs."""
