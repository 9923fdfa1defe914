"""Profiles of wave trains."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import ellipj

import jaxevans as je
from jaxevans.numerics.least_squares import Factorisation, Rows, factorise, solve

import trains

FLAME = je.System.parse("u_t + u*u_x + u_xx + u_xxxx = 0")
ROLLS = je.System.parse("u_t = -u - 2*u_xx - u_xxxx + r*u - u^3")
EXCHANGE = je.System.parse("f := v*(0.1 + u^2/(1 + u^2)) - u; u_t = 0.05*u_xx + f; v_t = v_xx - f")
X = np.linspace(-9, 20, 59)


def test_elliptic_functions_are_found_on_the_whole_line():
    _, cn, dn, _ = ellipj(X, 0.5)
    assert_allclose(trains.kdv_cnoidal()(X, "u"), 6 * cn**2, atol=1e-9)
    dnoidal = trains.dnoidal()
    assert_allclose(dnoidal(X, "psi"), dn, atol=1e-9)
    assert dnoidal.symmetries == 2


def test_every_form_of_a_guess_gives_the_same_train():
    period = 2 * np.pi / 0.8
    train = je.PeriodicWave(FLAME, period, mean={"u": 0.3})
    x = np.linspace(0, period, 20, endpoint=False)
    guesses = [None, {"u": "4*sech(x - 5) - 1"}, (x, 2 * np.sin(0.8 * x)), je.models.kuramoto_sivashinsky(0.75)]
    for guess in guesses:
        profile = je.solve_profile(train, guess, free="speed")
        assert_allclose([profile(0.0, "u"), profile.shock.speed], [2.9150533262, 0.3], rtol=1e-9)
    assert_allclose(je.solve_profile(train, profile, free="speed", phase={"u": 1.0})(0.0), 1.0)
    moving = je.PeriodicWave(FLAME, period, speed=-0.4)
    assert_allclose(je.solve_profile(moving, profile, free="mean.u").shock.mean, -0.4)


@pytest.mark.parametrize("guess", [None, {"A": "0.7*exp(-0.55*i*x)"}])
def test_the_period_is_solved_for(guess):
    """The speed of this plane wave is (2 + k^2) / k."""
    train = je.PeriodicWave(trains.GINZBURG_LANDAU, 2 * np.pi / 0.55, 4.5, {"b": 0, "w0": 3.0, "w1": 1.0})
    assert_allclose(je.solve_profile(train, guess, free="period").shock.period, 2 * np.pi / 0.5)


def test_a_wave_that_turns_is_found_from_a_point_at_which_two_shapes_are_neutral():
    train = je.PeriodicWave(trains.GINZBURG_LANDAU, 4 * np.pi, params={"b": 0, "w0": 0, "w1": 0.5})
    assert_allclose(abs(je.solve_profile(train, free="speed")(X, "A")), 0.75**0.5)


def test_only_the_total_of_two_unknowns_that_exchange_is_imposed():
    profiles = [
        je.solve_profile(je.PeriodicWave(EXCHANGE, 8.0, mean=mean), {"u": "0.5 + 0.4*cos(pi*x/4)", "v": 1.7})
        for mean in ([0.5, 1.7], [0.6, 1.6])
    ]
    assert_allclose(profiles[0](X), profiles[1](X), atol=1e-8)
    assert_allclose(profiles[0].shock.mean.sum(), 2.2)
    with pytest.raises(je.InputError, match="conserve a combination of u and v"):
        je.solve_profile(je.PeriodicWave(EXCHANGE, 8.0), profiles[0])


def test_a_system_of_functions_needs_no_names():
    def source(U, _):
        u, v = U
        return (1 - u**2 - v**2) * jnp.array([u, v])

    system = je.System(lambda U, _: U, lambda U, _: 0 * U[None], lambda U, _: jnp.eye(2)[None, None], source=source)
    profile = je.solve_profile(je.PeriodicWave(system, 4 * np.pi), lambda x: [np.cos(x / 2), np.sin(x / 2)])
    assert_allclose(np.linalg.norm(profile(X), axis=1), 0.75**0.5)


def test_the_profile_is_differentiable_in_its_period():
    def height(k):
        train = je.PeriodicWave(trains.GINZBURG_LANDAU, 2 * jnp.pi / k, params={"b": 0, "w0": 2, "w1": 1})
        profile = je.solve_profile(train, {"A": "0.7*exp(-0.6*i*x)"}, free="speed")
        return profile(1.0, "A").real + profile.shock.speed

    def exact(k):
        return jnp.sqrt(1 - k**2) * jnp.cos(k) + (1 + k**2) / k

    assert_allclose(jax.value_and_grad(height)(0.6), jax.value_and_grad(exact)(0.6), rtol=1e-7)


@pytest.mark.slow
def test_shooting_finds_the_same_train():
    profile = trains.plane_wave(0.6)
    assert_allclose(je.solve_profile(profile, free="speed", method="shooting")(X), profile(X), atol=1e-9)


@pytest.mark.parametrize(
    ("attempt", "error", "cause"),
    [
        (lambda: je.solve_profile(je.PeriodicWave(FLAME, 8), {"u": "sin(pi*x/4)"}), je.InputError, "conserve u"),
        (lambda: je.solve_profile(je.PeriodicWave(FLAME, 8)), je.InputError, r'mean=\{"u": ...\}'),
        (lambda: je.solve_profile(je.PeriodicWave(FLAME, 8, mean=0), {"u": 1}), je.ProfileError, "constant state"),
        (lambda: je.solve_profile(je.PeriodicWave(FLAME, 5, mean=0), {"u": "sin(0.4*pi*x)"}), je.ProfileError, "const"),
        (lambda: je.solve_profile(je.PeriodicWave(ROLLS, 6, params={"r": -1})), je.ProfileError, "Turing or a Hopf"),
        (
            lambda: je.solve_profile(
                je.PeriodicWave(ROLLS, 4 * np.pi, params={"r": 0.3}), {"u": "0.6*cos(x) + 0.05*cos(x/2)"}
            ),
            je.ProfileError,
            "fraction of the period, which repeats itself 2 times. If you want that one, give the period 6.2831853",
        ),
        (lambda: je.PeriodicWave(FLAME, 0), je.InputError, "0 < period"),
        (lambda: je.PeriodicWave(FLAME, 8, mean={"v": 0}), je.InputError, "unknown name 'v'"),
        (lambda: je.PeriodicWave(FLAME, 8, mean=np.sin), je.InputError, "as `guess`"),
        (lambda: je.Evans(je.models.burgers(), floquet=0.1), je.InputError, "for a PeriodicWave"),
    ],
)
def test_a_slip_in_a_train_is_named(attempt, error, cause):
    with pytest.raises(error, match=cause):
        attempt()


def test_least_squares_with_sums_is_that_of_the_dense_matrix(backend):
    rng = np.random.default_rng(0)
    M, m, k, count = 5, 2, 1, 3
    matrix = Rows(rng.normal(size=(m + k, m + k)), rng.normal(size=(M, 7, 3 * m + k)), rng.normal(size=(count, m + k)))
    sums = rng.normal(size=(M, count, 3 * m))
    wanted = Rows(*(rng.normal(size=part.shape[:-1]) for part in matrix))

    def applied(unknowns):
        points, numbers = unknowns[:-k].reshape(-1, m), unknowns[-k:]
        nodes = np.array([points[2 * index : 2 * index + 3].ravel() for index in range(M)])
        intervals = [rows @ np.append(own, numbers) for rows, own in zip(matrix.intervals, nodes)]
        last = matrix.last @ np.append(points[-1], numbers) + np.einsum("mij,mj->i", sums, nodes)
        return np.concatenate([matrix.first @ np.append(points[0], numbers), *intervals, last])

    dense = np.column_stack([applied(own) for own in np.eye((2 * M + 1) * m + k)])
    expected = np.linalg.lstsq(dense, np.concatenate([part.ravel() for part in wanted]))[0]
    for nodes, numbers in (Factorisation(matrix, m, sums)(wanted), solve(factorise(matrix, m, sums), wanted, m)):
        assert_allclose(np.concatenate([nodes[:, :-1].ravel(), nodes[-1, -1], numbers]), expected)
