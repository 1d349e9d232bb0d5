"""The search for optima, and the climber under it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy

import jaxrank
from jaxrank import Model, Rankings
from jaxrank.likelihood import optimum
from jaxrank.likelihood.tally import Tally
from jaxrank.numerics import ascent, devices, lanes
from tests.density.cases import BALLOTS, MATCHES
from tests.helpers import python

INDEPENDENT = True
pytestmark = pytest.mark.filterwarnings("ignore::jaxrank.DataWarning")


class Valley(NamedTuple):
    """Rosenbrock's, upside down, and undefined far out."""

    top: jax.Array

    def value(self, point):
        x, y = point
        return jnp.where(abs(y) < 9, -((self.top - x) ** 2) - 100 * (y - x**2) ** 2, jnp.nan)

    def longest_steps(self):
        return 20.0


@pytest.mark.portable
def test_each_start_climbs_a_curved_ridge_in_blocks(monkeypatch):
    monkeypatch.setattr(ascent, "_STARTS_AT_ONCE_BYTES", 1500)
    starts = np.vstack([np.random.default_rng(0).uniform(-2, 2, (10, 2)), [0, 10]])
    summits = ascent.climb(Valley(np.float32(1.5)), starts, 1e-3, width=3)
    np.testing.assert_allclose(summits.points[:-1], np.tile([1.5, 2.25], (10, 1)), atol=0.01)
    assert summits.values[-1] == -np.inf


def test_an_accelerators_block_fits_its_memory(monkeypatch):
    class Device:
        platform = "gpu"

        def memory_stats(self):
            return {"bytes_limit": 10e9}

    monkeypatch.setattr(devices, "local_devices", lambda: [Device(), Device()])
    assert [lanes.block_width(size, 512) for size in (1e3, 1e8, 1e11)] == [256, 40, 1]


@pytest.mark.slow
def test_the_optimum_and_its_evidence():
    model = Model(MATCHES)
    modes = model.optimize(starts=3)
    assert modes["share_of_starts"].values.tolist() == [1]
    assert modes["score"].sel(mode=1).idxmax() == "a"

    def log_likelihood(key):
        return model.log_likelihood(model.init(key)).sum()

    logs = np.asarray(
        jax.jit(jax.vmap(log_likelihood))(jax.random.split(jax.random.key(0), 400_000))
    )
    evidence = scipy.special.logsumexp(logs) - np.log(len(logs))
    assert modes["log_evidence"].item() == pytest.approx(evidence, abs=0.3)
    assert -1 < modes["log_likelihood"].item() - logs.max() < 0.5


def three_factions():
    """Two camps must merge two of three factions, and either of two merges will nearly do."""
    rng = np.random.default_rng(0)
    factions = 2.0 * np.eye(6)[:3] - 2.0 * np.eye(6)[3:]
    return Rankings.from_scores(
        np.repeat(factions, [420, 400, 380], 0) + rng.normal(size=(1200, 6))
    )


@pytest.mark.slow
def test_rival_modes_are_reported_and_fit_finds_them_with_optax_too(monkeypatch):
    model = Model(three_factions(), model="barcm", clusters=2)
    modes = model.optimize()
    alone = modes["cluster_score"].sel(camp=2).idxmax("item").values.tolist()
    assert sorted(alone) == [0, 1, 2] and (np.diff(modes["log_density"]) < 0).all()
    assert modes["share_of_starts"].sum() == pytest.approx(1)
    setup = model._job.setup
    for on_device in (False, True):
        monkeypatch.setattr(optimum, "_on_device", lambda answer=on_device: answer)
        optima = optimum.search(setup, Tally(setup.lists, setup.law))[1]
        found = [one.log_likelihood for one in optima]
        np.testing.assert_allclose(found, modes["log_likelihood"], atol=0.3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("path", "clusters", "known", "near"),
    [
        ("apa/d_apa.csv", 4, -50_199.3, 6),
        ("apa/d_apa.csv", 3, -50_244.4, 6),
        ("apa/d_apa.csv", 2, -50_291.7, 6),
        ("dublin/ballots.csv", 4, -206_818, 25),
    ],
    ids=["optima-apa-4", "optima-apa-3", "optima-apa-2", "optima-dublin-4"],
)
def test_the_known_optima_of_two_elections(public, path, clusters, known, near):
    ballots = jaxrank.read_rankings(public / path, unranked="below")
    best = Model(ballots, model="barcm", clusters=clusters).optimize().isel(mode=0)
    assert abs(best["log_likelihood"] - known) < near and np.isfinite(best["log_evidence"])


@pytest.mark.slow
def test_all_devices_take_starts_and_sample():
    code = """
import jaxrank
from jaxrank.numerics.executables import _Direct
from tests.density.cases import MATCHES
used, call = set(), _Direct.__call__
_Direct.__call__ = lambda self, *given: (used.add(self.device.id), call(self, *given))[1]
print(jaxrank.Model(MATCHES).optimize(starts=6).sizes["mode"], sorted(used))
print(len(jaxrank.fit(MATCHES, chains=48, draws=100, progress=False).devices) > 1)
"""
    flags = "--xla_force_host_platform_device_count=3"
    assert python(code, XLA_FLAGS=flags) == "1 [0, 1, 2]\nTrue\n"


def test_bad_options():
    with pytest.raises(jaxrank.InputError, match="starts"):
        Model(BALLOTS).optimize(starts=0)
