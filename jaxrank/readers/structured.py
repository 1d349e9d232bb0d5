"""JSON, JSON Lines and Parquet, as a header and columns of text."""

import io
import json
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from jaxrank._errors import InputError, name_some
from jaxrank.readers.source import MAX_BYTES, Notes

MAX_NESTING, MAX_FIELDS, MAX_VALUES = 32, 1000, 100_000_000


def looks_like_json(text: str) -> bool:
    """Also below a comment or a code fence, so that the error names that line."""
    start = re.sub(r"\A(\s*(#|//|```).*)+", "", text[:10_000])
    return re.match(r'\s*(\[\s*)?\{\s*"(\\.|[^"\\])*"\s*:|\s*\[\s*\[', start) is not None


def json_cells(text: str, notes: Notes) -> np.ndarray:
    """Records in a list or one to a line, or one object that holds such a list or the columns."""
    _check_nesting(text)
    try:
        parsed = json.loads(text)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise _not_json(error.lineno, error) from None
        parsed = _json_lines(text)
    except ValueError as error:  # a number of thousands of digits
        raise InputError(f"This JSON cannot be read: {error}.") from None
    if isinstance(parsed, dict):
        lists = [value for value in parsed.values() if isinstance(value, list) and value]
        tables = [value for value in lists if isinstance(value[0], dict)]
        if len(lists) == len(parsed) > 1 and not tables and len(set(map(len, lists))) == 1:
            return _cells(parsed, notes)
        parsed = tables[0] if len(tables) == 1 else [parsed]
    if not parsed or not all(isinstance(record, dict) for record in parsed):
        raise InputError(
            'The JSON must be a list of records, such as [{"winner": "A", "loser": "B"}].'
        )
    names = dict.fromkeys(name for keys in dict.fromkeys(map(tuple, parsed)) for name in keys)
    _check_size(len(parsed), len(names))
    return _cells({name: [record.get(name) for record in parsed] for name in names}, notes)


def _json_lines(text: str) -> list[Any]:
    lines = re.split(r"\r\n|\r|\n", text) if "\r" in text else text.split("\n")
    try:
        return json.loads("[" + ",".join(filter(str.strip, lines)) + "]")
    except ValueError:
        for number, line in enumerate(lines, 1):
            try:
                json.loads(line.strip() or "0")
            except ValueError as error:
                raise _not_json(number, error) from None
        raise InputError("This is not valid JSON. Export it again.") from None


def _not_json(line: int, error: ValueError) -> InputError:
    at = getattr(error, "pos", 0)
    if getattr(error, "doc", "")[at:].startswith(("#", "//", "```")):
        return InputError(
            f"Line {line} has a comment or a code fence, which JSON does not allow. Remove it."
        )
    return InputError(f"Line {line} is not valid JSON ({getattr(error, 'msg', error)}). Mend it.")


def _check_nesting(text: str) -> None:
    plain = text.replace("\\\\", "").replace('\\"', "").encode(errors="replace")
    marks = np.frombuffer(plain.translate(None, bytes(set(range(256)) - set(b'"[]{}'))), np.uint8)
    quoted = np.logical_xor.accumulate(marks == ord('"'))
    brackets = marks[~quoted & (marks != ord('"'))]
    if np.where(np.isin(brackets, list(b"[{")), 1, -1).cumsum().max(initial=0) > MAX_NESTING:
        raise InputError(
            f"The JSON is nested over {MAX_NESTING} deep. Give a list of flat records."
        )


def _check_size(records: int, fields: int) -> None:
    if fields > MAX_FIELDS or records * fields > MAX_VALUES:
        raise InputError(
            f"There are {records:,} records of {fields:,} fields; the limits are {MAX_FIELDS:,} "
            f"fields and {MAX_VALUES:,} values. Keep the fields that are needed."
        )


def parquet_cells(data: bytes, notes: Notes) -> np.ndarray:
    try:
        from pyarrow import ArrowException, parquet, types
    except ImportError:
        raise InputError("Parquet needs pyarrow. Install jaxrank with its parquet extra.") from None
    try:
        file = parquet.ParquetFile(io.BytesIO(data))
        flat = [field.name for field in file.schema_arrow if not types.is_nested(field.type)]
        _check_size(file.metadata.num_rows, len(flat))
        groups = map(file.metadata.row_group, range(file.num_row_groups))
        parts = (group.column(at) for group in groups for at in range(group.num_columns))
        if sum(c.total_uncompressed_size for c in parts if c.path_in_schema in flat) > MAX_BYTES:
            raise InputError(
                f"The file unpacks to over {MAX_BYTES / 1e9:g} GB. Keep fewer columns."
            )
        table = parquet.ParquetFile(io.BytesIO(data), read_dictionary=flat).read(flat)
        # pandas stores its index last, though it labels the rows as a first column does.
        index = (file.schema_arrow.pandas_metadata or {}).get("index_columns", [])
        order = sorted(flat, key=lambda name: name not in index)
        columns = {name: table[name].to_pandas() for name in order}
    except (ArrowException, OSError, KeyError, ValueError) as error:
        raise InputError("This is not a readable Parquet file. Export it again.") from error
    if nested := [name for name in file.schema_arrow.names if name not in flat]:
        notes.flag(f"Passed over the nested fields {name_some(nested)}.")
    # pandas stores an index without a name under one of its own.
    return _cells({re.sub(r"^__index_level_0__$", "", k): v for k, v in columns.items()}, notes)


def _cells(columns: dict[str, Any], notes: Notes) -> np.ndarray:
    made, nested = [], []
    for name, values in columns.items():
        try:
            codes, distinct = pd.factorize(
                pd.Series(values, dtype=None if hasattr(values, "dtype") else object)
            )
        except TypeError:  # lists and objects cannot be hashed
            nested.append(name)
            continue
        texts = np.array([*map(_text, distinct.tolist()), "", _text(name)], object)
        made.append(texts[np.append(-1, np.where(codes < 0, -2, codes))])
    if nested:
        notes.flag(f"Passed over the nested fields {name_some(nested)}.")
    if not made:
        raise InputError("No field holds plain values. Give a list of flat records.")
    return np.stack(made, axis=1)


def _text(value: Any) -> str:
    whole = isinstance(value, float) and value.is_integer()
    text = str(int(value) if whole else value).encode(errors="replace").decode()
    return unicodedata.normalize("NFC", text).strip()
