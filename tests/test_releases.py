"""What earlier releases promised: their values, names, programs and files. released_values.py says which they are."""

import csv
import json
import runpy
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je

import released_values as released

RTOL = 1e-8
STORED = {
    name: np.array(real) + 1j * np.array(imag) for name, (real, imag) in json.loads(released.FILE.read_text()).items()
}


@pytest.mark.parametrize("name", released.SHOCKS)
def test_every_model_keeps_its_values_in_every_formulation(name):
    for kind, logs in released.shock_logs(name).items():
        assert_allclose(np.exp(logs - STORED[f"{name}/{kind}"]), 1, rtol=0, atol=10 * RTOL)


@pytest.mark.parametrize("name", released.MATRICES)
def test_a_users_matrix_keeps_its_values(name):
    found, stored = np.exp(released.matrix_logs(name)["linear"]), np.exp(STORED[f"{name}/linear"])
    # One of them vanishes at 0, and rtol is relative to the size of the function nearby.
    assert_allclose(found, stored, rtol=10 * RTOL, atol=10 * RTOL * abs(stored[3]))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["burgers", "isentropic_gas", "designer"])
def test_the_jax_back_end_keeps_them_too(name, monkeypatch):
    monkeypatch.setenv("JAXEVANS_BACKEND", "jax")
    test_every_model_keeps_its_values_in_every_formulation(name)


def test_a_program_written_for_that_release_runs(tmp_path, monkeypatch):
    pytest.importorskip("xarray")
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(Path(__file__).parent / "data" / "program_0_1_0.py"))["FINISHED"]


SECOND = json.loads(released.SECOND_FILE.read_text())
THIRD = json.loads(released.THIRD_FILE.read_text())
REPORTS = json.loads(released.REPORTS_FILE.read_text())


def slow_except(names, quick):
    return [pytest.param(name, marks=[] if name in quick else [pytest.mark.slow]) for name in names]


def without_drift(changes):
    """With a jump, the c of D's factor exp(c lam) depends on the mesh, and so on the machine, in every release."""
    lam = released.WAVE_LAM
    drift = np.vdot(lam, np.log(np.exp(changes))).real / np.vdot(lam, lam).real
    assert abs(drift) < 1e-5
    return changes - drift * lam


def assert_same_wave(found, stored):
    state_error = 1e-8 * np.max(np.abs(stored["states"]))
    assert found.keys() == stored.keys()
    for name in {"speed", "period"} & stored.keys():
        assert_allclose(found[name], stored[name], rtol=1e-9, atol=1e-12, err_msg=name)
    for name in {"states", "mean", "jump"} & stored.keys():
        assert_allclose(found[name], stored[name], rtol=0, atol=state_error, err_msg=name)
    if "weight" in stored:  # "auto" is the place of a minimum, which has half the digits
        assert_allclose(found["weight"], stored["weight"], rtol=1e-6)
    changes = np.subtract(found["logs"], stored["logs"]) @ [1, 1j]
    if "jump" in stored:
        changes = without_drift(changes)
    assert_allclose(np.exp(changes), 1, rtol=0, atol=10 * RTOL)


@pytest.mark.parametrize("name", released.WAVES)
def test_every_wave_of_release_0_2_0_keeps_its_values(name):
    assert_same_wave(released.wave_values(released.model(name), {}), SECOND["waves"][name])


QUICK_WAVES = ("kuramoto_sivashinsky/floquet", "hydraulic_shock", "fisher_kpp/auto", "typed/klein_gordon")


@pytest.mark.parametrize("name", slow_except(THIRD["waves"], QUICK_WAVES))
def test_every_wave_of_release_0_3_0_keeps_its_values(name):
    assert_same_wave(released.wave_values(*released.THIRD_WAVES[name]), THIRD["waves"][name])


