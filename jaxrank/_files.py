"""Writing files so that a failure loses nothing, and CSV that a spreadsheet leaves alone."""

import glob
import os
import re
import signal
import sys
import threading
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, TYPE_CHECKING

from jaxrank._errors import InputError, printable

if TYPE_CHECKING:
    import pandas as pd

PathLike = str | os.PathLike[str]
_DRAFT_DIGITS = 8


class WriteError(InputError):
    """The system refused a write, as on a full disk."""


@contextmanager
def writing(target: Path) -> Iterator[None]:
    """Put the system's refusals into words."""
    try:
        yield
    except OSError as error:
        raise WriteError(
            f"Cannot write {printable(target)}: {error.strerror or error}. Check that the folder "
            "exists, is writable and has room, and that no other program has the file open."
        ) from error


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Ctrl-C takes effect once the block is done."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return
    pressed = []
    signal.signal(signal.SIGINT, lambda *arguments: pressed.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
        if pressed:
            usual(*pressed[0])


def draft_name(target: Path) -> Path:
    return target.with_name(f".{target.name}.{uuid.uuid4().hex[:_DRAFT_DIGITS]}.tmp")


def _lock(file: IO[bytes], *, alone: bool) -> None:
    """Mark a draft as in use, until the file is closed or the process dies.

    With `alone`, raises BlockingIOError if it is in use already. A writer's mark is shared, since
    it outlasts the renaming, and HDF5 asks for a shared lock to read. Windows needs no mark, since
    it removes no file that is open.
    """
    if sys.platform == "win32":
        file.close()
    else:
        import fcntl

        kind = fcntl.LOCK_EX if alone else fcntl.LOCK_SH
        fcntl.flock(file, kind | fcntl.LOCK_NB)


def clear_drafts(target: Path) -> None:
    """Remove the drafts of `target` that a killed process left."""
    pattern = f".{glob.escape(target.name)}.{'[0-9a-f]' * _DRAFT_DIGITS}.tmp"
    with suppress(OSError):
        for draft in list(target.parent.glob(pattern)):
            with suppress(OSError), draft.open("rb+") as file:
                _lock(file, alone=True)
                draft.unlink()


@contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """An empty file beside `target`, which is removed at the end unless it has been renamed."""
    clear_drafts(target)
    draft = draft_name(target)
    with ExitStack() as stack:
        stack.callback(_discard, draft)
        file = stack.enter_context(draft.open("xb+"))
        with suppress(OSError):  # some network file systems have no locks
            _lock(file, alone=False)
        yield draft


def _discard(draft: Path) -> None:
    with suppress(OSError):
        draft.unlink()


def flush_to_disk(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """A temporary file that takes the place of `path` only once it is whole."""
    target = Path(path).expanduser()
    with writing(target), drafting(target) as draft:
        yield draft
        flush_to_disk(draft)
        draft.replace(target)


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
