"""One function for each command.

Each takes the flags that were given, and returns the exit code.
"""

import logging
import re
import sys
import tempfile
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import fields
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import pandas as pd

import jaxrank
from jaxrank._errors import InputError, check_choice, count, name_some, printable, quote, shorten
from jaxrank._tables import text_table
from jaxrank.cli import output
from jaxrank.cli.figure import figure_file, write_calibration
from jaxrank.cli.flags import with_flags
from jaxrank.cli.parser import BACKTESTING, FITTING, READING, SIDES
from jaxrank.cli.results import Results, results_for
from jaxrank.rankings.categories import columns_of_rankers
from jaxrank.rankings.context import context_notes
from jaxrank.rankings.covariates import item_covariates, ranker_covariates
from jaxrank.rankings.describe import summary_lines
from jaxrank.rankings.labels import spellings
from jaxrank.rankings.rankings import data_of, keeping_warnings
from jaxrank.rankings.validation import UnrankedError, unique_labels
from jaxrank.readers.source import MAX_BYTES

_Options = dict[str, Any]
_LARGE_FILE = 1e7  # bytes


def _some(options: _Options, names: Any) -> _Options:
    return {name: options[name] for name in names if name in options}


def _rankings(options: _Options) -> "jaxrank.Rankings":
    return jaxrank.read_rankings(options["file"], **_reading(options))


def _reading(options: _Options) -> _Options:
    reading = _some(options, READING)
    for name in reading.keys() & {"scores", "wins"}:
        reading[name] = reading[name][0].split(",") if len(reading[name]) == 1 else reading[name]
    reading |= {role: reading[role][0] for role in SIDES if len(reading.get(role, ())) == 1}
    if "outcomes" in reading:
        parted = (re.sub("(=left|=right|=tie),", "\\1\n", text) for text in reading["outcomes"])
        pairs = [one.rpartition("=") for text in parted for one in text.split("\n")]
        for _, _, side in (pair for pair in pairs if not pair[1]):
            raise InputError(f"--outcomes has {quote(side)}. Write VALUE=SIDE, such as W=left.")
        reading["outcomes"] = {value: side for value, _, side in pairs}
    if "context" in reading:
        given = (text.partition("=") for text in reading["context"])
        named = [(name, columns.split(",") if columns else [name]) for name, _, columns in given]
        unique_labels((name for name, _ in named), "context")
        reading["context"] = dict(named)
    return reading


def _covariates(options: _Options, kind: str = "covariates") -> pd.DataFrame | None:
    """`kind` is the option that names the file."""
    label, flag = "item" if kind == "covariates" else "ranker", "--" + kind.replace("_", "-")
    names = {"sheet": "sheet", "encoding": "encoding", "item": label}
    own = {
        key: options[f"{kind}_{name}"] for key, name in names.items() if f"{kind}_{name}" in options
    }
    if kind not in options:
        if own or ("decimal" in options and not {"covariates", "ranker_covariates"} & set(options)):
            raise InputError(
                f"A flag for the covariates' file was given without {flag} FILE. Add it."
            )
        return None
    own |= {"missing": "keep"} if "missing" in options else {}
    try:
        return jaxrank.read_covariates(options[kind], **own, **_some(options, ["decimal"]))
    except InputError as error:
        message = re.sub(
            r"\b(sheet|encoding|item)=", lambda m: f"{flag}-{names[m[1]]} ", str(error)
        )
        raise InputError(message) from None


def _prior(settings: list[str]) -> "jaxrank.Prior":
    values: dict[str, Any] = {}
    for setting in (part for text in settings for part in re.split(r"[, ]+(?=\w+=)", text)):
        key, _, text = setting.partition("=")
        check_choice("A key of --prior", key, [field.name for field in fields(jaxrank.Prior)])
        try:
            values[key] = (
                tuple(map(float, text.split(","))) if key.startswith("weight") else float(text)
            )
        except ValueError:
            raise InputError(
                f"--prior {key} has {quote(text)}, which is not a number. Write it as {key}=2."
            ) from None
    return jaxrank.Prior(**values)


def _sampled(results: Results, result: "jaxrank.Fit") -> int:
    results.give(result)
    return 130 if result.partial else 0


def demo(options: _Options) -> int:
    rankings, covariates = jaxrank.datasets.nfl()
    with results_for(options) as results:
        results.expect(data_of(rankings), {}, ranker_covariates=False)
        return _sampled(results, jaxrank.fit(rankings, covariates, model="barcw"))


