"""The entry points, their options, and the checked request."""
