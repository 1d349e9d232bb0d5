"""The results of a simulation study as means, and as differences paired by replicate."""

from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, name_some, quote, suggest

FAILED = "failed"
_OF_RESULTS = ("method", "prior", "replicate", "metric", "value", "error")
_OF_SUMMARY = ("mean", "se", "replicates", "difference", "difference_se")
RESERVED = (*_OF_RESULTS, *_OF_SUMMARY)  # every other column is a key of the grid


def summarize(results: pd.DataFrame, baseline: str | tuple[str, str] | None = None) -> pd.DataFrame:
    """Average a study's results over the replicates.

    Args:
        results: The table of `sweep` or `load_sweep`, or some of its rows.
        baseline: The label of a method with which to compare each. If that ran under several
            priors, give `(label, prior)`.

    Returns:
        A row for each cell, method and metric, with the `mean`, its Monte Carlo standard error
        `se`, and the number of `replicates` that have a value. With a baseline it also has the mean
        `difference` from that, over the replicates that both have, and its `difference_se`.

    Example:
        >>> data = {"scenario": 1, "items": 8, "noise": 5}
        >>> study = {"replicates": 5, "methods": ["borda", "mc3"], "data": data}
        >>> results = jaxrank.sweep(study, "study", progress=False)
        >>> summarize(results, "borda")[["method", "metric", "replicates"]].values.tolist()
        [['borda', 'kendall', 5], ['mc3', 'kendall', 5]]
    """
    results = checked_results(results)
    return summary_against(results, None if baseline is None else _found(results, baseline))


def checked_results(results: Any) -> pd.DataFrame:
    if not isinstance(results, pd.DataFrame) or not set(_OF_RESULTS[:-1]) <= set(results.columns):
        raise InputError("results must be the table that jaxrank.sweep or load_sweep returns.")
    # Where the table was read back from CSV, an empty cell has become NaN.
    keys = [*cell_columns(results), "prior"]
    blank = {key: object for key in keys if results[key].isna().any()}
    results = results.astype(blank).fillna(dict.fromkeys(blank, ""))
    if results.duplicated([*keys, "method", "replicate", "metric"]).any():
        raise InputError(
            "results has a replicate of one cell, method and metric twice. Keep all the grid's "
            "columns, and add one that tells joined studies apart."
        )
    return results


def cell_columns(table: pd.DataFrame) -> list[str]:
    return [key for key in table.columns if key not in RESERVED]


def _methods_and_priors(results: pd.DataFrame) -> list[tuple[str, str]]:
    return list(results[["method", "prior"]].drop_duplicates().itertuples(False, None))


def _found(results: pd.DataFrame, baseline: Any) -> tuple[str, str]:
    matching = [pair for pair in _methods_and_priors(results) if baseline in (pair, pair[0])]
    if not matching:
        methods = results["method"].unique()
        raise InputError(
            f"baseline is {quote(baseline)}, but must be one of the methods "
            f"{name_some(methods, 20)}.{suggest(baseline, methods)}"
        )
    if len(matching) > 1:
        raise InputError(
            f"{quote(baseline)} ran under several priors. Name one, as baseline={matching[0]!r}."
        )
    return matching[0]


def summary_against(results: pd.DataFrame, baseline: tuple[str, str] | None) -> pd.DataFrame:
    cell = cell_columns(results)
    keys = [*cell, "method", "prior", "metric"]
    columns = {"mean": ("value", "mean"), "se": ("value", "sem"), "replicates": ("value", "count")}
    if baseline is not None:
        pairing = [*cell, "replicate", "metric"]
        chosen = (results["method"] == baseline[0]) & (results["prior"] == baseline[1])
        of_baseline = results[chosen & (results["metric"] != FAILED)][[*pairing, "value"]]
        paired = results[pairing].merge(of_baseline, "left", pairing)["value"].to_numpy()
        with np.errstate(invalid="ignore"):  # a metric may be infinite
            results = results.assign(difference=results["value"].to_numpy() - paired)
        columns |= {"difference": ("difference", "mean"), "difference_se": ("difference", "sem")}
    return results.groupby(keys, sort=False).agg(**columns).reset_index()


def series_names(results: pd.DataFrame) -> dict[tuple[str, str], str]:
    """By method and prior, in their order. The prior is named only where a method has several."""
    pairs = _methods_and_priors(results)
    priors = Counter(method for method, _ in pairs)
    return {
        (method, prior): f"{method} ({prior})" if priors[method] > 1 else str(method)
        for method, prior in pairs
    }


def varying_keys(table: pd.DataFrame) -> list[str]:
    return [key for key in cell_columns(table) if table[key].nunique() > 1]
