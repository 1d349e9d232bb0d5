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

from jaxrank import __version__
from jaxrank._tables import html_table
from jaxrank.plot import canvas, checks, items, rankers
from jaxrank.posterior import words
from jaxrank.posterior.fit import Fit
from jaxrank.rankings.describe import connection_notes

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


def _figures(fit: Fit) -> Iterator[tuple[Callable[[Fit], Axes], str]]:
    specification, n_camps = fit._run.job.specification, fit.rankers()["cluster"].max()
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
    if len(fit._run.job.covariates.names):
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
        if len(fit._modes("modes").partitions) > 1:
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


def _figure(fit: Fit, draw: Callable[[Fit], Axes], caption: str) -> str:
    svg = io.BytesIO()
    # Text stays text, so the reader's browser supplies any letters that our fonts lack.
    with (
        canvas.offscreen(),
        matplotlib.rc_context({"svg.fonttype": "none"}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
        ax = draw(fit)
        ax.figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})  # type: ignore[union-attr]
    source = f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}"
    return (
        f'<figure><img alt="{escape(ax.get_title())}" '
        f'src="{source}"><figcaption>{escape(caption)}</figcaption></figure>'
    )


def _tables(fit: Fit) -> Iterator[tuple[str, pd.DataFrame]]:
    yield "Ranking", fit.ranking().assign(tier=fit.tiers(), chance_of_best=fit.top_k(1).round(3))
    if fit.rankers()["cluster"].max() > 1:
        yield "Ranks in each camp", words.camp_table(fit)
    yield "Covariates", fit.coefficients()
    yield "Rankers", words.ranker_table(fit)
    yield "Diagnostics", fit.diagnostics()


def page(fit: Fit) -> str:
    lead, *rest = words.answer(fit)
    cautions = fit.warnings + connection_notes(fit.rankings._lists, fit.rankings._items)
    settings = "".join(f"    {name}={value!r},\n" for name, value in fit.settings.items())
    call = (
        "from math import inf\nfrom jaxrank import Prior, fit\n\nfit(\n    rankings,\n    "
        f"covariates,\n{settings})"
    )
    versions = f"jaxrank {__version__}, JAX {jax.__version__}, {fit.posterior['score'].dtype}"
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{escape(words.headline(fit))}</title><style>{_STYLE}</style>",
        f'<h1>{escape(lead)}</h1><p class="aside">{escape(words.headline(fit))}</p><ul>',
        *(f"<li>{escape(sentence)}</li>" for sentence in rest),
        "</ul><h2>Warnings</h2>",
        *(f'<p class="warning">{escape(message)}</p>' for message in cautions),
        "" if cautions else "<p>None. The chains agree, and there are enough draws.</p>",
        "<h2>Figures</h2>",
        *(_figure(fit, *figure) for figure in _figures(fit)),
        "<h2>Tables</h2>",
        *(
            f"<details{' open' if len(table) <= _OPEN_ROWS else ''}><summary>{title}</summary>"
            f"{html_table(table, _ROWS)}</details>"
            for title, table in _tables(fit)
            if table.size
        ),
        "<h2>Data and settings</h2>",
        f"<pre>{escape(repr(fit.rankings))}</pre><pre>{escape(call)}</pre>",
        f'<p class="aside">{versions}</p></html>',
    ]
    return "\n".join(parts)
