"""Benchmarks and the paper's tables. Run them from the top of the checkout."""
