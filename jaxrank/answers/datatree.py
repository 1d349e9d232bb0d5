"""A run's draws with their labels, in xarray."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxrank._version import __version__
from jaxrank.runs.likelihood import likelihood_step, ranker_log_likelihood
from jaxrank.runs.run import Run


def _labels(run: Run) -> dict[str, Any]:
    return {name: index.to_numpy() for name, index in run.labels.items()}


def posterior(run: Run) -> xr.Dataset:
    variables = {
        one.name: (("chain", "draw", *one.dims), run.values(one.name))
        for one in run.variables
        if one.shown and (run.trace.stride == 1 or not one.detail)
    }
    if "cluster" in variables:  # users count from 1
        variables["cluster"] = variables["cluster"][0], run.values("cluster") + np.int8(1)
    used = {dim for names, _ in variables.values() for dim in names}
    coords = {"chain": run.chains, "draw": np.arange(run.trace.n_draws)} | _labels(run)
    attrs = {"inference_library": "jaxrank", "inference_library_version": __version__}
    attrs |= {"model": run.job.specification.model}
    # The copies keep a user's changes out of later summaries.
    # Plain arrays would have xarray import Dask, if it is installed, which takes a second.
    return xr.Dataset(
        {
            name: xr.Variable(dims, values.copy(), fastpath=True)
            for name, (dims, values) in variables.items()
        },
        {
            dim: pd.Index(at, dtype=at.dtype, tupleize_cols=False)
            for dim, at in coords.items()
            if dim in used
        },
        attrs,
    )


def log_likelihood(run: Run, thin: int | None) -> xr.DataArray:
    step = likelihood_step(run, thin)
    draw = np.arange(0, run.trace.n_draws, step * run.trace.stride)
    coords = {"chain": run.chains, "draw": draw, "ranker": _labels(run)["ranker"]}
    return xr.DataArray(
        ranker_log_likelihood(run, step), coords, tuple(coords), name="log_likelihood"
    )


def to_datatree(run: Run, log_likelihood: xr.DataArray | None) -> xr.DataTree:
    lists, labels = run.job.data.lists, _labels(run)
    cells = {
        "cell_ranker": labels["ranker"][lists.cell_ranker],
        "cell_item": labels["item"][lists.item],
        "cell_list": lists.cell_list,
        "level": lists.level + 1,
    }
    groups = {
        "posterior": posterior(run),
        "observed_data": xr.Dataset({name: ("cell", values) for name, values in cells.items()}),
    }
    if len(labels["covariate"]):
        dims = ("item", "covariate")
        x = xr.DataArray(run.job.covariates.values, {dim: labels[dim] for dim in dims}, dims)
        groups["constant_data"] = x.to_dataset(name="x")
    if log_likelihood is not None:
        groups["log_likelihood"] = log_likelihood.to_dataset(name="lists")
    return xr.DataTree.from_dict(groups)
