"""`critical_parameter`: the parameter p at which a zero lies on the imaginary axis. The *extended system*

    D(i omega; p) = 0

is two real equations for the two real unknowns omega and p, and Newton's method solves it. From further away, the zero
is first tracked until it is near the axis.
"""

from typing import Any, NamedTuple

import numpy as np

from ..errors import ConvergenceError, FrequencyError, JaxEvansError
from ..support import arguments
from ..support.no_derivative import withheld
from ..support.progress import report
from ..support.tracing import Numbers, first_order_only, numbers
from .families import Family, Parameters, Point
from .tracking import SLOPE_ADVICE, advance, first_point

APPROACHES = 25
NEWTON_STEPS = 16
LINEAR_MARGIN = 300
"""A zero may curve this much faster than its neighbour's distance and the size of the parameters suggest."""
CLOSE = 0.15
"""The extended system takes over once the axis is this much nearer to the zero than any other zero is."""


class Crossing(NamedTuple):
    """A parameter at which a zero lies on the imaginary axis, from `critical_parameter`.

    Attributes:
        parameter: its value.
        zero: 0 for a real crossing, and i times the frequency for a Hopf crossing.
        slope: the derivative of the zero in the parameter. The unstable side is where its real part points.
        error: an estimate of the parameter's absolute error.

    Example:
        >>> import jaxevans as je
        >>> crossing = je.critical_parameter(lambda p: lambda lam: lam - (p - 2) - 3j, 2.5, guess=3j)
        >>> print(f"{crossing.parameter:.6f} {crossing.zero.imag:.6f} {crossing.slope.real:.6f}")
        2.000000 3.000000 1.000000
    """

    parameter: float
    zero: complex
    slope: complex
    error: float


def _distance(point: Point, direction: Parameters) -> float:
    """How far along `direction` the tangent reaches the axis."""
    rate = (point.gradient @ direction).real
    if not abs(rate) * max(np.linalg.norm(point.parameters), 1e-3) > 100 * point.error * np.linalg.norm(direction):
        raise ConvergenceError(
            f"the real part of the zero {point.zero:.6g} does not move with the parameter, so it gives no crossing. "
            "It may be a zero that stays on the axis. Start from another zero or another value."
        )
    return -point.zero.real / rate


def _is_linear(point: Point, change: Parameters) -> bool:
    """Whether a step to the axis is so short that what the tangent misses is far below the zero's error."""
    moved = change != 0
    sizes = np.abs(point.parameters[moved])
    if not (np.abs(change[moved]) < sizes).all():
        return False
    step = abs(point.gradient @ change)
    missed = step * (step * abs(point.bend) + np.abs(change[moved] / sizes).max(initial=0))
    return bool(LINEAR_MARGIN * missed <= point.error)


def land(family: Family, point: Point, direction: Parameters, steps: int = NEWTON_STEPS) -> Point:
    """Newton's method on the extended system, with the parameters moving along `direction`.

    D is evaluated only on the axis, so it does not matter how far it continues to the left. The gradient is renewed
    only when convergence is slow.
    """
    damping = 1.0
    fresh = True
    failure: JaxEvansError | None = None
    for _ in range(steps):
        change = _distance(point, direction) * direction
        if abs(point.zero.real) <= point.error or (fresh and _is_linear(point, change)):
            return point._replace(
                parameters=point.parameters + change, zero=1j * (point.zero + point.gradient @ change).imag
            )
        trial = point.parameters + damping * change
        lam = 1j * (point.zero + damping * point.gradient @ change).imag
        try:
            if fresh and abs(point.zero.real * point.bend) < 1e-2:
                zero, error = family.estimate(trial, lam)
                new = point._replace(parameters=trial, zero=zero, error=max(error, point.error))
                fresh = abs(zero - lam) < 1e-2 * abs(point.zero.real)
            else:
                new = family.probe(trial, lam, 0)
                fresh = True
        except JaxEvansError as error:
            damping = damping / 3
            failure = error
            continue
        if abs(new.zero - lam) <= max(abs(point.zero.real), new.error):
            point = new
            damping = min(1.0, 2 * damping)
        else:
            damping /= 3
    if failure is not None and not isinstance(failure, ConvergenceError):
        raise failure
    raise ConvergenceError(
        f"no crossing was found: Newton's method stalls near {np.array2string(point.parameters, precision=6)} with "
        f"the zero at {point.zero:.4g}. Follow the zero with track_zero, and start nearer to where it crosses."
    )


