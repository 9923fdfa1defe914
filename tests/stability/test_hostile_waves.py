"""Waves that once got a confident wrong verdict, and random relatives of them."""

import json
from itertools import islice
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je
from jaxevans.stability import slices
from jaxevans.stability.collocation import Collocation
from jaxevans.stability.cutoffs import Cutoffs
from jaxevans.stability.energy import energy_estimate
from jaxevans.stability.rules import VerdictRules
from jaxevans.zeros import contours

import cases
import hostile_waves as hostile
import random_shocks
import random_waves
from trials import hostile_trial, tally, wave_trial


def verdict_on(case, **options):
    return je.check_stability(case.profile(), **options)


@pytest.mark.parametrize("e", [1e-3, 1e-4, 1e-5, 1e-6])
def test_a_little_gain_is_not_taken_for_a_zero_of_symmetry(e):
    report = verdict_on(hostile.soliton_with_gain(e))
    assert report == "unstable"
    assert_allclose(report.eigenvalues, [32 * e / 15], rtol=1e-4)


@pytest.mark.parametrize(("width", "place"), [(1e-3, 0.37), (1e-5, -0.61), (1e-4, 0.0)])
def test_a_gain_between_all_nodes_is_found(width, place):
    case = hostile.narrow_gain(5.0, width, place)
    assert_allclose(verdict_on(case).eigenvalues, [case.growth], rtol=1e-4)


def test_a_profile_feels_a_narrow_source():
    """To first order, the speed is the integral of the source over u, divided by that of u'^2 over x."""

    def source(U, _):
        return 2 * (U - U**3) + jnp.exp(-(((U - 0.3) / 1e-3) ** 2)) / np.sqrt(np.pi)

    system = je.System(lambda U, _: U, lambda U, _: 0 * U[None], lambda U, _: jnp.ones((1, 1, 1, 1)), source=source)
    assert_allclose(je.solve_profile(je.Wave(system, [-1], [1]), free="speed").shock.speed, -1e-3 * 3 / 4, rtol=1e-3)


def test_a_zero_of_translation_that_is_slow_to_leave_the_origin_is_no_doubt():
    report = verdict_on(hostile.turing_ripples(1.0, 1e6, 3.0))
    assert report == "stable"
    assert report.resolution < 1e-6


def test_a_count_and_a_search_see_it_too():
    D = je.Evans(hostile.soliton_with_gain(1e-4).profile())
    assert je.count_zeros(D, je.Semicircle(0.5)) == 1
    assert_allclose(je.find_zeros(D, je.Semicircle(0.5)).zeros, [32e-4 / 15], rtol=1e-3)


@pytest.mark.parametrize("e", [0, -1e-5])
def test_without_gain_the_soliton_is_stable_and_states_its_resolution(e):
    report = verdict_on(hostile.soliton_with_gain(e))
    assert (report.verdict, report.profile.symmetries) == ("stable", 2)
    assert 0 < report.resolution < 1e-5
    assert json.loads(report.to_json())["resolution"] == report.resolution
    assert f"growth rates below {report.resolution:.1e}" in repr(report)


def test_a_front_with_a_gap_in_its_spectrum_has_no_limit_but_the_users():
    front = je.models.nagumo()
    assert [je.check_stability(front, inner=inner).resolution for inner in (0.0, 0.01)] == [0, 0.01]


def test_a_barely_broken_symmetry_is_none():
    report = verdict_on(hostile.driven_soliton(1e-9))
    assert (report.verdict, report.profile.symmetries) == ("unstable", 1)
    assert_allclose(report.eigenvalues, [8.9443e-5], rtol=1e-3)


def test_two_far_humps_are_placed_and_judged():
    report = je.check_stability(cases.kawahara_pair(14.5))
    assert report.profile.symmetries == 1
    if report == "unstable":
        assert_allclose(report.eigenvalues, [1.42273e-5], rtol=1e-2)
    else:
        assert report.resolution > 1.42273e-5
    assert je.check_stability(cases.kawahara_pair(11.35)) == "stable"


@pytest.mark.parametrize("half_distance", [14.2, 14.65])
def test_humps_that_are_guessed_at_the_wrong_distance_move_to_the_right_one(half_distance):
    profile = cases.kawahara_pair(half_distance, polished=False)
    x = np.linspace(-45, 45, 90_001)
    u = np.asarray(profile(x))[:, 0]
    first, second = x[1:-1][(u[1:-1] > u[:-2]) & (u[1:-1] > u[2:]) & (u[1:-1] > 1)]
    # The tails go like cos(x / 2), so the distances of pairs differ by 2 pi. The next nearer pair has 22.6768.
    assert second - first == pytest.approx(22.6768 + 2 * np.pi, abs=0.005)


@pytest.mark.parametrize("v", [0, 0.3, 0.6, 0.9])
def test_rounding_in_a_defective_symbol_is_no_growth(v):
    assert verdict_on(hostile.dark_soliton(v)) == "stable"


@pytest.mark.parametrize(("a", "d"), [(0.02, 9), (1e-4, 2), (1e-4, 37), (1e-4, 100)])
def test_a_resonance_in_the_essential_spectrum_is_found_however_thin(a, d):
    report = verdict_on(hostile.resonant_kdv(a, d))
    assert report == "unstable"
    assert f"lam = {a * np.sqrt(d):.4g}+" in report.reasons[0]
    assert f"wave number {np.sqrt(d):.4g} " in report.reasons[0]


