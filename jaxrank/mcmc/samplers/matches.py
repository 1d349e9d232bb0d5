"""The scores, context and margin of plentiful matches at once, by Hamiltonian Monte Carlo.

This sampler has no z, and its cost follows the distinct matches. A point holds the centred scores,
then λ and then any margin.
Given: the variances and the weights.
Integrated out: z, beta and each group's mean alpha. The last two are drawn afresh at the end.
Target: Σ count · log P(result), plus the normal priors of the centred scores, λ and the margin.
Proposal: numerics/hamiltonian.py's, in the coordinates y that make Laplace's normal standard.
"""

from dataclasses import dataclass, field, replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrank.likelihood.match_optimum import Laplace, find_optimum
from jaxrank.likelihood.match_rows import likelihood_at
from jaxrank.mcmc.moves.part_scores import part_scores
from jaxrank.mcmc.scheduler import Scheduler
from jaxrank.model.cells import match_gaps, score_precision_times, scores
from jaxrank.model.problem import Problem
from jaxrank.model.sampler import Sampler, Unsuited
from jaxrank.model.setup import Setup
from jaxrank.model.shapes import Count, Keys
from jaxrank.model.state import State
from jaxrank.model.variables import ACCEPTANCE
from jaxrank.model.variances import dispersed_variance, update_variances
from jaxrank.numerics.arrays import contract, take, total
from jaxrank.numerics.hamiltonian import Place, hamiltonian_move
from jaxrank.numerics.random import Rng
from jaxrank.rankings.graphs import unanimous_blocks
from jaxrank.rankings.lists import Lists
from jaxrank.terms import problem_of
from jaxrank.terms.context import Context
from jaxrank.terms.margin import Margin, log_joint_by_weight, rescale_matches

