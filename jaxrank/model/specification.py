"""The choices that define a posterior and its sampler, checked."""

from dataclasses import dataclass
from typing import Any

from jaxrank._errors import InputError, check_choice, check_whole, warn
from jaxrank.model.prior import Prior
from jaxrank.rankings.covariates import Covariates, prepare_covariates
from jaxrank.rankings.data import Data
from jaxrank.rankings.describe import connection_notes

MODELS = ("bar", "barc", "barcw", "barcm", "barcmw")
MOVES = ("all", "paper", "plain")
MAX_CLUSTERS = 10


@dataclass(frozen=True)
class Specification:
    model: str
    prior: Prior
    moves: str
    max_clusters: int

    def __post_init__(self) -> None:
        check_choice("model", self.model, MODELS)
        check_choice("moves", self.moves, MOVES)
        object.__setattr__(
            self, "max_clusters", check_whole("max_clusters", self.max_clusters, 1, 120)
        )
        if not isinstance(self.prior, Prior):
            raise InputError(
                f"prior must be a jaxrank.Prior, such as Prior(tau_alpha=2), not a "
                f"{type(self.prior).__name__}."
            )

    @property
    def weighted(self) -> bool:
        return self.model in ("barcw", "barcmw")

    @property
    def mixture(self) -> bool:
        return self.model in ("barcm", "barcmw")

    def parts(self, n_covariates: int) -> tuple[str, ...]:
        """What the model has, in the words of `Variable.needs`."""
        has = {
            "covariates": n_covariates > 0,
            "weights": self.weighted,
            "mixture": self.mixture,
            "process": self.mixture,
        }
        return tuple(part for part, present in has.items() if present)


def prepare(data: Data, covariates: Any, specification: Specification) -> Covariates:
    """Check the data against the model, and warn of items that no list places."""
    if specification.model == "bar" and covariates is not None:
        raise InputError('The model "bar" takes no covariates. Leave them out, or use "barc".')
    prepared = prepare_covariates(covariates, data.items)
    for note in connection_notes(data.lists, data.items):
        warn(note)
    return prepared
