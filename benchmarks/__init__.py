"""Benchmarks. Run one as ``python -m benchmarks.<name>``; raw output goes to results/."""
