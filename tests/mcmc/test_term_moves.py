"""With context, effects, tastes or a margin, each move keeps the joint distribution."""

import jax
import pytest

from jaxrank.likelihood import match_rows
from jaxrank.likelihood.matches import log_chances
from jaxrank.mcmc import grid
from jaxrank.mcmc.moves import (
    block_shift,
    block_stretch,
    collapsed_labels,
    context,
    effects,
    matches,
    on_matches,
    regroup,
    scaling,
    shares,
    tastes,
    warp,
)
from jaxrank.mcmc.moves import scores as gaussian
from jaxrank.mcmc.problem import on_matches as tally_problem
from jaxrank.mcmc.sweep import sweep
from jaxrank.model import cells
from tests.mcmc.joint import LIMIT, drift, mutated
from tests.mcmc.joint_terms import exact_case, statistics
from tests.mcmc.test_moves import LATENT, RANKERS, SHARES, plainly

INDEPENDENT = True
pytestmark = pytest.mark.slow


def fresh_tastes(rng, state, problem):
    if state.taste is None:
        return state
    return tastes.draw_tastes(rng, state, problem, tastes.view_residuals(state, problem))


def scores(rng, state, problem, turn=None):
    state = gaussian.update_scores(rng, state, problem, cells.item_means(state, problem))
    return fresh_tastes(rng, state, problem)


def then_scores(move):
    return lambda rng, state, problem, turn: scores(rng, move(rng, state, problem, turn), problem)


def warped(rng, state, problem, turn):
    return warp.warp(rng, (state, cells.item_means(state, problem)), problem)[0]


def ranker_effects(rng, state, problem, turn):
    return fresh_tastes(rng, effects.update_effects(rng, state, problem), problem)


def relaxed_tastes(rng, state, problem, turn):
    return tastes.update_tastes(rng, state, problem, tastes.taste_noise(state, problem))


def whole_sweep(rng, state, problem, turn):
    return sweep(rng.split(), turn, state, problem)


