"""Verdicts, spectra and branches of wave trains. The values are from Hill's method at two resolutions."""

import json
from functools import partial
from itertools import islice

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je
from jaxevans import models
from jaxevans.kinds.train import hill, second_opinion
from jaxevans.kinds.train.bloch import Bloch
from jaxevans.kinds.train.examination import TrainExamination

import trains
from trains import plane_wave, plane_wave_rates

slow = pytest.mark.slow
cells = models.kuramoto_sivashinsky
LOW, HIGH = 0.76628850476, 0.83705226058

FASTEST = {
    "cells at 0.75": (partial(cells, 0.75), 0.0027349233351 - 0.17488520791j, 0.10107931911),
    "cells at 0.86": (partial(cells, 0.86), 0.10839199497, 0.27589255397),
    "real Ginzburg-Landau": (partial(plane_wave, 0.7, 0.0, 0.0), 0.11270408163, 0.10225764884),
    "lambda-omega": (partial(plane_wave, 0.6), 0.075597606679 - 0.64103596875j, 0.15140909402),
    "dnoidal": (trains.dnoidal, 1.4142135624, 0.50508826928),
    "cnoidal": (trains.schrodinger_cnoidal, 0.20381512772 + 0.77500160072j, 0.39311578258),
    "rolls": (partial(models.swift_hohenberg, 0.8), 0.023450132942, 0.16778231048),
    "bands": (partial(models.klausmeier, period=12.0), 0.13258543759 - 0.22051355058j, 0.24509587921),
    "nerve": (partial(trains.nerve_train, 150.0), 1.4965781851e-05, 0.020943951024),
    "roll waves": (partial(models.roll_waves, 2.5), 0.019434939515 + 0.039139782875j, 0.56975000303),
}


@pytest.mark.parametrize("name", FASTEST)
def test_the_fastest_growth_and_its_exponent(name):
    build, lam, floquet = FASTEST[name]
    report = je.check_stability(build())
    assert (report.verdict, report.instabilities[0], report.reasons) == ("unstable", "side band", [])
    assert_allclose(report.eigenvalues[0].real, np.real(lam), rtol=1e-8, atol=1e-11)
    assert abs(report.eigenvalues - lam).min() < 1e-6
    assert_allclose(report.most_unstable_floquet, floquet, rtol=1e-6)
    assert ("period doubling" in report.instabilities) == (name == "nerve")
    assert json.loads(report.to_json())["most_unstable_floquet"] == report.most_unstable_floquet


@pytest.mark.parametrize(
    ("build", "speed", "height"),
    [
        (cells, 0.0, 2.6150533262),
        (trains.kdv_cnoidal, 0.0, 6.0),
        (models.klausmeier, 0.89667356247, 12.784374011),
        (partial(trains.nerve_train, 100.0), 0.50923067104, 0.91886184383),
        (models.roll_waves, 1.4865840108, 1.8082991137),
    ],
)
def test_stable_trains(build, speed, height):
    report = je.check_stability(build())
    assert_allclose([report.profile.shock.speed, report.profile(0.0)[0]], [speed, height], rtol=1e-9, atol=1e-10)
    assert (report.verdict, report.instabilities, report.most_unstable_floquet) == ("stable", (), None)
    assert 0 < report.resolution < (1e-5 if build is trains.kdv_cnoidal else 1e-8)


@pytest.mark.parametrize(
    ("build", "drift", "diffusion"),
    [
        (partial(cells, 0.75), 3.3075936882**0.5, -0.63726897803),
        (cells, 1.9094647032**0.5, 1.6363580265),
        (models.klausmeier, 1.3397320329, 4.6453657815),
        (partial(models.klausmeier, period=12.0), 0.76716458844, -6.6362427736),
        (partial(trains.nerve_train, 100.0), 0.1376235716, 3.4067101549),
        (partial(trains.nerve_train, 150.0), 0.0011274617868, -0.084939280319),
    ],
)
def test_the_expansion_at_the_origin_has_the_group_velocity_and_the_phase_diffusion(build, drift, diffusion):
    lam, _, floquet, _ = Bloch(build(), 1e-10).long_waves("side band")
    assert_allclose([abs(lam.imag) / floquet, -lam.real / floquet**2], [drift, diffusion], rtol=1e-6)


