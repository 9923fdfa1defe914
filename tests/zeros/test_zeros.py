"""The tools of `zeros`, on functions whose zeros are known."""

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from numpy.testing import assert_allclose

import jaxevans as je
from jaxevans.zeros.contours import Finer, trace_contours

REGIONS = [je.Semicircle(1), je.Semicircle(1, 0.1), je.Circle(0.3, 0.8), je.Rectangle(-0.2 - 0.7j, 1 + 0.5j)]


@pytest.mark.parametrize("seed", range(40))
def test_clustered_multiple_and_marginal_zeros_are_never_miscounted(seed):
    rng, region = np.random.default_rng(seed), REGIONS[seed % 4]
    free = rng.uniform(-1, 1, 4) + 1j * rng.uniform(-1, 1, 4)
    marginal = rng.choice(region.boundary(97)) + 10 ** rng.uniform(-8, -2) * np.exp(2j * np.pi * rng.random())
    zeros = np.array(
        [*free, free[0] + 10 ** rng.uniform(-7, -2), *[free[1]] * rng.integers(3), *[marginal] * rng.integers(1, 3)]
    )
    rate = rng.normal() * 8 * (seed % 3)
    found = je.find_zeros(lambda z: jnp.exp(rate * z) * (z[:, None] - zeros).prod(1), region)
    inside = zeros[region.contains(zeros)]
    assert found.count == found.multiplicities.sum() == len(inside)
    for zero, multiplicity, error in zip(found.zeros, found.multiplicities, found.errors):
        assert (abs(inside - zero) <= error + 1e-14).sum() == multiplicity


def test_many_zeros_and_a_noisy_triple_zero_are_found():
    assert_allclose(
        je.find_zeros(lambda z: jnp.sin(np.pi * z), je.Circle(0, 7.5)).zeros, np.arange(7, -8, -1), atol=1e-12
    )
    found = je.find_zeros(lambda z: np.polyval(np.poly([0.3, 0.3, 0.3, 0.7]), z), je.Semicircle(1))
    assert list(found.multiplicities) == [1, 3]
    assert_allclose(found.zeros, [0.7, 0.3], atol=1e-6)


@pytest.mark.parametrize(
    ("function", "cause"), [(lambda z: z - 0.37j, "on the contour"), (lambda z: 1 / (z - 0.5), "pole")]
)
def test_a_meaningless_count_is_refused(function, cause):
    with pytest.raises(je.ContourError, match=cause):
        je.count_zeros(function, je.Semicircle(1))


def test_a_zero_has_the_implicit_derivative_also_under_jit():
    def root(p):
        return je.refine_zero(lambda z: z**2 - p, 1.0).zero.real

    for derivative in (jax.grad(root), jax.jacfwd(root), jax.jit(jax.grad(root))):
        assert_allclose(derivative(2.0), 0.5 / np.sqrt(2))
    with pytest.raises(je.ConvergenceError):
        je.refine_zero(jnp.exp, 1.0)
    assert np.isnan(jax.jit(lambda guess: je.refine_zero(jnp.exp, guess).zero)(1.0))


def test_a_track_keeps_to_its_branch_through_a_near_collision():
    values = np.array([-1, -0.45, 0.6, 1])
    track = je.track_zero(lambda p: lambda z: z**2 - p**2 - 1e-4, values, 1.0)
    assert_allclose(track.zeros, np.sqrt(values**2 + 1e-4))


def test_a_track_reports_a_collision_and_keeps_what_it_has():
    track = je.track_zero(lambda p: lambda z: z**2 - p, [1, 0.25, -0.5], 1.0)
    assert "collision" in track.reason
    assert_allclose(track.zeros, [1, 0.5, np.nan])


def test_a_family_that_jax_cannot_differentiate_is_tracked_too():
    assert_allclose(je.track_zero(lambda p: lambda z: z - np.sin(p), [0, 1], 0.1).zeros, np.sin([0, 1]), atol=1e-12)


def disc(a, b):
    return lambda z: (z - (1 - a**2 - b**2) - 1j * (2 + a)) * (z + 30)


def test_a_hopf_boundary_is_followed_around_its_fold():
    crossing = je.critical_parameter(lambda b: disc(0.6, b), 0.5, 0.4 + 2.6j)
    assert_allclose([crossing.parameter, crossing.zero], [0.8, 2.6j])
    values = np.array([0, 0.5, 0.9, 0.999, 1.2])
    boundary = je.stability_boundary(disc, values, 0.9, 2j)
    assert_allclose(boundary.parameters, [*np.sqrt(1 - values[:-1] ** 2), np.nan], rtol=1e-9)
    assert_allclose(boundary.folds, [[1, 0]], atol=1e-4)
    assert boundary.curve[-1, 1] < -0.9
    assert je.plot.boundary(boundary).lines


@pytest.mark.parametrize("optimizer", [None, optax.sgd(1.0, momentum=0.3)])
def test_searches_find_the_peak_and_the_nearest_boundary(optimizer):
    peak = je.most_unstable(disc, [0.5, 0.5], 0.5 + 2.5j, [(-1, 1), (0.2, 1)], optimizer=optimizer)
    assert peak.converged
    assert_allclose(peak.parameters, [0, 0.2], atol=1e-3)
    nearest = je.nearest_boundary(disc, [0.3, 0.2], 0.9 + 2.3j, [(-2, 2), (-2, 2)], units=[1, 2], optimizer=optimizer)
    angles = np.linspace(0, np.pi, 10**5)
    best = angles[np.argmin(np.hypot(np.cos(angles) - 0.3, (np.sin(angles) - 0.2) / 2))]
    assert_allclose(nearest.parameters, [np.cos(best), np.sin(best)], atol=2e-3)


def test_a_crossing_is_found_although_the_first_step_overshoots_to_a_branch_point():
    crossing = je.critical_parameter(lambda h1: je.Evans(je.models.parallel_mhd(0.75, h1)), 1.4, 5e-4, 0.05)
    D = je.Evans(je.models.parallel_mhd(0.75, crossing.parameter))
    assert abs(je.refine_zero(D, 1e-5, 0.05).zero) < 1e-8


@pytest.mark.parametrize("gap", [1e-3, -1e-3, 1e-6, -1e-6, 1e-9, -1e-9])
def test_a_count_tells_the_side_of_a_zero_that_only_a_sharper_function_can_see(gap):
    """The front has an eigenvalue at -xi^2. The contour passes it at the distance `gap`."""
    profile = je.solve_profile(je.models.nagumo(dim=2).shock, free="speed", rtol=1e-12)
    rough = je.Evans(profile, rtol=1e-4).core
    finer = Finer((lambda: rough.with_rtol(1e-7), lambda: rough.with_rtol(1e-11)))
    region = je.Rectangle(-0.01 - gap - 0.37j, 1 + 0.5j)
    (contour,) = trace_contours(rough, [(region, np.array([0.1]))], finer)
    assert contour.winding == (gap > 0)
