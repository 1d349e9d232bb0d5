"""A term from outside the package.

The cells of even rankers get the bonus b_i for item i, where b ~ N(0, 0.5²).
"""

from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np

from jaxrank.model.cells import cell_means, cell_variances
from jaxrank.model.term import Normals, Term
from jaxrank.model.variables import Variable
from jaxrank.numerics.arrays import take
from jaxrank.numerics.segments import as_real

SD = 0.5


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Bonus(Term):
    name = "bonus"
    variables = (Variable("bonus", ("item",)),)

    even: jax.Array  # [cell, 1]

    @classmethod
    def applies(cls, setup):
        return True

    @classmethod
    def build(cls, setup, problem):
        return cls(as_real(problem.design.ranker[:, None] % 2 == 0))

    def start(self, rng, state, problem):
        return state.with_terms(bonus=SD * rng.normal(problem.design.n_items))

    def share(self, state, problem):
        return self.even * take(state.terms["bonus"], problem.design.item)

    def normals(self, state):
        bonus = state.terms["bonus"]
        yield Normals("bonus", len(bonus), (bonus**2).sum(0), jnp.asarray(SD**2))

    def move(self, rng, state, problem):
        by_item, seen = (
            problem.design.by_item,
            self.even / cell_variances(state, problem, slice(None)),
        )
        residual = state.latent - cell_means(state, problem) + self.share(state, problem)
        precision = by_item.sum(seen) + 1 / SD**2
        noise = rng.normal(len(precision)) / jnp.sqrt(precision)
        return state.with_terms(bonus=by_item.sum(seen * residual) / precision + noise)

    def record(self, state):
        return {"bonus": state.terms["bonus"]}

    @classmethod
    def predict(cls, draws, rows, places):
        return draws["bonus"][rows][:, places.item] * np.equal(places.ranker % 2, 0)
