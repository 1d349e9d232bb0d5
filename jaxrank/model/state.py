"""What the chains are at."""

from typing import NamedTuple

from jax import Array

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
    terms: dict[str, Array]  # their parameters, by name
    memory: dict[str, Array]  # what the sampler carries from one sweep to the next

    def with_terms(self, **values: Array) -> "State":
        return self._replace(terms=self.terms | values)
