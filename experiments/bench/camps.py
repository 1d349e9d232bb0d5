"""How well mixtures mix, on sharp lists and on ballots."""

import itertools

import numpy as np

import jaxrank
from experiments.bench.common import effective_sizes, isolated, timed
from experiments.markdown import print_table


def _ballots(path: str | None, rankers: int) -> jaxrank.Rankings:
    if path:
        return jaxrank.read_rankings(path, unranked="below")
    rng = np.random.default_rng(0)
    seen = rng.normal(size=(3, 5))[rng.choice(3, rankers, p=[0.6, 0.3, 0.1])]
    return jaxrank.Rankings.from_ranks(
        (-seen - rng.normal(size=seen.shape)).argsort(1).argsort(1) + 1
    )


def _fit(data: tuple, **options: object) -> tuple[jaxrank.Fit, float]:
    return timed(lambda: jaxrank.fit(*data, model="barcm", progress=False, **options))


def adjusted_rand(a: np.ndarray, b: np.ndarray) -> float:
    def pairs(*labels: np.ndarray) -> float:
        counts = np.unique(np.stack(labels), axis=1, return_counts=True)[1]
        return float(counts @ (counts - 1) / 2)

    by_chance = pairs(a) * pairs(b) / (len(a) * (len(a) - 1) / 2)
    return (pairs(a, b) - by_chance) / max((pairs(a) + pairs(b)) / 2 - by_chance, 1e-9)


def rate(kind: str, path: str | None, moves: str) -> dict:
    data = jaxrank.simulate.mixture("I")[:2] if kind == "sharp lists" else (_ballots(path, 400),)
    _fit(data, moves=moves, warmup=50, draws=20)  # compiles
    seeds = range(5 if (kind, moves) == ("ballots", "all") else 1)
    fits, times = zip(*(_fit(data, moves=moves, seed=seed) for seed in seeds), strict=True)
    posterior, seconds = fits[0].posterior, float(np.median(times))
    number = posterior["n_clusters"].to_numpy()
    of_number = effective_sizes(number[..., None])[0] if number.std() > 0.1 else np.nan
    labels = [fit.rankers()["cluster"].to_numpy() for fit in fits]
    agreements = itertools.starmap(adjusted_rand, itertools.combinations(labels, 2))
    row = [
        f"{seconds:.0f}",
        f"{effective_sizes(posterior['score'].to_numpy()).min() / seconds:,.0f}",
        f"{number.mean():.2f}",
        f"{of_number:,.0f} ({of_number / seconds:.0f}/s)",
        f"{min(agreements, default=np.nan):.2f}",
        sum(bool(fit.warnings) for fit in fits),
    ]
    return {"row": [str(cell) if "nan" not in str(cell) else "–" for cell in row]}


def election(path: str | None) -> dict:
    data, fits, rows = (_ballots(path, 15_000),), {}, []
    for clusters in (2, 3, 4):
        runs = [_fit(data, clusters=clusters, seed=seed) for seed in range(3)]
        fits[f"{clusters}"] = runs[0][0]
        means = (float(fit.log_likelihood().sum("ranker").mean()) for fit, _ in runs)
        rows.append(
            [
                clusters,
                ", ".join(f"{seconds:.0f}" for _, seconds in runs),
                ", ".join(f"{mean:,.1f}" for mean in means),
                f"{min(fit.diagnostics()['ess_bulk'].min() for fit, _ in runs):,.0f}",
                sum(bool(fit.warnings) for fit, _ in runs),
            ]
        )
    return {"rows": rows, "compare": timed(lambda: jaxrank.compare(fits))[1]}


def report(ballots: str | None, many: str | None) -> None:
    cases = itertools.product(("sharp lists", "ballots"), ("all", "paper"))
    print_table(
        "BARCM with the defaults, without compiling",
        [
            *("data", "moves", "s", "worst score, effective draws/s", "clusters"),
            *("their effective draws", "least adjusted Rand index of five seeds", "fits that warn"),
        ],
        ([kind, moves, *isolated(rate, kind, ballots, moves)["row"]] for kind, moves in cases),
    )
    result = isolated(election, many)
    print_table(
        "A given number of camps, three seeds; the first includes compiling",
        ["clusters", "s", "mean log likelihood", "least effective size", "fits that warn"],
        result["rows"],
    )
    print(f"\n`compare` of the three: {result['compare']:.0f} s")
