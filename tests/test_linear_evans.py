import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from reference import BOUSSINESQ_ZERO

import jaxevans as je


def nagumo(x, lam, depth=6.0):
    return jnp.array([[0, 1], [lam + 1 - depth / jnp.cosh(x) ** 2, 0]])


def test_nagumo_eigenvalues_and_ground_state():
    G, x = je.LinearEvans(nagumo, (-20, 20)), np.linspace(-30, 30, 61)
    assert G.method == "tabulated"
    assert_allclose(je.find_zeros(G, je.Rectangle(-0.5 - 1j, 5 + 1j)).zeros, [3, 0], atol=1e-9)
    mode = je.eigenfunction(G, 3.0)
    assert_allclose(mode(x)[:, 0] / mode(0.0)[0], np.cosh(x) ** -2, rtol=1e-8)
    for region in (je.Circle(0.3j, 2), je.Circle(0, 2)):
        with pytest.raises(je.JaxEvansError, match="essential spectrum"):
            je.count_zeros(G, region)


@pytest.mark.slow
def test_the_ground_state_moves_with_the_depth_of_the_well_also_without_a_polynomial():
    def zero(depth):
        return je.refine_zero(je.LinearEvans(lambda x, lam: nagumo(x, lam, depth), (-20, 20)), 2.8).zero.real

    assert_allclose(jax.grad(zero)(6.0), 0.8, rtol=1e-7)  # lam = l^2 - 1, with l (l + 1) = depth
    G = je.LinearEvans(lambda x, lam: nagumo(x, jnp.sqrt(lam)), (-20, 20))
    assert G.method == "riccati"
    assert_allclose(je.find_zeros(G, je.Circle(8, 3)).zeros, [9], rtol=1e-8)


@pytest.mark.slow
def test_boussinesq_eigenvalue():
    def matrix(x, lam, s=0.4):
        def u(x):
            return 1.5 * (1 - s**2) / jnp.cosh(np.sqrt(1 - s**2) * x / 2) ** 2

        last = [-(lam**2) - 2 * jax.grad(jax.grad(u))(x), 2 * lam * s - 4 * jax.grad(u)(x), 1 - s**2 - 2 * u(x), 0]
        return jnp.array([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], last])

    assert_allclose(
        je.find_zeros(je.LinearEvans(matrix, (-40, 40)), je.Semicircle(2, 0.01)).zeros, [BOUSSINESQ_ZERO], rtol=1e-8
    )


@pytest.mark.slow
def test_gkdv_soliton_loses_its_unstable_eigenvalue_at_p_4():
    def family(p):
        def w(x):
            return (p + 1) * (p + 2) / 2 / jnp.cosh(p * x / 2) ** 2

        return je.LinearEvans(
            lambda x, lam: jnp.array([[0, 1, 0], [0, 0, 1], [-lam - jax.grad(w)(x), 1 - w(x), 0]]), (-12, 12)
        )

    p = np.array([6, 5, 4.4, 4.2, 4.1])
    track = je.track_zero(family, p, je.find_zeros(family(6.0), je.Semicircle(3, 0.01)).zeros[0])
    assert_allclose(np.polyval(np.polyfit(track.zeros.real[2:], p[2:], 2), 0), 4, atol=5e-3)


@pytest.mark.parametrize(
    ("matrix", "span", "cause"),
    [
        (lambda x, lam: jnp.ones((2, 3)), (-9, 9), "not square"),
        (nagumo, (-2, 2), "not settled"),
        (lambda x, lam: nagumo(x, abs(lam)), (-20, 20), "not analytic"),
        (lambda x, lam: nagumo(x, -2 - lam), (-20, 20), "splitting"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_cause(matrix, span, cause):
    with pytest.raises(je.JaxEvansError, match=cause):
        je.LinearEvans(matrix, span)
