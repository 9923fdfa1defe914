"""Branches, against closed forms and values from other methods."""

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxevans as je
from jaxevans.branches import branches, walk

from cases import diffusing, ninth_power_front

slow = pytest.mark.slow


def kinds(branch):
    return [event.kind for event in branch.events]


def with_passenger(rate, **options):
    """u = tanh x carries w_t = w_xx + (rate + 6 sech^2 x - 4) w, whose first eigenvalue is the rate."""

    def source(U, rate):
        return jnp.array([2 * U[0] * (1 - U[0] ** 2), (rate + 2 - 6 * U[0] ** 2) * U[1]])

    return je.Wave(diffusing(np.eye(2), source, **options), [-1, 0], [1, 0], params=rate)


def on_a_circle(p, q=2.9):
    """A Nagumo front stands still at the threshold 1/2, and so only if (q - 2)^2 + p^2 = 1."""

    def source(U, params):
        threshold = 0.5 + 0.1 * ((params["q"] - 2) ** 2 + params["p"] ** 2 - 1)
        return U * (1 - U) * (U - threshold)

    return je.Wave(diffusing(np.eye(1), source), [1], [0], params={"p": p, "q": q})


@slow
def test_a_closed_branch_has_two_folds_and_ends_when_it_closes():
    branch = je.continue_branch(on_a_circle, 0.2, (-3, 3), free="q")
    assert kinds(branch) == ["fold", "fold"]
    assert_allclose([event.parameter for event in branch.events], [1, -1], rtol=1e-9)
    assert all("closed" in reason for reason in branch.reasons)
    q = np.array([profile.shock.params["q"] for profile in branch.profiles])
    assert_allclose((q - 2) ** 2 + branch.parameters**2, 1, rtol=1e-8)


def test_an_eigenvalue_passes_through_the_zero_of_translation_and_the_plot_changes_there():
    branch = je.continue_branch(lambda p: with_passenger(float(np.sinh(p - 1))), 0.93, (0.8, 1.1))
    (event,) = branch.events
    assert (event.kind, event.zero) == ("real", 0)
    assert abs(event.parameter - 1) <= event.error < 1e-8
    assert branch.verdicts == ["stable" if p < 1 else "unstable" for p in branch.parameters]

    solid, dashed, mark = je.plot.branch(branch).lines
    assert (solid.get_linestyle(), dashed.get_linestyle(), mark.get_label()) == ("-", "--", "real")
    assert solid.get_xdata().max() == dashed.get_xdata().min() == event.parameter
    plt.close("all")


def test_a_branch_stops_where_an_end_state_turns_unstable():
    def front(a):
        return je.Wave(diffusing(np.eye(1), lambda U, a: U * (1 - U) * (U - a)), [1], [0], params=a)

    branch = je.continue_branch(front, 0.05, (-0.3, 0.05), free="speed")
    assert kinds(branch) == ["essential"]
    assert abs(branch.events[0].parameter) < 1e-8
    assert "essential spectrum" in branch.reasons[0]
    assert_allclose(branch.speeds, (1 - 2 * branch.parameters) / np.sqrt(2), rtol=1e-8)


def test_a_branch_stops_where_the_shock_changes_its_type():
    system = je.System(
        lambda U, _: U,
        lambda U, c: jnp.array([[U[0] ** 2 / 2, (U[0] + c) * U[1]]]),
        lambda U, _: jnp.eye(2)[None, None],
    )
    branch = je.continue_branch(lambda c: je.Shock(system, [1, 0], [-1, 0], params=c), 1.2, (0, 1.2))
    assert "from lax to overcompressive" in branch.reasons[0]
    assert 1 < branch.parameters[0] < 1.01


