"""Waves with a jump. The values for ZND are from adjoint shooting, and those of the flood wave from quadrature."""

from itertools import islice

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad

import jaxevans as je
from jaxevans import models

import relaxation

slow = pytest.mark.slow
parse = je.System.parse

RIVER = parse("h_t + q_x = 0; q_t + (q^2/h + h^2/(2*F^2))_x = h - abs(q)*q/h^2")
PULSATION = 0.12532684778 + 0.88535802339j
FIVE_PAIRS = [
    1.1595135846 + 4.5941843556j,
    0.94287254145 + 8.319135222j,
    0.57463541181 + 0.30195133408j,
    0.55544886702 + 11.966474638j,
    0.09620658409 + 15.59750395j,
]
CELLS = [0.72828762231 + 2.4773582028j, 0.32051681134 + 5.2436703948j]


def burgers(source, right, **speed):
    return je.Wave(parse(f"u_t + (u^2/2)_x = {source}"), [1], [right], **speed)


def flood(depth=0.2, F=1.5):
    return je.Wave(RIVER, [1, 1], [depth, depth**1.5], (1 - depth**1.5) / (1 - depth), {"F": F})


@pytest.mark.parametrize(
    ("options", "xi", "rate", "pressure", "eigenvalues"),
    [
        ({}, None, 231.16099075, 67.354828701, [PULSATION]),
        ({"overdrive": 1.2}, None, 871.40593549, 50.493394253, FIVE_PAIRS),
        ({"dim": 2}, 1.0, 231.16099075, 67.354828701, CELLS),
        pytest.param({"dim": 3}, [[0.6, 0.8]], 231.16099075, 67.354828701, CELLS, marks=slow),
    ],
)
def test_the_unstable_eigenvalues_of_a_detonation(options, xi, rate, pressure, eigenvalues):
    profile = models.znd(**options)
    assert_allclose([profile.shock.params["K"], profile.jump[0][-2], profile(-1.0, "z")], [rate, pressure, 0.5])
    report = je.check_stability(profile, xi)
    assert report.reasons == []
    assert_allclose(report.eigenvalues[::2], eigenvalues, rtol=1e-8)


def test_a_detonation_that_is_typed_in_other_variables_and_never_switches_its_reaction_off():
    gas = parse(
        """
        p := rho*T;  energy := rho*(T/(gamma - 1) + Q*z + u^2/2)
        rho_t + (rho*u)_x = 0
        (rho*u)_t + (rho*u^2 + p)_x = 0
        energy_t + ((energy + p)*u)_x = 0
        (rho*z)_t + (rho*u*z)_x = -K*rho*z*exp(-E/T)
        """,
        unknowns=["rho", "u", "T", "z"],
    )
    built_in = models.znd().shock
    rho, u, p, _ = built_in.left
    params = {name: built_in.params[name] for name in ("gamma", "Q", "E", "K")}
    wave = je.Wave(gas, [rho, u, p / rho, 0], [1, 0, 1, 1], built_in.speed, params)
    assert_allclose(wave.right, [1, 0, 1, 1], atol=1e-12)
    assert_allclose(je.check_stability(je.solve_profile(wave, jump=True)).eigenvalues[0], PULSATION, rtol=1e-8)


@slow
def test_the_neutral_overdrive_by_gradients_and_on_a_branch():
    def detonation(overdrive):
        return models.znd(overdrive=overdrive)

    crossing = je.critical_parameter(lambda overdrive: je.Evans(detonation(overdrive)), 1.6, PULSATION)
    (event,) = je.continue_branch(detonation, 1.7, (1.7, 1.76)).events
    for found in (crossing, event):
        assert_allclose([found.parameter, found.zero], [1.730634859, 0.95096735993j], rtol=1e-8)


@slow
def test_a_detonation_in_the_plane_needs_a_bound_on_xi_to_be_stable():
    assert je.check_stability(models.znd(E=0.0, Q=0.1, dim=2), max_xi=1.0) == "stable"
    assert "max_xi" in je.check_stability(models.znd(E=0.0, Q=0.1, dim=2)).reasons[0]


