"""A run's answer in plain words."""

import pandas as pd

from jaxrank._errors import count, shorten
from jaxrank.answers import tables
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
    """Who is on top and how surely, and what the covariates and the rankers show."""
    first, tiers = tables.top_k(run, 1), tables.tiers(run)
    sentences = [
        f"{_join(first.index[:1])} ranks first, with probability {_percent(first.iloc[0])} of "
        "being the best."
    ]
    if len(rivals := tiers.index[tiers == 1][1:]):
        sentences.append(f"The data do not clearly put it above {_join(rivals)}.")
    else:
        sentences.append(f"Next come{'s' if len(first) == 2 else ''} {_join(first.index[1:3])}.")
    if len(effects := tables.coefficients(run)):
        sides = {
            "higher": effects.index[effects["lower"] > 0],
            "lower": effects.index[effects["upper"] < 0],
        }
        clear = [f"{side} with more {_join(names)}" for side, names in sides.items() if len(names)]
        sentences.append(
            f"Items score {', and '.join(clear)} (95% intervals that exclude zero)."
            if clear
            else "No covariate has a clear effect: every 95% interval includes zero."
        )
    rankers = tables.rankers(run)
    if run.job.specification.weighted:
        sentences.append(_of_weights(rankers["weight"], run.job.settings["prior"].weights))
    if run.modes is not None:
        sizes = rankers["cluster"].value_counts().sort_index()
        chance = tables.n_clusters(run).get(len(sizes), 0)
        said = f"that number of camps has probability {_percent(chance)}"
        if len(sizes) == 1:
            return [*sentences, f"The rankers form one camp; {said}."]
        sentences.append(
            f"The rankers form {len(sizes)} camps; {said}. The ranking above is their average."
        )
        for camp, size in sizes.items():
            best = tables.ranking(run, cluster=camp).index[:1]
            sentences.append(f"Camp {camp} ({count(size, 'ranker')}) puts {_join(best)} first.")
    return sentences


def _of_weights(weight: pd.Series, levels: tuple[float, ...]) -> str:
    weight, span = weight.sort_values(ascending=False), max(levels) - min(levels)
    if weight.max() - weight.min() <= span / 3:
        return "The rankers are about equally reliable."
    most = weight.index[weight > weight.max() - span / 6]
    least = weight.index[weight < weight.min() + span / 10][::-1]
    return f"Most reliable: {_join(most, 3)}. Least reliable: {_join(least, 3)}."
