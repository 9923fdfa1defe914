"""A profile on the mesh of a nearby one. Nothing adapts, so it can be traced over the parameters."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..equations.laws import Equations
from ..equations.shock import Shock
from ..support.tracing import Numbers, first_order_only, is_traced
from .collocation import Conditions, Factors, blank_factors, step_with_derivative, traced_factors
from .profile import Curve, Profile
from .refinement import interval_errors
from .rest_points import Scales

MAX_JACOBIANS = 8
STEPS_PER_JACOBIAN = 6
"""A step costs about a thirtieth of the factorisation."""
SHRINKING = 0.3
"""A further step with the same Jacobian is taken only if it is this much smaller than the one before."""


def borrow_profile(shock: Shock, reference: Profile, scales: Scales, tolerance: float) -> tuple[Profile, Numbers]:
    """The profile, and whether it is within the tolerance."""
    found = _solved(shock.equations, reference.curve, reference.conditions, scales, tolerance)
    nodes, ends, error = found if is_traced(found) else jax.tree.map(np.asarray, found)
    curve = replace(reference.curve, nodes=nodes, ends=ends)
    return Profile(shock, error, error, None, curve, reference.conditions), error <= tolerance


@jax.jit
def _solved(
    equations: Equations, curve: Curve, conditions: Conditions, scales: Scales, tolerance: Numbers
) -> tuple[Numbers, Numbers, Numbers]:
    """The nodes, the end states and the error."""
    sizes = scales.at(curve.nodes)
    solved, factors = _newton(lax.stop_gradient(equations), curve, conditions, sizes, tolerance)
    nodes, ends, gap = step_with_derivative(equations, curve.edges, solved, conditions, factors)
    errors = [
        interval_errors(nodes, sizes.min(1)),
        (nodes - solved) / sizes,
        (nodes[0, 0] - ends[0]) / sizes[0, 0],
        (nodes[-1, -1] - ends[1]) / sizes[-1, -1],
        gap,
    ]
    error = abs(lax.stop_gradient(jnp.concatenate([part.ravel() for part in errors]))).max()
    return first_order_only(nodes), ends, error


def _newton(
    equations: Equations, curve: Curve, conditions: Conditions, sizes: Numbers, tolerance: Numbers
) -> tuple[Numbers, Factors]:
    """The last factors give the derivative, so they must be taken within the tolerance of the solution."""

    def with_new_jacobian(state: tuple[Any, ...]) -> tuple[Any, ...]:
        count, start, _, _ = state
        factors = traced_factors(equations, curve.edges, start, conditions)

        def step(_: int, state: tuple[Numbers, Numbers]) -> tuple[Numbers, Numbers]:
            nodes, size_before = state
            moved, _, _ = step_with_derivative(equations, curve.edges, nodes, conditions, factors)
            size = abs((moved - nodes) / sizes).max()
            is_taken = size < SHRINKING * size_before
            return jnp.where(is_taken, moved, nodes), jnp.where(is_taken, size, size_before)

        nodes, _ = lax.fori_loop(0, STEPS_PER_JACOBIAN, step, (start, jnp.inf))
        return count + 1, nodes, abs((nodes - start) / sizes).max(), factors

    def is_unfinished(state: tuple[Any, ...]) -> Numbers:
        count, _, distance, _ = state
        return (count < MAX_JACOBIANS) & (distance > tolerance)

    left, right = curve.ends
    progress = ((curve.nodes - left) @ (right - left) / ((right - left) ** 2).sum())[..., None]
    start = curve.nodes + (1 - progress) * (equations.left - left) + progress * (equations.right - right)
    first = (0, start, jnp.inf, blank_factors(start, conditions))
    _, nodes, _, factors = lax.while_loop(is_unfinished, with_new_jacobian, first)
    return nodes, factors
