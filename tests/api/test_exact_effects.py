"""Context, effects, tastes and the margin against importance sampling from the prior."""

import pytest

from experiments.references import LIMIT, OF_TERMS, of_terms

INDEPENDENT = True
pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("kind", "name"),
    [(kind, name) for kind in ("lists", "matches") for name in OF_TERMS[kind]["posterior"]],
)
def test_the_latent_sweep(kind, name):
    gap, fit = of_terms(kind, name)
    assert gap < LIMIT and len(fit._run.trace.state["latent"])


@pytest.mark.parametrize(("kind", "name"), [("lists", "bar+tastes"), ("matches", "barcw")])
def test_the_papers_moves(kind, name):
    assert of_terms(kind, name, moves="paper")[0] < LIMIT


@pytest.mark.portable
@pytest.mark.parametrize("name", ["bar", "barcw"])
def test_the_tally(name):
    gap, fit = of_terms("matches", name, sampler="marginal")
    assert gap < LIMIT and not len(fit._run.trace.state["latent"])
