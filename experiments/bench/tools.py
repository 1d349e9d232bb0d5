"""The command line's start, reading files, and a whole simulation study."""

import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

import jaxrank
from experiments.bench.common import isolated, own_environment, timed
from experiments.markdown import print_table


def hardware() -> dict:
    import jax

    kinds = ", ".join(device.device_kind for device in jax.local_devices())
    return {"text": f"jax {jax.__version__}, {os.cpu_count()} cores, devices: {kinds}"}


def report_starts() -> None:
    def seconds(arguments: list[str], cache: str) -> float:
        command, settings = [sys.executable, *arguments], own_environment(JAXRANK_CACHE_DIR=cache)
        return timed(
            lambda: subprocess.run(command, env=settings, check=True, capture_output=True)
        )[1]

    def row(name: str, arguments: list[str]) -> list[str]:
        runs = []
        for _ in range(3):
            with tempfile.TemporaryDirectory() as cache:
                runs.append([seconds(arguments, cache), seconds(arguments, cache)])
        return [name, *(f"{value:.1f}" for value in np.median(runs, axis=0))]

    call = "import jaxrank as j; print(j.fit(*j.datasets.nfl(), model={!r}))"
    cases = {f"NFL, {m}": ["-c", call.format(m)] for m in ("barc", "barcw", "barcm")}
    cases["`jaxrank demo`"] = ["-m", "jaxrank", "demo"]
    print_table(
        "Seconds from a new process to a printed answer, the median of three",
        ["fit", "first", "again"],
        map(row, cases, cases.values()),
    )


def reading(layout: str, rows: int) -> dict:
    rng, names = np.random.default_rng(0), np.array(list("ABCDE"))
    orders = rng.random((rows, 5)).argsort(1)
    tables = {
        "ranks": lambda: pd.DataFrame(orders + 1, columns=names),
        "orderings": lambda: pd.DataFrame(names[orders], columns=[f"rank{n}" for n in range(1, 6)]),
        "long": lambda: pd.DataFrame(
            {
                "ranker": np.arange(rows) // 5,
                "item": np.resize(names, rows),
                "rank": orders.ravel()[:rows] + 1,
            }
        ),
        "pairs": lambda: pd.DataFrame(
            {
                "ranker": np.arange(rows) // 100,
                "winner": names[orders[:, 0]],
                "loser": names[orders[:, 1]],
            }
        ),
    }
    tables["goals"] = lambda: pd.DataFrame(
        np.hstack([names[orders[:, :2]], orders[:, 2:4]]), columns=["home", "away", "FTHG", "FTAG"]
    )
    tables["best-worst"] = lambda: pd.DataFrame(
        names[orders[:, [1, 0, 2, 0, 2]]], columns=["item1", "item2", "item3", "best", "worst"]
    )
    tables["best-worst, long"] = lambda: pd.DataFrame(
        {
            "id": np.arange(rows) // 50,
            "block": np.arange(rows) // 5 % 10,
            "item": np.resize(names, rows),
            "value": np.array([1, 0, 0, 0, -1])[orders.ravel()[:rows]],
        }
    )

    def ballots(line: str, labels: np.ndarray, mark: str) -> str:
        return "".join(line.format(mark.join(row)) for row in labels[orders].tolist())

    numbers = np.array(list("12345"))
    writers = {
        "JSON": lambda path: tables["pairs"]().to_json(path, orient="records"),
        "JSON Lines": lambda path: tables["pairs"]().to_json(path, orient="records", lines=True),
        "Parquet": lambda path: tables["pairs"]().to_parquet(path),
        "BLT": lambda path: path.write_text(
            "5 1\n" + ballots("1 {} 0\n", numbers, " ") + '0\n"A" "B" "C" "D" "E"'
        ),
        "cat": lambda path: path.write_text(
            "# DATA TYPE: cat\n# NUMBER CATEGORIES: 5\n"
            + "".join(f"# ALTERNATIVE NAME {n}: {name}\n" for n, name in enumerate(names, 1))
            + ballots("1: {}\n", numbers, ",")
        ),
        "ABIF": lambda path: path.write_text(ballots("1:{}\n", names, ">")),
    }
    write = writers.get(layout, lambda path: tables[layout]().to_csv(path, index=False))
    options = {"independent": layout in ("pairs", "JSON", "JSON Lines", "Parquet")}
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "data"))
        read = jaxrank.read_rankings
        return {"seconds": timed(lambda: read(path, **options))[1]}


def report_reading() -> None:
    sizes = (1_000_000,)
    rows = (
        [layout, *(f"{isolated(reading, layout, size)['seconds']:.1f}" for size in sizes)]
        for layout in (
            "long",
            "pairs",
            "ranks",
            "orderings",
            "goals",
            "best-worst",
            "best-worst, long",
            "JSON",
            "JSON Lines",
            "Parquet",
            "BLT",
            "ABIF",
            "cat",
        )
    )
    print_table(
        "Seconds to read a file of five items",
        ["layout", *(f"{n:,} rows" for n in sizes)],
        rows,
    )


def page(items: int, rankers: int) -> dict:
    data = jaxrank.simulate.scenario(2, items=items, rankers=rankers, noise=5)[:2]
    fit, seconds = timed(lambda: jaxrank.fit(*data, progress=False))
    with tempfile.TemporaryDirectory() as folder:
        writing = timed(lambda: fit.report(Path(folder, "page.html")))[1]
        return {
            "fit": seconds,
            "report": writing,
            "MB": Path(folder, "page.html").stat().st_size / 1e6,
        }


def report_page() -> None:
    result = isolated(page, 5000, 10)
    print_table(
        "The report on 5,000 items by 10 rankers",
        ["fit, s", "report, s", "MB"],
        [[f"{result[name]:.1f}" for name in ("fit", "report", "MB")]],
    )


def study() -> dict:
    config = tomllib.loads(Path("configs/comparison.toml").read_text())
    config["methods"] = [
        m for m in config["methods"] if isinstance(m, dict) and m["name"].startswith("bar")
    ]
    with tempfile.TemporaryDirectory() as folder:
        results, seconds = timed(lambda: jaxrank.sweep(config, folder, progress=False))
    sampler = config["sampler"]
    text = (
        f"{(results['metric'] == 'kendall').sum():,} fits of {sampler['chains']} chains × "
        f"{sampler['warmup'] + sampler['draws']:,} sweeps"
    )
    return {"seconds": seconds, "text": text}


def report_study() -> None:
    result = isolated(study)
    row = [result["text"], f"{result['seconds']:.0f}", f"{result['peak_gb']:.1f}"]
    print_table(
        "The Bayesian columns of the first comparison table",
        ["work", "seconds, with compiling", "peak GB"],
        [row],
    )
