"""A profile on the mesh of a nearby one. Nothing adapts, so it can be traced over the parameters."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..equations.laws import Equations
from ..equations.planar import Planar, with_recorded_functions, without_functions
from ..support.internals import as_on_one_device
from ..support.tracing import (
    Numbers,
    array_module,
    first_order_only,
    frozen,
    is_abstract,
    is_inexact,
    is_traced,
    nan_unless,
    numbers,
)
from .collocation import end_states, with_flux
from .curves import Curve, interval_errors
from .profile import Profile
from .refinement import NO_NUMBERS, Conditions, newton_step
from .unknowns import Unknowns

MAX_JACOBIANS = 8
"""A profile that needs more is not nearby, and will not fit the mesh either."""
STEPS_PER_JACOBIAN = 6
"""A step costs about a thirtieth of the factorisation."""
SHRINKING = 0.3
"""A further step with the same Jacobian is taken only if it is this much smaller than the one before."""

NodesAndValues = tuple[Numbers, Numbers]


def borrow_profile(pattern: Planar, reference: Profile, tolerance: float) -> tuple[Profile, Numbers]:
    """The profile, and whether it is within the tolerance. What was free in the reference is solved for again."""
    unknowns = reference.unknowns
    pattern = reference.geometry.borrowing(pattern, reference.curve)
    curve = reference.curve
    if len(reference.conditions.scales.ranges) > pattern.equations.n:
        curve = with_flux(curve, reference.shock.equations)
    outline: Any
    if unknowns.places:
        outline = without_functions(unknowns.with_real_params(pattern))
    else:
        outline = unknowns.equations_at(pattern, NO_NUMBERS)
    outline = jax.tree.map(lambda leaf: array_module(leaf).asarray(leaf) if is_inexact(leaf) else leaf, outline)
    values = unknowns.values_in(reference.shock)
    found = as_on_one_device(_solve, outline, unknowns, curve, values, reference.conditions, np.array(tolerance))
    nodes, ends, values, error = found if is_traced(found) else jax.tree.map(np.asarray, found)
    curve = replace(curve, nodes=nodes, ends=ends).narrowed(reference.curve.nodes.shape[-1])
    fits = error <= tolerance
    if is_abstract(fits) or numbers(fits):
        pattern = unknowns.pattern_at(pattern, nan_unless(fits, values))
    pattern, curve = reference.geometry.solved(pattern, curve)
    curve = replace(curve, edges=pattern.equations.geometry.mesh(curve.edges))
    profile = replace(
        reference, shock=pattern, curve=curve, residual=error, error=error, guess_residual=None, others=()
    )
    return profile, fits


@eqx.filter_jit
def _solve(
    outline: Any, unknowns: Unknowns, curve: Curve, values: Numbers, conditions: Conditions, tolerance: Numbers
) -> tuple[Numbers, ...]:
    """The nodes, the end states, the numbers and the error. With no unknown number, the outline is just equations."""
    edges = curve.edges
    m = curve.nodes.shape[-1]
    scales = conditions.scales.at(curve.nodes)

    def equations_at(outline: Any, values: Numbers) -> Equations:
        return unknowns.equations_at(with_recorded_functions(outline), values) if unknowns.places else outline

    def step(outline: Any, state: NodesAndValues, factors: Any) -> tuple[NodesAndValues, Numbers]:
        nodes, values, left_over = newton_step(equations_at(outline, state[1]), edges, *state, conditions, factors)
        return (nodes, values), left_over

    def distance(new: NodesAndValues, old: NodesAndValues) -> Numbers:
        return abs(jnp.append((new[0] - old[0]) / scales, (new[1] - old[1]) / conditions.units)).max()

    def factors_at(state: NodesAndValues) -> Any:
        nodes, values = state
        return conditions.traced_factors(partial(equations_at, fixed), edges, nodes, values, tolerance)

    fixed = frozen(outline)
    first = equations_at(fixed, values)
    solved, factors = _newton(
        jax.jit(factors_at),
        lambda state, factors: step(fixed, state, factors)[0],
        distance,
        (curve.moved(end_states(first, m), first.n).nodes, values),
        tolerance,
    )
    last, left_over = step(outline, solved, factors)
    nodes, values = first_order_only(last)
    ends = end_states(equations_at(outline, values), m)
    truncation = (jnp.stack([nodes[0, 0], nodes[-1, -1]]) - ends) / conditions.scales.at(curve.ends)
    errors = [interval_errors(nodes, scales.min(1)), distance(last, solved), left_over]
    errors += [truncation[side] for side in first.geometry.open_sides]
    return nodes, ends, values, abs(lax.stop_gradient(jnp.concatenate([part.ravel() for part in errors]))).max()


def _newton(
    factors_at: Callable[[NodesAndValues], Any],
    step: Callable[[NodesAndValues, Any], NodesAndValues],
    distance: Callable[[NodesAndValues, NodesAndValues], Numbers],
    start: NodesAndValues,
    tolerance: Numbers,
) -> tuple[NodesAndValues, Any]:
    """The solution, and factors of the Jacobian. They give the derivative, so they are taken within the tolerance."""

    def with_new_jacobian(carried: tuple[Any, ...]) -> tuple[Any, ...]:
        count, first, _, _ = carried
        factors = factors_at(first)

        def with_old_jacobian(_: int, pair: tuple[NodesAndValues, Numbers]) -> tuple[NodesAndValues, Numbers]:
            following = step(pair[0], factors)
            size = distance(following, pair[0])
            return jax.tree.map(partial(jnp.where, size < SHRINKING * pair[1]), (following, size), pair)

        last, _ = lax.fori_loop(0, STEPS_PER_JACOBIAN, with_old_jacobian, (first, jnp.inf))
        return count + 1, last, distance(last, first), factors

    def is_unfinished(carried: tuple[Any, ...]) -> Numbers:
        count, _, moved_by, _ = carried
        return (count < MAX_JACOBIANS) & (moved_by > tolerance)

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(factors_at, start))
    _, solution, _, factors = lax.while_loop(is_unfinished, with_new_jacobian, (0, start, jnp.inf, blank))
    return solution, factors
