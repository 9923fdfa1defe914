"""By how much a curve misses the profile equation and its conditions, and the Jacobian of that.

As for a shock, the differential rows hold at the Gauss points of each interval, and the algebraic rows at its nodes.
The weights make the sum of the squares an integral without units, so that it does not depend on the mesh.
"""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from ...equations.laws import Equations, local
from ...support.nodes import gauss, interpolation
from ...support.tracing import AnyArray, Numbers, array_module, is_traced
from ..collocation import DEGREE, NODES, SLOPES, VALUES, WEIGHTS
from ..profile import Curve
from .ends import WaveEnds
from .least_squares import Rows

SLOPE_AT_START = interpolation(NODES, np.zeros(1), 1)[0]
SMALLEST_RANGE = 1e-3
"""A component that varies less than this part of the largest range is measured against that part."""


class Phase(NamedTuple):
    """A condition on one component at x = 0."""

    component: int
    value: float | None
    """None asks for an extremum."""


class Scales(NamedTuple):
    of_V: Float[np.ndarray, " 2*n"]
    length: float
    """Over which the profile changes by its range, where it is steepest."""


class Weights(NamedTuple):
    rows: Float[np.ndarray, "M degree 2*n"]
    ends: Float[np.ndarray, "2 2*n 2*n"]
    """They annihilate the modes that decay."""
    phases: Float[np.ndarray, "M pins nodes 2*n"]
    """Zero but on the interval that starts at x = 0."""
    phase_values: Float[AnyArray, "M pins"]
    damping: Float[np.ndarray, "M 2*n"]
    """Of the step at the start of each interval."""


def _points(nodes: Numbers, n: int) -> Numbers:
    """U at the Gauss points, and then at the later nodes."""
    return array_module(nodes).concatenate([VALUES @ nodes, nodes[:, 1:]])[..., :n].reshape(-1, n)


def _slopes(edges: Numbers, nodes: Numbers) -> Numbers:
    return SLOPES @ (nodes - nodes[:, :1]) / (edges[1:] - edges[:-1])[:, None, None]


