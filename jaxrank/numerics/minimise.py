"""Minimise a smooth function that is evaluated on the host."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
import optax


@functools.cache
def _lbfgs() -> tuple[Any, Any]:
    method = optax.scale_by_lbfgs(memory_size=10)
    return jax.jit(method.init), jax.jit(method.update)


def minimise(
    loss: Callable[[np.ndarray], tuple[float, np.ndarray]], y: np.ndarray, tolerance: float
) -> np.ndarray:
    """L-BFGS with backtracking, until the gradient is shorter than `tolerance`."""
    init, update = _lbfgs()
    state, (value, gradient) = init(y), loss(y)
    for _ in range(300):
        if gradient @ gradient < tolerance**2:
            break
        direction, state = update(gradient, state, y)
        for step in 0.3 ** np.arange(6):
            trial = y - step * np.asarray(direction)
            if (tried := loss(trial))[0] < value:
                break
        else:
            break  # rounding now hides any gain
        y, (value, gradient) = trial, tried
    return y
