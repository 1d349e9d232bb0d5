"""Combined options, explained rankers, personal effects, categories and teams: exact means."""

import pytest

from experiments.references import LIMIT, OF_COMBINATIONS, of_combination

INDEPENDENT = True
pytestmark = pytest.mark.slow
ENTRIES = {f"{one['part']}-{at}": one for at, one in enumerate(OF_COMBINATIONS["entries"])}


@pytest.mark.parametrize("name", ENTRIES)
def test_the_latent_sweep(name):
    gap, fit = of_combination(ENTRIES[name])
    assert gap < LIMIT and fit.sampler == "latent"


@pytest.mark.parametrize("name", ["mixed-6", "explain-8", "category-13"])
def test_the_marginal_sweep(name):
    assert of_combination(ENTRIES[name], sampler="marginal")[0] < LIMIT
