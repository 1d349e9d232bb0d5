"""The methods of `Fit` that answer questions about the items."""

from collections.abc import Hashable, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxrank.answers import boards, effects, forecasts, history, summaries, tables
from jaxrank.answers.boards import Shown, Whose
from jaxrank.runs.run import Run

if TYPE_CHECKING:  # slow to import, and not needed for a printed answer
    import xarray as xr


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
        anchor: Any = None,
        simultaneous: bool = False,
    ) -> pd.DataFrame:
        """The consensus ranking, with a credible interval for each rank.

        Args:
            level: The posterior probability of each interval.
            cluster: In a mixture, the camp to describe, where 1 is the largest. By default the
                answer is for the mean over all rankers.
            given: Maps categories to levels and ranker covariates to values, for the scores there,
                or among such rankers. Other categories are left out, and other covariates are at
                their means.
            ranker: A fitted ranker, for that one's own scores.
            elo: Whether to add the scores on the Elo scale.
            at: With drift, the date or number to answer for, past or future. By default it is the
                last time in the data.
            anchor: An item, such as a check variety, from whose score the others are measured. Its
                Elo is 1000, or the number in `(item, number)`.
            simultaneous: Whether the intervals of the ranks are to hold all at once with
                probability `level`, and not each on its own.

        Returns:
            A table by item, best first, of `rank`, `rank_lower`, `rank_upper`, `score` and
            `score_sd`. An anchor adds `score_lower` and `score_upper`, drift adds `last_seen`, and
            `elo` adds `elo`, `elo_lower` and `elo_upper`.

        Example:
            >>> fit.ranking().index[0]
            'Andrew Luck'
        """
        whose = Whose(cluster, given, ranker, at)
        return boards.board(self._run, level, whose, Shown(elo, anchor, simultaneous))

    def score_draws(
        self,
        *,
        cluster: int | None = None,
        given: Mapping[Any, Any] | None = None,
        ranker: Hashable | None = None,
        at: Any = None,
    ) -> "xr.DataArray":
        """Joint draws of the scores, for any question that no table answers.

        Args:
            cluster, given, ranker, at: As in `ranking`.

        Returns:
            An array by `sample` and `item`. Each draw is centred.

        Example:
            >>> draws = fit.score_draws()
            >>> lead = draws.sel(item="Andrew Luck") - draws.sel(item="Alex Smith")
            >>> bool((lead > 1).mean() > 0.9)
            True
        """
        from jaxrank.answers import datatree

        scores = boards.score_draws(self._run, Whose(cluster, given, ranker, at))
        return datatree.by_sample(self._run, scores)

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

        The ranker, its covariates and the categories are used where the table has them. Otherwise
        the chances are for a new ranker, with the covariates of a random fitted one, in a new
        level. An item that was never seen gets its prior. That brings a warning, and so does a time
        that was fitted.

        Args:
            table: A row for each match, with the columns of the fitted table: the two sides, any
                context, and with drift the time. After a fit of lists, the sides are `left` and
                `right`. With teams, a side is written as it was fitted, or as a list of names.

        Returns:
            For each row, the probabilities `left`, `tie` and `right`.

        Example:
            >>> match = pd.DataFrame({"left": ["Andrew Luck"], "right": ["Alex Smith"]})
            >>> bool(fit.predict_matches(match).loc[0, "left"] > 0.9)
            True
        """
        return forecasts.predict_matches(self._run, table)

    def predict_lists(self, table: Any, level: float = 0.95) -> pd.DataFrame:
        """The chances in lists or races that have not been judged or run.

        It uses the table's other columns as `predict_matches` does. Each list is simulated 20,000
        times, or in a table of over 2,000 rows at least 1,000 times.

        Args:
            table: A row for each item in each list, with `group` and `item`, or those columns under
                their fitted titles. Any ranker and time tell lists apart too. With teams, the
                column of teams and any participation give the sides, whose chances each member has.
            level: The probability of each interval.

        Returns:
            For each row, `first`, the chance of first place, and `mean_rank`, `rank_lower` and
            `rank_upper`.

        Example:
            >>> three = pd.DataFrame({"group": 1, "item": fit.ranking().index[:3]})
            >>> round(float(fit.predict_lists(three)["first"].sum()), 6)
            1.0
        """
        return forecasts.predict_lists(self._run, table, level)

    def pairwise(
        self,
        cluster: int | None = None,
        *,
        given: Mapping[Any, Any] | None = None,
        ranker: Hashable | None = None,
        at: Any = None,
    ) -> pd.DataFrame:
        """The probability that one item's score is above another's.

        Args:
            cluster: In a mixture, the camp to describe, where 1 is the largest. By default the
                answer is for the mean over all rankers.
            given, ranker: As in `ranking`.
            at: With drift, the date or number to answer for, past or future. By default it is the
                last time in the data.

        Returns:
            A table of P(the row is above the column), best first, with ½ on the diagonal.

        Example:
            >>> bool(fit.pairwise().loc["Andrew Luck", "Alex Smith"] > 0.99)
            True
        """
        scores = boards.score_draws(self._run, Whose(cluster, given, ranker, at))
        return summaries.pairwise(scores, self._run.job.data.items)

    def top_k(
        self,
        k: int,
        cluster: int | None = None,
        *,
        given: Mapping[Any, Any] | None = None,
        ranker: Hashable | None = None,
        at: Any = None,
    ) -> pd.Series:
        """The probability that each item's score is among the best k.

        That is not its chance in any one list or race, which `predict_lists` gives.

        Args:
            k: The number of places.
            cluster: In a mixture, the camp to describe, where 1 is the largest. By default the
                answer is for the mean over all rankers.
            given, ranker: As in `ranking`.
            at: With drift, the date or number to answer for, past or future. By default it is the
                last time in the data.

        Returns:
            The probabilities by item, best first.

        Example:
            >>> round(float(fit.top_k(5).sum()))
            5
        """
        scores = boards.score_draws(self._run, Whose(cluster, given, ranker, at))
        return summaries.top_k(scores, self._run.job.data.items, k)

    def tiers(
        self,
        level: float = 0.95,
        cluster: int | None = None,
        *,
        given: Mapping[Any, Any] | None = None,
        ranker: Hashable | None = None,
        at: Any = None,
    ) -> pd.Series:
        """Groups of items that the data cannot put in order.

        Args:
            level: No item is above another of its tier with this probability.
            cluster: In a mixture, the camp to describe, where 1 is the largest. By default the
                answer is for the mean over all rankers.
            given, ranker: As in `ranking`.
            at: With drift, the date or number to answer for, past or future. By default it is the
                last time in the data.

        Returns:
            Each item's tier, from 1, best first.

        Example:
            >>> int(fit.tiers().iloc[0])
            1
        """
        scores = boards.score_draws(self._run, Whose(cluster, given, ranker, at))
        return summaries.tiers(scores, self._run.job.data.items, level)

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
