"""A run of old and new lists together."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from jaxrank._errors import noting, warn
from jaxrank.answers.checked import LEAST_ESS
from jaxrank.answers.diagnostics import convergence_problems, rough_effective_size
from jaxrank.camps.restarts import restarts
from jaxrank.collecting.warm_start import warm_state
from jaxrank.rankings.data import Data
from jaxrank.rankings.joining import joined
from jaxrank.rankings.joining_covariates import by_joined_ranker, joined_covariates
from jaxrank.rankings.rankings import Rankings
from jaxrank.runs.run import DRAWS, WARMUP, Job, Run, checked_schedule
from jaxrank.runs.sampling import sample
from jaxrank.terms.prepare import prepare

_SHORT_WARMUP, _FEWEST_DRAWS = 80, 200
_SMALL_SHARE = 0.35  # of new cells beside the old


def _job(old: Run, new: Data, of_items: Any, of_rankers: Any) -> tuple[Job, np.ndarray]:
    job = old.job
    with noting() as noted:
        data, is_old, new_rankers, doubts = joined(job.data, new)
        x = joined_covariates(
            job.covariates, job.data.items, data.items, of_items, "item", "covariates"
        )
        v = joined_covariates(
            job.ranker_covariates,
            job.data.rankers,
            data.rankers,
            by_joined_ranker(of_rankers, new, new_rankers),
            "ranker",
            "ranker_covariates",
        )
        for doubt in doubts:
            warn(doubt)
    prepared, seed = prepare(data, x, v, job.specification), (job.seed + 1) % 2**64
    warnings = (*noted, *prepared.warnings)
    return Job(
        Rankings(data),
        prepared.covariates,
        job.specification,
        job.schedule,
        seed,
        prepared.ranker_covariates,
        warnings,
    ), is_old


def _nearly_settled(old: Run, job: Job, is_old: np.ndarray) -> bool:
    """Whether the old chains hold all parameters, and are near the new posterior."""
    cells = job.data.lists.size * job.data.lists.repeats
    carried = all(term.keeps_shape for term in job.terms) and job.parts == old.job.parts
    small = cells[~is_old].sum() <= _SMALL_SHARE * cells[is_old].sum()
    return small and carried and not job.specification.mixture and not convergence_problems(old)


def updated(
    old: Run,
    new: Data,
    covariates: tuple[Any, Any],
    warmup: int | None,
    draws: int | None,
    progress: bool,
) -> Run:
    """A short run that does not converge is followed by one of full length."""
    (job, is_old), before = _job(old, new, *covariates), old.job.schedule
    full = max(before.warmup, WARMUP), max(before.draws, DRAWS)
    lengths = [full]
    if _nearly_settled(old, job, is_old):
        enough = 4 * LEAST_ESS * old.trace.n_draws / rough_effective_size(old)
        short = (
            int(np.clip(enough, _FEWEST_DRAWS, DRAWS)) if before.draws <= DRAWS else before.draws
        )
        lengths.insert(0, (_SHORT_WARMUP, short))
    asked = dict.fromkeys(
        (a if warmup is None else warmup, b if draws is None else draws) for a, b in lengths
    )
    for attempt, own in enumerate(asked, 1):
        job = replace(job, schedule=checked_schedule(before.chains, *own, before.thin))
        run = sample(job, progress, restarts, revise=partial(warm_state, old, job, is_old))
        if attempt == len(asked) or run.partial or not convergence_problems(run):
            break
    return run
