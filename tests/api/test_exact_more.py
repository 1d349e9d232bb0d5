"""The drift and the other laws of the noise against importance sampling from the prior."""

import pytest

from experiments.references import LIMIT, OF_LAWS_AND_DRIFT, of_law_or_drift

INDEPENDENT = True
pytestmark = pytest.mark.slow
KINDS = ("lists", "lists_in_time", "matches", "matches_in_time")


@pytest.mark.parametrize(
    ("kind", "name"),
    [(kind, name) for kind in KINDS for name in OF_LAWS_AND_DRIFT[kind]["posterior"]],
)
def test_the_latent_sweep(kind, name):
    assert of_law_or_drift(kind, name)[0] < LIMIT
