import os
import zlib
from pathlib import Path

import pytest

# Workers and subprocesses share compiled programs, and the tests leave the user's own cache alone.
os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(Path(__file__).parents[1] / ".pytest_cache" / "jax"))
os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
os.environ.setdefault("MPLBACKEND", "Agg")
# No worker takes a GPU. Where there is one, tests/subspaces/test_cuda.py runs itself again on it, in one process.
os.environ.setdefault("JAX_PLATFORMS", "cpu")

SHARES = "0123456789abcdef"
"""The slow tests are dealt into these shares. CI runs the one that the first digit of the commit's hash names."""
LONGEST = (
    "test_in_a_process_with_two_devices[slow]",
    "test_eighty_unknowns_get_their_verdict_in_2_gb",
    "test_the_commands_of_the_readme_work_in_a_fresh_copy",
    "test_a_notebook_runs_and_draws[9-busse-balloon.ipynb]",
    "test_random_trains_agree_with_hills_method_on_a_fine_grid[kawahara]",
    "test_random_trains_agree_with_hills_method_on_a_fine_grid[rolls]",
    "test_random_trains_agree_with_a_closed_form_or_a_plain_hill_method[2-60]",
    "test_so_have_many[jump]",
)
"""These take over a minute each, so no two of them get the same share."""


def share_of(test):
    """It depends on the test's id alone, so it is the same in every process and whatever else is collected."""
    if test.name in LONGEST:
        return SHARES[LONGEST.index(test.name)]
    return SHARES[zlib.crc32(test.nodeid.encode()) % len(SHARES)]


def pytest_addoption(parser):
    parser.addoption(
        "--slow-share",
        choices=list(SHARES),
        metavar="DIGIT",
        help="of the slow tests, keep only this sixteenth: 0 to f. Add -m slow, or -m '' for the other tests too.",
    )


def pytest_configure(config):
    if config.getoption("slow_share") and config.getoption("markexpr") == "not slow":
        raise pytest.UsageError("--slow-share chooses among the slow tests. Add -m slow, or -m '' for the others too.")


def pytest_collection_modifyitems(config, items):
    share = config.getoption("slow_share")
    if share is None:
        return
    kept, left_out = [], []
    for test in items:
        is_in_another_share = test.get_closest_marker("slow") and share_of(test) != share
        if is_in_another_share:
            left_out.append(test)
        else:
            kept.append(test)
    items[:] = kept
    config.hook.pytest_deselected(items=left_out)


def pytest_terminal_summary(terminalreporter, config):
    if share := config.getoption("slow_share"):
        terminalreporter.write_line(f"To repeat these slow tests: .venv/bin/pytest -n 2 -m slow --slow-share={share}")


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
