"""The rows, checked and coded once, and the query about them. Nothing here knows of graphs."""
