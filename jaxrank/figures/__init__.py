"""Figures of a run. `jaxrank.plot` offers them for a `Fit`."""
