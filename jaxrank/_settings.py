"""Other libraries' global settings, changed for a moment.

Two threads that each save a setting and put it back can leave one's change behind. So they take
turns.
"""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

SETTINGS_LOCK = threading.RLock()


@contextmanager
def ignoring(category: type[Warning] = Warning, message: str = "") -> Iterator[None]:
    """Hide a library's warnings."""
    with SETTINGS_LOCK, warnings.catch_warnings():
        warnings.filterwarnings("ignore", message, category)
        yield
