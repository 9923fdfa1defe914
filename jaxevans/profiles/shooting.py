"""Orbits of the profile equation, by diffrax's integrators: single shots as starts, and multiple shooting.

Multiple shooting integrates across each *segment* between two nodes, and asks that the orbit arrive where the next
segment starts. A segment is integrated in the direction in which its fastest mode decays, by an implicit solver if that
mode is stiff. It is kept so short that no other mode grows much.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from ..equations.laws import Equations, local
from ..errors import ProfileError
from ..support.blocks import in_blocks
from .curves import Curve, Samples, Scales, node_positions
from .line import LineDomain

LAUNCH = 1e-4
"""A shot starts this close to an end state, relative to the scales, and stops at three times that from the other."""
NEAR_MISS = 0.05
"""A shot that passes this close to the far state is a good enough start."""
EXPLICIT_SHOT_STEPS = 32_768
"""They let a tail ring for a thousand turns."""
IMPLICIT_SHOT_STEPS = 2048
"""An explicit shot that misses after half as many looks stiff."""

LARGEST_GROWTH = 5
"""In e-foldings across one segment."""
STIFF = 100
"""A segment across which a mode decays by more e-foldings than this goes to the implicit solver."""
MAX_INTERVALS = 4000
"""With more, collocation is the only method that ends in reasonable time."""
MAX_STEPS = 400
"""Of a segment. One that needs more is lost."""
SHORTEST_STIFF_STEP = 1 / 128
"""As a share of the segment. A start off the slow manifold has a thin layer, which is to be damped and not resolved."""
BLOCK = 128
"""Segments per compiled call."""
EXPLICIT_TOLERANCE = 1e-13
"""Of a segment. It is as tight as the explicit solver can meet in double precision."""
IMPLICIT_TOLERANCE = 1e-11
"""Likewise for the implicit solver."""
STAGE_TOLERANCE = 1e-6
"""Of the last Newton step for an implicit stage, whose error is about the square of this."""


def _slope(equations: Equations, U: Array) -> Array:
    """Of U, or of V = (U, F)."""
    laws = local(equations, U[None])
    return jnp.append(laws.slope(equations.hyperbolic), laws.source)[: len(U)]


@partial(jax.jit, static_argnums=0)
def _shoot(
    is_stiff: bool, equations: Equations, start: Array, target: Array, scales: Array, unit: Array
) -> tuple[Array, Array]:
    """The orbit from `start`, with x in this `unit`, until it reaches the target or clearly will not.

    The two rows of the scales are those at the start and at the target.
    """
    import diffrax

    n = equations.n

    def field(t: Any, y: Array, _: None) -> Array:
        return unit * _slope(equations, start + y * scales[0]) / scales[0]

    def has_ended(t: Any, y: Array, args: None, **_: Any) -> Array:
        offset = abs(start + y * scales[0] - target)[:n]
        has_arrived = (offset / scales[1, :n]).max() < 3 * LAUNCH
        has_escaped = ~(offset.max() < 100 * abs(target - start)[:n].max())
        return has_arrived | has_escaped

    solution = diffrax.diffeqsolve(
        diffrax.ODETerm(field),  # type: ignore[arg-type]
        diffrax.Kvaerno3() if is_stiff else diffrax.Tsit5(),
        t0=0.0,
        t1=1e12,
        dt0=1e-2,
        y0=jnp.zeros_like(start),
        saveat=diffrax.SaveAt(t0=True, steps=True),
        stepsize_controller=diffrax.PIDController(rtol=1e-5 if is_stiff else 1e-8, atol=1e-8),
        event=diffrax.Event(has_ended),
        adjoint=diffrax.ForwardMode(),
        max_steps=IMPLICIT_SHOT_STEPS if is_stiff else EXPLICIT_SHOT_STEPS,
        throw=False,
    )
    return unit * solution.ts, (start + solution.ys * scales[0])[:, :n]  # type: ignore[operator]


def shots(equations: Equations, domain: LineDomain, scales: Scales) -> Iterator[Samples]:
    """Orbits that leave one end state along a mode and arrive near the other. The scales are those of U or of V."""
    n = equations.n
    states = domain.states[:, : len(scales.ranges)]
    sizes = scales.at(states)
    looks_stiff = False
    for is_stiff in (False, True):
        if is_stiff and not looks_stiff:
            return
        for side, direction, rate in _aims(domain, n):
            other = 1 - side
            outwards = other - side
            start = states[side] + LAUNCH * direction[: states.shape[1]] / abs(direction[:n] / sizes[side, :n]).max()
            orbit = _shoot(is_stiff, equations, start, states[other], sizes[[side, other]], np.array(outwards / rate))
            x, U = map(np.asarray, orbit)
            misses = np.nan_to_num((abs(U - states[other, :n]) / sizes[other, :n]).max(1), nan=np.inf)
            last = int(np.argmin(misses))
            if misses[last] < NEAR_MISS:
                x, U = x[: last + 1], U[: last + 1]
                if side == 1:  # it was shot towards falling x
                    x, U = x[::-1], U[::-1]
                yield Samples(x, U).smoothed()
            else:
                looks_stiff |= np.isfinite(x).sum() > IMPLICIT_SHOT_STEPS / 2


def _aims(domain: LineDomain, n: int) -> Iterator[tuple[int, np.ndarray, float]]:
    """The side, the direction and the rate of each shot. Where an end has only one mode, the profile lies along it."""
    jump = domain.states[1, :n] - domain.states[0, :n]
    for side in np.argsort(domain.mode_counts, kind="stable"):
        end = domain.ends[side]
        rate, vector = end.mode_along(jump)
        direction = vector.real
        direction = direction * np.sign(direction[:n] @ jump or 1) * (1 - 2 * side)
        yield side, direction, rate.real
        if len(end.rates) == 1:
            yield side, -direction, end.slowest


@partial(jax.jit, static_argnums=0)
def _orbits(is_stiff: bool, equations: Equations, segments: Float[Array, "m 2*n+2"]) -> tuple[Array, Array]:
    """Where each orbit arrives, and the derivative in its start. A row holds the start, scales, length and step."""
    import diffrax
    import optimistix

    n = segments.shape[1] // 2 - 1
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
    flow = local(equations, U).flow(equations.hyperbolic)
    rates = np.linalg.eigvals(flow[:, : U.shape[1], : U.shape[1]])
    at_states = np.stack([rates.real.max(1), -rates.real.min(1), abs(rates).max(1)]).clip(0)
    rightwards, leftwards, largest = np.maximum(at_states[:, :-1], at_states[:, 1:])
    return rightwards, leftwards, largest


def edges_against_growth(equations: Equations, curve: Curve) -> np.ndarray:
    """Further edges, with which no segment holds too much growth."""
    edges = np.asarray(curve.edges)
    x, V, _ = curve.samples()
    rightwards, leftwards, _ = _extreme_rates(equations, V)
    growth = (np.minimum(rightwards, leftwards) * np.diff(x)).reshape(len(curve.nodes), -1).max(1)
    parts = np.ceil(growth / LARGEST_GROWTH).clip(1).astype(int)
    if parts.sum() > MAX_INTERVALS:
        raise ProfileError("the equation is stiff in both directions, which only collocation can handle")
    inner = [np.linspace(low, high, count + 1)[1:-1] for low, high, count in zip(edges, edges[1:], parts)]
    return np.concatenate(inner)


def interval_misses(
    equations: Equations, edges: np.ndarray, nodes: np.ndarray, scales: np.ndarray
) -> tuple[Float[np.ndarray, "M rows"], Float[np.ndarray, "M rows columns"]]:
    """By how much the orbit from each node misses the next, relative to the scales; and the Jacobian in the nodes."""
    M, count, m = nodes.shape
    V = np.vstack([nodes[:, :-1].reshape(-1, m), nodes[-1, -1]])
    lengths = np.diff(node_positions(equations.geometry.mesh(edges))).ravel()
    rightwards, leftwards, largest = _extreme_rates(equations, V)
    is_backward = (rightwards > leftwards) & (rightwards * lengths > 1)
    is_stiff = largest * lengths > STIFF
    # At a jump, the two intervals have nodes of their own.
    lefts, rights = nodes[:, :-1].reshape(-1, m), nodes[:, 1:].reshape(-1, m)
    starts, targets = np.where(is_backward[:, None], [rights, lefts], [lefts, rights])
    # The controller sees only the orbit, so the steps are also limited for the sake of its derivative.
    steps = np.where(is_stiff, 1 / 8, 1 / np.maximum(largest * lengths, 1))
    segments = np.column_stack([starts, 0 * starts + scales, np.where(is_backward, -lengths, lengths), steps])
    arrivals = np.empty((len(segments), m))
    derivatives = np.empty((len(segments), m, m))
    for is_implicit in map(bool, np.unique(is_stiff)):
        chosen = is_stiff == is_implicit
        orbits = partial(_orbits, is_implicit)
        arrivals[chosen], derivatives[chosen] = in_blocks(orbits, BLOCK, equations, segments[chosen])

    misses = targets - arrivals
    by_left = np.where(is_backward[:, None, None], np.eye(m), -derivatives)
    by_right = np.where(is_backward[:, None, None], -derivatives, np.eye(m))
    by_nodes = sum(
        part.reshape(M, count - 1, m, 1, m) * np.eye(count - 1, count, offset)[:, None, :, None]
        for offset, part in enumerate((by_left, by_right))
    )
    return (misses / scales).reshape(M, -1), (by_nodes / scales[:, None, None]).reshape(M, -1, count * m)
