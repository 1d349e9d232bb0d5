"""Everything that the sampler reads and never changes, as one pytree.

Numbers are leaves, so other data of the same shape, or another prior, reuse a compiled program.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from jaxrank.model.batch import ALONE, Batch
from jaxrank.model.design import Design, make_design
from jaxrank.model.ends import Ends, make_ends
from jaxrank.model.laws import Law
from jaxrank.model.parameters import variance_prior
from jaxrank.model.prior import Prior, weight_log_prior
from jaxrank.model.sampler import Sampler
from jaxrank.model.setup import Setup
from jaxrank.model.sides import Sides, unordered
from jaxrank.model.term import CollapsedTerm, Stage, Term
from jaxrank.model.timetable import (
    NEVER,
    NO_MOVES,
    Timetable,
    has_ends,
    make_timetable,
    shared_timetable,
    shortest_warped,
)
from jaxrank.model.views import Views, make_views
from jaxrank.numerics.buckets import padded
from jaxrank.numerics.segments import as_index, as_real
from jaxrank.rankings import graphs
from jaxrank.rankings.levels import LevelPrior
from jaxrank.rankings.lists import Lists, changes

_CROWD, _LEAST_PADDED = 1000, 4  # rankers; cells
KNOTS = 7
T = TypeVar("T", bound=Term)


class Hyperparameters(NamedTuple):
    """The prior as arrays. Pairs are for α, then β."""

    tau_squared: Array  # [2, 1]
    nu: Array  # [2, 1], finite
    free: Any  # [2, 1]: whether the variance is sampled
    weights: Array
    weight_log_prior: Array
    a_gamma: Array
    b_gamma: Array
    concentration: Array  # 0 if it is sampled


class Basis(NamedTuple):
    """The covariates, rotated so that the rows of `centred` are orthogonal."""

    x: Array  # [item, covariate]
    # [covariate, item]: x less its mean in each group, where the groups' offsets are integrated out
    centred: Array
    squares: Array  # [covariate]: the rows' sums of squares
    rotation: Array  # takes β back to `Setup.independent_x`
    reported: Array  # takes it back to the user's covariates


class Knots(NamedTuple):
    """Cells that can serve as the warp's knots: some of each long list."""

    cells: Array  # [knot, list]
    lists: Array


class Blocks(NamedTuple):
    """Sets of items whose order against all others is unanimous."""

    head: Array  # [item]: its block's first item
    size: Array  # [item]: its block's
    jumps: Array  # [step, item]: the item 2**step places on in the block, or -1
    colour: Array  # [item]
    n_colours: Array  # 1 if no list orders two blocks


class Matches(NamedTuple):
    """Where all lists are pairs. Their first cells are stored together, and then their second."""

    drawn: Any  # [list, 1], or None without draws
    counts: Array  # [list]
    draws: Array  # how many matches were drawn


class Explaining(NamedTuple):
    """The rankers' covariates, where they bear on the camps or the weights."""

    v: Array  # [ranker, covariate], centred, and 0 for the padding
    axes: Array  # the eigenvectors of vᵀv
    squares: Array  # its eigenvalues
    reported: Array  # takes the effects back to the user's covariates
    tau_camp: Array
    tau_weight: Array


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Problem:
    design: Design
    basis: Basis
    prior: Hyperparameters
    knots: Knots | None
    blocks: Blocks | None
    ends: Ends | None
    start_clusters: Array
    timetable: Timetable = field(metadata={"static": True})
    parts: tuple[str, ...] = field(metadata={"static": True})
    slots: int = field(metadata={"static": True})  # the ceiling on clusters
    moves: str = field(metadata={"static": True})
    has_latent: bool = field(metadata={"static": True})
    law: Law = field(metadata={"static": True})
    views: Views | None
    matches: Matches | None
    explaining: Explaining | None
    # By move: this data set's period, where those of its batch differ.
    own_periods: dict[str, Array] = field(default_factory=dict)
    terms: tuple[Term, ...] = ()
    # Only while the sampler of teams moves the sides' Z. The design's cells are then the sides.
    sides: Sides | None = None
    sampler: Sampler = None  # type: ignore[assignment]  # the sampler's `prepare` sets it

    def term(self, kind: type[T]) -> T | None:
        return next((term for term in self.terms if isinstance(term, kind)), None)

    @property
    def collapsible(self) -> CollapsedTerm | None:
        return self.term(CollapsedTerm)  # type: ignore[type-abstract]

    @property
    def collapsed(self) -> CollapsedTerm | None:
        """The term that the moves integrate out, which only normal noise allows."""
        return self.collapsible if self.law.normal else None

    @property
    def margin(self) -> Term | None:
        return next((term for term in self.terms if term.stage == Stage.LATENT), None)

    @property
    def periods(self) -> Timetable:
        """The timetable that this data set follows. Some of its numbers may be traced."""
        return self.timetable._replace(**self.own_periods)  # type: ignore[arg-type]

    @property
    def shifted(self) -> bool:
        """Whether a cell's mean is more than its item's score."""
        return any(term.shifts for term in self.terms)

    @property
    def in_point(self) -> list[Term]:
        """The terms in the order in which a flat point holds their numbers: any margin is last."""
        held = (term for term in self.terms if term.scales)
        return sorted(held, key=lambda term: not term.shifts)

    @property
    def tuned(self) -> bool:
        return self.moves == "all"

    @property
    def n_covariates(self) -> int:
        return self.basis.x.shape[1]

    @property
    def dtype(self) -> np.dtype:
        return self.basis.x.dtype

    @property
    def weighted(self) -> bool:
        return "weights" in self.parts

    @property
    def mixture(self) -> bool:
        return "mixture" in self.parts

    @property
    def process(self) -> bool:
        """Whether the number of clusters is unknown."""
        return "process" in self.parts

    @property
    def sizes(self) -> dict[str, int]:
        """With the padding."""
        of_terms = {name: size for term in self.terms for name, size in term.sizes.items()}
        return of_terms | {
            "cell": self.design.n_cells,
            "item": self.design.n_items,
            "ranker": self.design.n_rankers,
            "covariate": self.n_covariates,
            "slot": self.slots,
            "view": len(self.views.item) if self.views else 0,
        }

    @property
    def real_sizes(self) -> dict[str, int]:
        """On the host: of the axes that may have padding, without it."""
        of_terms = {name: size for term in self.terms for name, size in term.real_sizes.items()}
        return of_terms | self.design.real_sizes


