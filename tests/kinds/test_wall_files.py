"""Walls in problem files, sweeps and pictures, and their derivatives along the wall."""

import csv
import json
import pickle
from pathlib import Path

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import jaxevans as je
from jaxevans import Wall
from jaxevans.cli import main
from jaxevans.cli.problem_files import ProblemFile
from jaxevans.equations.laws import Frame
from jaxevans.kinds.wall.bound import factors_along, linearised, walls_of
from jaxevans.kinds.wall.frozen import at_frequency
from jaxevans.sweeps import points
from jaxevans.sweeps.points import are_equal, fingerprint

parse = je.System.parse
SAMPLE = Path(__file__).parents[1] / "data" / "problem_with_walls.toml"
TEXT = SAMPLE.read_text(encoding="utf-8")
DECAY = parse("u_t = u_xx - u")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def model_of(text):
    return ProblemFile(Path("wall.toml"), text)


def growth_in_sample(kappa=1.0, L=np.pi / 4):
    return 2.5 - brentq(lambda k: k * np.tan(k * L) - kappa, 0, np.pi / 2 / L - 1e-9, xtol=1e-14) ** 2


@pytest.mark.parametrize("given", [{}, {"kappa": 0.3}, {"L": 1.2}])
def test_a_file_has_walls_whose_parameters_the_command_overrides(capsys, tmp_path, given):
    words = [f"{name}={value}" for name, value in given.items()]
    assert main(["check", str(SAMPLE), *words, "--json", "--plot", str(tmp_path / "wall.png")]) == 0
    report = json.loads(capsys.readouterr().out)
    assert_allclose(report["eigenvalues"], [[growth_in_sample(**given), 0]], atol=1e-8)
    assert report["settings"]["left"] == {"wall": "u_x = 0", "at": 0}
    assert report["settings"]["right"] == {"wall": "u_x = -\u03ba*u", "at": given.get("L", np.pi / 4)}


def test_a_conservation_law_with_a_wall_is_no_shock():
    wave = model_of('equations = "u_t + u*u_x = u_xx"\nleft = 1\nright = { wall = "u = 0" }')()
    assert isinstance(wave, je.Wave)
    assert_allclose(je.solve_profile(wave)(-2.0), [np.tanh(1)], atol=1e-8)


def test_the_conditions_may_be_a_list_below_a_heading():
    text = 'equations = "u_t = u_xx - u; v_t = v_xx - v"\nright = [0, 0]\n[left]\nwall = ["u = 1", "v_x = u"]\nat = 2'
    assert_allclose(je.solve_profile(model_of(text)())(3.0), [1 / np.e, -1 / np.e], atol=1e-8)


@pytest.mark.parametrize(("free", "expected"), [("L", np.pi), ("slope", 1 / np.tanh(1.5))])
def test_a_parameter_of_a_wall_may_be_free(free, expected):
    """The phase gives the value midway, and the parameter takes the value with which the profile has that."""
    equations, left, right, middle = {
        "L": ("u_t = u_xx + 8", "u = 0", "u = 0", np.pi**2),
        "slope": ("u_t = u_xx - u", "u_x = -slope", "u_x = slope", np.cosh(1.5) / np.sinh(1.5) ** 2),
    }[free]
    model = model_of(f"""
        equations = "{equations}"
        left = {{ wall = "{left}", at = 0 }}
        right = {{ wall = "{right}", at = "L" }}
        free = "{free}"
        phase = {{ u = {middle} }}
        params = {{ L = 3 }}
    """)
    profile = model() if free == "L" else model(slope=1.0)
    assert_allclose(profile.shock.params[free], expected, rtol=1e-8)