@pytest.mark.parametrize(
    ("build", "speed", "height"),
    [
        (partial(models.swift_hohenberg, 0.8), 0.0, 0.47605468194),
        (partial(models.swift_hohenberg, 0.9), 0.0, 0.59252406128),
        (partial(models.klausmeier, period=12.0), 0.33645287387, 7.8100695569),
        (partial(trains.nerve_train, 150.0), 0.51942574408, 0.91983045007),
        (partial(plane_wave, 0.6), 2.2666666667, 0.8),
    ],
)
def test_the_speed_and_the_height_of_unstable_trains(build, speed, height):
    profile = build()
    assert_allclose([profile.shock.speed, profile(0.0)[0]], [speed, height], rtol=1e-9, atol=1e-10)


def test_the_speeds_at_the_edges_of_stability():
    speeds = [edge.shock.speed for edge in (models.klausmeier(1.5706657719), models.roll_waves(3.1844921979))]
    assert_allclose(speeds, [0.64353839478, 1.4393385027], rtol=1e-9)


def pair_at_the_origin(profile, floquet):
    """a^2 and d of the two curves lam = -i (c +- a) mu - d mu^2, extrapolated from `floquet` to mu = 0."""
    exponents = floquet * np.array([1, 2, 3])
    pairs = [je.find_zeros(je.Evans(profile, floquet=mu, rtol=1e-12), je.Circle(0, 3 * mu)).zeros for mu in exponents]
    terms = np.array([[((first - second) / 2) ** 2, (first + second) / 2] for first, second in pairs])
    return np.polyfit(exponents**2, -terms.real / exponents[:, None] ** 2, 2)[-1]


def test_cells_beyond_the_upper_edge_have_an_imaginary_group_velocity():
    assert_allclose(pair_at_the_origin(cells(0.86), 2e-3), [-1.6630362028, 6.5912209261], rtol=1e-6)


def test_the_group_velocities_of_roll_waves_become_real_at_one_period():
    below, above = (pair_at_the_origin(models.roll_waves(3.1723298663 + step), 4e-3)[0] for step in (-1e-6, 1e-6))
    assert below < 0 < above


@pytest.mark.parametrize(
    ("k", "height", "flux"),
    [(0.75, 2.5090050134, 1.3814673761), (0.8, 2.6150533262, 1.556506815), (0.86, 2.5902390454, 1.5818757274)],
)
def test_the_height_and_the_flux_of_cells(k, height, flux):
    """The flux u^2/2 + u_x + u_xxx is constant, so it is the mean of its first term."""
    u = cells(k)(np.arange(64) / 64 * 2 * np.pi / k, "u")
    assert_allclose([u[0], np.mean(u**2) / 2], [height, flux], rtol=1e-9)


@pytest.mark.parametrize(
    ("period", "speed", "flux", "depths"),
    [
        (2.5, 1.3862939245, 0.36879625309, [0.72832589253, 1.4528702165]),
        (4.0, 1.4865840108, 0.45171480138, [0.71022862023, 1.8082991137]),
    ],
)
def test_the_depths_and_the_flux_of_roll_waves(period, speed, flux, depths):
    profile = models.roll_waves(period)
    h, u = np.asarray(profile(np.linspace(0, period, 100_001))).T
    assert_allclose([profile.shock.speed, h.min(), h.max()], [speed, *depths], rtol=1e-8)
    assert_allclose(h * (speed - u), flux, rtol=1e-8)


@pytest.mark.parametrize("distance", [2e-4, 1e-6])
@pytest.mark.parametrize(("edge", "inwards"), [(LOW, 1), (HIGH, -1)])
def test_a_side_band_is_found_next_to_its_edge(edge, inwards, distance):
    inside, outside = (je.check_stability(cells(edge + side * inwards * distance)) for side in (1, -1))
    assert (inside.verdict, outside.verdict, outside.instabilities) == ("stable", "unstable", ("side band",))


def test_zigzags():
    report = je.check_stability(models.swift_hohenberg(0.9, dim=2))
    assert (report.instabilities, report.most_unstable_floquet) == (("zigzag",), 0)
    assert_allclose([report.eigenvalues[0], report.most_unstable_xi], [0.035997628192, 0.4355985527], rtol=1e-7)
    assert "zigzag" in repr(report)
    assert je.check_stability(report.profile, xi=[0.0, 0.7]) == "stable"
    assert je.check_stability(models.swift_hohenberg(1.05, dim=2)) == "stable"


