"""What the data say of graphs."""
