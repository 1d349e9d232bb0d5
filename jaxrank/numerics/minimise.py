"""Minimise a smooth function that is evaluated on the host."""

from collections.abc import Callable

import numpy as np


def minimise(
    loss: Callable[[np.ndarray], tuple[float, np.ndarray]], y: np.ndarray, tolerance: float
) -> np.ndarray:
    """L-BFGS, until the gradient is shorter than `tolerance` or rounding hides any gain."""
    from scipy.optimize import minimize  # slow to import, and seldom needed

    options = {"gtol": tolerance / np.sqrt(len(y)), "ftol": 0, "maxiter": 300, "maxls": 6}
    return minimize(loss, y, jac=True, method="L-BFGS-B", options=options).x


def minimise_beside_numpy(
    loss: Callable[[np.ndarray], tuple[float, np.ndarray]], y: np.ndarray, tolerance: float
) -> np.ndarray:
    """BFGS, for a few numbers and a loss in float64 that multiplies matrices.

    SciPy's L-BFGS wakes a second BLAS, whose threads then take the cores from NumPy's.
    """
    from scipy.optimize import minimize

    options = {"gtol": tolerance / np.sqrt(len(y)), "maxiter": 300}
    return minimize(loss, y, jac=True, method="BFGS", options=options).x
