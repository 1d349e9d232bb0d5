"""Sizes in buckets, so that data of a nearby size reuse a compiled program."""

from typing import Any

import numpy as np

# The significant bits of a padded size, up to so many cells. Small data wait for the compiler, and
# can afford twice the sweep. Large data lose at most 3%.
_BITS = {2500: 1, 8000: 2, 40_000: 5}
_FINEST, _FEW = 6, (1, 4, 10)


def bits_for(cells: int) -> int:
    return next((bits for most, bits in _BITS.items() if cells <= most), _FINEST)


def round_up(number: float, bits: int = 3) -> int:
    whole = -int(-number // 1)
    unit = 1 << max(whole.bit_length() - bits, 0)
    return -(-whole // unit) * unit


def bucket(number: int, bits: int) -> int:
    few = [size for size in _FEW if number <= size and bits == 1]
    return few[0] if few else round_up(number, bits)


def padded(values: Any, size: int, fill: float = 0) -> np.ndarray:
    """Along the first axis."""
    values = np.asarray(values)
    rest = np.full((size - len(values), *values.shape[1:]), fill, values.dtype)
    return np.concatenate([values, rest])


def as_mask(real: int, size: int) -> Any:
    """True for the first `real` of `size` places."""
    return np.arange(size) < real
