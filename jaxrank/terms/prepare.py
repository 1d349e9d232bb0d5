"""Check the data against the model and its terms, and warn of what they cannot tell."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from jaxrank._errors import InputError, noting, warn
from jaxrank.model.setup import Setup
from jaxrank.model.specification import Specification
from jaxrank.rankings.context import context_notes
from jaxrank.rankings.covariates import Covariates, item_covariates, ranker_covariates
from jaxrank.rankings.data import Data
from jaxrank.rankings.describe import agreement_notes, connection_notes
from jaxrank.terms import terms_of


class Prepared(NamedTuple):
    covariates: Covariates
    ranker_covariates: Covariates
    warnings: tuple[str, ...]


def prepare(data: Data, of_items: Any, of_rankers: Any, specification: Specification) -> Prepared:
    _check(data, of_items, specification)
    with noting() as noted:
        fills = specification.missing == "fill"
        covariates = (
            item_covariates(of_items, data, fills),
            ranker_covariates(of_rankers, data, fills),
        )
        setup = Setup.of(data, *covariates, specification)
        _check_times(data, setup)
        for term in terms_of(setup):
            term.check(setup)
        notes = connection_notes(data.lists, data.items) + agreement_notes(data.lists)
        for note in notes + context_notes(data):
            warn(note)
    return Prepared(*covariates, tuple(noted))


def checked_datasets(datasets: Iterable[Any]) -> list[tuple[Any, Any, Any]]:
    """Each as its rankings, its covariates and its ranker covariates."""
    if not isinstance(datasets, Iterable):
        raise InputError("datasets must be a list of (rankings, covariates) or (rankings, None).")
    found = []
    for index, pair in enumerate(datasets):
        if not isinstance(pair, tuple | list) or len(pair) not in (2, 3):
            raise InputError(
                f"Data set {index} is not a pair. Give (rankings, covariates) or (rankings, None), "
                "and any ranker covariates third."
            )
        found.append((pair[0], pair[1], pair[2] if len(pair) == 3 else None))
    return found


def _check(data: Data, covariates: Any, specification: Specification) -> None:
    if specification.model == "bar" and covariates is not None:
        raise InputError('The model "bar" takes no covariates. Leave them out, or use "barc".')
    if (specification.clusters or 0) > len(data.rankers):
        raise InputError(
            f"clusters={specification.clusters} is more than the {len(data.rankers):,} rankers. "
            "Ask for fewer camps."
        )
    if isinstance(specification.period, str) and data.lists.when is not None and not data.dated:
        raise InputError(
            f'period="{specification.period}" is for dates, and these times are numbers. Give a '
            "number."
        )


def _check_times(data: Data, setup: Setup) -> None:
    drift, period = setup.specification.drift, setup.specification.period
    if data.lists.when is None and (drift or period):
        raise InputError(
            f"{'drift=True' if drift else 'period='} needs lists with times. Name their column "
            "with time=, or give them with times=."
        )
    if period and drift is False:
        raise InputError("period= has no use with drift=False. Leave out one of them.")
    if data.lists.when is not None and drift is not False and setup.lists.when is None:
        cause = (
            f"All lists are of one {'period' if period else 'time'}, so the scores cannot drift."
        )
        if drift:
            raise InputError(
                f"{cause} Leave out drift=True{', or shorten period=' * bool(period)}."
            )
        warn(cause)
