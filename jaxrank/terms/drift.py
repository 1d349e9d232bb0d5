"""Drift: for each item a stationary normal series, with Cov(d(s), d(t)) = σ² exp(−|s − t| / ℓ).

Its moves are in drift_moves.py.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrank._errors import InputError
from jaxrank.model.problem import Problem
from jaxrank.model.series import bridge
from jaxrank.model.setup import Setup
from jaxrank.model.state import State
from jaxrank.model.term import Draws, Normals, Places, Term, VariancePrior, variance_prior
from jaxrank.model.variables import Variable
from jaxrank.moves.variances import dispersed_variance
from jaxrank.numerics.arrays import take
from jaxrank.numerics.buckets import padded
from jaxrank.numerics.chain import in_rounds, product
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.random import Rng
from jaxrank.numerics.segments import Segments, as_index, as_real, make_segments
from jaxrank.rankings.periods import rounded
from jaxrank.terms.drift_information import Waves, make_waves
from jaxrank.terms.drift_moves import shift_times, update_series

_APART = 1e20  # the gap between two series


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Drift(Term):
    name, draws_alpha, numbers_per_cell = "drift", True, 24
    variables = (
        Variable("sigma_drift", checked="log"),
        Variable("timescale", checked="log"),
        Variable("drift", ("node",), detail=True, bulky=True, shown=False, checked=None),
    )

    prior: VariancePrior
    timescale: Array  # the prior's median, which is the unit of time here
    spread: Array
    gaps: Array  # the distinct ones
    gap: Array  # [node]: which of them leads to the next node
    gap_counts: Array
    item: Array  # [node]; lone nodes of no item fill up the last run of 2**depth
    place: Array  # [node, 1]: from 0 at the first time to 1 at the last; -9 for those lone ones
    last: Array  # [item]
    of_cell: Array
    cells: Segments  # by node
    by_item: Segments  # of the nodes, in the order of their rounds
    waves: Waves
    depth: int = field(metadata={"static": True})

    @classmethod
    def applies(cls, setup: Setup) -> bool:
        return setup.lists.when is not None

    @classmethod
    def check(cls, setup: Setup) -> None:
        if setup.specification.mixture:
            raise InputError(
                f'The model "{setup.specification.model}" has no drift, and these lists have '
                "times. "
                'Use "bar", "barc" or "barcw", or pass drift=False.'
            )

    @classmethod
    def build(cls, setup: Setup, problem: Problem) -> "Drift":
        nodes, prior = setup.nodes, setup.specification.prior
        depth = int(np.bincount(nodes.item).max() - 1).bit_length()
        size = -(-len(nodes.item) // 2**depth) * 2**depth
        timescale = prior.timescale or np.ptp(nodes.times) / 4
        steps = np.diff(nodes.times[nodes.step]) / timescale
        gap = padded(np.where(np.diff(nodes.item), _APART, steps), size, _APART)
        gaps, gap, counts = np.unique(as_real(gap), return_inverse=True, return_counts=True)
        of_cell, order = problem.design.stored(nodes.of_cell), np.hstack(in_rounds(size, depth))
        real = np.flatnonzero(order < len(nodes.item))
        return cls(
            variance_prior(prior.tau_drift, prior.nu_drift),
            as_real(timescale),
            as_real(prior.timescale_spread),
            as_real(gaps),
            as_index(gap),
            as_real(counts),
            as_index(padded(nodes.item, size)),
            as_real(padded(nodes.step / (len(nodes.times) - 1), size, -9)[:, None]),
            as_index(nodes.last),
            as_index(of_cell),
            make_segments(of_cell, np.arange(len(of_cell)), size),
            make_segments(nodes.item[order[real]], real, setup.lists.n_items),
            make_waves(nodes, timescale),
            depth,
        )

    @property
    def sizes(self) -> dict[str, int]:
        return {"node": len(self.item)}

    def start(self, rng: Rng, state: State, problem: Problem) -> State:
        variance = dispersed_variance(rng, self.prior)
        return state.with_terms(
            drift=jnp.zeros((len(self.item), len(variance))),
            drift_variance=variance,
            log_timescale=self.spread * (rng.uniform() - 0.5),
        )

    def share(self, state: State, problem: Problem) -> Array:
        return take(state.terms["drift"], self.of_cell)

    def of_scores(self, state: State) -> Array:
        return take(state.terms["drift"], self.last)

    def normals(self, state: State) -> Iterator[Normals]:
        d, variance = state.terms["drift"], state.terms["drift_variance"]
        squares = product(*self.prior_precision(state.terms["log_timescale"]), d, d)
        yield Normals("drift", len(d), squares, variance, self.prior)

    def prior_precision(self, log_timescale: Array) -> tuple[Array, Array]:
        """The prior of a series of variance 1, as numerics/chain.py's coupling and diagonal."""
        gaps = self.gaps[:, None] * jnp.exp(-log_timescale)
        coupling, half = settle((jnp.exp(-gaps) / -jnp.expm1(-2 * gaps), jnp.tanh(gaps / 2) / 2))
        return take(coupling, self.gap), take(half, self.gap) + take(half, jnp.roll(self.gap, 1))

    def move(self, rng: Rng, state: State, problem: Problem) -> State:
        return shift_times(rng, update_series(rng, state, problem, self), problem, self)

    @property
    def reversible_moves(self) -> tuple[Callable[..., State], ...]:
        return partial(update_series, drift=self), partial(shift_times, drift=self)

    def record(self, state: State) -> dict[str, Array]:
        return {
            "drift": state.terms["drift"],
            "sigma_drift": jnp.sqrt(state.terms["drift_variance"]),
            "timescale": self.timescale * jnp.exp(state.terms["log_timescale"]),
        }

    @classmethod
    def predict(cls, draws: Draws, rows: np.ndarray, places: Places) -> np.ndarray | float:
        """Less the drift at the last time, which the recorded scores hold."""
        if places.time is None:
            return 0.0
        (earlier, later), (of_earlier, of_later, _) = _between(draws, rows, places)
        d = draws["drift"][rows]
        last = d[:, draws.setup.nodes.last[places.item]]
        return of_earlier * d[:, earlier] + of_later * d[:, later] - last

    @classmethod
    def unknown_variance(cls, draws: Draws, rows: np.ndarray, places: Places) -> np.ndarray | float:
        if places.time is None:
            return 0.0
        return draws["sigma_drift"][rows, None] ** 2 * _between(draws, rows, places)[1][2]

    @classmethod
    def prior_variance(cls, draws: Draws, places: Places) -> np.ndarray | float:
        return draws["sigma_drift"][:, None] ** 2


def _between(draws: Draws, rows: np.ndarray, places: Places) -> tuple[tuple, tuple]:
    assert places.time is not None
    time, timescale = rounded(places.time, draws.setup.period), draws["timescale"][rows, None]
    earlier, before, later, after = draws.setup.nodes.around(places.item, time)
    if not before.any():
        return (earlier, later), (1, 0, 0)
    gaps = (own.astype(timescale.dtype) / timescale for own in (before, after))
    return (earlier, later), bridge(*gaps)
