"""Chances of new matches, and scores on the Elo scale."""

import math
from typing import Any

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, name_some, quote, suggest, warn
from jaxrank.answers import summaries
from jaxrank.model.loadings import Places
from jaxrank.numerics.arrays import count_labels
from jaxrank.rankings import validation
from jaxrank.rankings.data import MatchColumns
from jaxrank.rankings.lists import distinct_rows
from jaxrank.rankings.matches import differences
from jaxrank.runs.predictor import Draws, in_batches, weight_options
from jaxrank.runs.run import Run
from jaxrank.times.periods import rounded
from jaxrank.times.reading import like

ELO_MEAN = 1000
_DRAWS = 1000


def elo_points(run: Run) -> float:
    """For one unit of score. Near an even match, both scales then expect the same result.

    Elo's expected result rises by ln 10 / 1600 a point. Ours, with half for a draw, rises
    for each unit by the density, at the margin, of the noise in the gap between the two sides.
    """
    lists, parts = run.job.data.lists, run.job.parts
    margin, taste = (
        float(run.values(name).mean(dtype=float)) if part in parts else 0.0
        for name, part in (("margin", "margin"), ("sigma_taste", "tastes"))
    )
    noise = 1.0
    if "weights" in parts:  # the usual ranker's
        each = (run.values("weight") ** -0.5).mean((0, 1), dtype=float)
        noise = float(np.average(each[lists.ranker], weights=lists.repeats))
    wider = math.hypot(1, taste / noise)  # only normal noise has tastes
    density = math.exp(run.job.setup.law.difference_log_density(margin / wider)) / wider
    return 1600 / math.log(10) * density / noise


def elo_columns(run: Run, scores: np.ndarray, level: float) -> pd.DataFrame:
    columns = summaries.intervals(summaries.thinned(scores, 2e7 / scores.shape[1]), level)
    table = pd.DataFrame(columns | {"mean": scores.mean(0, dtype=float)}, run.job.data.items)
    return (ELO_MEAN + elo_points(run) * table).set_axis(["elo", "elo_lower", "elo_upper"], axis=1)


def _read(frame: pd.DataFrame, run: Run) -> tuple[np.ndarray, ...]:
    """By row: the two items and the ranker, each -1 if new; then the rest as `Places` has it."""
    data, used = run.job.data, run.job.context.used
    titles = data.matches or MatchColumns(
        ranker="ranker", context=tuple((n,) for n in data.context)
    )
    by_text = {str(title).casefold(): title for title in frame.columns}

    def title_of(name: Any, role: str | None = None) -> Any:
        for one in (name, role):
            if str(one).casefold() in by_text:
                return one if one in frame.columns else by_text[str(one).casefold()]
        raise InputError(
            f"The matches have no column {quote(name)}; they have {name_some(frame.columns, 10)}. "
            f"Add it.{suggest(name, frame.columns)}"
        )

    named = (("left", titles.left), ("right", titles.right))
    both = pd.concat([validation.label_column(frame, title_of(n, role), role) for role, n in named])
    codes = validation.codes_of(both, data.items)
    if len(new := both[codes < 0].unique()):
        warn(
            f"{name_some(new)} {'was' if len(new) == 1 else 'were'} not fitted. Such an item has "
            f"its prior: average, and very uncertain.{suggest(new[0], data.items)}"
        )
    when = np.zeros(len(frame))
    if "drift" in run.job.parts:
        title = title_of("time" if data.time is None else data.time, "time")
        when = like(frame[title], data.times, lambda row: f"Row {quote(frame.index[row])}")
    columns = tuple(titles.context[at] for at in used)
    gaps = differences(
        lambda name: validation.context_numbers(frame, title_of(name)), columns, len(frame)
    )
    for row, at in np.argwhere(~np.isfinite(gaps))[:1].tolist():
        raise validation.no_context(f"Row {quote(frame.index[row])}", data.context[used[at]])
    ranker = np.full(len(frame), 0 if len(data.rankers) == 1 else -1)
    if (
        titles.ranker is not None
        and str(titles.ranker).casefold() in by_text
        and len(data.rankers) > 1
    ):
        labels = validation.column(frame, title_of(titles.ranker), "ranker")
        ranker = validation.codes_of(labels, data.rankers)
        if len(new := labels[ranker < 0].dropna().unique()):
            warn(
                f"The ranker {name_some(new)} was not fitted, and is taken for an average new one."
            )
    category = np.full((len(frame), len(data.categories)), -1)
    for at, (name, levels) in enumerate(data.categories):
        if str(name).casefold() in by_text:
            category[:, at] = validation.codes_of(frame[title_of(name)], levels)
    when = rounded(when, run.job.setup.period)
    return *np.split(codes, 2), ranker, gaps / run.job.context.scale, when, category


