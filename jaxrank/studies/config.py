"""A study's TOML file, checked in full and unrolled into tasks. docs/studies.md has the keys."""

import hashlib
import itertools
import json
import tomllib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, fields
from typing import Any

from jaxrank import simulate
from jaxrank._errors import (
    InputError,
    check_choice,
    check_switch,
    check_whole,
    name_some,
    quote,
    suggest,
)
from jaxrank._files import PathLike
from jaxrank.baselines.aggregate import METHODS
from jaxrank.model.prior import Prior
from jaxrank.model.specification import MAX_CLUSTERS, MODELS, Specification
from jaxrank.readers.source import decode, reading
from jaxrank.studies.survey import SURVEY_KEYS, Survey, survey

BATCH = 25  # replicates in a task; fixed, so that results do not depend on the workers
DATA_KEYS = ("scenario", "items", "rankers", "noise", "groups", "covariates")
_DRIFT_KEYS = ("times", "sigma_drift", "timescale")
OPTIONAL_KEYS = (*SURVEY_KEYS, *_DRIFT_KEYS, "noise_law")
_SAMPLER = {
    "chains": 4,
    "warmup": 500,
    "draws": 500,
    "thin": 1,
    "moves": "all",
    "max_clusters": MAX_CLUSTERS,
    "tastes": False,
    "sampler": "auto",
    "noise": "normal",
    "missing": None,
    "drift": None,
    "period": None,
    "ranker_covariates": True,  # whether to fit those that were simulated
}
_MOST_TASKS = 1_000_000


def fingerprint(*parts: Any) -> int:
    """63 bits that depend on these values alone, in any process."""
    return (
        int.from_bytes(hashlib.sha256(json.dumps(parts, sort_keys=True).encode()).digest()[:8]) >> 1
    )


@dataclass(frozen=True)
class Task:
    """Some replicates of one cell of the grid, under one method and prior."""

    seed: int
    data: dict[str, Any]
    method: str
    prior_name: str
    prior: dict[str, Any]
    sampler: dict[str, Any]
    replicates: range

    @property
    def label(self) -> str:
        """The method, with the terms by which it differs from its plain form."""
        if self.method not in MODELS:
            return self.method
        blind = not self.sampler["ranker_covariates"]
        named = "".join(
            f"/{self.sampler[k]}"
            for k in ("sampler", "noise", "period")
            if self.sampler[k] != _SAMPLER[k]
        )
        named += "-drift" * (self.sampler["drift"] is False)
        return (
            self.method + "+tastes" * self.sampler["tastes"] + "-ranker_covariates" * blind + named
        )

    @property
    def name(self) -> str:
        return f"{fingerprint(self.data, self.label, self.prior_name):016x}-{self.replicates.start}"

    def simulation(self, replicate: int) -> simulate.Simulation | simulate.Drifting | Survey:
        """Every method meets the same data."""
        return _simulate(self.data, fingerprint(self.seed, self.data, replicate))

    def method_seed(self, replicate: int) -> int:
        return fingerprint(self.seed, self.data, self.method, self.prior_name, replicate)


def _simulate(data: dict[str, Any], seed: int) -> simulate.Simulation | simulate.Drifting | Survey:
    options, scenario = {key: data[key] for key in data if key != "scenario"}, data["scenario"]
    unused = {*SURVEY_KEYS, *_DRIFT_KEYS}
    if scenario in ("survey", "drifting"):
        own = SURVEY_KEYS if scenario == "survey" else (*_DRIFT_KEYS, "size")
        unused = (unused | {"groups", "covariates"}) - set(own)
    for key in sorted(unused & options.keys()):
        raise InputError(f"The scenario {quote(scenario)} has no {key}. Leave that key out.")
    if scenario == "survey":
        return survey(seed=seed, **options)
    if scenario == "drifting":
        return simulate.drifting(seed=seed, **options)
    if not isinstance(scenario, str):
        return simulate.scenario(scenario, seed=seed, **options)
    check_choice("scenario", scenario, ("I", "II", "homogeneous", "survey", "drifting"))
    if scenario == "homogeneous":
        return simulate.mixture("I", shares=[1], seed=seed, **options)
    return simulate.mixture(scenario, seed=seed, **options)


