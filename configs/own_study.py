"""The functions that own_study.toml names: panels with gaps, a rival method and a metric."""

import numpy as np
import pandas as pd

import jaxrank

ITEMS = 15


def panel(seed: int, rankers: int, missing: float) -> tuple[jaxrank.Rankings, None, pd.Series]:
    """Each ranker overlooks each item with probability `missing`."""
    rng = np.random.default_rng(seed)
    scores = pd.Series(rng.normal(size=ITEMS))
    seen = scores.to_numpy() + rng.normal(size=(rankers, ITEMS))
    seen[rng.random(seen.shape) < missing] = np.nan
    return jaxrank.Rankings.from_scores(seen, unranked="unknown"), None, scores


def net_wins(rankings: jaxrank.Rankings, covariates: None) -> pd.Series:
    pairs = rankings.to_pairs()
    wins, losses = (pairs[side].value_counts() for side in ("winner", "loser"))
    return wins.sub(losses, fill_value=0).reindex(rankings.items, fill_value=0)


def finds_the_best(result: "pd.Series | jaxrank.Fit", truth: pd.Series) -> bool:
    scores = result if isinstance(result, pd.Series) else result.ranking()["score"]
    return bool(scores.idxmax() == truth.idxmax())
