"""A digest of the package's code, taken when it is first imported."""

import hashlib
import os

_FOLDER = os.path.dirname(__file__)


def _stamps() -> list[tuple[str, int, int]]:
    walk = os.walk(_FOLDER)
    paths = (
        os.path.join(at, name) for at, _, names in walk for name in names if name[-3:] == ".py"
    )
    return sorted((path, (own := os.stat(path)).st_size, own.st_mtime_ns) for path in paths)


def _digest(stamps: list[tuple[str, int, int]]) -> str:
    digest = hashlib.sha256()
    for path, *_ in stamps:
        with open(path, "rb") as file:
            digest.update(file.read())
    return digest.hexdigest()


_STAMPS = _stamps()
AT_IMPORT = _digest(_STAMPS)


def unchanged() -> bool:
    """Whether the files are still those that were there at import."""
    try:
        return _stamps() == _STAMPS
    except OSError:
        return False
