"""What the chains are at."""

from typing import NamedTuple

from jaxrank.model.shapes import (
    Cells,
    Coefficients,
    Context,
    Effects,
    EffectVariances,
    Fit,
    Labels,
    PerChain,
    Rankers,
    Scores,
    Variances,
    Views,
)


class State(NamedTuple):
    """A block of chains. A field that the model lacks is None."""

    latent: Cells  # Z
    alpha: Scores
    beta: Coefficients  # in the rotated basis
    variance: Variances
    weight: Rankers | None
    cluster: Labels | None
    concentration: PerChain | None
    context: Context | None = None  # λ, for columns of unit spread
    delta: Effects | None = None
    delta_variance: EffectVariances | None = None
    taste: Views | None = None
    taste_variance: PerChain | None = None
    margin: PerChain | None = None
    fit: Fit | None = None  # on a tally of matches: the log likelihood and its gradient here
