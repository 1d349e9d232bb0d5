"""`python -m experiments.bench [SECTION ...]` prints the tables of docs/performance.md."""
