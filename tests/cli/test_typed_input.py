"""What people type on the command line, and the model files that they save."""

import json
import math
import random

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je
from jaxevans.cli import main
from jaxevans.cli.parsing import number, value_range, vector

MODEL = """# Viscosit\u00e9 \u2013 Burgers
import jaxevans as je

def shock(\u00b5=1.0, flag=False):
    return je.models.burgers(2 * \u00b5 if flag else \u00b5, -1)
"""


def run(capsys, *words):
    status = main(list(map(str, words)))
    return status, *capsys.readouterr()


def report_of(capsys, *words):
    status, out, err = run(capsys, "check", *words, "--json")
    assert status == 0, err
    return json.loads(out)


def expression(rng, depth):
    """A text and its value."""
    if not depth:
        text = rng.choice([str(rng.randint(1, 99)), f"{rng.uniform(0.1, 9):.3f}", "1e-2", "007", ".5", "2."])
        return text, float(text)
    (a, x), (b, y) = expression(rng, depth - 1), expression(rng, rng.randrange(depth))
    return rng.choice(
        [
            (f"({a}+{b})", x + y),
            (f"({a} - {b})", x - y),
            (f"({a}*{b})", x * y),
            (f"({a}/(1+abs({b})))", x / (1 + abs(y))),
            (f"(-{a}^2)", -(x**2)),
            (f"(3*{a}**2)", 3 * x**2),
            (f"sqrt(abs({a}))", math.sqrt(abs(x))),
            (f"(\u2212pi*{a})", -math.pi * x),
        ]
    )


def test_arithmetic_gives_its_value():
    rng = random.Random(0)
    for _ in range(2000):
        text, value = expression(rng, 3)
        assert number(text) == pytest.approx(value, rel=1e-12, abs=1e-9)


def test_any_text_gives_what_python_makes_of_it_or_an_input_error():
    rng = random.Random(1)
    pieces = [
        *"0123456789" * 2,
        *"+-*/^().:,[] e_j'\0\u00b2\u2212",
        "**",
        "//",
        "sqrt(",
        "pi",
        "9^9",
        "1e308",
        "nan",
        "0x",
    ]
    accepted = 0
    for _ in range(20_000):
        text = "".join(rng.choices(pieces, k=rng.randint(0, 8)))
        for parse in (number, vector, value_range):
            try:
                value = parse(text)
            except je.InputError:
                continue
            assert np.isfinite(value).all()
            if parse is number and "0" not in text:
                accepted += 1
                python = text.replace("^", "**").replace("\u2212", "-")
                assert value == pytest.approx(eval(python, vars(math).copy()), rel=1e-9)
    assert accepted > 1000


@pytest.mark.parametrize(
    "text",
    ["9^9^9", "2^3^2", "1e999", "1e-999", "2\u00b2", "1 -2", "1//2", "(-8)^(1/3)", "exit()", "(" * 99, "1" * 10**6],
    ids=lambda text: text[:10],
)
def test_doubtful_text_is_refused(text):
    with pytest.raises(je.InputError):
        number(text)


def test_repeated_flags_add_up_and_ranges_work_for_xi(capsys):
    report = report_of(capsys, "parallel_mhd", "u_plus=0.6", "h1=2", "--xi", 0.2, "--xi", 0.5, "--radius", 1)
    assert (report["verdict"], len(report["slices"])) == ("unstable", 2)
    report = report_of(capsys, "burgers", "left=2^3", "right=-sqrt(2)", "dim=2", "--xi", "0:1:5", "-pi", "--radius", 1)
    assert report["settings"]["xi"] == [0, 0.25, 0.5, 0.75, 1, -math.pi]
    assert_allclose(report["settings"]["left"] + report["settings"]["right"], [8, -math.sqrt(2)])
    report = report_of(capsys, "ideal_gas", "mach=3", "\u03b3=1.4", "dim=1", "--radius", 1)
    assert_allclose(report["settings"]["right"][0], 27 / 7)
    assert report["settings"]["names"] == ["rho", "u", "e"]


