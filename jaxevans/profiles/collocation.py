"""One Newton step for the profile's boundary-value problem, in NumPy or traced.

U is a polynomial on each interval. The viscous rows hold at its Gauss points and the algebraic rows at its nodes. Each
interval is condensed to a map from its start to its end, so this is multiple shooting with one implicit step per
interval, and stiffness does no harm.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ..equations.laws import Equations, Local, local, viscosity_and_excess
from ..support.linalg import inverse, solve
from ..support.nodes import gauss, interpolation, lobatto
from ..support.tracing import AnyArray, Numbers, array_module, detach, in_pieces, numbers

DEGREE = 12
NODES = lobatto(DEGREE + 1)
VALUES, SLOPES = (interpolation(NODES, gauss(DEGREE)[0], order) for order in (0, 1))
WEIGHTS = np.stack([VALUES, SLOPES, np.eye(DEGREE + 1)[1:]], -1)


class Conditions(NamedTuple):
    """`rows . (U - anchor) = offset` at some edges, where the anchor is a blend of the end states."""

    rows: Float[AnyArray, "c n"]
    edge: Int[AnyArray, " c"]
    blend: Float[AnyArray, "c 2"]
    offset: Float[AnyArray, " c"]
    middle: Int[AnyArray, ""]
    """The edge at x = 0."""
    gaps: Float[AnyArray, "g n"]
    """Directions in which U may jump at x = 0. An undercompressive profile exists only if the jump is zero."""


class Step(NamedTuple):
    change: Numbers
    """Of U at every node."""
    gap: Numbers
    matrix: Numbers
    """The condensed Jacobian. Its rows are continuity, the constraint and the conditions."""


class Defects(NamedTuple):
    """By how much U misses the equations."""

    intervals: Float[AnyArray, "M degree*n 1"]
    """The viscous rows at the Gauss points, and the algebraic rows at the nodes."""
    joints: Float[AnyArray, "M n"]
    """The jump at the end of each interval."""
    others: Float[AnyArray, " r+c"]
    """The algebraic rows at the first node, and the conditions."""


class Factors(NamedTuple):
    """The Jacobian in a form that needs only products."""

    interval_inverses: Float[AnyArray, "M degree*n degree*n"]
    transfer: Float[AnyArray, "M degree n n"]
    """On each interval, the response of the later nodes to a step at the first."""
    condensed_inverse: Float[AnyArray, "unknowns unknowns"]


def blank_factors(U: Numbers, conditions: Conditions) -> Factors:
    """Zeros in the shapes of the factors at U."""
    M, _, n = U.shape
    unknowns = (M + 1) * n + len(conditions.gaps)
    return Factors(*map(jnp.zeros, ((M, DEGREE * n, DEGREE * n), (M, DEGREE, n, n), (unknowns, unknowns))))


def _solve(matrix: Numbers, right: Numbers) -> Numbers:
    size = abs(matrix).max(-1, keepdims=True)
    return solve(matrix / size, right / size)


def _inverse(matrix: Numbers) -> Numbers:
    size = abs(matrix).max(-1, keepdims=True)
    return inverse(matrix / size) / size.mT


def _states(U: Numbers) -> Numbers:
    """Where the laws are needed: at the Gauss points, at the later nodes of each interval, and at the first node."""
    n = U.shape[-1]
    return array_module(U).concatenate([(VALUES @ U).reshape(-1, n), U[:, 1:].reshape(-1, n), U[0, :1]])


def _slopes(edges: Numbers, U: Numbers) -> Float[AnyArray, "points 1 n"]:
    lengths = edges[1:] - edges[:-1]
    return (SLOPES @ (U - U[:, :1]) / lengths[:, None, None]).reshape(-1, 1, U.shape[-1])


def _laws(equations: Equations, edges: Numbers, U: Numbers) -> Local:
    """At the `_states`, with the slopes at the Gauss points."""
    slopes = _slopes(edges, U)[:, 0]
    return local(equations, _states(U), array_module(slopes).pad(slopes, ((0, len(slopes) + 1), (0, 0))))


def _defects(
    equations: Equations, edges: Numbers, U: Numbers, conditions: Conditions, viscosity: Numbers, excess: Numbers
) -> Defects:
    """`viscosity` is B^11 and `excess` is f^1(U) - f^1(U_-), both at the `_states`."""
    xp = array_module(equations, U, conditions, excess)
    r = equations.hyperbolic
    points = len(U) * DEGREE
    viscous = (viscosity[:points] * _slopes(edges, U)).sum(-1) - excess[:points]
    intervals = xp.concatenate([excess[points:-1, :r], viscous[:, r:]], -1).reshape(len(U), -1, 1)
    at_edges = xp.vstack([U[:, 0], U[-1, -1]])
    anchors = conditions.blend @ xp.stack([equations.left, equations.right])
    unmet = (conditions.rows * (at_edges[conditions.edge] - anchors)).sum(1) - conditions.offset
    return Defects(intervals, U[:, -1] - at_edges[1:], xp.concatenate([excess[-1, :r], unmet]))


def _parts(r: int, edges: Numbers, laws: Local) -> Float[AnyArray, "M degree n 3 n"]:
    """Each row at a Gauss point depends on the value and the slope there, and on the node after it."""
    xp = array_module(edges, laws)
    M = len(edges) - 1
    n = laws.source.shape[-1]
    inner = laws.at(slice(M * DEGREE))
    is_algebraic = (np.arange(n) < r)[:, None]
    by_value = inner.on_slope[:, 0] - inner.A[:, 0]
    by_slope = inner.viscosity[:, 0, 0] / xp.repeat(xp.diff(edges), DEGREE)[:, None, None]
    by_node = laws.A[M * DEGREE : -1, 0]
    parts = xp.stack([by_value * ~is_algebraic, by_slope * ~is_algebraic, by_node * is_algebraic], -2)
    return parts.reshape(M, DEGREE, n, 3, n)


def _interval_jacobians(parts: Float[AnyArray, "M degree n 3 n"]) -> Float[AnyArray, "M degree*n nodes*n"]:
    return (WEIGHTS[:, None] @ parts).reshape(len(parts), DEGREE * parts.shape[-1], -1)


def _condensed_jacobian(constraint: Numbers, transfer: Numbers, conditions: Conditions) -> Numbers:
    """Its unknowns are the steps at the edges and the gaps. Its rows are the joints and the other defects."""
    xp = array_module(constraint, transfer, conditions)
    M, _, n, _ = transfer.shape

    def placed(blocks: Numbers, edge: Numbers) -> Numbers:
        """Rows that act on the unknowns of one edge each."""
        return (blocks[..., None, :] * (edge[..., None] == np.arange(M + 1))[..., None]).reshape(-1, (M + 1) * n)

    own = np.arange(M)[:, None]
    joints = xp.eye(M * n, (M + 1) * n, n) - placed(transfer[:, -1], own)
    matrix = xp.vstack(
        [joints, placed(constraint, np.zeros(len(constraint))), placed(conditions.rows, conditions.edge)]
    )
    gaps = ((own + 1 == conditions.middle)[..., None] * conditions.gaps.T).reshape(M * n, len(conditions.gaps))
    return xp.hstack([matrix, -xp.pad(gaps, ((0, len(matrix) - M * n), (0, 0)))])


def _change(defects: Defects, shift: Numbers, transfer: Numbers, solve_condensed: Callable) -> tuple[Numbers, Numbers]:
    """The step at every node, and the gaps. `shift` is the step on an interval if its first node stays."""
    xp = array_module(defects, shift)
    M, _, n = shift.shape
    wanted = xp.concatenate([(defects.joints + shift[:, -1]).ravel(), -defects.others])
    solution = solve_condensed(wanted[:, None])[:, 0]
    starts = solution[: M * n].reshape(M, 1, n)
    return xp.concatenate([starts, shift + (transfer * starts[:, None]).sum(-1)], 1), solution[(M + 1) * n :]


@np.errstate(all="ignore")
def newton_step(equations: Equations, edges: np.ndarray, U: np.ndarray, conditions: Conditions) -> Step:
    """For plain numbers."""
    M, _, n = U.shape
    laws = _laws(equations, edges, U)
    defects = _defects(equations, edges, U, conditions, laws.viscosity[:, 0, 0], laws.excess)
    parts = _parts(equations.hyperbolic, edges, laws)
    solved = np.empty((M, DEGREE * n, n + 1))
    for own in in_pieces(M, (DEGREE * n) ** 2):
        jacobians = _interval_jacobians(parts[own])
        solved[own] = -_solve(jacobians[..., n:], np.concatenate([defects.intervals[own], jacobians[..., :n]], -1))
    solved = solved.reshape(M, DEGREE, n, n + 1)
    transfer = solved[..., 1:]
    matrix = _condensed_jacobian(laws.A[-1, 0, : equations.hyperbolic], transfer, conditions)
    return Step(*_change(defects, solved[..., 0], transfer, partial(_solve, matrix)), matrix)


def factorise(equations: Equations, edges: Numbers, U: Numbers, conditions: Conditions) -> Factors:
    """The Jacobian at U, for inputs whose numbers are known. It is inverted in NumPy, so JAX has little to compile."""
    return _factors(equations, edges, U, jax.tree.map(numbers, conditions), _laws(detach(equations), edges, U))


def _factors(equations: Equations, edges: Numbers, U: Numbers, conditions: Conditions, laws: Local) -> Factors:
    M, _, n = U.shape
    jacobians = _interval_jacobians(_parts(equations.hyperbolic, edges, laws))
    inverses = _inverse(jacobians[..., n:])
    transfer = -(inverses @ jacobians[..., :n]).reshape(M, DEGREE, n, n)
    matrix = _condensed_jacobian(laws.A[-1, 0, : equations.hyperbolic], transfer, conditions)
    return Factors(inverses, transfer, _inverse(matrix))


def _factored_change(defects: Defects, factors: Factors) -> tuple[Numbers, Numbers]:
    shift = -(factors.interval_inverses @ defects.intervals).reshape(len(factors.transfer), DEGREE, -1)
    return _change(defects, shift, factors.transfer, lambda wanted: factors.condensed_inverse @ wanted)


def traced_factors(equations: Equations, edges: Numbers, U: Numbers, conditions: Conditions) -> Factors:
    return _factors(equations, edges, U, conditions, _laws(equations, edges, U))


def chord_step(
    equations: Equations, edges: np.ndarray, U: np.ndarray, conditions: Conditions, factors: Factors
) -> tuple[np.ndarray, np.ndarray]:
    """The change of U and the gaps, from the Jacobian of a nearby problem. It costs a quarter of a Newton step."""
    laws = local(equations, _states(U))
    return _factored_change(_defects(equations, edges, U, conditions, laws.viscosity[:, 0, 0], laws.excess), factors)


@jax.jit
def step_with_derivative(
    equations: Equations, edges: Numbers, U: Numbers, conditions: Conditions, factors: Factors
) -> tuple[Numbers, Numbers, Numbers]:
    """U after one step, the end states and the gaps. With the factors at a solution U, it has that one's derivative."""
    viscosity, excess = viscosity_and_excess(equations, _states(U))
    change, gaps = _factored_change(_defects(equations, edges, U, conditions, viscosity, excess), factors)
    return U + change, jnp.stack([equations.left, equations.right]), gaps
