"""The drift and the other laws of the noise against importance sampling from the prior."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxrank
from jaxrank.answers.history import scores_at
from tests.helpers import DATA, mean_and_error, quiet_fit

INDEPENDENT = True
pytestmark = pytest.mark.slow
EXACT = json.loads((DATA / "exact_more.json").read_text())
KINDS = ("lists", "lists_in_time", "matches", "matches_in_time")


def fitted(kind, name, **options):
    data, (model, noise) = EXACT[kind], name.split("/")
    timed = {"time": "time"} if "times" in data else {}
    table = pd.DataFrame(data.get("rows") or data["matches"], columns=data["columns"])
    if "rows" in data:
        rankings = jaxrank.Rankings.from_long(table, group="group", unranked="unknown", **timed)
    else:
        rankings = jaxrank.Rankings.from_matches(table, ranker="ranker", **timed)
    prior = jaxrank.Prior(**EXACT["prior"], **EXACT["prior_of_drift"])
    options |= {} if noise == "normal" else {"noise": noise}
    return quiet_fit(rankings, model=model, prior=prior, draws=2000, **options)


def largest_gap(fit, posterior):
    gaps, items = [], fit.rankings.items
    for variable, entry in posterior.items():
        prefix, _, rest = variable.partition("_")
        for key, reference in ({None: entry} if "mean" in entry else entry).items():
            if variable == "p_above_at_first_time":
                first = scores_at(fit._run, 0)[1].reshape(len(fit._run.chains), -1, len(items))
                values = np.greater(*(first[..., items.index(one)] for one in key.split(">")))
            else:
                function = {"tanh": np.tanh, "log": np.log}.get(prefix)
                values = function(fit.posterior[rest]) if function else fit.posterior[variable]
                values = values.sel({values.dims[2]: key}) if key else values
            mean, error = mean_and_error(values)
            gaps.append(abs(mean - reference["mean"]) / np.hypot(error, reference["mcse"]))
    return max(gaps)


@pytest.mark.parametrize(
    ("kind", "name"), [(kind, name) for kind in KINDS for name in EXACT[kind]["posterior"]]
)
def test_the_latent_sweep(kind, name):
    assert largest_gap(fitted(kind, name), EXACT[kind]["posterior"][name]) < 4.5
