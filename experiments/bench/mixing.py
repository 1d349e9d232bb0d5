"""How well the slow directions mix, and what each optional move buys."""

import numpy as np

import jaxrank
from experiments.bench.common import effective_sizes, isolated, timed_fit
from experiments.markdown import print_table

NEVER = 10**9
VARIANTS = {
    "all moves": None,
    "no warp": "WARP_PERIOD",
    "no block shift": "BLOCK_PERIOD",
    "no collapsed variances": "VARIANCE_PERIOD",
}


def weights_and_offset() -> dict:
    spreads = []
    for seed in range(5):
        truth = jaxrank.simulate.scenario(
            2, items=300, rankers=12, noise=np.linspace(3, 12, 12), seed=seed
        )
        fit = jaxrank.fit(
            *truth[:2], model="barcw", chains=8, warmup=500, draws=1500, seed=seed, progress=False
        )
        spreads.append(np.ptp(fit.posterior["weight"].mean("draw").to_numpy(), axis=0).max())
    score = (
        jaxrank.fit(*jaxrank.datasets.orthodontics(), progress=False).posterior["score"].to_numpy()
    )
    offset = score[..., :12].mean(-1, keepdims=True) - score[..., 12:].mean(-1, keepdims=True)
    return {"spreads": spreads, "offset": effective_sizes(offset)[0] / offset.size}


def report() -> None:
    result = isolated(weights_and_offset)
    spreads = ", ".join(f"{spread:.2f}" for spread in result["spreads"])
    rows = [
        [
            "300 items, 12 rankers of noise 3 to 12: the widest range of a mean weight over 8 "
            "chains of 2,000 sweeps, on five data sets",
            spreads,
        ],
        [
            "Orthodontics: effective draws per sweep of the offset between the groups",
            f"{result['offset']:.2f}",
        ],
    ]
    print_table("Slow directions", ["measure", "value"], rows)


def without(period: str | None) -> dict:
    from jaxrank.mcmc import kernel

    if period:
        setattr(kernel, period, NEVER)
    rates = []
    for scenario, items, rankers, noise, variable in (
        (2, 60, 12, 0.3, "score"),
        (2, 400, 12, 1, "score"),
        (1, 60, 12, 20, "sigma_alpha"),
    ):
        truth = jaxrank.simulate.scenario(
            scenario, items=items, rankers=rankers, noise=noise, seed=7
        )
        fit, seconds, _ = timed_fit(*truth[:2], repeats=2, warmup=300, draws=900)
        rates.append(
            effective_sizes(np.atleast_3d(fit.posterior[variable].to_numpy())).min() / seconds
        )
    return {"rates": rates}


def report_moves() -> None:
    header = [
        "",
        "60 × 12, σ = 0.3: worst score",
        "400 × 12, σ = 1: worst score",
        "60 × 12, σ = 20: σ_α",
    ]
    rows = (
        [name, *(f"{rate:,.0f}" for rate in isolated(without, period)["rates"])]
        for name, period in VARIANTS.items()
    )
    print_table("Effective draws per second without one move", header, rows)
