import os
from pathlib import Path

import pytest

# Workers and subprocesses share compiled programs, and the tests leave the user's own cache alone.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "jax"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
os.environ.setdefault("MPLBACKEND", "Agg")
# No worker takes a GPU. Where there is one, tests/subspaces/test_cuda.py runs itself again on it, in one process.
os.environ.setdefault("JAX_PLATFORMS", "cpu")


@pytest.fixture(scope="session")
def mhd():
    import jaxevans as je

    return je.Evans(je.models.parallel_mhd(0.6, 2.0))


@pytest.fixture(scope="session")
def designer():
    import jaxevans as je

    return je.Evans(je.models.designer(3.2836, 0.66))


@pytest.fixture(params=["native", "jax"])
def backend(request, monkeypatch):
    """Runs a test on each back end."""
    if request.param == "native":
        request.getfixturevalue("instruction_sets")
    monkeypatch.setenv("JAXEVANS_BACKEND", request.param)
    return request.param


@pytest.fixture
def instruction_sets():
    """Those that the extension can use here. Without it the test is skipped, but not in CI."""
    from jaxevans.native import extension

    if not extension.instruction_sets():
        assert not os.environ.get("CI"), f"the compiled extension {extension.why_missing()}"
        pytest.skip("the compiled extension is not installed")
    return extension.instruction_sets()


@pytest.fixture(scope="module", autouse=True)
def _release_programs():
    """Each compiled program holds memory maps, of which the kernel allows a process only so many."""
    yield
    import jax

    maps = Path("/proc/self/maps")
    if maps.exists() and len(maps.read_text().splitlines()) > 25_000:
        jax.clear_caches()