def start_clusters(n_rankers: int, slots: int) -> np.ndarray:
    """The numbers of clusters that a chain may start with, all equally likely.

    Half are 1, since a split is found more easily than undone. Among very many rankers it is the
    other way round: a split is seldom accepted, while a spare cluster drains away.
    """
    most = min(slots, max(1, round(2 * math.log(n_rankers))))
    if n_rankers >= _CROWD:
        return np.linspace(most / 2, most - 1, 16).round().clip(1)
    return np.linspace(-most + 2, most, 16).round().clip(1)


def can_pad(setup: Setup, terms: Sequence[type[Term]]) -> bool:
    return len(setup.lists.item) >= _LEAST_PADDED and all(term.pads for term in terms)


def in_buckets(setup: Setup, terms: Sequence[type[Term]]) -> bool:
    """Whether rounding the design's sizes is enough for a lone fit to keep its shape."""
    if setup.specification.mixture or setup.lists.side is not None:
        return False
    return all(term.keeps_shape for term in terms)


def build_problem(setup: Setup, terms: Sequence[type[Term]], *, latent: bool) -> Problem:
    """All but the terms' own arrays and the sampler's."""
    lists, specification = setup.lists, setup.specification
    batch = setup.batch
    teams = lists.side is not None
    if teams:
        lists = unordered(lists)
    ordered = latent and not teams  # whether the moves of an order's Z act on these cells
    x, moves = setup.independent_x, specification.moves
    own_slots = specification.slots(lists.n_rankers)
    slots = batch.size("slot", own_slots, own_slots)
    stages = {term.stage for term in terms}
    design = make_design(
        lists,
        entries=specification.mixture and latent,
        pad=setup.pad and in_buckets(setup, terms) and can_pad(setup, terms),
        pad_items=latent,
        alike=(setup.law.normal and not teams) or not latent,
        batch=batch,
    )
    views = matches = blocks = None
    if any(term.by_view for term in terms):
        views = make_views(lists, design, Stage.COLLAPSED in stages, batch)
    if lists.paired and not teams and (Stage.LATENT in stages or not latent):
        matches = make_matches(lists, design)
    ordered_blocks = 0
    if ordered and Stage.LATENT not in stages:
        blocks = make_blocks(replace(lists, n_items=design.n_items))
        ordered_blocks = len(np.unique(blocks.head[: lists.n_items])) if blocks.n_colours > 1 else 0
    knots = make_knots(lists, np.asarray(design.place), KNOTS, shortest_warped(lists))
    group = np.asarray(design.item_group)[: lists.n_items] if moves == "all" else None
    ends = ordered and moves == "all" and has_ends(design) and not specification.mixture
    # The move is given the terms, so it would gain little beside one that follows the scores.
    ends &= Stage.COLLAPSED not in stages and not any(term.draws_alpha for term in terms)

    timetable = NO_MOVES
    if ordered:
        warped = knots is not None
        timetable = make_timetable(specification, design, x, slots, ordered_blocks, warped, ends)
        if specification.mixture and Stage.LATENT in stages:
            timetable = timetable._replace(shares=1)  # `update_rankers` would break the margin
        if not x.shape[1] and any(term.draws_alpha for term in terms):  # along with σ_α
            timetable = timetable._replace(variances=NEVER)
    knots = _padded_knots(knots, design, batch) if ordered else None
    timetable, periods = shared_timetable(
        timetable, batch if ordered else ALONE, blocks=blocks is not None, warp=knots is not None
    )
    return Problem(
        design=design,
        basis=_basis(x, group, design.n_items, setup.x_levels),
        prior=_hyperparameters(specification.prior),
        knots=knots,
        blocks=None if timetable.block_shift == NEVER else blocks,
        ends=make_ends(lists, design) if ends else None,
        timetable=timetable,
        own_periods=periods,
        start_clusters=as_index(
            [slots] * 16 if specification.clusters else start_clusters(lists.n_rankers, own_slots)
        ),
        parts=(),
        has_latent=latent,
        law=setup.law,
        views=views,
        matches=matches,
        explaining=_explaining(setup, design.n_rankers),
        slots=slots,
        moves=moves,
    )


