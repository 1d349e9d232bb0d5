"""A sweep, as the list of its moves. `problem.timetable` has their periods."""

from jaxrank.mcmc.moves.block_shift import shift_blocks
from jaxrank.mcmc.moves.block_stretch import stretch_blocks
from jaxrank.mcmc.moves.collapsed_labels import scan_labels
from jaxrank.mcmc.moves.collapsed_variances import update_collapsed_variances
from jaxrank.mcmc.moves.concentration import update_concentration
from jaxrank.mcmc.moves.context import update_context
from jaxrank.mcmc.moves.each_ranker import update_rankers
from jaxrank.mcmc.moves.effects import update_effects
from jaxrank.mcmc.moves.latent import update_latent
from jaxrank.mcmc.moves.matches import rescale_matches, update_matches
from jaxrank.mcmc.moves.on_matches import update_on_matches
from jaxrank.mcmc.moves.on_tally import update_on_tally
from jaxrank.mcmc.moves.regroup import regroup
from jaxrank.mcmc.moves.scores import alpha_noise, update_scores
from jaxrank.mcmc.moves.shares import update_shares
from jaxrank.mcmc.moves.tastes import taste_noise, update_tastes
from jaxrank.mcmc.moves.variances import update_variances
from jaxrank.mcmc.moves.warp import warp
from jaxrank.mcmc.moves.weights import update_weights
from jaxrank.mcmc.scheduler import Scheduler
from jaxrank.model.cells import item_means
from jaxrank.model.problem import Problem
from jaxrank.model.shapes import Count, Keys, Views
from jaxrank.model.state import State
from jaxrank.model.timetable import NEVER


def sweep(
    key: Keys, number: Count, state: State, problem: Problem, *, batched: bool = False
) -> State:
    run = Scheduler(key, number, problem, batched)
    if problem.summed is not None:
        return _without_latent(run, state, problem)
    return (_tuned if problem.tuned else _paper)(run, state, problem)


def _paper(run: Scheduler, state: State, problem: Problem) -> State:
    state = run(update_matches if problem.margin else update_latent, state)
    if problem.weighted and not problem.margin:
        state = run(update_weights, state)
    if problem.mixture:
        state = run(scan_labels, state)
    if problem.process:
        state = run(update_concentration, state)
    state = run(update_scores, state, item_means(state, problem))
    return _given_fresh_scores(run, state)


def _tuned(run: Scheduler, state: State, problem: Problem) -> State:
    period = problem.timetable

    # Given the scores.
    state = run(update_matches if problem.margin else update_latent, state)
    state = run(
        shift_blocks, state, run.turns(period.block_shift), every=period.block_shift, phase=1
    )
    state = run(stretch_blocks, state, every=period.block_stretch)
    state = run(update_shares, state, every=period.shares)
    state = run(update_rankers, state, every=NEVER if problem.margin else period.rankers)

    # With the scores integrated out, which leaves them stale.
    state = run(regroup, state, run.turns(period.regroup), every=period.regroup, phase=2)
    items = item_means(state, problem)
    # Over-relaxing needs fresh scores, and no later move that is given the tastes, as a warp is.
    relaxed = not problem.mixture and (state.taste is None or period.warp == NEVER)
    last_noise = alpha_noise(state, problem, items) if relaxed else None
    of_tastes = taste_noise(state, problem) if relaxed and state.taste is not None else None
    state, items = run(warp, (state, items), every=period.warp)
    state = run(update_collapsed_variances, state, items, every=period.variances, phase=3)

    return _given_fresh_scores(run, run(update_scores, state, items, last_noise), of_tastes)


def _given_fresh_scores(run: Scheduler, state: State, last_noise: Views | None = None) -> State:
    """The scores' move has left the tastes stale."""
    if state.delta is not None:
        state = run(update_effects, state)
    if state.taste is not None:
        state = run(update_tastes, state, last_noise)
    if state.context is not None:
        state = run(update_context, state)
    return run(update_variances, state)


def _without_latent(run: Scheduler, state: State, problem: Problem) -> State:
    state = run(update_on_tally if problem.mixture else update_on_matches, state)
    if problem.weighted and not problem.mixture:
        state = run(rescale_matches, state)
    return run(update_variances, state)
