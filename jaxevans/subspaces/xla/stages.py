"""The stage equations of one Riccati step, and their derivative. ../radau.py gives the method.

With A already multiplied by the step's length, and with Radau's derivative matrix W, they are

    sum_j W_ij (X_j - X_0) = A21 + A22 X_i - X_i (A11 + A12 X_i)        at each stage i.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Inexact

from ...support.tracing import AnyArray
from ..radau import LINEAR_STEPS, NEWTON_SHARE, NEWTON_STEPS, RADAU, STAGES
from .implicit import with_implicit_derivative
from .matrix import norm, product, trace_of_product
from .sylvester import ShiftedSylvester

Stages = Complex[Array, "batch stages m k"]


class Blocks(NamedTuple):
    A11: Complex[Array, "... k k"]
    A12: Complex[Array, "... k m"]
    A21: Complex[Array, "... m k"]
    A22: Complex[Array, "... m m"]


def blocks_of(A: Complex[Array, "... N N"], k: int) -> Blocks:
    return Blocks(A[..., :k, :k], A[..., :k, k:], A[..., k:, :k], A[..., k:, k:])


class Controls(NamedTuple):
    """What the iterations use besides the equations. None of it carries a derivative."""

    jacobian: ShiftedSylvester
    rtol: Float[Array, ""]
    rounding: Float[Array, " batch"]
    live: Bool[Array, " batch"]
    """The frequencies that have not failed."""


def mixed(matrix: Inexact[AnyArray, "stages stages"], stages: Stages) -> Stages:
    flat = stages.reshape(*stages.shape[:2], -1)
    return product(matrix, flat).reshape(stages.shape)


def frozen_jacobian(start: Blocks) -> ShiftedSylvester:
    """The stage equations with the blocks at the start, of which A11 is triangular. W's eigenvalues separate them."""
    return ShiftedSylvester.of(start.A22, start.A11, RADAU.eigenvalues)


def _correction(jacobian: ShiftedSylvester, residuals: Stages) -> Stages:
    return mixed(RADAU.vectors, jacobian.solve(mixed(RADAU.inverse_vectors, residuals)))


def _transposed_correction(jacobian: ShiftedSylvester, residuals: Stages) -> Stages:
    return mixed(RADAU.inverse_vectors.T, jacobian.solve(mixed(RADAU.vectors.T, residuals), transposed=True))


def _residuals(A: Blocks, first: Complex[Array, "batch m k"], X: Stages) -> Stages:
    slopes = A.A21 + product(A.A22, X) - product(X, A.A11 + product(A.A12, X))
    return mixed(RADAU.derivative, X - first[:, None]) - slopes


def _size(stages: Stages) -> Float[Array, " batch"]:
    return norm(stages).sum(1) / STAGES


def solve_stages(A: Blocks, first: Complex[Array, "batch m k"], controls: Controls) -> tuple[Stages, Array]:
    """The stages, which are NaN where Newton's method fails, and the number of its iterations."""
    X, iterations = _newton(*lax.stop_gradient((A, first, controls)))
    return with_implicit_derivative(_change_of_stages, (A, first), controls, X), iterations


def _newton(A: Blocks, first: Complex[Array, "batch m k"], controls: Controls) -> tuple[Stages, Array]:
    tolerance = NEWTON_SHARE * controls.rtol + controls.rounding

    def iterate(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, X, previous, _, _ = state
        change = _correction(controls.jacobian, _residuals(A, first, X))
        size = _size(change)
        converged = size + abs((trace_of_product(A.A12, change) * RADAU.weights).sum(1)) <= tolerance
        is_hopeful = (size < 3) & ((count < 4) | (size < previous))
        goes_on = (count + 1 < NEWTON_STEPS) & (controls.live & ~converged & is_hopeful).any()
        return count + 1, X + change, size, converged, goes_on

    seed = jnp.minimum(100 * tolerance, 1e-3)[:, None, None, None] + jnp.zeros_like(A.A21)
    start: tuple[Array, ...] = (jnp.zeros(()), seed, tolerance, jnp.zeros_like(controls.live), jnp.array(True))
    count, X, _, converged, _ = lax.while_loop(lambda state: state[-1], iterate, start)
    return jnp.where(converged[:, None, None, None], X, jnp.nan), count


def _change_of_stages(inputs: tuple[Blocks, Array], controls: Controls, X: Stages, changes: tuple) -> Stages:
    A, _ = inputs
    _, source = jax.jvp(lambda A, first: -_residuals(A, first, X), inputs, changes)
    inside = A.A11 + product(A.A12, X)
    outside = A.A22 - product(X, A.A12)

    def linearised(change: Stages) -> Stages:
        return mixed(RADAU.derivative, change) - product(outside, change) + product(change, inside)

    solve = partial(_solve_linear, controls, partial(_correction, controls.jacobian))
    solve_transposed = partial(_solve_linear, controls, partial(_transposed_correction, controls.jacobian))
    return lax.custom_linear_solve(linearised, source, solve, solve_transposed)


def _solve_linear(
    controls: Controls, correction: Callable[[Stages], Stages], operator: Callable[[Stages], Stages], source: Stages
) -> Stages:
    """Iterate with the frozen Jacobian. NaN where that does not converge."""
    tolerance = NEWTON_SHARE * controls.rtol + 16 * controls.rounding

    def iterate(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, X, converged = state
        change = correction(operator(X) - source)
        # A source that is not finite ends the iteration too, and shows in the result.
        return count + 1, X + change, converged | ~(_size(change) > tolerance * _size(X + change))

    def goes_on(state: tuple[Array, Array, Array]) -> Array:
        count, _, converged = state
        return (count < LINEAR_STEPS) & ~converged.all()

    start = (jnp.array(0), jnp.zeros_like(source), jnp.zeros(len(source), bool))
    _, X, converged = lax.while_loop(goes_on, iterate, start)
    return jnp.where(converged[:, None, None, None], X, jnp.nan)
