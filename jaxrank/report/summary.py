"""A run's sentences and short tables, for the terminal, the notebook and the page."""

from html import escape

import pandas as pd

from jaxrank._tables import html_table, text_table
from jaxrank.answers import tables
from jaxrank.answers.diagnostics import problems
from jaxrank.report.sentences import answer, headline
from jaxrank.runs.run import Run

_SHOWN = 10


def ranker_table(run: Run) -> pd.DataFrame:
    """`rankers()` with just the columns that the model has."""
    specification = run.job.specification
    columns = ["weight"] * specification.weighted + [
        "cluster",
        "cluster_probability",
    ] * specification.mixture
    return tables.rankers(run)[columns]


def camp_table(run: Run) -> pd.DataFrame:
    """By item, best first overall: its rank and interval in each camp."""
    table = tables.ranking(run)[["rank"]].rename(columns={"rank": "overall"})
    for camp in range(1, tables.n_camps(run) + 1):
        own = tables.ranking(run, cluster=camp).astype(str)
        table[f"camp {camp}"] = (
            own["rank"] + " (" + own["rank_lower"] + "–" + own["rank_upper"] + ")"
        )
    return table


def as_text(run: Run) -> str:
    parts = [headline(run), *answer(run), text_table(tables.ranking(run), _SHOWN)]
    return "\n".join(parts + [f"Warning: {message}" for message in problems(run)])


def as_html(run: Run) -> str:
    # The class keeps a notebook from reading "$" in labels as mathematics.
    parts = [f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(headline(run))}</b></p>']
    parts.append(f"<p>{escape(' '.join(answer(run)))}</p>")
    parts += [f"<p><b>Warning:</b> {escape(message)}</p>" for message in problems(run)]
    return "".join([*parts, html_table(tables.ranking(run), _SHOWN), "</div>"])
