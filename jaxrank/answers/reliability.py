"""Which rankers the posterior makes clearly more or less reliable than the usual one."""

from typing import NamedTuple

import numpy as np

from jaxrank.runs.run import Run, pooled

# The error allowed is shared among the rankers, so that chance seldom names one of many. The shares
# come from simulated panels of 8 to 50 items; `make bench ARGS=calibration` checks them on others.
_ERROR_OF_MOST, _ERROR_OF_LEAST, _MOST_ERROR = 0.04, 0.6, 0.075
_APART = np.log(2) / 2  # in log weight
_ALIKE = 0.9  # of the rankers have about the median weight, with this probability
_WEIGHTS = 2e7  # the most that are read


class Reliability(NamedTuple):
    most: np.ndarray  # rankers, the clearest first
    least: np.ndarray
    alike: bool


def of_rankers(run: Run) -> Reliability:
    """Against the others' mean in each draw, since all weights can change level together."""
    m = len(run.job.data.rankers)
    logs = np.log(pooled(run.detailed("weight", run.step_for(int(_WEIGHTS // m)))))
    lead = (logs - logs.mean(1, keepdims=True)) * m / (m - 1)
    ends = []
    for own, allowed in ((lead, _ERROR_OF_MOST), (-lead, _ERROR_OF_LEAST)):
        error = 1 - (own > _APART).sum(0) / (len(own) + 1)  # a few draws prove nothing
        clear = np.flatnonzero(error <= np.clip(allowed / m, min(2 / len(own), 0.002), _MOST_ERROR))
        ends.append(clear[np.argsort(-own.mean(0)[clear], kind="stable")])
    usual = abs(logs - np.median(logs, axis=1, keepdims=True)) < _APART
    alike = (usual.mean(1) >= _ALIKE).mean() >= _ALIKE
    return Reliability(ends[0], ends[1], bool(alike))
