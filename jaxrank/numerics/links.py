"""A gather and its sum, each the other's derivative, so that gradients need no scatter."""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from jaxrank.numerics.arrays import take
from jaxrank.numerics.segments import Segments, as_index, make_segments


class Links(NamedTuple):
    """Each member belongs to one owner."""

    owner: Array  # [member]
    members: Segments


def make_links(owner: np.ndarray, n_owners: int) -> Links:
    return Links(as_index(owner), make_segments(owner, np.arange(len(owner)), n_owners))


@jax.custom_vjp
def to_members(links: Links, values: Array) -> Array:
    return take(values, links.owner)


@jax.custom_vjp
def to_owners(links: Links, values: Array) -> Array:
    return links.members.sum(values)


to_members.defvjp(
    lambda links, values: (to_members(links, values), links),
    lambda links, gradient: (None, to_owners(links, gradient)),
)
to_owners.defvjp(
    lambda links, values: (to_owners(links, values), links),
    lambda links, gradient: (None, to_members(links, gradient)),
)
