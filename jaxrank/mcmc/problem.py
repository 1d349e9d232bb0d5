"""The problem as the sampler takes it."""

from dataclasses import replace

import numpy as np

from jaxrank.likelihood.optimum import summed_out
from jaxrank.likelihood.peak import find_peak, suits_the_tally
from jaxrank.model.problem import Problem, build_problem
from jaxrank.model.specification import Specification
from jaxrank.rankings.lists import Lists


def sampler_problem(
    lists: Lists, x: np.ndarray, specification: Specification, v: np.ndarray | None = None
) -> Problem:
    """With the tally and its optimum, where the data call for them."""
    if suits_the_tally(lists, 0 if v is None else v.shape[1], specification):
        return on_matches(lists, x, specification)
    lists = lists.expanded()
    problem = build_problem(lists, x, specification, v)
    return replace(problem, summed=summed_out(lists, problem))


def on_matches(lists: Lists, x: np.ndarray, specification: Specification) -> Problem:
    if not specification.weighted:  # who judged a match then makes no difference
        lists = replace(lists, n_rankers=1, ranker=np.zeros_like(lists.ranker))
    lists = lists.tallied()
    problem = build_problem(lists, x, specification, latent=False)
    return replace(problem, summed=find_peak(lists, problem))
