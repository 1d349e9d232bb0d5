"""The methods of `Fit` that check it, simulate from it, and hand it to ArviZ."""

from typing import TYPE_CHECKING

import pandas as pd

from jaxrank._errors import (
    check_level,
    check_switch,
    check_whole,
)
from jaxrank.answers import diagnostics, predictive
from jaxrank.numerics.keys import MOST_SEED
from jaxrank.rankings.rankings import Rankings
from jaxrank.runs.run import Run

if TYPE_CHECKING:  # slow to import, and not needed for a printed answer
    import xarray as xr


class Checks:
    _run: Run

    def diagnostics(self) -> pd.DataFrame:
        """How well the chains have converged.

        Of a variable with over a million draws in all, only the elements that a quick screen finds
        worst are examined. A variable that never moved has NaN.

        Returns:
            A table by variable of the largest `r_hat`, the least `ess_bulk` and `ess_tail`, and the
            `worst` element. From 64 chains on it has `nested_r_hat` too.

        Example:
            >>> bool(fit.diagnostics().loc["score", "r_hat"] < 1.01)
            True
        """
        return diagnostics.diagnostics(self._run).copy()

    def log_likelihood(self, thin: int | None = None) -> "xr.DataArray":
        """The log probability of each ranker's lists under each draw.

        The ranker's own weight, camp and tastes are integrated out.

        Args:
            thin: Use every `thin`-th draw. By default about 1,000 draws are used, or 300 with
                tastes.

        Returns:
            An array by chain, draw and ranker. With tastes, `attrs["standard_error"]` has each
            ranker's Monte Carlo error, as a root mean square over the draws.

        Example:
            >>> fit.log_likelihood(thin=500).dims
            ('chain', 'draw', 'ranker')
        """
        from jaxrank.answers import datatree

        return datatree.log_likelihood(self._run, thin)

    def predictive_check(
        self, replicas: int = 200, level: float = 0.95
    ) -> predictive.PredictiveCheck:
        """Set the data beside data sets simulated from the fit.

        Args:
            replicas: How many data sets to simulate: at most 100,000, or fewer for large tables.
            level: The posterior probability of each interval.

        Returns:
            The tables `pairs` (how often one item is put above another) and `rankers` (each one's
            distance from the consensus), with `observed`, `expected`, `lower` and `upper`. With a
            margin, `pairs` has the same for `draws_`.

        Example:
            >>> len(fit.predictive_check(replicas=20).rankers)
            13
        """
        replicas = check_whole("replicas", replicas, 2, predictive.MOST_REPLICAS)
        return predictive.predictive_check(self._run, replicas, check_level(level))

    def simulate(self, seed: int = 0, rankers: int | None = None) -> "tuple[Rankings, xr.Dataset]":
        """Take one draw of the posterior, and draw new results on the same design.

        The design is who saw what and when, and how much of the order they told. A top-3 list stays
        a top-3 list, and a partial order compares the same pairs.

        Args:
            seed: The same seed gives the same result.
            rankers: Simulate this many new rankers, each with the design and covariates of a random
                old one. Their weights and tastes come from the prior, and their camps by the draw's
                shares.

        Returns:
            `(rankings, truth)`, where `truth` is like one draw of `posterior`. For new rankers its
            coordinate `copy_of` names the old ones, by which you can look up their covariates.

        Example:
            >>> rankings, truth = fit.simulate(rankers=40)
            >>> len(rankings.rankers), truth["weight"].shape
            (40, (40,))
        """
        from jaxrank.answers import datatree
        from jaxrank.runs import simulation

        seed = check_whole("seed", seed, 0, MOST_SEED)
        n_rankers = None if rankers is None else check_whole("rankers", rankers, 1)
        simulated = simulation.from_posterior(self._run, seed, n_rankers)
        return Rankings(simulated.data), datatree.truth(self._run.job, simulated)

    def to_datatree(
        self,
        log_likelihood: bool = False,
        *,
        thin: int | None = None,
        log_prior: bool = False,
        predictive: bool = False,
    ) -> "xr.DataTree":
        """The fit in ArviZ's schema.

        ArviZ 0.23 needs `az.from_datatree` on it. Labels that netCDF cannot hold become text.

        Args:
            log_likelihood: Whether to add the log likelihood of every draw, which can take long.
            thin: Keep every `thin`-th draw. The groups all get the same draws, so the step is
                longer where the fit kept some variables for fewer draws.
            log_prior: Whether to add the log density of each top-level prior, for power scaling.
            predictive: Whether to add a replica of the lists for each draw, for the predictive
                checks. It and `observed_data` then have `share_beaten`, the share of its list that
                each cell beat, and `item_share_beaten`, the mean of that by item.

        Returns:
            A tree with the `posterior`, and the marginal sampler's `acceptance_rate` in
            `sample_stats`.

        Example:
            >>> "posterior" in fit.to_datatree()
            True
        """
        from jaxrank.answers import datatree

        thin = None if thin is None else check_whole("thin", thin, 1)
        log_prior = check_switch("log_prior", log_prior)
        predictive = check_switch("predictive", predictive)
        return datatree.to_datatree(self._run, thin, log_likelihood, log_prior, predictive)