@slow
def test_rolls_in_three_dimensions():
    assert_allclose(je.check_stability(models.swift_hohenberg(0.9, dim=3)).eigenvalues[0], 0.035997628192, rtol=1e-7)
    assert je.check_stability(models.swift_hohenberg(1.05, dim=3)) == "stable"


RIDER = """
A_t = A_xx + A - abs(A)^2*A
v_t = -v - 2*v_xx/q^2 - v_xxxx/q^4 + gain*v
"""


def with_a_rider(q, gain):
    """A stable plane wave, and an unknown that grows on its own at the rate `gain`, with the wave number q."""
    train = je.PeriodicWave(je.System.parse(RIDER, complex="A"), 2 * np.pi / 0.4, params={"q": q, "gain": gain})
    return je.solve_profile(train, {"A": "0.9*exp(0.4*i*x)"})


@pytest.mark.parametrize(
    ("q", "name", "floquet"), [(0.8, "same period", 0), (0.6, "period doubling", 0.2), (0.53, "other period", 0.13)]
)
def test_the_scan_alone_finds_weak_growth_and_the_report_names_its_kind(q, name, floquet, monkeypatch):
    monkeypatch.setattr(hill.Hill, "eigenvalues", lambda _, waves: [np.zeros(0)] * len(waves))
    report = je.check_stability(with_a_rider(q, 1e-3))
    assert report.instabilities == (name,)
    assert_allclose([report.eigenvalues[0], report.most_unstable_floquet], [1e-3, floquet], rtol=1e-4)
    assert je.check_stability(with_a_rider(q, -1e-3)) == "stable"


@pytest.mark.parametrize("q", [0.8, 0.6])
def test_a_double_eigenvalue_next_to_the_origin_is_within_its_stated_error(q):
    report = je.check_stability(with_a_rider(q, 1e-5))
    assert abs(report.eigenvalues.real.max(initial=0) - 1e-5) <= report.resolution < 1e-4


ALLEN_CAHN = je.System.parse("u_t = u_xx + u - u^3")


@pytest.mark.parametrize("period", [24.0, 30.0, 38.0, 50.0])
def test_fronts_that_hardly_feel_each_other_get_their_own_tiny_growth_or_no_verdict(period):
    report = je.check_stability(je.PeriodicWave(ALLEN_CAHN, period))
    if period > 35:
        assert report.verdict == "inconclusive"
        assert "too far apart" in report.reasons[0]
    else:
        assert "same period" in report.instabilities
        assert_allclose(report.eigenvalues[0], 96 * np.exp(-period / np.sqrt(2)), rtol=2e-3)


@pytest.mark.parametrize("period", [32.0, 48.0, 64.0])
def test_a_long_stable_train_of_fronts_is_never_called_unstable(period):
    system = je.System.parse("u_t = u_xx + u - u^3 - v/5; v_t = 4*v_xx + u - v")
    guess = dict.fromkeys("uv", f"0.9*tanh({period / 9}*cos(2*pi*x/{period}))")
    verdict = je.check_stability(je.solve_profile(je.PeriodicWave(system, period), guess)).verdict
    assert verdict == ("stable" if period < 40 else "inconclusive")


@pytest.mark.parametrize("height", [1e-3, 1e-4])
def test_the_bubble_of_a_small_kawahara_wave(height):
    """Hill's method gives 3.7793e-4 + 0.046763i for the first."""
    system = je.System.parse("u_t = u_xxx + 0.7*u_xxxxx + (u^2)_x")
    train = je.PeriodicWave(system, 2 * np.pi, 0.3 + height**2 / 15, mean={"u": 0})
    report = je.check_stability(je.solve_profile(train, {"u": f"{height}*cos(x)"}))
    assert_allclose([report.eigenvalues[0].real, report.eigenvalues[0].imag], [0.37793 * height, 0.046763], rtol=1e-3)


@pytest.mark.parametrize("length", [1e5, 1e-9])
def test_cells_in_extreme_units_are_found_without_a_guess(length):
    system = je.System.parse("u_t + s*u*u_x + s^2*u_xx + s^4*u_xxxx = 0")
    report = je.check_stability(je.PeriodicWave(system, 2 * np.pi * length / 0.75, params={"s": length}, mean=0))
    assert_allclose(report.eigenvalues[0].real, 0.0027349233351, rtol=1e-7)


