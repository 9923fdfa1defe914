"""Waves against a wall and between two, against closed forms and against collocation."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import jaxevans as je

import random_walls

parse = je.System.parse
Wall = je.Wall
slow = pytest.mark.slow

HEAT = parse("u_t = u_xx + r*u")
BRATU = parse("u_t = u_xx + p*exp(u)")
CUBIC = parse("u_t = u_xx - u + u^3")
GAS = parse("rho_t + (rho*u)_x = 0; (rho*u)_t + (rho*u^2 + rho^2)_x = u_xx")
BRATU_FOLD = 3.513830719


def between(system, left, right, params=None, length=1.0):
    return je.Wave(system, Wall(left, at=0.0), Wall(right, at=length), params=params)


def robin(kappa, at=0.0):
    """Its eigenfunction is exp(-kappa x), and lam = kappa^2 - 1."""
    return je.Wave(HEAT, Wall("u_x = -kappa*u", at=at), {"u": 0}, params={"r": -1.0, "kappa": kappa})


def bratu(p):
    return between(BRATU, "u = 0", "u = 0", {"p": p})


def bratu_at_the_middle(p, upper=False):
    theta = brentq(lambda t: t - np.sqrt(2 * p) * np.cosh(t / 4), *((4.8, 30) if upper else (0, 4.79)), xtol=1e-15)
    return 2 * np.log(np.cosh(theta / 4))


def agrees_with_collocation(seed):
    problem = random_walls.draw(seed)
    profile = je.solve_profile(random_walls.wave_of(problem), problem.guess)
    for name, values in problem.profile.items():
        assert_allclose(profile(problem.x, name), values, atol=1e-7)
    report = je.check_stability(profile, None if problem.xi is None else [problem.xi])
    assert (report.verdict, report.reasons) == ("unstable" if len(problem.unstable) else "stable", [])
    assert len(report.eigenvalues) == len(problem.unstable)
    for lam in problem.unstable:
        assert abs(report.eigenvalues - lam).min() < 1e-7 * max(abs(lam), 1)


@pytest.mark.parametrize("seed", [3, 6, 14, 16, 18, 52])
def test_random_problems_agree_with_collocation(seed):
    agrees_with_collocation(seed)


@slow
@pytest.mark.parametrize("seed", range(100))
def test_a_hundred_random_problems_agree_with_collocation(seed):
    agrees_with_collocation(seed)


def test_bratus_profiles_have_their_closed_form():
    lower = je.solve_profile(bratu(2.0))
    upper = je.solve_profile(bratu(2.0), "3*sin(pi*x)")
    assert_allclose([lower(0.5, "u"), upper(0.5, "u")], [bratu_at_the_middle(2), bratu_at_the_middle(2, True)], 1e-10)
    assert [je.check_stability(profile).verdict for profile in (lower, upper)] == ["stable", "unstable"]
    assert lower.domain == (0.0, 1.0)
    assert np.isnan(lower([-0.01, 1.01])).all()


def test_a_branch_leaves_a_constant_profile():
    branch = je.continue_branch(bratu, 0.0, (0.0, 1.0))
    assert_allclose(branch.profiles[-1](0.5, "u"), bratu_at_the_middle(1), 1e-9)


def test_bratus_branch_turns_at_its_fold():
    branch = je.continue_branch(bratu, 2.0, (2.0, 4.0))
    (fold,) = branch.events
    assert fold.kind == "fold"
    assert_allclose(fold.parameter, BRATU_FOLD, atol=1e-9)
    assert set(branch.verdicts[: fold.after]) == {"stable"}
    assert set(branch.verdicts[fold.after :]) == {"unstable"}


def test_beyond_the_fold_there_is_no_profile():
    with pytest.raises(je.ProfileError, match="There may be none"):
        je.solve_profile(bratu(3.6))


@pytest.fixture(scope="module")
def inflow_layer():
    """A strong gas shock, to the right of x = -3."""
    whole = je.solve_profile(je.models.ideal_gas(mach=20, gamma=5, nu=0.1, mu=0.75, dim=1))
    held = np.asarray(whole(-3.0))
    shock = whole.shock
    return je.Wave(shock.system, Wall(lambda U, U_x, _: U - held, at=-3.0), shock.right, params=shock.params), whole


@pytest.mark.parametrize("has_guess", [True, False])
def test_an_inflow_layer_is_unstable(inflow_layer, has_guess):
    wave, whole = inflow_layer
    profile = je.solve_profile(wave, whole if has_guess else None)
    x = np.linspace(-3, 3, 13)
    assert_allclose(profile(x), whole(x), atol=1e-7)
    assert_allclose(profile(-3.0, "u"), 0.985805, atol=1e-6)
    report = je.check_stability(profile)
    assert report.reasons == []
    assert_allclose(report.eigenvalues, [0.00558224], atol=1e-8)


@pytest.mark.parametrize("kappa", [1.5, 40.0, 1000.0])
def test_a_wall_carries_an_eigenvalue_however_far_out(kappa):
    assert_allclose(je.check_stability(robin(kappa)).eigenvalues, [kappa**2 - 1], 1e-8)
    assert je.check_stability(robin(-kappa)) == "stable"


def test_an_eigenfunction_begins_at_its_wall():
    mode = je.eigenfunction(je.Evans(robin(2.0, at=5.0)), 3.0)
    x = np.array([4.9, 5.0, 5.5, 7.0])
    assert_allclose(mode(x, "u"), np.exp(-2 * (x - 5)) * (x >= 5), atol=1e-7)
    assert_allclose(mode.domain[0], 5.0)


def test_a_mode_at_one_wall_of_a_long_interval_is_found():
    wave = between(HEAT, "u_x = -3*u", "u = 0", {"r": -1.0}, length=40.0)
    assert_allclose(je.check_stability(wave).eigenvalues, [8.0], 1e-8)
    x = np.array([0.0, 1.0, 2.0, 30.0])
    assert_allclose(je.eigenfunction(je.Evans(wave), 8.0)(x, "u"), np.exp(-3 * x), atol=1e-6)


@pytest.mark.parametrize("length", [1e-3, 1.0, 1e3])
def test_the_eigenvalues_of_an_interval_scale_with_its_length(length):
    wave = je.Wave(HEAT, Wall("u = 0", at=-length), Wall("u_x = 0"), params={"r": 30 / length**2})
    expected = 30 - (np.pi * np.array([0.5, 1.5])) ** 2
    assert_allclose(je.check_stability(wave).eigenvalues * length**2, expected, 1e-8)


def test_half_a_pulse_keeps_the_even_modes_against_a_neumann_wall():
    profile = je.solve_profile(je.Wave(CUBIC, {"u": 0}, Wall("u_x = 0", at=2.0)), "1.2*sech(x - 2)")
    assert_allclose(profile([-1.0, 2.0], "u"), np.sqrt(2) / np.cosh([3.0, 0.0]), 1e-9)
    report = je.check_stability(profile)
    assert_allclose(report.eigenvalues, [3.0], 1e-8)
    assert report.resolution == 0
    assert_allclose(je.spectrum(profile).eigenvalues, [3.0], 1e-6)


def test_a_condition_that_is_singular_at_the_end_state_needs_no_guess():
    """The profile is c exp(-x), with -c = 2 sqrt(c) - 3."""
    wave = je.Wave(HEAT, Wall("u_x = 2*sqrt(u) - 3"), {"u": 0}, params={"r": -1.0})
    assert_allclose(je.solve_profile(wave)(0.0, "u"), 1.0, 1e-9)


def test_shooting_finds_the_same_profile():
    assert_allclose(je.solve_profile(bratu(2.0), method="shooting")(0.5, "u"), bratu_at_the_middle(2), 1e-9)


@pytest.mark.parametrize("dim", [2, 3])
def test_a_wall_mode_is_unstable_in_a_band_of_xi(dim):
    """lam = kappa^2 - 1 - |xi|^2, far beyond the wave numbers of the equations."""
    system = parse("u_t = lap(u) - u", dim=dim)
    report = je.check_stability(je.Wave(system, Wall("u_x = -30*u"), {"u": 0}))
    assert (report.verdict, report.reasons) == ("unstable", [])
    assert_allclose(report.bands, [(0, np.sqrt(899))], 1e-7)
    assert je.check_stability(je.Wave(system, Wall("u_x = -0.9*u"), {"u": 0})) == "stable"


def test_conditions_may_hold_derivatives_in_t_and_y():
    """With u = exp(-mu x), lam = mu^2 - 1 - xi^2 + 2 i xi, and the wall asks for lam = 9 - mu + 0.5 i xi."""
    system = parse("u_t = u_xx + u_yy + 2*u_y - u")
    wave = je.Wave(system, Wall("u_t = u_x + 9*u + 0.5*u_y"), {"u": 0})
    mu = max(np.roots([1, 1, -10 - 0.7**2 + 1.5j * 0.7]), key=np.real)
    assert_allclose(je.check_stability(wave, xi=[0.7]).eigenvalues, [9 - mu + 0.35j], 1e-8)


def test_walls_that_conserve_mass_leave_a_family():
    system = parse("u_t = (u^3 - u - 0.01*u_xx)_xx")
    wave = between(system, "u_x = u_xxx = 0", "u_x = u_xxx = 0")
    flat = je.check_stability(je.solve_profile(wave, "0*x"))
    k = np.pi * np.array([2, 1, 3])
    assert_allclose(flat.eigenvalues, np.sort(k**2 - 0.01 * k**4)[::-1], 1e-7)
    kink = je.solve_profile(wave, "tanh(7*(x - 0.5))", phase={"u": 0.0})
    assert_allclose(kink(0.25, "u"), -kink(0.75, "u"), atol=1e-8)
    report = je.check_stability(kink)
    assert report == "stable"
    assert "one of a family" in report.covered


@slow
def test_a_wall_that_amplifies_only_short_waves_is_found_out():
    """It reflects long waves as a fixed end does, and they are damped. Very short ones come back stronger."""
    system = parse("u_tt + 0.5*u_t = u_xx")
    report = je.check_stability(between(system, "u_x = 1000*u - 0.5*u_t", "u = 0"))
    assert report != "stable"
    assert je.check_stability(between(system, "u_x = 0.5*u_t", "u = 0")) == "stable"


@pytest.mark.parametrize("a", [0.05, 0.01, 300.0])
def test_a_wall_whose_waves_grow_at_every_large_xi_is_not_stable(a):
    """With u = exp(-a xi^2 x), lam = a^2 xi^4 - xi^2 - 1."""
    wave = je.Wave(parse("u_t = lap(u) - u", dim=2), Wall("u_x = a*u_yy"), {"u": 0}, params={"a": a})
    assert je.check_stability(wave) != "stable"


@slow
@pytest.mark.parametrize("small", [1e-3, 3e-5, 1e-7])
def test_a_small_term_of_a_condition_is_not_overlooked(small):
    """It makes an eigenvalue near 1 / small^2."""
    wave = je.Wave(HEAT, Wall("e*u_t = -u_x"), {"u": 0}, params={"r": -1.0, "e": small})
    assert je.check_stability(wave) != "stable"


@pytest.mark.parametrize(("depth", "nu"), [(1.0, 1.0), (1e-3, 1e-6), (1.0, 1e3), (100.0, 1.0)])
def test_convection_between_rigid_plates_sets_in_at_the_published_rayleigh_number(depth, nu):
    """It is 1707.76, at xi = 3.117: Chandrasekhar, Hydrodynamic and Hydromagnetic Stability (1961)."""
    system = parse("lap(w)_t = nu*lap(lap(w)) + b*T_yy; T_t = nu*lap(T) + w", dim=2)
    rigid = "w = w_x = T = 0"

    def layer(rayleigh):
        return between(system, rigid, rigid, {"nu": nu, "b": rayleigh * nu**2 / depth**4}, depth)

    assert je.check_stability(layer(1707.5)) == "stable"
    report = je.check_stability(layer(1708.0))
    assert (report.verdict, report.reasons) == ("unstable", [])
    assert_allclose(depth * np.array(report.bands), [(3.117, 3.117)], atol=0.04)


@slow
@pytest.mark.parametrize(
    ("equations", "conditions", "critical", "xi"),
    [
        ("lap(w) = R*T_yy; T_t = lap(T) + w", "w = T = 0", 4 * np.pi**2, np.pi),
        ("lap(w)_t = lap(lap(w)) + R*T_yy; T_t = lap(T) + w", "w = w_xx = T = 0", 27 * np.pi**4 / 4, np.pi / 2**0.5),
        (
            "u_t + p_x = lap(u) + R*T; v_t + p_y = lap(v); u_x + v_y = 0; T_t = lap(T) + u",
            "u = v = T = 0",
            1707.76,
            3.117,
        ),
    ],
    ids=["porous", "free surfaces", "with a pressure"],
)
def test_other_layers_convect_just_above_their_critical_numbers(equations, conditions, critical, xi):
    wave = between(parse(equations, dim=2), conditions, conditions, {"R": 1.0001 * critical})
    report = je.check_stability(wave)
    assert_allclose(report.bands, [(xi, xi)], atol=0.04)


@slow
def test_poiseuille_flow_has_orszags_eigenvalue():
    """Orszag, J. Fluid Mech. 50 (1971): c = 0.23752649 + 0.00373967i at R = 10000 and xi = 1."""
    system = parse("lap(psi)_t + psi_x*lap(psi)_y - psi_y*lap(psi)_x = lap(lap(psi))/R", dim=2)
    walls = Wall("psi = -2/3; psi_x = 0", at=-1.0), Wall("psi = 2/3; psi_x = 0", at=1.0)
    report = je.check_stability(je.Wave(system, *walls, params={"R": 1e4}), xi=1.0, radius=2)
    assert_allclose(report.eigenvalues, [0.00373967 - 0.23752649j], atol=1e-8)
    assert je.check_stability(je.Wave(system, *walls, params={"R": 100.0}), xi=1.0) == "stable"


@slow
@pytest.mark.parametrize(
    ("equations", "dim", "left", "right"),
    [
        ("u_t + p_x = lap(u); v_t + p_y = lap(v); u_x + v_y = 0", 2, "u = v = 0", "u = v = 0"),
        ("u_t + 100*u_x = u_xx + (2499 + pi^2)*u", 1, "u = 0", "u = 0"),
        ("w_tt = w_xx", 1, "w = 0", "w = 0"),
        ("w_tt + w_xxxx + 19*w_xx = 0", 1, "w = w_x = 0", "w_xx = w_xxx = 0"),
        ("u_t = u_xx + u*abs(u) + max(u - 1, 0)", 1, "u = 0", "u = 0"),
    ],
    ids=["Stokes", "strong convection", "string", "Beck's column", "kinks nearby"],
)
def test_states_of_rest_that_are_known_to_be_stable(equations, dim, left, right):
    wave = between(parse(equations, dim=dim), left, right)
    assert je.check_stability(wave, xi=1.0 if dim > 1 else None) == "stable"


@pytest.mark.parametrize("length", [10.0, 200.0])
def test_a_long_interval_gets_the_profile_with_a_boundary_layer(length):
    wave = between(parse("u_t = u_xx + u*(1 - u)"), "u = 1", "u = 0", length=length)
    profile = je.solve_profile(wave)
    # Half the square of the slope, plus u^2/2 - u^3/3, is the same all along; and the slope at u = 1 is nearly 0.
    assert_allclose(profile(length - 1e-5, "u") / 1e-5, np.sqrt(1 / 3), 1e-4)


def test_a_weight_removes_convective_growth_behind_a_wall():
    """In the weight exp(-1.5 x), the essential spectrum ends at -1.25, and a mode exp(-mu x) has mu^2 - 1.25."""
    system = parse("u_t = u_xx - 3*u_x + u")
    fixed = je.Wave(system, Wall("u = 0"), {"u": 0})
    plain = je.check_stability(fixed)
    assert plain == "unstable"
    assert "right one" in plain.reasons[0]
    assert "only convective" in plain.reasons[0]
    assert je.check_stability(fixed, weight="auto") == "stable"
    for weight in (-1.5, (0, -1.5)):
        report = je.check_stability(je.Wave(system, Wall("u_x = 0.25*u"), {"u": 0}), weight=weight)
        assert_allclose(report.eigenvalues, [1.25**2 - 1.25], 1e-7)


def test_an_eigenvalue_has_derivatives_in_a_wall():
    def of_robin(kappa):
        return je.refine_zero(je.Evans(robin(kappa)), 3.1).zero.real

    def of_length(length):
        return je.check_stability(between(HEAT, "u = 0", "u = 0", {"r": 4.0}, length)).eigenvalues[0].real

    assert_allclose(jax.grad(of_robin)(2.0), 4.0, 1e-7)
    assert_allclose(jax.grad(of_length)(2.0), 2 * np.pi**2 / 8, 1e-7)


def test_a_profile_has_derivatives_in_the_equations_and_the_place_of_a_wall():
    def at_a_point(numbers):
        """With p L^2 = q, this is the middle of Bratu's profile for q."""
        p, length = numbers
        return je.solve_profile(between(BRATU, "u = 0", "u = 0", {"p": p}, length))(length / 2, "u")

    slope = (bratu_at_the_middle(2 + 1e-5) - bratu_at_the_middle(2 - 1e-5)) / 2e-5
    assert_allclose(jax.grad(at_a_point)(jnp.array([0.5, 2.0])), [4 * slope, 2 * slope], 1e-7)


