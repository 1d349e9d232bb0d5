"""`Fit`: the draws, and the answers that they give."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxrank._errors import (
    ConvergenceWarning,
    InputError,
    check_level,
    check_switch,
    check_whole,
    printable,
    warn,
)
from jaxrank._files import PathLike, write_text
from jaxrank._progress import phase, showing
from jaxrank.answers import diagnostics, effects, history, matches, predictive, summaries, tables
from jaxrank.answers.data_warnings import data_warnings, repetition_notes
from jaxrank.camps.modes import unscored_modes, with_modes
from jaxrank.camps.restarts import restarts
from jaxrank.collecting.suggest import suggestions
from jaxrank.collecting.update import updated
from jaxrank.rankings.rankings import Rankings, data_of
from jaxrank.report import summary
from jaxrank.runs import sampling, storage
from jaxrank.runs.run import Run, checked_schedule

if TYPE_CHECKING:  # xarray loads later, while the sampler compiles
    import xarray as xr

_UNCHECKED = (
    "The checks after sampling were interrupted. The fit has all its draws, but any stuck chains "
    "are still among them. Read its `warnings` before you trust it."
)


class Fit:
    """The result of `jaxrank.fit`. Rank 1 is best, and a higher score is better.

    In a mixture, a summary is of the mean over rankers, or with `cluster=k` of camp k in
    `rankers()`.
    """

    def __init__(self, run: Run) -> None:
        self._run = with_modes(run)

    def __reduce__(self) -> tuple:
        return Fit, (self._run,)

    @property
    def rankings(self) -> Rankings:
        """The lists that were fitted."""
        return self._run.job.rankings

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords with which `jaxrank.fit` repeats this fit."""
        return self._run.job.settings

    @property
    def sampler(self) -> str:
        """The one that ran: "latent" or "marginal"."""
        return self._run.job.sampler or "latent"

    @property
    def partial(self) -> bool:
        """Whether the run was interrupted before it had all its draws."""
        return self._run.partial

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to doubt the draws, each with what to change."""
        return list(diagnostics.problems(self._run))

    @cached_property
    def data_warnings(self) -> list[str]:
        """What was dropped from the data, guessed of them, or cannot be learned from them."""
        return list(data_warnings(self._run))

    @cached_property
    def posterior(self) -> "xr.Dataset":
        """The draws, over `chain` and `draw`."""
        from jaxrank.answers import datatree

        return datatree.posterior(self._run)

    def ranking(
        self,
        level: float = 0.95,
        cluster: int | None = None,
        *,
        given: Mapping[Any, Any] | None = None,
        ranker: Hashable | None = None,
        elo: bool = False,
        at: Any = None,
    ) -> pd.DataFrame:
        """By item, best first: `rank`, its credible interval, `score` and `score_sd`.

        `given` maps ranker covariates to values, with the rest at their means. `ranker` asks for
        one of the rankers' own. `elo=True` adds the score on the Elo scale, with its interval.
        """
        scores = effects.scores_for(self._run, cluster, given, ranker, at)
        table = summaries.ranking(scores, self._run.job.data.items, level)
        table = tables.with_last_seen(self._run, table, at)
        return (
            table.join(matches.elo_columns(self._run, scores, level))
            if check_switch("elo", elo)
            else table
        )

    def history(self, level: float = 0.95, items: Any = None) -> pd.DataFrame:
        """By item and time, from the item's first list to its last: `score`, `lower`, `upper`."""
        return history.history(self._run, level, items)

    def coefficients(self, level: float = 0.95, cluster: int | None = None) -> pd.DataFrame:
        """By covariate: the effect on the score of one standard deviation, and of one unit."""
        return tables.coefficients(self._run, level, cluster)

    def context_effects(self, level: float = 0.95) -> pd.DataFrame:
        """By context: what one unit of it adds to an item's score in that list."""
        return effects.context_effects(self._run, level)

    def ranker_effects(self, level: float = 0.95) -> pd.DataFrame:
        """By ranker covariate and item: the effect of one standard deviation, and of one unit.

        A covariate's effects add up to 0 over the items.
        """
        return effects.ranker_effects(self._run, level)

    def ranker_scores(self) -> pd.DataFrame:
        """Ranker × item: each one's mean scores, with its camp, covariates and tastes."""
        return effects.ranker_scores(self._run)

    def predict_matches(self, table: Any) -> pd.DataFrame:
        """For rows like those fitted: the probabilities of `left`, `tie` and `right`.

        A row that names a fitted ranker is predicted for that ranker, and others for a new one.
        """
        return matches.predict_matches(self._run, table)

    def rankers(self) -> pd.DataFrame:
        """By ranker: the mean `weight`, the `cluster` (1 is the largest) and its probability.

        A column that the model does not have is 1 throughout.
        """
        return tables.rankers(self._run)

    def camps(self, level: float = 0.95) -> pd.DataFrame:
        """By camp, largest first: its `share` with a credible interval, and its `best` item.

        `rankers` counts those whose most probable camp it is. Where labels are uncertain, a camp is
        a cluster that holds 5% of the rankers or more, so the shares may add up to less than 1.
        """
        return tables.camps(self._run, level)

    def modes(self) -> pd.DataFrame:
        """The partitions of the rankers that the chains found, best first.

        `log_evidence` is log P(partition, rankings). `chain_share` is the share of chains that
        were mostly there, and `draw_share` that of draws; both count chains that were set aside.
        Where labels are uncertain, each partition is one of very many and has next to no
        probability: read `camps()` instead. With context, ranker covariates or tastes the evidence
        is NaN. The marginal sampler lists the optima that its search found instead, each with its
        `log_likelihood`, and the evidence is then of all partitions near that optimum.
        """
        return tables.modes(self._run)

    def co_clustering(self) -> pd.DataFrame:
        """Ranker × ranker: the probability that two share a cluster."""
        return tables.co_clustering(self._run)

    def n_clusters(self) -> pd.Series:
        """The posterior probability of each number of clusters."""
        return tables.n_clusters(self._run)

    def pairwise(self, cluster: int | None = None, *, at: Any = None) -> pd.DataFrame:
        """P(the row's score is above the column's), best first, with ½ on the diagonal."""
        return tables.pairwise(self._run, cluster, at)

    def top_k(self, k: int, cluster: int | None = None, *, at: Any = None) -> pd.Series:
        """By item, best first: P(it is among the best k)."""
        return tables.top_k(self._run, k, cluster, at)

    def tiers(
        self, level: float = 0.95, cluster: int | None = None, *, at: Any = None
    ) -> pd.Series:
        """By item, best first: its tier.

        No item is above another of its tier with this probability.
        """
        return tables.tiers(self._run, level, cluster, at)

    def predict(
        self, covariates: Any, level: float = 0.95, cluster: int | None = None
    ) -> pd.DataFrame:
        """`ranking()` with new items, marked `new`, placed among the old by their covariates.

        `covariates` is indexed by the new items. Their uncertainty includes their unknown α.
        """
        return tables.predict(self._run, covariates, level, cluster)

    def diagnostics(self) -> pd.DataFrame:
        """By variable: the largest R-hat, the least effective sizes, and the `worst` element.

        From 64 chains on there is nested R-hat too. A variable that never moved has NaN. Of a
        variable with over a million draws in all, only the elements that a quick screen finds worst
        are examined.
        """
        return diagnostics.diagnostics(self._run).copy()

    def log_likelihood(self, thin: int | None = None) -> "xr.DataArray":
        """log P(a ranker's lists) by chain, draw and ranker; by default for about 1,000 draws.

        The ranker's own weight, cluster and tastes are integrated out. Tastes get about 300 draws,
        and leave each ranker the error in `attrs["standard_error"]`.
        """
        from jaxrank.answers import datatree

        return datatree.log_likelihood(self._run, thin)

    def predictive_check(
        self, replicas: int = 200, level: float = 0.95
    ) -> predictive.PredictiveCheck:
        """The data beside replicas from the fit, as the tables `pairs` and `rankers`."""
        replicas = check_whole("replicas", replicas, 2)
        return predictive.predictive_check(self._run, replicas, check_level(level))

    def to_datatree(self, log_likelihood: bool = False) -> "xr.DataTree":
        """The fit in ArviZ's schema. The log likelihood of every draw can take long."""
        from jaxrank.answers import datatree

        return datatree.to_datatree(
            self._run, self.log_likelihood(thin=1) if log_likelihood else None
        )

    def save(self, path: PathLike) -> None:
        """Write the data, settings, draws and last state to a netCDF file, for `jaxrank.load`."""
        storage.write_run(self._run, path)

    def extend(self, draws: int, *, progress: bool = True) -> "Fit":
        """A new fit with this many more draws a chain, the same as one longer run would give."""
        job, trace = self._run.job, self._run.trace
        total = trace.n_draws + check_whole("draws", draws, 1)
        longer = replace(job, schedule=checked_schedule(*job.schedule._replace(draws=total)))
        with showing(progress):
            return finished(sampling.sample(longer, progress, restarts, resume=trace))

    def suggest(
        self,
        n: int = 1,
        *,
        size: int = 2,
        among: Any = None,
        top: int | None = None,
        ranker: Hashable | None = None,
        seed: int = 0,
    ) -> pd.DataFrame:
        """The lists to have judged next: those that most lower the doubt about the order."""
        return suggestions(self._run, n, size, among, top, ranker, seed)

    def update(
        self,
        rankings: Rankings,
        covariates: Any = None,
        *,
        ranker_covariates: Any = None,
        warmup: int | None = None,
        draws: int | None = None,
        progress: bool = True,
    ) -> "Fit":
        """A new fit of the old and the new lists, with the posterior of a fresh fit of them all."""
        given = covariates, ranker_covariates
        with showing(progress):
            return finished(updated(self._run, data_of(rankings), given, warmup, draws, progress))

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page."""
        from jaxrank.report.page import page  # matplotlib is slow to import

        with phase("Writing the report"), showing(False):
            write_text(path, page(self._run))

    def __repr__(self) -> str:
        return summary.as_text(self._run)

    def _repr_html_(self) -> str:
        return summary.as_html(self._run)


def finished(run: Run) -> Fit:
    """Score the modes and give the warnings. Ctrl-C skips that, and keeps the draws."""
    try:
        run = with_modes(run)
        cautions, notes = diagnostics.problems(run), repetition_notes(run)
    except KeyboardInterrupt:
        cautions, notes = [_UNCHECKED], []
        if run.modes is None and run.job.specification.mixture:
            run = replace(run, modes=unscored_modes(run))
    for message in cautions:
        warn(message, ConvergenceWarning)
    for message in notes:
        warn(message)
    return Fit(run)


def run_of(fit: Fit) -> Run:
    if not isinstance(fit, Fit):
        raise InputError(f"This takes the result of jaxrank.fit, not a {type(fit).__name__}.")
    return fit._run


def load(path: PathLike) -> Fit:
    """Read a fit that `Fit.save` or a checkpoint wrote."""
    run = storage.read_run(path)
    if not run.trace.n_draws:
        raise InputError(
            f"{printable(path)} is a checkpoint from warm-up and has no draws yet. Repeat the "
            "call to fit with checkpoint= to go on."
        )
    return Fit(run)