@pytest.mark.parametrize(
    "build",
    [
        models.hydraulic_shock,
        lambda: je.solve_profile(flood(), jump=True),
        pytest.param(lambda: je.solve_profile(flood(), jump=True, method="shooting"), marks=slow),
    ],
)
def test_the_flood_wave(build):
    profile = build()
    deficit, _ = quad(lambda x: 1 - float(profile(x, "h")), -30, 0, epsabs=1e-11)
    found = [profile.shock.speed, profile.jump[0][0], profile.curve.rates[0], profile(-1.0, "h"), deficit]
    assert_allclose(found, [1.1381966011, 0.5631076554, 1.7012186619, 0.94167225295, 0.20977818842], rtol=1e-9)
    assert_allclose(profile(np.array([1e-9, 5.0]), "h"), 0.2)
    assert je.check_stability(profile) == "stable"


def test_the_jump_appears_at_the_depth_at_which_the_water_ahead_turns_sonic():
    assert models.hydraulic_shock(depth=0.67712434447 - 1e-2).jump is not None
    behind, ahead = je.solve_profile(flood(0.677), jump=True, rtol=1e-12).jump
    discharge = flood(0.677).speed - 1  # the same in the frame of the wave at every depth
    assert_allclose(behind[0] * ahead[0] * (behind[0] + ahead[0]), 4.5 * discharge**2, rtol=1e-9)
    assert behind[0] - ahead[0] > 1e-4
    behind, ahead = je.solve_profile(flood(F=0.648), jump=True).jump
    assert_allclose(behind[0] * ahead[0] * (behind[0] + ahead[0]), 2 * (0.648 * (flood().speed - 1)) ** 2, rtol=1e-9)
    assert models.hydraulic_shock(depth=0.67712434447 + 1e-2).jump is None


def test_a_wave_that_moves_to_the_left_is_the_mirror_image():
    uphill = parse("h_t + q_x = 0; q_t + (q^2/h + h^2/4.5)_x = -h - abs(q)*q/h^2")
    profile = je.solve_profile(je.Wave(uphill, [0.2, -(0.2**1.5)], [1, -1]), free="speed", jump=True)
    assert_allclose([profile.jump[1][0], profile(1.0, "h")], [0.5631076554, 0.94167225295])
    assert je.check_stability(profile) == "stable"


def test_both_sides_may_vary():
    """Relaxation towards an equilibrium with a precursor: v is carried ahead of the jump, and is continuous there."""
    system = parse("u_t + (u^2/2 + a - b)_x = 0; a_t + a_x = u - a; b_t - b_x = u - b")
    profile = je.solve_profile(je.Wave(system, [5, 5, 5], [-5, -5, -5]), jump=True)
    x = np.array([0.1, 0.5, 2.0])
    (u, a, b), mirrored = np.asarray(profile(x)).T, np.asarray(profile(-x)).T
    assert_allclose(mirrored, [-u, -b, -a], atol=1e-8)
    assert_allclose(u**2 / 2 + a - b, 12.5)
    assert profile.jump[0][0] - profile.jump[1][0] > 1
    assert abs(u[0] + 5) > 0.1


def majda_with(more):
    system = parse(f"r := z*where(u > 0.5, 1, 0); u_t + (u^2/2)_x = 0.32*r; z_t = -r; {more}")
    return je.solve_profile(je.Wave(system, [1.6, 0, 0], [0, 1, 0], 1.0), jump=True)


def test_an_unknown_that_does_not_jump_runs_ahead_as_a_precursor_and_changes_no_verdict():
    profile = majda_with("v_t + 3*v_x = r - v")
    assert_allclose(profile(np.array([-1.0, 0.0, 2.0]), "v"), np.exp([-1, 0, -1]) / 3)
    assert je.check_stability(profile) == "stable"


