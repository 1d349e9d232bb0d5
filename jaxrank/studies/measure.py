"""Run one task and measure its estimates against the truth."""

from collections.abc import Collection, Iterator
from typing import Any

import numpy as np
import pandas as pd

from jaxrank import metrics
from jaxrank._errors import silenced
from jaxrank.baselines.aggregate import METHODS, aggregate
from jaxrank.model.prior import Prior
from jaxrank.simulate import Drifting, Simulation
from jaxrank.studies.config import DATA_KEYS, OPTIONAL_KEYS, Task
from jaxrank.studies.survey import Survey

CELL = [*DATA_KEYS, "method", "prior"]
COLUMNS = [*CELL, "replicate", "metric", "value", "error"]


def cell_columns(columns: Collection[str]) -> list[str]:
    """Some keys have columns only where the config sets them."""
    return [*DATA_KEYS, *(key for key in OPTIONAL_KEYS if key in columns), *CELL[-2:]]


def _rows(task: Task, results: list[tuple[int, str, float, str]]) -> pd.DataFrame:
    def text(value: Any) -> str:
        return "/".join(map(str, value)) if isinstance(value, list) else str(value)

    columns = cell_columns(task.data)
    cell = [*(text(task.data.get(key, "")) for key in columns[:-2]), task.label, task.prior_name]
    return pd.DataFrame([[*cell, *row] for row in results], columns=columns + COLUMNS[len(CELL) :])


def failure(task: Task, error: BaseException) -> pd.DataFrame:
    return _rows(
        task, [(r, "failed", 1.0, f"{type(error).__name__}: {error}") for r in task.replicates]
    )


def run_task(task: Task) -> pd.DataFrame:
    try:
        with silenced(), np.errstate(all="ignore"):  # the metric `warned` counts a fit's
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

    options = dict(task.sampler)
    informed = options.pop("ranker_covariates")
    datasets = [
        (truth.rankings, None, truth.ranker_covariates if informed else None)
        if isinstance(truth, Survey)
        else (
            truth.rankings,
            None if task.method == "bar" else getattr(truth, "covariates", None),
            None,
        )
        for truth in truths
    ]
    fits = fit_many(
        datasets,
        model=task.method,
        prior=Prior(**task.prior),
        seed=seeds,
        progress=False,
        **options,
    )
    yield from (_of_fit(fit, run_of(fit), truth) for fit, truth in zip(fits, truths, strict=True))


def _of_survey(fit: Any, run: Any, truth: Survey) -> dict[str, float]:
    from jaxrank.answers.effects import clear_effects

    lower, upper = fit.posterior["score"].quantile([0.025, 0.975], ("chain", "draw")).to_numpy()
    values = {
        "score_coverage": truth.scores.between(lower, upper).mean(),
        "own_score_error": ((fit.ranker_scores() - truth.own_scores) ** 2).to_numpy().mean() ** 0.5,
    }
    if len(effects := fit.ranker_effects()):
        values["effect_coverage"] = truth.delta.between(
            *effects[["lower", "upper"]].to_numpy().T
        ).mean()
        values["effect_named"] = float(len(clear_effects(run)) > 0)
    if "sigma_taste" in fit.posterior:
        values["sigma_taste"] = float(fit.posterior["sigma_taste"].mean())
    return values


def _of_drift(fit: Any, run: Any, truth: Drifting) -> dict[str, float]:
    from jaxrank.answers.history import clear_changes

    history = fit.history()
    true = truth.history.unstack().reindex(history.index)
    values = {
        "history_coverage": true.between(history["lower"], history["upper"]).mean(),
        "change_named": float(len(clear_changes(run)[0]) > 0),
    }
    for name in ("sigma_drift", "timescale"):
        lower, upper = np.quantile(fit.posterior[name], [0.025, 0.975])
        values[f"{name}_coverage"] = float(lower <= getattr(truth, name) <= upper)
    return values


def _of_fit(fit: Any, run: Any, truth: Simulation | Drifting | Survey) -> dict[str, float]:
    specification = run.job.specification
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
    if specification.mixture:
        values["n_clusters"] = fit.n_clusters() @ fit.n_clusters().index
    if isinstance(truth, Drifting):
        return values | (_of_drift(fit, run, truth) if "drift" in run.job.parts else {})
    if isinstance(truth, Survey):
        return values | _of_survey(fit, run, truth)
    if specification.weighted:
        for kind in (kind for kind in (truth.noise, truth.cluster) if kind.nunique() > 1):
            values |= {
                f"weight[{kind.name}={k:g}]": w
                for k, w in rankers["weight"].groupby(kind).mean().items()
            }
    if specification.mixture:
        values["rand"] = metrics.rand_index(rankers["cluster"], truth.cluster)
    return values