# Matches for each item, and items. With fewer or more, the latent sweep costs less a draw.
_PLENTIFUL, _USUAL_ITEMS = 25, 2000
_MOST_ITEMS, _FEW_MATCHES = 10_000, 100_000


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class PlentifulMatches(Sampler):
    name = "marginal"
    hoist = False  # its few and long kernels would only wait to be folded into one

    laplace: Laplace
    steps: int = field(metadata={"static": True})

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
            raise Unsuited("without clusters= it takes only independent pairs")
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
        variances = [float(own.variance) if own else None for own in (context, margin)]
        first, second = (half[: len(lists.size)] for half in np.split(u, 2))
        return replace(
            problem, sampler=cls(*find_optimum(lists, problem, first - second, *variances))
        )

    def start(self, key: Keys, problem: Problem) -> State:
        """A draw from Laplace's normal, and dispersed variances.

        The likelihood would double the time to compile. One of −∞ lets the first proposal pass.
        """
        rng, laplace, drawn = Rng(key), self.laplace, problem.term(Margin) is not None
        y = rng.normal(laplace.axes.shape[1])
        point = laplace.optimum[:, None] + contract("nd,dc->nc", laplace.axes, y)
        point = jnp.vstack([point[:-1], abs(point[-1:])]) if drawn else point
        variance = dispersed_variance(rng, problem.prior, 2)
        beta = jnp.zeros((problem.n_covariates, 1, point.shape[-1]))
        memory = {ACCEPTANCE: jnp.ones_like(y[0])}
        state = State(point[:0], point[:0, None], beta, variance, None, None, None, {}, memory)
        state = _at(point, state, problem)
        if problem.weighted:
            gaps, margin = match_gaps(state, problem), state.terms.get("margin", 0.0)
            joint = log_joint_by_weight(gaps, margin, jnp.zeros((1, 1)), problem)
            return state._replace(weight=take(problem.prior.weights, rng.categorical(joint)))
        gradient = laplace.gradient[:, None] - contract("dn,dc->nc", laplace.whiten, y)
        likelihood = jnp.vstack([jnp.full_like(y[:1], -jnp.inf), gradient])
        return state._replace(memory=memory | {"likelihood": likelihood})

    def adopt(self, state: State, problem: Problem) -> State:
        """The state keeps its likelihood for the next move, unless new weights would outdate it."""
        memory = {ACCEPTANCE: jnp.ones_like(state.variance[0])}
        if not problem.weighted:
            memory["likelihood"] = likelihood_at(
                self.laplace.rows, _point(state, problem), None, problem.law
            )
        return state._replace(latent=state.latent[:0], memory=memory)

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

    def move(self, rng: Rng, state: State, problem: Problem) -> State:
        laplace, stretch = self.laplace, self._stretch(state, problem)

        def place(y: Array, point: Array, likelihood: Array | None = None) -> Place:
            if likelihood is None:
                likelihood = likelihood_at(laplace.rows, point, state.weight, problem.law)
            of_prior = _prior_precision_times(point, state, problem)
            value = likelihood[0] - total(of_prior * point) / 2
            if problem.term(Margin):
                value = jnp.where(point[-1] > 0, value, -jnp.inf)
            gradient = contract("nd,nc->dc", laplace.axes, (likelihood[1:] - of_prior) * stretch)
            return Place(y, value, gradient, (point, likelihood))

        def evaluate(y: Array) -> Place:
            point = laplace.optimum[:, None] + contract("nd,dc->nc", laplace.axes, y)
            return place(y, point * stretch)

        point = _point(state, problem)
        y = contract("dn,nc->dc", laplace.whiten, point / stretch - laplace.optimum[:, None])
        here = place(y, point, state.memory.get("likelihood"))
        there, acceptance = hamiltonian_move(rng, here, evaluate, self.steps)
        point, likelihood = there.extra
        memory = {ACCEPTANCE: acceptance} | ({} if problem.weighted else {"likelihood": likelihood})
        return part_scores(rng, _at(point, state._replace(memory=memory), problem), problem)

    def _stretch(self, state: State, problem: Problem) -> Array | float:
        """Heavier weights shrink the optimum and its width, apart from the margin's."""
        if state.weight is None:
            return 1.0
        factor = jax.lax.rsqrt(contract("m,mc->c", self.laplace.shares, state.weight))
        size = len(self.laplace.optimum)
        return jnp.where(jnp.arange(size)[:, None] < size - bool(problem.term(Margin)), factor, 1)


def _plentiful(lists: Lists) -> bool:
    n, matches = lists.n_items, lists.repeats.sum()
    if n > _USUAL_ITEMS or matches < _PLENTIFUL * n:
        return False
    if lists.drawn is not None or matches > _FEW_MATCHES:
        return True
    # Where much of the order is unanimous, no normal is near, and Z has block moves for the case.
    return len(np.unique(unanimous_blocks(lists)[0])) <= max(n / 3, 1)


def _at(point: Array, state: State, problem: Problem) -> State:
    """The state with the point's scores as its alpha."""
    n, terms = problem.design.n_items, {}
    if context := problem.term(Context):
        terms["context"] = point[n : n + len(context.scale)]
    if problem.term(Margin):
        terms["margin"] = point[-1]
    return state._replace(alpha=point[:n, None], beta=jnp.zeros_like(state.beta), terms=terms)


def _point(state: State, problem: Problem) -> Array:
    mu = scores(state, problem)[:, 0]
    mu -= take(problem.design.group_means(mu), problem.design.item_group)
    return jnp.vstack([mu, *(state.terms[term.name] for term in problem.terms)])


def _prior_precision_times(point: Array, state: State, problem: Problem) -> Array:
    state = _at(point, state, problem)
    of_scores = score_precision_times(problem.basis, state.alpha, state.variance)[:, 0]
    normals = (one for term in problem.terms for one in term.normals(state))
    return jnp.vstack([of_scores, *(state.terms[one.name] / one.variance for one in normals)])
