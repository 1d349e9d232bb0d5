"""From data to a `Fit`, and from a `Fit` to answers."""
