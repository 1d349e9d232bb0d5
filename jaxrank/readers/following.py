"""The options that a table's own titles, or the rankings that it is to join, settle."""

import re
from dataclasses import replace
from functools import partial

from jaxrank.rankings.data import ADVANTAGE, Data
from jaxrank.rankings.validation import UnclearError
from jaxrank.readers import words
from jaxrank.readers.grid import Grid
from jaxrank.readers.options import Options
from jaxrank.readers.table import holds_pairs

_RESULTS = {"winner", "loser", "scores", "wins", "question"}


def _shown(grid: Grid) -> list[str]:
    """The columns of items, in a table that `suggest` wrote."""
    shown = [title for title in grid.header if re.fullmatch(r"item_\d+", title)]
    ours = len(shown) > 1 and "gain" in grid.header
    return shown if ours and "best" not in map(str.casefold, grid.header) else []


def unguarded(grid: Grid) -> Grid:
    """Without the apostrophes that kept a spreadsheet from running its labels as formulas."""
    if not _shown(grid):
        return grid
    return replace(
        grid, cells=words.mapped(grid.cells, partial(re.sub, r"(^|[>=] *)'(?=[=+@-])", r"\1"))
    )


def of_suggestions(grid: Grid, options: Options) -> Options:
    """What `suggest` wrote, with one more column: each pair's winner, or each list's order."""
    if not (shown := _shown(grid)):
        return options
    named = {*map(str, options.columns.values()), *options.ignore, *shown, "gain", ""}
    rest = [t for t in grid.header if t not in named and not words.has_role(t, "ranker")]
    rest = [t for t in rest if words.has_role(t, "winner")] or rest
    usual: dict = {"ignore": ["gain", *shown], "unranked": "unknown"}
    if len(shown) == 2:
        usual = {"ignore": ["gain"], "left": shown[0], "right": shown[1], "independent": True}
    if not options.keywords.keys() & _RESULTS:
        option = "winner" if len(shown) == 2 else "question"
        if len(rest) != 1:
            result = "each pair's winner" if len(shown) == 2 else "each order, such as 'A > B > C'"
            raise UnclearError(
                f"These are suggestions, which need one column of results: {result}. Add it, or "
                f"name it with {option}=."
            )
        usual[option] = rest[0]
    return options.stating(
        {k: v for k, v in usual.items() if k not in options.keywords or k == "ignore"}
    )


def like_fitted(grid: Grid, options: Options, fitted: Data, draws: bool) -> Options:
    """Columns keep the roles that they had. `draws` tells whether the model can take any."""
    roles = {"time": fitted.time} | {
        k: getattr(fitted.matches, k, None) for k in ("left", "right", "ranker")
    }
    if fitted.matches is not None and words.has_role(str(fitted.matches.right), "loser"):
        roles |= {"left": None, "right": None}
    usual: dict = {
        role: str(title)
        for role, title in roles.items()
        if title is not None and grid.titled(title)
    }
    columns = fitted.matches.context if fitted.matches else [(name,) for name in fitted.context]
    context = dict(zip(fitted.context, columns, strict=True))
    usual["advantage"] = context.get(ADVANTAGE) == ()
    usual["context"] = {
        name: own for name, own in context.items() if own and all(map(grid.titled, own))
    }
    usual["dayfirst"] = fitted.dayfirst if "time" in usual else None
    options = options.stating({k: v for k, v in usual.items() if k not in options.keywords})
    if fitted.lists.paired and holds_pairs(grid, of_suggestions(grid, options)):
        return options.stating(
            {"independent": True, "ties": options.ties or ("margin" if draws else None)}
        )
    return options
