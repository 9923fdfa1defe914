import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je

from systems import quadratic

X = np.linspace(-50, 50, 401)


def scalar(flux=lambda U, _: (U**2 / 2)[None], viscosity=lambda U, _: jnp.ones((1, 1, 1, 1))):
    return je.System(lambda U, _: U, flux, viscosity, hyperbolic=0)


def test_burgers_profile_is_a_tanh_on_the_whole_line():
    profile = je.solve_profile(je.models.burgers())
    assert_allclose(profile(X)[:, 0], -np.tanh(X / 2), atol=1e-10)
    assert profile(np.zeros((2, 3))).shape == (2, 3, 1)
    assert profile(np.inf)[0] == -1
    assert profile.residual < 1e-10


def test_profile_derivative_is_that_of_the_closed_form():
    slope = jax.grad(lambda a: je.solve_profile(je.models.burgers(a, -a))(1.0)[0])(1.0)
    assert_allclose(slope, -np.tanh(0.5) - 0.5 / np.cosh(0.5) ** 2, rtol=1e-8)


def test_becker_profile_has_its_closed_form():
    gamma, u_plus, viscosity = 5 / 3, 0.4, 4 / 3
    x = np.linspace(-10, 6, 50)
    _, u, _, e = np.asarray(je.solve_profile(je.models.ideal_gas(u_plus, nu=gamma * viscosity))(x)).T
    assert np.ptp(gamma * e + u**2 / 2) < 1e-10
    position = viscosity * 2 * gamma / (gamma + 1) * (np.log(1 - u) - u_plus * np.log(u - u_plus)) / (1 - u_plus)
    assert np.ptp(position - x) < 1e-8


@pytest.mark.parametrize("guess", [lambda x: -np.tanh(x)[..., None], (X, -np.tanh(X / 3))])
def test_a_guess_is_only_a_start(guess):
    profile = je.solve_profile(je.models.burgers(), guess)
    assert profile.guess_residual > 1e-2
    assert_allclose(profile(X)[:, 0], -np.tanh(X / 2), atol=1e-9)


def test_from_left_finds_the_other_root_and_its_derivative():
    assert_allclose(je.Shock.from_left(scalar(), [1.0], 0.25).right, [-0.5])
    assert_allclose(je.Shock.from_left(scalar(), [1.0], family=1, amplitude=0.5).speed, 0.75)
    assert_allclose(jax.grad(lambda s: je.Shock.from_left(scalar(), [1.0], s).right[0])(0.25), 2)


@pytest.mark.parametrize("variables", ["entropy", "temperature"])
@pytest.mark.parametrize(("tau", "entropy"), [(1.0, 0.0), (1.3, 0.2), (0.01, 3.7)])
def test_a_hugoniot_curve_is_followed_where_an_unknown_is_coupled_one_way(tau, entropy, variables):
    """No wave changes the entropy. At Mach 2 and gamma = 5/3, the volume shrinks by 7/16."""
    sound_speed = np.sqrt(10 / 9 * np.exp(entropy) * tau ** (-8 / 3))
    shock = je.models.lagrangian_gas(left=(tau, entropy), speed=-2 * sound_speed, variables=variables)
    assert_allclose(shock.right[0], 7 / 16 * tau)


@pytest.mark.parametrize(("sign", "kind", "orders"), [(-1, "undercompressive", (1, 1)), (1, "overcompressive", (2, 0))])
def test_nonclassical_shocks_vanish_at_the_origin_as_the_theory_says(sign, kind, orders):
    shock = quadratic(sign)
    profile = je.solve_profile(shock)
    assert shock.kind == kind
    assert_allclose(profile(X), np.column_stack([-np.tanh(X / 2), 0 * X]), atol=1e-9)
    for formulation, order in zip(("flux", "modified_balanced"), orders):
        assert je.count_zeros(je.Evans(profile, formulation), je.Circle(0, 0.02)).count == order
    assert je.count_zeros(je.Evans(profile), je.Semicircle(2)).count == 0
    with pytest.raises(je.JaxEvansError, match="Lax"):
        je.Lopatinski(shock)


def test_overcompressive_profiles_are_two_shifted_burgers_shocks():
    u, v = np.asarray(je.solve_profile(quadratic(1), phase={0: 0.0, 1: 0.3})(X)).T
    assert_allclose(u + v, -np.tanh(X / 2 - np.arctanh(0.3)), atol=1e-8)


def test_an_undercompressive_profile_needs_its_special_parameter():
    with pytest.raises(je.ProfileError, match="undercompressive"):
        je.solve_profile(quadratic(-1, tilt=0.1))
    assert abs(je.solve_profile(quadratic(-1, tilt=0.1), free="tilt").shock.params["tilt"]) < 1e-8


def test_an_undercompressive_shock_finds_the_speed_at_which_its_forcing_is_odd():
    def flux(U, _):
        u, v = U
        return jnp.array([[u**2 / 2, u * (1 - u**2) - u * v]])

    system = je.System(lambda U, _: U, flux, lambda U, _: jnp.eye(2)[None, None])
    shock = je.solve_profile(je.Shock(system, [1, 0], [-0.8, 0.288 / 0.7], 0.1), free="speed").shock
    assert_allclose([shock.speed, *shock.right], [0, -1, 0], atol=1e-8)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: je.Shock(scalar(), [1.0], [-0.5]), "Rankine-Hugoniot"),
        (lambda: je.Shock(scalar(), [1.0], [1.0]), "equal"),
        (lambda: je.Shock(scalar(), [np.nan], [1.0]), "finite"),
        (lambda: je.Shock(scalar(lambda U, _: U**2), [1.0], [-1.0]), "shape"),
        (lambda: je.Shock(scalar(lambda U, _: (U**3)[None]), [1.0], [-0.5], 0.75), "characteristic"),
        (lambda: je.Shock(scalar(viscosity=lambda U, _: -jnp.ones((1, 1, 1, 1))), [1.0], [-1.0]), "H2"),
        (lambda: je.solve_profile(je.models.burgers(-1, 1)), "expansion"),
        (lambda: je.models.ideal_gas(0.1), "u_plus"),
        (lambda: je.models.parallel_mhd(0.6, 1.0), "characteristic"),
    ],
)
def test_bad_input_is_refused_with_its_cause(build, cause):
    with pytest.raises(je.JaxEvansError, match=cause):
        build()
