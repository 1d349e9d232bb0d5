"""From a grid to rankings: choose the layout, read it, and record how."""

from dataclasses import replace

from jaxrank.rankings.rankings import Rankings, data_of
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
    return rankings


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
