"""Whether true values rank among posterior draws as one more draw would.

If the fit is right, a replicate's truth and its independent draws are exchangeable. So whatever is
worked out from the truth's rank has the mean and covariance that it has over all of them. That
holds however the elements of a variable depend on each other, and however few the draws are.

The test is Neyman's smooth one: the first Legendre polynomials of the rank, summed over the
replicates, are nearly normal. They answer to a bias, a wrong spread, a skew and wrong tails. One
more term counts the rank away from zero. It answers to estimates that are all shrunk or inflated,
as under a wrong law.
"""

from dataclasses import dataclass, field

import numpy as np
import scipy

_POLYNOMIALS = 4
_MOST_DRAWS = 100  # more would hardly add power
_NEARLY_INDEPENDENT = 0.1  # an autocorrelation
_OVER_RELAXED = 10  # up to this lag a negative correlation is real, and beyond it noise
_LEAST_VARIANCE = 1e-9  # of a direction that the ranks can take, for each replicate


def independent_draws(values: np.ndarray) -> np.ndarray:
    """For [chain, draw, element]: the numbers of those draws that lie far enough apart.

    The correlation is about the mean of all chains, so chains that disagree give one draw each.
    """
    chains, length = values.shape[:2]
    moving = values[..., np.ptp(values, axis=(0, 1)) > 0]
    deviations = (moving - moving.mean((0, 1))) / moving.std((0, 1))
    lag = -(-chains * length // _MOST_DRAWS)
    while lag < length and deviations.size:
        correlation = (deviations[:, lag:] * deviations[:, :-lag]).mean()
        if (abs(correlation) if lag < _OVER_RELAXED else correlation) < _NEARLY_INDEPENDENT:
            break
        lag *= 2
    return np.arange(length)[::-lag]


@dataclass
class Ranks:
    """Of one variable's elements, gathered over the replicates."""

    shares: list[np.ndarray] = field(default_factory=list)  # of the truth, and uniform if right
    kept: list[int] = field(default_factory=list)  # draws
    covered: list[float] = field(default_factory=list)
    varies: bool = False
    # For the mean over the elements and then for each: the sums, and their covariances.
    sums: np.ndarray | float = 0.0
    covariances: np.ndarray | float = 0.0

    def add(self, rng: np.random.Generator, truth: np.ndarray, draws: np.ndarray) -> None:
        """Takes [element], and [draw, element] that are nearly independent."""
        values = np.vstack([truth, draws])
        self.varies |= bool(np.ptp(values, axis=0).any())
        # Ties are broken at random, so a variable that moves in steps has uniform ranks too.
        tie_breaks = rng.random(size=values.size).reshape(values.shape)
        order = np.lexsort((tie_breaks, values), axis=0)
        rank = np.argsort(order, axis=0)
        self.shares.append((rank[0] + rng.random(len(truth))) / len(values))
        self.kept.append(len(draws))

        centred = (2 * rank + 1) / len(values) - 1
        terms = np.polynomial.legendre.legvander(centred, _POLYNOMIALS)[..., 1:]
        outward = centred * np.where(values.mean(0) < 0, -1, 1)
        terms = np.dstack([terms, outward])
        terms = np.concatenate([terms.mean(1, keepdims=True), terms], axis=1)
        terms -= terms.mean(0)
        self.sums = self.sums + terms[0]
        self.covariances = self.covariances + np.einsum("dea,deb->eab", terms, terms) / len(terms)

    def p_values(self) -> tuple[float, np.ndarray]:
        """Of the variable as a whole, and of each element with Bonferroni's correction.

        The mean over the elements finds what they have in common. Each by itself finds biases that
        cancel.
        """
        variances, axes = np.linalg.eigh(self.covariances)
        used = variances > _LEAST_VARIANCE * len(self.kept)
        along = np.einsum("eab,ea->eb", axes, self.sums)
        squares = np.where(used, along**2 / np.where(used, variances, 1), 0).sum(1)
        together, *each = scipy.special.chdtrc(used.sum(1).clip(1), squares)
        corrected = np.minimum(len(each) * np.array(each), 1)
        if len(each) == 1:
            return float(together), corrected
        return float(min(2 * together, 2 * corrected.min(), 1)), corrected