@slow
def test_an_eigenfunction_has_a_derivative_in_the_length():
    def at_a_point(length):
        D = je.Evans(between(HEAT, "u = 0", "u = 0", {"r": 4.0}, length))
        return je.eigenfunction(D, 4 - np.pi**2 / 4)(0.5, "u").real

    assert_allclose(jax.grad(at_a_point)(2.0), -np.pi * 0.5 / 4 * np.cos(np.pi / 4), 1e-6)


@slow
def test_an_ensemble_shares_a_reference():
    def wave(height):
        return je.Wave(CUBIC, Wall("u = h"), {"u": 0}, params={"h": height})

    reference = je.Evans(je.solve_profile(wave(1.0), "1.4*sech(x - 0.9)"))
    heights = jnp.array([0.98, 1.03])
    guess = je.check_stability(reference.profile).eigenvalues[0]
    zeros = jax.jit(jax.vmap(lambda h: je.refine_zero(je.Evans(wave(h), like=reference), guess).zero))(heights)
    alone = [je.check_stability(je.solve_profile(wave(h), reference.profile)).eigenvalues[0] for h in heights]
    assert_allclose(zeros, alone, 1e-7)


def test_a_critical_length_is_found_by_a_branch_and_by_newtons_method():
    def wave(L):
        return je.Wave(parse("u_t = u_xx + u - u^3"), Wall("u = 0"), Wall("u = 0", at="L"), params={"L": L})

    (event,) = je.continue_branch(wave, 2.5, (2.5, 4.0)).events
    assert event.kind == "real"
    assert_allclose(event.parameter, np.pi, 1e-8)
    assert_allclose(je.critical_parameter(lambda L: je.Evans(wave(L)), 3.0, -0.1).parameter, np.pi, 1e-8)


