"""From a rough guess to a profile within the tolerance: damped Newton steps on a mesh that adapts."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..equations.laws import Equations, local
from ..equations.scales import state_units
from ..errors import ProfileError
from ..support.nodes import spread
from ..support.tracing import Numbers, array_module
from .collocation import NODES, Conditions, Factors, chord_step, newton_step
from .conditions import Pin, assemble, extra_components, family_size, gap_directions
from .guesses import Ends, Samples
from .profile import TO_LEGENDRE, Curve
from .rest_points import common_range, component_scales
from .shooting import shooting_step

METHODS = ("collocation", "shooting")
INTERVALS = (32, 64, 128, 256)
"""Few sizes, because under a trace each compiles anew."""
NEWTON_STEPS = 40
SMALLEST_DAMPING = 1 / 256
MESHES_PER_SIZE = 3
CHORD_RATE = 0.08
"""Chord steps that shrink more slowly than this cost more than Newton's."""
NOISE = 5e-13
"""What rounding leaves in a profile whose equations are well scaled."""
LARGEST_NOISE = 1e-8
"""A stiff component, which collocation does not damp, gathers rounding error from every interval. An error below this
that twice as many intervals fail to halve is taken for such noise, and is reported as the profile's error."""
DECAY = 1e-3
"""The domain ends where the profile is within this fraction of rtol of the end states."""


class Solution(NamedTuple):
    curve: Curve
    conditions: Conditions
    pins: list[Pin]
    error: float
    gap: np.ndarray
    """The jump left at x = 0, along `conditions.gaps`."""
    others: tuple["Solution", ...] = ()
    """Further profiles of the same shock that were met on the way."""


def rounding_floor(equations: Equations) -> float:
    """The accuracy that rounding allows. The flux excess of a weak shock is quadratic in its amplitude."""
    left, right = np.stack([equations.left, equations.right]) / state_units(equations)
    return 2e-15 * max(1.0, float(np.abs(left).max() / np.abs(right - left).max())) ** 2


def interval_errors(nodes: Numbers, scales: np.ndarray) -> Numbers:
    """The highest Legendre coefficients on each interval, relative to the scales."""
    xp = array_module(nodes)
    return (abs(xp.einsum("ka,mai->kmi", TO_LEGENDRE[-2:], nodes - nodes[:, :1])).sum(0) / scales).max(1)


def node_positions(edges: np.ndarray) -> np.ndarray:
    return edges[:-1, None] + np.diff(edges)[:, None] * NODES


def even_mesh(edges: np.ndarray, shares: np.ndarray, count: int) -> np.ndarray:
    """Equal shares on `count` intervals, with an edge at 0."""
    middle = int(np.argmin(np.abs(edges)))
    left = int(np.clip(round(count * shares[:middle].sum() / shares.sum()), 4, count - 4))
    return np.append(
        spread(edges[: middle + 1], shares[:middle], left)[:-1], spread(edges[middle:], shares[middle:], count - left)
    )


def _curve(function: Callable[[np.ndarray], np.ndarray], edges: np.ndarray, ends: Ends) -> Curve:
    states = np.stack([end.state for end in ends])
    rates = np.array([end.slowest for end in ends])
    return Curve(edges, function(node_positions(edges)), states, rates)


