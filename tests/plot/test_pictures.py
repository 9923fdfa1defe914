from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("zeros", [[], [1e-6], [1e-6, 1e-3, 0.5]])
def test_the_contour_picture_shows_every_turn_though_the_modulus_spans_many_orders(zeros):
    def function(lam):
        return np.exp(30 * np.sqrt(lam + 1)) * np.prod([lam - zero for zero in zeros], axis=0)

    ax = je.plot.contour(je.count_zeros(function, je.Semicircle(4)))
    curve = ax.lines[0].get_xydata() @ [1, 1j]
    assert_allclose(np.angle(curve[1:] / curve[:-1]).sum() / (2 * np.pi), len(zeros), atol=1e-9)
    assert abs(curve).min() > abs(curve).max() / 4
    (strip,) = ax.child_axes
    assert_allclose(strip.lines[0].get_ydata()[-1], len(zeros), atol=1e-9)


def test_the_summary_of_a_stable_wave_shows_its_spectrum_and_that_of_a_train_its_growth_as_a_curve():
    essential = je.plot.summary(je.check_stability(je.models.nagumo(0.25)))[2].lines[2].get_xdata()
    assert_allclose(essential.max(), -0.25)
    _, growth, spectrum = je.plot.summary(je.check_stability(je.models.kuramoto_sivashinsky(0.86)))
    leading = max((line.get_ydata() for line in growth.lines[1::2] if len(line.get_ydata()) > 20), key=np.max)
    assert_allclose(leading.max(), 0.1084, atol=1e-4)
    assert spectrum.get_xlim()[1] > 0.1084


def test_the_summary_shows_the_growth_rate_against_xi_on_the_given_axes(mhd):
    report = je.check_stability(mhd.profile, xi=[0.1, 0.2, 0.5], radius=1)
    _, given = plt.subplots(1, 3)
    assert list(je.plot.summary(report, ax=given)) == list(given)
    marks = {line.get_label(): line.get_xydata() for line in given[2].lines}
    assert_allclose(marks["unstable"], [[0.1, 0.001444922736], [0.2, 0.001714409087]], rtol=1e-7)
    assert_allclose(marks["stable"], [[0.5, 0]])


def test_curves_differ_without_their_colours(mhd):
    lines = je.plot.profile(mhd.profile).lines
    assert len({repr(line._unscaled_dash_pattern) for line in lines}) == len(lines) == 5


def test_a_verdict_without_slices_can_be_drawn():
    def source(U, _):
        return U * (1 - U)

    system = je.System(lambda U, _: U, lambda U, _: 0 * U[None], lambda U, _: [[[[1.0]]]], source=source)
    report = je.check_stability(je.Wave(system, [1.0], [0.0], speed=3.0))
    assert "end state" in je.plot.summary(report)[2].texts[0].get_text()


def test_what_is_not_one_axes_is_refused():
    with pytest.raises(je.InputError, match="one matplotlib Axes"):
        je.plot.profile(je.models.burgers(), plt.subplots(1, 2)[1])


def test_the_profile_of_a_train_is_drawn_over_two_periods():
    train = je.models.kuramoto_sivashinsky()
    assert_allclose(np.ptp(je.plot.profile(train).lines[0].get_xdata()), 2 * train.shock.period)


def test_a_constant_profile_is_drawn_over_its_domain():
    front = je.models.nagumo()
    curve = replace(front.curve, nodes=np.ones_like(front.curve.nodes), ends=np.ones_like(front.curve.ends))
    x = je.plot.profile(replace(front, curve=curve)).lines[0].get_xdata()
    assert_allclose(x[[0, -1]], front.domain)


@pytest.mark.parametrize("eigenvalues", [[], [0], [-1, -4, -9], [0.5 + 2j, 0.5 - 2j, -1]])
def test_a_spectrum_without_curves_shows_its_eigenvalues(eigenvalues):
    ax = je.plot.spectrum(je.Spectrum([], [], np.array(eigenvalues, complex), 0.0, 10.0))
    (left, right), (low, high) = ax.get_xlim(), ax.get_ylim()
    assert all(left < lam.real < right and low < lam.imag < high for lam in [0, *eigenvalues])
