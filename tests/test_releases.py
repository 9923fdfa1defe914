"""What releases 0.1.0 (commit e36e45f) and 0.2.0 (commit 0538308) promised: their values, names and programs."""

import json
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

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
    monkeypatch.chdir(tmp_path)
    assert runpy.run_path(str(Path(__file__).parent / "data" / "program_0_1_0.py"))["FINISHED"]


SECOND = json.loads(released.SECOND_FILE.read_text())


@pytest.mark.parametrize("name", released.WAVES)
def test_every_wave_of_release_0_2_0_keeps_its_values(name):
    found, stored = released.wave_values(name), SECOND["waves"][name]
    assert_allclose(found["speed"], stored["speed"], rtol=1e-9, atol=1e-12)
    assert_allclose(found["states"], stored["states"], rtol=0, atol=1e-8 * np.max(np.abs(stored["states"])))
    assert_allclose(np.exp(np.subtract(found["logs"], stored["logs"]) @ [1, 1j]), 1, rtol=0, atol=10 * RTOL)


def test_every_public_name_and_argument_of_release_0_2_0_stays():
    """New arguments may only follow the old ones, or be keywords."""
    names = released.public_names()
    for name, old in SECOND["names"].items():
        positional = [own for own in old if not own.startswith("*")]
        assert names[name][: len(positional)] == positional, name
        assert set(old) <= set(names[name]), name