# name: the move, its case (design, model, terms, moves, prior), and wrong variants
MOVES = {
    "latent": (
        LATENT,
        ("independent", "barc", "uvt"),
        (cells.cell_means, "if problem.shifted", "if False"),
    ),
    "scores": (
        scores,
        ("grouped", "barcmw", "uv"),
        (gaussian.draw_scale, "sum(len(values) for values in shared)", "0"),
    ),
    "scores-tastes": (
        scores,
        ("independent", "barcw", "uvt"),
        (cells._without_tastes, "total(inside) + ", ""),
    ),
    "scores-tastes-balanced": (scores, ("grouped", "barcmw", "uvt")),
    "scores-margin": (
        scores,
        ("drawn", "barcw", "u"),
        (gaussian._standardised_terms, "terms.matches and ", "False and "),
    ),
    "effects": (
        ranker_effects,
        ("grouped", "barcmw", "uv"),
        (effects._draw_blocks, " - along[:, None] * cross", ""),
        (effects._rescale, "density += log_prior_ratio", "log_prior_ratio"),
        (effects._draw_variances_and_levels, "design.n_items - design.n_groups", "design.n_items"),
    ),
    "effects-tastes": (
        ranker_effects,
        ("independent", "barcw", "uvt"),
        (
            effects._regressions,
            "view_precision(state, problem)",
            "view_precision(state, problem, with_tastes=False)",
        ),
    ),
    "tastes": (
        relaxed_tastes,
        ("independent", "barcw", "uvt"),
        (tastes._draw_variance, "counts * jnp.log1p(rise) - ", "-"),
        (grid.mirror_point, "grid == 0, u, 0", "grid == 0, 1, 0"),
        (tastes._draw_levels, "n * state.taste_variance", "state.taste_variance"),
    ),
    "context": (
        plainly(context.update_context),
        ("independent", "barcw", "uvt"),
        (context.update_context, "taste - contract", "taste + contract"),
    ),
    "context-mixture": (
        plainly(context.update_context),
        ("grouped", "barcmw", "uv"),
        (context.update_context, " * copies", " * 0"),
    ),
    "warp": (
        then_scores(warped),
        ("grouped", "barcmw", "uv"),
        (warp.warp, "pull + gram[-1, :-1]", "0 * pull"),
    ),
    "block-shift": (block_shift.shift_blocks, ("unanimous", "barc", "uvt")),
    "block-stretch": (plainly(block_stretch.stretch_blocks), ("unanimous", "barc", "uvt")),
    "rankers": (
        RANKERS,
        ("grouped", "barcmw", "uv"),
        (cells.means_by_cluster, "if problem.shifted", "if False"),
    ),
    "weights-fixed-variances": (
        RANKERS,
        ("independent", "barcw", "uvt", "all", "fixed"),
        (scaling.scale_ratio, "terms.tastes and ", "False and "),
    ),
    "shares-tastes": (
        SHARES,
        ("independent", "barcmw", "uvt"),
        (
            shares.update_shares,
            "draw_tastes(rng, state, problem, view_residuals(state, problem))",
            "state",
        ),
    ),
    "regroup": (
        then_scores(regroup.regroup),
        ("grouped", "barcmw", "uv"),
        (regroup.regroup, "if problem.shifted", "if False"),
    ),
    "labels-paper": (
        then_scores(plainly(collapsed_labels.scan_labels)),
        ("independent", "barcmw", "uvt", "paper"),
        (collapsed_labels.scan_labels, "if problem.shifted", "if False"),
    ),
    "matches": (
        plainly(matches.update_matches),
        ("drawn", "barc", "uvt"),
        (matches.rescale_matches, "int(problem.margin)", "0"),
        (matches.update_matches, "** 0.5 * rng", "* rng"),
    ),
    "matches-weights": (
        plainly(matches.update_matches),
        ("drawn", "barcw", "u"),
        (matches.fits_by_weight, " + prior.weight_log_prior[:, None, None]", ""),
        (matches.rescale_matches, "scale_ratio(state, problem, logs[0])", "0"),
    ),
    "sweep": (whole_sweep, ("complete", "barcw", "uvt")),
    "sweep-mixture": (whole_sweep, ("independent", "barcmw", "uvt")),
    "sweep-margin": (whole_sweep, ("drawn", "barc", "uvt")),
}


def check(move, problem, state, wrong_variants):
    assert drift(move, problem, state, statistics=statistics) < LIMIT
    for variant in wrong_variants:
        with mutated(*variant):
            assert drift(move, problem, state, statistics=statistics) > LIMIT, (
                f"not caught: {variant[1:]}"
            )


@pytest.mark.parametrize("name", MOVES)
def test_move_keeps_the_joint_distribution(name):
    move, case, *wrong_variants = MOVES[name]
    check(move, *exact_case(*case)[:2], wrong_variants)


ON_THE_TALLY = {
    "margin": (
        ("drawn", "barc", "u"),
        (on_matches.update_on_matches, "total(momentum**2 - arrived**2) / 2", "0"),
        (match_rows.fit_at, "block.times, settle(chances", "jnp.sign(block.times), settle(chances"),
        (on_matches.update_on_matches, "jnp.where(accept, there.fit, here.fit)", "there.fit"),
    ),
    "weights": (("drawn", "barcw", "u"), (log_chances, "mass - erfc(upper)", "mass")),
    "two-leagues": (("leagues", "barc", ""), (on_matches.part_scores, " / sizes", "")),
    "no-margin": (("independent", "barc", ""),),
}


@pytest.mark.parametrize("name", ON_THE_TALLY)
def test_the_sweep_on_the_tally_keeps_the_posterior(name, monkeypatch):
    monkeypatch.setattr(match_rows, "_BLOCK", 3)
    case, *wrong_variants = ON_THE_TALLY[name]
    _, state, data = exact_case(*case)
    problem = tally_problem(*data)
    assert problem.terms.matches.times.max() > 1
    state = jax.jit(on_matches.with_fit)(state._replace(latent=state.latent[:0]), problem)
    check(whole_sweep, problem, state, wrong_variants)
