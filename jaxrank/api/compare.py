"""`compare`."""

from collections.abc import Mapping

import pandas as pd

from jaxrank._errors import InputError
from jaxrank._progress import showing
from jaxrank.answers.compare import compare_runs
from jaxrank.api.fit import Fit, run_of


def compare(fits: Mapping[str, Fit], *, progress: bool = True) -> pd.DataFrame:
    """Leave-one-ranker-out cross-validation by Pareto-smoothed importance sampling, best first.

    `elpd` sums the log probability of each ranker's lists given the others'. `elpd_diff` is the
    loss against the best fit, and is clear when beyond about twice `diff_se`. `unreliable` counts
    the rankers whose Pareto k is too large for the estimate to be trusted. `mcse` is the Monte
    Carlo error of `elpd`, which both standard errors include. Matches that name no rankers are left
    out one at a time. `diff_per_ranker` is `elpd_diff` for each ranker or match. `gain_per_ranker`
    is what each further camp adds to that, over the fit with the next fewer camps.
    """
    if (
        not isinstance(fits, Mapping)
        or not fits
        or not all(isinstance(f, Fit) for f in fits.values())
    ):
        raise InputError('compare takes a dict of names to fits, such as {"barc": a, "barcw": b}.')
    with showing(progress):
        return compare_runs({name: run_of(fit) for name, fit in fits.items()})