@pytest.mark.parametrize("name", THIRD["spreading"])
def test_a_spreading_speed_keeps_its_values(name):
    found = released.spreading_values(name)
    for field, stored in THIRD["spreading"][name].items():
        assert_allclose(found[field], stored, rtol=1e-9, atol=1e-12, err_msg=field)


def without_default(argument):
    return argument.partition("=")[0]


@pytest.mark.parametrize("stored", [SECOND, THIRD], ids=["0.2.0", "0.3.0"])
def test_every_public_name_and_argument_stays(stored):
    """New arguments may only follow the old ones, or be keywords, and they need a default. An old one may gain one."""
    names = released.public_names()
    assert stored["names"].keys() - names.keys() == set()
    for name, old in stored["names"].items():
        new = [without_default(own) if without_default(own) in old else own for own in names[name]]
        positional = [own for own in old if not own.startswith("*")]
        assert new[: len(positional)] == positional, name
        assert set(old) <= set(new), name
        assert all("=" in own for own in set(new) - set(old)), name


def test_every_command_and_flag_stays():
    """A command of that release needs no further flag."""
    words = released.command_line()
    old_commands = {word.rpartition(" ")[0] for word in THIRD["commands"]}
    for word, old in THIRD["commands"].items():
        assert words[word]["takes"] == old["takes"], word
        assert old["required"] or not words[word]["required"], word
    added = [word for word in words.keys() - THIRD["commands"].keys() if word.rpartition(" ")[0] in old_commands]
    assert [word for word in added if words[word]["required"]] == []


def fields_of(data, place=""):
    """The place of every field in JSON data, and the type of each that is not null."""
    if isinstance(data, dict):
        inner = [{f"{place}.{name}"} | fields_of(value, f"{place}.{name}") for name, value in data.items()]
    elif isinstance(data, list):
        inner = [fields_of(value, f"{place}[]") for value in data]
    else:
        inner = []
    kind = "number" if type(data) in (int, float) else type(data).__name__
    return set().union(*inner, [] if data is None else [f"{place}: {kind}"])


def leading_slice(report):
    unstable = [piece for piece in report["slices"] if piece["eigenvalues"]]
    return max(unstable, key=lambda piece: piece["eigenvalues"][0][0])


def as_complex(pairs):
    return np.array(pairs) @ [1, 1j]


def assert_same_report(found, stored):
    """Sentences and the details of the search may improve, so they are not compared."""
    assert fields_of(stored) - fields_of(found) == set()
    assert found["verdict"] == stored["verdict"]
    assert found.get("instabilities") == stored.get("instabilities")
    for name in ("xi", "radius", "max_xi", "inner", "kind", "names"):
        assert found["settings"][name] == stored["settings"][name], name
    for name in {"left", "right", "speed", "period", "mean"} & stored["settings"].keys():
        assert_allclose(found["settings"][name], stored["settings"][name], rtol=RTOL, atol=1e-10, err_msg=name)
    assert_allclose(found["settings"].get("weight", 0), stored["settings"].get("weight", 0), rtol=1e-6)

    assert len(found["eigenvalues"]) == len(stored["eigenvalues"])
    if not stored["eigenvalues"]:
        return
    error = max(leading_slice(found)["errors"]) + max(leading_slice(stored)["errors"])
    new = as_complex(found["eigenvalues"])
    old = as_complex(stored["eigenvalues"])
    assert abs(new.real.max() - old.real.max()) <= error
    # A train's other numbers move with the Floquet exponent of the fastest growth, which has no stated error.
    if stored["settings"]["kind"] != "periodic":
        assert found["most_unstable_xi"] == pytest.approx(stored["most_unstable_xi"])
        distances = abs(new[:, None] - old)
        assert max(*distances.min(0), *distances.min(1)) <= error


def test_every_model_of_release_0_3_0_has_a_report():
    models = {name.removeprefix("models.") for name in THIRD["names"] if name.startswith("models.")}
    assert models <= REPORTS.keys()


QUICK_REPORTS = ("burgers", "designer", "fisher_kpp", "gray_scott", "kuramoto_sivashinsky", "parallel_mhd")


