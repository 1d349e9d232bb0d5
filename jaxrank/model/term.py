"""What a term of the model provides. Each file of jaxrank/terms/ holds one.

Two methods define it: `prior_of`, its parameters with their prior, and `loadings_at`, its share of
any cell's mean. The density, the simulator, the marginal sampler, the likelihood and the
predictions need no more. For the latent sampler it also brings a `move`.

A term is a dataclass of the arrays that it reads, and so a part of the problem's pytree. Its
parameters are entries of `State.terms`, and are stored under those names.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import IntEnum
from typing import TYPE_CHECKING, Any, ClassVar, Protocol, runtime_checkable

import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array

from jaxrank.model.loadings import Loading, Loadings, Places, places_of, share
from jaxrank.model.parameters import Normals, Parameters
from jaxrank.model.prior import Prior
from jaxrank.model.setup import Setup
from jaxrank.model.state import State
from jaxrank.model.variables import Variable
from jaxrank.numerics.buckets import padded
from jaxrank.numerics.random import Rng
from jaxrank.numerics.segments import as_index, as_real
from jaxrank.rankings.lists import Lists

if TYPE_CHECKING:
    from jaxrank.model.cells import ItemMeans
    from jaxrank.model.problem import Problem


class Stage(IntEnum):
    """When a term's move runs in a sweep."""

    LATENT = 0  # in place of the moves of Z and of the weights
    WITHOUT_COLLAPSED = 1  # after the scores, with any collapsed term still integrated out
    COLLAPSED = 2
    LAST = 3  # given all else


@runtime_checkable
class Draws(Protocol):
    """Recorded variables by name, as [draw, ...]."""

    setup: Setup

    def __getitem__(self, name: str) -> np.ndarray: ...


@dataclass(frozen=True, kw_only=True)
class Term(ABC):
    name: ClassVar[str]
    parameter: ClassVar[str]  # the name of the numbers that its loadings take
    variables: ClassVar[tuple[Variable, ...]]
    prior_class: ClassVar[type[Prior]] = Prior  # a subclass, if it has fields of its own

    # What its share of a cell's mean depends on.
    shifts: ClassVar[bool] = True  # whether it has one at all
    of_items: ClassVar[bool] = True  # whether it has parameters for each item
    of_rankers: ClassVar[bool] = True  # whether it matters who judged
    by_view: ClassVar[bool] = False  # whether it is the same in all cells of a view
    in_time: ClassVar[bool] = False  # if so, the recorded scores hold its share at the last time

    # Whether its numbers are in the units of the scores, and so stretch with them.
    scales: ClassVar[bool] = True
    # Whether they belong to single rankers, so that a new ranker's likelihood integrates them out.
    private: ClassVar[bool] = False

    # For the latent sampler.
    any_law: ClassVar[bool] = False  # whether `move` is exact under every law of the noise
    stage: ClassVar[Stage] = Stage.LAST
    draws_alpha: ClassVar[bool] = False  # whether its move over-relaxes α along with itself
    pads: ClassVar[bool] = False  # whether it takes its sizes from the design and the batch
    keeps_shape: ClassVar[bool] = False  # whether its numbers stay as many while the data grow
    # Of a chain's working memory: for each cell, and for each of the term's own numbers.
    work_per_cell: ClassVar[int] = 4
    work_per_number: ClassVar[int] = 2

    parameters: Parameters
    loadings: Loadings  # of the design's cells, or of its views
    score_loadings: Loadings  # of the items, for what the recorded scores hold

    # The definition.

    @classmethod
    @abstractmethod
    def applies(cls, setup: Setup) -> bool: ...

    @classmethod
    @abstractmethod
    def prior_of(cls, setup: Setup) -> Parameters: ...

    @classmethod
    @abstractmethod
    def loadings_at(cls, setup: Setup, places: Places, settings: "Settings | None") -> Loadings:
        """On the host. Only places that were not observed may need the draws' `settings`."""

    @classmethod  # noqa: B027
    def check(cls, setup: Setup) -> None:
        """Refuse what the term cannot be combined with, and warn of what the data cannot tell."""

    @classmethod
    def other_information(cls, setup: Setup) -> np.ndarray | float:
        """[number]: roughly the precision that the lists give it, other than through the means."""
        return 0.0

    # On a design.

    @classmethod
    def build(cls, setup: Setup, problem: "Problem") -> "Term":
        """`problem` has all but its terms. A term whose move reads more arrays adds them here."""
        return cls(**cls.defined_on(setup, problem))

    @classmethod
    def defined_on(
        cls, setup: Setup, problem: "Problem", cells: Places | None = None
    ) -> dict[str, Any]:
        """The fields that all terms have. By default `cells` are those of the setup's lists."""
        if cls.by_view:
            assert problem.views is not None
            views = Places(np.asarray(problem.views.item), np.asarray(problem.views.ranker))
            loadings = _for_device(cls.loadings_at(setup, views, None))
        else:
            of_lists = cls.loadings_at(setup, cells or places_of(setup, setup.lists), None)
            loadings = _for_device(of_lists, problem.design.stored)
        score_loadings: Loadings = ()
        if cls.in_time:
            item = padded(np.arange(setup.lists.n_items), problem.design.n_items)
            score_loadings = _for_device(cls.loadings_at(setup, Places(item, 0 * item - 1), None))
        return {
            "parameters": cls.prior_of(setup),
            "loadings": loadings,
            "score_loadings": score_loadings,
        }

    def share(self, state: State) -> Array:
        """[cell or view, chain]: what it adds to the means."""
        return share(self.loadings, jnp.asarray(state.terms[self.parameter]))

    def normals(self, state: State) -> Normals:
        return self.parameters.normals(state.terms)

    # In the draws.

    @classmethod
    def labels(cls, setup: Setup) -> dict[str, pd.Index]:
        """Of any axes of its own that users see."""
        return {}

    @property
    def sizes(self) -> dict[str, int]:
        """Of the axes that its variables add. By default its numbers are a variable as they are."""
        (dims,) = (one.dims for one in self.variables if one.name == self.parameter)
        return dict(zip(dims, self.parameters.shape, strict=True))

    @property
    def real_sizes(self) -> dict[str, int]:
        """On the host: those of `sizes` that may have padding, without it."""
        if self.parameters.mask is None:
            return {}
        return {list(self.sizes)[-1]: int(np.sum(self.parameters.mask))}

    def record(self, state: State) -> dict[str, Array]:
        """Its `variables`. By default they are its numbers and any standard deviation."""
        found = {self.parameter: state.terms[self.parameter]}
        if (variance := state.terms.get(f"{self.parameter}_variance")) is not None:
            found[f"sigma_{self.parameter}"] = jnp.sqrt(variance)
        return found

    @classmethod
    def restored(cls, name: str, draws: Draws, rows: np.ndarray) -> np.ndarray:
        """[..., row]: an entry of `State.terms`, from what `record` kept."""
        if name.endswith("_variance"):
            return draws[f"sigma_{cls.parameter}"][rows].T ** 2
        return np.moveaxis(draws[name][rows], 0, -1)

    @classmethod
    def unknown_variance(cls, draws: Draws, rows: np.ndarray, places: Places) -> np.ndarray | float:
        """[row, place]: the variance of what the draws do not hold of its share."""
        return 0.0

    @classmethod
    def unknown_of_lists(
        cls, rng: np.random.Generator, draws: Draws, places: Places, owner: np.ndarray
    ) -> np.ndarray | float:
        """[draw, place]: a draw of that part, if it is not `of_items` and so joins a list's cells.

        `owner` numbers the places' lists from 0.
        """
        return 0.0

    @classmethod
    def prior_variance(cls, draws: Draws, places: Places) -> np.ndarray | float:
        """[draw, place]: of its share for an item that was never seen."""
        return 0.0

    @classmethod
    def of_new_rankers(
        cls, rng: np.random.Generator, draws: Draws, row: int, lists: Lists
    ) -> np.ndarray | float:
        """[cell]: a fresh draw of what it leaves out at places that are `held_out`."""
        return 0.0

    # For the latent sampler.

    def start(self, rng: Rng, state: State, problem: "Problem") -> State:
        """By default, near the middle of its prior."""
        shape = self.parameters.shape
        position = {self.parameter: rng.normal(*shape) / 4}
        return state.with_terms(**self.parameters.constrain(position, jnp.zeros((*shape, 1)))[0])

    @classmethod
    def carried(
        cls, old: Setup, new: Setup, last: dict[str, np.ndarray], cold: dict[str, np.ndarray]
    ) -> dict[str, np.ndarray]:
        """On the host, for an update: its entries of a stored state whose places have changed.

        They come from the `last` state of the old lists, and else from a `cold` one of the new.
        """
        return {}

    @abstractmethod
    def move(self, rng: Rng, state: State, problem: "Problem") -> State: ...

    @property
    def reversible_moves(self) -> tuple[Callable[..., State], ...]:
        """`move` in parts that are each reversible, so that a Metropolis test can follow them."""
        return () if self.any_law else (self.move,)

    def move_under_law(self, rng: Rng, state: State, problem: "Problem") -> State:
        """What it does under another law's own density, besides its `reversible_moves`."""
        return self.move(rng, state, problem) if self.any_law else state


