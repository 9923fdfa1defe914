"""The same result on any clock, on any thread and within the user's limits; and a clear refusal otherwise."""

import errno
import importlib
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import threadpoolctl
from numpy.testing import assert_allclose

import jaxevans as je
from jaxevans.cli import main
from jaxevans.profiles import line_search
from jaxevans.support import code, workers
from jaxevans.support.progress import long_work
from jaxevans.sweeps.store import only_writer

import cases

slow = pytest.mark.slow
HANGING = 600
"""Seconds after which a process is taken to hang."""


def run(script, *words, **environment):
    command = [sys.executable, "-c", script, *words]
    tests = {"PYTHONPATH": os.path.dirname(cases.__file__)}
    done = subprocess.run(
        command, env=os.environ | tests | environment, capture_output=True, text=True, timeout=HANGING
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def gallery_call(name):
    gallery = (Path(__file__).parents[2] / "docs" / "gallery.md").read_text(encoding="utf-8")
    return next(line for line in gallery.splitlines() if line.startswith(f"je.models.{name}("))


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[slow] * (name not in ("combustion", "korteweg"))) for name in je.models.__all__]
)
def test_a_clock_that_runs_50_times_too_fast_changes_nothing(name, monkeypatch):
    expected = je.check_stability(eval(gallery_call(name)))
    for clock in ("monotonic", "perf_counter", "process_time"):
        monkeypatch.setattr(time, clock, lambda real=getattr(time, clock): 50 * real())  # noqa: B008
    report = je.check_stability(eval(gallery_call(name)))
    assert expected.verdict != "inconclusive"
    assert np.array_equal(report.profile.curve.nodes, expected.profile.curve.nodes)
    assert report.to_dict() == expected.to_dict()


def test_a_refusal_says_when_the_budget_of_work_ran_out(monkeypatch):
    monkeypatch.setattr(line_search, "BUDGET", 1)
    wave = je.models.nagumo().shock
    with pytest.raises(je.ProfileError, match=r"1 start\(s\), and then the budget of work ran out"):
        je.solve_profile(je.Wave(wave.system, wave.left, wave.right, 0.0, wave.params))


@slow
def test_a_front_of_twenty_species_is_found_however_long_that_takes():
    assert_allclose(je.solve_profile(cases.many_species(20), free="speed").shock.speed, 0.33483, atol=1e-5)


@slow
def test_eighty_unknowns_get_their_verdict_in_2_gb():
    script = "import cases, jaxevans as je; print(je.check_stability(cases.many_fields(80)).verdict)\n"
    script += "print(open('/proc/self/status').read())"
    words = run(script).split()
    assert words[0] == "stable"
    assert int(words[words.index("VmHWM:") + 1]) < 2e6


def test_too_many_unknowns_are_refused_before_a_law_is_called():
    with pytest.raises(je.InputError, match="129 unknowns is beyond the limit of 128"):
        je.Shock(je.System(pytest.fail, pytest.fail, pytest.fail), np.ones(129), -np.ones(129))


def blas_threads():
    return {library["num_threads"] for library in threadpoolctl.threadpool_info() if library["user_api"] == "blas"}


def test_blas_is_serial_on_any_thread_and_the_users_limit_works_afterwards():
    def inside(barrier):
        with long_work():
            barrier.wait(HANGING)
            return blas_threads()

    before = blas_threads()
    assert inside(threading.Barrier(1)) == {1}
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(inside, [threading.Barrier(4)] * 4)) == [{1}] * 4
        assert blas_threads() == before
        with threadpoolctl.threadpool_limits(3, "blas"):
            assert blas_threads() == {3}
            assert inside(threading.Barrier(1)) == {1}
            assert blas_threads() == {3}


def test_eight_threads_share_one_function(mhd):
    wave_numbers = np.linspace(0.1, 0.2, 8)
    with ThreadPoolExecutor(8) as pool:
        zeros = list(pool.map(lambda xi: je.refine_zero(mhd, 0.0016, xi).zero, wave_numbers, timeout=HANGING))
    assert_allclose(zeros, je.refine_zero(mhd, 0.0016, wave_numbers).zero, rtol=1e-6)


@pytest.fixture
def many_cores(monkeypatch, tmp_path):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(workers, "CGROUPS", tmp_path)
    monkeypatch.setattr(workers, "MEMBERSHIP", tmp_path / "membership")
    for name in ("OMP_NUM_THREADS", "JAXEVANS_THREADS"):
        monkeypatch.delenv(name, raising=False)
    workers._quota.cache_clear()
    yield tmp_path
    workers._quota.cache_clear()


