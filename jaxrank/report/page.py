"""One self-contained HTML page: the answer, warnings, figures, tables and settings."""

import base64
import io
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from html import escape

import jax
import matplotlib
import pandas as pd
from matplotlib.axes import Axes

from jaxrank._tables import html_table
from jaxrank._version import __version__
from jaxrank.answers import tables
from jaxrank.answers.diagnostics import diagnostics, problems
from jaxrank.camps.account import camps_of
from jaxrank.figures import canvas, checks, items, rankers
from jaxrank.rankings.describe import connection_notes
from jaxrank.report import sentences, summary
from jaxrank.runs.run import Run

_ROWS, _OPEN_ROWS = 2000, 30
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1a1a1a; background: #fff; max-width: 52rem;
  margin: 2rem auto; padding: 0 1rem; overflow-wrap: anywhere }
h1 { font-size: 1.6rem; line-height: 1.25; margin-bottom: .3rem }
h2 { margin-top: 2.2rem; border-bottom: 1px solid #ddd }
.aside, figcaption { color: #555; font-size: .92rem }
.warning { border-left: 4px solid #D55E00; background: #fdf3ec; padding: .5rem .9rem }
figure { margin: 1.8rem 0 } img { max-width: 100% }
details { margin: .8rem 0; overflow-x: auto } summary { font-weight: 600; cursor: pointer }
table { border-collapse: collapse; font-size: .88rem; font-variant-numeric: tabular-nums }
th, td { padding: .15rem .6rem; text-align: right } td, thead th { white-space: nowrap }
tr > :first-child { text-align: left; min-width: 7rem } tbody th { font-weight: 400 }
tbody tr:nth-child(odd) { background: #f5f5f5 }
pre { background: #f5f5f5; padding: .8rem; white-space: pre-wrap; font-size: .85rem }
"""


def _figures(run: Run) -> Iterator[tuple[Callable[[Run], Axes], str]]:
    specification, n_camps = run.job.specification, tables.n_camps(run)
    yield (
        partial(items.rank_intervals, top=60),
        "A dot is the consensus rank. Its line spans the ranks that the data allow.",
    )
    if n_camps > 1:
        yield (
            rankers.cluster_rankings,
            "Where an item's marks lie far apart, the camps disagree about it.",
        )
    yield items.pairwise, "Pale cells are pairs that the data cannot order."
    if len(run.job.covariates.names):
        yield (
            partial(items.coefficients, by_cluster=n_camps > 1),
            "An interval that excludes zero is a clear effect, given the other covariates.",
        )
    if specification.weighted:
        yield (
            rankers.weights,
            "A weight is the precision of a ranker's judgement, in steps that the prior sets.",
        )
    if specification.mixture:
        yield rankers.co_clustering, "Dark blocks are camps."
        if camps_of(run).sharp and len(tables.modes_of(run, "modes").partitions) > 1:
            yield rankers.modes, "Three log units make a partition twenty times less probable."
    yield (
        checks.predictive_check,
        "Many rankers outside the range suggest unequal reliability (barcw) or camps (barcm).",
    )
    yield (
        partial(checks.predictive_check, kind="pairs"),
        "If the model suits the data, the points follow the line.",
    )
    yield checks.traces, "Chains that agree overlap, and show no trend."


def _figure(run: Run, draw: Callable[[Run], Axes], caption: str) -> str:
    svg = io.BytesIO()
    # Text stays text, so the reader's browser supplies any letters that our fonts lack.
    with (
        canvas.offscreen(),
        matplotlib.rc_context({"svg.fonttype": "none"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        ax = draw(run)
        ax.figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})  # type: ignore[union-attr]
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    return (
        f'<figure><img alt="{escape(ax.get_title())}" '
        f'src="{source}"><figcaption>{escape(caption)}</figcaption></figure>'
    )


def _tables(run: Run) -> Iterator[tuple[str, pd.DataFrame]]:
    yield (
        "Ranking",
        tables.ranking(run).assign(
            tier=tables.tiers(run), chance_of_best=tables.top_k(run, 1).round(3)
        ),
    )
    if tables.n_camps(run) > 1:
        yield "Camps", tables.camps(run)
        yield "Ranks in each camp", summary.camp_table(run)
    yield "Covariates", tables.coefficients(run)
    yield "Rankers", summary.ranker_table(run)
    yield "Diagnostics", diagnostics(run)


def page(run: Run) -> str:
    lead, *rest = sentences.answer(run)
    cautions = problems(run) + connection_notes(run.job.data.lists, run.job.data.items)
    settings = "".join(f"    {name}={value!r},\n" for name, value in run.job.settings.items())
    call = (
        "from math import inf\nfrom jaxrank import Prior, fit\n\nfit(\n    rankings,\n    "
        f"covariates,\n{settings})"
    )
    versions = f"jaxrank {__version__}, JAX {jax.__version__}, {run.values('score').dtype}"
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(sentences.headline(run))}</title><style>{_STYLE}</style>",
        f'<h1>{escape(lead)}</h1><p class="aside">{escape(sentences.headline(run))}</p><ul>',
        *(f"<li>{escape(sentence)}</li>" for sentence in rest),
        "</ul><h2>Warnings</h2>",
        *(f'<p class="warning">{escape(message)}</p>' for message in cautions),
        "" if cautions else "<p>None. The chains agree, and there are enough draws.</p>",
        "<h2>Figures</h2>",
        *(_figure(run, *figure) for figure in _figures(run)),
        "<h2>Tables</h2>",
        *(
            f"<details{' open' if len(table) <= _OPEN_ROWS else ''}><summary>{title}</summary>"
            f"{html_table(table, _ROWS)}</details>"
            for title, table in _tables(run)
            if table.size
        ),
        "<h2>Data and settings</h2>",
        f"<pre>{escape(repr(run.job.rankings))}</pre><pre>{escape(call)}</pre>",
        f'<p class="aside">{versions}</p></html>',
    ]
    return "\n".join(parts)
