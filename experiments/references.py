"""Fits of the tiny data sets whose posteriors are known, and their distances from those.

The posteriors come from importance sampling, and tests/data/README.md describes them. A distance is
the largest gap between a posterior mean and its reference, in Monte Carlo standard errors.
"""

import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from arviz_stats.base import array_stats

import jaxrank
from jaxrank.answers.history import scores_at

LIMIT = 4.5
_FOLDER = Path(__file__).parents[1] / "tests" / "data"
OF_MODELS = json.loads((_FOLDER / "exact.json").read_text())
OF_TERMS = json.loads((_FOLDER / "exact_effects.json").read_text())
OF_LAWS_AND_DRIFT = json.loads((_FOLDER / "exact_more.json").read_text())
OF_COMBINATIONS = json.loads((_FOLDER / "exact_mixed.json").read_text())
_TRANSFORMS = {"tanh": np.tanh, "log": np.log}

Checked = tuple[float, jaxrank.Fit]  # the distance, and the fit


def of_model(model: str, **options: Any) -> Checked:
    rows = [(ranker, *pair) for ranker, pairs in OF_MODELS["pairs"].items() for pair in pairs]
    table = pd.DataFrame(rows, columns=["ranker", "winner", "loser"])
    covariates = None if model == "bar" else pd.Series(OF_MODELS["covariate"], name="x")
    prior = jaxrank.Prior(**OF_MODELS["prior"])
    fit = _fit(jaxrank.Rankings.from_pairs(table), covariates, model=model, prior=prior, **options)
    return _distance(fit, OF_MODELS["posterior"][model]), fit


def of_terms(kind: str, name: str, **options: Any) -> Checked:
    """`kind` is "lists" or "matches", and `name` is a model, with any "+tastes"."""
    data = OF_TERMS[kind]
    model, _, tastes = name.partition("+")
    if kind == "lists":
        table = pd.DataFrame(data["rows"], columns=data["columns"])
        rankings = jaxrank.Rankings.from_long(
            table, group="group", unranked="unknown", context=["u"]
        )
        options["ranker_covariates"] = pd.Series(data["ranker_covariate"], name="v")
    else:
        table = pd.DataFrame(data["matches"], columns=data["columns"])
        rankings = jaxrank.Rankings.from_matches(
            table, ranker="ranker", context={"u": ("u_left", "u_right")}, advantage=True
        )
    prior = jaxrank.Prior(**OF_TERMS["prior"])
    fit = _fit(rankings, model=model, tastes=bool(tastes), prior=prior, **options)
    return _distance(fit, data["posterior"][name]), fit


def of_law_or_drift(kind: str, name: str, **options: Any) -> Checked:
    """`kind` is "lists" or "matches", with any "_in_time", and `name` is model/law."""
    data = OF_LAWS_AND_DRIFT[kind]
    model, noise = name.split("/")
    timed = {"time": "time"} if "times" in data else {}
    table = pd.DataFrame(data.get("rows") or data["matches"], columns=data["columns"])
    if "rows" in data:
        rankings = jaxrank.Rankings.from_long(table, group="group", unranked="unknown", **timed)
    else:
        rankings = jaxrank.Rankings.from_matches(table, ranker="ranker", **timed)
    prior = jaxrank.Prior(**OF_LAWS_AND_DRIFT["prior"], **OF_LAWS_AND_DRIFT["prior_of_drift"])
    if noise != "normal":
        options["noise"] = noise
    fit = _fit(rankings, model=model, prior=prior, **options)
    return _distance(fit, data["posterior"][name]), fit


def combination(entry: dict) -> tuple[jaxrank.Rankings, dict[str, Any]]:
    """The rankings and the options of an entry of OF_COMBINATIONS."""
    data = OF_COMBINATIONS["tables"][entry["table"]]
    table = pd.DataFrame(data["rows"], columns=data["columns"])
    reading = entry["read"]
    if entry["table"].endswith("lists"):
        rankings = jaxrank.Rankings.from_long(table, group="group", unranked="unknown", **reading)
    else:
        rankings = jaxrank.Rankings.from_matches(table, ranker="ranker", **reading)
    options = entry["fit"] | {"prior": jaxrank.Prior(**OF_COMBINATIONS["prior"])}
    if "ranker_covariates" in options:
        options["ranker_covariates"] = pd.Series(data["ranker_covariate"], name="v")
    return rankings, options


def of_combination(entry: dict, **changes: Any) -> Checked:
    rankings, options = combination(entry)
    fit = _fit(rankings, **options | changes)
    return _distance(fit, entry["posterior"]), fit


def _fit(*data: Any, **options: Any) -> jaxrank.Fit:
    with warnings.catch_warnings(action="ignore"):
        return jaxrank.fit(*data, draws=2000, progress=False, **options)


def _distance(fit: jaxrank.Fit, posterior: dict) -> float:
    gaps = []
    for name, entry in posterior.items():
        for key, reference in ({None: entry} if "mean" in entry else entry).items():
            draws = np.asarray(_draws(fit, name, key), float)
            error = array_stats.mcse(draws, chain_axis=0, draw_axis=1)
            gaps.append(abs(draws.mean() - reference["mean"]) / np.hypot(error, reference["mcse"]))
    return float(np.max(gaps))


def _draws(fit: jaxrank.Fit, name: str, key: str | None) -> Any:
    """[chain, draw], of the quantity that a reference names."""
    posterior = fit.posterior
    if name == "p_above":
        first, second = key.split(">")
        return posterior["score"].sel(item=first) > posterior["score"].sel(item=second)
    if name == "p_together":
        first, second = key.split("&")
        return posterior["cluster"].sel(ranker=first) == posterior["cluster"].sel(ranker=second)
    if name == "p_above_in_x":
        scores = fit.score_draws(given={"category": "x"})
        first, second = (scores.sel(item=item).to_numpy() for item in key.split(">"))
        return (first > second).reshape(posterior.sizes["chain"], -1)
    if name == "p_above_at_first_time":
        items = fit.rankings.items
        scores = scores_at(fit._run, 0)[1].reshape(posterior.sizes["chain"], -1, len(items))
        first, second = (items.index(item) for item in key.split(">"))
        return scores[..., first] > scores[..., second]
    prefix, _, variable = name.partition("_")
    values = _TRANSFORMS[prefix](posterior[variable]) if prefix in _TRANSFORMS else posterior[name]
    return (values.sel({values.dims[2]: key}) if key else values).squeeze()
