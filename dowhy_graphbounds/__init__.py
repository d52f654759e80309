"""Bounds on a causal effect over every graph that fits what the analyst knows."""
