import cmath
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq

import jaxevans as je

from reference import BOUSSINESQ_ZERO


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
        (lambda x, lam: jnp.diag(jnp.array([jnp.tanh(x), 1 + 0 * lam])), (-20, 20), "splitting"),
        (lambda x, lam: jnp.array([[0, 1], [lam + x**2, 0]]), (-1, 1), "not settled.*boundary="),
        (lambda x, lam: jnp.array([[0, 1], [lam + jnp.cos(x), 0]]), (-20, 20), "Periodic coefficients are not"),
        (lambda x, lam: jnp.array([[0, 1], [lam + jnp.cos(x), 0]]), (0, 2 * np.pi), "Periodic coefficients are not"),
    ],
)
def test_a_bad_matrix_is_refused_with_its_cause(matrix, span, cause):
    with pytest.raises(je.JaxEvansError, match=cause):
        je.LinearEvans(matrix, span)


AROUND_BOTH = je.Rectangle(-0.5 - 1j, 5 + 1j)
DIRICHLET = [[1, 0]]


def test_the_essential_spectrum_may_lie_on_either_side_or_on_both():
    G = je.LinearEvans(lambda x, lam: nagumo(x, -lam), (-20, 20))
    assert_allclose(je.find_zeros(G, je.Rectangle(-5 - 1j, 0.5 + 1j)).zeros, [0, -3], atol=1e-8)
    G = je.LinearEvans(lambda x, lam: nagumo(x, -0.5 - lam**2, 0.75), (-20, 20))  # a ground state of depth 1/4
    assert_allclose(je.find_zeros(G, je.Circle(0, 0.6)).zeros, [0.5, -0.5], atol=1e-8)


@pytest.mark.parametrize("span", [(-500, 20), (-20, 5000)])
def test_a_span_may_be_lopsided(span):
    assert_allclose(je.find_zeros(je.LinearEvans(nagumo, span), AROUND_BOTH).zeros, [3, 0], atol=1e-8)


def pulse_from(source):
    """The Nagumo pulse sqrt(2) sech x."""
    x = np.linspace(-20, 20, 4001)
    if source == "solve_ivp":
        orbit = solve_ivp(
            lambda x, u: u * -np.tanh(x), (0, 20), [2**0.5], "DOP853", rtol=1e-11, atol=1e-14, dense_output=True
        )
        return lambda x: orbit.sol(abs(x))[0]
    samples = 2**0.5 / np.cosh(x)
    functions = {"spline": CubicSpline(x, samples), "interp": lambda at: np.interp(at, x, samples)}
    return functions.get(source, lambda x: 2**0.5 / math.cosh(x))


@pytest.mark.parametrize(("source", "error"), [("math", 1e-8), ("spline", 1e-7), ("solve_ivp", 1e-7), ("interp", 1e-4)])
def test_coefficients_may_come_from_numpy_scipy_or_data(source, error):
    u = pulse_from(source)
    G = je.LinearEvans(lambda x, lam: np.array([[0, 1], [lam + 1 - 3 * u(x) ** 2, 0]]), (-20, 20))
    assert_allclose(je.find_zeros(G, AROUND_BOTH).zeros, [3, 0], atol=error)


def test_coarse_samples_give_a_warning_and_a_smooth_profile_or_a_square_well_none(caplog):
    profile = je.solve_profile(je.models.burgers())
    je.LinearEvans(lambda x, lam: jnp.array([[0, 1], [lam + profile(x)[0] ** 2, 0]]), (-40, 40))
    je.LinearEvans(lambda x, lam: [[0, 1], [lam + (1 if abs(x) > 1.1 else -3), 0]], (-9, 9))
    assert not caplog.text
    x = np.linspace(-20, 20, 201)
    je.LinearEvans(
        lambda at, lam: jnp.array([[0, 1], [lam + 1 - 6 * jnp.interp(at, x, 1 / np.cosh(x)) ** 2, 0]]), (-20, 20)
    )
    assert "interpolation then limits the accuracy" in caplog.text


def test_functions_written_with_cmath_work():
    assert_allclose(je.find_zeros(lambda lam: cmath.exp(lam) - 2, je.Circle(0, 1)).zeros, [np.log(2)], rtol=1e-12)
    G = je.LinearEvans(lambda x, lam: [[0, 1], [cmath.sqrt(lam) + 1 - 6 / math.cosh(x) ** 2, 0]], (-20, 20))
    assert_allclose(je.find_zeros(G, je.Circle(8, 3)).zeros, [9], rtol=1e-8)


@pytest.mark.parametrize("zeros", [(), (0.2,), (0.2, -0.3j)])
def test_a_pole_is_named_and_never_cancels_a_zero(zeros):
    for tool in (je.count_zeros, je.find_zeros):
        with pytest.raises(je.ContourError, match=r"pole.*0\.5"):
            tool(lambda lam: np.prod([lam - zero for zero in zeros], 0) / (lam - 0.5), je.Circle(0, 1))