def test_unknowns_called_wall_and_at_keep_their_meaning():
    start = 'equations = "wall_t + wall*wall_x = wall_xx; at_t + 3*at_x = at_xx"\nparams = { a = 1 }\n'
    start += 'right = { wall = "-a", at = 0 }\n'
    assert_allclose(model_of(start + 'left = { wall = "a  # = 1", at = 0 }')().left, [1, 0])
    assert_allclose(model_of(start + "left = { wall = 1, at = 0 }")().left, [1, 0])
    assert model_of(start + 'left = { wall = "wall = at = 0", at = 2 }')().left == Wall("wall = at = 0", at=2)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('"u_x = 0"', '"u_x = (0"', "in left: line 1.*not closed"),
        ('"u_x = 0"', '"w_x = 0"', "in left: line 1: w is no unknown"),
        ('"u_x = 0"', '"u_y = 0"', "in left: line 1.*dim"),
        ('"u_x = 0"', "0", "in left: wall = 0 must be conditions in quotes"),
        ('"u_x = 0"', '"u = u_x = 0"', r"left wall has 2 condition.*Leave out 1"),
        ('["u_x', '["u = 0", "u_xx', "in right: line 2: the derivative u_xx is too high"),
        ('["u_x', '[1, "u_x', "in right: .*must be conditions in quotes"),
        ("kappa = 1", "", r"in right: line 1: kappa is neither.*under \[params\]"),
        ("kappa = 1", "kapa = 1", "in params: .*kapa.*They are: r, L, kappa"),
        ('L = "pi/4"', "", "in right: line 1: L has no value"),
        ('L = "pi/4"', "L = -1", "with the left one first"),
        (', at = "L"', "", "in right: at is missing"),
        ("at = 0", "at = inf", "in left: .*give the end state"),
        ("at = 0", "at = true", "left.at = True must be a number"),
        ("at = 0", "x = 0", "in left: .*'x'.*at"),
        ("at = 0", "at = 0, speed = 1", "in left: speed stands below"),
        ('wall = "u_x = 0"', 'Wall = "u_x = 0"', "in left: 'u_x = 0' is a condition.*wall ="),
        ('wall = "u_x = 0"', "u = 0", "in left: at is the place of a wall"),
        ('{ wall = "u_x = 0", at = 0 }', '"u = 0"', "in left: 'u = 0' is a condition"),
        ("format = 1", "jump = true", "cannot have a wall"),
    ],
)
def test_a_slip_in_a_wall_is_named_with_its_entry(old, new, cause):
    assert old in TEXT
    with pytest.raises(je.InputError, match=cause):
        je.check_stability(model_of(TEXT.replace(old, new))())


def test_one_wall_needs_another_end():
    with pytest.raises(je.InputError, match=r"wall\.toml: right is missing"):
        model_of('equations = "u_t + u*u_x = u_xx"\nspeed = 1\nleft = { wall = "u = 1" }')()


def test_a_sweep_of_a_file_resumes_until_a_wall_changes(capsys, tmp_path):
    pytest.importorskip("xarray")
    file = tmp_path / "slab.toml"
    file.write_text(TEXT, encoding="utf-8")
    words = ["sweep", str(file), "kappa=[0.3,1]", "L=1:1.2:2", "--out", str(tmp_path / "study")]
    assert main([*words, "--plot", str(tmp_path / "map.png")]) == main(words) == 0
    expected = [[growth_in_sample(kappa, L) for L in (1, 1.2)] for kappa in (0.3, 1)]
    assert_allclose(je.load_sweep(tmp_path / "study")["growth_rate"], expected, atol=1e-8)
    for old, new in (('"u_x = 0"', '"u = 0"'), ("at = 0", "at = 0.1"), ('*u"]', '*u^3"]')):
        file.write_text(TEXT.replace(old, new), encoding="utf-8")
        assert main(words) == 2
        assert "different study" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (("u_t = u_xx - u", "u_x = 2*sqrt(u) - 3"), ("u_t = u_xx - u", "u_x = 5*sqrt(u) - 3")),
        (("u_t = u_xx - u - max(u - 5, 0)^3", "u = 10"), ("u_t = u_xx - u - 2*max(u - 5, 0)^3", "u = 10")),
    ],
)
def test_a_sweep_sees_a_change_far_from_the_end_state(old, new):
    first, second = (
        points.fingerprint(je.Wave(je.System.parse(text), je.Wall(wall), {"u": 0})) for text, wall in (old, new)
    )
    assert points.are_equal(first, first)
    assert not points.are_equal(first, second)


def robin(U, U_x, params):
    return U_x + params["k"] * (U - 1)


def wave_with(left="u_x = -k*(u - 1)", at=0.0, k=0.5, right=None):
    return je.Wave(DECAY, Wall(left, at), right or {"u": 0}, params={"k": k})


