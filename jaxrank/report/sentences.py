"""A run's answer in plain words."""

from collections.abc import Sequence

import pandas as pd

from jaxrank._errors import count, shorten
from jaxrank.answers import tables
from jaxrank.camps.account import REAL_SHARE, camps_of
from jaxrank.runs.run import Run


def _join(labels: pd.Index, most: int = 4) -> str:
    names = [shorten(label, 50) for label in labels[:most]]
    if len(labels) > most:
        names.append(f"{len(labels) - most:,} more")
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _percent(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def headline(run: Run) -> str:
    return (
        f"{run.job.specification.model.upper()} fit of {count(len(run.job.data.items), 'item')} "
        f"by {count(len(run.job.data.rankers), 'ranker')}: {count(len(run.chains), 'chain')} × "
        f"{count(run.trace.n_draws, 'draw')}{' (partial)' if run.partial else ''}"
    )


def answer(run: Run) -> list[str]:
    """Who is on top and how surely, and what the covariates and the rankers show.

    Several camps come first, since most rankers may reject their average.
    """
    of_weights = []
    if run.job.specification.weighted:
        levels = run.job.specification.prior.weights
        of_weights = [_of_weights(tables.rankers(run)["weight"], levels)]
    of_camps = _of_camps(run) if run.modes is not None else []
    lead, rivals = _of_the_top(run)
    if tables.n_camps(run) > 1:
        return [*of_camps, *of_weights, f"Averaged over all rankers, {lead}", rivals]
    return [lead, rivals, *_of_effects(run, None), *of_weights, *of_camps]


def _of_the_top(run: Run) -> tuple[str, str]:
    first, tiers = tables.top_k(run, 1), tables.tiers(run)
    lead = (
        f"{_join(first.index[:1])} ranks first, with probability {_percent(first.iloc[0])} of "
        "leading the rankers' consensus."
    )
    if len(rivals := tiers.index[tiers == 1][1:]):
        return lead, f"The data do not clearly put it above {_join(rivals)}."
    return lead, f"Next come{'s' if len(first) == 2 else ''} {_join(first.index[1:3])}."


def _of_effects(run: Run, camp: int | None) -> list[str]:
    if not len(effects := tables.coefficients(run, cluster=camp)):
        return []
    sides = {
        "higher": effects.index[effects["lower"] > 0],
        "lower": effects.index[effects["upper"] < 0],
    }
    clear = [f"{side} with more {_join(names)}" for side, names in sides.items() if len(names)]
    text = "no covariate has a clear effect: every 95% interval includes zero."
    if clear:
        text = f"items score {', and '.join(clear)} (95% intervals that exclude zero)."
    return [f"There, {text}" if camp else text[0].upper() + text[1:]]


def _of_camps(run: Run) -> list[str]:
    camps, table = camps_of(run), tables.camps(run)
    number = "one camp" if len(camps) == 1 else f"{len(camps)} camps"
    if run.job.specification.clusters:
        lead = f"The rankers are divided into {number}, as asked."
    else:
        real = "" if camps.sharp else f" of {REAL_SHARE:.0%} or more"
        chance = _percent(camps.probability)
        lead = f"The rankers form {number}{real}; that number of camps has probability {chance}."
    if (rest := 1 - table["share"].sum()) >= 0.005 and not camps.sharp:
        lead += f" Smaller groups hold the other {rest:.0%}."
    if len(camps) == 1:
        return [lead]
    sentences = [lead]
    for camp, row in table.iterrows():
        size = count(row["rankers"], "ranker")
        if not camps.sharp:
            size = (
                f"{row['share']:.0%}, between {row['share_lower']:.0%} and {row['share_upper']:.0%}"
            )
        favourite = f"Camp {camp} ({size}) puts {shorten(table['best'][camp], 50)} first."
        sentences.append(" ".join([favourite, *_of_effects(run, camp)]))
    if not camps.sharp:
        sentences.append(
            "A ranker's own camp is uncertain: the likeliest has probability "
            f"{_percent(camps.certainty.mean())} on average."
        )
    return sentences


def _of_weights(weight: pd.Series, levels: Sequence[float]) -> str:
    weight, span = weight.sort_values(ascending=False), max(levels) - min(levels)
    if weight.max() - weight.min() <= span / 3:
        return "The rankers are about equally reliable."
    most = weight.index[weight > weight.max() - span / 6]
    least = weight.index[weight < weight.min() + span / 10][::-1]
    return f"Most reliable: {_join(most, 3)}. Least reliable: {_join(least, 3)}."
