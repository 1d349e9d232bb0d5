"""A fit in plain words and short tables, for the terminal, the notebook and the report."""

from html import escape
from typing import TYPE_CHECKING

import pandas as pd

from jaxrank._errors import count, shorten
from jaxrank._tables import html_table, text_table

if TYPE_CHECKING:
    from jaxrank.posterior.fit import Fit

_SHOWN = 10


def _join(labels: pd.Index, most: int = 4) -> str:
    names = [shorten(label, 50) for label in labels[:most]]
    if len(labels) > most:
        names.append(f"{len(labels) - most:,} more")
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _percent(chance: float) -> str:
    return "over 99%" if chance > 0.99 else "under 1%" if chance < 0.01 else f"{chance:.0%}"


def headline(fit: "Fit") -> str:
    run = fit._run
    return (
        f"{run.job.specification.model.upper()} fit of {count(len(fit.rankings._items), 'item')} "
        f"by {count(len(fit.rankings._rankers), 'ranker')}: {count(len(run.chains), 'chain')} × "
        f"{count(run.trace.n_draws, 'draw')}{' (partial)' if fit.partial else ''}"
    )


def answer(fit: "Fit") -> list[str]:
    """Who is on top and how surely, and what the covariates and the rankers show."""
    first, tiers = fit.top_k(1), fit.tiers()
    sentences = [
        f"{_join(first.index[:1])} ranks first, with probability {_percent(first.iloc[0])} of "
        "being the best."
    ]
    if len(rivals := tiers.index[tiers == 1][1:]):
        sentences.append(f"The data do not clearly put it above {_join(rivals)}.")
    else:
        sentences.append(f"Next come{'s' if len(first) == 2 else ''} {_join(first.index[1:3])}.")
    if len(effects := fit.coefficients()):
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
    rankers = fit.rankers()
    if fit._run.job.specification.weighted:
        sentences.append(_of_weights(rankers["weight"], fit.settings["prior"].weights))
    if fit._run.modes is not None:
        sizes = rankers["cluster"].value_counts().sort_index()
        chance = (
            f"that number of camps has probability {_percent(fit.n_clusters().get(len(sizes), 0))}"
        )
        if len(sizes) == 1:
            return [*sentences, f"The rankers form one camp; {chance}."]
        sentences.append(
            f"The rankers form {len(sizes)} camps; {chance}. The ranking above is their average."
        )
        for camp, size in sizes.items():
            best = fit.ranking(cluster=camp).index[:1]
            sentences.append(f"Camp {camp} ({count(size, 'ranker')}) puts {_join(best)} first.")
    return sentences


def _of_weights(weight: pd.Series, levels: tuple[float, ...]) -> str:
    weight, span = weight.sort_values(ascending=False), max(levels) - min(levels)
    if weight.max() - weight.min() <= span / 3:
        return "The rankers are about equally reliable."
    most = weight.index[weight > weight.max() - span / 6]
    least = weight.index[weight < weight.min() + span / 10][::-1]
    return f"Most reliable: {_join(most, 3)}. Least reliable: {_join(least, 3)}."


def ranker_table(fit: "Fit") -> pd.DataFrame:
    """`rankers()` with just the columns that the model has."""
    specification = fit._run.job.specification
    columns = ["weight"] * specification.weighted + [
        "cluster",
        "cluster_probability",
    ] * specification.mixture
    return fit.rankers()[columns]


def camp_table(fit: "Fit") -> pd.DataFrame:
    """By item, best first overall: its rank and interval in each camp."""
    table = fit.ranking()[["rank"]].rename(columns={"rank": "overall"})
    for camp in range(1, fit.rankers()["cluster"].max() + 1):
        own = fit.ranking(cluster=camp).astype(str)
        table[f"camp {camp}"] = (
            own["rank"] + " (" + own["rank_lower"] + "–" + own["rank_upper"] + ")"
        )
    return table


def as_text(fit: "Fit") -> str:
    parts = [headline(fit), *answer(fit), text_table(fit.ranking(), _SHOWN)]
    return "\n".join(parts + [f"Warning: {message}" for message in fit.warnings])


def as_html(fit: "Fit") -> str:
    # The class keeps a notebook from reading "$" in labels as mathematics.
    parts = [f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(headline(fit))}</b></p>']
    parts.append(f"<p>{escape(' '.join(answer(fit)))}</p>")
    parts += [f"<p><b>Warning:</b> {escape(message)}</p>" for message in fit.warnings]
    return "".join([*parts, html_table(fit.ranking(), _SHOWN), "</div>"])
