"""CI runs only a share of the long proofs, so this keeps the wrong variants of all up to date."""

import inspect

from tests.mcmc import (
    test_category_moves,
    test_moves,
    test_padded_sweeps,
    test_ranker_moves,
    test_team_moves,
    test_term_moves,
    test_time_and_noise,
)


def test_every_wrong_variant_replaces_code_that_is_there():
    tables = (
        test_category_moves.CASES,
        test_category_moves.ON_THE_TALLY,
        test_moves.MOVES,
        test_padded_sweeps.CASES,
        test_ranker_moves.CASES,
        test_ranker_moves.WITHOUT_Z,
        test_team_moves.CASES,
        test_term_moves.MOVES,
        test_term_moves.ON_THE_TALLY,
        test_time_and_noise.CASES,
    )
    parts = (part for table in tables for case in table.values() for part in case)
    variants = [part for part in parts if isinstance(part, tuple) and callable(part[0])]
    assert variants
    assert not [
        right for function, right, _ in variants if right not in inspect.getsource(function)
    ]
