"""Hugoniot curves: the states that can be joined to a given left state.

With U = left + a w and |w| = 1, the jump condition divided by a has no trivial root, and at a = 0 it is the eigenvalue
problem for a characteristic speed. The curve is followed in (U, s) by pseudo-arclength.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import Any

import numpy as np

from ..errors import ConvergenceError, InputError, RankineHugoniotError
from ..numerics.continuation import Lengths, Smoothness, StalledError, follow
from ..support import arguments
from ..support.tracing import Numbers, array_module, detach, first_order_only, is_traced
from .laws import Equations, local
from .scales import state_units

MAX_POINTS = 600
NEWTON_STEPS = 8
SMOOTHNESS = Smoothness(drift=0.2, cosine=0.97)
"""Strict, since curves of different families may cross, and a step is cheap."""
SHORTEST_STEP = 1e-9
"""A curve that needs shorter steps has reached the edge of the states that the laws allow."""
FAR_OUT = 100
STEPS_LEFT = 1000
"""Beyond FAR_OUT times the left state, a curve is given up unless this many steps at its pace would reach the goal."""
NEARLY_BACK = 0.06
"""A curve has returned to the left state if it is this near, relative to the jump that it started from."""
UNEVEN_UNITS = 100
"""If the components' natural units differ by more than this, lengths along the curve are measured in those."""


class _NeverReachedError(RankineHugoniotError):
    """The curve was followed, and does not reach the goal."""


def _jump(equations: Equations, point: Numbers) -> tuple[Numbers, Numbers]:
    """The jump condition at point = (U, s), and its Jacobian."""
    xp = array_module(equations, point)
    ends = local(equations.moved(speed=point[-1]), xp.stack([equations.left, point[:-1]]))
    jacobian = xp.column_stack([ends.A[1, 0], ends.conserved[0] - ends.conserved[1]])
    return ends.excess[1], jacobian


