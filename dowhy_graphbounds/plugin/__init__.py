"""The parts that plug into DoWhy: the refuter, the identifier and their registration."""
