"""What context, ranker effects and tastes add to the scores, under a run's draws."""

from functools import cached_property

import numpy as np

from jaxrank.model.prior import weight_log_prior
from jaxrank.rankings.context import centred
from jaxrank.rankings.lists import Lists
from jaxrank.runs.run import Run, pooled


class Draws:
    """Every step-th of the draws that have their details, with the chains pooled."""

    def __init__(self, run: Run, step: int) -> None:
        self.run, self.step, self.parts = run, step, run.job.parts
        self._values: dict[str, np.ndarray] = {}

    def __getitem__(self, name: str) -> np.ndarray:
        if name not in self._values:
            step = self.step // self.run.taste_step if name == "taste" else self.step
            self._values[name] = pooled(self.run.detailed(name, step))
        return self._values[name]

    def __len__(self) -> int:
        return len(self["score"])

    @classmethod
    def with_tastes(cls, run: Run, total: int) -> "Draws":
        """About this many, of those that have their tastes too."""
        return cls(run, -(-run.step_for(total) // run.taste_step) * run.taste_step)

    @cached_property
    def margin(self) -> np.ndarray:
        return self["margin"] if "margin" in self.parts else np.zeros(len(self), np.float32)

    def context(self, lists: Lists, rows: np.ndarray) -> np.ndarray | float:
        """[row, cell]: u·λ."""
        if "context" not in self.parts or lists.context is None:
            return 0.0
        u = centred(lists, lists.context[:, self.run.job.context.used])
        return (self["context"][rows] @ u.T).astype(self["score"].dtype)

    def effects(self, ranker: np.ndarray, item: np.ndarray, rows: np.ndarray) -> np.ndarray | float:
        """[row, pair of ranker and item]: v·δ."""
        if "effects" not in self.parts:
            return 0.0
        delta = self["delta"][rows]
        v = self.run.job.ranker_covariates.values[ranker].astype(delta.dtype)
        return sum(delta[:, item, at] * column for at, column in enumerate(v.T))

    def personal(self, ranker: np.ndarray, item: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """[row, pair]: the ranker's own score of the item. A taste that no list shows is 0."""
        scores = self["score"][rows][:, item]
        if "mixture" in self.parts:
            cluster = self["cluster"][rows][:, ranker]
            scores = self["cluster_score"][rows[:, None], item, cluster]
        scores = scores + self.effects(ranker, item, rows)
        if "tastes" in self.parts:
            view = view_of(self.run.job.data.lists, ranker, item)
            scores += np.where(view >= 0, self["taste"][rows][:, view], 0)
        return scores

    def root_weights(self, ranker: np.ndarray, rows: np.ndarray) -> np.ndarray | float:
        return np.sqrt(self["weight"][rows][:, ranker]) if "weights" in self.parts else 1.0


def view_of(lists: Lists, ranker: np.ndarray, item: np.ndarray) -> np.ndarray:
    """By pair: its place among the views, or -1."""
    keys, wanted = lists.views[0] * lists.n_items + lists.views[1], ranker * lists.n_items + item
    at = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
    return np.where(keys[at] == wanted, at, -1)


def in_batches(rows: int, numbers: float) -> list[np.ndarray]:
    """Row numbers, so few at a time that arrays of `numbers` a row stay small."""
    return np.array_split(np.arange(rows), int(np.clip(rows * numbers // 2e6, 1, max(rows, 1))))


def weight_options(run: Run) -> tuple[np.ndarray, np.ndarray]:
    """The weights that a new ranker may have, and their log probabilities."""
    specification = run.job.specification
    if not specification.weighted:
        return np.ones(1), np.zeros(1)
    return np.array(specification.prior.weights), weight_log_prior(specification.prior)
