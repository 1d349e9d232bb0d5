"""How well the slow directions mix."""

import numpy as np

import jaxrank
from experiments.bench.common import effective_sizes, isolated
from experiments.markdown import print_table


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
