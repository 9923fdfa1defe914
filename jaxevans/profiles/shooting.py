"""One Newton step for the profile's boundary-value problem by multiple shooting, with diffrax's integrators.

The line is cut into *segments*. Across each we integrate the profile equation, solved for U', and ask that the orbit
arrive where the next segment starts. The end conditions are projective: U - U_+- lies in the decaying subspace.

Each segment is integrated in the direction in which its fastest mode decays, by an implicit solver if that mode is
stiff. It is kept so short that no other mode grows much.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..equations.laws import Equations, local
from ..errors import ProfileError
from ..support.nodes import interpolation
from ..support.tracing import in_blocks
from .collocation import NODES, Conditions
from .rest_points import component_scales

LARGEST_GROWTH = 5
"""In e-foldings across one segment."""
STIFF = 100
"""A segment across which a mode decays by more e-foldings than this goes to the implicit solver."""
MAX_SEGMENTS = 20_000
MAX_STEPS = 400
SHORTEST_STIFF_STEP = 1 / 128
"""As a share of the segment. A start off the slow manifold has a thin layer, which is to be damped and not resolved."""
BLOCK = 128
"""Segments per compiled call."""
EXPLICIT_TOLERANCE = 1e-13
IMPLICIT_TOLERANCE = 1e-11
STAGE_TOLERANCE = 1e-6
"""Of the last Newton step for an implicit stage, whose error is about the square of this."""


class Points(NamedTuple):
    """The ends of the segments, from left to right. An edge of the mesh counts twice, with an empty segment between."""

    x: Float[np.ndarray, " points"]
    U: Float[np.ndarray, "points n"]
    of_nodes: np.ndarray
    """The index of each node of each interval among them."""


def _slope(equations: Equations, U: Array) -> Array:
    return local(equations, U[None]).slope(equations.hyperbolic)[0]


@partial(jax.jit, static_argnums=0)
def _orbits(is_stiff: bool, equations: Equations, segments: Float[Array, "m 2*n+2"]) -> tuple[Array, Array]:
    """Where each orbit arrives, and the derivative in its start. A row holds the start, scales, length and step."""
    import diffrax
    import optimistix

    n = equations.n
    tolerance = IMPLICIT_TOLERANCE if is_stiff else EXPLICIT_TOLERANCE
    newton: Any = optimistix.Newton(rtol=STAGE_TOLERANCE, atol=STAGE_TOLERANCE)
    solver = diffrax.Kvaerno5(root_finder=newton) if is_stiff else diffrax.Tsit5()
    shortest_step = SHORTEST_STIFF_STEP if is_stiff else None

    def arrival(start: Array, scales: Array, length: Array, longest_step: Array) -> tuple[Array, Array]:
        def field(t: Any, y: Array, _: None) -> Array:
            return length * _slope(equations, start + y * scales) / scales

        solution = diffrax.diffeqsolve(
            diffrax.ODETerm(field),  # type: ignore[arg-type]
            solver,
            t0=0.0,
            t1=1.0,
            dt0=longest_step,
            y0=jnp.zeros(n),
            stepsize_controller=diffrax.PIDController(
                rtol=tolerance, atol=tolerance, dtmin=shortest_step, dtmax=longest_step
            ),
            adjoint=diffrax.ForwardMode(),
            max_steps=MAX_STEPS,
            throw=False,
        )
        end = start + solution.ys[0] * scales  # type: ignore[index]
        end = jnp.where(solution.result == diffrax.RESULTS.successful, end, jnp.nan)
        return end, end

    with_derivative = jax.vmap(jax.jacfwd(arrival, has_aux=True))
    derivatives, ends = with_derivative(segments[:, :n], segments[:, n:-2], segments[:, -2], segments[:, -1])
    return ends, derivatives


def _extreme_rates(equations: Equations, U: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Between each state and the next: the fastest growth to the right, that to the left, and the largest |rate|."""
    r = equations.hyperbolic
    laws = local(equations, U)
    rates = np.linalg.eigvals(
        np.linalg.solve(laws.profile_matrix(r), laws.A[:, 0] * (np.arange(equations.n) >= r)[:, None])
    )
    at_states = np.stack([rates.real.max(1), -rates.real.min(1), abs(rates).max(1)]).clip(0)
    rightwards, leftwards, largest = np.maximum(at_states[:, :-1], at_states[:, 1:])
    return rightwards, leftwards, largest