def make_matches(lists: Lists, design: Design) -> Matches:
    n_lists = len(design.list_size)
    drawn = None if lists.drawn is None else padded(lists.drawn, n_lists)[:, None]
    return Matches(drawn, as_real(padded(lists.repeats, n_lists)), as_real(lists.n_drawn))


def _explaining(setup: Setup, n_rankers: int) -> Explaining | None:
    if (v := setup.explaining_v) is None:
        return None
    prior = setup.specification.prior
    squares, axes = np.linalg.eigh(v.T @ v)
    reported = np.eye(v.shape[1]) if setup.v_levels is None else setup.v_levels.root
    arrays = padded(v, n_rankers), axes, squares.clip(0), reported, prior.tau_camp, prior.tau_weight
    return Explaining(*map(as_real, arrays))


def _padded_knots(knots: Knots | None, design: Design, batch: Batch) -> Knots | None:
    if not batch.has("knots", knots is not None):
        return None
    if knots is None:  # this data set's timetable never warps
        knots = Knots(as_index(np.zeros((KNOTS, 1))), as_index([0]))
    if design.mask is None:
        return knots
    # Some lists are then chosen more often, which does no harm.
    repeated = np.arange(len(design.list_size)) % len(knots.lists)
    return Knots(knots.cells[:, repeated], knots.lists[repeated])


def _hyperparameters(prior: Prior) -> Hyperparameters:
    return Hyperparameters(
        *variance_prior([[prior.tau_alpha], [prior.tau_beta]], [[prior.nu_alpha], [prior.nu_beta]]),
        as_real(np.array(prior.weights)),
        as_real(weight_log_prior(prior)),
        as_real(prior.a_gamma),
        as_real(prior.b_gamma),
        as_real(prior.concentration or 0),
    )


def _basis(
    x: np.ndarray, group: np.ndarray | None, n_items: int, levels: LevelPrior | None
) -> Basis:
    centred = x
    if group is not None:
        sums = np.zeros((group.max() + 1, x.shape[1]))
        np.add.at(sums, group, x)
        centred = x - (sums / np.bincount(group)[:, None])[group]
    rotation = np.linalg.eigh(centred.T @ centred)[1]
    x, centred = padded(x, n_items), padded(centred @ rotation, n_items)
    reported = rotation if levels is None else levels.root @ rotation
    arrays = x @ rotation, centred.T.copy(), (centred**2).sum(0), rotation, reported
    return Basis(*map(as_real, arrays))


def make_knots(lists: Lists, place: np.ndarray, knots: int, shortest: int) -> Knots | None:
    """Space the knots geometrically from both ends of a list, where cells are sparse."""
    chosen = np.flatnonzero(lists.size >= shortest)
    if not len(chosen):
        return None
    last, half = lists.size[chosen] - 1, knots // 2
    steps = np.arange(half)[:, None]
    inward = np.maximum(np.rint((last / 2) ** ((steps + 0.5) / (half + 0.5))), steps + 1)
    inward = np.minimum(inward, last // 2 - half + steps)
    offsets = np.concatenate([inward, [last // 2], last - inward[::-1]]).astype(int)
    return Knots(as_index(place[lists.start[chosen] + offsets]), as_index(chosen))


def make_blocks(lists: Lists) -> Blocks:
    block, colour = graphs.unanimous_blocks(lists)
    n = lists.n_items
    order = np.argsort(block, kind="stable")
    run = block[order]
    ahead = np.arange(n) + 2 ** np.arange((n - 1).bit_length())[:, None]
    inside = (ahead < n) & (run.take(ahead, mode="clip") == run)
    jumps = np.where(inside, order.take(ahead, mode="clip"), -1)[:, np.argsort(order)]
    head = order[changes(run)][np.unique(block, return_inverse=True)[1]]
    return Blocks(
        as_index(head),
        as_real(np.bincount(head)[head]),
        *map(as_index, (jumps, colour, colour.max() + 1)),
    )
