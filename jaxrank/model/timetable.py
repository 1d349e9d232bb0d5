"""How often each optional move runs, chosen from the data before the first sweep."""

from typing import NamedTuple

import numpy as np

from jaxrank.model.design import Design
from jaxrank.model.specification import Specification
from jaxrank.rankings.lists import Lists

NEVER = 0

# A warp costs about two sweeps. It earns that where lists are long and agree, since the cells
# then hold each other in place. Elsewhere a few warps still shorten the warm-up.
_WARP_PERIODS = {60: 6, 15: 12, 0: 48}  # by the least stiffness
# The collapsed variances' cost follows the scores, so it is slight beside this many cells each.
_CELLS_PER_SCORE = 16


class Timetable(NamedTuple):
    """Sweeps between a move's turns, or NEVER. A move that never runs is not compiled."""

    block_shift: int
    block_stretch: int
    warp: int
    variances: int
    rankers: int  # weights and labels, given the scores
    regroup: int  # split–merge, the collapsed labels and γ
    visits: int  # the rankers whose collapsed labels one turn draws


def shortest_warped(lists: Lists) -> int:
    """Shorter lists leave their cells room to move, so the warp is not even compiled for them."""
    return 20 if len(lists.item) >= 1000 else 40


def make_timetable(
    specification: Specification, design: Design, slots: int, ordered_blocks: int, warped: bool
) -> Timetable:
    size = np.asarray(design.list_size, float)
    length = (size**2).sum() / size.sum()  # of the list that a random cell is in
    # In a mixture, lists may agree within camps and not overall.
    stiffness = length * (1 if slots > 1 else agreement(design)) ** 3
    warp = next(period for least, period in _WARP_PERIODS.items() if stiffness >= least)
    cheap = design.n_cells >= _CELLS_PER_SCORE * design.n_items * slots
    # A block shift costs most of a sweep, and is the bottleneck once most cuts are unanimous.
    block_period = 1 if 2 * ordered_blocks > design.n_items else 2
    return Timetable(
        block_shift=block_period if ordered_blocks else NEVER,
        block_stretch=1 if 3 * ordered_blocks > design.n_items else NEVER,
        warp=warp if warped else NEVER,
        variances=2 if cheap else 4,
        rankers=2 if specification.mixture else 1 if specification.weighted else NEVER,
        regroup=5 if specification.mixture else NEVER,
        visits=8,
    )


def agreement(design: Design) -> float:
    """The share of the normal scores' variance that lies between items; 1 without repeats."""
    item, score = np.asarray(design.item), np.asarray(design.normal_score, float)
    cells = np.bincount(item)
    within = score - (np.bincount(item, score) / cells.clip(1))[item]
    repeats = max(len(item) - np.count_nonzero(cells), 1)
    return max(1 - float(within @ within / repeats / score.var()), 0)