def _points(equations: Equations, edges: np.ndarray, U: np.ndarray) -> Points:
    """The nodes of the mesh, and as many points between them as the growth asks for."""
    x = edges[:-1, None] + np.diff(edges)[:, None] * NODES
    rightwards, leftwards, _ = _extreme_rates(equations, U.reshape(-1, equations.n))
    growth = np.minimum(rightwards, leftwards) * np.diff(x.ravel())
    if growth.sum() > LARGEST_GROWTH * MAX_SEGMENTS:
        raise ProfileError("the equation is stiff in both directions, which only collocation can handle")
    parts = np.ceil(growth / LARGEST_GROWTH).clip(1).astype(int)
    of_nodes = np.append(0, np.cumsum(parts))
    places = np.interp(np.arange(of_nodes[-1] + 1), of_nodes, np.arange(x.size))
    intervals, within = np.divmod(places, len(NODES))
    weights = interpolation(NODES, np.interp(within, np.arange(len(NODES)), NODES))
    intervals = intervals.astype(int)
    states = (weights[:, None] @ U[intervals])[:, 0]
    states[of_nodes] = U.reshape(-1, equations.n)
    return Points((weights * x[intervals]).sum(1), states, of_nodes.reshape(x.shape))


def _segments(equations: Equations, points: Points, scales: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """By how much each orbit misses, and the derivatives of that in the left and in the right point of its segment."""
    n = equations.n
    lengths = np.diff(points.x)
    rightwards, leftwards, largest = _extreme_rates(equations, points.U)
    is_backward = (rightwards > leftwards) & (rightwards * lengths > 1)
    is_stiff = largest * lengths > STIFF
    first = np.arange(len(lengths)) + is_backward
    last = np.arange(len(lengths)) + ~is_backward
    # The controller sees only the orbit, so the steps are also limited for the sake of its derivative.
    steps = np.where(is_stiff, 1 / 8, 1 / np.maximum(largest * lengths, 1))
    rows = np.column_stack([points.U[first], scales[first], np.where(is_backward, -lengths, lengths), steps])
    arrivals = np.empty((len(rows), n))
    derivatives = np.empty((len(rows), n, n))
    for kind in map(bool, np.unique(is_stiff)):
        chosen = is_stiff == kind
        arrivals[chosen], derivatives[chosen] = in_blocks(partial(_orbits, kind), BLOCK, equations, rows[chosen])
    by_left = np.where(is_backward[:, None, None], np.eye(n), -derivatives)
    by_right = np.where(is_backward[:, None, None], -derivatives, np.eye(n))
    return points.U[last] - arrivals, by_left, by_right


def shooting_step(
    equations: Equations, edges: np.ndarray, U: np.ndarray, conditions: Conditions
) -> tuple[np.ndarray, np.ndarray]:
    """The change of U at every node, and the gaps. They are NaN if an orbit is lost."""
    try:
        return _step(equations, edges, U, conditions)
    except np.linalg.LinAlgError:
        return U * np.nan, np.full(len(conditions.gaps), np.nan)


def _step(
    equations: Equations, edges: np.ndarray, U: np.ndarray, conditions: Conditions
) -> tuple[np.ndarray, np.ndarray]:
    from scipy import sparse
    from scipy.sparse.linalg import splu

    n = equations.n
    r = equations.hyperbolic
    points = _points(equations, edges, U)
    count = len(points.x)
    scales = component_scales(equations, points.U)
    misses, by_left, by_right = _segments(equations, points, scales)
    if not np.isfinite(misses).all() or not np.isfinite(by_left + by_right).all():
        raise np.linalg.LinAlgError

    def placed(blocks: np.ndarray, at: np.ndarray) -> Any:
        """Rows that act on one point each."""
        return sparse.bsr_array((blocks, at, np.arange(len(at) + 1)), shape=(blocks[..., 0].size, count * n))

    # The orbits keep the algebraic rows, so those are imposed at the first point only.
    start = local(equations, points.U[:1]).at(0)
    of_edges = np.append(points.of_nodes[:, 0], count - 1)
    at = np.append(np.zeros(r, int), of_edges[conditions.edge])
    anchors = conditions.blend @ np.stack([equations.left, equations.right])
    unmet = (conditions.rows * (points.U[at[r:]] - anchors)).sum(1) - conditions.offset
    joints = placed(by_left, np.arange(count - 1)) + placed(by_right, np.arange(1, count))
    others = placed(np.vstack([start.A[0, :r], conditions.rows])[:, None], at)
    by_gaps = np.zeros((joints.shape[0] + len(at), len(conditions.gaps)))
    by_gaps[(of_edges[conditions.middle] - 1) * n + np.arange(n)] = -conditions.gaps.T

    scaled = sparse.vstack([joints, others], format="csr") @ sparse.diags_array(scales.ravel())
    row_sizes = abs(scaled).max(axis=1).toarray().ravel()
    matrix = sparse.diags_array(1 / row_sizes) @ sparse.hstack([scaled, by_gaps])
    defects = np.concatenate([misses.ravel(), start.excess[:r], unmet])
    try:
        solution = splu(matrix.tocsc()).solve(-defects / row_sizes)
    except RuntimeError as error:  # SuperLU's word for a singular matrix
        raise np.linalg.LinAlgError from error
    return (solution[: count * n].reshape(count, n) * scales)[points.of_nodes], solution[count * n :]
