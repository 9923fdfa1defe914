"""A sweep is refused only if another really holds its folder."""

import errno
import os
import sys

import pytest

import jaxevans as je
from jaxevans.sweeps.store import LOCK, only_writer

fcntl = pytest.importorskip("fcntl")


def fail_flock(monkeypatch, name):
    number = getattr(errno, name)

    def flock(descriptor, operation):
        raise OSError(number, os.strerror(number))

    monkeypatch.setattr(fcntl, "flock", flock)
    return os.strerror(number)


@pytest.mark.parametrize("name", ["ENOSYS", "ENOLCK", "EOPNOTSUPP"])
def test_without_locks_a_sweep_runs_resumes_and_says_why_it_is_unguarded(name, monkeypatch, tmp_path, caplog):
    pytest.importorskip("xarray")
    cause = fail_flock(monkeypatch, name)
    stamps = set()
    for _ in range(2):
        caplog.clear()
        results = je.sweep(je.models.burgers, {"left": [1.0]}, tmp_path, radius=1)
        assert results["verdict"].item() == "stable"
        assert f"gives no lock ({cause})" in caplog.text
        stamps.add((tmp_path / "points" / "0.json").stat().st_mtime_ns)
    assert len(stamps) == 1


@pytest.mark.parametrize("name", ["EAGAIN", "EACCES"])
def test_each_answer_that_means_a_holder_refuses_the_sweep(name, monkeypatch, tmp_path):
    fail_flock(monkeypatch, name)
    with pytest.raises(je.InputError, match="another sweep is writing"), only_writer(tmp_path):
        pass


def test_the_lock_keeps_out_that_of_earlier_releases_and_yields_to_it(tmp_path):
    filelock = pytest.importorskip("filelock")
    earlier = filelock.FileLock(tmp_path / LOCK, timeout=0)
    with only_writer(tmp_path), pytest.raises(filelock.Timeout):
        earlier.acquire()
    with earlier, pytest.raises(je.InputError, match="another sweep is writing"), only_writer(tmp_path):
        pass


def test_a_folder_is_locked_without_filelock(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "filelock", None)
    with only_writer(tmp_path), pytest.raises(je.InputError, match="another sweep is writing"), only_writer(tmp_path):
        pass
