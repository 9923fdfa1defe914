"""The search for profiles, guesses, and shooting as a check on collocation."""

import json
from itertools import islice
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je

import random_shocks
from collocation import small_eigenvalue
from systems import quadratic

HARD = json.loads((Path(__file__).parents[1] / "data" / "random_shocks.json").read_text())
X = np.linspace(-25, 25, 201)
slow = pytest.mark.slow


def orbit_distance(profile, p):
    """From the known orbit, whose last component is its parameter."""
    U = np.asarray(profile(X))
    coefficients = np.asarray(p["curve"])
    return abs(U[:, :-1] - U[:, -1:] * coefficients[:, 0] - U[:, -1:] ** 2 * coefficients[:, 1]).max()


def test_profiles_between_saddles_are_found_without_a_guess():
    for p in islice(random_shocks.draws(1, 3, 0), 6):
        profile = je.solve_profile(random_shocks.shock(p))
        assert min(orbit_distance(one, p) for one in (profile, *profile.others)) < 1e-8


@pytest.mark.parametrize("name", ["drifts_to_another_profile", "refused_with_its_own_profile"])
def test_a_guess_that_is_a_profile_is_kept(name):
    p = HARD[name]
    profile = je.solve_profile(random_shocks.shock(p), (X, random_shocks.exact_profile(X, p)))
    assert orbit_distance(profile, p) < 1e-7


def test_of_two_close_profiles_the_given_one_is_stable_and_the_report_names_the_other():
    p = HARD["drifts_to_another_profile"]
    shock = random_shocks.shock(p)
    rough = random_shocks.exact_profile(X, p) + 3e-4 * np.exp(-(X[:, None] ** 2))
    profile = je.solve_profile(shock, (X, rough))
    assert orbit_distance(profile, p) < 1e-7
    zero = je.refine_zero(je.Evans(profile), -0.001).zero
    independent = small_eigenvalue(shock, lambda x: random_shocks.exact_profile(x, p), (-0.0012, -0.001))
    assert_allclose(zero, independent, rtol=1e-6)
    report = je.check_stability(profile)
    assert report.verdict == "stable"
    assert "more profile" in repr(report)
    assert je.check_stability(profile.others[0]).verdict == "unstable"


def test_the_mhd_profile_does_not_depend_on_a_tiny_resistivity(mhd):
    assert_allclose(je.Evans(je.models.parallel_mhd(0.6, 2.0, nu=1e-6)).profile(X), mhd.profile(X), atol=1e-9)


@slow
def test_a_speed_that_no_family_reaches_is_refused():
    with pytest.raises(je.RankineHugoniotError, match="no shock of speed 0 was found, in any family"):
        je.models.thermal_mhd(mach=6.54, h1=0.21, h2=1.29)


def test_a_refusal_lists_what_was_tried():
    system = je.System(
        lambda U, _: U, lambda U, _: ((U**2 - 1) * (U**2 - 0.25))[None], lambda U, _: jnp.ones((1, 1, 1, 1))
    )
    with pytest.raises(je.ProfileError, match=r"We tried a straight ramp; shots.*another rest point"):
        je.solve_profile(je.Shock(system, [1.0], [-1.0]))


def test_shooting_gives_the_burgers_profile_and_its_derivative():
    def profile(a):
        return je.solve_profile(je.models.burgers(a, -a), method="shooting")

    assert_allclose(profile(1.0)(X)[:, 0], -np.tanh(X / 2), atol=1e-10)
    assert_allclose(jax.grad(lambda a: profile(a)(1.0)[0])(1.0), -np.tanh(0.5) - 0.5 / np.cosh(0.5) ** 2, rtol=1e-8)


def test_shooting_takes_a_poor_guess():
    profile = je.solve_profile(je.models.burgers(), (X, -np.tanh(X / 3)), method="shooting")
    assert_allclose(profile(X)[:, 0], -np.tanh(X / 2), atol=1e-10)


@slow
def test_shooting_gives_the_becker_and_designer_closed_forms():
    gamma, u_plus, viscosity = 5 / 3, 0.4, 4 / 3
    x = np.linspace(-10, 6, 50)
    u = np.asarray(je.solve_profile(je.models.ideal_gas(u_plus, nu=gamma * viscosity), method="shooting")(x))[:, 1]
    position = viscosity * 2 * gamma / (gamma + 1) * (np.log(1 - u) - u_plus * np.log(u - u_plus)) / (1 - u_plus)
    assert np.ptp(position - x) < 1e-8
    designer = je.solve_profile(je.models.designer(3.2836, 0.66), method="shooting")
    assert_allclose(designer(X), np.column_stack([0 * X, 0 * X, -0.66 * np.tanh(0.33 * X)]), atol=1e-9)


@slow
@pytest.mark.parametrize(
    "shock",
    [
        lambda: je.models.isentropic_gas(0.1),
        lambda: je.models.ideal_gas(1 / 3, nu=1e-4),
        lambda: je.models.lagrangian_gas(lambda t, S: jnp.exp(S) / t + S + t**2 / 2, (10.99515413, -4), (1, 0)),
        lambda: je.models.parallel_mhd(0.6, 2.0),
        lambda: je.models.oblique_mhd(3, 0.4, 0.3),
        lambda: je.models.thermal_mhd(3, 0.4, 0.3),
        lambda: je.models.viscoelastic([1.0, 0.5], 2.0),
        lambda: quadratic(1),
        lambda: quadratic(-1),
    ],
)
def test_shooting_agrees_with_collocation(shock):
    collocated = je.solve_profile(shock())
    x = np.linspace(*collocated.domain, 1000)
    assert_allclose(je.solve_profile(shock(), method="shooting")(x), collocated(x), atol=1e-8)