# From a variable's name to its values [row], in the draws that are asked about.
Settings = Callable[[str], np.ndarray]


def _for_device(loadings: Loadings, arranged: Callable[..., np.ndarray] = np.asarray) -> Loadings:
    def converted(index: Any, factor: Any) -> Loading:
        index = as_index(arranged(index) if np.ndim(index) else index)
        return Loading(index, None if factor is None else as_real(arranged(factor)))

    return tuple(converted(*loading) for loading in loadings)


@dataclass(frozen=True, kw_only=True)
class CollapsedTerm(Term):
    """An independent normal for each view, which the moves of scores and labels integrate out.

    They do so under normal noise alone. Under another law they are given it, like any term.
    """

    private = True
    stage = Stage.COLLAPSED
    by_view = True

    def variance(self, state: State) -> Array:
        return state.terms[f"{self.parameter}_variance"]

    def share(self, state: State) -> Array:
        """The views keep the order of its numbers, so nothing need be gathered."""
        return state.terms[self.parameter]

    @abstractmethod
    def item_means(self, state: State, problem: "Problem") -> "ItemMeans": ...

    @abstractmethod
    def energy_by_cluster(self, state: State, problem: "Problem") -> Array:
        """[cluster, ranker, chain]: −log p(the ranker's cells) there, with the term left out."""

    @abstractmethod
    def standardised(self, state: State, problem: "Problem") -> Array:
        """By its conditional. That is independent of all else, so it outlasts the other moves."""

    @abstractmethod
    def shrunk(
        self, state: State, problem: "Problem", log_shrinkage: Array, information: Array
    ) -> tuple[State, Array]:
        """Divide the views' means by a power of their ranker's factor, which the data's share sets.

        A cell adds `information` to its view. The last two arguments are [ranker, chain], and so is
        the log ratio of the prior with the Jacobian. The opposite `log_shrinkage` undoes the step.
        """

    @abstractmethod
    def redraw(self, rng: Rng, state: State, problem: "Problem") -> State: ...

    @abstractmethod
    def move(self, rng: Rng, state: State, problem: "Problem", last: Array | None = None) -> State:
        """With `last`, from `standardised`, the draw is over-relaxed."""
