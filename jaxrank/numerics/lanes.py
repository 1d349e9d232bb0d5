"""One compiled function over many rows, on all devices at once and in bounded memory."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np

from jaxrank.numerics import resources
from jaxrank.numerics.programs import local_devices, program

_CPU_BLOCK_BYTES = 4e6  # a block then stays near the cache
_MOST_CPU_WIDTH = 8


def block_width(row_bytes: float, n_rows: int) -> int:
    """How many rows a device should take at once, if each needs this much working memory."""
    devices = local_devices()
    if devices[0].platform == "cpu":
        room = min(_CPU_BLOCK_BYTES / row_bytes, _MOST_CPU_WIDTH)
        n_lanes = max(len(devices), resources.cores())
    else:
        memory = (devices[0].memory_stats() or {}).get("bytes_limit") or resources.host_memory()
        room = 0.4 * memory / row_bytes
        n_lanes = len(devices)
    return int(np.clip(room, 1, -(-n_rows // n_lanes)))


class Lanes:
    """function(fixed, rows, *rest), in blocks of `width` rows along the arrays' first axis."""

    def __init__(self, function: Any, fixed: Any, rows: Any, *rest: Any, width: int) -> None:
        devices = local_devices()
        self.width = width
        self.rest = rest
        block = jax.tree.map(lambda own: own[np.zeros(width, int)], rows)
        self.lanes = [
            (program(function, fixed, block, *rest, device=device), jax.device_put(fixed, device))
            for device in devices
        ]
        for compiled, _ in self.lanes:
            compiled.wait()
        self.threads = len(devices)
        if devices[0].platform == "cpu":
            self.threads = max(self.threads, resources.cores())

    def __call__(self, rows: Any) -> Any:
        n_rows, wide = len(jax.tree.leaves(rows)[0]), jax.config.values["jax_enable_x64"]

        def one(first: int, lane: tuple[Any, Any]) -> Any:
            chosen = np.minimum(np.arange(first, first + self.width), n_rows - 1)
            block = jax.tree.map(lambda own: own[chosen], rows)
            with jax.enable_x64(wide):
                return jax.device_get(lane[0](lane[1], block, *self.rest))

        pool = ThreadPoolExecutor(self.threads)
        try:
            parts = list(pool.map(one, range(0, n_rows, self.width), itertools.cycle(self.lanes)))
        finally:
            pool.shutdown(cancel_futures=True)
        return jax.tree.map(lambda *own: np.concatenate(own)[:n_rows], *parts)
