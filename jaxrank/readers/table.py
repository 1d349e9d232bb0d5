"""From a grid to rankings: choose the layout, read it, and record how."""

from dataclasses import replace

import numpy as np

from jaxrank.rankings.rankings import Rankings, data_of
from jaxrank.rankings.times import as_times
from jaxrank.readers import best_worst, cleaning, leftovers, pairs, records, surveys, wide
from jaxrank.readers.columns import ranked_columns
from jaxrank.readers.grid import Grid
from jaxrank.readers.inference import infer_layout
from jaxrank.readers.options import Options
from jaxrank.readers.source import Notes

_RECORDS = {
    "best-worst": (best_worst.is_best_worst, best_worst.read_best_worst),
    "pairs": (pairs.is_pairs, pairs.read_pairs),
    "long": (records.is_long, records.read_long),
}


def _of_records(grid: Grid, options: Options) -> tuple[Grid, str | None]:
    """The grid with its ranks marked, and the layout if it is given or has a row per record."""
    if options.layout not in _RECORDS:
        grid = replace(grid, ranked=ranked_columns(grid))
    fitting = (layout for layout, (fits, _) in _RECORDS.items() if fits(grid, options))
    return grid, options.layout or next(fitting, None)


def holds_pairs(grid: Grid, options: Options) -> bool:
    kept = cleaning.without(grid, cleaning.ignored(grid, options))
    return _of_records(kept, options)[1] == "pairs"


def read_table(whole: Grid, options: Options, notes: Notes) -> Rankings:
    ignored = cleaning.ignored(whole, options)
    whole.record(dict.fromkeys(ignored, "ignored"), notes)
    if "time" in options.columns:
        at = whole.column_named(options.columns["time"], "time")
        whole, ignored = _with_times(whole, at, options), sorted({*ignored, at})
        whole.record({at: "time"}, notes)
    grid = cleaning.plain_cells(cleaning.without(whole, ignored), options, notes)
    # Only pairs have their lines counted by now.
    grid, layout = _of_records(grid, options) if grid.times is None else (grid, "pairs")
    if layout in _RECORDS:
        options.check_used(layout)
        notes.stated["layout"], notes.items_in_cells = layout, layout != "best-worst"
        rankings = _RECORDS[layout][1](grid, options, notes)
    else:
        grid = cleaning.with_multipliers(grid, notes)
        grid = cleaning.with_places(grid) if layout in (None, "orderings") else grid
        survey = surveys.find_survey(grid) if layout in (None, "ranks", "orderings") else None
        if ignored and (export := surveys.find_survey(whole)) and export.tool.endswith("export"):
            survey = export.without(ignored)  # an ignored column may be the tool's mark
        if survey:
            options.check_used("survey")
            rankings = surveys.read_survey(grid, survey, options, notes)
        else:
            rankings = _read_wide(grid, options, notes)
    if (
        notes.items_in_cells
        and not options.layout
        and not options.columns.keys() & {"item", "left", "loser"}
    ):
        for doubt in leftovers.item_doubts(data_of(rankings)):
            notes.flag(doubt)
    if grid.when is None:
        leftovers.mention_dates(whole, notes)
        return rankings
    title = whole.header[whole.column_named(options.columns["time"], "time")]
    return Rankings(replace(data_of(rankings), time=title, dayfirst=options.dayfirst))


def _with_times(grid: Grid, at: int, options: Options) -> Grid:
    survey = surveys.find_survey(grid)
    first = (
        survey.header_rows
        if survey and survey.tool.endswith("export")
        else int(options.header is not False)
    )
    cells = grid.cells[first:, at]
    when = as_times(
        [cell or None for cell in cells],
        lambda row: f"Line {grid.lines[first + row]}",
        options.dayfirst,
    )
    return replace(grid, when=when._replace(values=np.append(np.zeros(first), when.values)))


def _read_wide(grid: Grid, options: Options, notes: Notes) -> Rankings:
    options.check_used("wide")
    roles = wide.find_roles(grid, options)
    roles = roles.without(wide.intruders(grid, roles, options, notes))
    table = roles.wide(grid, notes)
    layout = notes.stated["layout"] = options.layout or infer_layout(table, options.scored)
    notes.items_in_cells = layout.startswith("orderings")
    wide.account(grid, roles, layout, options, notes)
    return wide.read_wide(table, layout, options, notes)


def stated(options: Options, notes: Notes) -> dict:
    """The keywords that state a reading, the layout first."""
    keywords = options.stating(notes.stated).keywords
    return dict(
        sorted(keywords.items(), key=lambda pair: (pair[0] != "layout", pair[0] == "ignore"))
    )
