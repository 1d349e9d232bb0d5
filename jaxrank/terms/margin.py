"""The margin: a match is drawn if √weight times the gap between its two z is at most this.

Its move is in moves/matches.py.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import jax
import numpy as np
from jax import Array

from jaxrank._errors import InputError
from jaxrank.model.problem import Problem
from jaxrank.model.setup import Setup
from jaxrank.model.state import State
from jaxrank.model.term import (
    Draws,
    Normals,
    Places,
    Stage,
    Term,
)
from jaxrank.model.variables import Variable
from jaxrank.moves.matches import update_matches, update_under_law
from jaxrank.numerics.random import Rng
from jaxrank.numerics.segments import as_real


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Margin(Term):
    name, stage, shifts, numbers_per_cell = "margin", Stage.LATENT, False, 12
    variables, pads = (Variable("margin"),), True

    variance: Array  # of the normal whose half is its prior

    @classmethod
    def applies(cls, setup: Setup) -> bool:
        return setup.lists.drawn is not None

    @classmethod
    def check(cls, setup: Setup) -> None:
        if setup.specification.mixture:
            raise InputError(
                f'The model "{setup.specification.model}" has no margin for draws. Use "bar", '
                '"barc" or "barcw", with tastes=True where rankers differ, or leave out the drawn '
                "matches."
            )

    @classmethod
    def build(cls, setup: Setup, problem: Problem) -> "Margin":
        return cls(as_real(setup.specification.prior.tau_margin**2))

    def start(self, rng: Rng, state: State, problem: Problem) -> State:
        return state.with_terms(margin=0.2 + rng.uniform())

    def normals(self, state: State) -> Iterator[Normals]:
        yield Normals("margin", 1, state.terms["margin"] ** 2, self.variance)

    def move(self, rng: Rng, state: State, problem: Problem) -> State:
        return (update_matches if problem.law.normal else update_under_law)(rng, state, problem)

    def record(self, state: State) -> dict[str, Array]:
        return {"margin": state.terms["margin"]}

    @classmethod
    def predict(cls, draws: Draws, rows: np.ndarray, places: Places) -> float:
        return 0.0
