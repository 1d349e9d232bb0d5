"""What the commands print and write."""

import io
import json
import sys
import tempfile
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxrank._errors import InputError, name_some, printable
from jaxrank._files import csv_text, write_text
from jaxrank._tables import text_table

if TYPE_CHECKING:
    from jaxrank import Fit

_FILES = (
    "report.html",
    "fit.nc",
    "ranking.csv",
    "coefficients.csv",
    "rankers.csv",
    "camps.csv",
    "camp_shares.csv",
    "diagnostics.csv",
)
_RANKERS_SHOWN = 40


def _records(table: pd.DataFrame) -> Any:
    return json.loads(table.reset_index().to_json(orient="records", double_precision=12))


def show_table(table: pd.DataFrame, form: str) -> None:
    if form == "json":
        print(json.dumps(_records(table), indent=1))
    else:
        if form == "csv" and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8")  # a code page would turn labels into escapes
        print(csv_text(table) if form == "csv" else text_table(table) + "\n", end="")


def _tables(fit: "Fit") -> dict[str, pd.DataFrame]:
    tables = {
        "ranking": fit.ranking(),
        "coefficients": fit.coefficients(),
        "rankers": fit.rankers(),
    }
    if "n_clusters" in fit.posterior:
        camps = {k: fit.ranking(cluster=k) for k in fit.camps().index}
        tables["camps"] = pd.concat(camps, names=["cluster"])
        tables["camp_shares"] = fit.camps()
    return tables


def show_fit(fit: "Fit", form: str) -> None:
    from jaxrank.api.fit import run_of
    from jaxrank.report import sentences, summary

    if form == "csv":
        return show_table(fit.ranking(), form)
    if form == "json":
        tables = {name: _records(table) for name, table in _tables(fit).items()}
        return print(
            json.dumps(
                {"model": fit.settings["model"], **tables, "warnings": fit.warnings}, indent=1
            )
        )
    run = run_of(fit)
    sections = ["\n".join([sentences.headline(run), *sentences.answer(run)])]
    sections.append(f"Ranking, with 95% intervals\n{text_table(fit.ranking())}")
    if len(effects := fit.coefficients()):
        table = text_table(effects[["mean", "lower", "upper"]])
        sections.append(
            f"Covariates: the effect of one standard deviation, with 95% intervals\n{table}"
        )
    if len((rankers := summary.ranker_table(run)).columns):
        sections.append(f"Rankers\n{text_table(rankers, _RANKERS_SHOWN)}")
    if "cluster" in rankers and len(fit.camps()) > 1:
        members = [f"Camp {k}: {name_some(own.index, 8)}" for k, own in rankers.groupby("cluster")]
        sections.append(
            "\n".join(
                [
                    "Camps, with each one's ranks and 95% intervals",
                    text_table(fit.camps()),
                    *members,
                    text_table(summary.camp_table(run)),
                ]
            )
        )
    print("\n\n".join(sections))
    return None


def claim(folder: Path, overwrite: bool) -> Path:
    """Make sure, before sampling, that the results will have a place."""
    if not overwrite and (taken := [name for name in _FILES if (folder / name).exists()]):
        raise InputError(
            f"{printable(folder)} already holds {name_some(taken, 3)}. Name another folder, or "
            "pass --overwrite."
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write to the folder {printable(folder)}: {error.strerror}. Name another."
        ) from None
    return folder


def write_results(fit: "Fit", folder: Path) -> None:
    fit.save(folder / "fit.nc")
    tables = _tables(fit) | {"diagnostics": fit.diagnostics()}
    for name, table in tables.items():
        # The byte-order mark has Excel read the labels as UTF-8.
        text = csv_text(table)
        write_text(folder / f"{name}.csv", text if text.isascii() else "\ufeff" + text)
    for name in {"camps", "camp_shares"} - set(tables):  # from the results that these replace
        (folder / f"{name}.csv").unlink(missing_ok=True)
    fit.report(folder / "report.html")
    print(f"Wrote the report, tables and fit to {printable(folder)}", file=sys.stderr)


def show_summary(summary: pd.DataFrame, folder: object) -> None:
    keys = [key for key in summary.columns[:-4] if (summary[key] != "").any()]
    shown = summary[
        summary["metric"].isin(["kendall", "coverage", "rand", "n_clusters", "warned", "failed"])
    ]
    text = [
        f"{mean:.3f} ± {se:.3f}".replace(" ± nan", "")
        for mean, se in zip(shown["mean"], shown["se"], strict=True)
    ]
    table = (
        shown.assign(text=text)
        .groupby([*keys, "metric"], sort=False)["text"]
        .first()
        .unstack(sort=False)
    )
    print(table.fillna("").reset_index().map(printable).to_string(index=False))
    print(f"Means ± standard errors. Every metric is in {printable(folder)}/summary.csv.")
