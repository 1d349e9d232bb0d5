"""Categories: in each level of a column, each item's score has a deviation d ~ N(0, σ²).

Each column has its own σ. Only the *pairs* of a level and an item that occur have a number. The
lists of a level join its pairs into *groups*, and tell nothing of a group's mean deviation.

Given: z up to a level for each group, the weights, the labels, beta and the other terms.
Target, in the order drawn. The first two steps take the columns in turn.
 1. For each item, its deviations and a shift of its alpha in every cluster are one normal. The
    deviations take an over-relaxed draw with the shift integrated out, since the lists tell only of
    their sums. The shift then keeps alpha as far from its conditional mean as it was.
 2. σ with the deviations integrated out, by `mirror_point`. With a pair's cells giving it the
    precision P and the precision times mean L, log σ has its log prior plus
        Σ (L² σ² / (1 + P σ²) − log(1 + P σ²)) / 2.
    Each deviation then stays as many standard deviations from its conditional mean as it was. Given
    the deviations, σ would hardly move where the lists say little of each.
 3. Each σ given the deviations less their groups' means, by moves/variances.py.
 4. Each group's mean deviation from its prior, with the cells moved along.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxrank._errors import quote, warn
from jaxrank.model.cells import cell_means, cell_variances, cluster_sizes
from jaxrank.model.loadings import Loading, Loadings, Places, share
from jaxrank.model.parameters import Independent, variance_prior
from jaxrank.model.problem import Problem
from jaxrank.model.setup import Setup
from jaxrank.model.state import State
from jaxrank.model.term import Draws, Settings, Term
from jaxrank.model.variables import Variable
from jaxrank.moves.spreads import Part
from jaxrank.moves.swing import Swung
from jaxrank.moves.variances import dispersed_variance, draw_variance, log_prior_ratio
from jaxrank.numerics.arrays import contract, divide, take, total
from jaxrank.numerics.buckets import as_mask, padded
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.grid import lay_grid, mirror_point
from jaxrank.numerics.random import Rng, over_relaxed
from jaxrank.numerics.segments import Segments, as_index, as_real
from jaxrank.rankings.graphs import components
from jaxrank.rankings.lists import Lists
from jaxrank.rankings.validation import label_index

_CORRELATION = -0.7  # of the deviations' draw with the last
_GRID_POINTS = 12  # of log σ
_FINEST_SPACING = 0.4  # of that grid, in standard deviations; the widest is one more
_FEWEST_CELLS_A_PAIR = 1.5  # on average, below which there is a warning
_MANY_PAIRS = 200  # among fewer, the prior holds σ well enough


class _Sets(NamedTuple):
    """What the latent sampler sums over."""

    item: Array  # [pair]
    group: Array  # [pair]
    members: Array  # [column, pair], of 0 and 1, with 0 for the padding
    freedom: Array  # [column, 1]: its pairs less its groups
    cells_by_pair: tuple[Segments, ...]  # for each column
    pairs_by_item: Segments
    pairs_by_group: Segments


class _Evidence(NamedTuple):
    """What the cells say of one column's pairs, as [pair, chain]. It is 0 for the other pairs."""

    precision: Array
    pull: Array  # the sum of precision times residual


