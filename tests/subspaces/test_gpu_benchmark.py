"""A card is seldom at hand, so the script that is to run on it must be known to work."""

import json
import subprocess
import sys
from pathlib import Path

SCRIPT = Path(__file__).parents[2] / "benchmarks" / "gpu.py"


def run(folder, *words):
    process = subprocess.run([sys.executable, SCRIPT, *words], cwd=folder, capture_output=True, text=True)
    return process, json.loads((folder / "gpu.json").read_text())


def test_the_rehearsal_passes_every_step_and_claims_no_gpu_time(tmp_path, instruction_sets):
    process, report = run(tmp_path, "--rehearse")
    assert process.returncode == 0, process.stdout + process.stderr
    assert [step["outcome"] for step in report["steps"].values()] == ["passed"] * 7
    assert all(step["rows"] for step in report["steps"].values())
    assert (report["is_rehearsal"], len(report["targets"])) == (True, 5)
    assert "the target of" not in process.stdout


def test_without_a_gpu_nothing_is_timed(tmp_path, instruction_sets, monkeypatch):
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    process, report = run(tmp_path)
    assert "Without a GPU, pass --rehearse" in process.stderr
    assert [(step["outcome"], step["rows"]) for step in report["steps"].values()] == [("failed", [])]
