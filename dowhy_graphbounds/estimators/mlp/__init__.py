"""The paper's neural network."""