def _settings(options: _Options) -> _Options:
    """The keywords of `fit` that need no file."""
    settings: _Options = _some(options, [*FITTING, "missing"]) | {
        "prior": _prior(options.get("prior", []))
    }
    if "personal" in settings:
        settings["personal"] = settings["personal"] or True
    return settings


def fit(options: _Options) -> int:
    settings = _settings(options)
    with ThreadPoolExecutor(1) as pool:  # JAX loads while a large file is read
        with suppress(OSError, ValueError):
            if Path(options["file"]).stat().st_size > _LARGE_FILE:
                import_module("jaxrank.readers.read")  # two threads must not import one module
                pool.submit(import_module, "jax")
        rankings = _rankings(options)
    settings["ranker_covariates"] = _covariates(options, "ranker_covariates")
    covariates = _covariates(options)
    with results_for(options) as results:
        results.expect(data_of(rankings), settings, "ranker_covariates" in options)
        return _sampled(results, jaxrank.fit(rankings, covariates, **settings))


def backtest(options: _Options) -> int:
    settings = _settings(options) | _some(options, BACKTESTING)
    figure = figure_file(options)
    rankings = _rankings(options)
    settings["ranker_covariates"] = _covariates(options, "ranker_covariates")
    table = jaxrank.backtest(rankings, _covariates(options), **settings)
    output.show_backtest(table, options["format"])
    if figure is not None:
        write_calibration(table, figure)
    return 130 if table.attrs["partial"] else 0


def _load_for(results: Results, path: str) -> "jaxrank.Fit":
    from jaxrank.api.fit import run_of

    saved = jaxrank.load(path)
    has_covariates = len(run_of(saved).job.ranker_covariates.names) > 0
    results.expect(data_of(saved.rankings), saved.settings, has_covariates)
    return saved


def report(options: _Options) -> int:
    with results_for(options) as results:
        saved = _load_for(results, options["fit"])
        for message in (*saved.warnings, *saved.data_warnings):
            warnings.warn(message, stacklevel=1)
        results.give(saved)
    return 0


def suggest(options: _Options) -> int:
    from jaxrank.api.fit import run_of
    from jaxrank.readers.following import time_title
    from jaxrank.report.sentences import cautions, of_wrong_pairs

    saved = jaxrank.load(options["fit"])
    data = data_of(saved.rankings)
    table = saved.suggest(**_some(options, ["n", "size", "among", "top", "ranker", "seed"]))
    spelling = dict(zip(data.items, spellings(data.items), strict=True))
    shown = pd.DataFrame(
        {name: [spelling[item] for item in own] for name, own in table.filter(like="item_").items()}
    )
    shown = shown.assign(gain=table["gain"].map("{:.3g}".format), **_some(options, ["ranker"]))
    for column in columns_of_rankers(data.lists) if "ranker" in options else ():
        shown[str(data.categories[column].name)] = options["ranker"]
    blank = [] if data.lists.when is None else [time_title(data)]
    blank += [str(name) for name, _ in data.categories if str(name) not in [*shown, *blank]]
    shown = shown.assign(**dict.fromkeys(blank, ""))
    result = "`winner`" if "item_3" not in table else "`order`, such as A > B > C,"
    to_do = f"Add a column {result}"
    if blank:
        titles = " and ".join(f"`{printable(title)}`" for title in blank)
        to_do = f"Fill in {titles}, add a column {result}"
    output.show_table(shown.set_index("item_1"), "csv")
    print(*cautions(run_of(saved)), of_wrong_pairs(run_of(saved)), file=sys.stderr)
    print(f"{to_do} and pass the file to jaxrank update.", file=sys.stderr)
    return 0


def update(options: _Options) -> int:
    with results_for(options) as results:
        saved = _load_for(results, options["fit"])
        if saved.settings["missing"] is not None:  # so the new rows may have gaps too
            options = options | {"missing": saved.settings["missing"]}
        new, covariates = _new_rankings(options, saved), _covariates(options)
        settings = _some(options, ["warmup", "draws", "progress"])
        settings["ranker_covariates"] = _covariates(options, "ranker_covariates")
        return _sampled(results, saved.update(new, covariates, **settings))


