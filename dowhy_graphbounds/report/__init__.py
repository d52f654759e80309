"""The result, its text and its plots."""
