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
from experiments.bench.common import isolated, timed
from experiments.markdown import print_table


def hardware() -> dict:
    import jax

    kinds = ", ".join(device.device_kind for device in jax.local_devices())
    return {"text": f"jax {jax.__version__}, {os.cpu_count()} cores, devices: {kinds}"}


def report_starts() -> None:
    def demo(cache: str) -> str:
        environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
        command = [sys.executable, "-m", "jaxrank", "demo"]
        _, seconds = timed(
            lambda: subprocess.run(command, env=environment, check=True, capture_output=True)
        )
        return f"{seconds:.1f}"

    def cold_then_warm(run: int) -> list:
        with tempfile.TemporaryDirectory() as cache:
            return [run, demo(cache), demo(cache)]

    print_table(
        "Seconds for `jaxrank demo`", ["run", "cold", "warm cache"], map(cold_then_warm, (1, 2, 3))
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