COUPLED = """
u_t + u*u_x + u_xxx = 0
v_t - v_x + v_xxx = coupling*w_x
w_t - 5.5*w_x + w_xxx/2 = sign*coupling*v_x
"""


@slow
@pytest.mark.parametrize("sign", [1, -1])
def test_a_small_bubble_leaves_the_axis_where_two_waves_of_opposite_energy_collide(sign, monkeypatch):
    """v and w have the same frequency at the wave number 3, which then grows at 3 times the coupling."""
    monkeypatch.setattr(hill.Hill, "eigenvalues", lambda _, waves: [np.zeros(0)] * len(waves))
    system = je.System.parse(COUPLED)
    mean = {"u": 2.7, "v": 0, "w": 0}
    train = je.PeriodicWave(system, 3.7, params={"coupling": 1e-3, "sign": sign}, mean=mean)
    report = je.check_stability(je.solve_profile(train, {"u": "3 + 3*cos(2*pi*x/3.7)"}), radius=60)
    assert report.verdict == ("unstable" if sign < 0 else "stable")
    assert report.resolution < 3e-3
    assert_allclose(report.eigenvalues.real.max(initial=0), 3e-3 * (sign < 0), rtol=1e-4)


DISGUISED = """
B := A/height
A_t + flow*A_x = (length^2*A_xx + (1 - abs(B)^2)*A + i*(2 - w1*abs(B)^2)*A)/time
"""


@pytest.mark.parametrize("seed", range(4))
def test_the_verdict_is_the_same_in_other_units_in_another_frame_and_on_two_periods(seed):
    rng = np.random.default_rng(seed)
    k, w1 = rng.uniform(0.2, 0.4) + 0.4 * (seed % 2), rng.uniform(0, 0.5)
    length, time, height = 10 ** rng.uniform(-3, 3, 3)
    p = {"length": length, "time": time, "height": height, "w1": w1, "flow": rng.normal() * length / time}
    train = je.PeriodicWave(je.System.parse(DISGUISED, complex="A"), 2 * np.pi * length / k, params=p)
    disguised = je.solve_profile(train, lambda x: {"A": 0.7 * height * np.exp(-1j * k * x / length)}, free="speed")
    plain, doubled = (je.check_stability(plane_wave(k, 2.0, w1, periods=own)) for own in (1, 2))
    assert (plain.verdict, doubled.profile.repeats) == (["stable", "unstable"][seed % 2], 2)
    for report, rate, wave_number in ((je.check_stability(disguised), time, length), (doubled, 1, 1)):
        assert (report.verdict, report.instabilities) == (plain.verdict, plain.instabilities)
        assert_allclose(report.eigenvalues * rate, plain.eigenvalues, atol=1e-6)
        assert_allclose((report.most_unstable_floquet or 0) * wave_number, plain.most_unstable_floquet or 0, atol=1e-6)


@pytest.mark.parametrize(("seed", "count"), [(1, 6), pytest.param(2, 60, marks=slow)])
def test_random_trains_agree_with_a_closed_form_or_a_plain_hill_method(seed, count):
    assert {trains.judged(case) for case in islice(trains.random_trains(seed), count)} == {"stable", "unstable"}


@pytest.mark.parametrize(
    ("family", "start", "bounds", "name", "edges"),
    [
        (cells, 0.8, (0.76, 0.84), "side band", [LOW, HIGH]),
        *(
            pytest.param(*case, marks=slow)
            for case in [
                (models.swift_hohenberg, 1.0, (0.8, 1.2), "side band", [0.84134096665, 1.1525570604]),
                (partial(models.swift_hohenberg, dim=2), 1.02, (0.98, 1.02), "zigzag", [0.99991260334]),
                (models.klausmeier, 2.0, (1.5, 2.0), "side band", [1.5706657719]),
                (models.roll_waves, 4.0, (3.0, 4.0), "side band", [3.1844921979]),
                (plane_wave, 0.6, (0.4, 0.6), "side band", [0.4472135955]),
                (partial(with_a_rider, 0.53), -0.01, (-0.01, 0.02), "other period", [0.0]),
            ]
        ),
    ],
)
def test_a_branch_locates_the_edges_of_stability(family, start, bounds, name, edges):
    events = je.continue_branch(family, start, bounds).events
    assert [(event.kind, event.instability) for event in events] == [("essential", name)] * len(edges)
    for event, edge in zip(events, edges):
        assert abs(event.parameter - edge) < min(event.error + 1e-10, 1e-8)
        assert event.error < 2e-6


