import csv
import json
import os
import random
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest

import jaxevans as je
from jaxevans.cli import main

xr = pytest.importorskip("xarray")

SAMPLE = Path(__file__).parents[1] / "data" / "sweep_format_1"
GRID = {"left": [1.0, -2.0], "right": -1.0}


def stamps(folder):
    return {file.name: file.stat().st_mtime_ns for file in folder.glob("points/*.json")}


def wait_for_a_point(folder):
    deadline = time.monotonic() + 300
    while not stamps(folder) and time.monotonic() < deadline:
        time.sleep(0.01)


def test_a_failed_point_is_recorded_and_the_results_export(tmp_path):
    found = je.sweep(je.models.burgers, GRID, tmp_path / "out", radius=1)
    assert found["verdict"].values.tolist() == ["stable", "failed"]
    assert "expansion" in found["reason"].values[1]
    je.export_sweep(found, tmp_path / "a.nc")
    assert xr.load_dataset(tmp_path / "a.nc").equals(found)
    found["reason"][0] = "=1+1"
    je.export_sweep(found, tmp_path / "a.csv")
    assert next(csv.DictReader((tmp_path / "a.csv").read_text().splitlines()))["reason"] == "'=1+1"
    assert je.plot.stability_map(found).collections


@pytest.mark.parametrize("version", [1, 2, 3])
def test_every_format_opens_resumes_and_refuses_other_studies(tmp_path, version):
    folder = shutil.copytree(SAMPLE.with_name(f"sweep_format_{version}"), tmp_path / "study")
    before = stamps(folder)
    assert je.load_sweep(folder)["verdict"].values.tolist() == ["stable", "failed"]
    assert je.sweep(je.models.burgers, GRID, folder, radius=1).equals(je.load_sweep(folder))
    for model, grid in (
        (je.models.burgers, GRID | {"left": [1.0]}),
        (lambda left, right: je.models.burgers(3 * left, right), GRID),
    ):
        with pytest.raises(je.JaxEvansError, match="different study"):
            je.sweep(model, grid, folder, radius=1)
    assert stamps(folder) == before
    (folder / "points" / "0.json").write_text('{"format": 1')
    assert je.load_sweep(folder)["verdict"].values[0] == "pending"
    assert je.sweep(je.models.burgers, GRID, folder, radius=1)["verdict"].values.tolist() == ["stable", "failed"]
    (folder / "study.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(je.JaxEvansError, match="Upgrade"):
        je.load_sweep(folder)


def test_a_killed_sweep_resumes_without_redoing_anything(tmp_path):
    words = ["sweep", "burgers", "left=1:2:12", "--radius", "1", "--out", str(tmp_path)]
    with subprocess.Popen([sys.executable, "-m", "jaxevans", *words]) as process:
        wait_for_a_point(tmp_path)
        process.kill()
    before = stamps(tmp_path)
    assert 0 < len(before) < 12
    assert main(words) == 0
    assert before.items() <= stamps(tmp_path).items()
    assert (je.load_sweep(tmp_path)["verdict"] == "stable").all()


@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_local_result(tmp_path):
    distributed = pytest.importorskip("distributed")
    grid = {"left": [1 + step / 10 for step in range(12)]}
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        killer = threading.Thread(target=lambda: (wait_for_a_point(tmp_path), os.kill(victim, signal.SIGKILL)))
        killer.start()
        remote = je.sweep(je.models.burgers, grid, tmp_path, client=client, radius=1)
        killer.join()
    xr.testing.assert_allclose(remote, je.sweep(je.models.burgers, grid, radius=1))


@pytest.mark.slow
def test_the_command_line_runs_on_a_scheduler(tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster:
        words = ["burgers", "left=1:2:2", "--radius", "1", "--out", str(tmp_path)]
        assert main(["sweep", *words, "--scheduler", cluster.scheduler_address]) == 0
        assert cluster.scheduler.n_tasks == 2
    assert xr.load_dataset(tmp_path / "results.nc")["verdict"].values.tolist() == ["stable", "stable"]


def test_a_study_saved_again_by_an_editor_opens_or_names_its_damage(tmp_path):
    file = shutil.copytree(SAMPLE, tmp_path / "study") / "study.json"
    study = json.loads(file.read_text())
    for encoding in ("utf-8-sig", "utf-16"):
        file.write_text(json.dumps(study), encoding=encoding)
        assert je.load_sweep(file.parent).equals(je.load_sweep(SAMPLE))
    for change, cause in (({"format": "1"}, "not a number"), ({"grid": {"left": [None, -2]}}, "grid is damaged")):
        file.write_text(json.dumps(study | change))
        with pytest.raises(je.InputError, match=cause):
            je.load_sweep(file.parent)


def viscous_burgers(law):
    def model(mu):
        system = je.System(lambda U, p: U, lambda U, p: (U**2 / 2)[None], lambda U, p: law(U, p).reshape(1, 1, 1, 1))
        return je.Shock(system, [1.0], [-1.0], params=float(mu))

    return model


@pytest.mark.parametrize("edited", [lambda U, mu: 1 / mu + 0 * U, lambda U, mu: mu + (mu - 1) * 1e-4 * (1 - U**2) ** 2])
def test_an_edit_that_spares_the_first_point_is_noticed(tmp_path, edited):
    je.sweep(viscous_burgers(lambda U, mu: mu + 0 * U), {"mu": [1, 2]}, tmp_path, radius=1)
    before = stamps(tmp_path)
    with pytest.raises(je.InputError, match=r"different study.*'mu': 2"):
        je.sweep(viscous_burgers(edited), {"mu": [1, 2]}, tmp_path, radius=1)
    je.sweep(viscous_burgers(lambda U, mu: mu * (1 + 0 * U)), {"mu": [1, 2]}, tmp_path, radius=1)
    assert stamps(tmp_path) == before


def test_failures_show_their_reason_and_leave_the_folder_free(tmp_path, capsys):
    assert main(["sweep", "burgers", "left=-4:-2:3", "--out", str(tmp_path)]) == 1
    assert "expansion shock" in capsys.readouterr().err
    assert main(["sweep", "burgers", "left=1:2:2", "--out", str(tmp_path)]) == 0
    assert len(stamps(tmp_path)) == 2


def test_a_failure_of_the_machine_is_tried_again(tmp_path):
    is_short_of_memory = True

    def model(left):
        if left == 2 and is_short_of_memory:
            raise MemoryError
        return je.models.burgers(left)

    assert je.sweep(model, {"left": [1, 2]}, tmp_path)["verdict"].values.tolist() == ["stable", "failed"]
    is_short_of_memory = False
    assert je.sweep(model, {"left": [1, 2]}, tmp_path)["verdict"].values.tolist() == ["stable", "stable"]


def test_integers_lists_text_and_greek_names_survive_to_the_export(tmp_path):
    pytest.importorskip("h5py")
    pytest.importorskip("h5netcdf")

    def model(dim, ends, label, **greek):
        return je.models.burgers(greek["\u03bc"] * ends[0], ends[1], dim)

    grid = {"dim": [1, 2], "ends": [[1, -1], [2, -1]], "label": ["1/2"], "\u03bc": [1.5]}
    found = je.sweep(model, grid, tmp_path / "out", xi=0, radius=1)
    assert (found["verdict"] == "stable").all()
    assert je.load_sweep(tmp_path / "out").identical(found)
    one = found.isel(dict.fromkeys(grid, 0))
    for dataset, rows in ((found, 4), (one, 1)):
        je.export_sweep(dataset, tmp_path / "a.nc")
        assert xr.load_dataset(tmp_path / "a.nc").equals(dataset)
        je.export_sweep(dataset, tmp_path / "a.csv")
        table = list(csv.DictReader((tmp_path / "a.csv").read_text("utf-8-sig").splitlines()))
        assert len(table) == rows
        assert [table[0][name] for name in (*grid, "count")] == ["1", "[1, -1]", "'1/2", "1.5", "0"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.csv", "a.nc", "out"]


@pytest.mark.slow
def test_a_sweep_on_two_workers_that_is_killed_at_random_equals_an_uninterrupted_one(tmp_path):
    distributed = pytest.importorskip("distributed")
    (tmp_path / "neighbour.py").write_text("def right(left):\n    return -left / 2\n")
    (tmp_path / "m.py").write_text(
        "import jaxevans as je, neighbour\ndef shock(a):\n    return je.models.burgers(a, neighbour.right(a), dim=2)\n"
    )
    words = ["sweep", f"{tmp_path}/m.py:shock", "a=1:2:24"]
    assert main([*words, "--out", str(tmp_path / "whole")]) == 0
    (tmp_path / "whole" / "results.csv").rename(tmp_path / "expected.csv")
    rng, out = random.Random(0), tmp_path / "killed"
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        words += ["--out", str(out), "--scheduler", cluster.scheduler_address]
        for _ in range(3):
            done = len(stamps(out))
            with subprocess.Popen([sys.executable, "-m", "jaxevans", *words]) as process:
                while len(stamps(out)) == done and process.poll() is None:
                    time.sleep(0.01)
                time.sleep(rng.uniform(0, 0.3))
                os.kill(rng.choice(list(client.run(os.getpid).values())), signal.SIGKILL)
                time.sleep(rng.uniform(0, 0.3))
                process.kill()
        assert 0 < len(stamps(out)) < 24
        assert main(words) == 0
        assert (je.sweep(je.models.burgers, {"left": [1, 2]}, client=client)["verdict"] == "stable").all()
    assert (out / "results.csv").read_text() == (tmp_path / "expected.csv").read_text()
