"""What the commands print and write."""

import errno
import io
import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxrank._errors import InputError, name_some, printable
from jaxrank._files import csv_text, write_text
from jaxrank._progress import phase
from jaxrank._tables import text_table
from jaxrank.rankings.rankings import data_of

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
    "context_effects.csv",
    "ranker_effects.csv",
    "ranker_scores.csv",
    "history.csv",
    "diagnostics.csv",
)
_ROWS_SHOWN, _MOST_SCORES = 40, 5e6


def _records(table: pd.DataFrame) -> Any:
    return json.loads(
        table.reset_index().to_json(orient="records", double_precision=12, date_format="iso")
    )


def show_table(table: pd.DataFrame, form: str) -> None:
    if form == "json":
        print(json.dumps(_records(table), indent=1))
    else:
        if form == "csv" and isinstance(sys.stdout, io.TextIOWrapper) and not sys.stdout.isatty():
            sys.stdout.reconfigure(encoding="utf-8")  # a code page would turn labels into escapes
        print(csv_text(table) if form == "csv" else text_table(table) + "\n", end="")


def _tables(fit: "Fit", elo: bool) -> dict[str, pd.DataFrame]:
    tables = {
        "ranking": fit.ranking(elo=elo),
        "coefficients": fit.coefficients(),
        "rankers": fit.rankers(),
    }
    if (data := data_of(fit.rankings)).anonymous and data.matches is not None:
        tables["rankers"] = tables["rankers"][:0]
    if len(context := fit.context_effects()):
        tables["context_effects"] = context
    if len(effects := fit.ranker_effects()):
        tables["ranker_effects"] = effects
    if fit.settings["model"] in ("barcm", "barcmw"):
        camps = {k: fit.ranking(cluster=k) for k in fit.camps().index}
        tables["camps"] = pd.concat(camps, names=["cluster"])
        tables["camp_shares"] = fit.camps()
    return tables


def show_fit(fit: "Fit", form: str, elo: bool) -> None:
    from jaxrank.api.fit import run_of
    from jaxrank.report import sentences, summary

    run = run_of(fit)
    if form == "csv":
        return show_table(fit.ranking(elo=elo), form)
    if form == "json":
        tables = {name: _records(table) for name, table in _tables(fit, elo).items()}
        if "margin" in run.job.parts:
            tables["margin"] = float(run.values("margin").mean(dtype=float))
        said = {"warnings": fit.warnings, "data_warnings": fit.data_warnings}
        tables |= {"elo": sentences.elo_note(run)} if elo else {}
        return print(json.dumps({"model": fit.settings["model"], **tables, **said}, indent=1))
    sections = [
        "\n".join([sentences.headline(run), *sentences.cautions(run), *sentences.answer(run)])
    ]
    title, rankers = "Ranking", summary.ranker_table(run)
    if "cluster" in rankers and len(fit.camps()) > 1:
        title += ", averaged over all rankers"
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
    sections.append(f"{title}, with 95% intervals\n{text_table(fit.ranking(elo=elo))}")
    if elo:
        sections.append(sentences.elo_note(run))
    if len(effects := fit.coefficients()):
        table = text_table(effects[["mean", "lower", "upper"]])
        sections.append(
            f"Covariates: the effect of one standard deviation, with 95% intervals\n{table}"
        )
    for term, own in summary.term_tables(run).items():
        sections.append(f"{term}\n{text_table(own, 2 * _ROWS_SHOWN)}")
    if len(rankers.columns):
        sections.append(f"Rankers\n{text_table(rankers, _ROWS_SHOWN)}")
    print("\n\n".join(sections))
    return None


def _acquire(lock: Any) -> None:
    """Some network file systems have no locks. The run then goes on without one."""
    try:
        with suppress(NotImplementedError):
            lock.acquire()
    except OSError as error:
        if error.errno not in (errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS):
            raise


@contextmanager
def claimed(folder: Path, overwrite: bool) -> Iterator[None]:
    """Make sure, before sampling, that the results will have a place, and keep other runs out."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / ".jaxrank.lock", blocking=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        _acquire(lock)
    except Timeout:
        raise InputError(
            f"Another run is writing to {printable(folder)}. Wait for it, or name another folder."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to the folder {printable(folder)}: {error.strerror}. Name another."
        ) from None
    try:
        if not overwrite and (taken := [name for name in _FILES if (folder / name).exists()]):
            raise InputError(
                f"{printable(folder)} already holds {name_some(taken, 3)}. Name another folder, or "
                "pass --overwrite."
            )
        yield
    finally:
        with suppress(OSError):
            Path(lock.lock_file).unlink()
        lock.release()


def write_results(fit: "Fit", folder: Path, elo: bool) -> None:
    with phase("Saving the fit"):
        fit.save(folder / "fit.nc")
    tables = _tables(fit, elo) | {"diagnostics": fit.diagnostics()}
    if fit.settings["tastes"] or "ranker_effects" in tables:
        if len(tables["rankers"]) * len(tables["ranking"]) <= _MOST_SCORES:
            tables["ranker_scores"] = fit.ranker_scores().stack().to_frame("score")
        else:
            print("The rankers' scores are too many for a CSV. fit.nc has them.", file=sys.stderr)
    if "last_seen" in tables["ranking"]:
        tables["history"] = fit.history()
    for name, table in tables.items():
        # The byte-order mark has Excel read the labels as UTF-8.
        text = csv_text(table)
        write_text(folder / f"{name}.csv", text if text.isascii() else "\ufeff" + text)
    for name in set(_FILES[2:]) - {f"{name}.csv" for name in tables}:  # from earlier results
        (folder / name).unlink(missing_ok=True)
    fit.report(folder / "report.html")
    print(f"Wrote the report, tables and fit to {printable(folder)}", file=sys.stderr)


def show_summary(summary: pd.DataFrame, folder: object) -> None:
    keys = [key for key in summary.columns[:-4] if (summary[key] != "").any()]
    shown = summary[
        summary["metric"].isin(
            [
                "kendall",
                "coverage",
                "rand",
                "n_clusters",
                "effect_coverage",
                "history_coverage",
                "warned",
                "failed",
            ]
        )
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
