"""The search over topological orders, by which graphs that fit the data are found."""