def test_a_number_of_the_end_state_can_be_solved_for():
    """Mass is conserved, so the density far away follows from the inflow."""
    wave = je.Wave(GAS, Wall("rho = 1; u = 0.5"), {"rho": 1.1, "u": 0.4})
    with pytest.raises(je.ProfileError, match=r'1 must be solved for, as with free="right.rho"'):
        je.solve_profile(wave)
    assert_allclose(je.solve_profile(wave, free="right.rho").shock.right, [1.25, 0.4], 1e-9)


def test_a_parameter_of_a_wall_can_be_solved_for():
    wave = je.Wave(GAS, Wall("rho = a; u = 0.5"), {"rho": 1.25, "u": 0.4}, params={"a": 0.9})
    assert_allclose(je.solve_profile(wave, free="a").shock.params["a"], 1.0, 1e-9)


def test_a_wave_gives_back_its_walls_and_can_be_pickled():
    wave = robin(2.0, at=5.0)
    assert isinstance(wave, je.Wave)
    assert (wave.kind, wave.left.conditions, wave.left.at) == ("wall", "u_x = -kappa*u", 5.0)
    assert "Wall('u_x = -kappa*u', at=5.0)" in repr(wave)
    again = pickle.loads(pickle.dumps(je.Wave(wave.system, wave.left, wave.right, params=wave.params)))
    assert_allclose(je.check_stability(again).eigenvalues, [3.0], 1e-8)


