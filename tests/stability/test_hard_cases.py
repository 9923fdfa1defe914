"""Problems as papers print them, at the edges of what the solvers are built for."""

import jax.numpy as jnp
import pytest
from numpy.testing import assert_allclose

import jaxevans as je

parse = je.System.parse


@pytest.mark.parametrize("term", ["(u*u_t)_xx", "(u^2/2)_xxt", "(u_x*u_t + u*u_xt)_x"])
def test_a_varying_factor_on_u_t_within_two_derivatives(term):
    report = je.check_stability(je.Wave(parse(f"u_t + (u^2/2)_x = u_xx + 0.1*{term}"), 2, 1, 1.5))
    assert report.verdict == "stable"


@pytest.mark.parametrize(
    ("text", "speed", "guess"),
    [
        ("A_t + (A^2)_x - (A^2*(A_t/A)_x)_x = 0", 3, "1 + 2*sech(x/4)^2"),
        ("f_t + (f^3)_x - (f^3*f_xt)_x = 0", 5, "1 + sech(x/3.5)^2"),
    ],
    ids=["conduit", "magma"],
)
def test_solitons_of_a_conduit_and_of_magma_are_stable(text, speed, guess):
    assert je.check_stability(je.solve_profile(je.Wave(parse(text), 1, 1, speed), guess)).verdict == "stable"


def test_a_wetting_front_with_dynamic_capillarity_is_stable():
    profile = je.solve_profile(je.Wave(parse("u_t + (u^2)_x = (u^2*(u + 0.5*(1 - u)*u_t)_x)_x"), 0.8, 0.2, 1))
    assert je.check_stability(profile).verdict == "stable"


def test_a_track_follows_the_second_of_two_profiles_that_its_family_solves_for():
    system = parse("u_t = u_xx - a*u + u^2 + 2*u^3")

    def family(a):
        wave = je.Wave(system, 0, 0, params={"a": a})
        je.solve_profile(wave, "0.7*sech(x)")
        return je.Evans(je.solve_profile(wave, "-1.2*sech(x)"))

    assert_allclose(je.track_zero(family, [1.0, 1.1], 4.0).zeros[0], 4.6392, atol=1e-4)


def test_a_slow_oblique_shock_has_an_unstable_lopatinski_determinant():
    shock = je.models.oblique_mhd(mach=2, h1=2, h2=0.5)
    assert_allclose(je.find_zeros(je.Lopatinski(shock), je.Semicircle(5), 1)[0], 0.0247266 + 0.2508081j, atol=1e-7)


@pytest.mark.slow
def test_so_says_its_verdict():
    assert je.check_stability(je.models.oblique_mhd(mach=2, h1=2, h2=0.5)).inviscid == "unstable"


@pytest.mark.slow
@pytest.mark.parametrize("mach", [100, 1000])
def test_a_very_strong_gas_shock_is_uniformly_stable_without_viscosity(mach):
    assert je.check_stability(je.models.ideal_gas(mach=mach)).inviscid == "uniform"


@pytest.mark.slow
def test_a_viscous_detonation_is_unstable():
    text = """
    p := 0.2*e/w
    r := k*z*where(e > 0.0664, exp(-3.1/(e - 0.0664)), 0)
    w_t = u_x
    u_t + p_x = n*(u_x/w)_x
    z_t = n*(z_x/w^2)_x - r
    (e + u^2/2)_t + (p*u)_x = n*((u*u_x + e_x)/w)_x + 0.623*r
    """
    system = parse(text, unknowns="w u e z")
    wave = je.Wave(system, [0.25694, 0.74306, 0.97063, 0], [1, 0, 0.0623, 1], 1, {"k": 27.1, "n": 1e-3})
    report = je.check_stability(wave)
    assert report.verdict == "unstable"
    assert abs(report.eigenvalues - (0.031606 + 0.395891j)).min() < 1e-5


def test_a_front_with_a_sharp_edge_is_refused_for_its_degenerate_end():
    with pytest.raises(je.HypothesisError, match=r"the right state.*is degenerate"):
        je.Wave(parse("u_t = (u*u_x)_x + u*(1 - u)"), 1, 0, 1)


def test_a_highest_derivative_whose_parameter_is_zero_is_named():
    with pytest.raises(je.HypothesisError, match="tau = 0"):
        je.Wave(parse("u_t + (u^2)_x = u_xx + tau*u_xxt"), 1, 0, 1, {"tau": 0})


@pytest.mark.parametrize("jump", [False, True])
def test_an_inviscid_roll_wave_is_refused_for_its_sonic_point(jump):
    system = parse("h_t + q_x = 0; q_t + (q^2/h + h^2/18)_x = h - q^2/h^2")
    with pytest.raises(je.JaxEvansError, match="sonic point"):
        train = je.PeriodicWave(system, 5, 4 / 3, mean={"h": 1, "q": 1})
        je.solve_profile(train, {"h": "1 + 0.2*sin(2*pi*x/5)", "q": "1 + 0.27*sin(2*pi*x/5)"}, jump=jump)


def well(depth, gap=1.0):
    return je.LinearEvans(lambda x, lam: jnp.array([[0, 1], [lam + gap - depth / jnp.cosh(x) ** 2, 0]]), (-20, 20))


def test_a_matrix_of_ones_own_gets_a_verdict():
    report = je.check_stability(well(6.0), radius=10)
    assert report.verdict == "unstable" and "unstable" in repr(report)
    assert_allclose(report.eigenvalues, [3], rtol=1e-7)
    assert report.to_dict()["verdict"] == "unstable"
    assert je.check_stability(well(1.0), radius=10).verdict == "stable"


def test_a_zero_of_that_matrix_at_the_origin_is_no_instability():
    report = je.check_stability(well(2.0), radius=10)
    assert report.verdict == "stable" and 0 < report.resolution < 1e-3


def test_its_ends_may_be_unstable_and_it_needs_a_radius():
    assert "end is itself unstable" in je.check_stability(well(0.5, gap=-0.2), radius=10).reasons[0]
    with pytest.raises(je.InputError, match="radius"):
        je.check_stability(well(1.0))
