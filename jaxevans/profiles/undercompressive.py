"""Undercompressive shocks have a profile only on a surface in parameter space, where the gap at x = 0 closes."""

from collections.abc import Mapping

import jax
import numpy as np

from ..equations.laws import Equations, local
from ..equations.shock import Shock
from ..equations.system import bind
from ..errors import InputError, JaxEvansError, ProfileError
from ..support.tracing import Numbers, detach, first_order_only, is_traced
from .collocation import factorise, step_with_derivative
from .parameters import speed_and_params, value_of
from .refinement import Solution
from .rest_points import rest_points
from .search import from_samples, transplanted

MAX_STEPS = 25


def check_gap(solution: Solution, rtol: float) -> None:
    gap = np.abs(solution.gap).max(initial=0)
    if gap > 100 * max(rtol, solution.error):
        raise ProfileError(
            "no profile connects these states: the shock is undercompressive, and the orbits from its two ends miss "
            f"each other by {gap:.1e} of the jump. It has a profile only at special values: solve for one with "
            'solve_profile(shock, free="speed"), or with the name of an entry of params.'
        )


def _jump_at_zero(solution: Solution) -> float:
    """The gap in the units of U. Each solution measures `gap` against its own ranges, which shrink with it."""
    return float(np.linalg.norm(solution.gap @ solution.conditions.gaps))


def _with(shock: Shock, name: str, value: Numbers, near: Numbers) -> Shock:
    """The shock with one number changed, and with the right state solved for again from `near`."""
    speed, params = speed_and_params(shock, name, value)
    equations = detach(
        Equations(bind(shock.system, len(near), params), shock.system.hyperbolic, shock.left, near, speed)
    )  # type: ignore[arg-type]
    for _ in range(MAX_STEPS):
        laws = local(equations.moved(speed=np.asarray(equations.speed)), np.stack([equations.left, near]))
        step = np.linalg.solve(laws.A[1, 0], laws.excess[1])
        near = near - step
        if not np.abs(step).max() > 1e-11 * np.abs(near - equations.left).max():
            break
    return Shock(shock.system, shock.left, near, speed, params)


def solve_free(
    shock: Shock, name: str, solution: Solution, phase: Mapping[int, float], rtol: float, method: str
) -> tuple[Shock, Solution]:
    """Close the gap by Newton's method in the speed or in one parameter. The left state stays as it is."""
    fixed = detach(shock)
    value = float(value_of(fixed, name))
    if shock.compressivity != 0:
        raise InputError(
            f"free= is for an undercompressive shock with n incoming characteristics, but this {shock.kind} shock has "
            f"n{shock.compressivity:+d}. Leave free out."
        )

    def gap(shock: Shock, value: Numbers) -> Numbers:
        equations = _with(shock, name, value, np.asarray(solution.curve.ends)[1]).equations
        problem = (equations, solution.curve.edges, solution.curve.nodes, solution.conditions)
        _, _, gaps = step_with_derivative(*problem, factorise(*problem))
        return gaps[0]

    for _ in range(MAX_STEPS):
        miss, slope = map(float, jax.jvp(lambda value: gap(fixed, value), (value,), (1.0,)))
        if abs(miss) <= max(rtol, solution.error) / 10:
            if is_traced(shock):
                value = first_order_only(value - gap(shock, value) / slope)
            return _with(shock, name, value, np.asarray(solution.curve.ends)[1]), solution
        for damping in (1, 1 / 4, 1 / 16) if slope else ():
            trial = value - damping * miss / slope
            try:
                moved = _with(fixed, name, trial, np.asarray(solution.curve.ends)[1])
                if moved.compressivity == 0:
                    ends = rest_points(moved.equations)
                    start = transplanted(solution.curve, ends)
                    closer = from_samples(moved.equations, ends, start, phase, rtol, method=method)
                    if _jump_at_zero(closer) < _jump_at_zero(solution):
                        value = trial
                        solution = closer
                        break
            except (JaxEvansError, np.linalg.LinAlgError):
                continue
        else:
            break
    raise ProfileError(
        f"no value of {name} near {value:.6g} gives a profile: the orbits still miss each other by {abs(miss):.1e} "
        "of the jump. Start from another value, or free another parameter."
    )