def measure_scales(equations: Equations, curve: Curve, first: Scales | None) -> Scales:
    """A component that dies away is measured against a part of its `first` scale, and not against itself."""
    n = equations.n
    nodes = np.asarray(curve.nodes)
    U = nodes[..., :n].reshape(-1, n)
    ranges = np.ptp(U, axis=0)
    ranges = np.where(ranges > 1e-13 * ranges.max(), ranges, 0.0)
    U = np.where((ranges == 0) & (abs(U) < 1e-13 * ranges.max()), 0.0, U)  # rounding error would act as a coupling
    slopes = abs(_slopes(curve.edges, nodes))[..., :n].max((0, 1))
    length = float(ranges.max() / slopes[np.argmax(ranges)])

    # The size of each row's terms. A component that hardly varies takes the size at which it would matter in a row.
    laws = local(equations, U[:: len(U) // 399 + 1])
    coupling = (abs(laws.A[:, 0]) + abs(laws.viscosity[:, 0, 0]) / length + abs(laws.dg) * length).max(0)
    with np.errstate(divide="ignore", invalid="ignore"):
        natural = np.where(coupling * (coupling @ ranges)[:, None] > 0, (coupling @ ranges)[:, None] / coupling, np.inf)
    natural = np.where(np.isfinite(natural.min(0)), natural.min(0), ranges.max())
    ranges = np.where(ranges > 1e-6 * natural, np.maximum(ranges, SMALLEST_RANGE * natural), natural)
    if first is not None:
        ranges = np.maximum(ranges, SMALLEST_RANGE * first.of_V[:n])
    transport = (abs(laws.A[:, 0]) + abs(laws.viscosity[:, 0, 0]) / length).max(0) @ ranges
    return Scales(np.append(ranges, np.maximum(transport, abs(laws.source).max(0) * length)), length)


def weights_of(curve: Curve, ends: WaveEnds, phases: list[Phase], scales: Scales) -> Weights:
    edges = np.asarray(curve.edges)
    lengths = np.diff(edges)
    m = len(scales.of_V)
    of_F = scales.of_V[m // 2 :]
    measure = np.sqrt(lengths / scales.length)
    rows = measure[:, None, None] * np.sqrt(gauss(DEGREE)[1])[:, None] / np.append(of_F, of_F / scales.length)

    bases = [np.linalg.qr(end.basis / scales.of_V[:, None])[0] for end in ends]
    at_ends = np.array([np.eye(m) - basis @ basis.T for basis in bases]) / scales.of_V

    middle = int(np.argmin(abs(edges)))
    on_nodes = np.zeros((len(lengths), len(phases), DEGREE + 1, m))
    values = np.zeros((len(lengths), len(phases)))
    for index, (component, value) in enumerate(phases):
        row = SLOPE_AT_START * scales.length / lengths[middle] if value is None else np.eye(DEGREE + 1)[0]
        on_nodes[middle, index, :, component] = row / scales.of_V[component]
        values[middle, index] = (value or 0.0) / scales.of_V[component]
    return Weights(rows, at_ends, on_nodes, values, measure[:, None] / scales.of_V)


def _laws(equations: Equations, states: Numbers) -> tuple[Numbers, Numbers, Numbers]:
    """f^1, B^11 and g. Under a trace they compile much sooner without the Jacobians of `local`."""
    if is_traced(equations, states):
        _, flux, viscosity, source = jax.vmap(equations.laws)(states)
        return flux[:, 0], viscosity[:, 0, 0], source
    laws = local(equations, states)
    return laws.flux[:, 0], laws.viscosity[:, 0, 0], laws.source


def defects(equations: Equations, edges: Numbers, nodes: Numbers, weights: Weights) -> tuple[Rows, Numbers]:
    """With zeros in the rows that damp the step. Also returns the end states of V. Traceable."""
    xp = array_module(equations, nodes, weights)
    n = equations.n
    r = equations.hyperbolic
    M = len(nodes)
    end_states = xp.stack([equations.left, equations.right])
    flux, viscosity, source = _laws(equations, xp.concatenate([_points(nodes, n), end_states]))
    end_states = xp.concatenate([end_states, flux[-2:]], 1)
    at_gauss, at_nodes = flux[:-2].reshape(2, M, DEGREE, n)
    viscosity = viscosity[: M * DEGREE].reshape(M, DEGREE, n, n)
    source = source[: M * DEGREE].reshape(M, DEGREE, n)

    slopes = _slopes(edges, nodes)
    algebraic = at_nodes - nodes[:, 1:, n:]
    viscous = (viscosity * slopes[..., None, :n]).sum(-1) - at_gauss + VALUES @ nodes[..., n:]
    balance = slopes[..., n:] - source
    rows = weights.rows * xp.concatenate([algebraic[..., :r], viscous[..., r:], balance], -1)
    phases = (weights.phases * nodes[:, None]).sum((2, 3)) - weights.phase_values
    intervals = xp.concatenate([rows.reshape(M, -1), phases, xp.zeros((M, 2 * n))], 1)
    first = xp.append(weights.ends[0] @ (nodes[0, 0] - end_states[0]), 0.0)
    last = xp.append(weights.ends[1] @ (nodes[-1, -1] - end_states[1]), 0.0)
    return Rows(first, intervals, last), end_states


def jacobian(equations: Equations, edges: np.ndarray, nodes: np.ndarray, weights: Weights, in_parameter: Rows) -> Rows:
    """The rows that damp the step are left at zero."""
    n = equations.n
    r = equations.hyperbolic
    M = len(nodes)
    slopes = _slopes(edges, nodes)[..., :n].reshape(-1, n)
    laws = local(equations, _points(nodes, n), np.vstack([slopes, 0 * slopes]))
    inner = laws.at(slice(M * DEGREE))
    identity = np.eye(n)

    by_value, by_slope, by_node = parts = np.zeros((3, M * DEGREE, 2 * n, 2 * n))
    by_node[:, :r, :n] = laws.A[M * DEGREE :, 0, :r]
    by_node[:, :r, n:] = -identity[:r]
    by_value[:, r:n, :n] = (inner.on_slope - inner.A)[:, 0, r:]
    by_value[:, r:n, n:] = identity[r:]
    by_value[:, n:, :n] = -inner.dg
    by_slope[:, r:n, :n] = inner.viscosity[:, 0, 0, r:]
    by_slope[:, n:, n:] = identity
    by_slope /= np.repeat(np.diff(edges), DEGREE)[:, None, None]
    weighted = np.moveaxis(parts, 0, -2).reshape(M, DEGREE, 2 * n, 3, 2 * n) * weights.rows[..., None, None]
    rows = (WEIGHTS[:, None] @ weighted).reshape(M, DEGREE * 2 * n, -1)

    phases = weights.phases.reshape(M, weights.phases.shape[1], rows.shape[-1])
    intervals = np.concatenate([rows, phases, np.zeros((M, 2 * n, rows.shape[-1]))], 1)
    first, last = np.pad(weights.ends, ((0, 0), (0, 1), (0, 0)))
    return Rows(
        *(np.concatenate([part, own[..., None]], -1) for part, own in zip((first, intervals, last), in_parameter))
    )


def damped(matrix: Rows, weights: Weights, damping: float, parameter_scale: float) -> Rows:
    """With rows that ask for a short step. They are filled in place."""
    m = weights.damping.shape[1]
    matrix.intervals[:, -m:, :m] = damping * weights.damping[..., None] * np.eye(m)
    matrix.last[-1, -1] = damping / parameter_scale
    return matrix