def test_a_zero_at_a_branch_point_at_the_origin_is_approached_from_the_right():
    """Heat that a standing front releases only diffuses, so D is a function of sqrt(lam)."""
    system = je.System(
        lambda U, _: U,
        lambda U, _: jnp.zeros((1, 2)),
        lambda U, _: jnp.array([[1.0, 0], [0.5, 1]])[None, None],
        source=lambda U, _: jnp.array([2 * U[0] * (1 - U[0] ** 2), 0]),
    )
    report = je.check_stability(je.Wave(system, [-1, 0.5], [1, -0.5]))
    assert report == "stable"
    assert 0 < report.resolution < 1e-6


def test_short_ripples_are_found_at_their_own_scale():
    profile = hostile.turing_ripples(10, 1e-4, 4.2).profile()
    report = je.check_stability(profile)
    assert_allclose(report.bands, [(267.261242, 365.148372)], rtol=1e-7)
    assert "energy estimate" in report.covered
    assert_allclose(je.check_stability(profile, xi=[310]).eigenvalues, [0.636563], rtol=2e-6)
    assert Cutoffs(je.Evans(profile).core).largest_size(np.ones(1)) > 366


def test_long_ripples_are_found_next_to_zeros_that_are_barely_stable():
    case = hostile.resonant_ripples(1e-4, 1.3e-3, 3e-4)
    report = verdict_on(case, max_xi=4)
    assert_allclose(report.bands, [(9.45e-4, 1.69e-3)], rtol=2e-3)
    assert_allclose(report.eigenvalues.real, [case.growth], rtol=1e-3)


def test_the_modes_may_split_only_away_from_xi_0():
    """The line soliton of KP-I has the eigenvalue (2 xi / sqrt 3) sqrt(1 - 4 xi / sqrt 3)."""
    profile = cases.kp_soliton()
    report = je.check_stability(profile, xi=[0.3, -0.3, 0.5])
    assert [piece.count for piece in report.slices] == [1, 1, 0]
    assert_allclose(report.eigenvalues, [0.19199365], rtol=1e-7)
    with pytest.raises(je.FrequencyError, match="Give a xi that is not 0"):
        je.Evans(profile)(1.0)


def test_a_verdict_on_a_shock_judges_every_profile_that_was_met():
    hard = json.loads((Path(__file__).parents[1] / "data" / "random_shocks.json").read_text())
    report = je.check_stability(random_shocks.shock(hard["drifts_to_another_profile"]))
    profiles = [report.profile, *report.profile.others]
    verdicts = [je.check_stability(profile).verdict for profile in profiles]
    assert set(verdicts) == {"stable", "unstable"}
    assert report == "inconclusive"
    assert f"report.profile is {verdicts[0]}, report.profile.others[0] is {verdicts[1]}" in report.reasons[0]


@pytest.mark.parametrize("seed", range(3))
def test_the_energy_estimate_holds_every_unstable_eigenvalue(seed):
    p = next(random_waves.draws(seed, 3, 0, 2, is_pulse=True))
    profile = je.solve_profile(random_waves.wave(p, 2), (hostile.X, random_waves.exact_profile(hostile.X, p)))
    D = je.Evans(profile)
    energy = energy_estimate(D.core)
    radius = energy.radius(0.2)
    assert je.count_zeros(D, je.Semicircle(30 * radius, inner=radius), 0.2) == 0
    assert je.count_zeros(D, je.Semicircle(30 * radius), energy.largest_size) == 0


@pytest.mark.parametrize(
    ("model", "xi", "zero"),
    [
        (je.models.gray_scott, [], 8.62672353),
        (lambda: je.models.kdv_burgers(5), [], 0.63450764),
        (cases.ripple, [0.8], None),
    ],
)
def test_the_second_method_finds_known_eigenvalues_by_itself(model, xi, zero):
    (eigenvalues,) = Collocation(je.Evans(model()).core, 61).eigenvalues([np.array(xi)])
    assert abs(eigenvalues / (zero or cases.ripple_eigenvalue(0.8)) - 1).min() < 1e-3


def test_the_second_method_catches_a_count_that_is_wrong(monkeypatch):
    def blind(*arguments):
        return [contour._replace(winding=0) for contour in contours.trace_contours(*arguments)]

    monkeypatch.setattr(slices, "trace_contours", blind)
    report = je.check_stability(je.models.gray_scott())
    assert report == "inconclusive"
    assert "D vanishes there too: lam = 8.62672" in report.reasons[0]


def test_the_second_method_raises_a_cut_off_that_is_far_too_low(monkeypatch):
    monkeypatch.setattr(VerdictRules, "energy_estimate", lambda self, problem: None)
    monkeypatch.setattr(Cutoffs, "radius", lambda self, xi: 0.25)
    assert_allclose(je.check_stability(je.models.gray_scott()).eigenvalues, [8.62672353])


def test_the_second_method_mentions_an_eigenvalue_beyond_the_users_bound():
    report = je.check_stability(je.models.gray_scott(), radius=1)
    assert report == "stable"
    assert "Outside your bounds, collocation finds" in report.covered


def test_random_hostile_waves_get_their_closed_form():
    rng = np.random.default_rng(0)
    quick = (case for family, case in hostile.draws(0) if "ripples" not in family)
    outcomes = [hostile_trial(case, rng if index % 4 == 3 else None) for index, case in enumerate(islice(quick, 12))]
    assert tally(outcomes) == {"right": 12}, outcomes


def test_random_waves_agree_with_collocation_in_any_disguise():
    rng = np.random.default_rng(0)
    outcomes = [outcome for p in islice(random_waves.draws(0, 2, 0, 1, False), 4) for outcome in wave_trial(p, 1, rng)]
    assert tally(outcomes) == {"right": 8}, outcomes
