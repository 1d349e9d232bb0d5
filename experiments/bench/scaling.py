"""Time and memory against the size of the data and the number of chains."""

import itertools

import numpy as np
import pandas as pd

import jaxrank
from experiments.bench.common import effective_sizes, isolated, timed, timed_fit
from experiments.markdown import print_table

# The paper's seconds for 100 sweeps of one chain in R with L = 10, on a 2.9 GHz Core i9.
PUBLISHED = [1.36, 5.09, 25.49, 5.83, 23.69, 107.96, 127.03, 283.32, 1003.53]


def dense(
    items: int, rankers: int, covariates: int, chains: int, sweeps: int, repeats: int = 1
) -> dict:
    truth = jaxrank.simulate.scenario(
        2, items=items, rankers=rankers, covariates=covariates, noise=5
    )
    lengths = {"warmup": sweeps // 3, "draws": sweeps - sweeps // 3}
    fit, seconds, compiling = timed_fit(*truth[:2], repeats=repeats, chains=chains, **lengths)
    size = effective_sizes(fit.posterior["score"].to_numpy()[..., :50]).min()
    return {"seconds": seconds, "compile": compiling, "size": size}


def report_grid() -> None:
    def row(shape: tuple, published: float) -> list[str]:
        # The better of two, since a fit's first full diagnostics import ArviZ.
        results = [isolated(dense, *shape, covariates, 8, 100, 2) for covariates in (5, 10, 20)]
        worst = [max(result[key] for result in results) for key in ("compile", "peak_gb")]
        return [
            *shape,
            *(f"{r['seconds']:.2f}" for r in results),
            f"{worst[0]:.0f}",
            f"{worst[1]:.2f}",
            published,
        ]

    header = [
        "N",
        "M",
        "L = 5",
        "L = 10",
        "L = 20",
        "compile, s",
        "peak GB",
        "paper: one chain, L = 10",
    ]
    shapes = itertools.product((30, 100, 500), repeat=2)
    print_table("Seconds for 100 sweeps of 8 chains", header, map(row, shapes, PUBLISHED))


def report_chains() -> None:
    def row(chains: int) -> list[str]:
        r = isolated(dense, 50, 10, 3, chains, 600)
        return [
            chains,
            f"{r['compile']:.0f}",
            f"{r['seconds']:.2f}",
            f"{r['size'] / r['seconds']:,.0f}",
            f"{r['peak_gb']:.2f}",
        ]

    header = ["chains", "compile, s", "run, s", "effective draws/s", "peak GB"]
    print_table("600 sweeps of 50 items by 10 rankers", header, map(row, (1, 4, 16, 32, 128, 1024)))


def report_growth() -> None:
    results = {
        shape: isolated(dense, *shape, 3, 32, 150, 2)
        for shape in ((100, 50), (1000, 50), (100, 500))
    }
    base = results[100, 50]
    rows = (
        [
            *shape,
            f"{r['seconds'] / 0.15:.1f}",
            f"{r['seconds'] / base['seconds']:.1f}",
            f"{r['peak_gb']:.2f}",
        ]
        for shape, r in results.items()
    )
    print_table(
        "Ten times the items or the rankers, 32 chains",
        ["N", "M", "ms a sweep", "times the first", "peak GB"],
        rows,
    )


def sparse(items: int, lists: int, length: int) -> dict:
    rng = np.random.default_rng(0)
    item = np.array([rng.choice(items, length, replace=False) for _ in range(lists)])
    rank = -(rng.normal(size=items)[item] + rng.normal(size=item.shape))
    if length == 2:
        winner, loser = np.take_along_axis(item, rank.argsort(1), 1).T
        table = pd.DataFrame(
            {"ranker": rng.integers(1000, size=lists), "winner": winner, "loser": loser}
        )
        rankings = jaxrank.Rankings.from_pairs(table, independent=True)
    else:
        table = pd.DataFrame(
            {"ranker": np.arange(lists).repeat(length), "item": item.ravel(), "rank": rank.ravel()}
        )
        rankings = jaxrank.Rankings.from_long(table, unranked="unknown")
    x = rng.normal(size=(items, 3))
    return {
        "seconds": timed(
            lambda: jaxrank.fit(rankings, x, chains=4, warmup=200, draws=200, progress=False)
        )[1]
    }


def report_sparse() -> None:
    def row(case: tuple) -> list[str]:
        result = isolated(sparse, *case)
        return [*(f"{n:,}" for n in case), f"{result['seconds']:.0f}", f"{result['peak_gb']:.2f}"]

    header = ["items", "lists", "items a list", "seconds, with compiling", "peak GB"]
    print_table(
        "Sparse designs: 4 chains, 400 sweeps",
        header,
        map(row, [(2000, 20_000, 5), (200, 1_000_000, 2)]),
    )
