"""Exact answers and estimates: `solve`, `check` and `simulate`."""
