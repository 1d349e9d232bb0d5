"""A run's checkpoints. One that cannot be written never ends the run."""

import math
import os
import time
from collections.abc import Callable
from pathlib import Path

from jaxrank._errors import InputError, printable, warn
from jaxrank._files import PathLike, WriteError
from jaxrank.runs import storage
from jaxrank.runs.run import Run

LEAST_SECONDS = 2.0  # between checkpoints
_PATIENCE = 20  # the wait is also at least this many times as long as the last one took to write


def saved_run(checkpoint: PathLike | None) -> Run | None:
    """None if there is none yet. A wrong path is refused now, before any work."""
    if checkpoint is None:
        return None
    path = Path(checkpoint).expanduser()
    if os.path.exists(path):
        return storage.read_run(path)
    if not os.path.isdir(path.parent) or not os.access(path.parent, os.W_OK):
        raise InputError(
            f"Cannot write the checkpoint {printable(path)}. Check that its folder exists and is "
            "writable."
        )
    return None


class Checkpoints:
    def __init__(self, path: PathLike | None, run_so_far: Callable[[], Run]) -> None:
        self._path = path
        self._run_so_far = run_so_far
        self._due = math.inf
        self._failing = False

    def write(self) -> None:
        if self._path is None:
            return
        began = time.monotonic()
        try:
            storage.write_run(self._run_so_far(), self._path)
            self._failing = False
        except WriteError as error:
            if not self._failing:
                warn(
                    f"{error} The run goes on, but its checkpoint is out of date until a later one "
                    "can be written.",
                    UserWarning,
                )
            self._failing = True
        now = time.monotonic()
        self._due = now + max(LEAST_SECONDS, _PATIENCE * (now - began))

    def write_if_due(self) -> None:
        if time.monotonic() >= self._due:
            self.write()
