"""Which rankers the posterior makes clearly more or less reliable than the usual one."""

from typing import NamedTuple

import numpy as np

from jaxrank.runs.run import Run, pooled

_DOUBT = 0.1  # shared among the rankers, so that chance seldom names one of many
_ALIKE = 0.9  # of the rankers share one weight, with this probability
_WEIGHTS = 2e7  # the most that are read


class Reliability(NamedTuple):
    most: np.ndarray  # rankers, the clearest first
    least: np.ndarray
    alike: bool


def of_rankers(run: Run) -> Reliability:
    """Against each draw's median weight, since all weights can change level together."""
    m = len(run.job.data.rankers)
    weight = pooled(run.detailed("weight", run.step_for(int(_WEIGHTS // m))))
    median, mean = np.median(weight, axis=1, keepdims=True), weight.mean(0, dtype=float)
    ends = []
    for beyond, sign in ((weight > median, -1), (weight < median, 1)):
        doubt = 1 - beyond.sum(0) / (len(weight) + 1)  # a few draws prove nothing
        clear = np.flatnonzero(doubt <= max(_DOUBT / m, min(2 / len(weight), 0.002)))
        ends.append(clear[np.argsort(sign * mean[clear], kind="stable")])
    alike = ((weight == median).mean(1) >= _ALIKE).mean() >= _ALIKE
    return Reliability(ends[0], ends[1], bool(alike))
