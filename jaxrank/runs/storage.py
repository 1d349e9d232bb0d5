"""A run as one netCDF file. docs/formats.md describes the format."""

import datetime
import hashlib
import json
from dataclasses import asdict, fields
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, printable, quote
from jaxrank._files import PathLike, replacing
from jaxrank.model.prior import Prior
from jaxrank.model.specification import Specification
from jaxrank.rankings.covariates import Covariates
from jaxrank.rankings.data import Data
from jaxrank.rankings.lists import Lists
from jaxrank.rankings.rankings import Rankings
from jaxrank.rankings.validation import label_index
from jaxrank.runs.run import Job, Modes, Run
from jaxrank.runtime.trace import Schedule, Trace

FORMAT, VERSION = "jaxrank-fit", 2
_LIST_ARRAYS = ("ranker", "size", "item", "level", "edges")
_COVARIATE_ARRAYS = ("mean", "sd", "values")


def _encode(label: Any) -> Any:
    """A label as JSON that keeps its type."""
    if isinstance(label, np.generic):
        label = label.item()
    if label is None or isinstance(label, str | int | float):
        return label
    if isinstance(label, tuple):
        return {"tuple": [_encode(part) for part in label]}
    if isinstance(label, datetime.date):
        return {"time" if isinstance(label, datetime.datetime) else "date": label.isoformat()}
    raise InputError(
        f"Cannot save the label {quote(label)}, a {type(label).__name__}. Labels must be text, "
        "numbers, dates or tuples of those."
    )


def _decode(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "tuple" in value:
        return tuple(map(_decode, value["tuple"]))
    return (
        pd.Timestamp(value["time"])
        if "time" in value
        else datetime.date.fromisoformat(value["date"])
    )


def _job_parts(job: Job) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    data, covariates = job.data, job.covariates
    header = {
        "items": [_encode(label) for label in data.items],
        "rankers": [_encode(label) for label in data.rankers],
        "notes": list(data.notes),
        "covariates": [_encode(name) for name in covariates.names],
        "sources": [[_encode(name), level] for name, level in covariates.sources],
        "categories": [[_encode(name), levels] for name, levels in covariates.categories],
        "settings": asdict(job.specification) | job.schedule._asdict() | {"seed": job.seed},
    }
    arrays = {f"lists/{name}": getattr(data.lists, name).astype(np.int64) for name in _LIST_ARRAYS}
    return header, arrays | {
        f"covariates/{name}": getattr(covariates, name) for name in _COVARIATE_ARRAYS
    }


def differences(saved: Job, wanted: Job) -> list[str]:
    """What a checkpoint was made with, where that is not what is now asked for."""
    old, new = _job_parts(saved)[0], _job_parts(wanted)[0]
    found = [f"{k}={v!r}" for k, v in old["settings"].items() if v != new["settings"][k]]
    x, y = saved.covariates.values, wanted.covariates.values
    if not saved.data.same_as(wanted.data):
        found.append("other rankings")
    elif old["sources"] != new["sources"] or not np.allclose(x, y, 0, 1e-10):
        found.append("other covariates")
    return found


def _digest(arrays: dict[str, np.ndarray]) -> str:
    digest = hashlib.sha256()
    for name, array in sorted(arrays.items()):
        digest.update(f"{name}{array.shape}".encode())
        digest.update(
            np.ascontiguousarray(array, array.dtype.newbyteorder("<")).ravel().view(np.uint8).data
        )
    return digest.hexdigest()


def write_run(run: Run, path: PathLike) -> None:
    import xarray as xr

    header, arrays = _job_parts(run.job)
    header |= {"stride": run.trace.stride, "sweeps": run.trace.sweeps}
    arrays |= {f"draws/{name}": values for name, values in run.trace.draws.items()}
    arrays |= {f"state/{name}": values for name, values in run.trace.state.items()}
    if run.modes is not None:
        arrays |= {f"modes/{f.name}": getattr(run.modes, f.name) for f in fields(Modes)}
    arrays["header/json"] = np.frombuffer(json.dumps(header).encode(), np.uint8)
    groups = {
        "/": xr.Dataset(attrs={"format": FORMAT, "version": VERSION, "sha256": _digest(arrays)})
    }
    for key, array in arrays.items():
        group, name = key.split("/")
        dims = [f"{name}_{axis}" for axis in range(array.ndim)]
        groups.setdefault(group, xr.Dataset())[name] = xr.Variable(dims, array)
    with replacing(path) as draft:
        xr.DataTree.from_dict(groups).to_netcdf(draft, engine="h5netcdf")


def _read_arrays(path: Path) -> dict[str, np.ndarray]:
    import xarray as xr

    shown = printable(path)
    if not path.is_file():
        raise InputError(f"There is no file {shown}. Check the path.")
    damaged = (
        f"{shown} is damaged, or was not saved by jaxrank. Restore it from a copy, or fit again."
    )
    try:
        with xr.open_datatree(path, engine="h5netcdf", mask_and_scale=False) as tree:
            attrs = dict(tree.attrs)
            newer = attrs["format"] == FORMAT and int(attrs["version"]) > VERSION
            groups = {} if newer else tree.children
            arrays = {
                f"{g}/{name}": node[str(name)].to_numpy()
                for g, node in groups.items()
                for name in node.data_vars
            }
    except Exception as error:  # HDF5 reports damage through many kinds of exception
        raise InputError(damaged) from error
    if newer:
        raise InputError(
            f"{shown} has format version {attrs['version']}, and this jaxrank reads up to "
            f"{VERSION}. Upgrade jaxrank."
        )
    if attrs["format"] != FORMAT or attrs.get("sha256") != _digest(arrays):
        raise InputError(damaged)
    return arrays


def read_run(path: PathLike) -> Run:
    arrays = _read_arrays(Path(path).expanduser())

    def group(name: str) -> dict[str, Any]:
        return {k.split("/")[1]: array for k, array in arrays.items() if k.startswith(f"{name}/")}

    header = json.loads(arrays["header/json"].tobytes())
    items, rankers, names = (
        label_index(map(_decode, header[k])) for k in ("items", "rankers", "covariates")
    )
    sources, categories = (
        [(_decode(name), rest) for name, rest in header[k]] for k in ("sources", "categories")
    )
    settings = header["settings"]
    job = Job(
        Rankings(
            Data(
                items,
                rankers,
                Lists(len(items), len(rankers), **group("lists")),
                tuple(header["notes"]),
            )
        ),
        Covariates(names, sources, categories, **group("covariates")),
        Specification(
            settings["model"],
            Prior(**settings["prior"]),
            settings["moves"],
            settings["max_clusters"],
            settings.get("clusters"),  # version 1 has none
        ),
        Schedule(*(settings[name] for name in Schedule._fields)),
        settings["seed"],
    )
    trace = Trace(group("draws"), header["stride"], header["sweeps"], group("state"))
    return Run(job, trace, Modes(**group("modes")) if group("modes") else None)
