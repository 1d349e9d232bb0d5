"""The laws that a ranker's noise may follow, and draws from them."""

from typing import Any

import numpy as np

LAWS = ("normal", "student", "gumbel", "reversed-gumbel")
STUDENT_NU = 4.0


def draw_noise(rng: np.random.Generator, size: Any, law: str, nu: float = STUDENT_NU) -> np.ndarray:
    if law == "normal":
        return rng.normal(size=size)
    if law == "student":
        return rng.standard_t(nu, size)
    return rng.gumbel(size=size) * (1 if law == "gumbel" else -1)
