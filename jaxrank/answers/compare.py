"""Compare fits by how well each predicts a ranker that it has not seen."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from jaxrank._errors import ConvergenceWarning, InputError, name_some, quote, warn
from jaxrank.runs.likelihood import likelihood_step, ranker_log_likelihood, tally_of
from jaxrank.runs.run import Run, pooled

_LEAST_DRAWS = 100


def _leave_one_out(name: str, run: Run) -> tuple[np.ndarray, np.ndarray, float]:
    """By ranker: the log predictive probability and Pareto's k. Then the largest k to trust."""
    from arviz_stats.base import array_stats  # takes a second to import

    tally = tally_of(run)  # rankers of one kind are predicted equally well
    values = pooled(ranker_log_likelihood(run, likelihood_step(run, None), tally.first)).T
    if values.shape[1] < _LEAST_DRAWS:
        raise InputError(
            f"The fit {quote(name)} has too few draws to compare. Extend it to {_LEAST_DRAWS} or "
            "more."
        )
    varies = np.ptp(values, axis=1) > 1e-9
    log_weights, k = np.zeros_like(values), np.zeros(len(values))
    with warnings.catch_warnings(action="ignore"):  # compare words its own warning
        log_weights[varies], k[varies] = array_stats.psislw(values[varies])
    elpd = logsumexp(log_weights + values, axis=1) - logsumexp(log_weights, axis=1)
    return elpd[tally.kind], k[tally.kind], min(1 - 1 / np.log10(values.shape[1]), 0.7)


def compare_runs(runs: Mapping[str, Run]) -> pd.DataFrame:
    first, data = next((name, run.job.data) for name, run in runs.items())
    if len(data.rankers) < 2:
        raise InputError("compare leaves out one ranker at a time, so it needs two or more.")
    for name, run in runs.items():
        if not data.same_as(run.job.data):
            raise InputError(
                f"The fits {quote(first)} and {quote(name)} are of different rankings. "
                "Fit every model to the same Rankings."
            )
    results = {name: _leave_one_out(name, run) for name, run in runs.items()}
    best, rows = max((elpd for elpd, _, _ in results.values()), key=np.sum), {}
    for name, (elpd, k, limit) in results.items():
        doubtful = ~(k <= limit)
        rows[name] = {
            "elpd": elpd.sum(),
            "se": np.sqrt(len(elpd) * elpd.var(ddof=1)),
            "elpd_diff": (elpd - best).sum(),
            "diff_se": np.sqrt(len(elpd) * (elpd - best).var(ddof=1)),
            "max_pareto_k": k.max(),
            "unreliable": int(doubtful.sum()),
        }
        if doubtful.any():
            warn(
                f"Under {quote(name)}, Pareto's k is above {limit:.2f} for {doubtful.sum()} of "
                f"{len(k)} rankers ({name_some(data.rankers[doubtful], 3)}): each sways the "
                "fit too much to be left out by reweighting. Take its elpd as optimistic, or refit "
                "without each of them.",
                ConvergenceWarning,
            )
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("model")
    return table.sort_values("elpd", ascending=False, kind="stable")
