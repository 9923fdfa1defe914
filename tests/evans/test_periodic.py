"""The Evans function of a wave train, against the closed form for a plane wave."""

import pickle

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je

from trains import GINZBURG_LANDAU, plane_wave, plane_wave_rates

slow = pytest.mark.slow


@pytest.fixture(scope="module")
def train():
    return plane_wave(0.6)


def leading(mu, k=0.6):
    rates = plane_wave_rates(mu + k * np.arange(-2, 3), k).ravel()
    return rates[np.argmax(rates.real)]


@pytest.mark.parametrize("method", ["riccati", "tabulated", pytest.param("adaptive", marks=slow)])
def test_the_zeros_are_the_bloch_eigenvalues(train, method):
    found = je.find_zeros(je.Evans(train, floquet=0.2, method=method), je.Circle(0, 1.5))
    exact = plane_wave_rates(0.2 + 0.6 * np.arange(-9, 10), 0.6).ravel()
    assert_allclose(np.sort_complex(found.zeros), np.sort_complex(exact[abs(exact) < 1.5]), atol=1e-7)


@slow
def test_both_back_ends_give_the_same_values(train, monkeypatch):
    lam = np.array([0.3, 1j, -1 + 4j])
    expected = je.Evans(train, floquet=0.2)(lam)
    monkeypatch.setenv("JAXEVANS_BACKEND", "jax")
    assert_allclose(je.Evans(train, floquet=0.2)(lam), expected, rtol=1e-6)


def test_a_long_period_keeps_its_digits():
    """Modes grow by exp(440) in this period."""
    k = 0.02
    exact = plane_wave_rates(0.007, k, 0.0, 0.0)[0]
    assert_allclose(
        je.refine_zero(je.Evans(plane_wave(k, 0.0, 0.0), floquet=0.007), 1.1 * exact).zero, exact, rtol=1e-6
    )


def test_it_is_batched_and_differentiable_in_the_exponent(train):
    pytest.importorskip("cloudpickle")

    def growth(mu):
        return je.refine_zero(je.Evans(train, floquet=mu), 0.07 - 0.6j).zero.real

    mu = np.array([0.13, 0.15])
    slopes = [(leading(own + 1e-6) - leading(own - 1e-6)).real / 2e-6 for own in mu]
    found = jax.jit(jax.vmap(jax.value_and_grad(growth)))(mu)
    assert_allclose(found, [[leading(own).real for own in mu], slopes], atol=1e-7)

    D = je.Evans(train, floquet=mu[:, None])
    one_by_one = [je.Evans(train, floquet=own)(np.array([1, 1j, 2])) for own in mu]
    for values in (D([1, 1j, 2]), pickle.loads(pickle.dumps(D))([1, 1j, 2])):
        assert_allclose(values, one_by_one, rtol=1e-7)
    with pytest.raises(je.InputError, match="single `floquet`"):
        je.count_zeros(D, je.Semicircle(1))


@slow
def test_like_follows_the_period_under_jit(train):
    reference = je.Evans(train, floquet=0.15)

    def growth(k):
        wave = je.PeriodicWave(GINZBURG_LANDAU, 2 * jnp.pi / k, params=train.shock.params)
        return je.refine_zero(je.Evans(wave, like=reference), 0.07 - 0.6j).zero.real

    slope = (leading(0.15, 0.61 + 1e-6) - leading(0.15, 0.61 - 1e-6)).real / 2e-6
    assert_allclose(jax.jit(jax.value_and_grad(growth))(0.61), [leading(0.15, 0.61).real, slope], rtol=1e-6)


def test_an_eigenfunction_is_a_bloch_wave_that_solves_the_equation(train):
    lam = leading(0.15)
    mode = je.eigenfunction(je.Evans(train, floquet=0.15), lam)
    x = np.linspace(-12, 12, 25)
    before, here, after = (np.asarray(mode(x + own, "A")) for own in (-1e-3, 0, 1e-3))
    conjugate = np.asarray(mode(x, "A.re") - 1j * mode(x, "A.im"))
    A = np.asarray(train(x, "A"))
    terms = (before - 2 * here + after) / 1e-6 + train.shock.speed * (after - before) / 2e-3
    terms += (1 + 2j) * here - (1 + 1j) * (2 * abs(A) ** 2 * here + A**2 * conjugate)
    assert_allclose(terms, lam * here, atol=1e-4)
    assert_allclose(mode(x + train.shock.period), np.exp(0.15j * train.shock.period) * mode(x), atol=1e-9)
