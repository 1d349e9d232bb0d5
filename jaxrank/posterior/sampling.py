"""Carry jobs through the sampler, with progress, checkpoints and Ctrl-C."""

import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import jax

from jaxrank._errors import InputError, printable
from jaxrank._files import PathLike
from jaxrank._progress import progress_bar
from jaxrank.mcmc.driver import Runner
from jaxrank.mcmc.trace import Trace
from jaxrank.model.problem import Problem, build_problem
from jaxrank.posterior import storage
from jaxrank.posterior.modes import find_modes
from jaxrank.posterior.run import Job, Run

CHECKPOINT_SECONDS = 2.0  # the least time between checkpoints
_CHECKPOINT_PATIENCE = 20  # and at least this many times as long as the last one took


def _problem(job: Job) -> Problem:
    return build_problem(job.rankings._lists, job.covariates.values, job.specification)


def _finished(job: Job, trace: Trace) -> Run:
    run = Run(job, trace)
    return replace(run, modes=find_modes(run)) if job.specification.mixture else run


def with_modes(run: Run) -> Run:
    """A checkpoint is written before the modes are searched for."""
    return run if run.modes is not None else _finished(run.job, run.trace)


def _resume(job: Job, checkpoint: PathLike) -> Trace | None:
    if not Path(checkpoint).expanduser().exists():
        return None
    saved = storage.read_run(checkpoint)
    if found := storage.differences(saved.job, job):
        raise InputError(
            f"The checkpoint {printable(checkpoint)} was made with {', '.join(found)}. Repeat the "
            "call that made it, or name another file."
        )
    return saved.trace


def sample(
    job: Job, progress: bool, checkpoint: PathLike | None = None, resume: Trace | None = None
) -> Run:
    if checkpoint is not None:
        resume = _resume(job, checkpoint) or resume
    runner = Runner([_problem(job)], [job.seed], job.schedule, resume)

    def save() -> float:
        """Write the checkpoint, and say when the next is due."""
        began = time.monotonic()
        if checkpoint is not None:
            storage.write_run(Run(job, runner.trace()), checkpoint)
        now = time.monotonic()
        return now + max(CHECKPOINT_SECONDS, _CHECKPOINT_PATIENCE * (now - began))

    due = save()  # a path that cannot be written fails now, before any work
    try:
        with progress_bar(runner.total_sweeps, "sweep", progress, runner.sweeps) as bar:
            bar.set_description("compiling")
            for _ in runner.run():
                bar.set_description("sampling" if runner.n_draws else "warm-up", refresh=False)
                bar.update(runner.sweeps - bar.n)
                if time.monotonic() >= due:
                    due = save()
    except KeyboardInterrupt:
        if not runner.n_draws:
            save()
            raise
    save()
    return _finished(job, runner.trace())


def sample_many(jobs: Sequence[Job], progress: bool) -> list[Run]:
    problems, groups = [_problem(job) for job in jobs], defaultdict(list)
    for index, (job, problem) in enumerate(zip(jobs, problems, strict=True)):
        leaves, structure = jax.tree.flatten(problem)
        groups[structure, tuple(leaf.shape for leaf in leaves), job.schedule].append(index)
    runs: dict[int, Run] = {}
    with progress_bar(len(jobs), "data set", progress) as bar:
        for members in groups.values():
            seeds = [jobs[index].seed for index in members]
            runner = Runner(
                [problems[index] for index in members], seeds, jobs[members[0]].schedule
            )
            for _ in runner.run():
                bar.update(len(runs) + len(members) * runner.sweeps // runner.total_sweeps - bar.n)
            for position, index in enumerate(members):
                runs[index] = _finished(jobs[index], runner.trace(position))
    return [runs[index] for index in range(len(jobs))]
