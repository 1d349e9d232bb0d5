"""How chains are laid over cores, devices and memory."""

import functools
import os
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import psutil

from jaxrank._errors import InputError
from jaxrank.model.problem import Problem

_CPU_WIDTHS = (1, 4, 8, 16)  # chains in a block; other numbers vectorise badly
_CPU_BLOCK_BYTES = 400e6

# These apply to our programs alone. experiments/bench/kernels.py measures what they gain.
_CPU_OPTIONS = {
    # YNNPACK gets products alone: in jaxlib 0.10.2 its sum of a broadcast product can be wrong
    # when the rows hold 8,000 numbers or more.
    "xla_cpu_experimental_ynn_fusion_type": "LIBRARY_FUSION_TYPE_INDIVIDUAL_DOT",
    # Level 3 unrolls a loop over 16 chains and then leaves it scalar.
    "xla_backend_optimization_level": 2,
    # A block's 16 chains then fill one register, where the CPU has AVX-512.
    "xla_cpu_prefer_vector_width": 512,
    # Our threads already fill the cores; sums are products; jax 0.10 drops barriers before fusing.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner,tree_reduction_rewriter,"
    "cse_barrier_expander",
}


@dataclass(frozen=True)
class Layout:
    """Chains run in blocks of one shape. A block is sharded over `devices`."""

    devices: tuple[Any, ...]
    width: int  # chains in a block, over all its devices
    datasets: int  # data sets in a block
    threads: int


def local_devices() -> tuple[Any, ...]:
    """The device that the user has made the default, or else all local ones."""
    chosen = jax.config.values["jax_default_device"]
    if chosen is None or isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return (chosen,)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def host_memory() -> float:
    return float(psutil.virtual_memory().available)


@functools.cache
def compiler_options(platform: str) -> dict[str, Any]:
    """The options for a platform, or none if this XLA does not know them."""
    return _CPU_OPTIONS if platform == "cpu" and compiler_knows(_CPU_OPTIONS) else {}


def compiler_knows(options: dict[str, Any]) -> bool:
    try:
        jax.jit(jax.lax.optimization_barrier, compiler_options=options)(np.float32(0))
    except jax.errors.JaxRuntimeError:
        return False
    return True


def default_chains(cells: int) -> int:
    if local_devices()[0].platform != "cpu":
        return int(np.clip(2 ** np.floor(np.log2(2e7 / cells)), 8, 256))
    return 32 if cells <= 20_000 else 8 if cells <= 100_000 else 4


def working_bytes(problem: Problem) -> float:
    """A generous estimate of what one chain needs during a sweep."""
    design, slots, covariates = problem.design, problem.slots, problem.n_covariates
    per_cell = (
        10 + 12 * (problem.knots is not None) + 4 * slots * (not design.balanced) * (slots > 1)
    )
    per_item = slots * (40 + (0 if design.balanced else 12 * covariates)) + 200
    numbers = design.n_cells * per_cell + design.n_items * per_item + design.n_rankers * slots * 12
    return float(numbers * problem.basis.x.dtype.itemsize)


def plan(problem: Problem, chains: int, datasets: int) -> Layout:
    devices, need = local_devices(), working_bytes(problem)
    on_cpu = devices[0].platform == "cpu"
    threads = max(cores() // len(devices), 1) if on_cpu else 1
    stats = None if on_cpu else devices[0].memory_stats()
    memory = float(stats["bytes_limit"]) if stats else host_memory() / (threads * len(devices))
    if need > 0.8 * memory:
        raise InputError(
            f"One chain needs about {need / 1e9:.1f} GB, and {memory / 1e9:.1f} GB are free. "
            "Fit fewer rankers or covariates, or lower max_clusters."
        )
    room = max(int(min(0.4 * memory, _CPU_BLOCK_BYTES if on_cpu else memory) // need), 1)
    share = -(-chains // len(devices))
    if on_cpu:
        per_thread = share if datasets >= threads else share / threads
        width = max(w for w in _CPU_WIDTHS if w == 1 or (w <= room and per_thread > 0.6 * w))
        together = min(room // width, 200_000 // (width * problem.design.n_cells), 25)
        together = min(together, -(-datasets // threads))
    else:
        width = -(-share // -(-share // room))
        together = room // width
    return Layout(devices, width * len(devices), int(np.clip(together, 1, datasets)), threads)
