"""Cross-entropy Monte Carlo for the order of least Kendall distance (Lin and Ding 2009)."""

import numpy as np

_ELITE, _SMOOTHING, _PATIENCE, _ROUNDS = 0.1, 0.5, 8, 500


def _sample(
    chances: np.ndarray, wins: np.ndarray, size: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Orders [place, sample], filled a place at a time, and the pairs in the data against each."""
    n, every = len(wins), np.arange(size)
    left, orders, cost = np.ones((n, size), np.float32), np.empty((n, size), int), np.zeros(size)
    running, lower = np.empty_like(left), np.tri(n, dtype=np.float32)
    for place in range(n):
        np.matmul(lower * chances[place], left, out=running)
        item = (running < running[-1] * rng.uniform(1e-6, 1 - 1e-6, size).astype(np.float32)).sum(0)
        item = np.where(left[item, every] > 0, item, left.argmax(0))  # in case of rounding
        left[item, every], orders[place] = 0, item
        cost += np.einsum("is,is->s", wins[:, item], left)
    return orders, cost


def cross_entropy(wins: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By item: the number of items below it in the best order found."""
    n, wins = len(wins), wins.astype(np.float32)
    size, chances = max(1000, 40 * n), np.full((n, n), 1 / n, np.float32)
    best, least, threshold, stalled = np.arange(n), np.inf, np.inf, 0
    for _ in range(_ROUNDS):
        orders, cost = _sample(chances, wins, size, rng)
        elite = np.argsort(cost)[: int(_ELITE * size)]
        if cost[elite[0]] < least:
            best, least = orders[:, elite[0]], cost[elite[0]]
        stalled, threshold = (
            (0, cost[elite[-1]]) if cost[elite[-1]] < threshold else (stalled + 1, threshold)
        )
        if stalled == _PATIENCE:
            break
        seen = np.stack([np.bincount(row, minlength=n) for row in orders[:, elite]]) / len(elite)
        chances = np.maximum((1 - _SMOOTHING) * chances + _SMOOTHING * seen, 1e-6).astype(
            np.float32
        )
    return n - 1.0 - np.argsort(best)
