"""The scores, context and margin at once, by Hamiltonian Monte Carlo about their optimum.

These samplers have no z, and their cost follows the distinct lists. A point holds the centred
scores, then λ and then any margin.
Given: the variances and the weights.
Integrated out: z, beta and each group's mean alpha. The last two are drawn afresh at the end.
Target: Σ count · log P(result), plus the normal priors of the centred scores, λ and the margin.
Proposal: numerics/hamiltonian.py's, in the coordinates y that make Laplace's normal standard.
"""

from abc import abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrank.likelihood.laplace import Laplace
from jaxrank.mcmc.scheduler import Scheduler
from jaxrank.model.cells import score_precision_times, scores
from jaxrank.model.problem import Problem
from jaxrank.model.sampler import Sampler
from jaxrank.model.shapes import Count, Keys
from jaxrank.model.state import State
from jaxrank.model.variables import ACCEPTANCE
from jaxrank.moves.part_scores import part_scores
from jaxrank.moves.variances import dispersed_variance, update_variances
from jaxrank.numerics.arrays import contract, take, total
from jaxrank.numerics.hamiltonian import Place, Turns, hamiltonian_move
from jaxrank.numerics.random import Rng
from jaxrank.rankings.graphs import unanimous_blocks
from jaxrank.rankings.lists import Lists
from jaxrank.terms.context import Context
from jaxrank.terms.margin import Margin


@dataclass(frozen=True)
class AboutOptimum(Sampler):
    name = "marginal"
    turns: ClassVar[Turns] = Turns()

    laplace: Laplace
    steps: int = field(metadata={"static": True})

    @abstractmethod
    def likelihood(self, point: Array, state: State, problem: Problem) -> Array:
        """[1 + coordinate, chain]: its logarithm, up to a constant, and then the gradient."""

    def stretch(self, state: State, problem: Problem) -> Array | float:
        """Of the optimum and its width, by what the move is given."""
        return 1.0

    def start(self, key: Keys, problem: Problem) -> State:
        """A draw from Laplace's normal, and dispersed variances.

        The likelihood would double the time to compile. One of −∞ has the first move work it out.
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
        likelihood = jnp.vstack([jnp.full_like(y[:1], -jnp.inf), jnp.zeros_like(point)])
        return state._replace(memory=memory | {"likelihood": likelihood})

    def adopt(self, state: State, problem: Problem) -> State:
        """The state keeps its likelihood for the next move, unless new weights would outdate it."""
        memory = {ACCEPTANCE: jnp.ones_like(state.variance[0])}
        if not problem.weighted:
            memory["likelihood"] = self.likelihood(_point(state, problem), state, problem)
        return state._replace(latent=state.latent[:0], memory=memory)

    def sweep(
        self, key: Keys, number: Count, state: State, problem: Problem, *, batched: bool = False
    ) -> State:
        run = Scheduler(key, number, problem, batched)
        return run(update_variances, run(self.move, state))

    def move(self, rng: Rng, state: State, problem: Problem) -> State:
        laplace, stretch = self.laplace, self.stretch(state, problem)

        def place(y: Array, point: Array, likelihood: Array | None = None) -> Place:
            if likelihood is None:
                likelihood = self.likelihood(point, state, problem)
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
        unknown = jnp.isneginf(here.extra[1][0])
        there, acceptance = hamiltonian_move(rng, here, evaluate, self.steps, self.turns, unknown)
        point, likelihood = there.extra
        memory = {ACCEPTANCE: acceptance} | ({} if problem.weighted else {"likelihood": likelihood})
        return part_scores(rng, _at(point, state._replace(memory=memory), problem), problem)


def mostly_contested(lists: Lists) -> bool:
    """Where much of the order is unanimous, no normal is near, and Z has block moves for that."""
    return len(np.unique(unanimous_blocks(lists)[0])) <= max(lists.n_items / 3, 1)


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
