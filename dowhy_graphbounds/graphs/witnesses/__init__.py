"""Which sets a class can produce, with a graph to show for each."""
