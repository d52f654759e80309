"""Where and how often fits run: their record, the workers and the cache."""
