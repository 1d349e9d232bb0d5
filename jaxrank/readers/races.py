"""What stands in place of a finishing place, also as the results of a regatta have it.

Sailing's codes are those of Appendix A of the Racing Rules of Sailing, and a few that clubs add.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from jaxrank.readers import words
from jaxrank.readers.grid import SAMPLE, Grid

# They started, and have no place.
RETIRED = frozenset(
    [
        *"dnf dsq dq ret retired disqualified nc cut mc".split(),
        *"ocs ufd bfd nsc dne dgm raf tle".split(),
        "did not finish",
    ]
)
# They did not start, or have points that are not where they finished: a redress or a penalty.
ABSENT = frozenset(
    [
        *"dns dnq dnp wd abs absent".split(),
        *"dnc rdg zfp scp dpi stp ood avg".split(),
        "did not start",
    ]
)
_POINTS = r"\d{1,4}(?:[.,]\d\d?)?"
_DISCARDED = re.compile(r"\((.+)\)|\[(.+)\]")
_CODED = re.compile(
    rf"{_POINTS}[ /]*\(?([A-Za-z]{{3}})\)?|([A-Za-z]{{3}})[ /-]*[(\[]?{_POINTS}[)\]]?"
)


def is_mark(text: str) -> bool:
    plain = text.casefold().rstrip(".")
    return plain in RETIRED or plain in ABSENT


def plain_result(text: str) -> str:
    """ "(3.0)" is a third place that its series discards, and "6.0 DNC" is no sixth place."""
    discarded = _DISCARDED.fullmatch(text)
    result = (discarded[1] or discarded[2]).strip() if discarded else text
    if coded := _CODED.fullmatch(result):
        result = coded[1] or coded[2]
    return result if is_mark(result) or re.fullmatch(_POINTS, result) else text


def with_plain_results(grid: Grid) -> tuple[Grid, str | None]:
    """Also gives a cell whose place was in brackets, if there is one."""
    sample = grid.cells[1:SAMPLE]
    if all(plain_result(text) == text for text in pd.unique(sample.ravel())):
        return grid, None
    plain = words.mapped(sample, plain_result)
    foreign = np.isinf(words.rank_values(plain)) & ~words.mapped(plain, is_mark, bool)
    # A column in which every cell has brackets holds something else, such as seeds.
    as_given = (plain == sample) & (sample != "")
    columns = np.flatnonzero((plain != sample).any(0) & ~foreign.any(0) & as_given.any(0))
    cells = grid.cells.copy()
    cells[1:, columns] = words.mapped(cells[1:, columns], plain_result)
    results = sample[:, columns]
    is_changed = plain[:, columns] != results
    changed = results[is_changed]
    discarded = next((text for text in changed if not is_mark(plain_result(text))), None)
    return replace(grid, cells=cells), discarded
