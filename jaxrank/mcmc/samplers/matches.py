"""The marginal sampler of plentiful matches. about_optimum.py has its move."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrank.likelihood.laplace import find_optimum, leapfrogs
from jaxrank.likelihood.match_optimum import MatchPosterior
from jaxrank.likelihood.match_rows import MatchRows, likelihood_at, make_rows
from jaxrank.mcmc.samplers.about_optimum import AboutOptimum, mostly_contested
from jaxrank.mcmc.scheduler import Scheduler
from jaxrank.model.cells import match_gaps
from jaxrank.model.problem import Problem
from jaxrank.model.sampler import Unsuited
from jaxrank.model.setup import Setup
from jaxrank.model.shapes import Count, Keys
from jaxrank.model.state import State
from jaxrank.model.variables import ACCEPTANCE
from jaxrank.moves.matches import log_joint_by_weight, rescale_matches
from jaxrank.moves.variances import update_variances
from jaxrank.numerics.arrays import contract, take
from jaxrank.numerics.buckets import padded
from jaxrank.numerics.random import Rng, fold_in
from jaxrank.numerics.segments import as_real
from jaxrank.rankings.lists import Lists
from jaxrank.terms import problem_of
from jaxrank.terms.context import Context
from jaxrank.terms.margin import Margin

# Matches for each item, and items. With fewer or more, the latent sweep costs less a draw.
_PLENTIFUL, _USUAL_ITEMS = 25, 2000
_PLENTIFUL_WITH_DRAWS, _USUAL_ITEMS_WITH_DRAWS = 10, 500  # a margin makes that sweep dearer
_MOST_ITEMS, _FEW_MATCHES = 10_000, 100_000
_CHEAP_ROWS, _CHEAP_MATCHES = 3000, 250
_LOOSEST = 0.7  # see `Laplace.loosest`


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlentifulMatches(AboutOptimum):
    hoist = False  # its few and long kernels would only wait to be folded into one

    rows: MatchRows
    # [ranker]: weights times these add up to about 1, and the scores shrink with the root of that.
    shares: Array

    @classmethod
    def supports(cls) -> frozenset[str]:
        return frozenset(["covariates", "weights", "noise", Context.name, Margin.name])

    @classmethod
    def prepare(cls, setup: Setup, *, asked: bool = True) -> Problem:
        lists = setup.lists
        if setup.specification.moves != "all":
            raise Unsuited(f'moves="{setup.specification.moves}" are moves of Z')
        if setup.law.name == "student":
            raise Unsuited("Student's t has no closed form")
        if not lists.paired:
            raise Unsuited("without clusters= or Gumbel noise it takes only independent pairs")
        if lists.n_items > _MOST_ITEMS:
            raise Unsuited(f"it takes at most {_MOST_ITEMS:,} items")
        if not asked and not _plentiful(lists):
            raise Unsuited("the matches are few")
        if not setup.specification.weighted:  # who judged a match then makes no difference
            lists = replace(lists, n_rankers=1, ranker=np.zeros_like(lists.ranker))
        lists = lists.tallied()
        problem = problem_of(replace(setup, lists=lists), latent=False)
        context, margin = problem.term(Context), problem.term(Margin)
        u = np.zeros((len(lists.item), 0)) if context is None else np.asarray(context.u)
        variances = [float(context.variance)] * u.shape[1] if context else []
        variances += [float(margin.variance)] if margin else []
        first, second = (half[: len(lists.size)] for half in np.split(u, 2))
        posterior = MatchPosterior(lists, problem, first - second, variances)
        laplace = find_optimum(posterior)
        few = lists.repeats.sum() < max(_PLENTIFUL * lists.n_items, _CHEAP_MATCHES)
        if not asked and few and margin and laplace.loosest > _LOOSEST:
            raise Unsuited("the matches are few, and a score is bounded on one side alone")
        skewness = laplace.squared_skewness
        skewness += 0 if lists.drawn is None else 1 / lists.repeats[lists.drawn].sum()
        origin = posterior.log_probabilities(np.asarray(laplace.optimum, float))
        matches = np.bincount(lists.ranker, lists.repeats, lists.n_rankers)
        sampler = cls(
            laplace,
            leapfrogs(skewness, 3 if len(lists.size) < _CHEAP_ROWS else 1),
            make_rows(lists, first - second, origin, len(problem.design.list_size)),
            as_real(padded(matches / (matches @ posterior.weight), problem.design.n_rankers)),
        )
        return replace(problem, sampler=sampler)

    def likelihood(self, point: Array, state: State, problem: Problem) -> Array:
        return likelihood_at(self.rows, point, state.weight, problem.law)

    def start(self, key: Keys, problem: Problem) -> State:
        state = super().start(key, problem)
        if not problem.weighted:
            return state
        gaps, margin = match_gaps(state, problem), state.terms.get("margin", 0.0)
        joint = log_joint_by_weight(gaps, margin, jnp.zeros((1, 1)), problem)
        weight = take(problem.prior.weights, Rng(fold_in(key, 1)).categorical(joint))
        return state._replace(weight=weight, memory={ACCEPTANCE: state.memory[ACCEPTANCE]})

    def sweep(
        self, key: Keys, number: Count, state: State, problem: Problem, *, batched: bool = False
    ) -> State:
        run = Scheduler(key, number, problem, batched)
        state = run(self.move, state)
        if problem.weighted:
            state = run(rescale_matches, state)
        return run(update_variances, state)

    def usual_chains(self, problem: Problem) -> int:
        return 8 if problem.design.n_cells <= 5000 else 4  # its draws are nearly independent

    def stretch(self, state: State, problem: Problem) -> Array | float:
        """Heavier weights shrink the optimum and its width, apart from the margin's."""
        if state.weight is None:
            return 1.0
        factor = jax.lax.rsqrt(contract("m,mc->c", self.shares, state.weight))
        size = len(self.laplace.optimum)
        return jnp.where(jnp.arange(size)[:, None] < size - bool(problem.term(Margin)), factor, 1)


def _plentiful(lists: Lists) -> bool:
    n, matches = lists.n_items, lists.repeats.sum()
    sooner = lists.drawn is not None and n <= _USUAL_ITEMS_WITH_DRAWS
    if n > _USUAL_ITEMS or matches < n * (_PLENTIFUL_WITH_DRAWS if sooner else _PLENTIFUL):
        return False
    return lists.drawn is not None or matches > _FEW_MATCHES or mostly_contested(lists)
