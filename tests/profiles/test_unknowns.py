"""Several free numbers, the search from an easier problem, and what serves waves as it serves shocks."""

import json
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je

import random_waves
from cases import cooled_flame, diffusing, thin_film, viscous_detonation

slow = pytest.mark.slow
WAVES = ["autocatalysis", "combustion", "fitzhugh_nagumo", "gray_scott", "kdv_burgers", "korteweg", "majda_detonation"]


def test_a_flame_that_cools_leaves_some_fuel():
    """The values are those of SciPy's `solve_bvp` on [-200, 25]."""
    wave = je.solve_profile(cooled_flame(), free=["speed", "left.fuel"]).shock
    assert_allclose([wave.left[1], wave.speed], [1.1802646e-4, 0.37903049], rtol=1e-7)


@pytest.mark.parametrize("free", ["left.h", ["speed", "left.0"]])
def test_the_speed_of_a_thin_film_follows_its_free_height(free):
    wave = je.solve_profile(thin_film(0.57), free=free).shock
    height = wave.left[0]
    assert_allclose(height, 0.567949123718, rtol=1e-10)
    assert_allclose(wave.speed, (height**2 - height**3 - 0.009) / (height - 0.1), rtol=1e-10)


def test_species_that_stay_at_zero_and_barely_decay_do_not_hide_the_front():
    slowly = np.array([[0, 3e-5, 0], [0, -1e-4, -5e-4], [0, 5e-4, -1e-4]])

    def source(U, _):
        return slowly @ U + jnp.append(2 * U[0] * (1 - U[0] ** 2), (2 - 6 * U[0] ** 2) * U[1:])

    x = np.linspace(-8, 8, 50)
    profile = je.solve_profile(je.Wave(diffusing(np.eye(3), source), [-1, 0, 0], [1, 0, 0]))
    assert_allclose(profile(x), np.outer(np.tanh(x), [1, 0, 0]), atol=1e-8)


def two_fronts():
    """Two Nagumo fronts keep together only if w makes their thresholds equal."""

    def source(U, params):
        return U * (1 - U) * (U - jnp.array([0.25, params["w"]]))

    return je.Wave(diffusing(np.eye(2), source), [1, 1], [0, 0], params={"w": 0.3})


def test_the_speed_and_a_parameter_are_solved_for_together():
    wave = je.solve_profile(two_fronts(), free=["w", "speed"]).shock
    assert_allclose([wave.params["w"], wave.speed], [0.25, 0.5 / np.sqrt(2)], rtol=1e-9)


def test_too_many_or_too_few_free_numbers_are_counted():
    wave = je.models.nagumo().shock
    with pytest.raises(je.InputError, match="needs 1 free number"):
        je.solve_profile(wave, free=["speed", "a"])
    with pytest.raises(je.InputError, match="twice"):
        je.solve_profile(wave, free=["left.0", "left.u"])


@slow
def test_a_flame_with_only_its_speed_free_asks_for_two():
    with pytest.raises(je.ProfileError, match="needs 2 free number"):
        je.solve_profile(cooled_flame(), free="speed")


@slow
def test_a_detonation_is_found_from_an_easier_one():
    assert_allclose(je.check_stability(viscous_detonation()).eigenvalues[0], 0.0092007 + 0.0849452j, atol=1e-7)


@slow
def test_a_front_is_found_although_its_best_ramps_have_the_wrong_numbers_of_modes():
    numbers = json.loads((Path(__file__).parents[1] / "data" / "stubborn_front.json").read_text())
    p = {name: np.array(value) for name, value in numbers.items()}
    assert_allclose(je.solve_profile(random_waves.at_rest(p), free="speed").shock.speed, p["speed"], rtol=1e-8)


@pytest.mark.parametrize("name", ["nagumo", *(pytest.param(name, marks=slow) for name in [*WAVES, "schrodinger"])])
def test_shooting_agrees_with_collocation(name):
    profile = getattr(je.models, name)()
    shot = je.solve_profile(profile, free=profile.unknowns.names, method="shooting")
    x = np.linspace(*profile.domain, 500)
    assert_allclose(shot(x), profile(x), rtol=0, atol=1e-8 * np.ptp(profile(x)))
    assert_allclose(shot.shock.speed, profile.shock.speed, rtol=1e-9)


def test_the_gradient_of_a_waves_eigenvalue_is_batched():
    """The pulse of u_t = u_xx - m u + u^3 has the eigenvalue 3 m."""
    system = diffusing(np.eye(1), lambda U, m: U**3 - m * U)
    D = je.Evans(je.solve_profile(je.Wave(system, [0], [0], params=1.0), lambda x: 1 / np.cosh(x)))

    def eigenvalue(m):
        return je.refine_zero(je.Evans(je.Wave(system, [0], [0], params=m), like=D), 3.0).zero.real

    m = np.array([0.95, 1.1, 1e-3])
    values, slopes = jax.jit(jax.vmap(jax.value_and_grad(eigenvalue)))(m)
    assert_allclose([values, slopes], [[2.85, 3.3, np.nan], [3, 3, np.nan]], rtol=1e-7)


def test_like_solves_again_for_what_was_free():
    D = je.Evans(je.models.nagumo(0.25))

    def speed(a, D):
        wave = je.Wave(system, [1], [0], params=params | {"a": a})
        return je.Evans(wave, like=D).shock.speed

    system, params = D.shock.system, D.shock.params
    assert_allclose(jax.jit(jax.value_and_grad(speed))(0.3, D), [0.4 / np.sqrt(2), -np.sqrt(2)], rtol=1e-8)


@pytest.mark.parametrize("free", ["speed", "h"])
def test_a_free_number_that_is_zero_all_along_a_track_is_still_solved_for(free):
    system = je.System.parse("u_t = lap(u) + (k*u + h)*(1 - u^2)", dim=2)

    def family(k):
        return je.Evans(je.solve_profile(je.Wave(system, -1, 1, params={"k": k, "h": 0.0}), free=free))

    assert_allclose(je.track_zero(family, [2, 2.1, 2.2], -0.01, xi=0.1).zeros, -0.01, rtol=1e-7)
