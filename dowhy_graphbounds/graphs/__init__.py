"""Classes of graphs and their adjustment sets. Nothing here knows of data or estimators."""
