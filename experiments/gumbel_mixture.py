"""Fit the mixtures of normals in jaxrank/moves/as_normal.py, and print them."""

import numpy as np
from scipy.optimize import least_squares
from scipy.special import log_softmax, logsumexp, softmax

X = np.linspace(-3.2, 25, 3000)
LOG_GUMBEL = -X - np.exp(-X)


def errors(log_weights: np.ndarray, means: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """log f/g on the grid, scaled so that their length is its root mean square under f."""
    logs = log_weights - (np.log(2 * np.pi * variances) + (X[:, None] - means) ** 2 / variances) / 2
    return (LOG_GUMBEL - logsumexp(logs, 1)) * np.sqrt(np.exp(LOG_GUMBEL) * (X[1] - X[0]))


def fitted(size: int) -> tuple[tuple[float, ...], ...]:
    def of_point(point: np.ndarray) -> np.ndarray:
        weights, means, variances = point.reshape(3, -1)
        return errors(log_softmax(weights), means, np.exp(variances))

    place = np.linspace(0, 1, size)
    start = [-8 * (place - 0.35) ** 2, 5 * place**1.5 - 1, 3 * place - 1.7]
    weights, means, variances = least_squares(of_point, np.ravel(start)).x.reshape(3, -1)
    table = np.column_stack([softmax(weights), means, np.exp(variances)]).round(6)
    return tuple(map(tuple, table[table[:, 2].argsort()].tolist()))


if __name__ == "__main__":
    print(fitted(5), fitted(8), sep="\n")
