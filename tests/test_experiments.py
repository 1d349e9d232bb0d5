"""The benchmarks reach into private code, which a refactoring can move from under them."""

from importlib import import_module

import numpy as np
import pytest

from experiments.bench import moves, rivals
from jaxrank.mcmc.moves import each_ranker
from jaxrank.model import problem


def test_the_rivals_get_each_list_worst_first():
    truth, order, _ = rivals._data([6, 3, 1e-6])
    assert (order == np.argsort(truth.scores.to_numpy())).all()


@pytest.mark.parametrize("move", moves.CASES)
def test_leaving_out_a_move_replaces_what_the_sampler_calls(move, monkeypatch):
    called = [
        (import_module("jaxrank.mcmc.sweep"), "update_rankers"),
        (each_ranker, "reweight_all"),
        (problem, "make_timetable"),
    ]
    before = [getattr(*place) for place in called]
    for place, function in zip(called, before, strict=True):
        monkeypatch.setattr(*place, function)  # so that it is put back
    moves._leave_out(move)
    assert [getattr(*place) for place in called] != before
