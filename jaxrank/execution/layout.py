"""How chains and data sets are laid over cores, devices and memory."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxrank._errors import InputError
from jaxrank.execution.trace import detail_stride, host_bytes
from jaxrank.model.problem import Problem
from jaxrank.numerics import resources
from jaxrank.numerics.programs import local_devices

# Chains in a CPU's block, and the time that a cell then takes. Other numbers vectorise badly.
CPU_WIDTHS = {16: 16, 8: 11, 4: 7, 1: 2}
_LAUNCHES = 3000  # the time that any sweep takes, in the same unit
# The most data sets in a block whose shape must not follow their number.
_REPEATABLE_ON_CORES = 5
_REPEATABLE_ON_DEVICE = 25
_CPU_BLOCK_BYTES, _CPU_BLOCK_CELLS, _CPU_BLOCK_DATASETS = 400e6, 200_000, 25
_GPU_CELLS, _GPU_CHAINS = 2e7, 256


@dataclass(frozen=True)
class Layout:
    """Chains run in blocks of one shape. Blocks take turns over the devices."""

    devices: tuple[Any, ...]
    width: int  # chains in a block
    datasets: int  # data sets in a block
    threads: int


def _parts(count: int, size: int) -> int:
    return -(-count // size)


def default_chains(problem: Problem, draws: int, datasets: int = 1) -> int:
    """An accelerator gets more, as long as they keep the CPU's variables and fit the host."""
    cells = problem.sizes["cell"]
    chains = problem.sampler.usual_chains(problem)
    if local_devices()[0].platform == "cpu":
        return chains
    thinned, room = detail_stride(problem, chains, draws) > 1, 0.25 * resources.host_memory()
    while 2 * chains <= min(_GPU_CHAINS, _GPU_CELLS / cells):
        stride = detail_stride(problem, 2 * chains, draws)
        if (stride > 1) != thinned or datasets * host_bytes(
            problem, 2 * chains, draws, stride
        ) > room:
            break
        chains *= 2
    return chains


def working_bytes(problem: Problem) -> float:
    """A generous estimate of what one chain needs during a sweep."""
    design, slots, covariates = problem.design, problem.slots, problem.n_covariates
    per_cell = (
        10 + 12 * (problem.knots is not None) + 4 * slots * (not design.balanced) * (slots > 1)
    )
    of_rankers = problem.sizes.get("ranker_covariate", 0)
    per_cell += sum(term.numbers_per_cell for term in problem.terms) + 2 * of_rankers
    per_cell += 12 * (not problem.has_latent)
    per_item = 4 * (1 + of_rankers) ** 2 + 200
    per_item += slots * (40 + (0 if design.balanced else 12 * covariates))
    numbers = design.n_cells * per_cell + design.n_items * per_item + design.n_rankers * slots * 12
    return float(numbers * problem.dtype.itemsize)


def plan(problem: Problem, chains: int, datasets: int, *, repeatable: bool = False) -> Layout:
    """If `repeatable`, a block's shape follows neither the number of data sets nor the cores.

    Each shape is a program, and programs round differently.
    """
    devices, need = local_devices(), working_bytes(problem)
    stats = None if devices[0].platform == "cpu" else devices[0].memory_stats()
    memory = float(stats["bytes_limit"]) if stats else resources.host_memory()
    if need > 0.8 * memory:
        raise InputError(
            f"One chain needs about {need / 1e9:.1f} GB, and {memory / 1e9:.1f} GB are free. "
            "Fit fewer rankers or covariates, or lower max_clusters."
        )
    room = max(int(0.4 * memory // need), 1)  # chains at once
    if devices[0].platform != "cpu":
        threads = len(devices)
        planned = _REPEATABLE_ON_DEVICE if repeatable else datasets
        width = _even(_parts(chains, max(threads // planned, 1)), room)
        together = _even(_parts(planned, threads), room // width)
    elif repeatable:
        width, together, _ = _on_cores(problem, chains, _REPEATABLE_ON_CORES, room, 1)
        threads = min(resources.cores(), max(room // (width * together), 1))
    else:
        width, together, threads = _on_cores(problem, chains, datasets, room, resources.cores())
    blocks = _parts(chains, width) * _parts(datasets, together)
    return Layout(devices[:blocks], width, together, min(threads, blocks))


def _even(count: int, most: int) -> int:
    """The size of the fewest equal parts of at most `most`, so that little is padding."""
    return _parts(count, _parts(count, max(most, 1)))


def _on_cores(
    problem: Problem, chains: int, datasets: int, room: int, cores: int
) -> tuple[int, int, int]:
    """The width that finishes first, the data sets in a block, and the threads."""
    cells = problem.sizes["cell"]
    in_block = int(np.clip(_CPU_BLOCK_BYTES // working_bytes(problem), 1, room))
    options = []
    for width in (width for width in CPU_WIDTHS if width <= in_block):
        threads = min(cores, room // width)
        most = min(min(in_block, room // threads) // width, _CPU_BLOCK_CELLS // (width * cells))
        together = _even(_parts(datasets, threads), min(most, _CPU_BLOCK_DATASETS))
        options.append((width, together, threads))
    return min(options, key=lambda option: _time(problem, chains, datasets, *option))


def _time(
    problem: Problem, chains: int, datasets: int, width: int, together: int, threads: int
) -> int:
    """Of a sweep on a CPU, in the unit of CPU_WIDTHS."""
    rounds = _parts(_parts(chains, width) * _parts(datasets, together), threads)
    return rounds * (_LAUNCHES + together * problem.sizes["cell"] * CPU_WIDTHS[width])