def test_a_pole_of_the_matrix_is_named():
    G = je.LinearEvans(lambda x, lam: nagumo(x, lam, 6 + 0.1 / (lam - 2)), (-20, 20))
    with pytest.raises(je.ContourError, match=r"pole.*lam = 2"):
        je.count_zeros(G, je.Circle(2.2, 1.5))


@pytest.mark.parametrize(("sigma", "count"), [(1, 0), (1.5, 0), (3, 1)])
def test_a_count_steps_around_the_branch_points_of_a_schrodinger_soliton(sigma, count):
    """The soliton is unstable for sigma > 2. For sigma = 1, D vanishes at lam = i."""

    def matrix(x, lam):
        well = (sigma + 1) / jnp.cosh(sigma * x) ** 2
        return jnp.array([[0, 0, 1, 0], [0, 0, 0, 1], [1 - (2 * sigma + 1) * well, lam, 0, 0], [-lam, 1 - well, 0, 0]])

    G = je.LinearEvans(matrix, (-15, 15))
    if sigma == 1.5:  # it has a pair of eigenvalues on the axis itself
        with pytest.raises(je.ContourError, match="zero lies on the contour"):
            je.count_zeros(G, je.Semicircle(5, 0.1))
        return
    found = je.count_zeros(G, je.Semicircle(5, 0.1))
    assert found == count == len(je.find_zeros(G, je.Semicircle(5, 0.1)))
    assert sigma != 1 or "branch points" in found.origin


def string(x, lam):
    return jnp.array([[0, 1], [lam, 0]])


@pytest.mark.parametrize("method", ["riccati", "tabulated", pytest.param("adaptive", marks=pytest.mark.slow)])
def test_between_walls_the_modes_are_sines(method):
    G = je.LinearEvans(string, (0, np.pi), boundary=(DIRICHLET, DIRICHLET), method=method)
    assert_allclose(je.find_zeros(G, je.Circle(0, 20)).zeros, [-1, -4, -9, -16], rtol=1e-8)
    x = np.linspace(0, np.pi, 9)
    mode = je.eigenfunction(G, -4.0)
    assert_allclose(mode(x)[:, 0] / mode(np.pi / 4)[0], np.sin(2 * x), atol=1e-7)
    assert not np.any(mode(np.array([-1.0, 4.0])))


def test_a_half_line_keeps_the_modes_that_meet_its_condition():
    for span, boundary in (((0, 20), ([0, 1], None)), ((-20, 0), (None, [0, 1]))):
        assert_allclose(
            je.find_zeros(je.LinearEvans(nagumo, span, boundary=boundary), AROUND_BOTH).zeros, [3], rtol=1e-8
        )

    def robin(a):  # u' + a u = 0 holds for exp(-a x)
        return je.refine_zero(je.LinearEvans(string, (0, 30), boundary=([a, 1], None)), 3.5).zero.real

    assert_allclose(jax.value_and_grad(robin)(2.0), [4, 4], rtol=1e-7)


@pytest.mark.parametrize("side", [0, 1])
def test_a_condition_may_depend_on_lam(side):
    """A string that is fixed at one end and carries a mass at the other has k tan k = 1."""
    boundary = (DIRICHLET, lambda lam: [[lam, 1]]) if side else (lambda lam: [[-lam, 1]], DIRICHLET)
    k = np.array([brentq(lambda k: k * np.sin(k) - np.cos(k), n * np.pi, n * np.pi + 1.5) for n in range(3)])
    G = je.LinearEvans(string, (0, 1), boundary=boundary)
    assert_allclose(je.find_zeros(G, je.Circle(0, 50)).zeros, -(k**2), rtol=1e-8)


def test_poiseuille_flow_has_orszags_eigenvalue():
    def orr_sommerfeld(y, lam, R=1e4):
        shift = R * (lam + 1j * (1 - y**2))
        return jnp.array([[0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1], [2j * R - 1 - shift, 0, 2 + shift, 0]])

    G = je.LinearEvans(orr_sommerfeld, (-1, 1), boundary=(np.eye(2, 4), np.eye(2, 4)))
    assert_allclose(je.find_zeros(G, je.Semicircle(2)).zeros, [0.00373967 - 0.23752649j], atol=1e-8)


@pytest.mark.parametrize(
    ("boundary", "cause"),
    [
        ((np.eye(1, 4), np.eye(2, 4)), "needs 4 in all"),
        ((np.eye(3, 4), None), "needs 2"),
        ((None, np.eye(1, 4)), "needs 2"),
        ((np.eye(2, 3), None), "4 entries"),
        ((np.ones((2, 4)), None), "not independent"),
        (np.eye(2, 4), "a pair"),
    ],
)
def test_the_wrong_number_of_conditions_is_named(boundary, cause):
    with pytest.raises(je.InputError, match=cause):
        je.LinearEvans(lambda x, lam: jnp.kron(jnp.eye(2), string(x, lam)), (0, 1), boundary=boundary)
