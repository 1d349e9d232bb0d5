"""One self-contained HTML page: the answer, warnings, figures, tables and settings."""

import base64
import io
import itertools
import re
from collections.abc import Callable, Iterator
from functools import partial
from html import escape
from typing import Any

import jax
import matplotlib
import pandas as pd
from matplotlib.axes import Axes

from jaxrank._errors import printable
from jaxrank._settings import SETTINGS_LOCK, ignoring
from jaxrank._tables import html_table
from jaxrank._version import __version__
from jaxrank.answers import tables
from jaxrank.answers.data_warnings import data_warnings
from jaxrank.answers.diagnostics import diagnostics, problems
from jaxrank.camps.account import camps_of
from jaxrank.figures import canvas, checks, effects, items, rankers, time
from jaxrank.report import sentences, summary
from jaxrank.runs.run import Run

_ROWS, _OPEN_ROWS, _PHONE = 2000, 30, "(max-width: 34rem)"
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 52rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; line-height: 1.25; margin-bottom: .3rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
.aside, figcaption { color: #555; font-size: .92rem }
.warning { border-left: 4px solid #D55E00; background: #fdf3ec; padding: .5rem .9rem }
figure { margin: 1.8rem 0 } img { max-width: 100% }
details { margin: .8rem 0 } .table { overflow-x: auto }
summary { font-weight: 600; cursor: pointer }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .6rem; text-align: right } td { white-space: nowrap }
thead th { vertical-align: bottom; overflow-wrap: normal }
tr > :first-child { text-align: left; min-width: 7rem }
tbody th { font-weight: 400; text-align: left }
tbody tr:nth-child(odd) { background: #f5f5f5 }
pre { background: #f5f5f5; padding: .8rem; white-space: pre-wrap; font-size: .85rem }
.note { border-left: 4px solid #0072B2; background: #eef5fa; padding: .5rem .9rem }
@media (max-width: 34rem) {
  body { margin: 1rem auto; padding: 0 .7rem } h1 { font-size: 1.25rem } ul { padding-left: 1.1rem }
  img, table { width: 100% } table { font-size: .75rem } th, td { padding: .15rem .2rem }
  tr > :first-child { min-width: 5.2rem } td:last-child { white-space: normal; min-width: 3rem }
  .wide thead { display: none } .wide tr { display: flex; flex-wrap: wrap; column-gap: .5rem }
  .wide tbody th { flex-basis: 100%; font-weight: 600 }
  .wide td::before { content: attr(data-title) " "; color: #555 }
}
"""


def _figures(run: Run) -> Iterator[tuple[Callable[[Run], Axes], str]]:
    specification, n_camps = run.job.specification, tables.n_camps(run)
    several = len(run.job.data.rankers) > 1
    rank = "rank" if run.job.data.anonymous else "consensus rank"
    if n_camps > 1:
        rank = "rank by the mean over all rankers"
        yield (
            rankers.cluster_rankings,
            "Where an item's marks lie far apart, the camps disagree about it.",
        )
    yield (
        partial(items.rank_intervals, top=60),
        f"A dot is the {rank}. Its line spans the ranks that the data allow.",
    )
    if "drift" in run.job.parts:
        yield time.history, "A line runs while its item is active. Zero is the mean of all items."
    yield items.pairwise, "Pale cells are pairs that the data cannot order."
    if len(run.job.covariates.names):
        yield (
            partial(items.coefficients, by_cluster=n_camps > 1),
            "An interval that excludes zero is a clear effect, given the other covariates.",
        )
    if "context" in run.job.parts:
        yield effects.context_effects, "The rise is a usual difference between two items of a list."
    if "effects" in run.job.parts:
        yield (
            effects.ranker_effects,
            "Among many effects, one interval in twenty misses zero by chance.",
        )
    if {"effects", "tastes"} & set(run.job.parts):
        yield (
            effects.ranker_scores,
            "These are posterior means, which spread less than true scores do.",
        )
    if specification.weighted and several:
        yield (
            rankers.weights,
            "A weight is the precision of a ranker's judgement, in steps that the prior sets.",
        )
    if specification.mixture and several:
        yield rankers.co_clustering, "Dark blocks are camps."
        if (
            (camps_of(run).sharp or run.trace.findings)
            and (run.job.has_evidence or run.trace.findings)
            and len(tables.modes_of(run, "modes").partitions) > 1
        ):
            yield rankers.modes, "Three log units make a division twenty times less probable."
    if several:
        yield (
            checks.predictive_check,
            "Many rankers outside the range suggest unequal reliability (barcw) or camps (barcm).",
        )
    yield (
        partial(checks.predictive_check, kind="pairs"),
        "If the model suits the data, the points follow the line.",
    )
    if "margin" in run.job.parts:
        yield (
            partial(checks.predictive_check, kind="draws"),
            "Many pairs outside the range mean that one margin does not suit them all.",
        )
    yield checks.traces, "Chains that agree overlap, and show no trend."


def _figure(run: Run, draw: Callable[[Run], Axes], caption: str) -> str:
    with canvas.offscreen(), ignoring(message="Glyph|Matplotlib currently does not support"):
        ax = draw(run)
        title, wide = ax.get_title(), _source(ax)
        canvas.narrowed(ax)
        narrow = _source(ax)
    return (
        f'<figure><picture><source media="{_PHONE}" srcset="{narrow}">'
        f'<img alt="{escape(title)}" src="{wide}"></picture>'
        f"<figcaption>{escape(caption)}</figcaption></figure>"
    )


def _source(ax: Axes) -> str:
    svg = io.BytesIO()
    figure: Any = ax.figure
    # Text stays text, so the reader's browser supplies any letters that our fonts lack.
    # rc_context would put back every setting, also one that another thread changed meanwhile.
    with SETTINGS_LOCK:
        usual = matplotlib.rcParams["svg.fonttype"]
        matplotlib.rcParams["svg.fonttype"] = "none"
        try:
            figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
        finally:
            matplotlib.rcParams["svg.fonttype"] = usual
    return f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"


def _table(title: str, table: pd.DataFrame, note: str = "") -> str:
    """On a phone, the rows of a wide table wrap, and each number carries its column's name."""
    table = table.rename(columns=lambda name: name.replace("_", " ")).rename_axis(
        [name and name.replace("_", " ") for name in table.index.names]
    )
    note = note and f'<p class="aside">{note}</p>'
    html, wide = html_table(table, _ROWS), table.shape[1] + table.index.nlevels > 5
    if wide:
        names = itertools.cycle(table.columns)
        html = re.sub("<td>", lambda _: f'<td data-title="{escape(next(names))}">', html)
    return (
        f"<details{' open' if len(table) <= _OPEN_ROWS else ''}><summary>{escape(title)}</summary>"
        f'<div class="table{" wide" * wide}">{html}</div>{note}</details>'
    )


def _tables(run: Run) -> Iterator[tuple[Any, ...]]:
    elo = run.job.data.leaderboard
    ranking = summary.ranking_table(run, elo).assign(
        tier=tables.rough_tiers(run), chance_of_first=tables.top_k(run, 1).round(3)
    )
    title = "Leaderboard" if elo else "Ranking"
    if tables.n_camps(run) > 1:
        title += ", averaged over all rankers"
        yield "Camps", tables.camps(run)
        yield "Ranks in each camp", summary.camp_table(run)
    yield title, ranking, sentences.elo_note(run) if elo else ""
    yield "Covariates", tables.coefficients(run)
    yield from summary.term_tables(run).items()
    yield "Rankers", summary.ranker_table(run)
    yield "Diagnostics", diagnostics(run)


def page(run: Run) -> str:
    lead, *rest = sentences.answer(run)
    cautions, of_data = problems(run), data_warnings(run)
    settings = "".join(f"    {name}={value!r},\n" for name, value in run.job.settings.items())
    if "effects" in run.job.parts:
        settings += "    ranker_covariates=ranker_covariates,\n"
    call = (
        "from math import inf\nfrom jaxrank import Prior, fit\n\nfit(\n    rankings,\n    "
        f"covariates,\n{settings})"
    )
    versions = f"jaxrank {__version__}, JAX {jax.__version__}, {run.values('score').dtype}"
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(sentences.headline(run))}</title><style>{_STYLE}</style>",
        *(f'<p class="warning"><b>{escape(one)}</b></p>' for one in sentences.cautions(run)),
        f'<h1>{escape(lead)}</h1><p class="aside">{escape(sentences.headline(run))}</p><ul>',
        *(f"<li>{escape(sentence)}</li>" for sentence in (*rest, sentences.of_wrong_pairs(run))),
        "</ul><h2>Warnings</h2>",
        *(f'<p class="warning">{escape(message)}</p>' for message in cautions),
        *(f'<p class="note">{escape(printable(message))}</p>' for message in of_data),
        ""
        if cautions
        else f"<p>{'' if of_data else 'None. '}The chains agree, and there are enough draws.</p>",
        "<h2>Figures</h2>",
        *(_figure(run, *figure) for figure in _figures(run)),
        "<h2>Tables</h2>",
        *(_table(*table) for table in _tables(run) if table[1].size),
        "<h2>Data and settings</h2>",
        f"<pre>{escape(repr(run.job.rankings))}</pre><pre>{escape(call)}</pre>",
        f'<p class="aside">{versions}</p></html>',
    ]
    return "\n".join(parts)