@slow
def test_a_profile_that_needs_two_modes_on_each_side_is_found_without_a_guess():
    system = parse(
        """
        u_t + (u^2/2 + a - b + c - d)_x = 0
        a_t + a_x = u - a;  b_t - b_x = u - b;  c_t + c_x/2 = u - c;  d_t - d_x/2 = u - d
        """
    )
    profile = je.solve_profile(je.Wave(system, [8] * 5, [-8] * 5), jump=True)
    x = np.array([0.1, 0.5, 2.0])
    u, a, b, c, d = np.asarray(profile(x)).T
    assert_allclose(np.asarray(profile(-x)).T, [-u, -b, -a, -d, -c], atol=1e-8)
    assert_allclose(u**2 / 2 + a - b + c - d, 32)


@slow
def test_the_cut_off_lies_above_the_fastest_reaction_although_the_tail_is_cold():
    """The passive pair (v, w) has an unstable mode where z is still large, at a rate far above that of the tail."""
    system = parse(
        """
        r := z*where(u > 0.5, exp(15*(1/2 - 1/u)), 0);  B := 30*(u/2)^20
        u_t + (u^2/2)_x = 0.49*r;  z_t = -r;  v_t + 2*v_x = B*w - v;  w_t = B*v - w
        """
    )
    profile = je.solve_profile(je.Wave(system, [1 + 0.02**0.5, 0, 0, 0], [0, 1, 0, 0], 1.0), jump=True)
    in_a_large_disc = je.find_zeros(je.Evans(profile), je.Circle(101, 100))
    assert_allclose(je.check_stability(profile).eigenvalues[0], in_a_large_disc[0], rtol=1e-6)


@pytest.mark.parametrize("method", ["tabulated", pytest.param("adaptive", marks=slow)])
def test_every_method_gives_the_same_values_across_a_jump(method):
    lam = np.array([0.1, 0.5 + 1j, 4, 8j])
    profile = majda_with("v_t + 3*v_x = -v")
    assert_allclose(je.Evans(profile, method=method)(lam), je.Evans(profile, method="riccati")(lam), rtol=3e-8)


@slow
def test_a_branch_with_a_jump_ends_where_the_water_ahead_turns_sonic():
    branch = je.continue_branch(lambda F: flood(F=F), 0.7, (0.6, 0.7), jump=True)
    assert branch.events == []
    assert 0.6472136 < branch.parameters.min() < 0.66
    assert "its jump shrinks to nothing. Just beyond, the right state turns sonic" in branch.reasons[0]


def test_the_translation_of_the_wave_is_the_eigenfunction_at_the_origin_and_others_solve_the_equations():
    D = je.Evans(models.znd())
    assert abs(D(1e-7)) < 1e-5 * abs(D(0.1))
    mode = je.eigenfunction(D, PULSATION)
    x = np.array([-2.0, -1.0, -0.3])
    speed = float(D.shock.speed)

    def mass_flux(x):
        (rho, u, *_), (change, push, *_) = np.asarray(D.profile(x)).T, np.asarray(mode(x)).T
        return change * (u - speed) + rho * push

    assert_allclose((mass_flux(x + 1e-4) - mass_flux(x - 1e-4)) / 2e-4, -PULSATION * mode(x, "rho"), rtol=1e-6)
    assert abs(mode(0.5)).max() < 1e-10


@slow
def test_like_serves_a_jump_under_jit():
    reference = je.Evans(je.solve_profile(flood(), jump=True))

    def ratio(D):
        return (D(1 + 1j) / D(1.0)).real

    found = jax.jit(jax.value_and_grad(lambda F: ratio(je.Evans(flood(F=F), like=reference))))(1.5)
    above, below = (ratio(je.Evans(flood(F=1.5 + own), like=reference)) for own in (1e-3, -1e-3))
    assert_allclose(found, [ratio(reference), (above - below) / 2e-3], rtol=1e-5)


