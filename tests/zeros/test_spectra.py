"""Eigenvalues of shocks, their derivatives, and stability boundaries."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je

import reference
from systems import pde_residual

slow = pytest.mark.slow


def mhd_family(u_plus, h1, **others):
    return je.Evans(je.models.parallel_mhd(u_plus, h1, **others))


def designer_family(gamma, M):
    return je.Evans(je.models.designer(M, gamma))


def test_all_designer_eigenvalues_are_found_without_a_guess(designer):
    found = je.find_zeros(designer, je.Semicircle(4))
    assert_allclose(found.zeros, reference.DESIGNER_ZEROS, rtol=1e-8)
    assert je.plot.zeros(found).lines


@pytest.mark.parametrize(("u_plus", "h1", "xi", "zero"), reference.MHD_ZEROS)
def test_mhd_eigenvalues(u_plus, h1, xi, zero):
    assert_allclose(je.find_zeros(mhd_family(u_plus, h1), je.Semicircle(1), xi).zeros, [zero], rtol=1e-7)


def test_eigenfunctions_solve_the_second_order_equation(mhd, designer):
    for D, zero, xi in ((mhd, reference.MHD_ZEROS[0][-1], 0.2), (designer, reference.DESIGNER_ZEROS[1], 0.0)):
        mode = je.eigenfunction(D, zero, xi)
        assert pde_residual(D.shock, D.profile, mode, mode.zero, xi, [-70, -3, -0.5, 0, 0.2, 2, 70], 0.03) < 1e-6
        assert abs(mode(np.array([-1e6, 1e6]))).max() < 1e-12
        assert je.plot.eigenfunction(mode).lines


def test_designer_hopf_boundary_and_derivative():
    gamma, M, frequency = np.transpose(reference.HOPF)
    boundary = je.stability_boundary(designer_family, gamma, 3.2836, reference.DESIGNER_ZEROS[1])
    assert_allclose([boundary.parameters, boundary.zeros], [M, 1j * frequency], rtol=1e-6)
    track = je.track_zero(lambda M: designer_family(0.66, M), [3.2836, 3.36], reference.DESIGNER_ZEROS[1])
    assert_allclose(track.slopes[0], reference.DESIGNER_D_M, rtol=1e-4)
    assert track.zeros[1].real < 0
    assert je.plot.track(track).lines


def test_a_track_passes_a_pole_of_the_bases():
    """Near h1 = 1.1822 the zero meets a pole that belongs to the normalisation, and not to the shock."""
    track = je.track_zero(lambda h1: mhd_family(0.72, h1), [1.185, 1.1822, 1.18], 3.6e-4, xi=0.05)
    assert_allclose(track.zeros[2], je.find_zeros(mhd_family(0.72, 1.18), je.Semicircle(0.1), 0.05).zeros[0], rtol=1e-7)
    assert_allclose(track.zeros[0] - track.zeros[2], 0.005 * (track.slopes[0] + track.slopes[2]) / 2, rtol=2e-3)


@slow
def test_derivatives_of_a_zero_agree_with_differences():
    def zero(p):
        return je.refine_zero(mhd_family(p[0], p[1], gamma=p[2], mu=p[3]), 0.0017, p[4]).zero.real

    p = np.array([0.6, 2.0, 5 / 3, 0.1, 0.2])
    differences = [(zero(p + step) - zero(p - step)) / 2e-5 for step in 1e-5 * np.eye(5)]
    for derivative in (jax.grad, jax.jacfwd):
        gradient = np.asarray(derivative(zero)(p))
        assert_allclose(gradient, differences, rtol=1e-5)
        assert_allclose(gradient[[1, 4]], [reference.MHD_D_H1, reference.MHD_D_XI], rtol=1e-4)


@slow
def test_vmap_over_parameters_notices_when_the_discretisation_no_longer_fits():
    like = je.Evans(je.models.burgers(dim=2), max_lam=1, max_xi=1)
    values = jax.jit(jax.vmap(lambda a: je.Evans(je.models.burgers(a, -a, dim=2), like=like)(0.5, 0.3)))(
        np.array([1.05, 0.1])
    )
    assert_allclose(values, [je.Evans(je.models.burgers(1.05, -1.05, dim=2))(0.5, 0.3), np.nan], rtol=1e-7)


@slow
def test_real_crossings_in_mhd(mhd):
    for u_plus, xi, guess in ((0.6, 0.2, 0.0017), (0.8, 0.1, 3e-4)):
        found = je.critical_parameter(mhd_family(u_plus, 2.0), xi, guess)
        assert_allclose(found.parameter, reference.LARGEST_UNSTABLE_XI[u_plus], rtol=1e-6)
    found = je.critical_parameter(lambda h1: mhd_family(0.76, h1), 1.4, 1e-4, xi=0.05)
    assert_allclose(found.parameter, reference.CRITICAL_H1, rtol=1e-6)
    track = je.track_zero(lambda h1: mhd_family(0.6, h1), [1.1, 0.9], 0.007, xi=0.2)
    assert not track.complete


@slow
def test_mhd_boundary_turns_back():
    boundary = je.stability_boundary(mhd_family, [0.84, 0.87, 0.9], 1.88, 0.0, xi=0.05)
    assert np.isfinite(boundary.parameters).tolist() == [True, True, False]
    assert 0.84 < boundary.folds[0, 0] < 0.9


@slow
def test_inviscid_boundary_is_the_published_one_and_the_limit_of_the_viscous():
    u_plus, h1 = np.transpose(reference.INVISCID_BOUNDARY)
    found = je.stability_boundary(lambda u, h: je.Lopatinski(je.models.parallel_mhd(u, h)), u_plus, 1.15, 1e-3, xi=1.0)
    assert_allclose(found.parameters, h1, rtol=2e-4)
    viscous = [
        je.critical_parameter(lambda h: mhd_family(0.755, h), 1.33, 1e-4, xi).parameter for xi in (0.04, 0.02, 0.01)
    ]
    gaps = np.array(viscous) - found.parameters[2]
    assert (gaps > 0).all()
    assert (gaps[1:] < 0.6 * gaps[:-1]).all()


def test_a_track_that_reuses_profiles_gives_the_zeros_of_fresh_ones():
    values = np.linspace(0.6, 0.7, 6)
    track = je.track_zero(lambda u_plus: mhd_family(u_plus, 2.0), values, 0.0017, xi=0.2)
    fresh = [je.refine_zero(mhd_family(u_plus, 2.0), 0.001, 0.2).zero for u_plus in values]
    assert_allclose(track.zeros, fresh, rtol=0, atol=track.errors.min() / 10)
