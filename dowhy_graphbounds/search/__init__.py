"""Searches for the least and greatest effect: they join graphs to estimators."""
