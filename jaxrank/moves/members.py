"""Give each member of a side a latent value of its own, so that a cell has one item again.

A member with the share a of its side gets z ~ N(its mean, 1 / (a · the side's precision)), given
that the members' weighted average is the side's Z. That average then has the side's law, so the
moves of scores and terms serve as they are. They change z only by a level for each list, which Z
follows. The values are drawn for one move and then forgotten, so a reversible move stays so.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxrank.model.cells import PRECISION, SHIFT, cell_means, cell_variances
from jaxrank.model.design import Design
from jaxrank.model.problem import Problem
from jaxrank.model.sides import Sides
from jaxrank.model.state import State
from jaxrank.moves.as_normal import without_normals
from jaxrank.numerics.arrays import divide, take
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.random import Rng, to_normal


class Levels(NamedTuple):
    """No result tells of a list's level: the mean of its sides, weighted by their precisions."""

    design: Design
    precision: Array  # [side, chain or 1]
    of_lists: Array  # their sums

    @classmethod
    def of(cls, state: State, problem: Problem) -> "Levels":
        design = problem.design
        precision = jnp.ones((design.n_cells, 1)) / cell_variances(state, problem, slice(None))
        return cls(design, settle(precision), settle(design.by_list.sum(precision)))

    def level(self, values: Array) -> Array:
        """[side, chain]: that of each side's list."""
        sums = self.design.by_list.sum(settle(self.precision * values))
        return take(settle(divide(sums, self.of_lists)), self.design.in_list)


def member_noise(rng: Rng, deviation: Array, sides: Sides) -> Array:
    """[member, chain]: independent normals, for sides whose noise has this standard deviation."""
    standard = to_normal(rng.for_cells(len(sides.item)))
    of_members = take(deviation, sides.of_member) if deviation.ndim else deviation
    return settle(standard * of_members / jnp.sqrt(sides.share))


def given_members(move: Callable[..., State], of_members: Problem) -> Callable[..., State]:
    """A move of the members' problem, as one of the sides'."""

    def of_sides(rng: Rng, state: State, problem: Problem, *rest: Any) -> State:
        before = _with_members(rng, state, problem, of_members)
        after = move(rng, before, of_members, *rest)
        latent = state.latent
        if after.latent is not before.latent:
            latent += _rise_of_lists(after.latent - before.latent, problem)
        normals = {name: state.terms[name] for name in (PRECISION, SHIFT) if name in state.terms}
        return without_normals(after)._replace(latent=latent).with_terms(**normals)

    return of_sides


def along_levels(move: Callable[..., State], of_members: Problem) -> Callable[..., State]:
    """The same for a move that never reads z, and moves it along with the means of whole lists."""

    def of_sides(rng: Rng, state: State, problem: Problem) -> State:
        zeros = jnp.zeros((of_members.design.n_cells, state.latent.shape[-1]))
        after = move(rng, state._replace(latent=zeros), of_members)
        return after._replace(latent=state.latent + _rise_of_lists(after.latent, problem))

    return of_sides


def _rise_of_lists(of_members: Array, problem: Problem) -> Array:
    """[side, chain]. One member speaks for its list, so that rounding cannot change an order."""
    assert problem.sides is not None
    return take(settle(take(of_members, problem.sides.first_in_list)), problem.design.in_list)


def _with_members(rng: Rng, state: State, problem: Problem, of_members: Problem) -> State:
    sides = problem.sides
    assert sides is not None
    noise = member_noise(rng, jnp.sqrt(cell_variances(state, problem, slice(None))), sides)
    lacking = settle(state.latent - cell_means(state, problem) - sides.average(noise))

    precision = sides.share
    if PRECISION in state.terms:
        precision *= take(state.terms[PRECISION], sides.of_member)
    state = without_normals(state)
    latent = cell_means(state, of_members) + noise + take(lacking, sides.of_member)
    return state._replace(latent=settle(latent)).with_terms(**{PRECISION: precision})
