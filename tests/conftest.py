import os
import tempfile
from pathlib import Path

import jax
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# Workers and subprocesses share compiled programs, and nothing lands in the user's own cache.
CACHE = str(Path(tempfile.gettempdir(), f"jaxrank-tests-{os.getuid()}"))
os.environ.update(JAXRANK_CACHE_DIR=CACHE, JAXRANK_CACHE_MB="2000", MPLBACKEND="agg")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """A file's tests share fits, and so a worker, unless it says that they are `INDEPENDENT`."""
    for item in items:
        if not getattr(getattr(item, "module", None), "INDEPENDENT", False):
            item.add_marker(pytest.mark.xdist_group(f"{item.path.parent.name}-{item.path.stem}"))


@pytest.fixture
def public():
    """The folder of public data sets, which is not part of the project."""
    folder = Path(__file__).parents[2] / "shared" / "data" / "public"
    if not folder.is_dir():
        pytest.skip("the public data sets are not beside this checkout")
    return folder


@pytest.fixture(autouse=True, scope="module")
def release_programs():
    """Each compiled program holds memory maps, of which a process has a limited number."""
    yield
    jax.clear_caches()
