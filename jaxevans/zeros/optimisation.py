"""Searches in the space of parameters p with optax, for a zero lam(p) that is tracked from each trial to the next:

    most_unstable:      maximise Re lam(p),
    nearest_boundary:   minimise |(p - start) / units| subject to Re lam(p) = 0.

The constraint is solved for one parameter, which leaves a search over the others.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ..errors import ConvergenceError, InputError, JaxEvansError
from ..support import arguments
from ..support.no_derivative import not_differentiable, withheld
from ..support.progress import logger, long_work, report
from ..support.tracing import Numbers, change_of, eagerly, first_order_only, is_traced, numbers
from .crossing import cross, land, on_axis
from .families import CORRECTOR_STEPS, Family, Parameters, Point
from .peaks import peak_motion
from .tracking import advance, first_point

FIRST_STEP = 0.1
"""The objective is scaled so that a plain gradient step covers at most this fraction of the bounds."""
AT_A_BOUND = 1e-12
"""Relative to the distance between the bounds. It allows for rounding."""

Objective = Callable[[Parameters], tuple[float, Parameters, Point]]
"""From the parameters to the value, its gradient, and the zero there."""


@dataclass(frozen=True)
class Optimum:
    """A local optimum, from `most_unstable` or `nearest_boundary`.

    Attributes:
        parameters: where it is, with the shape of `start`.
        zero: the zero there.
        converged: whether the gradient within the bounds fell below the tolerance. If not, it is the best point seen.
        path: the parameters after each step.

    Example:
        >>> import jaxevans as je
        >>> best = je.most_unstable(lambda p: lambda lam: lam - p * (2 - p), 0.5, guess=0.7, bounds=(0, 2))
        >>> best.converged, round(best.zero.real, 6)
        (True, 1.0)
    """

    parameters: Any
    zero: complex
    converged: bool
    path: np.ndarray = field(repr=False)


def _box(start: Any, bounds: Any) -> tuple[Parameters, Parameters, Parameters]:
    first = numbers(arguments.array("start", start))
    limits = numbers(arguments.array("bounds", bounds))
    if first.ndim > 1 or limits.shape not in ((*first.shape, 2), (first.size, 2)):
        raise InputError("give start as one number per parameter, and bounds as one pair (low, high) per parameter.")
    low, high = limits.reshape(-1, 2).T
    if not ((low <= first) & (first <= high) & (low < high)).all():
        raise InputError("start must lie within the bounds, and each pair of bounds must have low < high.")
    return first.reshape(-1), low, high


def _minimise(
    objective: Objective,
    start: Parameters,
    low: Parameters,
    high: Parameters,
    optimizer: Any,
    steps: int,
    tol: float,
    curvature: float = 0.0,
    tracers: Any = (),
) -> tuple[list[Point], bool]:
    """The points that an optax optimiser visits, ending with the best. It works in the unit box.

    `curvature` is the objective's there, if that is known roughly. `tracers` are those of the family.
    """
    import optax

    if not isinstance(optimizer, optax.GradientTransformation | None):
        raise InputError(f"optimizer must come from optax, such as optax.adam(0.05), not {type(optimizer).__name__}.")
    steps = arguments.integer("max_steps", steps, 1, 10**6)
    tol = float(arguments.between("tol", tol, 0))
    optimizer = optax.with_extra_args_support(optimizer or optax.lbfgs())
    u = (start - low) / (high - low)
    known = {}
    value, gradient, _ = known[u.tobytes()] = objective(start)
    unit = max(abs(value), curvature, np.linalg.norm(gradient * (high - low)) / FIRST_STEP) or 1.0

    def scaled(u: np.ndarray) -> tuple[float, np.ndarray, Point | None]:
        """Constant beyond the bounds, and infinite where the zero cannot be followed."""
        u = np.clip(u, 0, 1)
        try:
            if u.tobytes() not in known:
                known[u.tobytes()] = objective(low + u * (high - low))
        except JaxEvansError:
            return np.inf, 0 * u, None
        value, gradient, point = known[u.tobytes()]
        blocked = ((u == 0) & (gradient > 0)) | ((u == 1) & (gradient < 0))
        return value / unit, np.where(blocked, 0, gradient * (high - low) / unit), point

    def for_line_search(u: Numbers) -> Numbers:
        with jax.disable_jit(False), eagerly(tracers):
            value, gradient, _ = scaled(numbers(u))
        return value + (u - numbers(u)) @ (gradient * (np.clip(numbers(u), 0, 1) == numbers(u)))

    def update(u: np.ndarray, state: Any, value: float, gradient: np.ndarray) -> tuple[Any, Any]:
        # A line search calls back for values, which need Python: so its loop must not be compiled.
        try:
            with jax.disable_jit():
                return optimizer.update(gradient, state, u, value=value, grad=gradient, value_fn=for_line_search)
        except (AttributeError, TypeError) as error:
            raise InputError(
                f"this optimiser needs more than a plain array of parameters and its gradient ({error}), as "
                "optax.lookahead does. Use one such as optax.adam(0.05), or leave it out for L-BFGS."
            ) from error

    def shortened(u: np.ndarray, change: np.ndarray) -> np.ndarray:
        """The step is cut until the zero can be followed to its end. If that fails, u stays."""
        for cuts in range(4):
            trial = np.clip(u + change / 3**cuts, 0, 1)
            if np.isfinite(trial).all() and scaled(trial)[2] is not None:
                return trial
        return u

    state = optimizer.init(u)
    path = []
    idle = 0
    for step in range(steps + 1):
        value, gradient, reached = scaled(u)
        assert reached is not None
        path.append(reached)
        report(f"optimising: step {step}, gradient {np.linalg.norm(gradient):.1e}")
        if np.linalg.norm(gradient) <= tol:
            return path, True
        if step == steps or idle > 3:
            break
        change, state = update(u, state, value, gradient)
        moved = shortened(u, np.asarray(change))
        idle = idle + 1 if (moved == u).all() else 0
        u = moved
    _, _, best = min(known.values(), key=lambda entry: entry[0])
    return [*path, best], False


def _optimum(path: list[Point], converged: bool, zero: complex, shape: tuple[int, ...]) -> Optimum:
    if not converged:
        logger.warning("jaxevans: the search has not converged. Allow more steps, or use the default optimiser.")
    visited = np.array([point.parameters for point in path]).reshape(-1, *shape)
    return Optimum(visited[-1], zero, converged, visited)


def most_unstable(
    family: Any,
    start: Any,
    guess: Any,
    bounds: Any,
    xi: Any = 0.0,
    *,
    optimizer: Any = None,
    max_steps: int = 200,
    tol: float = 1e-5,
) -> Optimum:
    """The parameters at which a zero has its largest real part, locally.

    They and the zero are differentiable in the bounds, in xi and in whatever else the family depends on.

    Args:
        family: as for `track_zero`, with one argument per parameter. An `Evans` gives the most unstable xi.
        start: one number per parameter.
        guess: near the zero at `start`.
        bounds: one pair (low, high) per parameter.
        xi: a wave number, or a function of the parameters.
        optimizer: any from optax; L-BFGS by default. It sees the bounds as the unit box, and gradients of about 0.1.
        max_steps: of the optimiser.
        tol: it stops when the gradient is below this, in those units.

    Returns:
        An `Optimum`.

    Example:
        >>> import jaxevans as je
        >>> def family(p):  # its zero is p (2 - p)
        ...     return lambda lam: lam - p * (2 - p)
        >>> print(f"{je.most_unstable(family, 0.5, guess=0.7, bounds=(0, 2)).parameters:.3f}")
        1.000
    """
    first, low, high = _box(start, bounds)
    problem = Family(family, xi)
    with problem.studied(first):
        seen = [first_point(problem, first, guess)]

        def objective(parameters: np.ndarray) -> tuple[float, np.ndarray, Point]:
            nearest = min(seen, key=lambda point: np.linalg.norm((point.parameters - parameters) / (high - low)))
            leg = advance(problem, nearest, parameters)
            if leg.reason:
                raise ConvergenceError(leg.reason)
            seen.append(leg.point)
            return -leg.point.zero.real, -leg.point.gradient.real, leg.point

        path, converged = _minimise(objective, first, low, high, optimizer, max_steps, tol, tracers=problem.tracers)
    optimum = _optimum(path, converged, path[-1].zero, np.shape(numbers(start)))
    if not is_traced(problem.tracers, bounds):
        return optimum
    with eagerly(problem.tracers, bounds), long_work():
        return _differentiated(optimum, problem, path[-1], arguments.array("bounds", bounds).reshape(-1, 2))


def _differentiated(optimum: Optimum, family: Family, best: Point, bounds: Numbers) -> Optimum:
    """With the caller's derivative. A parameter at a bound stays there, and the others follow the peak."""
    optimum = replace(optimum, path=withheld("Optimum.path", "Differentiate Optimum.parameters."))
    if not optimum.converged:
        missing = withheld("a search that has not converged", "Allow more steps, or use the default optimiser.")
        return replace(optimum, parameters=missing, zero=missing)
    widths = np.ptp(numbers(bounds), axis=1)
    is_at_bound = abs(numbers(bounds) - best.parameters[:, None]) < AT_A_BOUND * widths[:, None]
    axes = np.eye(len(widths))[~is_at_bound.any(1)]
    shift = (change_of(bounds) * is_at_bound).sum(1)

    def zero_at(offset: Parameters) -> Numbers:
        point = family.probe(best.parameters + offset, best.zero + best.gradient @ offset, CORRECTOR_STEPS)
        if is_traced(shift) and is_at_bound.any():
            motion = family.motion(point)
            return point.zero + motion.change + motion.gradient @ shift
        return family.zero_at(point.parameters, point.zero) if family.tracers else point.zero

    def zeros_at(offsets: np.ndarray) -> Numbers:
        return jnp.stack([zero_at(offset @ axes) for offset in offsets])

    zero = best.zero + change_of(zero_at(0 * widths))
    moved = shift
    if len(axes):
        peak = peak_motion(zeros_at, best.zero, axes @ widths)
        if peak is None:
            missing = withheld("the place of a maximum that is flat or not smooth", "Fix the parameters instead.")
            # At any maximum the real part does not depend on the place, to first order.
            is_real = abs(best.zero.imag) <= best.error
            return replace(optimum, parameters=missing, zero=first_order_only(zero.real + 0j) if is_real else missing)
        moved = shift + peak.shift @ axes
        zero = zero + peak.shift @ peak.slopes
    parameters = (best.parameters + moved).reshape(np.shape(optimum.parameters))
    return replace(optimum, parameters=first_order_only(parameters), zero=first_order_only(zero))


