"""The steps and kinks of the laws that a profile cannot be linearised across, and what the user is told."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import numpy as np

from ..equations.laws import Equations, at_ends, local
from ..equations.planar import SIDES
from ..equations.thresholds import jacobians_of, jumps_at, kink_at, values_of
from ..errors import HypothesisError, ProfileError
from .curves import DEGREE, Curve

if TYPE_CHECKING:
    from .thresholds import Thresholds

TAIL = (1e-9, 1e-5)
"""Relative distances from an end state, between which a tail is above its noise and is linear."""
VISIBLE = 1e-3
"""A state that is this far from the end states, relative to the profile's height, is no part of a tail."""
ON_A_KINK = 2
"""A profile that meets a threshold at this many of the states that are tried, away from its ends, lies along it."""
REWRITING = (
    "Divide by a step that multiplies the highest derivative, and put any other term with a derivative into "
    "conservation form, as max(u - a, 0)_x for where(u > a, 1, 0)*u_x. Or"
)


def _unsupported_term(equations: Equations, steps: "Thresholds") -> str | None:
    """Where the laws have a step that cannot be crossed, in words."""
    before, after = steps.before, steps.after
    r = equations.hyperbolic
    states = abs(steps.states[:, : equations.n]).max(0) + abs(before.slope(r)).max(0)

    def jumps(one: np.ndarray, other: np.ndarray, jacobian: np.ndarray) -> bool:
        return bool((abs(one - other) > 1e-5 * (abs(one) + abs(jacobian) @ states)).any())

    if jumps(before.conserved, after.conserved, before.A0):
        return "what stands under the derivative in t, as in a Stefan problem"
    if jumps(before.flux[:, 0, :r], after.flux[:, 0, :r], before.A[:, 0, :r]):
        return "the flux of an equation without viscosity"
    has_mixed_viscosity = before.viscosity[:, 1:, 0].any() or after.viscosity[:, 1:, 0].any()
    slope_jumps = (abs(after.slope(r) - before.slope(r)) > 1e-5 * abs(before.slope(r)).max()).any()
    mixed_jumps = not np.allclose(before.viscosity[:, 1:, 0], after.viscosity[:, 1:, 0], rtol=1e-5, atol=0)
    viscous_flux_jumps = has_mixed_viscosity and (slope_jumps or mixed_jumps)
    if viscous_flux_jumps or jumps(before.flux[:, 1:], after.flux[:, 1:], before.A[:, 1:]):
        return "a flux along the front"
    return None


def refuse_other_steps(equations: Equations, steps: "Thresholds", x: float) -> None:
    cause = equations.geometry.why_no_steps
    if not cause and (term := _unsupported_term(equations, steps)):
        if equations.added:  # it lies in rows that the user has not written
            cause = f"in a term that cannot be linearised as it is written. {REWRITING}"
        else:
            cause = f"in {term}. That is not supported, so"
    if cause:
        raise HypothesisError(
            f"the laws have a step near x = {x:.3g}, {cause} smooth the step, as with (1 + tanh(s/0.001))/2."
        )


@contextmanager
def naming_steps(equations: Equations, states: np.ndarray) -> Iterator[None]:
    """The unknowns that a reduction adds must be continuous. So if no profile is found, a step is a likely cause."""
    try:
        yield
    except ProfileError as error:
        if equations.added and equations.program.thresholds.any():
            switches = local(equations, states).switches[:, equations.program.thresholds]
            if np.diff(switches > 0, axis=0).any():
                error.args = (f"{error} A switch in the laws may be the cause. {REWRITING} smooth it.",)
        raise


def refuse_lying_on_a_kink(equations: Equations, curve: Curve) -> None:
    """As a profile with v = 0 does on that of abs(v). Perturbations then feel both sides, and are not linear."""
    x, V, _ = curve.samples()
    U = V[:, : equations.n]
    ranges = np.ptp(U, axis=0)
    sizes = np.where(ranges > 1e-6 * ranges.max(), ranges, ranges.max())
    distances = (abs(U[:, None] - np.array([equations.left, equations.right])) / sizes).max(-1).min(-1)
    tried = np.flatnonzero(distances > VISIBLE)[1::DEGREE]
    if not len(tried):
        return
    jumps = [jumps_at(equations, U[tried], sizes, entries).any(1) for entries in (values_of, jacobians_of)]
    on_a_kink = tried[np.any(jumps, 0)]
    if len(on_a_kink) >= ON_A_KINK and np.ptp(distances[on_a_kink]) > VISIBLE:
        raise HypothesisError(
            f"from x = {x[on_a_kink[0]]:.3g} to {x[on_a_kink[-1]]:.3g} the profile lies right on a kink or a step of "
            "the laws, from a max, min, abs, sign or where. So they have no linearisation there. Write them as they "
            "are on the side that the perturbation lies on, such as v for max(v, 0)."
        )


def refuse_constant_on_a_kink(equations: Equations, state: np.ndarray, sizes: np.ndarray) -> None:
    """The same for a constant profile, whose components have these natural sizes."""
    if any(jumps_at(equations, state[None], sizes, entries).any() for entries in (values_of, jacobians_of)):
        raise HypothesisError(
            "the profile is constant, and lies right on a kink or a step of the laws, from a max, min, abs, sign or "
            "where. So they have no linearisation there. Write them as they are on the side that the perturbation "
            "lies on, such as u for max(u, 0)."
        )


def require_tails_beside_kinks(equations: Equations, curve: Curve) -> None:
    """If the laws have a kink at an end state, the tail must keep to the side from which they are linearised."""
    n = equations.n
    x, V, _ = curve.samples()
    U = V[:, :n]
    sizes = np.ptp(U, axis=0) + 1e-6 * np.ptp(U, axis=0).max()
    for side in equations.geometry.open_sides:
        state = (equations.left, equations.right)[side]
        is_on_side = (x < 0, x > 0)[side]
        jumps = kink_at(equations, np.asarray(state), sizes)
        distances = (abs(U - state) / sizes).max(1)
        is_in_tail = is_on_side & (TAIL[0] < distances) & (distances < TAIL[1])
        if jumps is None or not is_in_tail.any():
            continue
        differences = jacobians_of(local(equations, U[is_in_tail])) - jacobians_of(at_ends(equations))[side]
        if (abs(differences) > jumps / 10)[:, jumps > 0].any():
            raise HypothesisError(
                f"the laws have a kink at the {SIDES[side]} state, from a max, min, abs or where, and the profile's "
                "tail does not keep to the side of it that faces the other end state, or the guess of a pulse. Write "
                "the laws as they are on the side that the tail lies on. If it crosses to and fro, they have no "
                "linearisation there."
            )
