"""Plackett and Luce's log likelihood of a tally of lists, with its derivatives written out.

worths.py has the formula. Tables are [place, list], and run from the items that are never chosen to
the first choice. A choice is made among the worth that is *left*, the running sum to its place.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrank.likelihood.laplace import HostPosterior
from jaxrank.likelihood.worths import choice_table
from jaxrank.model.problem import Problem
from jaxrank.numerics.arrays import contract, take
from jaxrank.numerics.buckets import bits_for, round_up
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.segments import Segments, as_index, as_real, stacked_segments
from jaxrank.rankings.lists import Lists

_BLOCK = 8000  # cells, whose arrays stay in a CPU's cache
_RUN = 16  # places; a longer running sum is quicker in two levels


class ChoiceRows(NamedTuple):
    """Every array has a first axis of blocks. Lists that count 0 times fill them up.

    The places are cut into runs, so the tables are [place in its run, run, list].
    """

    item: Array  # beyond a list's end, one more item of no worth
    choices: Array  # how many were made at this place
    origin: Array  # 1 / the worth left at the optimum, which keeps float32's sums small
    wins: Array  # [item]: how often it was chosen
    by_item: Segments


class ChoicePosterior(HostPosterior):
    def __init__(self, lists: Lists, problem: Problem) -> None:
        super().__init__(lists, problem, [])
        self.skew = problem.law.skew
        self.item, chosen = choice_table(lists, self.skew)
        self.choices = chosen * lists.repeats
        self.wins = self._by_item(self.item, self.choices)

    def _by_item(self, item: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.bincount(item.ravel(), values.ravel(), self.lists.n_items + 1)[:-1]

    def _worths(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        worth = np.append(np.exp((self.skew * point).clip(-200, 200)), 0)[self.item]
        return worth, worth.cumsum(0)

    def log_likelihood(self, point: np.ndarray) -> float:
        worth, left = self._worths(point)
        return float((self.choices * np.log(np.where(self.choices, worth / left, 1))).sum())

    def derivatives(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        (worth, left), n = self._worths(point), self.lists.n_items + 1
        once, twice = ((self.choices / left**power)[::-1].cumsum(0)[::-1] for power in (1, 2))
        expected, together = self._by_item(self.item, worth * once), np.zeros(n * n)
        for place, item in enumerate(self.item[1:], 1):
            pairs = (self.item[:place] * n + item).ravel()
            np.add.at(together, pairs, (worth[:place] * (worth[place] * twice[place])).ravel())
        together = together.reshape(n, n)[:-1, :-1]
        together = together + together.T
        return self.skew * (self.wins - expected), np.diag(together.sum(1)) - together

    def rows(self, optimum: np.ndarray) -> ChoiceRows:
        (places, n), items = self.item.shape, self.lists.n_items
        room = round_up(n, max(bits_for(self.item.size), 3))
        blocks = -(-room * places // _BLOCK)
        dealt = np.arange(blocks * -(-room // blocks)).reshape(-1, blocks).T
        run = _run(places)
        more = (0, -places % run), (0, 0)

        def in_blocks(table: np.ndarray, fill: float) -> np.ndarray:
            table = np.pad(table, more, constant_values=fill)[:, dealt % n]
            return table.reshape(-1, run, *dealt.shape).transpose(2, 1, 0, 3)

        item, real = in_blocks(self.item, items), (dealt < n)[:, None, None]
        choices = in_blocks(self.choices, 0) * real
        origin = in_blocks(1 / self._worths(optimum)[1], 1)
        owners = np.where(real, item, items).reshape(blocks, -1)
        return ChoiceRows(
            as_index(item),
            as_real(choices),
            as_real(origin),
            as_real([self._by_item(*block) for block in zip(item, choices, strict=True)]),
            stacked_segments(owners, items, dealt.shape[1] * bool(self.lists.size.min() == items)),
        )


def _run(places: int) -> int:
    if places <= _RUN:
        return places
    return min(range(5, _RUN), key=lambda run: -places % run + run / 4)


def _running_sums(values: Array, *, backwards: bool = False) -> Array:
    """As products with a triangle: a CPU's cumulative sum takes several times as long."""
    turned = jnp.transpose if backwards else jnp.asarray
    within = contract("ab,bglc->aglc", turned(jnp.tri(len(values))), values)
    if (runs := values.shape[1]) == 1:
        return within
    sums = within[0 if backwards else -1]
    return within + contract("ab,blc->alc", turned(jnp.tri(runs, k=-1)), sums)


def likelihood_at(rows: ChoiceRows, scores: Array, optimum: Array, skew: int) -> Array:
    """[1 + item, chain]: the log likelihood less the optimum's, and then its gradient."""
    worth = settle(jnp.exp(skew * scores))
    padded, moved = jnp.vstack([worth, 0 * worth[:1]]), skew * (scores - optimum[:, None])

    def of_block(block: ChoiceRows) -> Array:
        left = settle(_running_sums(settle(take(settle(padded), block.item))))
        left = jnp.where(block.choices[..., None] > 0, left, 1)
        logs = settle(jnp.log(left * block.origin[..., None]))
        value = contract("n,nc->c", block.wins, moved) - contract(
            "pgl,pglc->c", block.choices, logs
        )
        hazard = _running_sums(settle(block.choices[..., None] / left), backwards=True)
        expected = worth * block.by_item.sum(settle(hazard).reshape(-1, worth.shape[-1]))
        return jnp.vstack([value, skew * (block.wins[:, None] - expected)])

    return jax.lax.map(of_block, rows).sum(0)
