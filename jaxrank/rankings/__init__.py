"""Labelled lists and covariates, validated. NumPy and pandas only: nothing here imports JAX."""
