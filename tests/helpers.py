"""What several test files need."""

import functools
import os
import subprocess
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from arviz_stats.base import array_stats

import jaxrank
from jaxrank.rankings.describe import list_in_words

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parents[1]


def quiet_fit(*data, **options):
    with warnings.catch_warnings(action="ignore"):
        return jaxrank.fit(*data, progress=False, **options)


def with_draws(fit, midway=None, **draws):
    run = fit._run
    trace = replace(run.trace, draws=run.trace.draws | draws, midway=midway or {})
    return jaxrank.Fit(replace(run, trace=trace))


@functools.cache
def nfl_fit(model="barc", **options):
    return quiet_fit(*jaxrank.datasets.nfl(), model=model, **options)


@functools.cache
def three_camps():
    truth = jaxrank.simulate.mixture("I")
    return truth, quiet_fit(*truth[:2], model="barcm", chains=8, warmup=300, draws=300)


def mean_and_error(draws):
    """Of [chain, draw, ...], with the Monte Carlo standard error."""
    draws = np.asarray(draws, float)
    return draws.mean((0, 1)), array_stats.mcse(draws, chain_axis=0, draw_axis=1)


def said(rankings):
    """Every list in words, such as "A > B = C"."""
    lists = rankings._data.lists.expanded()
    return [
        list_in_words(lists, rankings._data.items, index, 1000) for index in range(len(lists.size))
    ]


def pair_set(rankings):
    return {tuple(map(str, row)) for row in rankings.to_pairs().itertuples(index=False)}


def python(code, **environment):
    """Run code in a new process, and return what it prints."""
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        cwd=ROOT,
        capture_output=True,
        text=True,
        timeout=900,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
