"""One Newton step for the profile's boundary-value problem, in NumPy or traced.

U is a polynomial on each interval. The viscous rows hold at its Gauss points and the algebraic rows at its nodes. Each
interval is condensed to a map from its start to its end, so this is multiple shooting with one implicit step per
interval, and stiffness does no harm.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from ..equations.laws import Equations, Local, local
from ..support.linalg import solve
from ..support.nodes import gauss, interpolation, lobatto
from ..support.tracing import AnyArray, Numbers, array_module, frozen, numpy_or_jit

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


def _solve(matrix: Numbers, right: Numbers) -> Numbers:
    size = abs(matrix).max(-1, keepdims=True)
    return solve(matrix / size, right / size)


def _condensed(r: int, inner: Local, nodes: Local, U: Numbers, lengths: Numbers) -> tuple[Numbers, Numbers]:
    """On each interval, the step at the later nodes if the first stays, and its response to a step at the first."""
    xp, (M, _, n) = array_module(inner, U, lengths), U.shape
    slopes = (SLOPES @ (U - U[:, :1]) / lengths[:, None, None]).reshape(-1, 1, n)
    algebraic = (np.arange(n) < r)[:, None]
    viscous = (inner.viscosity[:, 0, 0] * slopes).sum(-1) - inner.excess
    error = xp.concatenate([nodes.excess[:, :r], viscous[:, r:]], -1).reshape(M, -1, 1)

    # Each row at a Gauss point depends on the value and the slope there, and on the node after it.
    by_value = (slopes[:, None] @ inner.dB[:, 0])[..., 0, :] - inner.A[:, 0]
    by_slope = inner.viscosity[:, 0, 0] / xp.repeat(lengths, DEGREE)[:, None, None]
    parts = xp.stack([by_value * ~algebraic, by_slope * ~algebraic, nodes.A[:, 0] * algebraic], -2)
    jacobian = (WEIGHTS[:, None] @ frozen(parts).reshape(M, DEGREE, n, 3, n)).reshape(M, DEGREE * n, -1)
    solved = -_solve(jacobian[..., n:], xp.concatenate([error, jacobian[..., :n]], -1)).reshape(M, DEGREE, n, n + 1)
    return solved[..., 0], frozen(solved[..., 1:])


@numpy_or_jit
def newton_step(
    equations: Equations, edges: Float[AnyArray, " M+1"], U: Float[AnyArray, "M nodes n"], conditions: Conditions
) -> Step:
    """The Jacobian carries no derivative, so at a solution the derivative of the step is that of the solution."""
    xp, (M, _, n), r = array_module(equations, edges, U, conditions), U.shape, equations.hyperbolic
    inner = local(equations, (VALUES @ U).reshape(-1, n))
    nodes = local(equations, xp.vstack([U[0, :1], U[:, 1:].reshape(-1, n)]))
    first, nodes = nodes.at(0), nodes.at(slice(1, None))
    shift, transfer = _condensed(r, inner, nodes, U, xp.diff(edges))
    at_edges = xp.vstack([U[:, 0], U[-1, -1]])

    def placed(blocks: Numbers, edge: Numbers) -> Numbers:
        """Rows that act on the unknowns of one edge each."""
        return (blocks[..., None, :] * (edge[..., None] == np.arange(M + 1))[..., None]).reshape(-1, (M + 1) * n)

    own = np.arange(M)[:, None]
    continuity = xp.eye(M * n, (M + 1) * n, n) - placed(transfer[:, -1], own)
    constraint = placed(frozen(first.A[0, :r]), np.zeros(r))
    matrix = xp.vstack([continuity, constraint, placed(conditions.rows, conditions.edge)])
    gaps = ((own + 1 == conditions.middle)[..., None] * conditions.gaps.T).reshape(M * n, len(conditions.gaps))
    matrix = xp.hstack([matrix, -xp.pad(gaps, ((0, len(matrix) - M * n), (0, 0)))])

    anchors = conditions.blend @ xp.stack([equations.left, equations.right])
    wanted = [
        (U[:, -1] + shift[:, -1] - at_edges[1:]).ravel(),
        -first.excess[:r],
        conditions.offset - (conditions.rows * (at_edges[conditions.edge] - anchors)).sum(1),
    ]
    solution = _solve(matrix, xp.concatenate(wanted)[:, None])[:, 0]
    starts = solution[: M * n].reshape(M, 1, n)
    change = xp.concatenate([starts, shift + (transfer * starts[:, None]).sum(-1)], 1)
    return Step(change, solution[(M + 1) * n :], matrix)