PAIR = parse("u_t = u_xx - u + v/2; v_t = 2*v_xx - v + u/3")
ZERO = {"u": 0, "v": 0}


@pytest.mark.parametrize(
    ("system", "left", "right", "message"),
    [
        (PAIR, Wall("u = 0"), ZERO, r"left wall has 1 condition.*need 2 there: one for each unknown. Add 1"),
        (PAIR, ZERO, Wall("u = v = u_x = 0"), r"right wall has 3 condition.*need 2.*Leave out 1"),
        (GAS, Wall("u = 0.5"), {"rho": 1, "u": 0.5}, r"need 2 there: 1 for .* viscosity, and 1 for characteristics"),
        (GAS, Wall("rho = 1; u = -0.5"), {"rho": 1, "u": -0.5}, r"need 1 there.*none at an outflow"),
        (GAS, Wall("rho = 1; u = 0.5"), Wall("rho = 1; u = 0.5", at=1), r"right wall has 2 condition.*need 1"),
        (parse("u_t = -u_xxxx - u"), Wall("u = 0"), Wall("u = u_x = 0", at=1), r"left wall has 1.*need 2"),
        (PAIR, Wall("u = 0; u_x = 0"), ZERO, r"left wall make the problem ill-posed.*need 2 independent"),
        (PAIR, Wall("u = 0; 2*u = 0"), ZERO, r"ill-posed.*repeat another"),
        (PAIR, ZERO, Wall("u^2 = 0; v = 0"), r"ill-posed.*no linear part"),
        (GAS, Wall("u = 0.5; u_x = 0"), {"rho": 1, "u": 0.5}, r"ill-posed"),
        (parse("a_t = -a_x - a; b_t = b_x - b"), Wall("b = 0"), {"a": 0, "b": 0}, r"leaves the domain"),
        (GAS, Wall("u = 0"), Wall("u = 0", at=1), r"characteristic wall is not supported"),
        (PAIR, Wall("u = v = 0"), Wall("u = v = 0"), r"Give each its place"),
        (PAIR, Wall("u = v = 0"), {"u": 1, "v": 0}, r"the right state.* is no constant solution"),
        (PAIR, Wall("u_x = max(u, 0); v = 0"), ZERO, r"right on a kink or a step of the conditions at the left"),
        (parse("u_t = u_xx + min(u, 0)"), Wall("u = 0"), Wall("u = 0", at=1), r"constant, and lies right on a kink"),
        (PAIR, Wall("u_t = -u; v = 0"), ZERO, r"nothing else that it could be solved for"),
    ],
)
def test_conditions_that_do_not_fit_the_equations_are_refused(system, left, right, message):
    with pytest.raises(je.InputError, match=message):
        je.check_stability(je.Wave(system, left, right))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: je.solve_profile(robin(2.0), phase={"u": 0.0}), "Leave phase out"),
        (lambda: je.solve_profile(robin(2.0), jump=True), "leave jump out"),
        (lambda: je.solve_profile(bratu(1.0), (np.arange(5.0, 9.0), np.zeros(4))), "lies between 0 and 1"),
        (lambda: je.check_stability(bratu(1.0), weight="auto"), "no weight changes"),
        (lambda: je.Shock(GAS, Wall("u = 1"), {"rho": 1, "u": 1}), "A Wall is for a Wave"),
    ],
)
def test_options_that_a_wall_has_no_use_for_are_refused(call, message):
    with pytest.raises(je.InputError, match=message):
        call()
