"""The option --slow-share of conftest.py, by which CI runs some of the slow tests."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from conftest import LONGEST, SHARES

TESTS = Path(__file__).parent
MADE_UP = """
import pytest

def test_quick(): ...

@pytest.mark.slow
@pytest.mark.parametrize("case", range(200))
def test_slow(case): ...
"""


@pytest.fixture(scope="module")
def project(tmp_path_factory):
    """Made-up tests with our conftest.py, in a folder without git."""
    folder = tmp_path_factory.mktemp("project")
    shutil.copy(TESTS / "conftest.py", folder)
    (folder / "pytest.ini").write_text("[pytest]\naddopts = -m 'not slow'\nmarkers = slow")
    (folder / "test_made_up.py").write_text(MADE_UP)
    return folder


def collect(folder, *words):
    command = [sys.executable, "-m", "pytest", "--collect-only", "-q", *words]
    environment = os.environ | {"PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", "PYTEST_ADDOPTS": ""}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def names_in(result):
    assert result.returncode == 0, result.stdout + result.stderr
    return re.findall(r"\.py::(.*)", result.stdout)


def test_the_shares_are_disjoint_and_cover_every_slow_test(project):
    shares = [names_in(collect(project, "-m", "slow", f"--slow-share={share}")) for share in SHARES]
    assert sorted(name for share in shares for name in share) == sorted(f"test_slow[{case}]" for case in range(200))
    assert max(map(len, shares)) < 2 * 200 / len(SHARES)


def test_the_printed_command_repeats_the_slow_tests_of_a_run(project):
    as_in_ci = collect(project, "-m", "", "--slow-share=0")
    words = re.search(r"pytest -n 2 (.*)", as_in_ci.stdout)[1].split()
    assert names_in(as_in_ci) == ["test_quick", *names_in(collect(project, *words))]


@pytest.mark.parametrize(
    ("words", "message"), [(["--slow-share=3"], "Add -m slow"), (["-m", "slow", "--slow-share=12"], "invalid choice")]
)
def test_a_share_that_would_hold_no_test_is_refused(project, words, message):
    result = collect(project, *words)
    assert result.returncode == pytest.ExitCode.USAGE_ERROR and message in result.stderr


def test_the_longest_tests_are_listed_by_names_that_exist():
    sources = "".join(file.read_text(encoding="utf-8") for file in TESTS.rglob("test_*.py"))
    assert [name for name in LONGEST if f"def {name.partition('[')[0]}(" not in sources] == []
    assert len(LONGEST) <= len(SHARES)
