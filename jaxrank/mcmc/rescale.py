"""Choose a ranker's weight or cluster together with the scale of the ranker's cells.

Given Z, a long list pins both. Write the cells as r times their present values. An option with
precision w then has, in log r, the density

    prior · w^(d/2) · r^d · exp(−w (A (r − 1)² + 2 E (r − 1) + F) / 2),

with d free dimensions. Laplace's approximation of it is the proposal.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxrank.numerics.arrays import pick
from jaxrank.numerics.compiler import settle
from jaxrank.numerics.random import Rng


class Geometry(NamedTuple):
    """With z the cells and e their residuals: A = z·z, E = z·e and F = e·e."""

    a: Array
    e: Array
    f: Array

    def energy(self, r: Array | float) -> Array:
        return (r - 1) * (self.a * (r - 1) + 2 * self.e) + self.f

    def cells_scaled(self, r: Array) -> "Geometry":
        return Geometry(self.a * r * r, r * (self.e + (r - 1) * self.a), self.energy(r))

    def means_scaled(self, c: Array) -> "Geometry":
        e = (1 - c) * self.a + c * self.e
        return Geometry(self.a, e, (1 - c) * (e + c * self.e) + c * c * self.f)


class Proposal:
    """Laplace's approximation for options along the first axis."""

    def __init__(self, geometry: Geometry, freedom: Array, weight: Array, log_prior: Array) -> None:
        # A ranker without cells has no scale, and its options follow their prior.
        self.seen, self.freedom = freedom > 0, jnp.maximum(freedom, 1)
        self.geometry = geometry = geometry._replace(a=jnp.where(self.seen, geometry.a, 1))
        self.weight = weight
        b, ratio = geometry.a - geometry.e, self.freedom / weight
        root = jnp.sqrt(b * b + 4 * geometry.a * ratio)
        self.mode = jnp.where(b > 0, b + root, 2 * ratio) / jnp.where(
            b > 0, 2 * geometry.a, root - b
        )
        self.mode = settle(self.mode)
        height = self.freedom * jnp.log(weight * self.mode**2) - weight * geometry.energy(self.mode)
        width = jnp.log(self.freedom + weight * geometry.a * self.mode**2)
        self.log_mass = settle(log_prior + jnp.where(self.seen, height - width, 0) / 2)

    def _at(self, option: Array) -> tuple[Geometry, Array, Array, Array]:
        geometry = Geometry(*(pick(values, option) for values in self.geometry))
        weight, mode = pick(self.weight, option), pick(self.mode, option)
        return geometry, weight, mode, self.freedom + weight * geometry.a * mode**2

    def excess(self, option: Array, r: Array | float) -> Array:
        """The log of the true density over its approximation."""
        geometry, weight, mode, precision = self._at(option)
        distance = jnp.log(r / mode)
        rise = (r - mode) * (geometry.a * (r + mode - 2) + 2 * geometry.e)
        excess = self.freedom * distance - weight * rise / 2 + precision * distance**2 / 2
        return jnp.where(self.seen, excess, 0)

    def draw(self, rng: Rng) -> tuple[Array, Array]:
        option = rng.categorical(self.log_mass)
        _, _, mode, precision = self._at(option)
        return option, mode * jnp.exp(rng.normal(*option.shape[:-1]) * jax.lax.rsqrt(precision))

    def move(self, rng: Rng, current: Array) -> tuple[Array, Array]:
        """A Metropolis step from the current option and r = 1."""
        option, r = self.draw(rng)
        gain = self.excess(option, r) - self.excess(current, 1.0)
        accept = jnp.log(rng.uniform(*option.shape[:-1])) < gain
        return jnp.where(accept, option, current), jnp.where(accept, r, 1)
