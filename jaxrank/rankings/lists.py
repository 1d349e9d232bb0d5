"""Lists as flat integer arrays: the form in which every other layer takes them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from jaxrank._errors import InputError

MAX_CELLS = 50_000_000


def check_cells(cells: float, cure: str = "Fit a sample of the rankers.") -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"These rankings have {cells:,.0f} cells (an item in a list), and the limit is "
            f"{MAX_CELLS:,}. {cure}"
        )


def ranges(starts: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """arange(start, start + size) for each pair, joined."""
    return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


def changes(*keys: np.ndarray) -> np.ndarray:
    """True wherever a new run of equal keys begins."""
    new = np.ones(len(keys[0]), bool)
    new[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return new


@dataclass(frozen=True, eq=False)
class Lists:
    """Every list's cells, best first, with the lists in order of ranker.

    In a list without edges, a cell is above every cell of a later level. In a list with edges,
    only the edges hold, and a level is a cell's depth. Every list orders at least one pair.
    """

    n_items: int
    n_rankers: int
    ranker: np.ndarray  # [list]
    size: np.ndarray  # [list]
    item: np.ndarray  # [cell]
    level: np.ndarray  # [cell], 0 is best
    edges: np.ndarray  # [edge, 2]: the winner's cell and the loser's, sorted

    @cached_property
    def start(self) -> np.ndarray:
        return np.cumsum(self.size) - self.size

    @cached_property
    def cell_list(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.size)), self.size)

    @cached_property
    def cell_ranker(self) -> np.ndarray:
        return np.repeat(self.ranker, self.size)

    @cached_property
    def layered(self) -> np.ndarray:
        """By list: whether its levels alone give its order."""
        return np.bincount(self.cell_list[self.edges[:, 0]], minlength=len(self.size)) == 0

    @cached_property
    def cell_layer(self) -> np.ndarray:
        """Numbers the levels of all lists in one run."""
        return np.cumsum(changes(self.cell_list, self.level)) - 1

    @cached_property
    def layer_size(self) -> np.ndarray:
        return np.bincount(self.cell_layer)

    @cached_property
    def layer_start(self) -> np.ndarray:
        return np.cumsum(self.layer_size) - self.layer_size

    @cached_property
    def upper_layers(self) -> np.ndarray:
        """The layers that lie wholly above the next one."""
        owner = self.cell_list[self.layer_start]
        return np.flatnonzero((owner[:-1] == owner[1:]) & self.layered[owner[:-1]])

    @cached_property
    def midrank(self) -> np.ndarray:
        """By cell: its place in its list from 1, with ties at their average."""
        middle = self.layer_start + (self.layer_size + 1) / 2
        return middle[self.cell_layer] - self.start[self.cell_list]

    def cells_of(self, chosen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The cells of the chosen lists, and the position in `chosen` of each one's list."""
        size = self.size[chosen]
        return ranges(self.start[chosen], size), np.repeat(np.arange(len(chosen)), size)

    def apart(self) -> "Lists":
        """The same lists, each with a ranker of its own."""
        return replace(self, n_rankers=len(self.size), ranker=np.arange(len(self.size)))

    def select(self, rankers: np.ndarray) -> "Lists":
        """The lists of these rankers, renumbered in the order given. A ranker may repeat."""
        owned = np.bincount(self.ranker, minlength=self.n_rankers)
        chosen = ranges((np.cumsum(owned) - owned)[rankers], owned[rankers])
        size = self.size[chosen]
        cells = ranges(self.start[chosen], size)
        n_edges = np.bincount(self.cell_list[self.edges[:, 0]], minlength=len(self.size))
        edges = self.edges[ranges((np.cumsum(n_edges) - n_edges)[chosen], n_edges[chosen])]
        moved = np.repeat(np.cumsum(size) - size - self.start[chosen], n_edges[chosen])
        return Lists(
            self.n_items,
            len(rankers),
            np.repeat(np.arange(len(rankers)), owned[rankers]),
            size,
            self.item[cells],
            self.level[cells],
            edges + moved[:, None],
        )

    @cached_property
    def first_alike(self) -> np.ndarray:
        """By ranker: the first ranker who gave exactly the same lists."""
        ends = np.searchsorted(self.cell_ranker, np.arange(self.n_rankers + 1))
        edge_ends = np.searchsorted(self.edges[:, 0], ends)
        cells = np.stack([self.item, self.level], axis=1)
        seen: dict[tuple[bytes, bytes], int] = {}
        keys = (
            (
                cells[ends[j] : ends[j + 1]].tobytes(),
                (self.edges[edge_ends[j] : edge_ends[j + 1]] - ends[j]).tobytes(),
            )
            for j in range(self.n_rankers)
        )
        return np.array([seen.setdefault(key, j) for j, key in enumerate(keys)])


def lists_from_ranks(
    n_items: int,
    n_rankers: int,
    list_ranker: np.ndarray,
    cell_list: np.ndarray,
    item: np.ndarray,
    rank: np.ndarray,
) -> Lists:
    """Sort cells into lists, leaving out those that order nothing. `list_ranker` must ascend."""
    order = np.lexsort((item, rank, cell_list))
    cell_list, item, rank = cell_list[order], item[order], rank[order]
    layer = np.cumsum(changes(cell_list, rank))
    start = np.flatnonzero(changes(cell_list))
    size = np.diff(start, append=len(item))
    level = layer - np.repeat(layer[start], size)
    useful = level[start + size - 1] > 0
    kept = np.repeat(useful, size)
    ranker = list_ranker[cell_list[start[useful]]]
    no_edges = np.zeros((0, 2), int)
    return Lists(n_items, n_rankers, ranker, size[useful], item[kept], level[kept], no_edges)