@pytest.mark.parametrize("name", slow_except(REPORTS, QUICK_REPORTS))
def test_a_report_keeps_its_fields_its_verdict_and_its_eigenvalues(name):
    report = released.verdict(name)
    stored = REPORTS[name]
    assert_same_report(json.loads(report.to_json()), stored)
    if stored.get("most_unstable_floquet") is not None:
        D = je.Evans(report.profile, floquet=stored["most_unstable_floquet"])
        piece = leading_slice(stored)
        for old, old_error in zip(as_complex(piece["eigenvalues"]), piece["errors"]):
            new = je.refine_zero(D, old, piece["xi"])
            assert abs(new.zero - old) <= new.error + old_error


def test_a_sweep_reads_every_stored_report(tmp_path):
    pytest.importorskip("xarray")
    sample = Path(__file__).parent / "data" / "sweep_format_3"
    study = json.loads((sample / "study.json").read_text())
    point = json.loads((sample / "points" / "0.json").read_text())
    (tmp_path / "study.json").write_text(json.dumps(study | {"grid": {"name": list(REPORTS)}}))
    (tmp_path / "points").mkdir()
    for index, (name, report) in enumerate(REPORTS.items()):
        record = point | {"parameters": {"name": name}, "verdict": report["verdict"], "report": report}
        (tmp_path / "points" / f"{index}.json").write_text(json.dumps(record))

    results = je.load_sweep(tmp_path)
    for name, report in REPORTS.items():
        row = results.sel(name=name)
        assert row["verdict"].item() == report["verdict"]
        assert row["resolution"].item() == report["resolution"]
        assert row["instability"].item() == ", ".join(report.get("instabilities", []))
        np.testing.assert_equal(row["floquet"].item(), np.array(report.get("most_unstable_floquet"), float))


def test_the_problem_files_use_every_entry_of_format_1():
    files = released.PROBLEMS_FOLDER.glob("*.toml")
    entries = {entry for file in files for entry in tomllib.loads(file.read_text(encoding="utf-8"))}
    equations = {"format", "equations", "dim", "unknowns", "complex", "params"}
    assert entries == equations | {"left", "right", "speed", "period", "mean", "jump", "free", "phase", "guess"}


def columns_of(file):
    names, *rows = csv.reader(file.read_text(encoding="utf-8-sig").splitlines())
    return dict(zip(names, zip(*rows)))


@pytest.mark.parametrize("name", released.SWEEPS)
def test_a_sweep_of_release_0_3_0_opens_whole(name, tmp_path):
    pytest.importorskip("xarray")
    folder = released.SWEEPS_FOLDER / name
    je.export_sweep(je.load_sweep(folder), tmp_path / "results.csv")
    assert columns_of(folder / "results.csv").items() <= columns_of(tmp_path / "results.csv").items()


@pytest.mark.parametrize("name", slow_except(released.SWEEPS, ("train", "jump", "front")))
def test_a_sweep_of_release_0_3_0_resumes_with_its_problem_file(name, tmp_path):
    """A saved point is kept only if the file still means the same equations, numbers and profile."""
    pytest.importorskip("xarray")
    folder = shutil.copytree(released.SWEEPS_FOLDER / name, tmp_path / "study")
    stamps = {file: file.stat().st_mtime_ns for file in folder.glob("points/*.json")}
    assert released.run_sweep(name, folder) == 0
    assert {file: file.stat().st_mtime_ns for file in stamps} == stamps

    last = max(stamps)
    stored = json.loads(last.read_text())
    last.unlink()
    del stamps[last]
    assert released.run_sweep(name, folder) == 0
    assert {file: file.stat().st_mtime_ns for file in stamps} == stamps
    found = json.loads(last.read_text())
    assert fields_of(stored) - fields_of(found) == set()
    assert (found["verdict"], found["count"]) == (stored["verdict"], stored["count"])
    assert_same_report(found["report"], stored["report"])
