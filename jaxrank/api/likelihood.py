"""`log_likelihood`."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

from jaxrank._errors import InputError
from jaxrank.likelihood.lists import Likelihood
from jaxrank.likelihood.tally import Tally
from jaxrank.rankings.covariates import match_labels
from jaxrank.rankings.rankings import Rankings, data_of
from jaxrank.rankings.validation import unique_labels


def log_likelihood(rankings: Rankings, scores: Any) -> Any:
    """log P(each ranker's lists | scores), with unit noise.

    For a Series of scores by item, the result is a Series by ranker. For an array in the order
    of `rankings.items` it is a JAX array, which you may differentiate.

    >>> rankings = Rankings.from_orderings([["a", "b", "c"]])
    >>> log_likelihood(rankings, pd.Series(0.0, index=["a", "b", "c"])).round(2).tolist()
    [-1.79]
    """
    data = data_of(rankings)
    items = data.items
    labelled = isinstance(scores, pd.Series | dict)
    if labelled:
        series = pd.Series(scores)
        scores = series.iloc[match_labels(unique_labels(series.index, "item"), items, "scores")]
    if np.shape(scores) != (len(items),):
        raise InputError(f"scores must be a Series by item, or an array of {len(items)} numbers.")
    if isinstance(scores, jax.core.Tracer):
        return Likelihood(data.lists).traced(scores.astype(float))
    numbers = pd.to_numeric(pd.Series(np.asarray(scores)), errors="coerce").to_numpy(float)
    for bad in items[~np.isfinite(numbers)][:1]:
        raise InputError(f"The score of item {bad!r} is not a finite number. Correct it.")
    tally = Tally(data.lists)
    values = tally.by_kind(numbers[None])[0, tally.kind]
    tally.likelihood.warn_if_loose()
    if labelled:
        return pd.Series(values, data.rankers.rename("ranker"), name="log_likelihood")
    return jnp.asarray(values)
