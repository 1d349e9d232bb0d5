"""What a run leaves on the host, and how much room it takes."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxrank.model.problem import Problem
from jaxrank.model.variables import recorded

STARTS = 16  # chain c starts where chain c mod 16 does, which is what nested R-hat needs
DETAIL_BYTES = 256e6


class Schedule(NamedTuple):
    chains: int
    warmup: int
    draws: int
    thin: int


@dataclass(frozen=True, eq=False)
class Trace:
    draws: dict[str, np.ndarray]  # [chain, draw, ...]
    stride: int  # the details are kept for draws 0, stride, 2·stride, …
    sweeps: int
    state: dict[str, np.ndarray]  # [..., chain], with the cells in the lists' order

    @property
    def n_draws(self) -> int:
        return self.draws["score"].shape[1]


def draw_bytes(problem: Problem, detail: bool) -> int:
    """Of one chain's draw: of its details, or of the rest."""
    chosen = (variable for variable in recorded(problem.parts) if variable.detail == detail)
    return sum(variable.bytes(problem.sizes, problem.real) for variable in chosen)


def detail_stride(problem: Problem, chains: int, draws: int) -> int:
    """A power of two, so that a longer run can thin what a shorter one kept."""
    # A weight's level takes one byte, and four as the number that users see.
    per_draw = draw_bytes(problem, True) + 4 * problem.weighted * problem.sizes["ranker"]
    stride = 1
    while stride < draws and chains * per_draw * -(-draws // stride) > DETAIL_BYTES:
        stride *= 2
    return stride


def host_bytes(problem: Problem, chains: int, draws: int, stride: int) -> int:
    """The draws, and three copies of the state."""
    sizes = problem.sizes
    state = sizes["cell"] + sizes["slot"] * (sizes["item"] + sizes["covariate"])
    state += sizes["ranker"] * (problem.weighted + problem.mixture)
    kept = draws * draw_bytes(problem, False) + -(-draws // stride) * draw_bytes(problem, True)
    return chains * (kept + 3 * state * problem.real.itemsize)
