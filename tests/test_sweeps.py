import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
import xarray as xr

import jaxevans as je
from jaxevans.cli import main

SAMPLE = Path(__file__).parent / "data" / "sweep_format_1"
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


def test_format_1_opens_resumes_and_refuses_other_studies(tmp_path):
    folder = shutil.copytree(SAMPLE, tmp_path / "study")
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
    from distributed import Client, LocalCluster

    grid = {"left": [1 + step / 10 for step in range(12)]}
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        victim = next(iter(client.run(os.getpid).values()))
        killer = threading.Thread(target=lambda: (wait_for_a_point(tmp_path), os.kill(victim, signal.SIGKILL)))
        killer.start()
        remote = je.sweep(je.models.burgers, grid, tmp_path, client=client, radius=1)
        killer.join()
    xr.testing.assert_allclose(remote, je.sweep(je.models.burgers, grid, radius=1))


@pytest.mark.slow
def test_the_command_line_runs_on_a_scheduler(tmp_path):
    from distributed import LocalCluster

    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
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
