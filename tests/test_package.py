"""Promises about the package as a whole, and the examples in its docs."""

import re

import nbclient
import nbformat
import pytest

import jaxrank
from tests.helpers import ROOT, python, said


@pytest.mark.portable
def test_importing_changes_no_setting():
    python("""
import os, jax
from jax._src import xla_bridge
before = dict(os.environ), dict(jax.config.values)
import jaxrank
[getattr(jaxrank, name) for name in jaxrank.__all__]
assert before == (dict(os.environ), dict(jax.config.values))
assert not xla_bridge.backends_are_initialized()
""")


def test_every_public_name_is_in_the_reference():
    reference = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    names = [
        *jaxrank.__all__,
        *(
            name
            for owner in (jaxrank.Fit, jaxrank.Rankings)
            for name in vars(owner)
            if name[0] != "_"
        ),
    ]
    names += [
        name
        for module in ("mcmc", "plot", "simulate", "metrics", "datasets")
        for name in getattr(jaxrank, module).__all__
    ]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", reference)] == []


PAGES = [
    page
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if "```python\n" in page.read_text(encoding="utf-8")
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_docs_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scope = {}
    for kind, block in re.findall(
        r"```(python|toml)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL
    ):
        if kind == "toml":
            (tmp_path / "study.toml").write_text(block, encoding="utf-8")
        else:
            exec(block, scope)
    assert "jaxrank" in scope


@pytest.mark.filterwarnings("ignore")
def test_each_layout_in_the_docs_means_what_they_say(tmp_path):
    blocks = re.findall(
        r"```csv\n(.*?)```", (ROOT / "docs/files.md").read_text(encoding="utf-8"), re.DOTALL
    )
    assert len(blocks) >= 9
    for block in blocks:
        (tmp_path / "example.csv").write_text(block, encoding="utf-8")
        assert said(jaxrank.read_rankings(tmp_path / "example.csv")) == [
            "Tea > Coffee > Milk",
            "Milk > Tea > Coffee",
        ], block


@pytest.mark.slow
def test_the_tutorial_runs(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")  # the kernel picks the one that shows figures
    notebook = nbformat.read(ROOT / "docs/tutorial.ipynb", 4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=900)
    shown = {
        kind
        for cell in notebook.cells
        for output in cell.get("outputs", [])
        for kind in output.get("data", {})
    }
    assert {"text/html", "image/png"} <= shown
