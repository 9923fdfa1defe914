import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je
from jaxevans.cli import main

EXAMPLES = Path(__file__).parents[2] / "examples"
SAMPLE = Path(__file__).parents[1] / "data" / "problem_format_1.toml"


def check(capsys, file, *words):
    assert main(["check", str(file), *words, "--json"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.parametrize(("words", "growth"), [([], 1.6), (["\u03bb=2", "c=4/5"], 0.6), (["m=3"], 2.4)])
def test_a_file_of_format_1_is_read_and_the_command_overrides_its_parameters(capsys, words, growth):
    assert_allclose(check(capsys, SAMPLE, *words)["eigenvalues"], [[growth * np.sqrt(3), 0]], atol=1e-8)


@pytest.mark.parametrize(
    ("name", "words", "verdict"),
    [
        ("front", ["delta=2", "--xi", "0.05"], "stable"),
        ("front", ["delta=3", "--xi", "0.05"], "unstable"),
        ("soliton", ["p=3.5"], "stable"),
        ("soliton", ["p=4.5"], "unstable"),
        ("rolls", ["k=0.9"], "unstable"),
        ("rolls", ["--xi", "0"], "stable"),
        ("rolls", ["--floquet", "0", "k=1.2", "--xi", "0"], "stable"),
        ("rolls", ["k=1.2", "--xi", "0", "--floquet", "0:0.2:3"], "unstable"),
        ("front", ["delta=2", "--xi", "0.05", "--weight", "a:[0,0.05], b:[0,0.05]"], "stable"),
        ("flood", [], "stable"),
        ("flood", ["F=2.5"], "unstable"),
        ("flood", ["F=2.5", "--weight", "auto"], "stable"),
        ("flood", ["F=2.5", "--weight", "[0,1]"], "unstable"),
        ("gas", [], "stable"),
        ("cavity", [], "unstable"),
    ],
)
def test_the_examples_give_their_verdicts(capsys, name, words, verdict):
    assert check(capsys, EXAMPLES / f"{name}.toml", *words)["verdict"] == verdict


def test_the_jump_condition_gives_the_speed_of_a_shock(capsys, tmp_path):
    file = tmp_path / "burgers.toml"
    file.write_bytes('equations = "u_t + u*u_x = u_xx"\r\nleft = 3\r\nright = 1\r\n'.encode("utf-8-sig"))
    assert_allclose(check(capsys, file)["settings"]["speed"], 2)


def test_a_whole_number_may_stand_in_quotes_and_a_parameter_may_be_called_e(capsys, tmp_path):
    file = tmp_path / "pulse.toml"
    file.write_text(SAMPLE.read_text().replace("dim = 1", 'dim = "1"').replace("lambda", "e"))
    assert_allclose(check(capsys, file, "c=e/5")["eigenvalues"], [[1.2 * np.sqrt(3), 0]], atol=1e-8)


def test_a_sweep_of_a_file_resumes_until_its_equations_change(capsys, tmp_path):
    pytest.importorskip("xarray")
    file = tmp_path / "pulse.toml"
    words = ["sweep", str(file), "c=[0,0.6]", "--out", str(tmp_path / "study")]
    file.write_text(SAMPLE.read_text())
    assert main(words) == main(words) == 0
    assert list(je.load_sweep(tmp_path / "study")["verdict"].values) == ["unstable"] * 2
    file.write_text(SAMPLE.read_text().replace("u - u^3", "u - 2*u^3"))
    assert main(words) == 2
    assert "different study" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new", "words", "cause"),
    [
        ("speed", "sped", [], "Did you mean 'speed'"),
        ("format = 1", "format = 2", [], "Install a later one"),
        ('"c"', "c", [], "Put quotes around"),
        ("c = 0.6", 'c = "0,6"', [], "decimal with a point"),
        ("c = 0.6", "c = nan", [], "finite"),
        ("c = 0.6", "c = true", [], "must be a number"),
        ("c = 0.6", "", [], "c has no value"),
        ("c = 0.6", 'c = "2*c"', [], "in terms of itself"),
        ("c = 0.6", 'c = 0.6\nfree = "speed"', [], "Move it above"),
        ("c = 0.6", "c = 0.6\nk = 1", [], "no parameter"),
        ("m^2*(u", "m^2 (u", [], "in equations: line 1"),
        ("1.3*sech", "1.3*sec", [], "in guess: line 1"),
        ("right = [0]", "", [], "right is missing"),
        ('speed = "c"', 'speed = "c*m"\nfree = "m"', [], "keep its first value"),
        ("", "", ["mm=1"], "Did you mean 'm'"),
        ("dim = 1", 'free = [["speed"]]', [], "Write it like"),
        ("dim = 1", 'dim = "one"', [], "Write it like"),
        ("", "", ["--floquet", "0"], "floquet is for a wave train"),
        ("", "", ["--weight", "u:[0,1],u:[0,2]"], "Name each unknown once"),
    ],
)
def test_a_slip_in_a_file_is_named(capsys, tmp_path, old, new, words, cause):
    file = tmp_path / "pulse.toml"
    file.write_text(SAMPLE.read_text().replace(old, new))
    assert main(["check", str(file), *words]) == 2
    assert cause in capsys.readouterr().err
