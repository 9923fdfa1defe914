"""Weighted spaces, spreading speeds, and pulled and pushed fronts, against closed forms."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize_scalar

import jaxevans as je
from jaxevans.equations.plane_waves import PlaneWaves
from jaxevans.models import fisher_kpp

parse = je.System.parse
INVASION = parse("u_t = u_xx + u*(1 - u)*(1 + a*u)")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("u_t = u_xx + u*(1 - u)", (2, 1, 0, 0)),
        ("u_t = 1e-6*u_xx - 3*u_x + 4e6*u*(1 - u)", (7, 2e6, 0, 0)),
        ("A_t = A + (1 + i)*A_xx - (1 + 2*i)*abs(A)^2*A", (2.8284271247, 0.70710678119, 0.70710678119, 1)),
        ("u_t = -u - 2*u_xx - u_xxxx + 0.3*u - u^3", (2.320318771, 0.23687550406, 1.0808931553, 2.3930867304)),
        ("u_t = u_xx - u_xxxx/4 + u - u^3", (1.8755476499, 0.87612321008, 0.5502505227, 0.29192855172)),
    ],
)
def test_spreading_speeds(text, expected):
    assert_allclose(je.spreading_speed(parse(text, complex="A" * ("A" in text)), 0), expected, rtol=1e-9)


def pair(into_u, into_v):
    return f"u_t = u_xx + u*(1 - u) + {into_u}*v; v_t = 9*v_xx - v/10 + {into_v}*u"


def slowest_envelope(coupling):
    """Of that pair, from its leading rate in closed form."""

    def speed(decay):
        first, second = decay**2 + 1, 9 * decay**2 - 0.1
        return ((first + second) / 2 + np.hypot((first - second) / 2, coupling)) / decay

    return minimize_scalar(speed, bounds=(0.1, 1), method="bounded", options={"xatol": 1e-12}).fun


@pytest.mark.parametrize(
    ("text", "state", "speed"),
    [
        ("A_t = A + A_xx - abs(A)^2*A", 0, 2),
        ("u_t = u_xx - u_xxxx/12 + u - u^3", 0, 32**0.5 / 3),
        (pair(0, 0), [0, 0], 2),
        (pair(0, 1), [0, 0], 2),
        (pair(1, 0), [0, 0], (1.1 / 8 + 1) / (1.1 / 8) ** 0.5),
        (pair(0.01, 0.01), [0, 0], slowest_envelope(0.01)),
        (pair(1e-5, 1e-5), [0, 0], slowest_envelope(1e-5)),
        ("u_t = u_xx + u*(1 - u); v_t = v_xx/3 + 3*v*(1 - v) + u", [0, 0], 4 / 3**0.5),
        ("u_t = u_xx - u; v_t = v*(1 - v) + u", [0, 0], 0.5**0.5),
        ("u_t = u_xx + u*(1 - u - v/2); v_t = 5*v_xx + v*(1 - 1.5*u - v)", [0, 1], 2**0.5),
        ("u_t + 1e5*u_x = u_xx + u - u^2", 0, 100002),
        ("u_t = u_xx + u_xxt + u - u^2", 0, ((11 + 5 * 5**0.5) / 2) ** 0.5),
        ("u_t = v - u^2; 0 = v_xx + u - v", [0, 0], 27**0.5 / 2),
    ],
)
def test_spreading_with_multiple_roots_weak_couplings_resonances_and_poles(text, state, speed):
    assert_allclose(je.spreading_speed(parse(text, complex="A" * ("A" in text)), state).speed, speed, rtol=1e-9)


def test_equations_that_fall_apart_only_in_other_unknowns_get_no_speed():
    hidden = parse("p_t + q_t = (p + q)_xx + p + q; p_t - q_t = 9*(p - q)_xx - (p - q)/10")
    with pytest.raises(je.ConvergenceError, match="write them in those"):
        je.spreading_speed(hidden, [0, 0])


@pytest.mark.parametrize("text", ["u_tt = u_xx + u - u^3", "u_t = u_xxx + u - u^2"])
def test_no_root_is_given_where_ever_shorter_waves_run_ahead(text):
    with pytest.raises(je.ConvergenceError, match="no pinched double root"):
        je.spreading_speed(parse(text), 0)


def test_no_weight_passes_a_pole_of_the_dispersion_relation():
    """This is nonlocal growth with the kernel exp(-|x|) / 2, which spreads at the speed 2.598."""
    nonlocal_growth = parse("u_t = v - u^2; 0 = v_xx + u - v")
    slow, fast = (je.check_stability(je.Wave(nonlocal_growth, [1, 1], [0, 0], c), weight="auto") for c in (2.0, 3.0))
    assert (slow.verdict, "is absolute" in slow.reasons[0]) == ("unstable", True)
    assert (fast.verdict, 0 < fast.weight[1] < 1) == ("stable", True)


def test_modes_of_equations_that_do_not_feel_each_other_make_no_growth_absolute():
    slow, fast = (je.check_stability(je.Wave(parse(pair(0, 0)), [1, 0], [0, 0], speed)) for speed in (1.5, 2.5))
    assert "is absolute" in slow.reasons[0]
    assert "No one weight for all unknowns" in fast.reasons[0]


def test_a_double_root_of_two_rates_from_one_side_is_not_pinched():
    waves = PlaneWaves(je.Wave(parse("u_t = u_xx - u_xxxx/20 + u - u^3"), 0, 0, speed=1.9).equations, 1)
    roots = np.roots([-0.2, 0, 2, 1.9]).real
    pinched = [waves.is_pinched(complex(waves.lam(np.array(nu + 0j))[0]), nu) for nu in np.sort(roots)]
    assert pinched == [False, True, False]


@pytest.mark.parametrize(("speed", "kind"), [(2.5, "convective"), (2.0, "convective"), (1.5, "absolute")])
def test_the_fisher_front(speed, kind):
    plain, weighted = (je.check_stability(fisher_kpp(speed), weight=weight) for weight in (None, "auto"))
    assert (plain.verdict, plain.weight, kind in plain.reasons[0]) == ("unstable", None, True)
    assert_allclose(weighted.weight, [0, speed / 2], atol=1e-6)
    assert weighted.verdict == ("stable" if kind == "convective" else "unstable")
    assert "in the space with the weights" in repr(weighted)
    assert ("0.4375" if kind == "absolute" else 'weight="auto"') in plain.reasons[0]
    assert je.check_stability(weighted.profile) == "unstable"


def test_a_weight_that_loses_the_derivative_is_named(caplog):
    D = je.Evans(fisher_kpp(2.5), weight=(0, 1))
    assert "derivative does not decay on the right" in caplog.text
    assert (D.weight, je.count_zeros(D, je.Semicircle(5)).count) == ((0, 1), 0)
    assert je.count_zeros(je.Evans(fisher_kpp(2.0), weight=(0, 1)), je.Semicircle(5)).count == 0
    assert je.check_stability(fisher_kpp(2.5), weight=(0, 0.3)) == "unstable"
    assert je.check_stability(fisher_kpp(2.5), weight=(0, 0.5)) == "stable"


@pytest.mark.parametrize(("a", "sign"), [(4.0, 1), (2.3, 1), (50.0, -1)])
def test_the_pushed_front(a, sign):
    profile = je.solve_profile(je.Wave(INVASION, *[[1], [0]][::sign], params={"a": a}), free="speed")
    x = np.linspace(-5, 5, 11)
    assert_allclose(profile.shock.speed, sign * (a + 2) / np.sqrt(2 * a), rtol=1e-9)
    assert_allclose(profile(x, "u"), 1 / (1 + np.exp(sign * np.sqrt(a / 2) * x)), atol=1e-9)
    report = je.check_stability(profile, weight="auto")
    assert (report.verdict, "zero of order 1" in report.covered) == ("stable", True)


@pytest.mark.slow
def test_the_speed_of_a_pushed_front_is_differentiable_and_follows_a_branch():
    assert_allclose(jax.grad(lambda a: fisher_kpp(a=a).shock.speed)(4.0), 2 / 8**1.5, rtol=1e-7)
    branch = je.continue_branch(lambda a: fisher_kpp(a=a), 4.0, (3.0, 5.0))
    assert_allclose(branch.parameters[[0, -1]], [3, 5])
    assert_allclose(branch.speeds, (branch.parameters + 2) / np.sqrt(2 * branch.parameters), rtol=1e-8)


@pytest.mark.slow
def test_a_barely_pushed_front_into_a_state_that_is_not_0():
    shifted = parse("u_t = u_xx + (u - 3)*(4 - u)*(1 + a*(u - 3))")

    def speed(a):
        return je.solve_profile(je.Wave(shifted, [4], [3], params={"a": a}), free="speed").shock.speed

    value, slope = jax.value_and_grad(speed)(2.1)
    assert_allclose(value, 4.1 / 4.2**0.5, rtol=1e-8)
    assert_allclose(slope, 0.1 / 4.2**1.5, rtol=1e-4)


@pytest.mark.parametrize(
    ("text", "speed"),
    [
        ("u_t + 30*u*u_x = u_xx + u*(1 - u)", 15 + 1 / 15),
        pytest.param("u_t + 1000*u*u_x = u_xx + u*(1 - u)", 500.002, marks=pytest.mark.slow),
        pytest.param("u_t = ((1 + 3000*u)*u_x)_x + u*(1 - u)", 3002 / 6000**0.5, marks=pytest.mark.slow),
        pytest.param("u_t = u_xx + u*(1 - u)*(1 + 1e6*u)", (1e6 + 2) / 2e6**0.5, marks=pytest.mark.slow),
    ],
)
def test_fronts_that_are_pushed_hard(text, speed):
    assert_allclose(je.solve_profile(je.Wave(parse(text), [1], [0]), free="speed").shock.speed, speed, rtol=1e-9)


def test_a_slow_tail_of_a_driven_unknown_does_not_make_a_pushed_front_look_pulled():
    driven = parse("u_t = u_xx + u*(1 - u)*(1 + a*u); v_t = 8*v_xx - v + u")
    for a, answer in (
        (4, r"pushed, at a speed of about 2\.1213"),
        (1, r"pulled: it moves at the spreading speed 2\.0"),
    ):
        with pytest.raises(je.JaxEvansError, match=answer):
            je.solve_profile(je.Wave(driven, [1, 1], [0, 0], params={"a": a}), free="speed")


def test_a_pulled_front_says_so_and_gives_its_speed():
    with pytest.raises(je.InputError, match=r"is pulled: it moves at the spreading speed 2\.0000000000"):
        je.solve_profile(je.Wave(INVASION, [1], [0], params={"a": 1.5}), free="speed")


def test_the_eigenvalues_of_a_pulse_and_their_modes_do_not_depend_on_a_small_weight():
    pulse = je.solve_profile(je.Wave(parse("u_t = u_xx - u + u^2"), [0], [0]), {"u": "1.5*sech(x/2)^2"})
    assert_allclose(je.check_stability(pulse, weight=(0.3, -0.5)).eigenvalues, [1.25])
    mode = je.eigenfunction(je.Evans(pulse, weight=(0.3, -0.5)), 1.25)
    x = np.linspace(-4, 4, 9)
    assert_allclose(mode(x, "u") / mode(0.0, "u"), np.cosh(x / 2) ** -3, atol=1e-7)


def test_the_weight_of_pego_and_weinstein_moves_the_spectrum_of_a_soliton_off_the_axis():
    soliton = je.solve_profile(je.Wave(parse("u_t + u*u_x + u_xxx = 0"), 0, 0, 1.0), {"u": "3*sech(x/2)^2"})
    report = je.check_stability(soliton, weight="auto")
    assert_allclose(report.weight, 3**-0.5, rtol=1e-6)
    assert (report.verdict, report.resolution < 1e-8) == ("stable", True)


def test_the_absolute_spectrum_of_the_fisher_front_is_two_half_lines():
    ahead, behind = je.spectrum(fisher_kpp(2.5)).absolute
    assert_allclose([ahead[0], behind[0]], [1 - 2.5**2 / 4, -1 - 2.5**2 / 4], atol=1e-6)
    assert abs(np.append(ahead, behind).imag).max() < 1e-9


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: je.spreading_speed(INVASION, 1, {"a": 0}), "nothing spreads into it"),
        (lambda: je.spreading_speed(INVASION, 0.5, {"a": 0}), "the state, .* is no constant solution"),
        (lambda: je.check_stability(fisher_kpp(), weight=1), r"a pair \(left, right\)"),
        (lambda: je.Evans(fisher_kpp(), weight="automatic"), "Did you mean 'auto'"),
        (lambda: je.Evans(je.models.burgers(), weight="auto"), "state that as a Wave"),
    ],
)
def test_a_slip_in_a_weight_is_named(attempt, cause):
    with pytest.raises(je.InputError, match=cause):
        attempt()


@pytest.mark.slow
def test_a_branch_of_pushed_fronts_ends_where_they_turn_pulled():
    branch = je.continue_branch(lambda a: je.models.fisher_kpp(a=a), 2.6, (1.5, 2.6))
    assert "no longer pushed" in branch.reasons[0]
    assert abs(branch.parameters[0] - 2) < 0.01