@pytest.mark.parametrize(("seed", "count"), [(0, 4), pytest.param(1, 30, marks=slow)])
def test_random_relaxation_systems_agree_with_collocation_of_the_shock_fitted_equations(seed, count):
    verdicts = set()
    for case in islice(relaxation.draws(seed), count):
        length = -case.profile.domain[0] / 2
        coarse, fine = (relaxation.eigenvalues(case, points, length) for points in (110, 150))
        repeated = fine[abs(fine[:, None] - coarse).min(1) < 1e-3]
        assert abs(repeated).min() < 1e-3
        report = je.check_stability(case.profile)
        verdicts.add(report.verdict)
        unstable = repeated[repeated.real > 1e-3]
        assert len(report.eigenvalues) == len(unstable)
        assert abs(report.eigenvalues[:, None] - unstable).min(1, initial=1).max(initial=0) < 1e-3  # as the grids agree
    assert verdicts == {"stable", "unstable"}


def test_a_lax_jump_across_a_flux_that_is_not_convex_must_meet_the_condition_of_oleinik():
    """The chord from u = 2 to 0 lies above the flux only if a < 1/2."""
    wavy = parse("r := z*where(u > 0.5, 1, 0); u_t + (u^2/2 + a*sin(pi*u)^2*u*(2 - u))_x = q*r; z_t = -r")

    def detonation(a):
        q = 1.9 - 1.9**2 / 2 - a * np.sin(1.9 * np.pi) ** 2 * 0.19
        return je.solve_profile(je.Wave(wavy, [1.9, 0], [0, 1], 1.0, {"a": a, "q": q}), jump=True)

    assert_allclose(detonation(0.48).jump[0], [2, 1])
    with pytest.raises(je.ProfileError, match="entropy condition of Oleinik"):
        detonation(0.53)


def test_the_origin_of_a_detonation_holds_only_translation_although_conserved_quantities_cross_there():
    assert "only the zero of order 1" in je.check_stability(models.znd()).covered


MAJDA = parse("r := z*where(u > 0.5, 1, 0); u_t + (u^2/2)_x = 0.32*r; z_t = -r")
SONIC = parse("u_t + (u^2/2)_x = z; z_t - z_x = -z*where(u > 0.5, 1, 0)")


@pytest.mark.parametrize(
    ("attempt", "cause"),
    [
        (lambda: je.solve_profile(flood()), "But there is a profile with a jump: pass jump=True"),
        (lambda: je.solve_profile(flood(0.8), jump=True), "may be smooth"),
        (
            lambda: je.solve_profile(je.Wave(RIVER, flood().right, [1, 1], flood().speed, {"F": 1.5}), jump=True),
            "violates the entropy condition",
        ),
        (lambda: je.solve_profile(je.Wave(MAJDA, [0, 1], [1.6, 0], 1.0), jump=True), "violates the entropy condition"),
        (lambda: je.solve_profile(burgers("0", 0, speed=0.5), jump=True), "use Lopatinski"),
        (lambda: models.znd(overdrive=1), "Chapman-Jouguet"),
        (lambda: je.solve_profile(burgers("u*(u^2 - 1)", -1, speed=0.2), jump=True), "whole family"),
        (lambda: je.solve_profile(burgers("u*(1 - u)", 0), free="speed", jump=True), "rough speed"),
        (lambda: je.solve_profile(burgers("u*(1 - u)", 0, speed=0.0), jump=True), "right state is sonic"),
        (lambda: je.solve_profile(je.Wave(SONIC, [1, 0], [0, 0], 1.0), jump=True), "jump condition|sonic"),
        (lambda: je.solve_profile(models.nagumo(), jump=True), "hyperbolic system in conservation form"),
        (lambda: je.solve_profile(flood(), jump=True, phase={"h": 0.7}), "Leave phase out"),
    ],
)
def test_what_is_no_lax_jump_is_named(attempt, cause):
    with pytest.raises(je.JaxEvansError, match=cause):
        attempt()
