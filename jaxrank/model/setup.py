"""The data and the choices of a fit, from which a problem is built."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from jaxrank.model.specification import Specification
from jaxrank.rankings.context import Standardised, standardised
from jaxrank.rankings.lists import Lists


@dataclass(frozen=True, eq=False)
class Setup:
    lists: Lists
    x: np.ndarray  # [item, covariate]
    v: np.ndarray  # [ranker, ranker covariate]
    specification: Specification
    pad: bool = False  # whether sizes may be rounded up, so that other data share the program

    @cached_property
    def context(self) -> Standardised:
        return standardised(self.lists)
