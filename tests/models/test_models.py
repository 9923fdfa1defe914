import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import jaxevans as je

from reference import STIFF_GAS_ZERO
from systems import pde_residual

pytestmark = pytest.mark.slow


def at_mach(mach, gamma=5 / 3):
    return (gamma - 1 + 2 / mach**2) / (gamma + 1)


@pytest.mark.parametrize("variables", ["entropy", "temperature"])
def test_stiff_gas_eigenvalue(variables):
    shock = je.models.lagrangian_gas(
        lambda t, S: jnp.exp(S) / t + S + t**2 / 2, (10.99515413, -4), (1, 0), variables=variables
    )
    assert_allclose(shock.speed, -1.048824735)
    assert_allclose(je.refine_zero(je.Evans(shock), 0.008).zero, STIFF_GAS_ZERO, rtol=1e-6)


@pytest.mark.parametrize(
    ("shock", "xi"),
    [
        (lambda: je.models.viscoelastic([1.0, 0.5], 2.0), 0.0),
        (lambda: je.models.viscoelastic([0.3, 0.2, 1.2], 1.8), 0.0),
        (lambda: je.models.oblique_mhd(3, 0.4, 0.3), 0.4),
        (lambda: je.models.thermal_mhd(3, 0.4, 0.3), 0.0),
    ],
)
def test_solutions_of_the_first_order_system_solve_the_pde_and_the_shock_is_stable(shock, xi):
    D, lam = je.Evans(shock()), 0.3 + 0.2j
    start = np.ones(D.matrix(0.0, lam, xi).shape[0], complex)
    W = solve_ivp(
        lambda x, W: np.asarray(D.matrix(x, lam, xi)) @ W,
        (-0.03, 0.03),
        start,
        "DOP853",
        rtol=1e-13,
        atol=1e-13,
        max_step=0.004,
        dense_output=True,
    )

    def mode(x):
        return D.core.inputs.unknowns(x, lam + abs(xi) * (D.shock.dim - 1) ** 0.5, W.sol(x).T)

    assert pde_residual(D.shock, D.profile, mode, lam, xi, [0.0], 0.02) < 1e-6
    assert je.count_zeros(D, je.Semicircle(2), xi).count == 0


def test_new_models_reduce_to_old_ones():
    x = np.linspace(-5, 5, 11)
    thermal, gas = je.models.thermal_mhd(3, 0.2, 0.0), je.models.ideal_gas(at_mach(3))
    assert_allclose(je.solve_profile(thermal)(x)[:, [0, 1, 4]], je.solve_profile(gas)(x)[:, [0, 1, 3]], rtol=1e-8)
    parallel = je.models.parallel_mhd(0.6, 2.0)
    assert_allclose(
        je.models.oblique_mhd((5 / 3 * parallel.params["a"]) ** -0.5, 2.0, 0.0).right, parallel.right, atol=1e-10
    )
    a = np.asarray(je.models.viscoelastic([1.0, 0.5], 2.0).right[:2])
    assert_allclose((1 + a @ a) * a - 2.25 * np.array([1, 0.5]), 4 * (a - [1, 0.5]))  # [DW] = s^2 [a]


@pytest.mark.parametrize("gamma", [1, 3])
@pytest.mark.parametrize("u_plus", [1e-4, 0.1, 0.999])
def test_extreme_isentropic_shocks_are_stable(u_plus, gamma):
    assert not je.count_zeros(je.Evans(je.models.isentropic_gas(u_plus, gamma)), je.Semicircle(1), [0, 0.3]).count.any()


@pytest.mark.parametrize("nu", [0.2, 5])
@pytest.mark.parametrize("mach", [1.01, 100])
def test_extreme_ideal_gas_shocks_are_stable(mach, nu):
    assert not je.count_zeros(
        je.Evans(je.models.ideal_gas(at_mach(mach), nu=nu)), je.Semicircle(1), [0, 0.3]
    ).count.any()


@pytest.mark.parametrize(("h1", "kind"), [(0.0, "lax"), (0.5, "lax"), (0.9, "overcompressive"), (1.2, "lax")])
def test_parallel_mhd_is_stable_in_one_dimension_in_every_range(h1, kind):
    shock = je.models.parallel_mhd(0.6, h1)
    assert shock.kind == kind
    assert je.count_zeros(je.Evans(shock), je.Semicircle(1)).count == 0


@pytest.mark.parametrize(("gamma", "mach"), [(5 / 3, 1.1), (7 / 5, 20)])
def test_ideal_gas_is_stable_at_all_frequencies(gamma, mach):
    report = je.check_stability(je.models.ideal_gas(at_mach(mach, gamma), gamma))
    assert (report.verdict, report.inviscid) == ("stable", "uniform")
