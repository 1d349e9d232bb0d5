"""A variable of a draw: its axes, and how it is stored and checked. Terms declare their own."""

import math
from collections.abc import Mapping
from typing import Literal, NamedTuple

import numpy as np


class Variable(NamedTuple):
    name: str
    dims: tuple[str, ...] = ()
    needs: str | None = None  # the part of the model that it belongs to
    integer: type | None = None  # its type, unless it is real
    # A detail grows with the rankers or the clusters, and is thinned further to fit a budget.
    detail: bool = False
    bulky: bool = False  # a detail that grows with the cells, and has a smaller budget of its own
    stored_as: str | None = None
    shown: bool = True  # in `Fit.posterior`
    # How convergence is judged: as it is, in logarithms, or as a number that moves in steps.
    checked: Literal["plain", "log", "steps"] | None = "plain"

    @property
    def key(self) -> str:
        return self.stored_as or self.name

    def shape(self, sizes: Mapping[str, int]) -> tuple[int, ...]:
        return tuple(sizes[dim] for dim in self.dims)

    def dtype(self, of_reals: np.dtype) -> np.dtype:
        return np.dtype(self.integer or of_reals)

    def bytes(self, sizes: Mapping[str, int], of_reals: np.dtype) -> int:
        return math.prod(self.shape(sizes)) * self.dtype(of_reals).itemsize


ACCEPTANCE = "acceptance_rate"
OF_SCORES = (
    Variable("score", ("item",)),
    Variable("beta", ("covariate",), "covariates"),
    Variable("sigma_alpha", checked="log"),
    Variable("sigma_beta", needs="covariates", checked="log"),
)
OF_RANKERS = (
    Variable("concentration", needs="process", checked="log"),
    Variable(
        "weight",
        ("ranker",),
        "weights",
        np.int8,
        detail=True,
        stored_as="weight_level",
        checked="steps",
    ),
    Variable("n_clusters", (), "mixture", np.int32, checked="steps"),
    Variable("cluster", ("ranker",), "mixture", np.int8, detail=True, checked=None),
    Variable("cluster_score", ("item", "slot"), "mixture", detail=True, shown=False, checked=None),
    Variable(
        "cluster_beta", ("covariate", "slot"), "mixture", detail=True, shown=False, checked=None
    ),
)
OF_SAMPLER = (Variable(ACCEPTANCE, needs="marginal", shown=False, checked=None),)
