"""Teams on a device: which members make up each side."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxrank.model.batch import Batch
from jaxrank.model.design import Design, make_design
from jaxrank.numerics.arrays import take
from jaxrank.numerics.buckets import padded
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.segments import Segments, as_index, as_real
from jaxrank.rankings.lists import Lists


class Sides(NamedTuple):
    """A *member* is a cell of the members' design, and a *side* one of the sides' design."""

    item: Array  # [member]
    share: Array  # [member, 1]: of its side; 1 for the padding
    of_member: Array  # [member]: its side
    first: Array  # [side]: one of its members
    first_in_list: Array  # [list]: one of its members
    members: Segments  # by side

    def average(self, values: Array) -> Array:
        """[member, chain] to [side, chain]."""
        return settle(self.members.sum(settle(values * self.share)))

    def average_of(self, numbers: Array, index: Array) -> Array:
        """The same where each member takes one of these numbers. No member's row is stored."""

        def share_of(index: Array, share: Array) -> Array:
            return take(numbers, index) * share

        return settle(self.members.sum_of(share_of, index, self.share))

    def shared_out(self, values: Array, sets: Segments) -> Array:
        """[side, chain] to sums over these sets of members, each taking its share of its side's."""

        def share_of(side: Array, share: Array) -> Array:
            return take(values, side) * share

        return settle(sets.sum_of(share_of, self.of_member, self.share))


def unordered(lists: Lists) -> Lists:
    """For the members' design. No move reads its order, so this one keeps its shape simple."""
    return replace(lists, level=np.arange(len(lists.item)) - lists.start[lists.cell_list])


def make_sides(lists: Lists, of_members: Design, batch: Batch) -> tuple[Design, Sides]:
    """The sides' design has no items of its own."""
    lineups = lists.lineups
    assert lineups is not None
    one_item = replace(lists.sides, n_items=1, item=np.zeros_like(lists.sides.item))
    design = make_design(one_item, entries=False, alike=False, batch=batch.apart("sides"))

    member = np.asarray(of_members.place)[: len(lists.item)]
    side = np.asarray(design.place)[lineups.of_member]
    share = np.ones((of_members.n_cells, 1))
    share[member, 0] = lineups.share
    largest = int(lineups.size.max())
    return design, Sides(
        item=of_members.item,
        share=as_real(share),
        of_member=as_index(of_members.stored(side)),
        first=as_index(design.stored(member[lineups.start])),
        first_in_list=as_index(padded(member[lists.start], len(design.list_size))),
        members=batch.segments("members by side", side, member, design.n_cells, largest),
    )