@slow
def test_a_branch_goes_round_the_fold_of_the_least_period():
    branch = je.continue_branch(trains.nerve_train, 100.0, (20.0, 100.0))
    (fold,) = (event for event in branch.events if event.kind == "fold")
    assert_allclose([fold.parameter, fold.profile.shock.speed], [26.895025863, 0.2308105772], rtol=1e-7)


def test_the_second_method_objects_to_a_function_that_misses_an_eigenvalue(monkeypatch):
    problem = Bloch(cells(0.86), 1e-8).coarse
    opinion = second_opinion.HillsOpinion(problem, [np.zeros(0)])
    assert_allclose(opinion.fastest(0.0, 0.0, np.inf).lam, 0.108, atol=1e-3)
    assert opinion.missed() is None
    monkeypatch.setattr(second_opinion, "attempt", lambda _, guesses, *__: (np.nan * guesses, np.nan * guesses.real))
    assert opinion.fastest(0.0, 0.0, np.inf) is None
    assert_allclose(opinion.missed().lam, 0.108, atol=1e-3)


def test_an_eigenvalue_that_only_the_second_method_has_leaves_the_verdict_open(monkeypatch):
    missed = second_opinion.Candidate(0.1 + 0j, np.array([0.2]))
    monkeypatch.setattr(second_opinion.HillsOpinion, "missed", lambda _: missed)
    report = je.check_stability(cells(0.8))
    assert report.verdict == "inconclusive"
    assert "finds an unstable eigenvalue where D has no zero" in str(report)


def test_a_search_that_breaks_off_names_the_true_source_of_its_cut_off(monkeypatch):
    def break_off(*_):
        raise je.ConvergenceError("it breaks off")

    source = "The cut-off in |lam| comes from an energy estimate"
    assert source in je.check_stability(plane_wave(0.6)).covered
    monkeypatch.setattr(TrainExamination, "_examine", break_off)
    report = je.check_stability(plane_wave(0.6))
    assert report.verdict == "unstable"
    assert source in report.covered


def test_the_bloch_curves_of_a_plane_wave_are_those_of_the_closed_form():
    found = je.spectrum(plane_wave(0.6))
    assert not len(found.eigenvalues)
    assert len(found.curves) > 4
    for floquet, curve in zip(found.wave_numbers, found.curves):
        exact = np.hstack(plane_wave_rates(np.add.outer(floquet, 0.6 * np.arange(-9, 10)), 0.6))
        assert abs(exact - curve[:, None]).min(1).max() < 1e-6
        assert abs(np.diff(curve)).max() < 0.2
    assert_allclose(max(curve.real.max() for curve in found.curves), 0.0756, atol=1e-4)


def test_the_spectrum_of_a_pulse_holds_its_essential_spectrum_and_its_stable_eigenvalue_too():
    system = je.System.parse("u_t = u_xx - u + u^2")
    found = je.spectrum(je.solve_profile(je.Wave(system, [0], [0]), {"u": "1.5*sech(x/2)^2"}))
    assert_allclose(found.eigenvalues, [1.25, 0, -0.75], atol=1e-7)
    assert_allclose(np.concatenate(found.curves), -1 - np.concatenate(found.wave_numbers) ** 2)


def test_a_sweep_of_trains_names_the_instabilities_and_resumes(tmp_path):
    pytest.importorskip("xarray")
    first, again = (je.sweep(cells, {"k": [0.75, 0.8]}, tmp_path) for _ in range(2))
    assert first.identical(again)
    assert first.instability.values.tolist() == ["side band", ""]
    assert_allclose(first.floquet, [0.10107931911, np.nan], rtol=1e-6)
    with pytest.raises(je.InputError, match="different study"):
        je.sweep(lambda k: cells(k + 1e-4), {"k": [0.75, 0.8]}, tmp_path)
