"""Small array operations with the chain as the last axis."""

import math
from collections.abc import Callable
from functools import partial, reduce
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array

T = TypeVar("T")

FEW = 4  # rows; a CPU combines so few several times faster one by one than by a reduction
_TINY = 128  # numbers a chain; a product would sum so few no faster, and is slower to compile
_UNSHARED_FLOPS = 100_000  # jaxlib leaves a batch of this cost on the calling thread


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
    if 0 < len(values) <= FEW:
        return settle(reduce(jnp.add, values))
    if len(values) * math.prod(values.shape[1:-1]) <= _TINY:
        return values.sum(0)

    def as_product(values: Array) -> Array:
        ones, values = settle(jnp.ones(len(values), values.dtype)), settle(values)
        return contract("n,nr->r", ones, values.reshape(len(values), -1)).reshape(values.shape[1:])

    return jax.lax.platform_dependent(values, cpu=as_product, default=lambda values: values.sum(0))


def largest(values: Array) -> Array:
    """The maximum over the first axis."""
    return settle(reduce(jnp.maximum, values)) if len(values) <= FEW else values.max(0)


def log_total(logs: Array) -> Array:
    """log Σ exp over the first axis, of which one entry must be finite."""
    peak = largest(logs)
    return peak + jnp.log(total(jnp.exp(logs - peak)))


def _in_pieces(operation: Callable[..., Array], flops: int, *matrices: Array) -> Array:
    """A LAPACK operation of `flops` a matrix, whose result is shaped like its last operand.

    On a CPU, jaxlib shares a large batch among its pool's threads and blocks one of them to wait.
    As many such calls at once as there are cores deadlock, so no call gets a large batch.
    """
    size = max(_UNSHARED_FLOPS // max(flops, 1), 1)

    @jax.custom_batching.custom_vmap
    def run(*operands: Array) -> Array:
        if math.prod(operands[0].shape[:-2]) <= size:
            return operation(*operands)
        return jax.lax.platform_dependent(
            [operand.reshape(-1, *operand.shape[-2:]) for operand in operands],
            cpu=lambda flat: jax.lax.map(lambda one: operation(*one), flat, batch_size=size),
            default=lambda flat: operation(*flat),
        ).reshape(operands[-1].shape)

    @run.def_vmap
    def _(length: int, batched: list[bool], *operands: Array) -> tuple[Array, bool]:
        pairs = zip(operands, batched, strict=True)
        return run(
            *(a if has else jnp.broadcast_to(a, (length, *a.shape)) for a, has in pairs)
        ), True

    return run(*matrices)


def cholesky(matrices: Array) -> Array:
    """Lower factors of [n, n, ...], returned as [..., n, n] for `solve_lower`."""
    batch_first = jnp.moveaxis(matrices, (0, 1), (-2, -1))
    factor = partial(jax.lax.linalg.cholesky, symmetrize_input=False)
    return _in_pieces(factor, len(matrices) ** 3 // 2, batch_first)


def solve_lower(root: Array, columns: Array, *, transpose: bool = False) -> Array:
    """root⁻¹ (or its transpose) times columns [n, column, ...]."""
    batch_first = jnp.moveaxis(columns, (0, 1), (-2, -1))
    solve = partial(
        jax.lax.linalg.triangular_solve, left_side=True, lower=True, transpose_a=transpose
    )
    solved = _in_pieces(solve, len(columns) ** 2 * columns.shape[1], root, batch_first)
    return jnp.moveaxis(solved, (-2, -1), (0, 1))


def half_log_det(root: Array) -> Array:
    diagonal = jnp.where(jnp.eye(root.shape[-1], dtype=bool), root, 0).sum(-1)
    return jnp.log(diagonal).sum(-1)
