"""Where, when and how often fits run: the budget, the workers and the cache."""
