"""Which set a graph calls for, and which sets are valid."""
