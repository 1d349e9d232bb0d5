"""What a run leaves on the host, and how much room it takes."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxrank.model.problem import Problem
from jaxrank.model.variables import DETAILS, VARIABLES, recorded

STARTS = 16  # chain c starts where chain c mod 16 does, which is what nested R-hat needs
MANY_CHAINS, SHORT_CHAINS = 4 * STARTS, 100  # the second counts draws
DETAIL_BYTES, TASTE_BYTES, _TASTE_DRAWS = 256e6, 128e6, 4000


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
    taste_stride: int = 1  # the same for the tastes; a multiple of `stride`
    # Of many chains: one draw [chain, ...] from the middle of the warm-up, to show any drift since.
    midway: dict[str, np.ndarray] = field(default_factory=dict)

    def stride_of(self, key: str) -> int:
        return self.taste_stride if key == "taste" else self.stride if key in DETAILS else 1

    @property
    def n_draws(self) -> int:
        return self.draws["score"].shape[1]


def draw_bytes(problem: Problem, detail: bool) -> int:
    """Of one chain's draw: of its details, or of the rest."""
    chosen = (variable for variable in recorded(problem.parts) if variable.detail == detail)
    return sum(variable.bytes(problem.sizes, problem.real) for variable in chosen)


def _without_tastes(problem: Problem) -> int:
    return draw_bytes(problem, True) - _taste_bytes(problem)


def _taste_bytes(problem: Problem) -> int:
    return VARIABLES["taste"].bytes(problem.sizes, problem.real) * ("tastes" in problem.parts)


def taste_stride(problem: Problem, chains: int, draws: int, stride: int) -> int:
    """Tastes are many, and serve only the summaries of single rankers."""
    most = min(TASTE_BYTES / max(_taste_bytes(problem), 1), _TASTE_DRAWS)
    while stride < draws and chains * -(-draws // stride) > most:
        stride *= 2
    return stride


def detail_stride(problem: Problem, chains: int, draws: int) -> int:
    """A power of two, so that a longer run can thin what a shorter one kept."""
    # A weight's level takes one byte, and four as the number that users see.
    per_draw = _without_tastes(problem) + 4 * problem.weighted * problem.sizes["ranker"]
    stride = 1
    while stride < draws and chains * per_draw * -(-draws // stride) > DETAIL_BYTES:
        stride *= 2
    return stride


def host_bytes(problem: Problem, chains: int, draws: int, stride: int) -> int:
    """The draws, and three copies of the state."""
    sizes = problem.sizes
    state = sizes["cell"] + sizes["slot"] * (sizes["item"] + sizes["covariate"])
    state += sizes["ranker"] * (problem.weighted + problem.mixture)
    state += sizes["view"] + sizes["item"] * sizes["ranker_covariate"]
    kept = draws * draw_bytes(problem, False) + -(-draws // stride) * _without_tastes(problem)
    kept += -(-draws // taste_stride(problem, chains, draws, stride)) * _taste_bytes(problem)
    return chains * (kept + 3 * state * problem.real.itemsize)
