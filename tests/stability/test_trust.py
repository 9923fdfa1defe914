"""A verdict does not depend on units or frames, misses no thin band, and states errors that hold."""

import json
import logging
from itertools import islice
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je

import cases
import random_shocks
import reference
from systems import quadratic
from trials import tally, trial

slow = pytest.mark.slow


def test_an_eigenvalue_slides_with_the_frame():
    report = je.check_stability(cases.ripple(slide=30), xi=[0.8])
    assert_allclose(report.eigenvalues, [cases.ripple_eigenvalue(0.8, slide=30)], atol=1e-9)


@pytest.mark.parametrize(("unit", "slide"), [(1.0, 10.0), (0.1, 0.0)])
def test_the_unstable_band_does_not_depend_on_the_frame_or_the_unit(unit, slide):
    report = je.check_stability(cases.ripple(unit=unit, slide=slide))
    assert_allclose(np.array(report.bands) * unit, [(0.32853846, 1.26465829)], rtol=1e-7)
    assert_allclose(report.eigenvalues, [cases.ripple_eigenvalue(report.most_unstable_xi, 2.0, unit, slide)], atol=1e-8)
    assert (report.inviscid, report.reasons) == ("weak", [])


def test_a_band_next_to_a_given_bound_is_found_and_the_bound_is_named():
    report = je.check_stability(cases.ripple(c=1.7), radius=2, max_xi=0.81)
    assert_allclose(report.bands, [(0.51064065, 0.79466144)], rtol=1e-7)
    assert "stable, within what you gave: max_xi=0.4" in repr(je.check_stability(cases.ripple(c=1.7), max_xi=0.4))


@pytest.mark.parametrize(
    ("unit", "slide"),
    [(1e-3, 100), *(pytest.param(*pair, marks=slow) for pair in [(1, 0), (1e3, -100), (30, 7), (0.02, 0.3)])],
)
@pytest.mark.parametrize(("factor", "verdict"), [(1.0001, "unstable"), (0.995, "stable")])
def test_the_verdict_turns_at_the_threshold(factor, verdict, unit, slide):
    assert je.check_stability(cases.ripple(factor * cases.ripple_threshold(), unit, slide)).verdict == verdict


@slow
def test_a_band_one_percent_wide_is_found():
    ((low, high),) = je.check_stability(cases.ripple(1.00001 * cases.ripple_threshold())).bands
    assert high / low < 1.01


@slow
@pytest.mark.parametrize(("angle", "sharpness"), [(0.2, 1.0), (1.77, 30.0)])
@pytest.mark.parametrize(("factor", "verdict"), [(1.001, "unstable"), (0.99, "stable")])
def test_a_thin_wedge_of_unstable_directions_is_found(factor, verdict, angle, sharpness):
    shock = cases.slanted_ripple(factor * cases.ripple_threshold(), angle, sharpness)
    assert je.check_stability(shock).verdict == verdict


@pytest.mark.parametrize("amplitude", [0.1, 0.17, 0.21, 0.29, 0.38, 0.5])
def test_an_end_state_that_grows_in_a_narrow_band_is_unstable(amplitude):
    report = je.check_stability(cases.turing(amplitude))
    assert report.verdict == "unstable"
    assert "0.000435" in report.reasons[0]


@pytest.mark.parametrize("gas", [{}, {"density": 1e-21, "temperature": 100.0, "mu": 1e-6}], ids=["air", "interstellar"])
def test_gas_is_stable_in_si_units(gas):
    assert je.check_stability(cases.gas_in_si_units(**gas)).verdict == "stable"


def test_a_hugoniot_curve_is_followed_in_si_units():
    air = cases.gas_in_si_units()
    assert_allclose(je.Shock.from_left(air.system, air.left, 0.0, air.params).right, air.right, rtol=1e-10)


@slow
@pytest.mark.parametrize(
    ("shock", "verdict"),
    [
        (lambda: je.models.isentropic_gas(1e-3), "stable"),
        (cases.lagrangian_mhd, "stable"),
        (lambda: je.models.ideal_gas(1 / 3, nu=100), "stable"),
        (lambda: je.models.ideal_gas(0.995), "stable"),
        (lambda: je.models.ideal_gas(0.4, dim=3), "stable"),
        (lambda: je.models.parallel_mhd(0.6, 2, nu=1e-4), "unstable"),
        (lambda: je.models.parallel_mhd(0.01, 2), "unstable"),
        (lambda: quadratic(1), "stable"),
        (lambda: quadratic(-1), "stable"),
    ],
)
def test_stiff_strong_weak_and_nonclassical_shocks_get_full_verdicts(shock, verdict):
    report = je.check_stability(shock())
    assert (report.verdict, report.reasons) == (verdict, [])


