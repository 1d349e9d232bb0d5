"""JAX's random keys, as users give them."""

from typing import Any

import jax
from jax import Array

from jaxrank._errors import InputError

MOST_SEED = 2**64 - 1


def checked_key(key: Any) -> Array:
    dtype = getattr(key, "dtype", None)
    typed = dtype is not None and jax.dtypes.issubdtype(dtype, jax.dtypes.prng_key)
    if not (typed and key.ndim == 0) and not (dtype == "uint32" and key.ndim == 1):
        raise InputError(
            "key must be one JAX random key, such as jax.random.key(0). For several, use jax.vmap."
        )
    return key
