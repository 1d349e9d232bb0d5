"""The law of a cell's noise, and the probability of a match's result that follows from it.

`gap` is the first side's mean less the second's, in units of one cell's noise. Their difference is
then N(gap, 2). The match is drawn if that lies within ±margin, and else the first side has won.
"""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc
from scipy.special import log_ndtr, ndtr

from jaxrank.numerics.compiler import settle

_FAR = 12.0  # standard deviations; a tail beyond would underflow in float32


def log_match(gap: Array, margin: Array | float, drawn: Any) -> tuple[Array, Array, Array]:
    """With its derivatives in the gap and the margin. `drawn` may be None.

    This needs two calls of erfc, where differences of log_ndtr and their gradient need six. Beyond
    `_FAR`, a chance under 1e-32, only the leading term of the logarithm is kept.
    """
    towards = -1.0 if drawn is None else jnp.where(drawn, jnp.sign(gap), -1)
    side = 1.0 if drawn is None else jnp.where(drawn, -1, 1)
    lower = (towards * gap + side * margin) / 2  # over √2, as erfc takes it
    shape, width = lower.shape, None if drawn is None else jnp.where(drawn, margin, -1)
    # A CPU vectorises the last axis alone, which may hold a single chain.
    lower = settle(lower.ravel())
    near = jnp.minimum(lower, _FAR / math.sqrt(2))
    mass, at_lower, at_upper = erfc(near), jnp.exp(-near * near), jnp.zeros(())
    if width is not None:
        width = settle(jnp.broadcast_to(width, shape).ravel())
        upper = jnp.where(width >= 0, near + width, _FAR)
        mass, at_upper = mass - erfc(upper), jnp.exp(-upper * upper)
    mass = settle(mass)
    at_lower, at_upper = (at / (mass * math.sqrt(math.pi)) for at in (at_lower, at_upper))
    value = jnp.log(mass / 2) - (lower - near) * (lower + near)
    value, at_lower, at_upper = (
        settle(own).reshape(shape) for own in (value, at_lower + lower - near, at_upper)
    )
    return value, towards * (at_upper - at_lower), at_upper - side * at_lower


def draw_noise(rng: np.random.Generator, size: int) -> np.ndarray:
    return rng.normal(size=size)


def win_probability(gap: np.ndarray, margin: Any, variance: Any = 0.0) -> np.ndarray:
    """On the host, where the gap itself is normal with this variance."""
    return ndtr((gap - margin) / np.sqrt(2 + variance))


def difference_density(x: float, variance: float = 0.0) -> float:
    """Of the difference between two cells' noise, plus a normal of this variance."""
    return math.exp(-x * x / (2 * (2 + variance))) / math.sqrt(2 * math.pi * (2 + variance))


def limits(gap: np.ndarray, margin: Any, drawn: Any) -> tuple[np.ndarray, np.ndarray]:
    """On the host: the interval in which a standard normal gives the result."""
    upper = np.where(drawn, margin - gap, np.inf)
    return (np.where(drawn, -margin, margin) - gap) / math.sqrt(2), upper / math.sqrt(2)


def log_between(lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """log P(lower < a standard normal < upper), worked out from the nearer tail."""
    flip = lower < -upper
    value = log_ndtr(np.where(flip, upper, -lower))
    closed = np.broadcast_to(np.isfinite(upper), value.shape)
    beyond = log_ndtr(np.where(flip, lower, -upper)[closed])
    with np.errstate(divide="ignore"):
        value[closed] += np.log(-np.expm1(beyond - value[closed]))
    return value