@slow
def test_lagrangian_mhd_has_no_eigenvalue_within_radius_one():
    assert je.count_zeros(je.Evans(cases.lagrangian_mhd()), je.Semicircle(1)).count == 0


def test_a_long_verdict_says_so_first(caplog, monkeypatch):
    monkeypatch.setattr("jaxevans.stability.slices.LONG_SECONDS", 0)
    with caplog.at_level(logging.WARNING, "jaxevans"):
        je.check_stability(cases.ripple(1.0), xi=np.linspace(0.1, 1, 11))
    assert "Ctrl-C" in caplog.text


def test_random_verdicts_agree_with_collocation_in_any_disguise():
    rng = np.random.default_rng(0)
    outcomes = [outcome for p in islice(random_shocks.draws(0, 2, 0, dim=2), 3) for outcome in trial(p, 2, rng)]
    assert tally(outcomes) == {"right": 6}, outcomes


def rippled():
    return cases.ripple(), 0.8, cases.ripple_eigenvalue(0.8)


@pytest.mark.parametrize("rtol", 10.0 ** -np.arange(3, 11))
def test_stated_errors_hold(rtol):
    wells = je.LinearEvans(cases.two_wells, (-20, 40), rtol)
    shock, xi, exact = rippled()
    for function, wave, zero in [(wells, 0, 0), (wells, 0, 1.25), (je.Evans(shock, rtol=rtol), xi, exact)]:
        found = je.refine_zero(function, zero + 0.01, wave)
        assert abs(found.zero - zero) <= found.error < 100 * rtol


@pytest.mark.parametrize("rtol", [1e-3, 1e-6, 1e-10])
def test_stated_errors_hold_for_tracks_and_crossings(rtol):
    def family(c):
        return je.Evans(cases.ripple(c), rtol=rtol)

    track = je.track_zero(family, np.array([2.0, 2.2, 2.5]), 0.19, xi=0.8)
    assert (abs(track.zeros - cases.ripple_eigenvalue(0.8, track.values)) <= track.errors).all()
    crossing = je.critical_parameter(family, 2.0, 0.19, xi=0.8)
    s = np.sqrt(1 + 4 * 0.8**2)
    assert abs(crossing.parameter - s * (s + 1) / (4 * 0.8)) <= crossing.error


@slow
@pytest.mark.parametrize("rtol", [1e-3, 1e-5, 1e-7, 1e-9, 1e-10])
def test_stated_errors_hold_against_reference_values(rtol):
    found = je.refine_zero(je.Evans(je.models.designer(3.2836, 0.66), rtol=rtol), reference.DESIGNER_ZEROS)
    assert (abs(found.zero - reference.DESIGNER_ZEROS) <= found.error + 1e-11).all()


@pytest.mark.parametrize("rtol", [1e-4, 1e-10])
def test_the_error_of_a_short_span_is_stated_or_refused(rtol):
    def well(x, lam):
        return jnp.array([[0, 1], [lam + 1 - 6 / jnp.cosh(x) ** 2, 0]])

    try:
        found = je.refine_zero(je.LinearEvans(well, (-7, 7), rtol), 0.01)
    except je.InputError as error:
        assert "span" in str(error)
    else:
        assert abs(found.zero) <= found.error


def test_the_zero_of_translation_is_not_counted_on_the_contour():
    wells = je.LinearEvans(cases.two_wells, (-20, 40))
    with pytest.raises(je.ContourError, match="on the contour at lam = 0"):
        je.count_zeros(wells, je.Semicircle(2))
    assert je.count_zeros(wells, je.Semicircle(2, inner=1e-3)).count == 1


def test_a_double_zero_is_found_twice():
    found = je.find_zeros(je.LinearEvans(cases.weighted_kdv, (-25, 25)), je.Circle(0, 0.1))
    assert found.multiplicities.tolist() == [2]
    assert abs(found.zeros[0]) < min(1e-5, found.errors[0])


@pytest.mark.parametrize("name", ["thin_cone", "thinner_cone"])
def test_an_end_state_that_grows_only_in_a_thin_cone_of_directions_is_unstable(name):
    p = json.loads((Path(__file__).parents[1] / "data" / "thin_cones.json").read_text())[name]
    assert trial(p, 2, np.random.default_rng(0), 3) == [("right", "an end state grows")] + [("right", "unstable")] * 3