@pytest.mark.parametrize(
    "files",
    [
        {"membership": "0::/job/step", "job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"},
        {
            "membership": "3:cpu,cpuacct:/job",
            "cpu,cpuacct/job/cpu.cfs_quota_us": "3000",
            "cpu,cpuacct/job/cpu.cfs_period_us": "1000",
        },
    ],
)
def test_threads_keep_to_a_quota_and_to_openmp_unless_overridden(many_cores, monkeypatch, files):
    for name, text in files.items():
        (many_cores / name).parent.mkdir(parents=True, exist_ok=True)
        (many_cores / name).write_text(text + "\n")
    assert workers.cores() == 3
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert workers.thread_limit() == (1, "OMP_NUM_THREADS")
    monkeypatch.setenv("JAXEVANS_THREADS", "8")
    assert workers.each(lambda _: workers.cores(), range(2)) == [4, 4]
    monkeypatch.setenv("JAXEVANS_THREADS", "all")
    with pytest.raises(je.InputError, match="JAXEVANS_THREADS must be"):
        workers.cores()


def test_a_dask_task_takes_one_thread(many_cores):
    distributed = pytest.importorskip("distributed")
    with distributed.Client(processes=False, n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        assert (workers.cores(), client.submit(workers.cores).result()) == (64, 1)


FORKED = """
import multiprocessing, jaxevans as je
from jaxevans.support.internals import has_started
def verdict(left):
    return je.check_stability(je.models.burgers(left)).verdict
print(has_started())
je.models.burgers()
with multiprocessing.get_context("fork").Pool(1) as pool:
    try:
        pool.map(verdict, [2.0])
    except je.InputError as error:
        print(has_started(), error)
"""


def test_a_forked_process_is_told_to_use_spawn():
    output = run(FORKED)
    assert output.split()[:2] == ["False", "True"]
    assert '"spawn"' in output


def test_a_second_sweep_into_a_folder_is_refused(tmp_path, capsys):
    pytest.importorskip("h5netcdf")
    with only_writer(tmp_path):
        assert main(["sweep", "burgers", "left=1:2:2", "--out", str(tmp_path)]) == 2
    assert "another sweep is writing" in capsys.readouterr().err
    assert main(["sweep", "burgers", "left=1:2:2", "--out", str(tmp_path)]) == 0


@pytest.mark.parametrize("version", [2, 3])
def test_a_point_with_other_options_is_never_used(tmp_path, version):
    pytest.importorskip("xarray")
    grid = {"c": [2.0]}
    for name, xi in (("mine", 0.8), ("other", 0.1)):
        je.sweep(cases.ripple, grid, tmp_path / name, xi=[xi])
    foreign = json.loads((tmp_path / "other/points/0.json").read_text()) | {"format": version}
    assert foreign["verdict"] == "stable"
    (tmp_path / "mine/points/0.json").write_text(json.dumps(foreign))
    assert je.load_sweep(tmp_path / "mine").verdict.item() == "pending"
    assert je.sweep(cases.ripple, grid, tmp_path / "mine", xi=[0.8]).verdict.item() == "unstable"


@pytest.mark.parametrize(("writes", "name"), [(2, "points/1.json"), (5, "map.png")])
def test_a_full_disk_is_named_and_leaves_no_broken_file(tmp_path, monkeypatch, capsys, writes, name):
    pytest.importorskip("h5netcdf")
    room = iter(range(writes))

    def fsync(_):
        if next(room, None) is None:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    words = ["sweep", "burgers", "left=1:2:2", "--out", str(tmp_path), "--plot", str(tmp_path / "map.png")]
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fsync)
        assert main(words) == 3
    assert f"cannot write {tmp_path / name}: No space left on device. Make room" in capsys.readouterr().err
    assert not (tmp_path / name).exists() and not list(tmp_path.rglob("*.tmp"))
    assert main(words) == 0


def test_an_entry_of_the_cache_that_was_cut_short_is_replaced(tmp_path):
    script = "import sys, jaxevans.cli; sys.stderr = sys.stdout; jaxevans.cli.main(['check', 'burgers'])"
    expected = run(script, JAX_COMPILATION_CACHE_DIR=str(tmp_path))
    for entry in tmp_path.iterdir():
        entry.write_bytes(b"")
    assert run(script, JAX_COMPILATION_CACHE_DIR=str(tmp_path)) == expected
    assert {entry.stat().st_size > 0 for entry in tmp_path.iterdir()} == {True}