@not_differentiable("Differentiate critical_parameter or stability_boundary, which find a point of the same boundary.")
def nearest_boundary(
    family: Any,
    start: Any,
    guess: Any,
    bounds: Any,
    xi: Any = 0.0,
    *,
    units: Any = 1.0,
    optimizer: Any = None,
    max_steps: int = 200,
    tol: float = 1e-5,
) -> Optimum:
    """The point nearest to `start`, locally, at which a zero lies on the imaginary axis.

    Args:
        family: as for `track_zero`, with one argument per parameter.
        start: one number per parameter.
        guess: near the zero at `start`.
        bounds: one pair (low, high) per parameter.
        xi: a wave number, or a function of the parameters.
        units: one number, or one per parameter. The distance is the length of `(parameters - start) / units`.
        optimizer: as for `most_unstable`.
        max_steps: likewise.
        tol: likewise.

    Returns:
        An `Optimum`.

    Raises:
        ConvergenceError: if the zero does not reach the axis within the bounds.

    Example:
        >>> import jaxevans as je
        >>> def family(a, b):  # its zero is a + b - 2
        ...     return lambda lam: lam - (a + b - 2)
        >>> je.nearest_boundary(family, [2, 2], guess=2, bounds=[(0, 3), (0, 3)]).parameters.round(3).tolist()
        [1.0, 1.0]
    """
    first, low, high = _box(start, bounds)
    units = numbers(arguments.array("units", units))
    if units.shape not in ((), first.shape) or (units <= 0).any():
        raise InputError("units must be one positive number, or one per parameter.")
    problem = Family(family, xi)
    with eagerly(), long_work():
        seen = [_reach_boundary(problem, first_point(problem, first, guess), units, low, high)]
        path = seen[:]
        converged = len(first) == 1
        # The boundary is a graph over all parameters but one. If that one meets its bound, another takes its place.
        for solved in np.argsort(-abs(seen[0].gradient.real * units)) if len(first) > 1 else ():
            free = np.arange(len(first)) != solved

            def objective(rest: np.ndarray, free: np.ndarray = free) -> tuple[float, np.ndarray, Point]:
                point = _on_graph(problem, seen, free, rest, high - low)
                if (point.parameters < low).any() or (point.parameters > high).any():
                    raise ConvergenceError("the boundary leaves the bounds")
                offset = (point.parameters - first) / units
                normal = point.gradient.real
                pull = offset / units
                return offset @ offset / 2, pull[free] - pull[~free] * normal[free] / normal[~free], point

            steps, converged = _minimise(
                objective,
                path[-1].parameters[free],
                low[free],
                high[free],
                optimizer,
                max_steps,
                tol,
                float((((high - low) / units)[free] ** 2).max()),
            )
            path += steps
            if converged:
                break
    return _optimum(path, converged, on_axis(path[-1]), np.shape(start))


