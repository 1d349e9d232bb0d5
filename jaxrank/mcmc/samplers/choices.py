"""The marginal sampler of lists under a Gumbel law. about_optimum.py has its move."""

from dataclasses import dataclass, replace

import jax
import numpy as np
from jax import Array

from jaxrank.likelihood.choices import ChoicePosterior, ChoiceRows, likelihood_at
from jaxrank.likelihood.laplace import find_optimum, leapfrogs
from jaxrank.likelihood.worths import have_worths
from jaxrank.mcmc.samplers.about_optimum import AboutOptimum, mostly_contested
from jaxrank.model.problem import Problem
from jaxrank.model.sampler import Unsuited
from jaxrank.model.setup import Setup
from jaxrank.model.state import State
from jaxrank.numerics.hamiltonian import Turns
from jaxrank.terms import problem_of

_PLENTIFUL, _USUAL_ITEMS, _MOST_ITEMS = 5, 500, 10_000  # the first counts an item's lists
_WASTE = 4  # of a table as deep as the longest list
_LOOSEST = 1.2  # see `Laplace.loosest`
_WIDEST = 60  # a score's worth and its inverse must stay within float32


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlentifulChoices(AboutOptimum):
    # Beyond a quarter turn the draws are over-relaxed. Wider still, their squares would mix slowly.
    turns = Turns(widest=2.4, short=0.03)

    rows: ChoiceRows

    @classmethod
    def supports(cls) -> frozenset[str]:
        return frozenset(["covariates", "noise"])

    @classmethod
    def prepare(cls, setup: Setup, *, asked: bool = True) -> Problem:
        lists = setup.lists
        if setup.specification.moves != "all":
            raise Unsuited(f'moves="{setup.specification.moves}" are moves of Z')
        if lists.paired or not have_worths(lists, setup.law.skew).all():
            raise Unsuited("under this noise the lists have no closed form")
        if lists.n_items > _MOST_ITEMS:
            raise Unsuited(f"it takes at most {_MOST_ITEMS:,} items")
        plentiful = len(lists.item) >= _PLENTIFUL * lists.n_items and lists.n_items <= _USUAL_ITEMS
        even = lists.size.max() <= _WASTE * lists.size.mean()
        if not asked and not (plentiful and even and mostly_contested(lists)):
            raise Unsuited("the lists are few, uneven or nearly unanimous")
        problem = problem_of(setup, latent=False)
        first, times = np.unique(lists.first_equal, return_counts=True)
        posterior = ChoicePosterior(replace(lists.take(first), counts=times), problem)
        laplace = find_optimum(posterior)
        optimum = np.asarray(laplace.optimum, float)
        if (abs(optimum) + 5 * np.linalg.norm(laplace.axes, axis=1)).max() > _WIDEST:
            raise Unsuited("the scores lie too far apart")
        if not asked and laplace.loosest > _LOOSEST:
            raise Unsuited("a score is bounded on one side alone")
        steps = leapfrogs(laplace.squared_skewness, 2)
        return replace(problem, sampler=cls(laplace, steps, posterior.rows(optimum)))

    def likelihood(self, point: Array, state: State, problem: Problem) -> Array:
        return likelihood_at(self.rows, point, self.laplace.optimum, problem.law.skew)

    def usual_chains(self, problem: Problem) -> int:
        return 32 if self.rows.item.size <= 5000 else 8  # its draws are nearly independent
