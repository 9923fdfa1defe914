"""Growth of a wave train that hides in a narrow range of exponents or of xi, and verdicts on listed exponents."""

import logging
from collections import Counter

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je

import narrow_growth as narrow

parse = je.System.parse


@pytest.mark.parametrize(
    ("b", "speed", "height", "growth", "floquet"),
    [
        (0.0984, 0.9007299525551056, 0.051, 1.48640e-4, 0.023828),
        (0.04, 0.9073382501873154, 0.5, 9.6313e-3, 0.10107),
        (0.25, 0.750000666666, 0.001, 1.54912e-6, 0.367544),
    ],
)
def test_the_fastest_bubble_of_a_kawahara_train_is_found(b, speed, height, growth, floquet):
    report = je.check_stability(narrow.kawahara(b, speed, height))
    assert report.verdict == "unstable"
    assert_allclose(report.eigenvalues[0].real, growth, rtol=1e-3)
    assert_allclose(report.most_unstable_floquet, floquet, atol=1e-5)


def test_a_bubble_whose_flank_is_met_first_is_followed_to_its_top():
    profile = narrow.random_kawahara(23)
    assert_allclose(je.check_stability(profile).eigenvalues[0].real, 5.30575e-5, rtol=1e-3)


def test_rolls_that_break_into_hexagons_are_unstable():
    report = je.check_stability(narrow.rolls(0.01, 0.1, 1.005))
    assert_allclose(report.eigenvalues[0], 1.385e-3, rtol=1e-3)
    assert_allclose(report.most_unstable_xi, 0.8645, atol=1e-3)


@pytest.mark.slow
def test_a_band_between_two_scans_is_found():
    rolls = "u_t = -0.7*u - 2*lap(u) - lap(lap(u)) - u^3"
    system = parse(f"{rolls}; w_t = w_xx - w_yyyy - 2*k^2*w_yy - k^4*w + (u^2 - 0.1)*w")
    profile = je.solve_profile(je.PeriodicWave(system, 2 * np.pi / 1.02, params={"k": 1.7}), {"u": "0.6*cos(1.02*x)"})
    report = je.check_stability(profile)
    assert_allclose(report.eigenvalues[0], 0.10392889, rtol=1e-6)
    assert_allclose(report.most_unstable_xi, 1.7, rtol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("draw", "growth", "count"),
    [(narrow.random_kawahara, narrow.kawahara_growth, 100), (narrow.random_rolls, narrow.rolls_growth, 50)],
    ids=["kawahara", "rolls"],
)
def test_random_trains_agree_with_hills_method_on_a_fine_grid(draw, growth, count):
    verdicts = [narrow.judged(profile, growth(profile)) for profile in map(draw, range(count))]
    kinds = Counter(verdict.partition(":")[0] for verdict in verdicts)
    assert not kinds["wrong"] and kinds["inconclusive"] <= count / 20, [own for own in verdicts if ":" in own]


@pytest.mark.parametrize("cells", [7, *(pytest.param(own, marks=pytest.mark.slow) for own in (9, 10, 12))])
def test_a_guess_of_several_cells_gives_so_many(cells):
    train = je.PeriodicWave(parse("u_t + u*u_x + u_xx + u_xxxx = 0"), cells * 2 * np.pi / 0.8, mean={"u": 0})
    profile = je.solve_profile(train, "2*sin(0.8*x)", free="speed")
    assert profile.repeats == cells
    assert je.check_stability(profile).verdict == "stable"


def test_a_profile_far_from_its_guess_comes_with_a_warning(caplog):
    wave = je.Wave(parse("u_t = u_xx - u + u^3"), 0, 0)
    with caplog.at_level(logging.WARNING, "jaxevans"):
        je.solve_profile(wave, "sech(x/2)")
        assert not caplog.text
        je.solve_profile(wave, "0.3*sech(x)")
        assert "far from the guess" in caplog.text


@pytest.mark.slow
def test_growth_that_is_easy_to_find_is_not_lost_to_a_search_without_end():
    train = je.PeriodicWave(parse("u_tt = u_xx + (u^2)_xx + u_xxtt"), 2 * np.pi, 0.7074011230235493, mean={"u": 0})
    report = je.check_stability(je.solve_profile(train, "0.05*cos(x)"))
    assert report.verdict == "unstable"
    assert_allclose(report.eigenvalues[0].real, 6.24e-4, rtol=2e-3)


@pytest.mark.slow
def test_a_soliton_on_a_ring_is_stable():
    system = parse("E_t = (-1 + i*(abs(E)^2 - 3.6))*E + i*E_xx + sqrt(3.5)", complex="E")
    profile = je.solve_profile(je.PeriodicWave(system, 20), {"E": "0.16 - 0.53*i + (1.2 + 2.4*i)*sech(1.9*x)"})
    report = je.check_stability(profile, floquet=[0])
    assert report.verdict == "stable" and "listed Floquet exponents" in repr(report)
    assert_allclose(je.refine_zero(je.Evans(profile), -0.65 + 2.9j).zero, -0.651 + 2.920j, atol=1e-3)


def test_a_ring_is_stable_if_it_is_too_short_for_the_side_bands():
    """The plane wave of Ginzburg and Landau's real equation has lam = -mu^2 - a + sqrt(a^2 + 4 k^2 mu^2)."""
    k = 0.6
    a = 1 - k**2
    system = parse("A_t = A + A_xx - abs(A)^2*A", complex="A")
    profile = je.solve_profile(je.PeriodicWave(system, 2 * np.pi / k), {"A": "0.8*exp(0.6*i*x)"})
    assert je.check_stability(profile, floquet=[0]).verdict == "stable"
    for mu in (0.1, -0.25):
        report = je.check_stability(profile, floquet=[0, mu])
        assert_allclose(report.eigenvalues[0], -(mu**2) - a + np.hypot(a, 2 * k * mu), rtol=1e-6)
        assert report.most_unstable_floquet == pytest.approx(mu)
    with pytest.raises(je.InputError, match="floquet is for a wave train"):
        je.check_stability(je.models.nagumo(), floquet=[0])


@pytest.mark.slow
def test_a_chain_of_driven_fields_leaves_the_growth_of_a_train_as_it_is():
    def fastest(fields):
        chain = [f"u{k + 1}_t = u{k + 1}_xx/10 + u{k} - u{k + 1}" for k in range(fields)]
        system = parse(";".join(["u0_t = -0.7*u0 - 2*u0_xx - u0_xxxx - u0^3", *chain]))
        profile = je.solve_profile(je.PeriodicWave(system, 2 * np.pi / 0.8), {"u0": "0.45*cos(0.8*x)"})
        return je.check_stability(profile).eigenvalues[0]

    assert_allclose(fastest(6), fastest(0), rtol=1e-6)


def test_inner_leaves_out_the_origin_of_a_train():
    report = je.check_stability(je.models.kuramoto_sivashinsky(), inner=1e-3)
    assert report.verdict == je.check_stability(je.models.kuramoto_sivashinsky()).verdict


def test_a_train_of_kinks_is_refused_for_its_gain():
    with pytest.raises(je.ProfileError, match=r"u gains about 6\.283"):
        je.solve_profile(je.PeriodicWave(parse("u_tt = u_xx - sin(u)"), 5, 0.5), "2*pi*x/5")
