"""The search that proves its bounds."""
