"""A small study with functions of its own, which count their calls."""

import numpy as np
import pandas as pd

from jaxrank import Rankings

CALLS = []


def panel(seed, rankers=5, missing=0.3):
    CALLS.append("panel")
    rng = np.random.default_rng(seed)
    scores = pd.Series(rng.normal(size=6), [*"abcdef"])
    seen = pd.DataFrame(scores.to_numpy() + rng.normal(size=(rankers, 6)), columns=scores.index)
    seen = seen.mask(rng.random(seen.shape) < missing)
    return Rankings.from_scores(seen, unranked="unknown"), None, scores


def wins(rankings, covariates, power=1):
    CALLS.append("wins")
    return rankings.to_pairs()["winner"].value_counts().reindex(rankings.items).fillna(0) ** power


def best(result, truth):
    CALLS.append("best")
    scores = result if isinstance(result, pd.Series) else result.ranking()["score"]
    return scores.idxmax() == truth.idxmax()


def spread(result, truth):
    CALLS.append("spread")
    if not isinstance(result, pd.Series):
        return {"fitted": result.posterior["score"].std(), "true": truth.std(), "other": None}
    return None


WINS = {"name": "wins", "function": wins}
STUDY = {
    "replicates": 3,
    "methods": ["borda", WINS],
    "data": {"generator": panel, "rankers": [4, 8]},
    "metrics": {"best": best},
    "sampler": {"chains": 2, "warmup": 20, "draws": 30},
}


def same(one, other):
    pd.testing.assert_frame_equal(one, other, check_exact=True)