def test_ctrl_c_during_the_import_gives_status_130():
    command = [sys.executable, "-X", "importtime", "-m", "jaxevans", "check", "parallel_mhd", "u_plus=0.6", "h1=2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        next(line for line in process.stderr if "numpy" in line)
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert (process.returncode, "Traceback" in rest, "Interrupted" in rest) == (130, False, True)


def test_an_installed_model_is_checked_for_slips_like_any_other(tmp_path, monkeypatch):
    folder = tmp_path / "site-packages"
    folder.mkdir()
    (folder / "installed_model.py").write_text("def flux(U, params):\n    return U[1] * U[None] / 2\n")
    monkeypatch.syspath_prepend(folder)
    system = je.System(lambda U, _: U, importlib.import_module("installed_model").flux, lambda U, _: [[[[1.0]]]])
    with pytest.raises(je.InputError, match=r"installed_model.py, line 2.*past the end"):
        je.Shock(system, [1.0], [-1.0])


def scalar_shock(extra):
    system = je.System(lambda U, _: U, lambda U, _: U[None] ** 2 / 2 + extra(U), lambda U, _: jnp.ones((1, 1, 1, 1)))
    return je.Shock(system, [1.0], [-1.0])


def test_code_that_is_not_understood_never_compares_equal():
    class Rule:
        def __repr__(self):
            return "the same"

    for unknown in (Rule, lambda: lambda: None):
        assert code._describe_setting(unknown()) != code._describe_setting(unknown())


@pytest.mark.skipif(not hasattr(jax.config, "jax_custom_jvp3"), reason="this JAX has only the old kind of rule")
def test_two_laws_with_the_new_kind_of_rule_share_no_code():
    def with_rule(factor):
        law = jax.custom_jvp(lambda U: factor * (1 - U**2))
        law.defjvp(lambda own, change: (law(*own), -2 * factor * own[0] * change[0]))
        return je.solve_profile(scalar_shock(law))(1.0)[0]

    before = jax.config.jax_custom_jvp3
    jax.config.update("jax_custom_jvp3", True)
    try:
        assert_allclose([with_rule(0.1), with_rule(-0.5)], -np.tanh([0.4, 1.0]), rtol=1e-8)
    finally:
        jax.config.update("jax_custom_jvp3", before)


@pytest.mark.parametrize(
    ("slip", "cause"),
    [
        (lambda D: bool(je.check_stability(D.shock, xi=[0.1])), 'Write report == "stable"'),
        (lambda D: scalar_shock(lambda U: U[1:2].sum()), "the slice 1:2 is past the end"),
        (lambda D: je.models.burgers(dim=True), "dim must be a whole number"),
        (lambda D: D.polar(np.ones((10**6, 1)), np.ones(10**5), 1.0), "beyond the limit"),
        (lambda D: D.matrix(np.ones((10**6, 1)), np.ones(10**5)), "beyond the limit"),
        (lambda D: je.check_stability(D.shock, radius=1e12), "beyond the limit"),
        (lambda D: je.check_stability(D.shock, max_xi=1e12), "beyond the limit"),
        (lambda D: je.check_stability(D.shock, xi=[1e12]), "beyond the limit"),
        (lambda D: je.count_zeros(D, je.Semicircle(1e12)), "beyond the limit"),
    ],
)
def test_a_slip_is_named(slip, cause):
    with pytest.raises(je.JaxEvansError, match=cause):
        slip(je.Evans(je.models.burgers(dim=2)))


def test_an_open_slice_may_be_empty():
    assert scalar_shock(lambda U: U[1:].sum() + 0 * U[0:1]).kind == "lax"


def test_a_device_without_complex128_is_not_used(monkeypatch, capsys, instruction_sets):
    monkeypatch.setattr(jax, "default_backend", lambda: "tpu")
    monkeypatch.setenv("JAXEVANS_DEVICE_BATCH", "1")
    monkeypatch.setattr("jaxevans.subspaces.entry.JAX", None)
    assert np.isfinite(je.Evans(je.models.burgers())(np.ones(10))).all()
    assert main(["info"]) == 0
    assert "native, because JAX's default device is a TPU, which has no complex128" in capsys.readouterr().out
