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
jax.config.update("jax_compilation_cache_dir", CACHE)
os.environ.update(JAX_COMPILATION_CACHE_DIR=CACHE, MPLBACKEND="agg")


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
