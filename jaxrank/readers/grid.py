"""CSV, TSV and xlsx as a grid of trimmed text, without title rows or empty rows and columns."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from jaxrank._errors import InputError, count, name_some, quote, suggest
from jaxrank.readers import words
from jaxrank.readers.source import MAX_BYTES, Notes, decode

MAX_GRID_CELLS, MAX_COLUMNS = 100_000_000, 100_000
_SHEET_COLUMNS, _SHEET_ROWS = 16_384, 1_048_576  # Excel's own limits
_PADDING = " \t\r\n\xa0\u200b\u2007\u2009\u202f\u3000\x1a"


@dataclass(frozen=True)
class Grid:
    cells: np.ndarray  # [row, column] of str
    lines: np.ndarray  # each row's number in the file
    delimiter: str  # empty for a workbook

    @property
    def header(self) -> list[str]:
        return self.cells[0].tolist()

    def rows(self, chosen: Any) -> "Grid":
        return replace(self, cells=self.cells[chosen], lines=self.lines[chosen])

    def columns(self, chosen: Any) -> "Grid":
        return replace(self, cells=self.cells[:, chosen])

    def column_named(self, name: str, option: str) -> int:
        found = [
            at
            for at, title in enumerate(self.header)
            if title.casefold() == str(name).strip().casefold()
        ]
        if len(found) != 1:
            raise InputError(
                f"{option}= names the column {quote(name)}, but there are {len(found)} such among "
                f"{name_some(self.header, 10)}.{suggest(name, self.header)}"
            )
        return found[0]


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04")


def read_grid(data: bytes, sheet: str | None, encoding: str | None, notes: Notes) -> Grid:
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("This is an old or encrypted Excel workbook. Save it as xlsx or CSV.")
    if is_workbook(data):
        return _trim(_workbook(data, sheet, notes), notes)
    if sheet is not None:
        raise InputError("sheet= is for xlsx workbooks, and this is a text file. Leave it out.")
    text, skipped = decode(data, encoding, notes), 0
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(\r\n|\r|\n)', text, re.IGNORECASE):
        delimiter, text, skipped = declared.group(1), text[declared.end() :], 1
    else:
        delimiter = max("\t;,|", key=lambda candidate: _regularity(text[:200_000], candidate))
    return _trim(_assemble(_records(text, delimiter, skipped), delimiter), notes)


def _reader(text: str, delimiter: str, strict: bool) -> Any:
    return csv.reader(
        io.StringIO(text, newline=""),
        delimiter=delimiter,
        skipinitialspace=delimiter != " ",
        strict=strict,
    )


def _regularity(sample: str, delimiter: str) -> tuple[int, int]:
    """How many rows this delimiter splits, and how many alike.

    `csv.Sniffer` is misled by title rows, decimal commas and orderings such as "A;B;C".
    """
    try:
        widths = [
            len(row)
            for row in itertools.islice(_reader(sample, delimiter, False), 200)
            if len(row) > 1
        ]
    except csv.Error:
        return 0, 0
    return len(widths), max(Counter(widths).values(), default=0)


def _records(text: str, delimiter: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    line = skipped + 1
    try:
        if (
            '"' in text
        ):  # spaces after a closing quote are harmless, but strict parsing rejects them
            text = re.sub(rf'" +(?={re.escape(delimiter)}|\r|\n|$)', '"', text)
        reader = _reader(text, delimiter, True)
        for row in reader:
            yield line, row
            line = reader.line_num + skipped + 1
    except (csv.Error, ValueError) as error:
        raise InputError(
            f"Line {line} cannot be split into cells ({error}). Check its quotation marks."
        ) from None


def _check_size(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_GRID_CELLS:
        raise InputError(
            f"The table has {count(columns, 'column')} and at least {count(rows, 'row')}; the "
            "limits are "
            f"{MAX_COLUMNS:,} columns and {MAX_GRID_CELLS:,} cells. Use a long table, or a sample."
        )


def _assemble(records: Iterable[tuple[int, list[str]]], delimiter: str) -> Grid:
    flat: list[str] = []
    widths, lines, widest = [], [], 0
    for line, row in records:
        flat += row
        widths.append(len(row))
        lines.append(line)
        if len(row) > widest or not len(lines) % 4096:
            widest = max(widest, len(row))
            _check_size(len(lines), widest)
    _check_size(len(lines), widest)
    width = np.array(widths, int)
    cells = np.full((len(lines), widest), "", object)
    cells[np.arange(widest) < width[:, None]] = np.array(
        [cell.strip(_PADDING) for cell in flat], object
    )
    # R leaves out the header of its column of row names.
    if (
        len(lines) > 1
        and width[0] == widest - 1 > 1
        and (width[1:] == widest).all()
        and (cells[1:, -1] != "").any()
    ):
        labels = cells[1:, 0].tolist()
        if len(set(labels)) == len(labels) and not set(cells[0]) & set(cells[1:].ravel()) - {""}:
            cells[0] = np.roll(cells[0], 1)
    return Grid(cells, np.array(lines, int), delimiter)


def _trim(grid: Grid, notes: Notes) -> Grid:
    grid = _without_empties(grid)
    if not grid.cells.size:
        raise InputError("The file is empty. Check that it was saved.")
    if words.has_role(last := grid.cells[-1, 0], "summary") and last not in grid.cells[:-1]:
        raise InputError(
            f"Line {grid.lines[-1]} looks like a summary ({quote(last)}). Remove or rename it."
        )
    titles = 0
    while titles < min(len(grid.cells) - 1, 20) and _is_title(grid.cells[titles : titles + 2000]):
        titles += 1
    if titles:
        notes.flag(f"Passed over {count(titles, 'title row')}, from {quote(grid.cells[0, 0])}.")
    return _without_empties(grid.rows(slice(titles, None))) if titles else grid


def _without_empties(grid: Grid) -> Grid:
    filled = grid.cells != ""
    return grid if filled.all() else grid.rows(filled.any(1)).columns(filled.any(0))


def _is_title(rows: np.ndarray) -> bool:
    """A cell or two at the left, above a wider table that does not repeat them."""
    filled, width = np.flatnonzero(rows[0] != ""), int((rows[1:] != "").any(0).sum())
    if filled[0] > 0 or words.is_survey_id(rows[0, 0]):
        return False
    if re.match(r"#\s*\w", rows[0, 0]) and filled[-1] < width - 1:
        return True
    return filled[-1] < min(2, width - 1) and not set(rows[0, filled]) & set(rows[1:].ravel())


def _workbook(data: bytes, sheet: str | None, notes: Notes) -> Grid:
    import openpyxl

    try:
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist()) > MAX_BYTES:
            raise InputError(
                f"The workbook unpacks to over {MAX_BYTES / 1e9:g} GB. Save it as CSV."
            )
        with warnings.catch_warnings(action="ignore"):  # about styles, which do not matter here
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only)
                for only in (True, False)
            )
            name = _choose_sheet(values, sheet)
            notes.say(f"Read the sheet {quote(name)}.")
            return _assemble(_sheet_records(values[name], formulas[name]), "")
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(
            "This is not a readable xlsx workbook. Save it again as xlsx or CSV."
        ) from error


def _choose_sheet(book: Any, sheet: str | None) -> str:
    for page in book.worksheets:
        if (page.max_column or 0) > _SHEET_COLUMNS or (page.max_row or 0) > _SHEET_ROWS:
            raise InputError(
                f"The sheet {quote(page.title)} claims {page.max_row:,} rows and "
                f"{page.max_column:,} "
                "columns, which Excel cannot hold. Copy the table to a new workbook."
            )
        page.reset_dimensions()  # they are often wrong
    names = [page.title for page in book.worksheets]
    if sheet is not None:
        found = [name for name in names if name.casefold() == str(sheet).casefold()]
        if not found:
            raise InputError(
                f"There is no sheet {quote(sheet)}. Pass one of {name_some(names, 20)} as sheet=."
            )
        return found[0]
    used = [
        page.title
        for page in book.worksheets
        if any(value is not None for row in page.iter_rows(values_only=True) for value in row)
    ]
    if len(used) > 1:
        raise InputError(
            f"The workbook has the sheets {name_some(used, 20)}. Choose one with sheet=."
        )
    return (used or names)[0]


def _sheet_records(values: Any, formulas: Any) -> Iterator[tuple[int, list[str]]]:
    formulas.reset_dimensions()
    rows = zip(
        values.iter_rows(values_only=True), formulas.iter_rows(values_only=True), strict=True
    )
    for line, (row, typed) in enumerate(rows, 1):
        if any(value is not None for value in typed):
            for column, (value, formula) in enumerate(zip(row, typed, strict=True), 1):
                if value is None and formula is not None and '""' not in str(formula):
                    raise InputError(
                        f"Row {line}, column {column} has a formula without a saved result. Open "
                        "the workbook in a spreadsheet and save it."
                    )
            last = max(at for at, value in enumerate(typed) if value is not None)
            yield line, [_sheet_text(value) for value in row[: last + 1]]
        elif line > _SHEET_ROWS:
            raise InputError("The sheet has more rows than Excel can hold. Save it as CSV.")


def _sheet_text(value: Any) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)
