"""Fronts near the edge between pulled and pushed, a weight for each unknown, and the modes that a reduction adds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je

parse = je.System.parse
INVASION = parse("u_t = u_xx + u*(1 - u)*(1 + a*u)")
COMPETITION = parse("u_t = u_xx + u*(1 - u - 0.5*v); v_t = 10*v_xx + v*(1 - v - 1.5*u)")


def pushed(a):
    return je.solve_profile(je.Wave(INVASION, 1, 0, 3, {"a": a}), free="speed")


def test_a_front_just_slower_than_the_pushed_one_is_unstable():
    report = je.check_stability(je.Wave(INVASION, 1, 0, 2.121, {"a": 4}), weight="auto")
    assert_allclose(report.eigenvalues, [2.26472e-4], rtol=1e-5)


@pytest.mark.parametrize("a", [2.02, 2.04])
def test_a_front_that_is_barely_pushed_is_stable(a):
    profile = pushed(a)
    assert_allclose(profile.shock.speed, np.sqrt(a / 2) + np.sqrt(2 / a), rtol=1e-7)
    assert je.check_stability(profile, weight="auto").verdict == "stable"


def test_a_pushed_front_of_repelling_cells_is_stable():
    system = parse("u_t = u_xx + 5*(u*v_x)_x + u*(1 - u); 0 = v_xx + u - v")
    profile = je.solve_profile(je.Wave(system, [1, 1], [0, 0], 3), free="speed")
    assert je.check_stability(profile, weight="auto").verdict == "stable"


@pytest.mark.parametrize(
    ("system", "left", "right", "speed"),
    [
        (COMPETITION, [1, 0], [0, 1], 2**0.5),
        (parse("u_t = u_xx + (u*v_x)_x + u*(1 - u); 0 = 2*v_xx + u - v"), [1, 1], [0, 0], 2),
    ],
    ids=["competition", "cells"],
)
def test_a_front_that_needs_a_weight_for_each_unknown_is_stable(system, left, right, speed):
    report = je.check_stability(je.Wave(system, left, right, speed), weight="auto")
    assert report.verdict == "stable"
    assert report.weight["u"][1] > report.weight["v"][1]
    assert je.check_stability(report.profile, weight=report.weight).verdict == "stable"


def test_the_user_may_give_those_weights():
    front = je.solve_profile(je.Wave(COMPETITION, [1, 0], [0, 1], 2**0.5))
    report = je.check_stability(front, weight={"u": (0, 0.5**0.5)})
    assert report.verdict == "stable" and report.weight == {"u": (0, 0.5**0.5), "v": (0, 0)}
    assert "convective" in je.check_stability(front).reasons[0]
    with pytest.raises(je.InputError, match="u acts on v"):
        je.Evans(front, weight={"v": (0, 0.1)})
    with pytest.raises(je.InputError, match="each key of weight"):
        je.Evans(front, weight={"w": (0, 0.1)})


def test_separate_weights_leave_an_eigenvalue_where_it_is():
    """The passive v admits no weight that serves u."""
    system = parse("u_t = u_xx + u*(1 - u)*(1 + 4*u); v_t = 20*v_xx - v + u")
    report = je.check_stability(je.Wave(system, [1, 1], [0, 0], 2.121), weight="auto")
    assert isinstance(report.weight, dict)
    assert_allclose(report.eigenvalues, [2.26472e-4], rtol=1e-5)


@pytest.mark.parametrize(("left", "right", "speed"), [(0, 1, -19), (1, 0, 19)])
def test_a_telegraph_front_is_stable_whichever_way_it_runs(left, right, speed):
    front = je.Wave(parse("0.001*u_tt + u_t = u_xx + 100*u*(1 - u)"), left, right, speed)
    assert je.check_stability(front, weight="auto").verdict == "stable"


@pytest.mark.parametrize("sign", [1, -1])
def test_a_pushed_telegraph_front_is_found_whichever_way_it_runs(sign):
    system = parse("0.001*u_tt + u_t = u_xx + 100*u*(1 - u)*(1 + 8*u)")
    profile = je.solve_profile(je.Wave(system, *[1, 0][::sign], 28 * sign), free="speed")
    assert_allclose(profile.shock.speed, sign * 25 / np.sqrt(1 + 0.001 * 25**2), rtol=1e-8)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e6])
def test_the_klein_gordon_pulse_has_its_eigenvalue_in_any_unit_of_length(unit):
    system = parse("u_tt = L^2*u_xx - u + u^3")
    profile = je.solve_profile(je.Wave(system, 0, 0, 0.5 * unit, {"L": unit}), f"1.4*sech(x/{unit})")
    assert_allclose(je.check_stability(profile).eigenvalues, [np.sqrt(3 * 0.75)], rtol=1e-7)


@pytest.mark.slow
def test_a_front_that_is_pushed_by_its_slope():
    profile = je.solve_profile(je.Wave(parse("u_t = u_xx + 100*u_x^2 + u*(1 - u)"), 1, 0, 12), free="speed")
    assert_allclose(profile.shock.speed, 9.900, atol=1e-3)


@pytest.mark.slow
def test_a_branch_takes_a_weight():
    def front(a):
        return je.Wave(INVASION, 1, 0, 3, {"a": a})

    branch = je.continue_branch(front, 4, (3, 5), free="speed", weight="auto")
    a = branch.parameters
    assert (a.min(), a.max()) == pytest.approx((3, 5)) and set(branch.verdicts) == {"stable"}
    assert_allclose(branch.speeds, np.sqrt(a / 2) + np.sqrt(2 / a), rtol=1e-8)


@pytest.mark.slow
def test_a_weighted_branch_in_the_speed_turns_unstable_at_the_pushed_front():
    branch = je.continue_branch(lambda c: je.Wave(INVASION, 1, 0, c, {"a": 4}), 2.2, (2.05, 2.3), weight=(0, 1))
    (event,) = branch.events
    assert_allclose(event.parameter, 3 / np.sqrt(2), rtol=1e-6)
