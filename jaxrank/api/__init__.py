"""`fit`, `Fit` and their like: a thin face on the folders beneath."""