@slow
def test_a_branch_does_not_jump_the_gap_to_another():
    """The front stands still on the hyperbola q^2 = p^2 + 1e-4."""

    def source(U, params):
        return U * (1 - U) * (U - 0.5 - 0.1 * (params["q"] ** 2 - params["p"] ** 2 - 1e-4))

    system = diffusing(np.eye(1), source)
    branch = je.continue_branch(lambda p: je.Wave(system, [1], [0], params={"p": p, "q": 1.0}), -1, (-1, 1.1), free="q")
    q = [profile.shock.params["q"] for profile in branch.profiles]
    assert_allclose(q, np.hypot(branch.parameters, 0.01), rtol=1e-6)


def forced_hump(p):
    """On u = tanh(x / sqrt 2) sits v = A (1 - u^2), with p = 3 A - A^2. Another branch splits off at A = 5."""

    def source(U, p):
        return jnp.array([U[0] - U[0] ** 3, -2 * U[1] + U[1] ** 2 + p * (1 - U[0] ** 2) ** 2])

    return je.Wave(diffusing(np.eye(2), source), [-1, 0], [1, 0], params=p)


@slow
def test_the_place_where_another_branch_splits_off_is_within_its_error():
    x = np.linspace(-12, 12, 200)
    u = np.tanh(x / np.sqrt(2))
    guess = x, np.column_stack([u, 4.85 * (1 - u**2)])
    (event,) = je.continue_branch(forced_hump, -9, (-11, -8), guess, free="speed").events
    assert abs(event.parameter + 10) <= event.error < 1e-6
    assert_allclose(event.parameter, -10, rtol=1e-8)


@slow
def test_steps_do_not_dwindle_where_a_component_passes_through_zero():
    branch = je.continue_branch(forced_hump, 1, (-1, 1))
    assert (branch.parameters[0], set(branch.verdicts)) == (-1, {"stable"})
    assert len(branch.parameters) < 40


@slow
def test_crossings_in_opposite_directions_are_both_found():
    """The eigenvalues are 0.25 - p and p - 0.31 +- i."""

    def source(U, p):
        rates = jnp.array([[0.25 - p, 0, 0], [0, p - 0.31, -1], [0, 1, p - 0.31]])
        return jnp.append(2 * U[0] * (1 - U[0] ** 2), rates @ U[1:] + (2 - 6 * U[0] ** 2) * U[1:])

    system = diffusing(np.eye(4), source)
    branch = je.continue_branch(lambda p: je.Wave(system, [-1, 0, 0, 0], [1, 0, 0, 0], params=p), 0.2, (0.2, 2))
    assert kinds(branch) == ["real", "hopf"]
    assert_allclose([event.parameter for event in branch.events], [0.25, 0.31], rtol=1e-8)


def test_free_end_states_of_a_shock_can_leave_zero():
    system = je.System(
        lambda U, _: U,
        lambda U, p: jnp.array([[U[0] ** 2 / 2, p * (1 - U[0] ** 2) - U[0] * U[1]]]),
        lambda U, _: jnp.eye(2)[None, None],
    )
    free = ["left.1", "right.1"]
    branch = je.continue_branch(lambda p: je.Shock(system, [1, 0], [-1, 0], params=p), 0, (0, 1), free=free)
    assert branch.parameters[-1] == 1
    assert_allclose([profile.shock.right[1] for profile in branch.profiles], 2 * branch.parameters / 3, atol=1e-9)


def test_ctrl_c_keeps_what_was_found(monkeypatch):
    calls = iter(range(3))

    def interrupting(profile, xi, weight):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        return je.check_stability(profile, xi, weight=weight)

    for module in (branches, walk):
        monkeypatch.setattr(module, "check_stability", interrupting)
    branch = je.continue_branch(je.models.nagumo, 0.25, (0.1, 0.4))
    assert (len(branch.parameters), branch.reasons[1]) == (3, "it was interrupted")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ((je.models.burgers(), 1, (0, 2)), "must be a function"),
        ((je.models.burgers, 3, (1, 2)), "between them"),
        ((je.models.burgers, 1, (2, 0)), "low < high"),
        ((lambda left: je.Evans(je.models.burgers(left)), 1, (1, 2)), "track_zero"),
        (
            (lambda q: je.Wave(on_a_circle(0).system, [1], [0], params={"p": 0, "q": q}), 3, (2, 4), None, "q"),
            "no branch",
        ),
    ],
)
def test_bad_input_is_refused_with_its_cause(arguments, cause):
    with pytest.raises(je.InputError, match=cause):
        je.continue_branch(*arguments)


