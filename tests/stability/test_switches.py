"""Laws with a step or a kink are solved and linearised with their delta functions, or refused for that reason."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq

import jaxevans as je

import hostile_waves
from trials import hostile_trial

parse = je.System.parse
MCKEAN = parse("u_t = lap(u) - u + where(u > a, 1, 0)", dim=2)
FLAME = parse("w := C*where(T > Ti, 50*exp(10*(T - 1)), 0); T_t = lap(T) + w; C_t = lap(C)/0.3 - w", dim=2)


def flame(ignition):
    return je.solve_profile(je.Wave(FLAME, {"T": 1, "C": 0}, {"T": 0, "C": 1}, 0.5, {"Ti": ignition}), free="speed")


def leading(report):
    return report.eigenvalues[0]


@pytest.mark.parametrize(("ignition", "eigenvalue"), [(0.6, 0.05136993), (0.15, 0.05157885)])
def test_a_flame_with_an_ignition_temperature_has_cells(ignition, eigenvalue):
    assert_allclose(leading(je.check_stability(flame(ignition), xi=0.2)), eigenvalue, atol=2e-8)


@pytest.mark.parametrize("method", ["tabulated", pytest.param("adaptive", marks=pytest.mark.slow)])
def test_every_method_crosses_a_step(method):
    profile = flame(0.6)
    lam = np.array([0.05, 0.3 + 0.4j, 1j])
    assert_allclose(
        je.Evans(profile, method=method)(lam, 0.3), je.Evans(profile, method="riccati")(lam, 0.3), rtol=1e-7
    )


def test_the_eigenfunction_of_mckeans_pulse_decays_from_its_steps_at_its_own_rate():
    lam = mckean_pulse_eigenvalue(0.3)
    mode = je.eigenfunction(je.Evans(mckean_pulse(0.3)), lam)
    step = -np.log(0.4) / 2
    x = np.array([-2, -0.3, 0, step, 1.5])
    expected = np.exp(-np.sqrt(1 + lam) * abs(x[:, None] + [step, -step])).sum(1)
    assert_allclose(mode(x, "u"), expected / expected[3], atol=1e-6)


def test_that_flame_is_unstable_over_all_xi():
    report = je.check_stability(flame(0.6))
    assert report.verdict == "unstable" and leading(report).real >= 0.05136993


def test_its_speed_depends_on_the_ignition_temperature():
    assert_allclose(jax.grad(lambda ignition: flame(ignition).shock.speed)(0.6), -0.4432, atol=1e-4)


def mckean_front(a, system=MCKEAN):
    return je.solve_profile(je.Wave(system, 1, 0, 0.5, {"a": a}), free="speed")


@pytest.mark.parametrize("a", [0.05, 0.25, 0.5, 0.7])
def test_mckeans_front_has_its_speed_and_only_the_eigenvalue_of_translation(a):
    profile = mckean_front(a)
    assert_allclose(profile.shock.speed, (1 - 2 * a) / np.sqrt(a * (1 - a)), atol=1e-9)
    assert_allclose(je.refine_zero(je.Evans(profile), -0.1, 0.3).zero, -0.09, atol=1e-8)
    assert je.check_stability(profile).verdict == "stable"


@pytest.mark.parametrize("step", ["(1 + sign(u - a))/2", "where(u <= a, 0, 1)", "where(u^3 > a^3, 1, 0)"])
def test_a_step_is_the_same_however_it_is_spelt(step):
    profile = mckean_front(0.2, parse(f"u_t = u_xx - u + {step}"))
    assert_allclose(profile.shock.speed, 1.5, atol=1e-9)
    assert je.check_stability(profile).verdict == "stable"


def mckean_pulse(a):
    return je.solve_profile(je.Wave(MCKEAN, 0, 0, params={"a": a}), {"u": "0.4*sech(x)"})


def mckean_pulse_eigenvalue(a):
    """Its two steps are delta wells of the strength 1/a, and exp(-their distance) is 1 - 2 a."""
    return brentq(lambda k: 2 * k * a - 1 - (1 - 2 * a) ** k, 1, 1 / a, xtol=1e-14) ** 2 - 1


def test_mckeans_pulse_has_the_eigenvalue_of_two_delta_wells():
    assert_allclose(leading(je.check_stability(mckean_pulse(0.3), xi=0)), mckean_pulse_eigenvalue(0.3), rtol=1e-8)


@pytest.mark.slow
def test_that_eigenvalue_has_its_derivative():
    found = jax.grad(lambda a: je.refine_zero(je.Evans(mckean_pulse(a)), 3.0).zero.real)(0.3)
    expected = (mckean_pulse_eigenvalue(0.30001) - mckean_pulse_eigenvalue(0.29999)) / 2e-5
    assert_allclose(found, expected, rtol=1e-6)


def test_a_pulse_whose_diffusivity_has_a_step():
    """For v = d(U) u, the eigenvalue problem d v'' = (lam + 1 - 2 U) v has no delta function."""

    def diffusivity(u):
        return 3.0 if u > 0.5 else 1.0

    def slopes(_, state, lam):
        U, flux, v, slope = state
        return flux / diffusivity(U), U - U**2, slope, (lam + 1 - 2 * U) * v / diffusivity(U)

    def far_out(lam):
        _, _, v, slope = solve_ivp(slopes, (0, 11), [top, 0, 1, 0], "DOP853", args=(lam,), rtol=1e-12, atol=1e-13).y[
            :, -1
        ]
        return slope + np.sqrt(1 + lam) * v

    top = brentq(lambda top: quad(lambda u: diffusivity(u) * (u - u**2), 0, top, points=[0.5])[0], 1, 2, xtol=1e-15)
    profile = je.solve_profile(je.Wave(parse("u_t = (where(u > 0.5, 3, 1)*u_x)_x - u + u^2"), 0, 0), "1.5*sech(x/3)^2")
    assert_allclose(profile(0.0, "u"), top, rtol=1e-8)
    assert_allclose(leading(je.check_stability(profile)), brentq(far_out, 0.5, 2), rtol=1e-7)


def test_a_front_whose_diffusivity_has_a_step_is_stable():
    system = parse("u_t = (where(u > 0.5, 2, 1)*u_x)_x + u*(1 - u)*(u - 0.25)")
    profile = je.solve_profile(je.Wave(system, 1, 0, 0.3), free="speed")
    x = np.linspace(-40, 40, 40001)
    u = np.asarray(profile(x, "u"))
    diffusivity = np.where(u[1:] + u[:-1] > 1, 2, 1)
    gain = quad(lambda u: (1 + (u > 0.5)) * u * (1 - u) * (u - 0.25), 0, 1, points=[0.5])[0]
    assert_allclose(profile.shock.speed, gain / (diffusivity @ np.diff(u) ** 2 / 0.002), rtol=1e-5)
    assert je.check_stability(profile).verdict == "stable"


@pytest.mark.parametrize("ramp", ["max(u, 0)", "max(0, u)", "abs(u)", "where(u > 0, u, 0)", "-min(-u, 0)"])
def test_a_kink_at_an_end_state_is_taken_from_the_side_of_the_profile(ramp):
    report = je.check_stability(je.Wave(parse(f"u_t = u_xx + ({ramp})*(1 - u)"), 1, 0, 2.5))
    assert report.verdict == "unstable" and "holds lam = 1" in report.reasons[0]


def test_a_verdict_says_that_it_leaves_out_the_other_side():
    system = parse("u_t = u_xx + u*(1 - u)*(u - 0.3) + 2*max(u - 1, 0)")
    report = je.check_stability(je.solve_profile(je.Wave(system, 1, 0, 0.3), free="speed"))
    assert report.verdict == "stable" and "kink at the left state" in report.covered


@pytest.mark.parametrize(("source", "sign"), [("abs(u) - u^2", -1), ("u^2 - max(u, 0)", 1), ("u^2 - abs(u)", 1)])
def test_the_guess_of_a_pulse_chooses_the_side(source, sign):
    profile = je.solve_profile(je.Wave(parse(f"u_t = u_xx + {source}"), 0, 0), f"{sign}*1.3*sech(x/2)^2")
    assert_allclose(je.check_stability(profile).eigenvalues, [1.25], rtol=1e-8)


@pytest.mark.parametrize("ramp", ["-abs(v)", "max(v, 0)"])
def test_a_profile_that_lies_on_a_kink_is_refused(ramp):
    front = je.Wave(parse(f"u_t = u_xx + u - u^3; v_t = v_xx - v + 3*(1 - u^2)*({ramp})"), [1, 0], [-1, 0])
    train = je.PeriodicWave(parse(f"u_t = -0.7*u - 2*u_xx - u_xxxx - u^3; v_t = v_xx - v + 2*({ramp})"), 2 * np.pi)
    for pattern, guess in ((front, None), (train, {"u": "0.6*cos(x)"})):
        with pytest.raises(je.HypothesisError, match="lies right on a kink"):
            je.solve_profile(pattern, guess)


def test_so_is_a_front_with_a_kink_in_its_slope_along_itself():
    system = parse("u_t = lap(u) + 0.3*abs(u_y) + u*(1 - u)*(u - 0.3)")
    with pytest.raises(je.HypothesisError, match="kink"):
        je.solve_profile(je.Wave(system, 1, 0), free="speed")


def test_a_step_that_must_be_written_otherwise_is_named():
    system = parse("u_t + where(u > 0.7, 0.3, 0)*u_x = (1 + u)*lap(u) + u*(1 - u)*(u - 0.3)", dim=2)
    with pytest.raises(je.JaxEvansError, match="into conservation form"):
        je.check_stability(je.solve_profile(je.Wave(system, 1, 0), free="speed"))


def test_a_narrow_square_well_has_its_eigenvalue():
    system = parse("u_t = u_xx + u - u^3; v_t = v_xx - v + where(abs(u) < 0.01, 100, 0)*v")
    half_width = np.sqrt(2) * np.arctanh(0.01)
    k = brentq(lambda k: k * np.tan(k * half_width) - np.sqrt(100 - k**2), 0, 10, xtol=1e-14)
    assert_allclose(je.check_stability(je.Wave(system, [1, 0], [-1, 0])).eigenvalues, [99 - k**2], rtol=1e-7)


def test_rounding_noise_at_a_threshold_is_no_step():
    """The law clips its argument far from its peak, and the passenger is 0 but for the rounding of mixed unknowns."""
    case = hostile_waves.narrow_gain(1.5, 2e-4, -0.445)
    rng = np.random.default_rng(0)
    assert [hostile_trial(case, rng)[0] for _ in range(6)] == ["right"] * 6


def test_a_spreading_speed_at_a_kink_is_refused():
    with pytest.raises(je.HypothesisError, match="kink"):
        je.spreading_speed(parse("u_t = u_xx + 0.25*u + 0.75*max(u, 0) - u^2"), 0)


def kinked_pulse(b):
    system = parse("u_t = u_xx - u + b*max(u - 1, 0)")
    return je.solve_profile(je.Wave(system, 0, 0, params={"b": b}), "2.5*sech(x)")


def kinked_pulse_eigenvalue(b):
    """It is that of a square well."""
    half_width = (np.pi - np.arctan(np.sqrt(b - 1))) / np.sqrt(b - 1)
    k = brentq(lambda k: k * np.tan(k * half_width) - np.sqrt(b - k**2), 0, np.pi / 2 / half_width - 1e-9, xtol=1e-14)
    return b - 1 - k**2


def test_a_pulse_with_a_kink_has_the_eigenvalue_of_a_square_well():
    assert_allclose(leading(je.check_stability(kinked_pulse(3.0))), kinked_pulse_eigenvalue(3.0), rtol=1e-8)


@pytest.mark.slow
def test_the_walls_of_that_well_move_with_a_parameter():
    found = jax.grad(lambda b: je.refine_zero(je.Evans(kinked_pulse(b)), 1.3).zero.real)(3.0)
    assert_allclose(found, (kinked_pulse_eigenvalue(3.0001) - kinked_pulse_eigenvalue(2.9999)) / 2e-4, rtol=1e-5)


@pytest.mark.slow
def test_mckeans_nerve_has_a_stable_fast_pulse_and_an_unstable_slow_one():
    """Rinzel and Keller found both."""
    system = parse("v_t = v_xx - v + where(v > 0.25, 1, 0) - w; w_t = 0.05*v")
    fast = {"v": "0.4*(tanh(x + 17) - tanh(x)) - 0.4*sech((x + 25)/10)", "w": "0.5*sech((x + 19)/10)"}
    slow = {"v": "0.35*sech(x) - 0.07*sech((x + 4)/3)", "w": "0.1*sech((x + 2)/3)"}
    # The speeds are those of the closed form, which is a sum of three exponentials.
    for guess, speed, verdict in ((fast, 1.1193904236, "stable"), (slow, 0.2576717721, "unstable")):
        profile = je.solve_profile(je.Wave(system, [0, 0], [0, 0], round(speed, 1)), guess, free="speed")
        assert_allclose(profile.shock.speed, speed, rtol=1e-8)
        assert je.check_stability(profile).verdict == verdict


@pytest.mark.slow
def test_a_branch_follows_a_step():
    branch = je.continue_branch(lambda a: je.Wave(MCKEAN, 1, 0, 0.5, {"a": a}), 0.3, (0.2, 0.4), free="speed", xi=0)
    a = branch.parameters
    assert (a.min(), a.max()) == pytest.approx((0.2, 0.4))
    assert_allclose(branch.speeds, (1 - 2 * a) / np.sqrt(a * (1 - a)), atol=1e-8)


def by_functions(source):
    def conserved(U, _):
        return U

    return je.System(conserved, lambda U, _: 0 * U[None], lambda U, _: jnp.ones((1, 1, 1, 1)), 0, source=source)


def test_a_derivative_that_jax_gets_wrong_makes_the_verdict_inconclusive():
    system = by_functions(lambda U, _: U**2 - U + 0.01 * jax.lax.stop_gradient(U**3))
    report = je.check_stability(je.solve_profile(je.Wave(system, [0], [0]), lambda x: 1.5 / np.cosh(x / 2) ** 2))
    assert report.verdict == "inconclusive" and "does not solve the linearised equations" in report.reasons[0]


def test_so_does_a_step_that_is_not_linearised(monkeypatch):
    profile = flame(0.6)
    monkeypatch.setattr("jaxevans.evans.measuring.passes_of", lambda *_: None)
    assert "does not solve the linearised equations" in je.check_stability(profile).reasons[0]


@pytest.mark.parametrize(
    "problem",
    [
        lambda: je.Wave(parse("(u + where(u > 0.5, 1, 0))_t = u_xx + u*(1 - u)*(u - 0.25)"), 1, 0, 0.3),
        lambda: je.Shock(parse("u_t + (u^2/2)_x = (where(u > 0.2, 2, 1)*u_x)_x"), 1, -1, 0),
    ],
    ids=["latent heat", "shock"],
)
def test_a_step_that_cannot_be_linearised_is_refused_for_that_reason(problem):
    with pytest.raises(je.JaxEvansError, match="step"):
        given = problem()
        je.check_stability(je.solve_profile(given, free="speed" if isinstance(given, je.Wave) else None))