def _solve(
    equations: Equations, point: np.ndarray, row: np.ndarray, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """Newton's method in the plane through `point` normal to `row`. Returns the point and the tangent there."""
    point = point.copy()
    for _ in range(NEWTON_STEPS):
        residual, jacobian = _jump(equations, point)
        matrix = np.vstack([jacobian, row])
        if not np.isfinite(matrix).all() or not np.isfinite(residual).all() or not np.linalg.slogdet(matrix)[0]:
            return None
        step, tangent = np.linalg.solve(matrix, np.column_stack([np.append(residual, 0), np.eye(len(point))[-1]])).T
        point -= step
        if np.abs(step / scale).max() < 1e-9:
            return point, tangent
    return None


def curve(
    equations: Equations, point: np.ndarray, tangent: np.ndarray, scale: np.ndarray, step: float, longest: float
) -> Iterator[np.ndarray]:
    """Points (U, s) along the curve, from near `point` on. Lengths are measured in units of `scale`."""

    def advance(old: tuple[np.ndarray, np.ndarray], length: float) -> tuple[np.ndarray, np.ndarray]:
        units = np.maximum(scale, np.abs(old[0]))
        direction = old[1] / np.linalg.norm(old[1] / units)
        guess = old[0] + length * direction
        new = _solve(equations, guess, direction / units**2, units)
        if new is None:
            raise ConvergenceError("the corrector does not converge")
        drift = np.linalg.norm((new[0] - guess) / units) / length
        SMOOTHNESS.require(float(drift), float(1 / np.linalg.norm(new[1] / units)))
        return new

    lengths = Lengths(step, longest, SHORTEST_STEP, growth=1.6, shrinkage=2)
    with suppress(StalledError):
        yield from (new for new, _ in islice(follow(advance, (point, tangent), lengths), MAX_POINTS))


def _families(equations: Equations) -> tuple[np.ndarray, np.ndarray]:
    state = local(equations, np.asarray(equations.left)[None]).at(0)
    if not all(np.isfinite(part).all() for part in state) or not np.linalg.slogdet(state.A0)[0]:
        raise InputError("the system is not finite, or f0 is singular, at the left state. Check it and the params.")
    speeds, vectors = np.linalg.eig(np.linalg.solve(state.A0, state.A[0]))
    if np.abs(speeds.imag).max() > 1e-8 * np.abs(speeds).max():
        raise InputError("the inviscid system is not hyperbolic at the left state. Choose another state.")
    order = np.argsort(speeds.real)
    return speeds.real[order], vectors.real[:, order].T


def other_state(equations: Equations, speed: Any, family: Any, amplitude: Any) -> tuple[Numbers, Numbers]:
    """The right state and the speed, as `Shock.from_left` describes them. `equations` has speed 0."""
    if (speed is None) == (amplitude is None) or (amplitude is not None and family is None):
        raise InputError("give either speed (and optionally family), or both family and amplitude.")
    target = arguments.scalar("speed", speed) if amplitude is None else arguments.scalar("amplitude", amplitude)
    fixed = detach(equations)
    goal = float(detach(target))
    left = np.asarray(fixed.left)
    speeds, vectors = _families(fixed)
    if family is None:
        return _in_any_family(equations, speed, goal, speeds)
    index = arguments.integer("family", family, 1, len(speeds)) - 1
    units = state_units(fixed)
    units = units if units.max() > UNEVEN_UNITS * units.min() else np.ones(len(left))
    scale = np.append(units * (np.abs(left / units).max() or 1.0), np.abs(speeds).max() or 1.0)
    if (np.abs(speeds - speeds[index]) < 1e-8 * scale[-1]).sum() > 1:
        raise RankineHugoniotError(
            f"family {family} shares its speed {speeds[index]:.6g} with another, so it has no single Hugoniot curve. "
            "Choose another family, or give both states to Shock."
        )

    def measure(point: Numbers, start: Numbers) -> Numbers:
        """What has to equal the target."""
        return point[-1] if amplitude is None else np.sign(goal) * ((point[:-1] - start) ** 2).sum() ** 0.5

    origin = np.append(left, speeds[index])
    if abs(measure(origin, left) - goal) < 1e-7 * (scale[-1] if amplitude is None else scale[:-1].min()):
        raise RankineHugoniotError(
            "this asks for a shock of no strength: the only state there is the left one. "
            f"Give a larger amplitude, or a speed further from the characteristic speed {speeds[index]:.8g}."
        )
    sides = _sides(fixed, origin, vectors[index], scale)
    for first, tangent in sides if amplitude is None else [sides[goal < 0]]:
        before = origin
        for point in chain([first], curve(fixed, first, tangent, scale, 1e-3, 0.2)):
            low = measure(before, left) - goal
            high = measure(point, left) - goal
            if low * high <= 0:
                found = _land(fixed, before + low / (low - high) * (point - before), goal, amplitude is None, scale)
                if found is None:
                    break
                if not is_traced(equations, target):
                    return found[0][:-1], found[0][-1]
                # One Newton step from the root carries the implicit derivative.
                xp = array_module(equations, target)
                (point, matrix) = found
                residual = xp.append(_jump(equations, point)[0], measure(point, equations.left) - target)
                point = first_order_only(point - np.linalg.inv(matrix) @ residual)
                return point[:-1], point[-1] if amplitude is not None else target
            size = np.abs(point / scale).max()
            if size > 1e8 or (size > FAR_OUT and amplitude is None and abs(high) > STEPS_LEFT * (abs(low) - abs(high))):
                break
            before = point
    raise _NeverReachedError(
        f"the Hugoniot curve of family {family} never has {'speed' if amplitude is None else 'amplitude'} {goal:g}. "
        f"The characteristic speeds at the left state are {np.array2string(speeds, precision=6)}: "
        "try another family, or a weaker shock."
    )


def _in_any_family(equations: Equations, speed: Any, goal: float, speeds: np.ndarray) -> tuple[Numbers, Numbers]:
    """A family that is slower than the shock gives an expansion shock, so it is tried only if there is no other."""
    families = range(min(int(np.searchsorted(speeds, goal)) + 1, len(speeds)), len(speeds) + 1)
    failures = []
    for family in families:
        try:
            return other_state(equations, speed, family, None)
        except RankineHugoniotError as error:
            failures.append(error)
    if len(failures) == 1:
        raise failures[0]
    other_causes = dict.fromkeys(str(error) for error in failures if not isinstance(error, _NeverReachedError))
    unfollowed = "".join(f" Also, {cause}" for cause in other_causes)
    raise RankineHugoniotError(
        f"no shock of speed {goal:g} was found, in any family that is faster than that ({families[0]} to "
        f"{families[-1]}). The characteristic speeds at the left state are {np.array2string(speeds, precision=6)}: "
        f"choose a speed just below one of them, or another left state.{unfollowed}"
    )


def _sides(
    equations: Equations, origin: np.ndarray, vector: np.ndarray, scale: np.ndarray
) -> list[tuple[np.ndarray, np.ndarray]]:
    """A first point and tangent on each side of the left state; the compressive side, with lower speed, comes first."""
    sides = []
    for sign in (1, -1):
        direction = sign * np.append(vector, 0) / np.linalg.norm(vector / scale[:-1])
        for distance in (1e-3, 1e-4, 1e-5):
            found = _solve(equations, origin + distance * direction, direction / scale**2, 100 * scale)
            if found is not None and np.linalg.norm(((found[0] - origin) / scale)[:-1]) < 1.1 * distance:
                sides.append(found)
                break
        else:
            raise RankineHugoniotError(
                "the Hugoniot curve cannot be started at the left state. Give both states to Shock."
            )
    return sorted(sides, key=lambda side: side[0][-1])


def _land(
    equations: Equations, point: np.ndarray, goal: float, by_speed: bool, scale: np.ndarray
) -> tuple[np.ndarray, np.ndarray] | None:
    """The point of the curve near `point` with the wanted speed or amplitude, and the Jacobian that fixes it."""
    left = np.asarray(equations.left)
    start = point
    for _ in range(2 * NEWTON_STEPS):
        residual, jacobian = _jump(equations, point)
        length = np.linalg.norm(point[:-1] - left)
        row = np.eye(len(point))[-1] if by_speed else np.append(np.sign(goal) * (point[:-1] - left) / length, 0)
        matrix = np.vstack([jacobian, row])
        step = np.linalg.solve(matrix, np.append(residual, (point[-1] if by_speed else np.sign(goal) * length) - goal))
        point = point - step
        if not np.linalg.norm((point - start)[:-1]) < 0.5 * np.linalg.norm(start[:-1] - left):
            return None
        if np.abs(step / np.maximum(scale, np.abs(point))).max() < 1e-9:
            return point, matrix
    return None


def leaving(equations: Equations, point: np.ndarray, sign: int, pace: float = 1.0) -> Iterator[np.ndarray]:
    """The curve from a known shock `point`: towards the left state at first if `sign` is 1, else away from it.

    The lengths of its steps are multiplied by the `pace`.
    """
    left = np.asarray(equations.left)
    tangent = np.linalg.svd(_jump(equations, point)[1])[2][-1]
    tangent *= sign * np.sign(tangent[:-1] @ (left - point[:-1]))
    speeds = np.abs(_families(equations.moved(speed=np.zeros(())))[0])
    scale = np.append(
        np.full(len(left), min(np.abs(point[:-1] - left).max(), np.abs(left).max() or np.inf)), speeds.max() or 1.0
    )
    return curve(equations, point, tangent, scale, 1e-2 * pace, 0.04 * pace)


def slower_weak_shock(equations: Equations, point: np.ndarray) -> np.ndarray | None:
    """The slowest point between the left state and a known shock, if it is slower than that shock.

    Then the shock violates Liu's entropy condition, which for one equation is Oleinik's. That says nothing of a shock
    whose curve does not lead to the left state.
    """
    left = np.asarray(equations.left)
    sizes = np.maximum(abs(left), abs(point[:-1]))
    sizes = np.maximum(sizes, 1e-6 * sizes.max())
    jump = (point[:-1] - left) / sizes
    between = [point]
    for weaker in leaving(equations, point, 1, pace=float(np.linalg.norm(jump))):
        part = (weaker[:-1] - left) / sizes
        if np.linalg.norm(part) > 3 * np.linalg.norm(jump):
            break
        if np.linalg.norm(part) < NEARLY_BACK * np.linalg.norm(jump):
            speeds = np.array(between)[:, -1]
            is_slower = speeds.min() < point[-1] - 1e-7 * abs(speeds).max()
            return between[int(np.argmin(speeds))] if is_slower else None
        between.append(weaker)
    return None
