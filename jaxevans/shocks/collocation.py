"""One Newton step for the profile's boundary-value problem, as traceable numerics.

U is a polynomial on each interval. The viscous rows hold at its Gauss points and the algebraic rows at its nodes. Each
interval is condensed to a map from its start to its end, so this is multiple shooting with one implicit step per
interval, and stiffness does no harm.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from ..linear.batched import inverse
from ..linear.nodes import gauss, interpolation, lobatto
from ..tracing import AnyArray, Numbers
from .equations import Equations, State

LARGEST_INVERSE = 250
"""`inverse` is the safe way under vmap, but past this size it costs too much more than a solve."""
DEGREE = 12
NODES = lobatto(DEGREE + 1)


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
    change: Float[Array, "M nodes n"]
    gap: Float[Array, " g"]
    matrix: Float[Array, "size size"]
    """The condensed Jacobian. Its rows are continuity, the constraint and the conditions."""


def _solve(matrix: Array, right: Array) -> Array:
    size = jnp.abs(matrix).max(-1, keepdims=True)
    if len(matrix) > LARGEST_INVERSE:
        return jnp.linalg.solve(matrix / size, right / size)
    return inverse(lax.stop_gradient(matrix / size)) @ (right / lax.stop_gradient(size))


@jax.jit
def newton_step(
    equations: Equations, edges: Float[Array, " M+1"], U: Float[Array, "M nodes n"], conditions: Conditions
) -> Step:
    """The Jacobian carries no derivative, so at a solution the derivative of the step is that of the solution."""
    M, _, n = U.shape
    r, fixed = equations.hyperbolic, lax.stop_gradient(equations)
    values, slopes = (interpolation(NODES, gauss(DEGREE)[0], order) for order in (0, 1))

    def residual(equations: Equations, U: State, slope: State, node: State) -> State:
        viscous = equations.laws(U)[2][0, 0] @ slope - equations.excess(U)
        return jnp.concatenate([equations.excess(node)[:r], viscous[r:]])

    def interval(U: Array, length: Array) -> tuple[Array, Array]:
        point = (values @ U, slopes @ (U - U[0]) / length, U[1:])
        parts = jax.vmap(jax.jacfwd(lambda *point: residual(fixed, *point), (0, 1, 2)))(*point)
        weights: tuple[Numbers, ...] = (values, slopes / length, jnp.eye(DEGREE + 1)[1:])
        jacobian: Numbers = sum(part[:, :, None] * weight[:, None, :, None] for part, weight in zip(parts, weights))
        jacobian = jnp.reshape(jacobian, (DEGREE * n, -1))
        error = jax.vmap(lambda *point: residual(equations, *point))(*point).reshape(-1, 1)
        solved = -_solve(jacobian[:, n:], jnp.hstack([error, jacobian[:, :n]])).reshape(DEGREE, n, n + 1)
        return solved[..., 0], lax.stop_gradient(solved[..., 1:])

    shift, transfer = jax.vmap(interval)(U, jnp.diff(edges))
    at_edges = jnp.vstack([U[:, 0], U[-1, -1]])

    def placed(blocks: AnyArray, edge: AnyArray) -> AnyArray:
        """Rows that act on the unknowns of one edge each."""
        return (blocks[..., None, :] * (edge[..., None] == jnp.arange(M + 1))[..., None]).reshape(-1, (M + 1) * n)

    own = jnp.arange(M)[:, None]
    continuity = placed(jnp.broadcast_to(jnp.eye(n), (M, n, n)), own + 1) - placed(transfer[:, -1], own)
    constraint = placed(jax.jacfwd(fixed.excess)(U[0, 0])[:r], jnp.zeros(r))
    matrix = jnp.vstack([continuity, constraint, placed(conditions.rows, conditions.edge)])
    gaps = ((own + 1 == conditions.middle)[..., None] * conditions.gaps.T).reshape(M * n, -1)
    matrix = jnp.hstack([matrix, -jnp.pad(gaps, ((0, len(matrix) - M * n), (0, 0)))])

    anchors = conditions.blend @ jnp.stack([equations.left, equations.right])
    wanted = [
        (U[:, -1] + shift[:, -1] - at_edges[1:]).ravel(),
        -equations.excess(U[0, 0])[:r],
        conditions.offset - (conditions.rows * (at_edges[conditions.edge] - anchors)).sum(1),
    ]
    solution = _solve(matrix, jnp.concatenate(wanted)[:, None])[:, 0]
    starts = solution[: M * n].reshape(M, 1, n)
    change = jnp.concatenate([starts, shift + (transfer * starts[:, None]).sum(-1)], 1)
    return Step(change, solution[(M + 1) * n :], matrix)
