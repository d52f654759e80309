"""From an adjustment set to a number. Nothing here knows of graphs."""
