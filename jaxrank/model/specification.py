"""The choices that define a posterior and its sampler, checked."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from jaxrank._errors import InputError, check_choice, check_switch, check_whole, noting, warn
from jaxrank.model.prior import Prior
from jaxrank.rankings.context import context_notes
from jaxrank.rankings.covariates import Covariates, item_covariates, ranker_covariates
from jaxrank.rankings.data import Data
from jaxrank.rankings.describe import agreement_notes, connection_notes

MODELS = ("bar", "barc", "barcw", "barcm", "barcmw")
MOVES = ("all", "paper", "plain")
MAX_CLUSTERS = 10
DIRICHLET = 4.0  # with a given number of camps, their shares are Dirichlet(4, …, 4)


@dataclass(frozen=True)
class Specification:
    model: str
    prior: Prior
    moves: str
    max_clusters: int
    clusters: int | None = None
    tastes: bool = False

    def __post_init__(self) -> None:
        if isinstance(self.model, str):
            object.__setattr__(self, "model", self.model.lower())
        check_choice("model", self.model, MODELS)
        check_choice("moves", self.moves, MOVES)
        object.__setattr__(self, "tastes", check_switch("tastes", self.tastes))
        object.__setattr__(
            self, "max_clusters", check_whole("max_clusters", self.max_clusters, 1, 120)
        )
        if not isinstance(self.prior, Prior):
            raise InputError(
                f"prior must be a jaxrank.Prior, such as Prior(tau_alpha=2), not a "
                f"{type(self.prior).__name__}."
            )
        if self.clusters is not None:
            object.__setattr__(self, "clusters", check_whole("clusters", self.clusters, 1, 120))
            self._check_clusters()

    def _check_clusters(self) -> None:
        if not self.mixture:
            raise InputError('clusters= needs a mixture. Add model="barcm" or "barcmw".')
        process = {
            "max_clusters=": self.max_clusters != MAX_CLUSTERS,
            "the prior's concentration": self.prior.concentration is not None,
            "the prior's a_gamma": self.prior.a_gamma != Prior.a_gamma,
            "the prior's b_gamma": self.prior.b_gamma != Prior.b_gamma,
        }
        for name in (name for name, given in process.items() if given):
            raise InputError(
                f"clusters= fixes the number of camps, so {name} has no use. Leave out one of them."
            )

    def slots(self, n_rankers: int) -> int:
        """The most clusters that there can be."""
        return self.clusters or (min(self.max_clusters, n_rankers) if self.mixture else 1)

    @property
    def weighted(self) -> bool:
        return self.model in ("barcw", "barcmw")

    @property
    def mixture(self) -> bool:
        return self.model in ("barcm", "barcmw")

    def parts(
        self, n_covariates: int, n_context: int = 0, n_effects: int = 0, margin: bool = False
    ) -> tuple[str, ...]:
        """What the model has, in the words of `Variable.needs`. Effects are ranker covariates'."""
        has = {
            "covariates": n_covariates > 0,
            "context": n_context > 0,
            "effects": n_effects > 0,
            "tastes": self.tastes,
            "margin": margin,
            "weights": self.weighted,
            "mixture": self.mixture,
            "process": self.mixture and self.clusters is None,
        }
        return tuple(part for part, present in has.items() if present)


class Prepared(NamedTuple):
    covariates: Covariates
    ranker_covariates: Covariates
    warnings: tuple[str, ...]


def prepare(data: Data, of_items: Any, of_rankers: Any, specification: Specification) -> Prepared:
    """Check the data against the model, and warn of what they cannot tell."""
    _check(data, of_items, specification)
    with noting() as noted:
        covariates = item_covariates(of_items, data), ranker_covariates(of_rankers, data)
        notes = connection_notes(data.lists, data.items) + agreement_notes(data.lists)
        for note in notes + context_notes(data):
            warn(note)
        if specification.tastes and not data.lists.meets_twice:
            warn(
                "No ranker judges an item twice, so tastes only add to the noise, and the prior "
                "alone sets their size. Leave out tastes=True."
            )
    return Prepared(*covariates, tuple(noted))


def _check(data: Data, covariates: Any, specification: Specification) -> None:
    if specification.mixture and data.lists.drawn is not None:
        raise InputError(
            f'The model "{specification.model}" has no margin for draws. Use "bar", "barc" or '
            '"barcw", with tastes=True where rankers differ, or leave out the drawn matches.'
        )
    if specification.tastes and len(data.rankers) < 2:
        raise InputError(
            "tastes=True needs two or more rankers. Name their column with ranker=, or leave it "
            "out."
        )
    if specification.model == "bar" and covariates is not None:
        raise InputError('The model "bar" takes no covariates. Leave them out, or use "barc".')
    if (specification.clusters or 0) > len(data.rankers):
        raise InputError(
            f"clusters={specification.clusters} is more than the {len(data.rankers):,} rankers. "
            "Ask for fewer camps."
        )
