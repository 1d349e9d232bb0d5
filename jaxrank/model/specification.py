"""The choices that define a posterior and its sampler, checked."""

from dataclasses import dataclass
from typing import Any

from jaxrank._errors import InputError, check_choice, check_whole, warn
from jaxrank.model.prior import Prior
from jaxrank.rankings.covariates import Covariates, prepare_covariates
from jaxrank.rankings.describe import connection_notes
from jaxrank.rankings.rankings import Rankings, check_rankings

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


def prepare(rankings: Rankings, covariates: Any, specification: Specification) -> Covariates:
    """Check the data against the model, and warn of items that no list places."""
    check_rankings(rankings)
    if specification.model == "bar" and covariates is not None:
        raise InputError('The model "bar" takes no covariates. Leave them out, or use "barc".')
    prepared = prepare_covariates(covariates, rankings._items)
    for note in connection_notes(rankings._lists, rankings._items):
        warn(note)
    return prepared