def cross(
    family: Family, point: Point, direction: Parameters, limits: tuple[float, float] = (-np.inf, np.inf)
) -> Point:
    """Follow a zero along a line until it is near the axis, and land there. `limits` bound the distance."""
    travelled = 0.0
    longest = 0.5 * max(float(np.linalg.norm(point.parameters)), 0.1) / np.linalg.norm(direction)
    for _ in range(APPROACHES):
        report(f"approaching the axis: Re lam = {point.zero.real:.2e}")
        distance = _distance(point, direction)
        if abs(point.zero.real * point.bend) < CLOSE and abs(distance) < longest / 4:
            break
        step = float(np.clip(np.clip(0.8 * distance, -longest, longest), limits[0] - travelled, limits[1] - travelled))
        leg = advance(family, point, point.parameters + step * direction)
        has_overshot = leg.point.zero.real * point.zero.real < 0
        if (leg.reason and not has_overshot) or not step:
            raise ConvergenceError(
                f"the zero does not reach the axis: it is at {leg.point.zero:.6g} for "
                f"{np.array2string(leg.point.parameters, precision=6)}, where it stops ({leg.reason or 'a bound'})."
            )
        if not leg.reason and abs(leg.point.zero.real) < abs(point.zero.real):
            point = leg.point
            travelled = travelled + step
            longest = max(longest, 2 * abs(step))
        else:
            longest = abs(step) / 3
    return land(family, point, direction)


def first_crossing(family: Family, start: Parameters, guess: Any, direction: Parameters) -> Point:
    """A crossing, with its gradient."""
    try:
        point = cross(family, first_point(family, start, guess), direction)
    except (ConvergenceError, FrequencyError) as error:
        # On the stable side the zero may lie beyond the domain of D, while the extended system still finds it.
        try:
            point = land(family, family.probe(start, 1j * complex(numbers(guess)).imag, 0), direction)
        except JaxEvansError:
            raise error from None
    return land(family, family.probe(point.parameters, point.zero, 0), direction)


def critical_parameter(family: Any, start: Any, guess: Any, xi: Any = 0.0) -> Crossing:
    """The parameter at which a zero crosses the imaginary axis, so that stability is gained or lost.

    That parameter and the zero are differentiable in xi and in whatever else the family depends on.

    Args:
        family: as for `track_zero`. With an `Evans` as the family, the result is a critical xi.
        start: a value of the parameter near the crossing. The unstable side is the safer one to start from.
        guess: near the zero at `start`.
        xi: a wave number, or a function of the parameter.

    Returns:
        A `Crossing`.

    Raises:
        ConvergenceError: if the zero does not reach the axis.

    Example:
        >>> import jax.numpy as jnp
        >>> import jaxevans as je
        >>> def family(depth):  # u'' - u + depth sech(x)^2 u = lam u
        ...     def matrix(x, lam):
        ...         return jnp.array([[0, 1], [lam + 1 - depth / jnp.cosh(x) ** 2, 0]])
        ...     return je.LinearEvans(matrix, span=(-20, 20))
        >>> print(f"{je.critical_parameter(family, start=2.2, guess=0.1).parameter:.6f}")
        2.000000
    """
    start = numbers(arguments.scalar("start", start)).reshape(1)
    problem = Family(family, xi)
    with problem.studied(start):
        point = first_crossing(problem, start, guess, np.ones(1))
        slope = complex(point.gradient[0])
        error = point.error / abs(slope.real)
        if not problem.tracers:
            return Crossing(float(point.parameters[0]), on_axis(point), slope, error)
        motion = problem.motion(point)
        parameter, zero = kept_on_axis(point, motion.change, motion.gradient[-1])
        return Crossing(parameter, zero, withheld("Crossing.slope", SLOPE_ADVICE), error)


def kept_on_axis(point: Point, change: Numbers, slope: complex) -> tuple[Numbers, Numbers]:
    """The last parameter and the zero, when that parameter makes up for a change of the zero. It has this slope."""
    shift = -change.real / slope.real
    return first_order_only((point.parameters[-1] + shift, on_axis(point) + 1j * (change + slope * shift).imag))


def on_axis(point: Point) -> complex:
    return complex(0, point.zero.imag if abs(point.zero.imag) > point.error else 0)
