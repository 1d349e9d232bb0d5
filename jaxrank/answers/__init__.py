"""Tables and checks from a run."""
