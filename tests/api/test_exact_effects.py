"""Context, effects, tastes and the margin against importance sampling from the prior."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxrank
from tests.helpers import DATA, mean_and_error, quiet_fit

INDEPENDENT = True
pytestmark = pytest.mark.slow
EXACT = json.loads((DATA / "exact_effects.json").read_text())


def largest_gap(kind, name, **options):
    data, (model, _, tastes) = EXACT[kind], name.partition("+")
    if kind == "lists":
        table = pd.DataFrame(data["rows"], columns=data["columns"])
        rankings = jaxrank.Rankings.from_long(
            table, group="group", unranked="unknown", context=["u"]
        )
        options["ranker_covariates"] = pd.Series(data["ranker_covariate"], name="v")
    else:
        table, context = (
            pd.DataFrame(data["matches"], columns=data["columns"]),
            {"u": ("u_left", "u_right")},
        )
        rankings = jaxrank.Rankings.from_matches(
            table, ranker="ranker", context=context, advantage=True
        )
    prior = jaxrank.Prior(**EXACT["prior"])
    fit = quiet_fit(rankings, model=model, tastes=bool(tastes), prior=prior, draws=2000, **options)
    gaps = []
    for variable, entry in data["posterior"][name].items():
        function = {"tanh": np.tanh, "log": np.log}.get(variable.split("_")[0])
        values = (
            function(fit.posterior[variable.split("_", 1)[1]])
            if function
            else fit.posterior[variable]
        )
        for key, reference in ({None: entry} if "mean" in entry else entry).items():
            mean, error = mean_and_error(
                (values.sel({values.dims[2]: key}) if key else values).squeeze()
            )
            gaps.append(abs(mean - reference["mean"]) / np.hypot(error, reference["mcse"]))
    return max(gaps), fit


@pytest.mark.parametrize(
    ("kind", "name"),
    [(kind, name) for kind in ("lists", "matches") for name in EXACT[kind]["posterior"]],
)
def test_the_latent_sweep(kind, name):
    gap, fit = largest_gap(kind, name)
    assert gap < 4.5 and len(fit._run.trace.state["latent"])


@pytest.mark.parametrize(("kind", "name"), [("lists", "bar+tastes"), ("matches", "barcw")])
def test_the_papers_moves(kind, name):
    assert largest_gap(kind, name, moves="paper")[0] < 4.5


@pytest.mark.portable
@pytest.mark.parametrize("name", ["bar", "barcw"])
def test_the_tally(name):
    gap, fit = largest_gap("matches", name, sampler="marginal")
    assert gap < 4.5 and not len(fit._run.trace.state["latent"])
