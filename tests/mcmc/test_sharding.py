"""`mcmc.init` and `step`, and `Model`, under `shard_map` with its default checks."""

import pytest

from tests.helpers import python

CODE = """
import warnings
import jax, jaxrank, numpy as np, pandas as pd
from jax.sharding import PartitionSpec as P
from jaxrank import Rankings, mcmc
warnings.simplefilter("ignore")

rng = np.random.default_rng(0)
left = rng.integers(5, size=300)
games = pd.DataFrame({"left": left, "right": (left + rng.integers(1, 5, 300)) % 5})
games["winner"] = rng.choice(["left", "right", "tie"], 300)
games = games.assign(time=left % 3, judge=left % 4)
dated = Rankings.from_matches(games, ranker="judge", time="time", advantage=True)
lists, x = jaxrank.datasets.nfl()
short = Rankings.from_scores(rng.integers(4, size=(40, 4)))
full = Rankings.from_scores(rng.normal(size=(40, 4)))
zigzag = pd.DataFrame({"winner": [*"aabb"], "loser": [*"cdde"]})
v = np.arange(4.0)[:, None]
CASES = {
    "barc": (lists, x, {}),
    "barcmw": (lists, x, {"model": "barcmw"}),
    "paper": (short, None, {"model": "barcmw", "moves": "paper"}),
    "student": (lists, x, {"noise": "student", "model": "barcw"}),
    "gumbel camps": (short, None, {"noise": "gumbel", "model": "barcm", "clusters": 2}),
    "partial orders": (Rankings.from_pairs(zigzag, ranker=None), None, {}),
    "choices": (full, None, {"noise": "gumbel"}),
    "camps": (short, None, {"model": "barcm", "clusters": 2, "sampler": "marginal"}),
    "ordered camps": (full, None, {"model": "barcm", "clusters": 2, "sampler": "marginal"}),
    "matches": (dated, None, {"drift": False}),
    "weighted matches": (dated, None, {"drift": False, "model": "barcw"}),
    "terms": (dated, None, {"model": "barcw", "tastes": True, "ranker_covariates": v}),
    "gumbel drift": (dated, None, {"noise": "gumbel"}),
}
mesh = jax.sharding.Mesh(np.array(jax.devices()), ("chains",))
keys = jax.random.split(jax.random.key(0), 8)

def sharded(function):
    spread = P("chains")
    return jax.jit(jax.shard_map(jax.vmap(function), mesh=mesh, in_specs=spread, out_specs=spread))

def chain_of(problem):
    def chain(key):
        def sweep(state, key):
            return mcmc.step(key, state, problem), None
        state = jax.lax.scan(sweep, mcmc.init(key, problem), jax.random.split(key, 3))[0]
        return mcmc.draw(state, problem)["score"]
    return chain
"""
OPTIONS = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4"}


@pytest.mark.slow
@pytest.mark.portable
def test_every_sampler_and_model_passes_the_checks():
    code = """
for name, (rankings, covariates, options) in CASES.items():
    sharded(chain_of(mcmc.make_problem(rankings, covariates, **options))).trace(keys)
    if name not in ("barcmw", "paper"):
        options.pop("sampler", None)
        model = jaxrank.Model(rankings, covariates, **options)
        sharded(lambda key: jax.grad(model.log_density)(model.init(key))).trace(keys)
print("traced")
"""
    assert python(CODE + code, **OPTIONS) == "traced\n"


def test_sharded_chains_are_those_of_one_device():
    code = """
chain = chain_of(mcmc.make_problem(full, noise="gumbel"))
found = sharded(chain)(keys)
np.testing.assert_allclose(found, jax.jit(jax.vmap(chain))(keys), atol=1e-3)
print(len(found.sharding.device_set))
"""
    assert python(CODE + code, **OPTIONS) == "4\n"
