import json

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je
from jaxevans.cli import main
from jaxevans.cli.parsing import number

import reference


def run(capsys, *words):
    status = main(list(words))
    return status, *capsys.readouterr()


def test_check_finds_the_unstable_mhd_eigenvalue(capsys, tmp_path):
    words = ["check", "parallel_mhd", "u_plus=3/5", "h1=2", "--xi", "\u22120.2", "0.5", "--radius", "1", "--json"]
    status, out, _ = run(capsys, *words, "--plot", str(tmp_path / "shock.png"))
    report = json.loads(out)
    assert (status, report["verdict"], [piece["count"] for piece in report["slices"]]) == (0, "unstable", [1, 0])
    assert_allclose(report["eigenvalues"], [[reference.MHD_ZEROS[0][-1], 0]], atol=1e-10)
    assert (tmp_path / "shock.png").stat().st_size > 10_000


def test_check_takes_a_users_file(capsys, tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(
        "import jaxevans as je\nprint('hello')\ndef shock(a):\n    return je.models.burgers(a, -a, dim=2)\n"
    )
    status, out, _ = run(capsys, "check", f"{file}:shock", "a=1", "--xi", "0.3", "--json")
    assert (status, json.loads(out)["verdict"]) == (0, "stable")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("check parallel_mhd u_plus=0,6 h1=2", "comma"),
        ("check paralel_mhd", "Did you mean 'parallel_mhd'"),
        ("check parallel_mhd uplus=0.6 h1=2", "Did you mean 'u_plus'"),
        ("check parallel_mhd h1=2", "needs u_plus"),
        ("check parallel_mhd u_plus=1.5 h1=2", "out of range"),
        ("check burgers left=-1 right=1", "expansion"),
        ("check burgers --xi 0.5", "one space dimension"),
        ("check burgers --plot missing/a.png", "cannot write"),
        ("check missing.py:shock", "no file"),
        ("sweep burgers left=1:2:9999 right=-1:-2:9999 --out never", "limit"),
    ],
)
def test_bad_input_exits_with_2_and_names_the_cause(capsys, words, cause):
    status, out, err = run(capsys, *words.split())
    assert (status, out) == (2, "")
    assert cause in err


def test_numbers_and_the_list_of_models(capsys):
    assert np.allclose([number(text) for text in ("5/3", "1e-3", "\u22122")], [5 / 3, 1e-3, -2])
    assert all(name in run(capsys, "models")[1] for name in je.models.__all__)
