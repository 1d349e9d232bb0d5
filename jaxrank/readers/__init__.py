"""Files to rankings and covariates. Nothing here imports JAX."""
