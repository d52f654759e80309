"""What the rows say of pairs of nodes: their moments, and tests of conditional independence."""