@keeping_warnings
def _new_rankings(options: _Options, saved: "jaxrank.Fit") -> "jaxrank.Rankings":
    from jaxrank.readers.following import like_fitted
    from jaxrank.readers.options import spelled
    from jaxrank.readers.read import read_with_notes

    settle = partial(like_fitted, fitted=data_of(saved.rankings))
    rankings, notes = read_with_notes(options["file"], settle=settle, **_reading(options))
    flags = with_flags(spelled(notes.stated))
    print(printable(f"Read {options['file']} with {flags}"), file=sys.stderr)
    return rankings


def compare(options: _Options) -> int:
    paths = [Path(name) for name in options["fits"]]
    names = [
        path.parent.name or path.stem if path.name == "fit.nc" else path.stem for path in paths
    ]
    names = names if len(set(names)) == len(names) else options["fits"]
    unique_labels(names, "fit")
    table = jaxrank.compare(dict(zip(names, map(jaxrank.load, paths), strict=True)))
    output.show_table(table, options["format"])
    return 0


def aggregate(options: _Options) -> int:
    table = jaxrank.aggregate(_rankings(options), options["method"], **_some(options, ["seed"]))
    output.show_table(table, options["format"])
    return 0


def check(options: _Options) -> int:
    from jaxrank.readers.options import spelled
    from jaxrank.readers.read import read_with_notes

    with warnings.catch_warnings(action="ignore"), ExitStack() as stack:  # the notes hold them all
        if options["file"] == "-":  # it may have to be read twice
            copy = Path(stack.enter_context(tempfile.TemporaryDirectory()), "standard input")
            copy.write_bytes(sys.stdin.buffer.read(MAX_BYTES + 1))
            options = options | {"file": copy}
        try:
            (rankings, notes), advice = read_with_notes(options["file"], **_reading(options)), []
        except UnrankedError as error:
            rankings, notes = read_with_notes(
                options["file"], **_reading(options), unranked="unknown"
            )
            advice = [f"Before fitting: {error} Above, they are taken as unknown."]
    data = data_of(rankings)
    lines = summary_lines(data, shown=3, matches=notes.stated.get("layout") == "pairs")
    items = ", ".join(shorten(item, 60) for item in rankings.items[:30])
    lines.insert(1, f"Items: {items}{', …' if len(rankings.items) > 30 else ''}")
    for kind, prepare in (
        ("covariates", item_covariates),
        ("ranker_covariates", ranker_covariates),
    ):
        if (table := _covariates(options, kind)) is not None:
            names = prepare(table, data, "missing" in options).names
            lines.append(
                f"{count(len(names), kind[:-1].replace('_', ' '))}: {name_some(names, 30)}"
            )
            lines += text_table(table, 3).split("\n")
    advice += context_notes(data)
    lines += _roles(notes.roles)
    said = [note for note in data.notes if not note.startswith("Columns: ")]
    lines += [printable(with_flags(note)) for note in (*said, *advice)]
    if stating := spelled(notes.stated):
        lines += [f"In Python: {printable(stating)}", f"Options: {printable(with_flags(stating))}"]
    print("\n".join(lines))
    return 0


def _roles(roles: dict[int, tuple[str, str]]) -> list[str]:
    """A line for each role, with its columns."""
    columns: dict[str, list[str]] = {}
    for number, (title, role) in sorted(roles.items()):
        columns.setdefault(role, []).append(title or f"#{number}")
    return ["Columns:"] * bool(roles) + [
        f"  {role}: {name_some(titles, 100)}" for role, titles in columns.items()
    ]


def sweep(options: _Options) -> int:
    from jaxrank.studies.config import read_config

    study = read_config(options["config"])  # refuse a bad one before connecting
    out = options.get("out", Path("results", Path(options["config"]).stem))
    with ExitStack() as stack:
        client = (
            stack.enter_context(_connect(options["scheduler"])) if "scheduler" in options else None
        )
        results = jaxrank.sweep(
            options["config"], out, client=client, **_some(options, ["progress"])
        )
    output.show_summary(jaxrank.summarize(results), study.metrics, out)
    return int((results["metric"] == "failed").any())


@contextmanager
def _connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install jaxrank with its dask extra.") from None
    try:
        client = Client(address)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {quote(address)} ({error}). Start one, or check the "
            "address."
        ) from None
    logging.disable(
        logging.ERROR
    )  # Dask logs a lost scheduler as tracebacks, and we say it in words
    try:
        with client:
            yield client
    finally:
        logging.disable(logging.NOTSET)
