"""`Fit`: the draws, and the answers that they give."""

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxrank._errors import (
    ConvergenceWarning,
    InputError,
    check_level,
    check_whole,
    name_some,
    printable,
    warn,
)
from jaxrank._files import PathLike, write_text
from jaxrank.posterior import (
    camps,
    diagnostics,
    modes,
    predictive,
    sampling,
    storage,
    summaries,
    words,
)
from jaxrank.posterior.run import Modes, Run, checked_schedule, pooled
from jaxrank.rankings.rankings import Rankings

if TYPE_CHECKING:  # xarray loads later, while the sampler compiles
    import xarray as xr

_LIKELIHOOD_DRAWS = 1000


class Fit:
    """The result of `jaxrank.fit`. Rank 1 is best, and a higher score is better.

    In a mixture, a summary is of the mean over rankers, or with `cluster=k` of camp k in
    `rankers()`.
    """

    def __init__(self, run: Run) -> None:
        self._run = run

    @property
    def rankings(self) -> Rankings:
        """The lists that were fitted."""
        return self._run.job.rankings

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords with which `jaxrank.fit` repeats this fit."""
        job = self._run.job
        return vars(job.specification) | job.schedule._asdict() | {"seed": job.seed}

    @property
    def partial(self) -> bool:
        """Whether the run was interrupted before it had all its draws."""
        return self._run.partial

    @cached_property
    def warnings(self) -> list[str]:
        """Reasons to doubt the draws, each with what to change."""
        return diagnostics.problems(self._run)

    @cached_property
    def posterior(self) -> "xr.Dataset":
        """The draws, over `chain` and `draw`."""
        from jaxrank.posterior import datatree

        return datatree.posterior(self._run)

    def ranking(self, level: float = 0.95, cluster: int | None = None) -> pd.DataFrame:
        """By item, best first: `rank`, its credible interval, `score` and `score_sd`."""
        return summaries.ranking(self._draws(cluster)[0], self.rankings._items, level)

    def coefficients(self, level: float = 0.95, cluster: int | None = None) -> pd.DataFrame:
        """By covariate: the effect on the score of one standard deviation, and of one unit."""
        return summaries.coefficients(self._draws(cluster)[1], self._run.job.covariates, level)

    def rankers(self) -> pd.DataFrame:
        """By ranker: the mean `weight`, the `cluster` (1 is the largest) and its probability.

        A column that the model does not have is 1 throughout.
        """
        run, index = self._run, self.rankings._rankers.rename("ranker")
        table = pd.DataFrame({"weight": 1.0, "cluster": 1, "cluster_probability": 1.0}, index)
        if run.job.specification.weighted:
            table["weight"] = run.values("weight").mean((0, 1), dtype=float)
        if run.modes is not None:
            table["cluster"] = run.modes.partitions[0].astype(int) + 1
            table["cluster_probability"] = camps.membership_probability(
                run, run.modes.partitions[0]
            )
        return table

    def modes(self) -> pd.DataFrame:
        """The partitions of the rankers that the chains found, best first.

        `log_evidence` is log P(partition, rankings). `chain_share` is the share of chains that
        were mostly there, and `draw_share` that of draws; both count chains that were set aside.
        """
        self._modes("modes")
        self._run = modes.scored(self._run)
        found = self._modes("modes")
        number = np.arange(len(found.partitions))
        columns = {
            "n_clusters": found.partitions.max(1).astype(int) + 1,
            "sizes": [tuple(np.bincount(row).tolist()) for row in found.partitions],
            "log_evidence": found.log_evidence,
            "chain_share": (found.chain_mode == number[:, None]).mean(1),
            "draw_share": found.draw_share,
            "partition": [tuple(row) for row in (found.partitions + 1).tolist()],
        }
        return pd.DataFrame(columns, pd.Index(number + 1, name="mode"))

    def co_clustering(self) -> pd.DataFrame:
        """Ranker × ranker: the probability that two share a cluster."""
        self._modes("co_clustering")
        labels = self.rankings._rankers
        together = camps.co_clustering(self._run, np.arange(len(labels)))
        return pd.DataFrame(together, labels.rename("ranker"), labels.rename("with"))

    def n_clusters(self) -> pd.Series:
        """The posterior probability of each number of clusters."""
        self._modes("n_clusters")
        draws = pd.Series(self._run.values("n_clusters").ravel(), name="n_clusters")
        return draws.value_counts(normalize=True).sort_index().rename("probability")

    def pairwise(self, cluster: int | None = None) -> pd.DataFrame:
        """P(the row's score is above the column's), best first, with ½ on the diagonal."""
        return summaries.pairwise(self._draws(cluster)[0], self.rankings._items)

    def top_k(self, k: int, cluster: int | None = None) -> pd.Series:
        """By item, best first: P(it is among the best k)."""
        k = check_whole("k", k, 1, len(self.rankings._items))
        return summaries.top_k(self._draws(cluster)[0], self.rankings._items, k)

    def tiers(self, level: float = 0.95, cluster: int | None = None) -> pd.Series:
        """By item, best first: its tier.

        No item is above another of its tier with this probability.
        """
        return summaries.tiers(self._draws(cluster)[0], self.rankings._items, level)

    def predict(
        self, covariates: Any, level: float = 0.95, cluster: int | None = None
    ) -> pd.DataFrame:
        """`ranking()` with new items, marked `new`, placed among the old by their covariates.

        `covariates` is indexed by the new items. Their uncertainty includes their unknown α.
        """
        run, items = self._run, self.rankings._items
        if not len(run.job.covariates.names):
            raise InputError(
                "This fit has no covariates to place new items by. Fit with covariates."
            )
        labels, x = run.job.covariates.code(covariates)
        if labels.isin(items).any():
            raise InputError(
                f"{name_some(labels[labels.isin(items)])} was already ranked. Index the covariates "
                "by new labels."
            )
        mean_of_mixture = cluster is None and run.modes is not None
        scores, beta, alpha_sd = camps.mean_draws(run) if mean_of_mixture else self._draws(cluster)
        new = summaries.new_scores(x, beta, alpha_sd, len(items), run.job.seed)
        table = summaries.ranking(np.hstack([scores, new]), items.append(labels), level)
        return table.assign(new=~table.index.isin(items))

    def diagnostics(self) -> pd.DataFrame:
        """By variable: the largest R-hat, the least effective sizes, and the `worst` element.

        From 64 chains on there is nested R-hat too. A variable that never moved has NaN. Of a
        variable with over a million draws in all, only the elements that a quick screen finds worst
        are examined.
        """
        return self._diagnostics.copy()

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        return diagnostics.diagnostics(self._run)

    def log_likelihood(self, thin: int | None = None) -> "xr.DataArray":
        """log P(a ranker's lists) by chain, draw and ranker; by default for about 1,000 draws.

        The ranker's own weight and cluster are integrated out.
        """
        from jaxrank.posterior import datatree

        run = self._run
        step = run.step_for(_LIKELIHOOD_DRAWS)
        if thin is not None:
            step = -(-check_whole("thin", thin, 1) // run.trace.stride)
        return datatree.by_ranker(run, predictive.ranker_log_likelihood(run, step), step)

    def predictive_check(
        self, replicas: int = 200, level: float = 0.95
    ) -> predictive.PredictiveCheck:
        """The data beside replicas from the fit, as the tables `pairs` and `rankers`."""
        replicas = check_whole("replicas", replicas, 2)
        return predictive.predictive_check(
            self._run, replicas, check_level(level), self._run.job.seed
        )

    def to_datatree(self, log_likelihood: bool = False) -> "xr.DataTree":
        """The fit in ArviZ's schema. The log likelihood of every draw can take long."""
        from jaxrank.posterior import datatree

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
        return Fit(sampling.sample(longer, progress, resume=trace))._warned()

    def report(self, path: PathLike) -> None:
        """Write one self-contained HTML page."""
        from jaxrank.plot.report import page  # the one import against the flow: it draws a Fit

        write_text(path, page(self))

    def __repr__(self) -> str:
        return words.as_text(self)

    def _repr_html_(self) -> str:
        return words.as_html(self)

    def _warned(self) -> "Fit":
        for message in self.warnings:
            warn(message, ConvergenceWarning)
        return self

    def _modes(self, asked: str) -> Modes:
        if self._run.modes is None:
            raise InputError(f'{asked} needs a mixture. Fit with model="barcm" or "barcmw".')
        return self._run.modes

    def _draws(self, cluster: int | None) -> tuple[np.ndarray, ...]:
        """Scores, coefficients and σ_α, by draw."""
        if cluster is None:
            return tuple(
                pooled(self._run.values(name)) for name in ("score", "beta", "sigma_alpha")
            )
        partition = self._modes("cluster=").partitions[0]
        camp = check_whole("cluster", cluster, 1, int(partition.max()) + 1) - 1
        return camps.camp_draws(self._run, partition, camp)


def load(path: PathLike) -> Fit:
    """Read a fit that `Fit.save` or a checkpoint wrote."""
    run = storage.read_run(path)
    if not run.trace.n_draws:
        raise InputError(
            f"{printable(path)} is a checkpoint from warm-up and has no draws yet. Repeat the "
            "call to fit with checkpoint= to go on."
        )
    return Fit(sampling.with_modes(run))
