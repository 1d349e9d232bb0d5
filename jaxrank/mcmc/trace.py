"""What a run leaves on the host."""

from dataclasses import dataclass

import numpy as np

STARTS = 16  # chain c starts where chain c mod 16 does, which is what nested R-hat needs
DETAIL_BYTES = 256e6

# These grow with the rankers or the clusters, and are thinned further to fit DETAIL_BYTES.
DETAILS = ("weight_level", "cluster", "cluster_score", "cluster_beta")


@dataclass(frozen=True, eq=False)
class Trace:
    draws: dict[str, np.ndarray]  # [chain, draw, ...]
    stride: int  # the details are kept for draws 0, stride, 2·stride, …
    sweeps: int
    state: dict[str, np.ndarray]  # [..., chain], with the cells in the lists' order

    @property
    def n_draws(self) -> int:
        return self.draws["score"].shape[1]


def detail_stride(sizes: dict[str, int], chains: int, draws: int) -> int:
    """A power of two, so that a longer run can thin what a shorter one kept."""
    # A weight's level takes one byte, and four as the number that users see.
    per_draw = sum(sizes.get(name, 0) for name in DETAILS) + 4 * sizes.get("weight_level", 0)
    stride = 1
    while stride < draws and chains * per_draw * -(-draws // stride) > DETAIL_BYTES:
        stride *= 2
    return stride