def centred(samples: Samples, ends: Ends, pin: Pin) -> Samples:
    """The samples, translated so that the pin holds, or nearly."""
    x = samples.x
    U = samples.U
    value = (ends[0].state + ends[1].state)[pin.component] / 2 if pin.value is None else pin.value
    offset = U[:, pin.component] - value
    crossings = np.flatnonzero((offset[:-1] * offset[1:] <= 0) & (offset[:-1] != offset[1:]))
    if not len(crossings):
        return samples._replace(x=x - x[np.clip(np.argmin(np.abs(offset)), 1, len(x) - 2)])
    i = crossings[len(crossings) // 2]
    between = np.linspace(x[i], x[i + 1], 65)
    offsets = np.sign(offset[i + 1] - offset[i]) * (samples.interpolant()(between)[:, pin.component] - value)
    return samples._replace(x=x - np.interp(0, offsets, between))


def first_curve(equations: Equations, samples: Samples, ends: Ends, rtol: float) -> Curve:
    """The samples with exponential tails, on a domain and a mesh that suit them."""
    x = samples.x
    U = samples.U
    left, right = (end.state for end in ends)
    scales = component_scales(equations, np.stack([left, right]))
    far = [np.flatnonzero((np.abs(U - end.state) / scale).max(1) > 1e-4) for end, scale in zip(ends, scales)]
    if not all(map(len, far)):
        raise ProfileError("the guess stays at one end state")
    first = max(far[0][0] - 1, 0)
    last = min(far[1][-1] + 1, len(x) - 1)
    if not x[first] < 0 < x[last]:
        raise ProfileError("the guess does not pass through the phase condition")
    interpolant = samples.interpolant()
    x = x[first : last + 1]
    U = U[first : last + 1]

    def function(points: np.ndarray) -> np.ndarray:
        inside = np.clip(points, x[0], x[-1])
        end = np.where(points[..., None] < 0, left, right)
        rate = np.where(points < 0, ends[0].slowest, ends[1].slowest)
        inner = interpolant(inside)
        return end + (inner - end) * np.exp(-rate * np.abs(points - inside))[..., None]

    tails = []
    for end, scale, state in zip(ends, scales, U[[0, -1]]):
        distance = max((np.abs(state - end.state) / scale).max(), 1e-4)
        tails.append(np.log(distance / (DECAY * rtol)) / end.slowest * np.linspace(0, 1, 101)[1:] ** 2)
    core = np.interp(np.linspace(0, len(x) - 1, 601), np.arange(len(x)), x)
    grid = np.unique(np.concatenate([x[0] - tails[0], core[np.abs(core) > 1e-9 * np.ptp(x)], [0], x[-1] + tails[1]]))
    values = function(grid)
    value_scales = component_scales(equations, values)
    # A relative change c over a short length needs about c^(1 / 8) of an interval, also far out in the tails.
    distance = np.min([(np.abs(values - end.state) / value_scales).max(1) for end in ends], 0)
    change = (np.abs(np.diff(values, axis=0)) / value_scales[1:]).max(1)
    distance = np.minimum(np.maximum(distance[1:], distance[:-1]), 1) + 1e-300
    shares = np.minimum(change / distance, 2) * distance ** (1 / 8) + 2 * change + 0.5 * np.diff(grid) / np.ptp(grid)
    return _curve(function, even_mesh(grid, shares, INTERVALS[0]), ends)


def _newton(
    equations: Equations, curve: Curve, conditions: Conditions, tolerance: float, method: str
) -> tuple[Curve, np.ndarray]:
    take_step = shooting_step if method == "shooting" else newton_step

    def step(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        change, gap, *_ = take_step(equations, np.asarray(curve.edges), nodes, conditions)
        return change, gap, float(np.abs(change / scales).max())

    nodes = np.asarray(curve.nodes)
    damping = 1.0
    scales = component_scales(equations, nodes)
    change, gap, size = step(nodes)
    for _ in range(NEWTON_STEPS):
        if size < tolerance:
            return Curve(curve.edges, nodes + change, curve.ends, curve.rates), gap
        if not np.isfinite(size) or damping < SMALLEST_DAMPING:
            break
        trial = step(nodes + damping * change)
        if trial[2] < (1 - damping / 4) * size:
            nodes = nodes + damping * change
            (change, gap, size) = trial
            damping = min(1.0, 2 * damping)
        else:
            damping /= 4
    raise ProfileError("Newton's method does not converge")


def _chord(
    equations: Equations, curve: Curve, conditions: Conditions, factors: Factors, tolerance: float
) -> tuple[Curve, np.ndarray] | None:
    """Newton's method with the Jacobian of a nearby profile. None unless it converges quickly."""
    nodes = np.asarray(curve.nodes)
    unknowns = (len(nodes) + 1) * equations.n + len(conditions.gaps)
    if factors.condensed_inverse.shape != (unknowns, unknowns):
        return None
    scales = component_scales(equations, nodes)
    previous = np.inf
    while True:
        change, gap = chord_step(equations, np.asarray(curve.edges), nodes, conditions, factors)
        size = np.abs(change / scales).max()
        if not size < CHORD_RATE * previous:
            return None
        nodes = nodes + change
        if size < tolerance:
            return Curve(curve.edges, nodes, curve.ends, curve.rates), gap
        previous = size


def _complete(
    equations: Equations, ends: Ends, curve: Curve, pins: list[Pin], keep: bool
) -> tuple[list[Pin], np.ndarray]:
    """All the pins and gaps that this type of shock needs. With `keep`, extra pins hold the guess's values."""
    n = equations.n
    r = equations.hyperbolic
    size = family_size(ends, n - r)
    missing = max(1, size) - len(pins)
    gaps = np.zeros((max(0, 1 - size), n))
    if not missing and not len(gaps):
        return pins, gaps
    conditions = assemble(ends, pins + pins[:1] * missing, gaps, np.asarray(curve.edges))
    matrix = newton_step(equations, curve.edges, curve.nodes, conditions).matrix
    middle = int(conditions.middle)
    if not np.isfinite(matrix).all():
        raise ProfileError("the equations are not finite along the guess")
    centre = np.asarray(curve.nodes)[middle, 0]
    scale = component_scales(equations, np.asarray(curve.nodes))[middle, 0]
    if len(gaps):
        # The orbits usually miss each other in a component that the guess leaves flat, so its range is no guide.
        scale = common_range(equations, scale)
        return pins, gap_directions(matrix, len(gaps), middle, scale, local(equations, centre[None]).A[0, 0, :r])
    extra = extra_components(matrix, pins, missing, middle, scale)
    return pins + [Pin(component, float(centre[component]) if keep else None) for component in extra], gaps


def refine(
    equations: Equations,
    ends: Ends,
    curve: Curve,
    pins: list[Pin],
    rtol: float,
    *,
    keep: bool = False,
    factors: Factors | None = None,
    method: str = "collocation",
) -> Solution:
    """Raises ProfileError with a short reason if the guess leads to no profile.

    `factors` hold the Jacobian of a nearby profile on the same mesh.
    """
    pins, gaps = _complete(equations, ends, curve, pins, keep)
    tolerance = max(rtol, rounding_floor(equations), NOISE)
    sizes = [size for size in INTERVALS for _ in range(MESHES_PER_SIZE) if size >= len(curve.nodes)]
    best: Solution | None = None
    while sizes:
        edges = np.array(curve.edges)
        conditions = assemble(ends, pins, gaps, edges)
        by_chord = _chord(equations, curve, conditions, factors, tolerance) if factors and best is None else None
        # Convergence is quadratic, so the step after one of size sqrt(tolerance) is below the tolerance.
        last_step = max(np.sqrt(tolerance) / 100, 100 * tolerance)
        curve, gap = by_chord or _newton(equations, curve, conditions, last_step, method)
        nodes = np.asarray(curve.nodes)
        scales = component_scales(equations, nodes)
        errors = interval_errors(nodes, scales.min(1))
        left_over = np.abs((nodes - np.asarray(curve.ends)[:, None, None]) / scales).max(-1)[[0, 1], [0, -1], [0, -1]]
        # What is left at an end may be noise, which no longer domain would remove. The end intervals show its size.
        end_noise = np.minimum(10 * errors[[0, -1]], tolerance)
        short = left_over > np.maximum(end_noise, max(30 * DECAY * rtol, 10 * rounding_floor(equations), 2 * NOISE))
        solution = Solution(
            curve, conditions, pins, float(max(errors.max(), *left_over, rounding_floor(equations))), gap
        )
        if errors.max() <= tolerance and not short.any():
            return solution
        if best is None or solution.error < best.error / 2:
            best = solution
        elif best.error < LARGEST_NOISE and len(nodes) > len(best.curve.nodes):
            return best
        if errors.max() > 0.3 or left_over.max() > 0.3:
            raise ProfileError("the orbit does not settle at the end states")
        shares = np.maximum(errors, tolerance * 1e-4) ** (1 / (len(NODES) - 2))
        shares = np.maximum(shares, 0.7 * np.maximum(np.append(shares[1:], 0), np.append(0, shares[:-1])))
        edges[[0, -1]] += short * np.array([-1, 1]) * np.log(left_over / (DECAY * rtol) + 1) / np.asarray(curve.rates)
        sizes.pop(0)
        while len(sizes) > 1 and (shares.sum() / sizes[0]) ** (len(NODES) - 2) > 3 * tolerance:
            sizes.pop(0)
        if sizes:
            curve = _curve(curve, even_mesh(edges, shares, sizes[0]), ends)
    if best is not None and best.error < LARGEST_NOISE:
        return best
    raise ProfileError(f"the error stays at {max(errors.max(), *left_over):.1e} on {INTERVALS[-1]} intervals")
