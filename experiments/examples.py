"""Run the manual's worked examples, and write their real output and figures into the pages.

A `text` block right after a `python` block gets what that printed, and an image gets its figure.
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd
from PIL import Image

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "docs/gallery.md", *sorted(ROOT.glob("docs/examples/*.md"))]
_STEP = re.compile(
    r"```python\n(?P<code>[^`]*)```\n"
    r"(?P<printed>\n```text\n.*?```\n)?"
    r"(?P<image>\n!\[[^]]*\]\((?P<path>[^)]*)\)\n)?",
    re.DOTALL,
)


def _save_figure(path: Path) -> None:
    picture = io.BytesIO()
    plt.gcf().savefig(picture, dpi=100, bbox_inches="tight")
    plt.close("all")
    Image.open(picture).convert("RGB").quantize(256).save(path, optimize=True)  # a smaller file


def refreshed(text: str, folder: Path) -> str:
    """The page with today's output. Its images are written relative to `folder`."""
    scope: dict = {}

    def run(step: re.Match) -> str:
        with contextlib.redirect_stdout(io.StringIO()) as output:
            exec(step["code"], scope)
        if step["image"]:
            _save_figure(folder / step["path"])
        lines = "".join(f"{line.rstrip()}\n" for line in output.getvalue().splitlines())
        printed = f"\n```text\n{lines}```\n" if step["printed"] else ""
        return f"```python\n{step['code']}```\n{printed}{step['image'] or ''}"

    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        pd.option_context("display.width", 100, "display.max_columns", 20),
    ):
        return _STEP.sub(run, text)


if __name__ == "__main__":
    for page in [Path(name).resolve() for name in sys.argv[1:]] or [ROOT / "README.md", *PAGES]:
        page.write_text(refreshed(page.read_text(encoding="utf-8"), page.parent), encoding="utf-8")