def _reach_boundary(family: Family, point: Point, units: Parameters, low: Parameters, high: Parameters) -> Point:
    """A first point of the boundary, down the gradient. A parameter that meets its bound stays there."""
    for _ in range(2 * len(low) + 2):
        direction = -np.sign(point.zero.real or 1) * point.gradient.real * units**2
        room = np.where(direction > 0, high - point.parameters, low - point.parameters)
        direction = np.where(abs(room) > 1e-12 * (high - low), direction, 0)
        if not direction.any():
            break
        direction /= np.linalg.norm(direction)
        limit = float((room[direction != 0] / direction[direction != 0]).min())
        try:
            found = cross(family, point, direction, (-limit, limit))
            if ((low <= found.parameters) & (found.parameters <= high)).all():
                return land(family, family.probe(found.parameters, found.zero, 0), direction)
        except ConvergenceError:
            pass
        point = advance(family, point, np.clip(point.parameters + limit * direction, low, high)).point
    raise ConvergenceError(
        "the zero does not reach the imaginary axis within the bounds. Widen them, or start elsewhere."
    )


def _on_graph(family: Family, seen: list[Point], free: np.ndarray, rest: np.ndarray, widths: np.ndarray) -> Point:
    """The point of the boundary at which the `free` parameters equal `rest`, in short steps from a known one."""
    point = min(seen, key=lambda point: np.linalg.norm((point.parameters[free] - rest) / widths[free]))
    while (point.parameters[free] != rest).any():
        way = rest - point.parameters[free]
        normal = point.gradient.real
        guess = point.parameters.copy()
        fraction = FIRST_STEP * 2 / np.linalg.norm(way / widths[free])
        guess[free] = rest if fraction >= 1 else guess[free] + fraction * way
        guess[~free] -= normal[free] @ (guess - point.parameters)[free] / normal[~free]
        lam = 1j * (point.zero + point.gradient @ (guess - point.parameters)).imag
        point = land(family, family.probe(guess, lam, 0), 1.0 * ~free)
        if abs(point.zero - lam) * abs(point.bend) > 0.3:
            raise ConvergenceError("the step is too long to be sure of the zero")
        point = point._replace(gradient=family.probe(point.parameters, point.zero, 0).gradient)
        seen.append(point)
    return point
