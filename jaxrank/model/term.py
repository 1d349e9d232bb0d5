"""What a term of the model provides. Each file of jaxrank/terms/ holds one.

A term is a dataclass of the arrays that it reads, and so a part of the problem's pytree. Its
parameters are entries of `State.terms`, and are stored under those names.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from enum import IntEnum
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Protocol, runtime_checkable

import numpy as np
from jax import Array

from jaxrank.model.setup import Setup
from jaxrank.model.state import State
from jaxrank.model.variables import Variable
from jaxrank.numerics.random import Rng
from jaxrank.numerics.segments import as_real

if TYPE_CHECKING:
    from jaxrank.model.cells import ItemMeans
    from jaxrank.model.problem import Problem


class Stage(IntEnum):
    """When a term's move runs in a sweep."""

    LATENT = 0  # in place of the moves of Z and of the weights
    WITHOUT_COLLAPSED = 1  # after the scores, with any collapsed term still integrated out
    COLLAPSED = 2
    LAST = 3  # given all else


class VariancePrior(NamedTuple):
    """A scaled inverse χ², as arrays."""

    tau_squared: Any
    nu: Any  # finite
    free: Any  # whether the variance is sampled


def variance_prior(tau: Any, nu: Any) -> VariancePrior:
    free = np.isfinite(nu)
    return VariancePrior(as_real(np.square(tau)), as_real(np.where(free, nu, 2)), free)


class Normals(NamedTuple):
    """Parameters whose prior is normal about 0. The moves that rescale need to know no more."""

    name: str
    size: int | Array  # the numbers that share each variance; [variance, 1] if they differ
    squares: Array  # [..., chain]: their sum of squares, for each variance
    variance: Array
    prior: VariancePrior | None = None  # of the variance, if the state holds it as name_variance

    @property
    def total_size(self) -> int | Array:
        if isinstance(self.size, Array) and self.size.ndim:
            return self.size.sum()
        return self.size * self.squares[..., 0].size


class Places(NamedTuple):
    """Cells to predict, on the host."""

    item: np.ndarray
    ranker: np.ndarray  # -1 for a new one, whose covariates are at their means
    context: np.ndarray | None = None  # [cell, fitted context], in the user's units
    held_out: bool = False  # whether to forget what the rankers' own lists told of them
    time: np.ndarray | None = None  # by default the data's last


@runtime_checkable
class Draws(Protocol):
    """Recorded variables by name, as [draw, ...]."""

    setup: Setup

    def __getitem__(self, name: str) -> np.ndarray: ...


class Term(ABC):
    name: ClassVar[str]
    variables: ClassVar[tuple[Variable, ...]]
    stage: ClassVar[Stage] = Stage.LAST
    shifts: ClassVar[bool] = True  # whether it has a share in a cell's mean
    by_view: ClassVar[bool] = False  # whether that share is the same in all cells of a view
    of_items: ClassVar[bool] = True  # whether that share has parameters for each item
    draws_alpha: ClassVar[bool] = False  # whether its move over-relaxes α along with itself
    pads: ClassVar[bool] = False  # whether it keeps a design's padding out of its sums
    numbers_per_cell: ClassVar[int] = 4  # of working memory, for each chain

    @classmethod
    @abstractmethod
    def applies(cls, setup: Setup) -> bool: ...

    @classmethod  # noqa: B027
    def check(cls, setup: Setup) -> None:
        """Refuse what the term cannot be combined with, and warn of what the data cannot tell."""

    @classmethod
    @abstractmethod
    def build(cls, setup: Setup, problem: "Problem") -> "Term":
        """`problem` has all but its terms."""

    @property
    def sizes(self) -> dict[str, int]:
        """Of the axes that its variables add."""
        return {}

    @abstractmethod
    def start(self, rng: Rng, state: State, problem: "Problem") -> State: ...

    def share(self, state: State, problem: "Problem") -> Array:
        """[cell or view, chain]: what it adds to the means."""
        raise TypeError(f"The term {self.name} has no share in a cell's mean.")

    def of_scores(self, state: State) -> Array | None:
        """[item, chain]: any part of it that the recorded scores hold."""
        return None

    @abstractmethod
    def normals(self, state: State) -> Iterable[Normals]:
        """All its parameters that are on the scale of Z."""

    @abstractmethod
    def move(self, rng: Rng, state: State, problem: "Problem") -> State: ...

    @property
    def reversible_moves(self) -> tuple[Callable[..., State], ...]:
        """`move` in parts that are each reversible, so that a Metropolis test can follow them."""
        return (self.move,)

    @abstractmethod
    def record(self, state: State) -> dict[str, Array]:
        """Its `variables`."""

    @classmethod
    @abstractmethod
    def predict(cls, draws: Draws, rows: np.ndarray, places: Places) -> np.ndarray | float:
        """[row, place]: its share of the means under these draws, on the host."""

    @classmethod
    def unknown_variance(cls, draws: Draws, rows: np.ndarray, places: Places) -> np.ndarray | float:
        """[row, place]: the variance of what the draws do not hold of that share."""
        return 0.0

    @classmethod
    def prior_variance(cls, draws: Draws, places: Places) -> np.ndarray | float:
        """[draw, place]: of its share for an item that was never seen."""
        return 0.0


class CollapsedTerm(Term):
    """An independent normal for each view, which the moves of scores and labels integrate out."""

    stage = Stage.COLLAPSED
    by_view = True
    parameter: ClassVar[str]

    @abstractmethod
    def variance(self, state: State) -> Array: ...

    @abstractmethod
    def item_means(self, state: State, problem: "Problem") -> "ItemMeans": ...

    @abstractmethod
    def energy_by_cluster(self, state: State, problem: "Problem") -> Array:
        """[cluster, ranker, chain]: −log p(the ranker's cells) there, with the term left out."""

    @abstractmethod
    def standardised(self, state: State, problem: "Problem") -> Array:
        """By its conditional. That is independent of all else, so it outlasts the other moves."""

    @abstractmethod
    def redraw(self, rng: Rng, state: State, problem: "Problem") -> State: ...

    @abstractmethod
    def move(self, rng: Rng, state: State, problem: "Problem", last: Array | None = None) -> State:
        """With `last`, from `standardised`, the draw is over-relaxed."""
