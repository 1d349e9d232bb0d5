"""A term is one file and its registration, and a sampler gets only what it declares."""

import shutil

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxrank
from jaxrank import InputError, Rankings, terms
from jaxrank.model.specification import Specification
from jaxrank.rankings.graphs import implied_pairs
from tests.helpers import DATA, mean_and_error, quiet_fit
from tests.mcmc import joint
from tests.mcmc.toy_term import SD, Bonus

pytestmark = pytest.mark.filterwarnings("ignore::jaxrank.ConvergenceWarning")


@pytest.fixture
def bonus(monkeypatch):
    monkeypatch.setenv("JAXRANK_CACHE_MB", "0")  # the cache's key knows only the package's code
    terms.TERMS.append(Bonus)
    yield
    terms.TERMS.remove(Bonus)


def plentiful_matches():
    table = pd.DataFrame({"left": [*"aabbcc"], "right": [*"bcacab"], "n": [30, 40, 12, 25, 8, 14]})
    return Rankings.from_matches(table.assign(winner="left"), counts="n")


@pytest.mark.slow
def test_a_new_term_keeps_the_joint_distribution_through_a_sweep(bonus):
    lists, rng = joint.DESIGNS["independent"]._data.lists, np.random.default_rng(0)
    x, specification = joint.covariates(3), Specification("barcw", joint.PRIOR, "all", 3)
    state = joint.from_prior(rng, 1_500_000, lists.n_rankers, x, specification)[0]
    b, even = SD * rng.normal(size=(3, 1_500_000)), (lists.cell_ranker % 2 == 0)[:, None]
    z = joint.draw_latent(rng, state, x, lists.item, lists.cell_ranker) + even * b[lists.item]
    winner, loser = implied_pairs(lists).T
    kept = np.flatnonzero((z[winner] > z[loser]).all(0))
    state = jax.tree.map(lambda a: a[..., kept], state._replace(latent=z).with_terms(bonus=b))
    problem = joint.build_problem(lists, x, specification)
    state = joint.as_sampler_state(state, problem)

    def statistics(state, problem):
        b = np.asarray(state.terms["bonus"])
        rest = state.latent - problem.terms[0].even * b[problem.design.item]
        return np.vstack([joint.statistics(state._replace(latent=rest), problem), b, b**2])

    assert joint.drift(joint.whole_sweep, problem, state, statistics=statistics) < joint.LIMIT
    with joint.mutated(Bonus.normals, "len(bonus)", "0"):
        assert joint.drift(joint.whole_sweep, problem, state, statistics=statistics) > joint.LIMIT


def test_a_new_term_is_shown_stored_and_predicted(bonus, tmp_path):
    fit = quiet_fit(plentiful_matches(), chains=4, warmup=50, draws=50)
    assert fit.sampler == "latent" and fit.posterior["bonus"].dims == ("chain", "draw", "item")
    assert "bonus" in fit.diagnostics().index
    fit.save(tmp_path / "fit.nc")
    longer = jaxrank.load(tmp_path / "fit.nc").extend(10, progress=False)
    xr.testing.assert_identical(longer.posterior.isel(draw=slice(50)), fit.posterior)
    found = fit.predict_matches(pd.DataFrame({"left": ["a"], "right": ["c"]}))
    assert found["left"][0] == pytest.approx(40 / 48, abs=0.1)


def test_a_sampler_is_never_chosen_for_a_term_that_it_does_not_declare(request):
    assert jaxrank.mcmc.make_problem(plentiful_matches()).sampler.name == "marginal"
    request.getfixturevalue("bonus")
    assert jaxrank.mcmc.make_problem(plentiful_matches()).sampler.name == "latent"
    with pytest.raises(InputError, match="does not support bonus"):
        jaxrank.mcmc.make_problem(plentiful_matches(), sampler="marginal")


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({}, "only independent pairs"),
        ({"noise": "reversed-gumbel"}, "the lists have no closed form"),
        ({"noise": "gumbel", "model": "barcw"}, "does not support weights"),
        ({"model": "barcm"}, "unknown number of camps"),
        ({"model": "barcm", "clusters": 2, "moves": "paper"}, "moves of Z"),
        ({"model": "barcm", "clusters": 2, "tastes": True}, "does not support tastes"),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxrank.DataWarning")
def test_a_sampler_that_cannot_serve_says_why(options, reason):
    with pytest.raises(InputError, match=reason):
        jaxrank.fit(joint.DESIGNS["crowd"], sampler="marginal", **options)


def test_the_choice_and_the_acceptance_rate_are_stored(tmp_path):
    quiet_fit(plentiful_matches(), draws=200).save(tmp_path / "fit.nc")
    fit = jaxrank.load(tmp_path / "fit.nc")
    assert (fit.sampler, fit.settings["sampler"]) == ("marginal", "auto")
    assert 0.8 < fit.to_datatree()["sample_stats"]["acceptance_rate"].mean() < 1
    assert "acceptance_rate" not in fit.posterior


@pytest.mark.slow
def test_what_the_marginal_samplers_stored_in_version_3_goes_on(tmp_path):
    old = jaxrank.load(DATA / "camps_v3.nc")
    longer = old.extend(300, progress=False)
    assert old.sampler == longer.sampler == "marginal"
    xr.testing.assert_equal(longer.posterior.isel(draw=slice(12)), old.posterior)
    later, error = mean_and_error(longer.posterior["score"][:, 12:])
    assert (abs(old.posterior["score"][0].mean("draw") - later) < 4.5 * error * 5).all()
    assert longer.camps()["best"].tolist() == ["a", "d"]

    path = shutil.copy(DATA / "checkpoint_v3.nc", tmp_path)
    rankings = jaxrank.runs.storage.read_run(path).job.rankings
    fit = quiet_fit(rankings, warmup=50, draws=40, checkpoint=path)
    assert fit.sampler == "marginal" and fit.ranking().index[0] == "a"
