"""Writing files so that a failure loses nothing, and CSV that a spreadsheet leaves alone."""

import os
import re
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from jaxrank._errors import InputError, printable

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary file that takes the place of `path` only once it is whole."""
    target = Path(path).expanduser()
    draft = target.with_name(f".{target.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        draft.touch()
        yield draft
        with draft.open("rb+") as file:
            os.fsync(file.fileno())
        draft.replace(target)
    except OSError as error:
        raise InputError(
            f"Cannot write {printable(target)}: {error.strerror or error}. Check that the folder "
            "exists, is writable and has room."
        ) from error
    finally:
        if draft.exists():
            draft.unlink()


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")


def _as_text(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if re.match(r"\s*[=+\-@]", text) else text


def csv_text(table: "pd.DataFrame", index: bool = True) -> str:
    """A label that a spreadsheet would run as a formula gets a leading apostrophe."""
    flat = table.reset_index() if index else table
    return flat.map(_as_text).rename(columns=_as_text).to_csv(index=False, lineterminator="\n")
