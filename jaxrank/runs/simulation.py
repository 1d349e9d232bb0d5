"""New results on the design of a run, under one draw of the posterior or of the prior."""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jax import Array

from jaxrank._errors import InputError
from jaxrank.density.density import Density
from jaxrank.density.space import as_state
from jaxrank.execution.trace import Trace
from jaxrank.likelihood.outcomes import outcome_of
from jaxrank.mcmc.record import record
from jaxrank.model.prior import weight_log_prior
from jaxrank.model.specification import DIRICHLET, Specification
from jaxrank.numerics import programs
from jaxrank.rankings.data import Data
from jaxrank.rankings.lists import check_cells
from jaxrank.runs.predictor import Draws
from jaxrank.runs.run import Job, Run

_ATTEMPTS = 10_000  # at a partition under the ceiling


class Simulated(NamedTuple):
    data: Data
    truth: dict[str, np.ndarray]  # the variables that users see
    copy_of: np.ndarray | None  # by new ranker: the old one whose design it has
    source: Draws  # among which the truth is


def from_posterior(run: Run, seed: int, n_rankers: int | None) -> Simulated:
    rng, draws = np.random.default_rng(seed), Draws(run, run.bulk_step)
    row = int(rng.integers(len(draws)))
    if n_rankers is None:
        return _of_same_rankers(rng, draws, row)
    return _of_new_rankers(rng, draws, row, n_rankers)


def from_prior(job: Job, density: Density, seed: int) -> Simulated:
    rng, specification = np.random.default_rng(seed), job.specification
    n_rankers, slots = len(job.data.rankers), density.problem.slots
    key = rng.integers(2**32, size=2, dtype=np.uint32)
    of_rankers, shares = {}, np.ones(1)
    if specification.weighted:
        of_rankers["weight_level"] = _weight_levels(rng, specification, n_rankers)
    if specification.mixture:
        of_rankers |= _partition(rng, specification, n_rankers, slots)
        shares = np.bincount(of_rankers["cluster"], minlength=slots) / n_rankers
    recorded = jax.device_get(programs.run(_drawn_and_recorded, density, key, shares[:, None]))
    values = {name: own[..., 0] for name, own in recorded.items()} | of_rankers
    for name in (name for name, own in values.items() if not np.isfinite(own).all()):
        raise InputError(
            f"The prior is so vague that its draw of {name} overflows. Raise its nu_ values."
        )
    trace = Trace({name: own[None, None] for name, own in values.items()}, 1, 1, {})
    return _of_same_rankers(rng, Draws(Run(job, trace), 1), 0)


def _drawn_and_recorded(density: Density, key: Array, shares: Array) -> dict[str, Array]:
    values = density.space.draw(jax.random.wrap_key_data(key, impl="threefry2x32"))
    return record(as_state(values), density.problem, shares)


def _weight_levels(rng: np.random.Generator, specification: Specification, n: int) -> np.ndarray:
    probabilities = np.exp(weight_log_prior(specification.prior))
    return rng.choice(len(probabilities), n, p=probabilities / probabilities.sum())


def _partition(
    rng: np.random.Generator, specification: Specification, n_rankers: int, slots: int
) -> dict[str, np.ndarray]:
    found = {}
    if specification.clusters:
        cluster = rng.choice(slots, n_rankers, p=rng.dirichlet([DIRICHLET] * slots))
    else:
        concentration, opens = _openings(rng, specification, n_rankers, slots)
        found["concentration"] = np.array(concentration)
        cluster = np.cumsum(opens) - 1
        earlier = rng.integers(np.arange(n_rankers).clip(1))
        for ranker in np.flatnonzero(~opens):
            cluster[ranker] = cluster[earlier[ranker]]
    n_clusters = np.array(len(np.unique(cluster)), np.int32)
    return found | {"cluster": cluster.astype(np.int8), "n_clusters": n_clusters}


def _openings(
    rng: np.random.Generator, specification: Specification, n_rankers: int, slots: int
) -> tuple[float, np.ndarray]:
    """The concentration, and by ranker whether it opens a camp, given that the ceiling holds."""
    prior = specification.prior
    for _ in range(_ATTEMPTS):
        concentration = prior.concentration or rng.gamma(prior.a_gamma, 1 / prior.b_gamma)
        opens = rng.random(n_rankers) * (concentration + np.arange(n_rankers)) <= concentration
        if opens.sum() <= slots:
            return concentration, opens
    raise InputError(
        f"The prior almost never has as few as {slots} camps among {n_rankers:,} rankers. Raise "
        "max_clusters, lower the concentration, or give clusters=."
    )


def _truth(draws: Draws, row: int) -> dict[str, np.ndarray]:
    return {one.name: np.array(draws[one.name][row]) for one in draws.run.variables if one.shown}


def _with_results(
    rng: np.random.Generator, draws: Draws, row: int, data: Data, means: np.ndarray
) -> Data:
    outcome = outcome_of(data.lists)
    margin = draws.margin[[row]]
    result = outcome.draw(rng, data.lists, draws.setup.law, means[None].astype(float), margin)[0]
    # What was said while reading the old results does not hold of these.
    return replace(data, lists=outcome.as_lists(data.lists, result), warnings=(), reading=None)


def _of_same_rankers(rng: np.random.Generator, draws: Draws, row: int) -> Simulated:
    data = draws.run.job.data
    means = draws.over_noise(np.array([row]), draws.places(data.lists))[0]
    return Simulated(_with_results(rng, draws, row, data, means), _truth(draws, row), None, draws)


def _of_new_rankers(rng: np.random.Generator, draws: Draws, row: int, n_rankers: int) -> Simulated:
    job = draws.run.job
    truth = _truth(draws, row)
    old = job.data.lists
    with_lists = np.unique(old.ranker)
    check_cells(n_rankers * len(old.item) / len(with_lists), "Ask for fewer rankers.")
    copy_of = rng.choice(with_lists, n_rankers)
    lists = old.select(copy_of)
    places = draws.places(lists, held_out=True)._replace(ranker=copy_of[lists.cell_ranker])
    if job.specification.mixture:
        cluster = rng.choice(truth["cluster"], n_rankers)
        of_camps = draws["cluster_score"][row]
        means = of_camps[lists.item, cluster[lists.cell_ranker]]
        shares = np.bincount(cluster, minlength=of_camps.shape[1]) / n_rankers
        truth |= {"cluster": cluster, "n_clusters": np.array(np.count_nonzero(shares), np.int32)}
        for name in truth.keys() & {"score", "beta"}:
            truth[name] = (draws[f"cluster_{name}"][row] @ shares).astype(of_camps.dtype)
    else:
        means = truth["score"][lists.item]
    means = means + np.ravel(draws.offsets(np.array([row]), places))
    means += sum(term.of_new_rankers(rng, draws, row, lists) for term in job.terms)
    if job.specification.weighted:
        levels = _weight_levels(rng, job.specification, n_rankers)
        truth["weight"] = np.array(job.specification.prior.weights, truth["score"].dtype)[levels]
        means *= np.sqrt(truth["weight"])[lists.cell_ranker]
    data = replace(job.data, rankers=pd.RangeIndex(n_rankers), lists=lists, copies=None, notes=())
    return Simulated(_with_results(rng, draws, row, data, means), truth, copy_of, draws)
