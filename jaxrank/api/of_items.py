"""The methods of `Fit` that answer questions about the items."""

from collections.abc import Hashable, Mapping
from typing import Any

import pandas as pd

from jaxrank._errors import (
    check_switch,
)
from jaxrank.answers import effects, history, matches, summaries, tables
from jaxrank.runs.run import Run


class OfItems:
    _run: Run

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
        """The consensus ranking, with a credible interval for each rank.

        Args:
            level: The posterior probability of each interval.
            cluster: In a mixture, the camp to describe, where 1 is the largest. By default the
                answer is for the mean over all rankers.
            given: Maps ranker covariates to values, for the view of such a ranker. The other
                covariates are at their means.
            ranker: A fitted ranker, for that one's own ranking.
            elo: Whether to add the scores on the Elo scale.
            at: With drift, the date or number to answer for, past or future. By default it is the
                last time in the data.

        Returns:
            A table by item, best first, of `rank`, `rank_lower`, `rank_upper`, `score` and
            `score_sd`. Drift adds `last_seen`, and `elo` adds `elo`, `elo_lower` and `elo_upper`.

        Example:
            >>> fit.ranking().index[0]
            'Andrew Luck'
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
        """The scores over time, in a fit with drift.

        Args:
            level: The posterior probability of each interval.
            items: The items to include. By default all are.

        Returns:
            A table by item and time, from the item's first list to its last, of `score`, `lower`
            and `upper`.

        Example:
            >>> moving = jaxrank.fit(jaxrank.simulate.drifting().rankings)  # doctest: +SKIP
            >>> moving.history(items=["item1"])  # doctest: +SKIP
        """
        return history.history(self._run, level, items)

    def coefficients(self, level: float = 0.95, cluster: int | None = None) -> pd.DataFrame:
        """The effects of the items' covariates on their scores.

        Args:
            level: The posterior probability of each interval.
            cluster: In a mixture, the camp to describe, where 1 is the largest. By default the
                answer is for the mean over all rankers.

        Returns:
            A table by covariate of `mean`, `lower` and `upper` for one standard deviation, and the
            same with `_per_unit` for one of the covariate's own units.

        Example:
            >>> len(fit.coefficients())
            11
        """
        return tables.coefficients(self._run, level, cluster)

    def context_effects(self, level: float = 0.95) -> pd.DataFrame:
        """What one unit of each context adds to an item's score in that list.

        Args:
            level: The posterior probability of each interval.

        Returns:
            A table by context of `mean`, `lower` and `upper`.
        """
        return effects.context_effects(self._run, level)

    def predict_matches(self, table: Any) -> pd.DataFrame:
        """The chances of matches that have not been played.

        A row that names a fitted ranker is predicted for that ranker, and any other for a new one.
        An item that was never seen gets its prior, with a warning.

        Args:
            table: A row for each match, with the columns of the fitted table: the two sides, and
                any context, ranker or time. After a fit of lists, the sides are `left` and `right`.

        Returns:
            For each row, the probabilities `left`, `tie` and `right`.

        Example:
            >>> match = pd.DataFrame({"left": ["Andrew Luck"], "right": ["Alex Smith"]})
            >>> bool(fit.predict_matches(match).loc[0, "left"] > 0.9)
            True
        """
        return matches.predict_matches(self._run, table)

    def pairwise(self, cluster: int | None = None, *, at: Any = None) -> pd.DataFrame:
        """The probability that one item's score is above another's.

        Args:
            cluster: In a mixture, the camp to describe, where 1 is the largest. By default the
                answer is for the mean over all rankers.
            at: With drift, the date or number to answer for, past or future. By default it is the
                last time in the data.

        Returns:
            A table of P(the row is above the column), best first, with ½ on the diagonal.

        Example:
            >>> bool(fit.pairwise().loc["Andrew Luck", "Alex Smith"] > 0.99)
            True
        """
        return tables.pairwise(self._run, cluster, at)

    def top_k(self, k: int, cluster: int | None = None, *, at: Any = None) -> pd.Series:
        """The probability that each item is among the best k.

        Args:
            k: The number of places.
            cluster: In a mixture, the camp to describe, where 1 is the largest. By default the
                answer is for the mean over all rankers.
            at: With drift, the date or number to answer for, past or future. By default it is the
                last time in the data.

        Returns:
            The probabilities by item, best first.

        Example:
            >>> round(float(fit.top_k(5).sum()))
            5
        """
        return tables.top_k(self._run, k, cluster, at)

    def tiers(
        self, level: float = 0.95, cluster: int | None = None, *, at: Any = None
    ) -> pd.Series:
        """Groups of items that the data cannot put in order.

        Args:
            level: No item is above another of its tier with this probability.
            cluster: In a mixture, the camp to describe, where 1 is the largest. By default the
                answer is for the mean over all rankers.
            at: With drift, the date or number to answer for, past or future. By default it is the
                last time in the data.

        Returns:
            Each item's tier, from 1, best first.

        Example:
            >>> int(fit.tiers().iloc[0])
            1
        """
        return tables.tiers(self._run, level, cluster, at)

    def predict(
        self, covariates: Any, level: float = 0.95, cluster: int | None = None
    ) -> pd.DataFrame:
        """Place items that nobody has ranked among the others, by their covariates.

        Their intervals are wide, because their own merit α is unknown.

        Args:
            covariates: A table indexed by the new items, with the columns that were fitted.
            level: The posterior probability of each interval.
            cluster: In a mixture, the camp to describe, where 1 is the largest. By default the
                answer is for the mean over all rankers.

        Returns:
            The table of `ranking()` for old and new items, with a column `new`.

        Example:
            >>> newcomer = jaxrank.datasets.nfl()[1].iloc[:1].set_axis(["Newcomer"])
            >>> fit.predict(newcomer).query("new").index.tolist()
            ['Newcomer']
        """
        return tables.predict(self._run, covariates, level, cluster)
