"""Which devices do the work, how much memory they have, and how much of it a block may take."""

import functools
import os
import shutil
from pathlib import Path
from typing import Any

import jax

from jaxrank._errors import warn
from jaxrank.numerics import resources

_UNREPORTED_BYTES = 4e9  # assumed of an accelerator that does not say; a run retries with less
_SHARE_FOR_ONE_CHAIN = 0.1  # of an accelerator's memory
_WIDER_CALLS = (64, 8)  # than a CPU's. They are few, since each is a program.
_NVIDIA_DRIVER = Path("/proc/driver/nvidia/version")


def local_devices() -> tuple[Any, ...]:
    """The device that the user has made the default, or else all local ones."""
    chosen = jax.config.values["jax_default_device"]
    if chosen is None or isinstance(chosen, str):
        return tuple(jax.local_devices(backend=chosen))
    return (chosen,)


def on_cpu() -> bool:
    return bool(local_devices()[0].platform == "cpu")


def memory() -> float:
    """The bytes of one accelerator, used or not. Of a CPU, those that are free."""
    if on_cpu():
        return resources.host_memory()
    reported = local_devices()[0].memory_stats() or {}
    return float(reported.get("bytes_limit") or _UNREPORTED_BYTES)


def rows_in_a_block(in_cache: int, row_bytes: float) -> int:
    """Blocks of data run one after another, so an accelerator takes all that one chain may hold.

    A CPU takes as many as stay `in_cache`. A row needs `row_bytes` for each chain.
    """
    if on_cpu():
        return in_cache
    return max(int(_SHARE_FOR_ONE_CHAIN * memory() / row_bytes), in_cache)


def call_width(in_cache: int, count: int) -> int:
    """For `count` pieces of work. An accelerator takes more at once, where there are so many."""
    factors = () if on_cpu() else _WIDER_CALLS
    return next((factor * in_cache for factor in factors if factor * in_cache <= count), in_cache)


def is_out_of_memory(error: BaseException) -> bool:
    text = str(error).lower()
    exhausted = "resource_exhausted" in text or "out of memory" in text
    return exhausted and isinstance(error, jax.errors.JaxRuntimeError | ValueError)


@functools.cache
def _has_nvidia_driver() -> bool:
    return _NVIDIA_DRIVER.exists() or shutil.which("nvidia-smi") is not None


def _cpu_was_chosen() -> bool:
    settings = ("jax_platforms", "jax_platform_name")
    named = any(jax.config.values.get(name) == "cpu" for name in settings)
    return named or os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")


def warn_of_an_unused_gpu() -> None:
    if jax.default_backend() == "cpu" and _has_nvidia_driver() and not _cpu_was_chosen():
        warn(
            "This machine has an NVIDIA driver, but JAX sees only the CPU, so the fit runs there. "
            'To use the GPU, run pip install "jax[cuda13]", or "jax[cuda12]" for an older driver. '
            "To stay on the CPU without this warning, set JAX_PLATFORMS=cpu.",
            UserWarning,
        )