@pytest.mark.parametrize(
    ("words", "fix"),
    [
        ("check ideal_gas Mach=3", "Did you mean 'mach'"),
        ("check ideal_gas mach=3 u_plus=0.5", "either u_plus"),
        ("check burgers --left 2", "write left=2"),
        ("check burgers xi=0.2", "--xi VALUE"),
        ("check burgers --radius 1 --radius 2", "as 1 and as 2"),
        ("check burgers left=1:2:3", "jaxevans sweep"),
        ("check burgers.m", "not a Python file"),
        ("sweep burgers left=0:0.1:1 --out new", "write 0:1:11"),
        ("sweep burgers left=1:0.5:2.5 --out new", "write 1:2.5:4"),
        ("sweep burgers left=1:3 --out new", "first:last:count"),
        ("sweep burgers left=1:2:10^9 --out new", "limit"),
        ("sweep burgers left=1 --out new", "nothing varies"),
        ("sweep burgers left=1:2:2 --rtol 5 --out new", "out of range"),
        ("sweep burgers dim=[2,3] --xi 0.1 0.2 --out new", "several dimensions"),
    ],
)
def test_a_slip_names_its_fix_and_changes_nothing(capsys, tmp_path, monkeypatch, words, fix):
    monkeypatch.chdir(tmp_path)
    status, _, err = run(capsys, *words.split())
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert fix in err


def test_a_sweep_prints_its_grid_and_the_other_reading(capsys, tmp_path):
    pytest.importorskip("xarray")
    status, out, _ = run(
        capsys, "sweep", "burgers", "left=1:0.5:3", "dim=[1,2]", "--radius", 1, "--max-xi", 0.1, "--out", tmp_path
    )
    assert status == 0
    assert "left: 3 values: 1, 0.75, 0.5" in out
    assert "write 1:3:5" in out
    assert je.load_sweep(tmp_path)["dim"].dtype.kind == "i"


def test_a_list_is_a_vector_where_the_model_takes_one(capsys, tmp_path):
    pytest.importorskip("xarray")
    (tmp_path / "m.py").write_text(
        "import jaxevans as je\ndef model(ends, s):\n    return je.models.burgers(*(s * e for e in ends))"
    )
    status, out, _ = run(capsys, "sweep", tmp_path / "m.py", "ends=[1,-2]", "s=[1,2]", "--out", tmp_path / "out")
    assert (status, je.load_sweep(tmp_path / "out").sizes) == (0, {"s": 2})
    assert "ends = [1, -2], at every point" in out


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_model_file_may_be_in_any_usual_encoding(capsys, tmp_path, encoding, newline):
    (tmp_path / "m.py").write_text(MODEL, encoding, newline=newline)
    report = report_of(capsys, f"{tmp_path}/m.py:shock", "mu=3", "flag=True", "--radius", 1)
    assert (report["verdict"], report["settings"]["left"]) == ("stable", [6])


def test_a_file_may_define_a_shock_and_import_its_neighbour(capsys, tmp_path):
    (tmp_path / "m.py").write_text("import jaxevans as je\nfrom beside import LEFT\nmine = je.models.burgers(LEFT)\n")
    for left, name in ((2, "m.py"), (3, "m.py:mine")):
        (tmp_path / "beside.py").write_text(f"LEFT = {left}")
        assert report_of(capsys, tmp_path / name, "--radius", 1)["settings"]["left"] == [left]


@pytest.mark.parametrize(
    ("code", "place"),
    [
        ("def shock():\n    return 1 / 0", "m.py, line 3, in shock"),
        ("def shock(:\n    pass", "m.py, line 2"),
        ("def shock():\n    return je.models.ideal_gas(7)", "m.py, line 3, in shock"),
        ("a = je.models.burgers()\nb = je.models.burgers(2)", "m.py:a or "),
        ("#" * 10**6, "limit"),
    ],
    ids=range(5),
)
def test_an_error_in_a_file_gives_its_place(capsys, tmp_path, code, place):
    (tmp_path / "m.py").write_text(f"import jaxevans as je\n{code}\n")
    status, _, err = run(capsys, "check", tmp_path / "m.py")
    assert status == 2
    assert place in err