@jax.tree_util.register_dataclass
@dataclass(frozen=True, kw_only=True)
class Categories(Term):
    name = "categories"
    parameter = "category"
    variables = (
        Variable("sigma_category", ("category",), checked="log"),
        Variable("category", ("pair",), detail=True, bulky=True, shown=False, checked=None),
    )
    of_rankers = False
    pads = True
    work_per_cell = 4
    work_per_number = 28

    parameters: Independent
    sets: _Sets | None  # only where there is a Z

    @classmethod
    def applies(cls, setup: Setup) -> bool:
        return bool(setup.categories)

    @classmethod
    def check(cls, setup: Setup) -> None:
        lists = setup.lists
        assert lists.category is not None
        for column, (name, _) in enumerate(setup.categories):
            level = lists.category[:, column]
            n_pairs = np.count_nonzero(lists.level_items.column == column)
            cells_a_pair = lists.size @ lists.repeats / n_pairs
            if np.ptp(level) == 0:
                warn(
                    f"All lists have one level of {quote(name)}, so its deviations cannot be told "
                    "from the scores, and only widen their intervals. Leave it out of categories=."
                )
            elif cells_a_pair == 1 or (
                cells_a_pair < _FEWEST_CELLS_A_PAIR and n_pairs > _MANY_PAIRS
            ):
                warn(
                    f"An item is seldom or never in two lists of one level of {quote(name)}. Its "
                    "deviations then look like more noise, the data hardly tell their size, and "
                    "the chains mix slowly. Use a column with fewer levels, or leave it out."
                )
        for column in setup.columns_of_rankers if setup.specification.tastes else ():
            warn(
                f"The category {quote(setup.categories[column].name)} and tastes=True both give "
                "each ranker its own scores, so the data tell only of their sum. Leave out one."
            )

    @classmethod
    def prior_of(cls, setup: Setup) -> Independent:
        prior = setup.specification.prior
        column = setup.lists.level_items.column
        return Independent(
            "category",
            (len(column),),
            variance_prior(prior.tau_category, prior.nu_category),
            family=as_index(column),
            n_families=len(setup.categories),
        )

    @classmethod
    def loadings_at(cls, setup: Setup, places: Places, settings: Settings | None) -> Loadings:
        return tuple(
            Loading(pair.clip(0), None if (pair >= 0).all() else (pair >= 0)[:, None])
            for pair in _pairs_at(setup, places).T
        )

    @classmethod
    def build(cls, setup: Setup, problem: Problem) -> "Categories":
        defined = cls.defined_on(setup, problem)
        if not problem.has_latent:
            return cls(sets=None, **defined)
        column = setup.lists.level_items.column
        n_pairs = setup.batch.size("pair", len(column))
        defined["parameters"] = replace(
            defined["parameters"],
            shape=(n_pairs,),
            family=as_index(padded(column, n_pairs)),
            mask=None if problem.design.mask is None else as_mask(len(column), n_pairs),
        )
        return cls(sets=_make_sets(setup, problem, n_pairs), **defined)

    @classmethod
    def labels(cls, setup: Setup) -> dict[str, pd.Index]:
        return {"category": label_index(name for name, _ in setup.categories)}

    @property
    def sizes(self) -> dict[str, int]:
        return {"category": self.parameters.n_families, "pair": self.parameters.size}

    @classmethod
    def unknown_variance(cls, draws: Draws, rows: np.ndarray, places: Places) -> np.ndarray | float:
        """A level that is not known is a new one."""
        return draws["sigma_category"][rows] ** 2 @ (_pairs_at(draws.setup, places) < 0).T

    @classmethod
    def prior_variance(cls, draws: Draws, places: Places) -> np.ndarray | float:
        return (draws["sigma_category"] ** 2).sum(1, keepdims=True)

    @classmethod
    def of_new_rankers(
        cls, rng: np.random.Generator, draws: Draws, row: int, lists: Lists
    ) -> np.ndarray | float:
        columns = draws.setup.columns_of_rankers
        sigma = np.linalg.norm(draws["sigma_category"][row, columns])
        ranker, _, of_cell = lists.views
        return rng.normal(0, sigma, len(ranker))[of_cell]

    def start(self, rng: Rng, state: State, problem: Problem) -> State:
        variance = dispersed_variance(rng, self.parameters.prior, self.parameters.n_families)
        deviations = jnp.zeros((self.parameters.size, variance.shape[-1]))
        return state.with_terms(category=deviations, category_variance=variance)

    @classmethod
    def carried(
        cls, old: Setup, new: Setup, last: dict[str, np.ndarray], cold: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        pairs = new.lists.level_items
        pair = old.lists.level_items.find(pairs.column, pairs.level, pairs.item)
        return {"category": np.where(pair[:, None] >= 0, last["category"][pair], cold["category"])}

    def move(self, rng: Rng, state: State, problem: Problem) -> State:
        for column in range(len(self.loadings)):
            evidence = _evidence(state, problem, self, column)
            state, evidence = _draw_deviations(rng, state, problem, self, column, evidence)
            state = _draw_sigma(rng, state, self, column, evidence)
        return _draw_variances_and_levels(rng, state, self)

    @property
    def reversible_moves(self) -> tuple[Callable[..., State], ...]:
        moves = self._move_deviations, self._move_sigma
        columns = range(len(self.loadings))
        return tuple(partial(move, column=column) for column in columns for move in moves)

    def _move_deviations(self, rng: Rng, state: State, problem: Problem, column: int) -> State:
        evidence = _evidence(state, problem, self, column)
        return _draw_deviations(rng, state, problem, self, column, evidence)[0]

    def _move_sigma(self, rng: Rng, state: State, problem: Problem, column: int) -> State:
        return _draw_sigma(rng, state, self, column, _evidence(state, problem, self, column))

    def swung(self, state: State, column: int) -> Swung:
        """With teams: one column's deviations."""
        assert self.sets is not None
        deviations = state.terms["category"]
        is_own = self.sets.members[column, :, None] > 0
        variance = state.terms["category_variance"][column]

        def solver(precision: Array) -> Callable[[Array], Array]:
            return lambda linear: linear / (precision + 1 / variance)

        return Swung(
            of_member=self.loadings[column].index,
            members=self.sets.cells_by_pair[column],
            numbers=deviations,
            values=lambda numbers: numbers,
            solver=solver,
            with_numbers=lambda new: state.with_terms(category=jnp.where(is_own, new, deviations)),
        )

    def part(self, state: State, column: int) -> Part:
        """With teams: the same, to be stretched."""
        assert self.sets is not None
        is_own = self.sets.members[column, :, None] > 0
        is_column = jnp.arange(len(self.loadings))[:, None] == column

        def times(state: State, c: Array) -> State:
            return state.with_terms(
                category=state.terms["category"] * jnp.where(is_own, c, 1),
                category_variance=state.terms["category_variance"] * jnp.where(is_column, c**2, 1),
            )

        variance = state.terms["category_variance"][column]
        index = self.loadings[column].index
        return Part(state.terms["category"], index, variance, self.parameters.prior, times)

    def move_under_law(self, rng: Rng, state: State, problem: Problem) -> State:
        """The last two steps leave every cell's noise as it is."""
        return _draw_variances_and_levels(rng, state, self)


def _pairs_at(setup: Setup, places: Places) -> np.ndarray:
    """[place, column]: its pair, or −1. Where each ranker is a level, the ranker tells which."""
    n_columns = len(setup.categories)
    level = np.full((len(places.item), n_columns), -1)
    if places.category is not None:
        level[:] = places.category
    for column in setup.columns_of_rankers if not places.held_out else ():
        level[:, column] = np.where(level[:, column] < 0, places.ranker, level[:, column])
    return setup.lists.level_items.find(np.arange(n_columns), level, places.item[:, None])


def _make_sets(setup: Setup, problem: Problem, n_pairs: int) -> _Sets:
    lists = setup.lists
    batch = setup.batch
    pairs = lists.level_items
    every = np.arange(len(pairs.item))
    place = np.asarray(problem.design.place)[: len(lists.item)]

    first_in_list = pairs.of_cell[lists.start][lists.cell_list]
    links = np.stack([pairs.of_cell.ravel(), first_in_list.ravel()], axis=1)
    _, first, group = np.unique(
        components(len(every), links), return_index=True, return_inverse=True
    )
    n_groups = batch.size("groups of pairs", len(first))

    members = pairs.column[:, None] == np.arange(len(setup.categories))
    return _Sets(
        item=as_index(padded(pairs.item, n_pairs)),
        group=as_index(padded(group, n_pairs)),
        members=as_real(padded(members, n_pairs).T),
        freedom=as_real(members.sum(0) - members[first].sum(0))[:, None],
        cells_by_pair=tuple(
            batch.segments(("cells by pair", column), pair, place, n_pairs)
            for column, pair in enumerate(pairs.of_cell.T)
        ),
        pairs_by_item=batch.segments("pairs by item", pairs.item, every, problem.design.n_items),
        pairs_by_group=batch.segments("pairs by group", group, every, n_groups),
    )


def _evidence(state: State, problem: Problem, term: Categories, column: int) -> _Evidence:
    assert term.sets is not None
    cells = term.sets.cells_by_pair[column]
    precision = 1 / cell_variances(state, problem, slice(None))
    residual = state.latent - cell_means(state, problem)
    if not precision.ndim:
        precision = jnp.ones((problem.design.n_cells, 1))
    return _Evidence(cells.sum(settle(precision)), cells.sum(settle(precision * residual)))


def _draw_deviations(
    rng: Rng, state: State, problem: Problem, term: Categories, column: int, evidence: _Evidence
) -> tuple[State, _Evidence]:
    sets = term.sets
    assert sets is not None
    last = state.terms["category"]
    variance = state.terms["category_variance"][column]
    used = cluster_sizes(state, problem) > 0
    alpha_precision = used.sum(0) / state.variance[0]
    alpha_pull = -jnp.where(used, state.alpha, 0).sum(1) / state.variance[0]

    # The shift with the deviations integrated out, and then they given it.
    linear = evidence.pull + evidence.precision * last
    precision = evidence.precision + 1 / variance
    share_of_prior = 1 / (variance * precision)
    shift_precision = sets.pairs_by_item.sum(settle(evidence.precision * share_of_prior))
    shift_precision += alpha_precision
    shift_pull = sets.pairs_by_item.sum(settle(linear * share_of_prior)) + alpha_pull
    shift_mean = settle(shift_pull / shift_precision)
    shift_noise = settle(rng.normal(len(shift_mean)) * jax.lax.rsqrt(shift_precision))
    mean = (linear - evidence.precision * take(shift_mean, sets.item)) / precision
    noise = rng.normal(len(last)) * jax.lax.rsqrt(precision)
    noise -= evidence.precision * take(shift_noise, sets.item) / precision
    drawn = mean + over_relaxed(_CORRELATION, last - mean, noise)
    step = settle((drawn - last) * sets.members[column, :, None])

    given_deviations = sets.pairs_by_item.sum(evidence.precision) + alpha_precision
    shift = settle(-sets.pairs_by_item.sum(settle(evidence.precision * step)) / given_deviations)
    state = state._replace(alpha=state.alpha + jnp.where(used, shift[:, None], 0))
    pull = evidence.pull - evidence.precision * (step + take(shift, sets.item))
    return state.with_terms(category=last + step), evidence._replace(pull=pull)


def _draw_sigma(
    rng: Rng, state: State, term: Categories, column: int, evidence: _Evidence
) -> State:
    assert term.sets is not None
    prior = term.parameters.prior
    last = state.terms["category"]
    variance = state.terms["category_variance"][column]
    linear = settle(evidence.pull + evidence.precision * last)

    # The grid's spacing must not depend on σ, so Fisher's information is taken at τ.
    usual_share = 1 - 1 / (1 + evidence.precision * prior.tau_squared)
    usual_sd = jax.lax.rsqrt(2 * total(usual_share**2) + 2 * prior.nu)
    u = rng.uniform(3)
    grid = lay_grid(u[0], (_FINEST_SPACING + u[1]) * usual_sd * prior.free, _GRID_POINTS)
    # Less its present value, which keeps float32's sums small.
    rise = jnp.expm1(2 * grid) * variance
    shrinkage = settle(1 / (1 + evidence.precision * variance))
    widening = (evidence.precision * shrinkage)[:, None] * rise
    fitted = ((linear * shrinkage) ** 2)[:, None] * rise / (1 + widening)
    log_density = total(fitted - jnp.log1p(widening)) / 2 + log_prior_ratio(prior, variance, grid)
    drawn = settle(variance * jnp.exp(2 * mirror_point(u[2], grid, log_density)))

    before = evidence.precision + 1 / variance
    after = evidence.precision + 1 / drawn
    followed = linear / after + (last - linear / before) * jnp.sqrt(before / after)
    is_column = jnp.arange(len(term.loadings))[:, None] == column
    return state.with_terms(
        category=jnp.where(term.sets.members[column, :, None] > 0, followed, last),
        category_variance=jnp.where(is_column, drawn, state.terms["category_variance"]),
    )


def _draw_variances_and_levels(rng: Rng, state: State, term: Categories) -> State:
    sets = term.sets
    assert sets is not None
    deviations = state.terms["category"]
    group_sizes = sets.pairs_by_group.sum(jnp.ones((len(deviations), 1)))
    level = take(settle(divide(sets.pairs_by_group.sum(deviations), group_sizes)), sets.group)

    squares = contract("kp,pc->kc", sets.members, settle((deviations - level) ** 2))
    variance = state.terms["category_variance"]
    prior = term.parameters.prior
    variance = draw_variance(rng, prior, variance, sets.freedom, squares, below_one=True)
    state = state.with_terms(category_variance=variance)

    standard = settle(divide(rng.normal(len(group_sizes)), jnp.sqrt(group_sizes)))
    fresh = take(standard, sets.group) * jnp.sqrt(term.parameters.variances(state.terms))
    step = settle(term.parameters.only_real(fresh - level))
    state = state._replace(latent=state.latent + share(term.loadings, step))
    return state.with_terms(category=deviations + step)
