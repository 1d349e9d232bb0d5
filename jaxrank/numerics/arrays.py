"""Small array operations with the chain as the last axis."""

from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

T = TypeVar("T")


def settle(values: T) -> T:
    """Have XLA compute these arrays once, and not again inside every operation that reads them."""
    return jax.lax.optimization_barrier(values)


def take(values: Array, index: Array) -> Array:
    """Rows of `values`, without the bounds checks that indexing adds."""
    return values.at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)


def take_or(values: Array, index: Array, fill: Array | float) -> Array:
    """Rows of `values`, with `fill` where the index is negative."""
    present = (index >= 0).reshape(index.shape + (1,) * (values.ndim - 1))
    return jnp.where(present, take(values, jnp.maximum(index, 0)), fill)


def take_per_chain(values: Array, index: Array) -> Array:
    """values[index[..., c], c] for each chain c."""
    chains = values.shape[-1]
    return take(values.ravel(), index * chains + jnp.arange(chains, dtype=index.dtype))


def one_hot(index: Array, size: int) -> Array:
    """[..., chain] to booleans [..., size, chain]."""
    return index[..., None, :] == jnp.arange(size)[:, None]


def contract(subscripts: str, *operands: Array) -> Array:
    """einsum at full precision: GPUs would otherwise round float32 products to TF32."""
    return jnp.einsum(subscripts, *operands, precision="highest")


def total(values: Array) -> Array:
    """The sum over the first axis. A CPU vectorises this as a product, but not as a reduction."""
    if len(values) <= 4 or not values.size:
        return values.sum(0)

    def as_product(values: Array) -> Array:
        ones, values = settle(jnp.ones(len(values), values.dtype)), settle(values)
        return contract("n,nr->r", ones, values.reshape(len(values), -1)).reshape(values.shape[1:])

    return jax.lax.platform_dependent(values, cpu=as_product, default=lambda values: values.sum(0))


def cholesky(matrices: Array) -> Array:
    """Lower factors of [n, n, ...], returned as [..., n, n] for `solve_lower`."""
    batch_first = jnp.moveaxis(matrices, (0, 1), (-2, -1))
    return jax.lax.linalg.cholesky(batch_first, symmetrize_input=False)


def solve_lower(root: Array, columns: Array, *, transpose: bool = False) -> Array:
    """root⁻¹ (or its transpose) times columns [n, column, ...]."""
    batch_first = jnp.moveaxis(columns, (0, 1), (-2, -1))
    solved = jax.lax.linalg.triangular_solve(
        root, batch_first, left_side=True, lower=True, transpose_a=transpose
    )
    return jnp.moveaxis(solved, (-2, -1), (0, 1))


def half_log_det(root: Array) -> Array:
    diagonal = jnp.where(jnp.eye(root.shape[-1], dtype=bool), root, 0).sum(-1)
    return jnp.log(diagonal).sum(-1)