@contextmanager
def _under(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"In {key}: {error}") from None


def _table(
    value: Any, allowed: Collection[str] | None, required: Collection[str] = ()
) -> dict[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table of keys, not {quote(value)}.")
    for key in value:
        if allowed is not None and key not in allowed:
            raise InputError(
                f"The key {quote(key)} is unknown; the keys are "
                f"{name_some(allowed, 20)}.{suggest(key, allowed)}"
            )
    for key in required:
        if key not in value:
            raise InputError(f"The key {quote(key)} is missing. Add it.")
    return dict(value)


def _several(key: str, value: Any) -> list[Any]:
    values = value if isinstance(value, list) else [value]
    if not values or any(values.count(one) > 1 for one in values):
        raise InputError(f"{key} must list one or more values, each once.")
    return values


def _check_sampler(sampler: dict[str, Any]) -> None:
    of_model = {field.name for field in fields(Specification)} & sampler.keys()
    Specification("barc", Prior(), **{key: sampler[key] for key in of_model})
    check_switch("ranker_covariates", sampler["ranker_covariates"])
    for key in ("chains", "warmup", "draws", "thin"):
        check_whole(key, sampler[key], int(key != "warmup"))


def read_config(config: PathLike | Mapping[str, Any]) -> tuple[dict[str, Any], list[Task]]:
    if isinstance(config, Mapping):
        return dict(config), _tasks(config)
    with reading(config) as (data, notes):
        try:
            parsed = tomllib.loads(decode(data, None, notes))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"This is not valid TOML: {error}.") from None
        return parsed, _tasks(parsed)


def _tasks(config: Mapping[str, Any]) -> list[Task]:
    _table(
        config,
        ("seed", "replicates", "methods", "data", "priors", "sampler"),
        ("replicates", "methods", "data"),
    )
    seed = check_whole("seed", config.get("seed", 0), 0, 2**63 - 1)
    check_whole("replicates", config["replicates"], 1, _MOST_TASKS)
    with _under("[data]"):
        axes = {
            key: _several(key, value)
            for key, value in _table(
                config["data"], DATA_KEYS + OPTIONAL_KEYS, ["scenario"]
            ).items()
        }
        cells = [
            dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())
        ]
        for cell in cells:
            _simulate(cell, 0)
    with _under("[sampler]"):
        sampler = _SAMPLER | _table(config.get("sampler", {}), _SAMPLER)
        _check_sampler(sampler)
    with _under("[priors]"):
        priors = _table(config.get("priors", {}), None) or {"default": {}}
    for name, prior in priors.items():
        with _under(f"[priors.{name}]"):
            Prior(**_table(prior, [field.name for field in fields(Prior)]))
    tasks: list[Task] = []
    for entry in _several("methods", config["methods"]):
        with _under("methods"):
            method = _table(
                {"name": entry} if isinstance(entry, str) else entry,
                ("name", "priors", "replicates", *_SAMPLER),
                ["name"],
            )
            check_choice("name", method["name"], METHODS + MODELS)
            bayesian = method["name"] in MODELS
            if not bayesian:
                _table(method, ("name", "replicates"))
            own = {key: method.get(key, value) for key, value in sampler.items()}
            _check_sampler(own)
            names = _several("priors", method.get("priors", list(priors))) if bayesian else [""]
            for name in names if bayesian else []:
                check_choice("priors", name, priors)
            replicates = range(
                check_whole(
                    "replicates", method.get("replicates", config["replicates"]), 1, _MOST_TASKS
                )
            )
        check_whole(
            "The number of tasks",
            len(tasks) + len(cells) * len(names) * len(replicates) // BATCH,
            0,
            _MOST_TASKS,
        )
        for cell, name, start in itertools.product(cells, names, replicates[::BATCH]):
            tasks.append(
                Task(
                    seed,
                    cell,
                    method["name"],
                    name,
                    priors.get(name, {}),
                    own,
                    replicates[start : start + BATCH],
                )
            )
    if len({task.name for task in tasks}) < len(tasks):
        raise InputError("In methods: one method has the same prior twice. List it once.")
    return tasks
