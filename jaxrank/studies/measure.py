"""Run one task and measure its estimates against the truth."""

import warnings
from collections.abc import Iterator
from typing import Any

import pandas as pd

from jaxrank import metrics
from jaxrank.baselines.aggregate import METHODS, aggregate
from jaxrank.model.prior import Prior
from jaxrank.model.specification import Specification
from jaxrank.simulate import Simulation
from jaxrank.studies.config import DATA_KEYS, Task

CELL = [*DATA_KEYS, "method", "prior"]
COLUMNS = [*CELL, "replicate", "metric", "value", "error"]


def _rows(task: Task, results: list[tuple[int, str, float, str]]) -> pd.DataFrame:
    def text(value: Any) -> str:
        return "/".join(map(str, value)) if isinstance(value, list) else str(value)

    cell = [*(text(task.data.get(key, "")) for key in DATA_KEYS), task.method, task.prior_name]
    return pd.DataFrame([[*cell, *result] for result in results], columns=COLUMNS)


def failure(task: Task, error: BaseException) -> pd.DataFrame:
    return _rows(
        task, [(r, "failed", 1.0, f"{type(error).__name__}: {error}") for r in task.replicates]
    )


def run_task(task: Task) -> pd.DataFrame:
    try:
        with warnings.catch_warnings(action="ignore"):  # the metric `warned` counts a fit's
            measured = zip(task.replicates, _measures(task), strict=True)
            return _rows(
                task, [(r, k, float(v), "") for r, values in measured for k, v in values.items()]
            )
    except Exception as error:  # one cell must not end a night's work
        return failure(task, error)


def _measures(task: Task) -> Iterator[dict[str, float]]:
    truths = [task.simulation(replicate) for replicate in task.replicates]
    seeds = [task.method_seed(replicate) for replicate in task.replicates]
    if task.method in METHODS:
        for truth, seed in zip(truths, seeds, strict=True):
            yield {
                "kendall": metrics.kendall_distance(
                    aggregate(truth.rankings, task.method, seed=seed), truth.ranks
                )
            }
        return
    # A sweep of baselines needs no JAX.
    from jaxrank.api.fit import run_of
    from jaxrank.api.fitting import fit_many

    datasets = [
        (truth.rankings, None if task.method == "bar" else truth.covariates) for truth in truths
    ]
    fits = fit_many(
        datasets,
        model=task.method,
        prior=Prior(**task.prior),
        seed=seeds,
        progress=False,
        **task.sampler,
    )
    yield from (
        _of_fit(fit, run_of(fit).job.specification, truth)
        for fit, truth in zip(fits, truths, strict=True)
    )


def _of_fit(fit: Any, specification: Specification, truth: Simulation) -> dict[str, float]:
    ranking, rankers = fit.ranking(), fit.rankers()
    values = {
        "kendall": metrics.kendall_distance(ranking, truth.ranks),
        "coverage": metrics.interval_coverage(ranking, truth.ranks),
        "interval_width": (ranking["rank_upper"] - ranking["rank_lower"]).mean(),
        "warned": float(bool(fit.warnings)),
    }
    values |= {f"beta[{name}]": mean for name, mean in fit.coefficients()["mean"].items()}
    if specification.weighted:
        values["weight"] = rankers["weight"].mean()
        for kind in (kind for kind in (truth.noise, truth.cluster) if kind.nunique() > 1):
            values |= {
                f"weight[{kind.name}={k:g}]": w
                for k, w in rankers["weight"].groupby(kind).mean().items()
            }
    if specification.mixture:
        values["rand"] = metrics.rand_index(rankers["cluster"], truth.cluster)
        values["n_clusters"] = fit.n_clusters() @ fit.n_clusters().index
    return values