def predict_matches(run: Run, table: Any) -> pd.DataFrame:
    frame = validation.as_table(table, "The table of matches")
    left, right, ranker, gaps, when, category = _read(frame, run)
    first, kind = distinct_rows([left, right, ranker, when, *gaps.T, *category.T])
    draws, probabilities = Draws.whole(run, _DRAWS), np.zeros((len(first), 2))
    for batch in in_batches(len(first), len(draws)):
        has_ranker = ranker[first[batch]] >= 0
        for known in (True, False):
            own = batch[has_ranker == known]
            rows = first[own]
            sides = (
                Places(
                    left[rows], ranker[rows], gaps[rows], time=when[rows], category=category[rows]
                ),
                Places(right[rows], ranker[rows], time=when[rows], category=category[rows]),
            )
            if len(own):
                probabilities[own] = (_of_fitted if known else _of_new)(draws, *sides)
    wins, losses = probabilities[kind].T
    ties = (1 - wins - losses).clip(0) * draws.margin.any()
    return pd.DataFrame({"left": wins, "tie": ties, "right": losses}, frame.index)


def _side(draws: Draws, places: Places, scores: np.ndarray | None) -> tuple[Any, Any]:
    """[draw, match]: the mean and variance of one side. A new item has its prior."""
    every, new = np.arange(len(draws)), places.item < 0
    places = places._replace(item=places.item.clip(0))
    mean, variance = draws.means(every, places, scores), draws.unknown_variance(every, places)
    if not new.any():
        return mean, variance
    shared = draws.offsets(every, places, lambda term: not term.of_items)
    prior = draws["sigma_alpha"] ** 2 * (1 + 1 / draws.setup.lists.n_items)
    prior = prior + ((draws["beta"] @ draws.setup.x.T) ** 2).mean(1)
    prior = prior[:, None] + sum(term.prior_variance(draws, places) for term in draws.run.job.terms)
    return np.where(new, shared, mean), np.where(new, prior, variance)


def _wins(
    draws: Draws, left: Places, right: Places, root: Any, scores: np.ndarray | None = None
) -> np.ndarray:
    """[side, draw, match]."""
    (first, of_first), (second, of_second) = (_side(draws, own, scores) for own in (left, right))
    gap, apart = first - second, (left.item != right.item) | (left.item < 0)
    variance = (of_first + of_second) * apart * root**2
    return draws.setup.law.win_probability(
        np.array([gap, -gap], float) * root, draws.margin[:, None], variance
    )


def _of_fitted(draws: Draws, left: Places, right: Places) -> np.ndarray:
    root = draws.root_weights(left.ranker, np.arange(len(draws)))
    return _wins(draws, left, right, root).mean(1).T


def _of_new(draws: Draws, left: Places, right: Places) -> np.ndarray:
    """With covariates at their means, and a camp by the camps' shares."""
    scores, shares = draws["score"][..., None], np.ones((len(draws), 1))
    if "mixture" in draws.parts:
        scores = draws["cluster_score"]
        shares = count_labels(draws["cluster"], scores.shape[-1]) / draws["cluster"].shape[1]
    probabilities = np.zeros((2, len(left.item)))
    for slot in np.flatnonzero(shares.any(0)):
        for weight, log_prior in zip(*weight_options(draws.run), strict=True):
            wins = _wins(draws, left, right, math.sqrt(weight), scores[..., slot])
            probabilities += math.exp(log_prior) * shares[:, slot] @ wins / len(draws)
    return probabilities.T
