"""A run's draws with their labels, in xarray."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxrank._version import __version__
from jaxrank.model.variables import ACCEPTANCE
from jaxrank.rankings.times import shown
from jaxrank.runs.likelihood import likelihood_step, ranker_log_likelihood
from jaxrank.runs.run import Job, Run
from jaxrank.terms import variables

if TYPE_CHECKING:
    from jaxrank.density.search import Modes
    from jaxrank.runs.simulation import Simulated


def _labels(run: Run) -> dict[str, Any]:
    return {name: index.to_numpy() for name, index in run.labels.items()}


def posterior(run: Run) -> xr.Dataset:
    shown_variables = {
        one.name: (("chain", "draw", *one.dims), run.values(one.name))
        for one in run.variables
        if one.shown and (run.trace.stride == 1 or not one.detail)
    }
    if "cluster" in shown_variables:  # users count from 1
        shown_variables["cluster"] = (
            shown_variables["cluster"][0],
            run.values("cluster") + np.int8(1),
        )
    used = {dim for names, _ in shown_variables.values() for dim in names}
    coords = {"chain": run.chains, "draw": np.arange(run.trace.n_draws)} | _labels(run)
    attrs = {"inference_library": "jaxrank", "inference_library_version": __version__}
    attrs |= {"model": run.job.specification.model}
    # The copies keep a user's changes out of later summaries.
    # Plain arrays would have xarray import Dask, if it is installed, which takes a second.
    return xr.Dataset(
        {
            name: xr.Variable(dims, values.copy(), fastpath=True)
            for name, (dims, values) in shown_variables.items()
        },
        {
            dim: pd.Index(at, dtype=at.dtype, tupleize_cols=False)
            for dim, at in coords.items()
            if dim in used
        },
        attrs,
    )


def _dataset(
    variables: dict[str, tuple[tuple[str, ...], np.ndarray]], labels: dict[str, pd.Index]
) -> xr.Dataset:
    used = {dim for dims, _ in variables.values() for dim in dims}
    arrays = {dim: index.to_numpy() for dim, index in labels.items() if dim in used}
    coords = {dim: pd.Index(at, dtype=at.dtype, tupleize_cols=False) for dim, at in arrays.items()}
    return xr.Dataset({name: xr.Variable(*own) for name, own in variables.items()}, coords)


def truth(job: Job, simulated: "Simulated") -> xr.Dataset:
    found = {name: (variables()[name].dims, own) for name, own in simulated.truth.items()}
    if "cluster" in found:  # users count from 1
        found["cluster"] = ("ranker",), simulated.truth["cluster"] + np.int8(1)
    if simulated.copy_of is not None:
        found["copy_of"] = ("ranker",), job.data.rankers.to_numpy()[simulated.copy_of]
    dataset = _dataset(found, job.labels | {"ranker": simulated.data.rankers})
    return dataset.set_coords(found.keys() & {"copy_of"})


def modes(job: Job, found: "Modes") -> xr.Dataset:
    dims = {name: one.dims for name, one in variables().items()}
    dims |= {"cluster_score": ("camp", "item"), "share": ("camp",)}
    arrays = {name: (("mode", *dims[name]), own) for name, own in found.variables.items()}
    arrays |= {name: (("mode",), own) for name, own in found.figures.items()}
    numbers = {
        "mode": pd.RangeIndex(1, len(found.figures["log_density"]) + 1),
        "camp": pd.RangeIndex(1, (job.specification.clusters or 1) + 1),
    }
    return _dataset(arrays, job.labels | numbers)


def log_likelihood(run: Run, thin: int | None) -> xr.DataArray:
    step = likelihood_step(run, thin)
    draw = np.arange(0, run.trace.n_draws, step * run.trace.stride)
    coords = {"chain": run.chains, "draw": draw, "ranker": _labels(run)["ranker"]}
    values, error = ranker_log_likelihood(run, step)
    attrs = {"standard_error": error} if run.job.specification.tastes else {}
    return xr.DataArray(values, coords, tuple(coords), name="log_likelihood", attrs=attrs)


def _storable(labels: np.ndarray) -> np.ndarray:
    """netCDF takes text, numbers or times, of one kind. Other labels become their text."""
    if labels.dtype != object:
        return labels
    texts = [
        str(label).replace("\0", "\\0").encode(errors="backslashreplace").decode()
        for label in labels
    ]
    return np.array(texts if len(set(texts)) == len(texts) else list(map(repr, labels)), object)


def to_datatree(run: Run, log_likelihood: xr.DataArray | None) -> xr.DataTree:
    lists, labels = run.job.data.lists, {dim: _storable(own) for dim, own in _labels(run).items()}

    def relabelled(data: Any) -> Any:
        return data.assign_coords({dim: labels[dim] for dim in data.dims if dim in labels})

    cells = {
        "cell_ranker": labels["ranker"][lists.cell_ranker],
        "cell_item": labels["item"][lists.item],
        "cell_list": lists.cell_list,
        "level": lists.level + 1,
    }
    if lists.drawn is not None:  # both sides of a draw are at level 1
        cells["level"] = np.where(lists.drawn[lists.cell_list], 1, cells["level"])
    if lists.counts is not None:
        cells["count"] = lists.counts[lists.cell_list]
    if lists.when is not None:
        cells["time"] = shown(lists.when, run.job.data.dated).to_numpy()[lists.cell_list]
    groups = {
        "posterior": relabelled(posterior(run)),
        "observed_data": xr.Dataset({name: ("cell", values) for name, values in cells.items()}),
    }
    if ACCEPTANCE in run.trace.draws:
        rate = {ACCEPTANCE: (("chain", "draw"), run.values(ACCEPTANCE))}
        draws = {"chain": run.chains, "draw": np.arange(run.trace.n_draws)}
        groups["sample_stats"] = xr.Dataset(rate, draws)
    job, constants = run.job, xr.Dataset()
    u = np.zeros((0, 0)) if lists.context is None else lists.context[:, job.context.used]
    for name, dims, values in (
        ("x", ("item", "covariate"), job.covariates.values),
        ("v", ("ranker", "ranker_covariate"), job.ranker_covariates.values),
        ("u", ("cell", "context_covariate"), u),
    ):
        if values.size:
            constants[name] = dims, values
    if constants:
        groups["constant_data"] = relabelled(constants)
    if log_likelihood is not None:
        groups["log_likelihood"] = relabelled(log_likelihood).to_dataset(name="lists")
    return xr.DataTree.from_dict(groups)
