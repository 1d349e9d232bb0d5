"""How often each optional move runs, chosen from the data before the first sweep."""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxrank.model.design import Design
from jaxrank.numerics.segments import as_index
from jaxrank.rankings.lists import Lists

NEVER = 0

# A warp costs about two sweeps. It earns that where lists are long and agree, since the cells
# then hold each other in place. Elsewhere a few warps still shorten the warm-up.
_STIFF, _WARP_OFTEN, _WARP_SELDOM = 15, 6, 24
# The collapsed variances' cost follows the scores, so it is slight beside this many cells each.
_CELLS_PER_SCORE = 16


class Timetable(NamedTuple):
    """Sweeps between a move's turns, or NEVER. As leaves, they need no program of their own."""

    block_shift: Array
    block_stretch: Array
    warp: Array
    variances: Array


def shortest_warped(lists: Lists) -> int:
    """Shorter lists leave their cells room to move, so the warp is not even compiled for them."""
    return 20 if len(lists.item) >= 1000 else 40


def make_timetable(design: Design, slots: int, ordered_blocks: int) -> Timetable:
    size = np.asarray(design.list_size, float)
    length = (size**2).sum() / size.sum()  # of the list that a random cell is in
    # In a mixture, lists may agree within camps and not overall.
    stiff = length * (1 if slots > 1 else agreement(design)) ** 3 >= _STIFF
    cheap = design.n_cells >= _CELLS_PER_SCORE * design.n_items * slots
    # A block shift costs most of a sweep, and is the bottleneck once most cuts are unanimous.
    block_period = 1 if 2 * ordered_blocks > design.n_items else 2
    return Timetable(
        block_shift=as_index(block_period if ordered_blocks else NEVER),
        block_stretch=as_index(1 if 3 * ordered_blocks > design.n_items else NEVER),
        warp=as_index(_WARP_OFTEN if stiff else _WARP_SELDOM),
        variances=as_index(2 if cheap else 4),
    )


def agreement(design: Design) -> float:
    """The share of the normal scores' variance that lies between items; 1 without repeats."""
    item, score = np.asarray(design.item), np.asarray(design.normal_score, float)
    cells = np.bincount(item)
    within = score - (np.bincount(item, score) / cells.clip(1))[item]
    repeats = max(len(item) - np.count_nonzero(cells), 1)
    return max(1 - float(within @ within / repeats / score.var()), 0)
