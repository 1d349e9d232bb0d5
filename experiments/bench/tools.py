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
    with tempfile.TemporaryDirectory() as folder:
        tables[layout]().to_csv(path := Path(folder, "data.csv"), index=False)
        read = jaxrank.read_rankings
        return {"seconds": timed(lambda: read(path, independent=layout == "pairs"))[1]}


def report_reading() -> None:
    sizes = (250_000, 500_000, 1_000_000)
    rows = (
        [layout, *(f"{isolated(reading, layout, size)['seconds']:.1f}" for size in sizes)]
        for layout in ("long", "pairs", "ranks", "orderings")
    )
    print_table(
        "Seconds to read a CSV file of five items",
        ["layout", *(f"{n:,} rows" for n in sizes)],
        rows,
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
