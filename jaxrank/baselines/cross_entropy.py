"""Cross-entropy Monte Carlo for the order of least Kendall distance (Lin and Ding 2009)."""

import math

import numpy as np

_ELITE, _SMOOTHING, _PATIENCE, _ROUNDS = 0.1, 0.5, 8, 500


def _sample(probabilities: np.ndarray, size: int, rng: np.random.Generator) -> np.ndarray:
    """Orders [place, sample], filled a place at a time.

    A draw picks a block of items and then one of them, which spares a running sum over all.
    """
    n, every = len(probabilities), np.arange(size)
    width = math.isqrt(n)
    blocks = -(-n // width)
    probabilities = np.pad(probabilities, ((0, 0), (0, blocks * width - n)))
    before = (np.arange(blocks * width) < width * np.arange(blocks + 1)[:, None]).astype(np.float32)
    left, orders = np.zeros((blocks * width, size), np.float32), np.empty((n, size), int)
    left[:n], up_to = 1, np.tri(width, dtype=np.float32)
    for place, (of_block, of_item) in enumerate(rng.uniform(1e-6, 1 - 1e-6, (n, 2, size))):
        running = (before * probabilities[place]) @ left
        block = (running[1:-1] < running[-1] * of_block.astype(np.float32)).sum(0)
        members = block * width + np.arange(width)[:, None]
        running = up_to @ (probabilities[place].take(members) * left.take(members * size + every))
        item = block * width + (running[:-1] < running[-1] * of_item.astype(np.float32)).sum(0)
        rounded = np.flatnonzero(left[item, every] == 0)
        item[rounded] = left[:, rounded].argmax(0)
        left[item, every], orders[place] = 0, item
    return orders


def _cost(orders: np.ndarray, wins: np.ndarray) -> np.ndarray:
    """The pairs in the data against each order, less a constant."""
    places = np.empty(orders.shape, np.int16)
    np.put_along_axis(places, orders, np.arange(len(wins))[:, None], 0)
    margin, cost = wins - wins.T, np.zeros(orders.shape[1])
    for item in range(1, len(wins)):
        cost += margin[item, :item] @ (places[:item] < places[item]).astype(np.float32)
    return cost


def cross_entropy(wins: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """By item: the number of items below it in the best order found."""
    n, wins = len(wins), wins.astype(np.float32)
    size, probabilities = max(1000, 40 * n), np.full((n, n), 1 / n, np.float32)
    best, least, threshold, stalled = np.arange(n), np.inf, np.inf, 0
    for _ in range(_ROUNDS):
        orders = _sample(probabilities, size, rng)
        cost = _cost(orders, wins)
        elite = np.argsort(cost)[: int(_ELITE * size)]
        if cost[elite[0]] < least:
            best, least = orders[:, elite[0]], cost[elite[0]]
        stalled, threshold = (
            (0, cost[elite[-1]]) if cost[elite[-1]] < threshold else (stalled + 1, threshold)
        )
        if stalled == _PATIENCE:
            break
        seen = np.stack([np.bincount(row, minlength=n) for row in orders[:, elite]]) / len(elite)
        probabilities = np.maximum(
            (1 - _SMOOTHING) * probabilities + _SMOOTHING * seen, 1e-6
        ).astype(np.float32)
    return n - 1.0 - np.argsort(best)
