"""`sweep` and `load_sweep`. docs/formats.md describes the folder."""

import json
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from jaxrank._errors import InputError, printable, warn
from jaxrank._files import PathLike, write_text
from jaxrank._progress import progress_bar
from jaxrank.studies import measure
from jaxrank.studies.cluster import on_dask
from jaxrank.studies.config import Task, read_config

FORMAT, VERSION = "jaxrank-sweep", 3


def sweep(
    config: PathLike | Mapping[str, Any],
    out: PathLike,
    *,
    client: Any = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Run a simulation study. A rerun does only what is missing or failed.

    Args:
        config: A TOML file that describes the study, or the same as a dict.
        out: The folder to which results are written as they finish.
        client: A Dask client, whose workers then do the work. They need no access to the folder.
        progress: Whether to show a progress bar, and a line for any other long wait.

    Returns:
        A table with a row for each replicate, method and metric.

    Example:
        >>> study = {"replicates": 2, "methods": ["borda"], "data": {"scenario": 1, "items": 8}}
        >>> len(sweep(study, "study", progress=False))
        2
    """
    parsed, tasks = read_config(config)
    folder = Path(out).expanduser()
    _claim(folder, parsed, tasks)
    missing = [task for task in tasks if not _is_done(folder, task.name)]
    results = (
        ((task, measure.run_task(task)) for task in missing)
        if client is None
        else on_dask(client, missing)
    )
    with (
        progress_bar(len(tasks), "task", progress, len(tasks) - len(missing)) as bar,
        closing(results),
    ):
        for task, rows in results:
            write_text(_part(folder, task.name), rows.to_csv(index=False))
            bar.update()
    table = load_sweep(folder)
    write_text(folder / "results.csv", table.to_csv(index=False))
    write_text(folder / "summary.csv", summarise(table).to_csv(index=False))
    if len(errors := table["error"][table["metric"] == "failed"]):
        warn(
            f"{len(errors)} replicates failed, and a rerun tries them again. The first: "
            f"{errors.iloc[0]}"
        )
    return table


def load_sweep(out: PathLike) -> pd.DataFrame:
    """Read the results of a sweep, also while it runs.

    Args:
        out: The sweep's folder.

    Returns:
        A table with a row for each replicate, method and metric.
    """
    folder = Path(out).expanduser()
    parts = [
        _read_part(path)
        for name in _manifest(folder)["tasks"]
        if (path := _part(folder, name)).exists()
    ]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=measure.COLUMNS)


def summarise(results: pd.DataFrame) -> pd.DataFrame:
    by_cell = results.groupby([*measure.cell_columns(results.columns), "metric"], sort=False)[
        "value"
    ]
    return by_cell.agg(mean="mean", se="sem", replicates="count").reset_index()


def _part(folder: Path, name: str) -> Path:
    return folder / "parts" / f"{name}.csv"


def _read_part(path: Path) -> pd.DataFrame:
    try:
        text = pd.read_csv(path, dtype=str, keep_default_na=False)
        text = text[measure.cell_columns(text.columns) + measure.COLUMNS[len(measure.CELL) :]]
        # Python reads back exactly the number that was written, which pandas' parser may not.
        values = [float(value or "nan") for value in text["value"]]
        return text.assign(replicate=text["replicate"].astype(int), value=values)
    except (ValueError, KeyError):
        raise InputError(
            f"{printable(path)} is damaged. Delete it and run the sweep again."
        ) from None


def _is_done(folder: Path, name: str) -> bool:
    return _part(folder, name).exists() and "failed" not in set(
        _read_part(_part(folder, name))["metric"]
    )


def _manifest(folder: Path) -> dict[str, Any]:
    try:
        manifest = json.loads((folder / "study.json").read_text(encoding="utf-8"))
        known, newer = manifest["format"] == FORMAT, manifest["version"] > VERSION
    except (OSError, ValueError, KeyError, TypeError):
        known = newer = False
    if not known:
        raise InputError(
            f"{printable(folder)} holds no readable study.json, so it is not a sweep's folder. "
            "Name another."
        )
    if newer:
        raise InputError(
            f"{printable(folder)} has format version {manifest['version']}, and this jaxrank "
            f"reads up to {VERSION}. Upgrade jaxrank."
        )
    return manifest


def _claim(folder: Path, config: dict[str, Any], tasks: list[Task]) -> None:
    """Start a folder for this study, or make sure that it belongs to it."""
    config = json.loads(json.dumps(config))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not any(not entry.name.startswith(".") for entry in folder.iterdir()):
            manifest = {
                "format": FORMAT,
                "version": VERSION,
                "config": config,
                "tasks": [t.name for t in tasks],
            }
            write_text(folder / "study.json", json.dumps(manifest, indent=1))
        saved = _manifest(folder)
        if saved["config"] != config or set(saved["tasks"]) != {task.name for task in tasks}:
            keys = [
                key
                for key in {**saved["config"], **config}
                if saved["config"].get(key) != config.get(key)
            ]
            raise InputError(
                f"{printable(folder)} holds the results of another config, which differs in "
                f"{', '.join(keys) or 'its numbers’ types'}. Name a new folder."
            )
        (folder / "parts").mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot use the folder {printable(folder)}: {error.strerror}. Name another."
        ) from None
