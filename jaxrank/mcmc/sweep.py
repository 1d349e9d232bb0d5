"""A sweep, as the list of its moves. `problem.timetable` has their periods."""

from jaxrank.mcmc.moves.block_shift import shift_blocks
from jaxrank.mcmc.moves.block_stretch import stretch_blocks
from jaxrank.mcmc.moves.collapsed_labels import scan_labels
from jaxrank.mcmc.moves.collapsed_variances import update_collapsed_variances
from jaxrank.mcmc.moves.concentration import update_concentration
from jaxrank.mcmc.moves.each_ranker import update_rankers
from jaxrank.mcmc.moves.latent import update_latent
from jaxrank.mcmc.moves.on_tally import update_on_tally
from jaxrank.mcmc.moves.regroup import regroup
from jaxrank.mcmc.moves.scores import alpha_noise, update_scores
from jaxrank.mcmc.moves.shares import update_shares
from jaxrank.mcmc.moves.variances import update_variances
from jaxrank.mcmc.moves.warp import warp
from jaxrank.mcmc.moves.weights import update_weights
from jaxrank.mcmc.scheduler import Scheduler
from jaxrank.model.cells import item_means
from jaxrank.model.problem import Problem
from jaxrank.model.shapes import Count, Keys
from jaxrank.model.state import State


def sweep(
    key: Keys, number: Count, state: State, problem: Problem, *, batched: bool = False
) -> State:
    run = Scheduler(key, number, problem, batched)
    if problem.summed is not None:
        return _without_latent(run, state)
    return (_tuned if problem.tuned else _paper)(run, state, problem)


def _paper(run: Scheduler, state: State, problem: Problem) -> State:
    state = run(update_latent, state)
    if problem.weighted:
        state = run(update_weights, state)
    if problem.mixture:
        state = run(scan_labels, state)
    if problem.process:
        state = run(update_concentration, state)
    state = run(update_scores, state, item_means(state, problem))
    return run(update_variances, state)


def _tuned(run: Scheduler, state: State, problem: Problem) -> State:
    period = problem.timetable

    # Given the scores.
    state = run(update_latent, state)
    state = run(
        shift_blocks, state, run.turns(period.block_shift), every=period.block_shift, phase=1
    )
    state = run(stretch_blocks, state, every=period.block_stretch)
    state = run(update_shares, state, every=period.shares)
    state = run(update_rankers, state, every=period.rankers)

    # With the scores integrated out, which leaves them stale.
    state = run(regroup, state, run.turns(period.regroup), every=period.regroup, phase=2)
    items = item_means(state, problem)
    last_noise = None if problem.mixture else alpha_noise(state, problem, items)
    state, items = run(warp, (state, items), every=period.warp)
    state = run(update_collapsed_variances, state, items, every=period.variances, phase=3)

    # Fresh scores, and the variances given them.
    state = run(update_scores, state, items, last_noise)
    return run(update_variances, state)


def _without_latent(run: Scheduler, state: State) -> State:
    state = run(update_on_tally, state)
    return run(update_variances, state)
