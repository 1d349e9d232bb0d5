"""A progress bar for the terminal and the notebook."""

import warnings
from typing import Any

import tqdm


def progress_bar(total: int, unit: str, show: bool, initial: int = 0) -> Any:
    with warnings.catch_warnings(action="ignore", category=tqdm.TqdmWarning):
        from tqdm.auto import tqdm as bar  # a widget in a notebook that has them, else text

    return bar(total=total, initial=initial, unit=unit, disable=not show, mininterval=0.5)


def restart_clock(bar: Any) -> None:
    """Leave the time since the bar was made out of its rate and its estimate."""
    if not bar.disable:
        bar.unpause()