@pytest.mark.parametrize("solved", [lambda wave: wave, je.solve_profile], ids=["wave", "profile"])
@pytest.mark.parametrize("right", [None, Wall("u = 0", at=2.0)], ids=["half line", "interval"])
def test_a_fingerprint_knows_a_wall_again_and_tells_it_from_others(solved, right):
    def marks(**changes):
        return json.loads(json.dumps(fingerprint(solved(wave_with(**{"right": right} | changes)))))

    assert are_equal(marks(), marks())
    assert are_equal(marks(), marks(left="u_x + k*u = k  # the same"))
    assert are_equal(marks(), fingerprint(pickle.loads(pickle.dumps(solved(wave_with(right=right))))))
    for changes in ({"left": "u_x = -k*(u - 2)"}, {"left": "u = k"}, {"at": 1e-3}, {"k": 0.5001}):
        assert not are_equal(marks(), marks(**changes))
    assert not are_equal(marks(), marks(right=Wall("u = 0", at=3.0)))


def test_a_wall_without_conditions_is_known_again():
    wave = je.Wave(parse("u_t + u_x = -u"), Wall("u = 1"), Wall(None, at=1.0))
    assert are_equal(fingerprint(wave), fingerprint(wave))


def of_functions():
    return je.System(
        lambda U, _: U, lambda U, _: 0 * U[None], lambda U, _: jnp.eye(1)[None, None], source=lambda U, _: -U
    )


def test_a_sweep_with_a_function_for_a_wall_resumes_until_that_changes(tmp_path):
    pytest.importorskip("xarray")

    def model(function):
        return lambda k: je.Wave(of_functions(), Wall(function), [0.0], params={"k": k})

    for _ in range(2):
        assert_allclose(je.sweep(model(robin), {"k": [2.0, 3.0]}, tmp_path)["growth_rate"], [3, 8], rtol=1e-8)
    with pytest.raises(je.InputError, match="different study"):
        je.sweep(model(lambda U, U_x, params: robin(2 * U, U_x, params)), {"k": [2.0, 3.0]}, tmp_path)


def test_workers_take_walls_of_text_and_of_functions():
    distributed = pytest.importorskip("distributed")
    system = of_functions()
    left = Wall(lambda U, U_x, params: U_x + params["k"] * U)
    models = [
        lambda k: je.Wave(system, left, [0.0], params={"k": k}),
        model_of('equations = "u_t = u_xx - u"\nleft = { wall = "u_x = -k*u" }\nright = 0'),
    ]
    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        for model in models:
            assert_allclose(je.sweep(model, {"k": [2.0, 3.0]}, client=client)["growth_rate"], [3, 8], rtol=1e-8)


def test_the_text_of_a_wall_stays_text_in_a_report_and_in_a_table(tmp_path):
    xarray = pytest.importorskip("xarray")
    texts = ["-u_x = k*u", 'u = k  # \u03ba, "quoted"\n']
    results = je.sweep(wave_with, {"left": texts}, tmp_path / "study")
    assert results["verdict"].values.tolist() == ["stable", "stable"]
    assert je.load_sweep(tmp_path / "study").equals(results)
    je.export_sweep(results, tmp_path / "results.csv")
    with (tmp_path / "results.csv").open(encoding="utf-8-sig", newline="") as file:
        assert [row["left"] for row in csv.DictReader(file)] == [f"'{texts[0]}", texts[1]]
    je.export_sweep(results, tmp_path / "results.nc")
    assert xarray.load_dataset(tmp_path / "results.nc")["left"].values.tolist() == texts

    report = je.check_stability(wave_with(texts[1], at=2))
    stored = json.loads(report.to_json())
    assert stored == report.to_dict()
    assert stored["settings"]["left"] == {"wall": texts[1], "at": 2}


def walls_in(ax):
    """The range of x of each."""
    return [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in ax.patches if patch.get_gid() == "wall"]


@pytest.mark.parametrize(
    ("left", "right", "places", "outwards"),
    [
        (Wall("u = 1", at=2.0), [0], [2], [-1]),
        (Wall("u = 0", at=2.0), [0], [2], [-1]),
        ([0], Wall("u = 1", at=-3.0), [-3], [1]),
        (Wall("u = 1"), Wall("u = 0", at=4.0), [0, 4], [-1, 1]),
    ],
)
def test_the_picture_of_a_profile_shows_its_walls(left, right, places, outwards):
    ax = je.plot.summary(je.check_stability(je.Wave(DECAY, left, right)))[0]
    assert np.isfinite(ax.lines[0].get_ydata()).all()
    faces, backs = np.transpose(walls_in(ax))
    assert_allclose(faces, places, atol=1e-12)
    assert_allclose(np.sign(backs - faces), outwards)


