"""The file of `backtest --figure`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from jaxrank._errors import InputError, printable
from jaxrank._files import replacing

_SUFFIXES = (".png", ".svg", ".pdf")


def figure_file(options: Mapping[str, Any]) -> Path | None:
    """Refuse before the fits what would be refused after them."""
    if "figure" not in options:
        return None
    path = Path(options["figure"]).expanduser()
    if path.suffix.lower() not in _SUFFIXES:
        raise InputError(f"--figure is {printable(path)}. Let it end in .png, .svg or .pdf.")
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {printable(path.parent)} for --figure. Make it.")
    if path.exists() and not options.get("overwrite"):
        raise InputError(f"{printable(path)} exists. Pass --overwrite, or name another file.")
    return path


def write_calibration(table: pd.DataFrame, path: Path) -> None:
    from jaxrank.figures import canvas
    from jaxrank.figures.backtest import backtest

    with canvas.offscreen(), replacing(path) as draft:
        figure: Any = backtest(table).figure
        figure.savefig(draft, format=path.suffix.lower()[1:], dpi=150)
