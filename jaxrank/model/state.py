"""What the chains are at."""

from typing import NamedTuple

from jaxrank.model.shapes import Cells, Coefficients, Labels, PerChain, Rankers, Scores, Variances


class State(NamedTuple):
    """A block of chains. A field that the model lacks is None."""

    latent: Cells  # Z
    alpha: Scores
    beta: Coefficients  # in the rotated basis
    variance: Variances
    weight: Rankers | None
    cluster: Labels | None
    concentration: PerChain | None
