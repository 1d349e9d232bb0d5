"""A file for HDF5 to write to, which keeps every failure from it.

After a failed write, HDF5 cannot close its file, and later crashes the interpreter. Building the
file in memory would avoid that too, but needs room for a second copy of the draws.
"""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxrank._files import uninterrupted

_LARGEST_RECORD = 65_536  # bytes; a larger write holds draws, which HDF5 does not read back


class _Shield(io.RawIOBase):
    """After a failure it only pretends to write, and keeps HDF5's own records in memory."""

    def __init__(self, file: io.FileIO) -> None:
        self.failure: OSError | None = None
        self._file = file
        self._position = 0
        self._size = 0
        self._records: list[tuple[int, bytes]] = []

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._size}
        self._position = origins[whence] + offset
        return self._position

    def write(self, content: Any) -> int:
        data = memoryview(content).cast("B")
        if self.failure is None:
            try:
                self._file.seek(self._position)
                written = 0
                while written < len(data):
                    written += self._file.write(data[written:])
            except OSError as error:
                self.failure = _bare(error)
        if self.failure is not None and len(data) <= _LARGEST_RECORD:
            self._records.append((self._position, bytes(data)))
        self._position += len(data)
        self._size = max(self._size, self._position)
        return len(data)

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        start = self._position
        self._file.seek(start)
        target[:] = self._file.read(len(target)).ljust(len(target), b"\0")
        for position, record in self._records:
            first = max(position, start)
            last = min(position + len(record), start + len(target))
            if first < last:
                target[first - start : last - start] = record[first - position : last - position]
        self._position += len(target)
        return len(target)

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        try:
            self._file.truncate(self._size)
        except OSError as error:
            self.failure = self.failure or _bare(error)
        return self._size


def _bare(error: OSError) -> OSError:
    """Without its traceback, whose frames point into HDF5's buffers."""
    return OSError(*error.args)


@contextmanager
def shielded(path: Path) -> Iterator[Any]:
    """Any failure, and any Ctrl-C, is raised once HDF5 is done."""
    with uninterrupted(), io.FileIO(path, "w+") as file:
        shield = _Shield(file)
        yield shield
    if shield.failure is not None:
        raise shield.failure
