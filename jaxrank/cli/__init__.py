"""The command line. Commands that do not sample never import JAX."""
