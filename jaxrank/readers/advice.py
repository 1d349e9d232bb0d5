"""The options that would read a refused table. Each set is tried before it is offered."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from jaxrank._errors import InputError, printable
from jaxrank.rankings.describe import first_in_words
from jaxrank.rankings.rankings import data_of
from jaxrank.rankings.validation import CycleError, UnclearError, UnrankedError
from jaxrank.readers import cleaning
from jaxrank.readers.grid import SAMPLE, Grid
from jaxrank.readers.options import WIDE, Options, spelled
from jaxrank.readers.proposals import proposals
from jaxrank.readers.source import Notes
from jaxrank.readers.table import read_table, stated

_MOST_TRIALS, _MOST_SHOWN, _MOST_CELLS = 40, 4, 200_000


def _choices(error: InputError, cut: bool) -> Iterable[Mapping[str, Any]]:
    if isinstance(error, UnrankedError):
        return [{"unranked": "unknown"}] + [{"unranked": "below"}] * (not cut)
    if isinstance(error, CycleError):
        return [{"independent": True}]
    return error.choices if isinstance(error, UnclearError) else []


def with_advice(error: InputError, whole: Grid, options: Options, failed: Notes) -> InputError:
    """`failed` is the record of the reading that was refused."""
    rows = max(min(SAMPLE, _MOST_CELLS // whole.cells.shape[1]), 20)
    grid, trials = whole.rows(slice(rows)), itertools.count()
    cut = len(grid.cells) < len(whole.cells)

    def readings(given: Options, choices: Iterable[Mapping], depth: int) -> Iterator[str]:
        for choice in itertools.takewhile(lambda _: next(trials) < _MOST_TRIALS, choices):
            notes, tried = Notes(), given
            try:
                tried = given.stating(choice)
                data = data_of(read_table(grid, tried, notes))
            except InputError as further:
                yield from readings(tried, _choices(further, cut) if depth else [], depth - 1)
            else:
                said = first_in_words(data, 1, matches=notes.stated.get("layout") == "pairs")[0]
                yield f"  {said}\n    {printable(spelled(stated(tried, notes)))}"

    def guesses() -> Iterator[dict]:
        """A fault in a cell is not cured by reading the table again in the same way."""
        if options.layout in (None, failed.stated.get("layout")):
            try:
                kept = cleaning.without(grid, cleaning.ignored(grid, options))
            except InputError:
                return
            for guess in proposals(kept):
                again = guess["layout"] == failed.stated.get("layout")
                if (not again and not options.layout) or (again and not failed.roles):
                    yield guess | options.columns

    # Where the titles or the user chose the layout, the error knows best what is lacking.
    told = options.layout or failed.stated.get("layout") not in (None, *WIDE)
    own = list(_choices(error, cut))
    proposed = [] if told and own else list(guesses())
    of_records = [guess for guess in proposed if guess["layout"] not in WIDE]
    shown: list[str] = []
    for choices in (of_records, [guess for guess in proposed if guess not in of_records] + own):
        found = itertools.islice(readings(options, choices, 3), 2 * _MOST_SHOWN)
        shown = shown or list(dict.fromkeys(found))[:_MOST_SHOWN]
    if not shown:
        return error
    lead = "These options would read the file. Choose by what each makes of its first lines:"
    return InputError("\n".join([str(error), lead, *shown]))
