"""Figures of a fit. Each function draws on `ax`, or on new axes of a fitting size, and returns it.

`top` limits a figure to the best items, or the first rows; its title then says so.
"""

from jaxrank.plot.checks import autocorrelation, predictive_check, traces
from jaxrank.plot.items import coefficients, pairwise, rank_intervals, rank_probabilities
from jaxrank.plot.rankers import cluster_rankings, co_clustering, modes, weights

__all__ = [
    "autocorrelation",
    "cluster_rankings",
    "co_clustering",
    "coefficients",
    "modes",
    "pairwise",
    "predictive_check",
    "rank_intervals",
    "rank_probabilities",
    "traces",
    "weights",
]
