"""The variables of a draw, each declared once: its axes, and how it is stored and checked."""

import math
from collections.abc import Iterable, Mapping
from typing import Literal, NamedTuple

import numpy as np


class Variable(NamedTuple):
    name: str
    dims: tuple[str, ...] = ()
    needs: str | None = None  # the part of the model that it belongs to
    integer: type | None = None  # its type, unless it is real
    # A detail grows with the rankers or the clusters, and is thinned further to fit a budget.
    detail: bool = False
    stored_as: str | None = None
    shown: bool = True  # in `Fit.posterior`
    # How convergence is judged: as it is, in logarithms, or as a number that moves in steps.
    checked: Literal["plain", "log", "steps"] | None = "plain"

    @property
    def key(self) -> str:
        return self.stored_as or self.name

    def shape(self, sizes: Mapping[str, int]) -> tuple[int, ...]:
        return tuple(sizes[dim] for dim in self.dims)

    def dtype(self, real: np.dtype) -> np.dtype:
        return np.dtype(self.integer or real)

    def bytes(self, sizes: Mapping[str, int], real: np.dtype) -> int:
        return math.prod(self.shape(sizes)) * self.dtype(real).itemsize


VARIABLES = {
    variable.name: variable
    for variable in (
        Variable("score", ("item",)),
        Variable("beta", ("covariate",), "covariates"),
        Variable("sigma_alpha", checked="log"),
        Variable("sigma_beta", needs="covariates", checked="log"),
        Variable("context", ("context_covariate",), "context"),
        Variable("margin", needs="margin"),
        Variable("delta", ("item", "ranker_covariate"), "effects"),
        Variable("sigma_delta", ("ranker_covariate",), "effects", checked="log"),
        Variable("sigma_taste", needs="tastes", checked="log"),
        Variable("taste", ("view",), "tastes", detail=True, shown=False, checked=None),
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
        Variable(
            "cluster_score", ("item", "slot"), "mixture", detail=True, shown=False, checked=None
        ),
        Variable(
            "cluster_beta", ("covariate", "slot"), "mixture", detail=True, shown=False, checked=None
        ),
    )
}
DETAILS = tuple(variable.key for variable in VARIABLES.values() if variable.detail)


def present(parts: Iterable[str]) -> list[Variable]:
    """The variables of a model with these parts."""
    return [variable for variable in VARIABLES.values() if variable.needs in {None, *parts}]


def recorded(parts: Iterable[str]) -> list[Variable]:
    """Those, and β and σ_β in any case: the stored format has them even without covariates."""
    return present({*parts, "covariates"})
