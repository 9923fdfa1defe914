"""The profile equation on a mesh: by how much a curve of U or of V misses it, and the Jacobian. All is traceable.

The rows with a derivative hold at the Gauss points of each interval, and the algebraic rows at its later nodes. That
is one implicit Runge-Kutta step for each interval, so stiffness does no harm.
"""

from dataclasses import replace

import jax
import numpy as np
from jaxtyping import Float

from ..equations.laws import Equations, LocalLaws, local
from ..support.tracing import AnyArray, Numbers, array_module, is_traced, numpy_or_jit
from .curves import DEGREE, SLOPES, VALUES, Curve

Parts = Float[AnyArray, "M degree m 3 m"]
"""How each row depends on three things: the value and the slope at its Gauss point, and the node after that."""
PARTS_BY_NODES = np.stack([VALUES, SLOPES, np.eye(DEGREE + 1)[1:]], -1)


def gauss_slopes(edges: Numbers, nodes: Numbers) -> Float[AnyArray, "M degree m"]:
    return SLOPES @ (nodes - nodes[:, :1]) / (edges[1:] - edges[:-1])[:, None, None]


def _states(equations: Equations, nodes: Numbers) -> Numbers:
    """U at the Gauss points, at the later nodes of each interval, at the first node, and at both ends."""
    U = nodes[..., : equations.n]
    xp = array_module(equations, U)
    inside = xp.concatenate([VALUES @ U, U[:, 1:]]).reshape(-1, equations.n)
    return xp.vstack([inside, U[0, 0], equations.left, equations.right])


def _laws(equations: Equations, states: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """f^1, B^11 and g. Under a trace they compile much sooner without the Jacobians of `local`."""
    if is_traced(equations, states):
        _, flux, viscosity, source = jax.vmap(equations.laws)(states)
        return flux[:, 0], viscosity[:, 0, 0], source
    laws = local(equations, states)
    return laws.flux[:, 0], laws.viscosity[:, 0, 0], laws.source


def laws_on_mesh(equations: Equations, edges: Numbers, nodes: Numbers) -> LocalLaws:
    """With their Jacobians, at the `_states`."""
    nodes = equations.geometry.released(edges, nodes)
    slopes = gauss_slopes(equations.geometry.mesh(edges), nodes)[..., : equations.n].reshape(-1, equations.n)
    slopes = array_module(slopes).pad(slopes, ((0, len(slopes) + 3), (0, 0)))
    return local(equations, _states(equations, nodes), slopes)


def defects(
    equations: Equations, edges: Numbers, nodes: Numbers, known: LocalLaws | None = None
) -> tuple[Float[AnyArray, "M degree m"], Float[AnyArray, "3 n"], Float[AnyArray, "3 n"]]:
    """The defects; and f^1 and g at the first node and at both ends. The `laws_on_mesh` may be `known` already."""
    xp = array_module(equations, edges, nodes)
    n = equations.n
    r = equations.hyperbolic
    M = len(nodes)
    nodes = equations.geometry.released(edges, nodes)
    if known is None:
        flux, viscosity, source = _laws(equations, _states(equations, nodes))
    else:
        flux, viscosity, source = known.flux[:, 0], known.viscosity[:, 0, 0], known.source
    has_flux = nodes.shape[-1] > n
    F = xp.stack([VALUES @ nodes[..., n:], nodes[:, 1:, n:]]) if has_flux else flux[-2]
    excess_at_gauss, excess_at_nodes = flux[:-3].reshape(2, M, DEGREE, n) - F

    slopes = gauss_slopes(equations.geometry.mesh(edges), nodes)
    viscous = (viscosity[: M * DEGREE].reshape(M, DEGREE, n, n) * slopes[..., None, :n]).sum(-1) - excess_at_gauss
    rows = [excess_at_nodes[..., :r], viscous[..., r:]]
    if has_flux:
        rows.append(slopes[..., n:] - source[: M * DEGREE].reshape(M, DEGREE, n))
    return xp.concatenate(rows, -1), flux[-3:], source[-3:]


def jacobian_parts(equations: Equations, edges: Numbers, laws: LocalLaws, m: int) -> Parts:
    """Of the defects of a curve with m components, from the `laws_on_mesh`."""
    xp = array_module(edges, laws, equations.geometry)
    n = equations.n
    M = len(edges) - 1
    inner = laws.at(slice(M * DEGREE))
    by_value = inner.on_slope[:, 0] - inner.A[:, 0]
    by_slope = inner.viscosity[:, 0, 0]
    by_node = laws.A[M * DEGREE : -3, 0]
    if m > n:
        # The blocks of rows are B^11 U' - f^1 + F and F' - g. The blocks of columns are U and F.
        zero = np.zeros((M * DEGREE, n, n))
        identity = zero + np.eye(n)
        by_value = xp.block([[by_value, identity], [-inner.dg, zero]])
        by_slope = xp.block([[by_slope, zero], [zero, identity]])
        by_node = xp.block([[by_node, -identity], [zero, zero]])
    by_slope = by_slope / xp.repeat(xp.diff(equations.geometry.mesh(edges)), DEGREE)[:, None, None]
    is_algebraic = (np.arange(m) < equations.hyperbolic)[:, None]
    parts = xp.stack([by_value * ~is_algebraic, by_slope * ~is_algebraic, by_node * is_algebraic], -2)
    return parts.reshape(M, DEGREE, m, 3, m)


def interval_jacobians(parts: Parts) -> Float[AnyArray, "M degree*m nodes*m"]:
    """Of the rows of each interval, in its nodes."""
    return (PARTS_BY_NODES[:, None] @ parts).reshape(len(parts), DEGREE * parts.shape[-1], -1)


@numpy_or_jit
def _end_states_with_flux(equations: Equations) -> Float[AnyArray, "2 2*n"]:
    states = end_states(equations, equations.n)
    return array_module(equations).concatenate([states, _laws(equations, states)[0]], 1)


def end_states(equations: Equations, m: int) -> Float[AnyArray, "2 m"]:
    """Of a curve with m components."""
    if m > equations.n:
        return _end_states_with_flux(equations)
    return array_module(equations).stack([equations.left, equations.right])


def with_flux(curve: Curve, equations: Equations) -> Curve:
    """As a curve of V. That of a shock holds only U, since its F is constant."""
    n = equations.n
    if curve.nodes.shape[-1] > n:
        return curve
    F = end_states(equations, 2 * n)[0, n:]
    nodes, ends = (array_module(U, F).concatenate([U, 0 * U + F], -1) for U in (curve.nodes, curve.ends))
    return replace(curve, nodes=nodes, ends=ends)
