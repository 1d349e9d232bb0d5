"""The probability of a new ranker's lists, given scores and a draw of the shared terms.

The ranker's weight is summed out. Tastes are only more noise where no ranker meets an item twice.
Otherwise they are integrated out by importance sampling: the ranker's own scores are drawn from a
normal about their posterior, once for all draws, and centred, since no list tells of their level.
"""

import numpy as np
import scipy

from jaxrank._errors import warn
from jaxrank.likelihood.by_cell import CellLikelihood, sums_by_ranker
from jaxrank.model.term import Places
from jaxrank.runs.predictor import Draws, in_batches, weight_options

_SAMPLES, _WIDER = 256, 1.1
_LOOSE = 0.5


class HeldOut:
    def __init__(self, draws: Draws) -> None:
        self.draws, self.lists = draws, draws.run.job.data.lists
        self.likelihood = CellLikelihood(self.lists, draws.setup.law)
        self.weights, self.log_prior = weight_options(draws.run)
        self.places = draws.places(self.lists, held_out=True)
        sampled = "tastes" in draws.parts and self.lists.meets_twice
        self.tastes = _Tastes(self) if sampled else None

    def given(self, scores: np.ndarray, rows: np.ndarray, noise: float = 0) -> np.ndarray:
        """[row, ranker] for scores [row, item], the terms of these draws, and more variance."""
        if self.tastes is not None:
            return np.stack([self.tastes.given(*one) for one in zip(scores, rows, strict=True)])
        lists, draws, parts = self.lists, self.draws, []
        for batch in in_batches(len(rows), len(lists.item)):
            own = rows[batch]
            means = draws.means(own, self.places, scores[batch])
            extra = noise + np.atleast_2d(draws.unknown_variance(own, self.places))[:, 0]
            parts.append(self.over_weights(means, draws.margin[own], extra))
        return np.concatenate(parts)

    def over_weights(
        self, means: np.ndarray, margin: np.ndarray, extra: np.ndarray | float, rough: bool = False
    ) -> np.ndarray:
        each = []
        for weight in self.weights:
            root = np.asarray((1 / weight + extra) ** -0.5, means.dtype)
            own = margin * root / float(weight) ** 0.5
            each.append(self.likelihood.by_ranker(means * np.c_[root], own, rough=rough))
        return (
            each[0]
            if len(each) == 1
            else scipy.special.logsumexp(each + self.log_prior[:, None, None], axis=0)
        )

    def error(self) -> np.ndarray:
        """By ranker: the standard error that sampling the tastes leaves in a logarithm."""
        self.likelihood.general.warn_if_loose()
        if self.tastes is None:
            return np.zeros(self.lists.n_rankers)
        error = np.sqrt(np.median(self.tastes.variances, axis=0))
        if (loose := error > _LOOSE).any():
            warn(
                f"The tastes are integrated out by simulation, and for {loose.sum():,} of "
                f"{len(loose):,} rankers the standard error of the logarithm is over {_LOOSE}. "
                "Their likelihood is then understated."
            )
        return error


class _Tastes:
    def __init__(self, owner: HeldOut) -> None:
        self.owner, self.variances = owner, list[np.ndarray]()
        run, (self.ranker, self.item, _) = owner.draws.run, owner.lists.views
        self.size = np.bincount(self.ranker, minlength=owner.lists.n_rankers).clip(1)
        some = Draws.whole(run, 300)
        own = self.centred(some.means(np.arange(len(some)), Places(self.item, self.ranker)))
        # Centring took a share of each variance, and too few draws would leave none.
        variance = own.var(0) * (self.size / (self.size - 1).clip(1))[self.ranker]
        variance = _WIDER**2 * (variance + np.median(some["sigma_taste"]) ** 2 / len(some))
        noise = np.random.default_rng(run.job.seed).normal(size=(_SAMPLES // 2, len(variance)))
        apart = np.concatenate([noise, -noise]) * np.sqrt(variance)
        self.scores = self.centred(own.mean(0) + apart).astype(own.dtype)
        self.squares = self.sums(self.scores**2)
        precision = self.sums(1 / variance).clip(1e-30)
        energy = self.sums(apart**2 / variance) - self.sums(apart / variance) ** 2 / precision
        log_det = np.where(
            self.size > 1, self.sums(np.log(variance)) + np.log(precision / self.size), 0
        )
        self.log_proposal = -(energy + log_det) / 2
        self._last: tuple[int, np.ndarray] | None = None

    def sums(self, values: np.ndarray) -> np.ndarray:
        """[..., view] to [..., ranker]."""
        return sums_by_ranker(values, self.ranker, len(self.size))

    def centred(self, values: np.ndarray) -> np.ndarray:
        return values - (self.sums(values) / self.size).astype(values.dtype)[..., self.ranker]

    def log_likelihood(self, row: int) -> np.ndarray:
        """[sample, ranker]. Only terms that are not by view make it differ between draws."""
        draws, lists = self.owner.draws, self.owner.lists
        row = 0 if all(term.by_view for term in draws.run.job.terms) else row
        if self._last is None or self._last[0] != row:
            rest = draws.offsets(np.array([row]), self.owner.places, lambda term: not term.by_view)
            parts = [
                self.owner.over_weights(
                    self.scores[batch][:, lists.views[2]] + rest, draws.margin[row], 0, True
                )
                for batch in in_batches(_SAMPLES, len(lists.item))
            ]
            self._last = row, np.concatenate(parts)
        return self._last[1]

    def given(self, scores: np.ndarray, row: int) -> np.ndarray:
        draws = self.owner.draws
        views = Places(self.item, self.ranker, held_out=True)
        mean = scores[self.item] + draws.offsets(np.array([row]), views, lambda term: term.by_view)
        mean, variance = self.centred(mean.ravel()), float(draws["sigma_taste"][row]) ** 2
        squares = self.squares - 2 * self.sums(self.scores * mean) + self.sums(mean**2)
        logs = (
            self.log_likelihood(row) - (squares / variance + (self.size - 1) * np.log(variance)) / 2
        )
        logs -= self.log_proposal
        highest = logs.max(0)
        weights = np.exp(logs - highest)
        self.variances.append(weights.var(0) / weights.mean(0) ** 2 / _SAMPLES)
        return highest + np.log(weights.mean(0))