def test_a_shock_and_a_train_have_no_walls():
    for pattern in (je.models.burgers(), je.models.kuramoto_sivashinsky(0.86)):
        assert not walls_in(je.plot.profile(pattern))


def test_the_spectrum_on_an_interval_has_no_curves_and_its_picture_shows_the_first_eigenvalues():
    found = je.spectrum(je.Wave(DECAY, Wall("u = 0"), Wall("u = 0", at=np.pi)))
    assert repr(found).startswith("Spectrum: no curves. Eigenvalues: -2+0j, -5+0j")
    assert -40 < je.plot.spectrum(found).get_xlim()[0] < -17


def test_a_branch_of_constant_profiles_is_drawn_by_their_value():
    def family(p):
        wave = je.Wave(parse("u_t = u_xx + p - u"), Wall("u_x = 0"), Wall("u_x = 0", at=1.0), params={"p": p})
        return je.solve_profile(wave, {"u": p})

    ax = je.plot.branch(je.continue_branch(family, 1.0, (1.0, 1.2)))
    assert ax.get_ylabel() == "u"
    assert_allclose(*ax.lines[0].get_data(), rtol=1e-8)


SWIFT_HOHENBERG = "u_t = 0.2*u - u - 2*lap(u) - lap(lap(u)) - u^3", lambda square: 0.2 - (1 - square) ** 2
CAHN_HILLIARD = "u_t = lap(u^3 - u - 0.2*lap(u))", lambda square: square - 0.2 * square**2


@pytest.mark.parametrize(("equations", "growth"), [SWIFT_HOHENBERG, CAHN_HILLIARD])
@pytest.mark.parametrize(
    ("conditions", "first_mode", "xi"),
    [
        ("u = u_xx = 0", 1, [0.8]),
        ("u = lap(u) = 0", 1, [0.48, 0.64]),
        ("u_x = u_xxx = 0", 0, [0.48, 0.64]),
        ("u_x = lap(u)_x = 0", 0, [0.8]),
    ],
)
def test_a_squared_laplacian_between_walls_has_sines_or_cosines(equations, growth, conditions, first_mode, xi):
    wave = je.Wave(parse(equations, dim=1 + len(xi)), Wall(conditions), Wall(conditions, at=4.0))
    rates = growth(0.64 + (np.arange(first_mode, 9) * np.pi / 4) ** 2)
    assert_allclose(je.check_stability(wave, xi=[xi]).eigenvalues, np.sort(rates[rates > 0])[::-1], rtol=1e-8)


@pytest.mark.parametrize(("dim", "drift"), [(2, ""), (3, " - 0.7*u_y + 3*u_zz + u_yz")])
def test_diffusion_along_a_wall_damps_its_surface_wave(dim, drift):
    """The mode exp(-k x) has the k that the wall's condition gives it."""
    along = "u_yy" if dim == 2 else "(u_yy + 0.5*u_yz + 2*u_zz)"
    wave = je.Wave(parse(f"u_t = lap(u) - u{drift}", dim=dim), Wall(f"u_x = -3*u - {along}"), {"u": 0})
    y, z = (0.5, 0.3) if dim == 3 else (0.5, 0.0)
    k = 3 - (y**2 + 0.5 * y * z + 2 * z**2)
    expected = k**2 - 1 - y**2 - z**2 - (0.7j * y + 3 * z**2 + y * z if drift else 0)
    assert_allclose(je.check_stability(wave, xi=[[y, z][: dim - 1]]).eigenvalues, [expected], rtol=1e-8)


def test_second_derivatives_along_a_wall_turn_with_the_frame():
    wave = je.Wave(parse("u_t = lap(u) - u", dim=3), Wall("u_x + u_yy + 3*u_yz + 7*u_zz + u_z = 0"), {"u": 0})
    frame = Frame(np.array([0.2, -0.5]), np.array([[1.0, 0.4], [-0.7, 2.0]]))
    equations = wave.equations.moved(frame=frame)
    h = linearised(walls_of(equations)[0], equations, np.zeros(1), np.zeros(1))
    xi = np.array([0.3, -1.1])
    y, z = frame.users_xi(xi)
    assert_allclose(at_frequency(factors_along(equations, h), 0.0, xi), [[-(y**2) - 3 * y * z - 7 * z**2 + 1j * z]])