@slow
def test_the_nerve_pulse_turns_from_fast_to_slow():
    branch = je.continue_branch(lambda epsilon: je.models.fitzhugh_nagumo(epsilon=epsilon), 0.005, (0.005, 0.02))
    (fold,) = branch.events
    assert_allclose([fold.parameter, fold.profile.shock.speed], [0.0103117704, 0.411097], rtol=0, atol=1e-6)
    assert_allclose(fold.parameter, 0.0103117704, rtol=1e-8)
    assert_allclose(branch.speeds[-1], je.models.fitzhugh_nagumo(branch="slow").shock.speed, rtol=1e-8)
    assert branch.verdicts == ["stable" if speed > 0.411097 else "unstable" for speed in branch.speeds]


@slow
def test_the_hopf_points_of_a_front_and_of_a_shock():
    (event,) = je.continue_branch(ninth_power_front, 0.2, (0.1, 0.3), free="speed").events
    assert_allclose([event.parameter, event.zero.imag], [0.1572126, 0.0755349], rtol=0, atol=1e-7)
    branch = je.continue_branch(lambda M: je.models.designer(M, 0.66), 3.3, (3.2, 3.5))
    assert kinds(branch) == ["real", "hopf", "real"]
    # At the last, the characteristic directions of the two ends are parallel.
    assert_allclose([event.parameter for event in branch.events[1:]], [3.33738922, 2.25 / 0.66], rtol=2e-9)


@slow
@pytest.mark.parametrize(("soliton", "critical"), [(je.models.kdv_burgers, 4), (je.models.schrodinger, 2)])
def test_a_soliton_turns_unstable_at_the_critical_power(soliton, critical):
    (event,) = je.continue_branch(soliton, critical - 0.3, (critical - 0.3, critical + 0.4)).events
    assert_allclose(event.parameter, critical, rtol=1e-8)


@slow
def test_short_ripples_start_at_the_turing_threshold():
    """With the passengers' diffusivities (1, 4) along the front, det(growth - xi^2 diag(1, 4)) has a double root."""

    def front(b):
        growth = jnp.array([[1.0, -b], [b, -2.0]])
        viscosity = np.array([[np.eye(3), 0 * np.eye(3)], [0 * np.eye(3), np.diag([1.0, 1, 4])]])

        def source(U, _):
            return jnp.append(2 * U[0] * (1 - U[0] ** 2), growth @ U[1:] + (2 - 6 * U[0] ** 2) * U[1:])

        system = je.System(lambda U, _: U, lambda U, _: np.zeros((2, 3)), lambda U, _: viscosity, source=source)
        return je.Wave(system, [-1, 0, 0], [1, 0, 0])

    (event,) = je.continue_branch(front, 1.53, (1.46, 1.6)).events
    assert_allclose([event.parameter, event.xi], [1.5, 0.5], rtol=1e-4)
    assert_allclose(event.parameter, 1.5, rtol=1e-8)


@slow
def test_long_ripples_start_at_the_published_ratio_of_diffusivities():
    """Malevanets, Careta and Kapral, Phys. Rev. E 52 (1995) 4724, give 2.300."""
    (event,) = je.continue_branch(je.models.autocatalysis, 2.0, (2.0, 3.5)).events
    assert (event.kind, event.xi) == ("real", 0)
    assert_allclose(event.parameter, 2.300, atol=1e-3)
