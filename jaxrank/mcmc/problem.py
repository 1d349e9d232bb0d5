"""The problem as the sampler takes it."""

from dataclasses import replace

import numpy as np

from jaxrank.likelihood.optimum import summed_out
from jaxrank.model.problem import Problem, build_problem
from jaxrank.model.specification import Specification
from jaxrank.rankings.lists import Lists


def sampler_problem(lists: Lists, x: np.ndarray, specification: Specification) -> Problem:
    """With the tally and its optimum, where the data call for them."""
    problem = build_problem(lists, x, specification)
    return replace(problem, summed=summed_out(lists, problem))
