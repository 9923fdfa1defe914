"""`track_zero`: follow one zero lam(p) along a path of parameters p, without ever changing to another.

Each step predicts the zero from its slope, and corrects the prediction by Newton's method:

    lam(p + h) = lam(p) + h lam'(p) + ...,        lam' = -D_p / D_lam.

A step is kept only if `is_same_zero`. Its length is the *stride*, and the way to one requested value is a *leg*.
"""

from dataclasses import dataclass, replace
from itertools import islice
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from ..errors import ConvergenceError, FrequencyError, InputError, JaxEvansError, ProfileError
from ..numerics.continuation import Lengths, StalledError, follow
from ..support import arguments
from ..support.no_derivative import withheld
from ..support.printing import Printed, components, table, with_error
from ..support.progress import logger, report
from ..support.tracing import Numbers, change_of, first_order_only, is_traced, numbers
from .families import CORRECTOR_STEPS, Family, KindChanged, Motion, Parameters, Point, parameter_names
from .newton import MAX_STEPS

SMALLEST_STEP = 1e-4
"""Of the way between two requested values. A zero that needs shorter steps has met an obstacle."""
MAX_STRIDES = 100
SLOPE_ADVICE = "It is itself a derivative of a zero. Take a finite difference of it."


@dataclass(frozen=True, repr=False)
class Track(Printed):
    """One zero along a parameter, from `track_zero`.

    Attributes:
        values: the parameter values that were asked for.
        zeros: one for each value, and NaN from where the track stops.
        errors: estimates of the absolute errors.
        slopes: the derivative of each zero in the parameter.
        reason: why the track stops early, or None.
        last: the last parameter value that was reached, which may lie between two of `values`, and the zero there.
        names: of the family's arguments.

    Example:
        >>> import jaxevans as je
        >>> track = je.track_zero(lambda p: lambda lam: lam**2 - p, [1, 4], guess=1)
        >>> track.complete, track.slopes.real.round(6).tolist()
        (True, [0.5, 0.25])
    """

    values: Float[np.ndarray, "m ..."]
    zeros: Complex[np.ndarray, " m"]
    errors: Float[np.ndarray, " m"]
    slopes: Complex[np.ndarray, "m ..."]
    reason: str | None
    last: tuple[Any, complex]
    names: tuple[str, ...] = ("parameter",)

    @property
    def complete(self) -> bool:
        """Whether the track reaches every value."""
        return self.reason is None

    def __repr__(self) -> str:
        points = zip(numbers(self.values), numbers(self.zeros), self.errors)
        rows = [(components(value), with_error(zero, error)) for value, zero, error in points]
        header = (", ".join(self.names), "zero")
        return f"Track: {self.reason or 'complete'}\n{table(header, rows)}"


class Leg(NamedTuple):
    """How far a zero was followed, why no further, and the step length to go on with."""

    point: Point
    reason: str | None
    stride: float
    before: Point | None = None
    """The point before the last."""


def is_same_zero(old: Point, new: Point) -> bool:
    """Whether a step is short enough to be sure that it has stayed on one branch."""
    change = new.parameters - old.parameters
    moved = new.zero - old.zero
    slopes = np.array([old.gradient @ change, new.gradient @ change])
    noise = 10 * (old.error + new.error)
    bend = max(abs(old.bend), abs(new.bend))
    length = max(abs(moved), *abs(slopes))
    change_of_bend = abs(new.bend - old.bend)

    follows_tangents = abs(moved - slopes.mean()) <= 0.15 * length + noise
    # Either tangent would have led much closer to this zero than to its neighbour.
    is_neighbour_far = abs(moved - slopes).max() * bend <= 0.3
    # In a near collision the neighbour changes sides, which turns the bend round.
    has_neighbour_stayed = change_of_bend <= 0.7 * bend or change_of_bend * length <= 0.1
    is_resolved = new.error * bend < 0.01
    return bool(follows_tangents and is_neighbour_far and has_neighbour_stayed and is_resolved)


def explain(failure: JaxEvansError | None) -> str:
    if isinstance(failure, KindChanged):
        return f"{failure}"
    if isinstance(failure, ProfileError):
        return f"the profile is lost: {failure}"
    if isinstance(failure, FrequencyError):
        return f"the zero leaves the domain of the function: {failure}"
    if failure is None or isinstance(failure, ConvergenceError):
        return "a collision: the zero meets another zero or a branch point"
    return f"the family ends: {failure}"


def predict(before: Point | None, point: Point, parameters: Parameters) -> complex:
    """The zero at these parameters: by Hermite's cubic if they continue the line from `before`, else by the tangent."""
    ahead = parameters - point.parameters
    by_tangent = point.zero + point.gradient @ ahead
    if before is None:
        return by_tangent
    behind = point.parameters - before.parameters
    t = ahead @ behind / (behind @ behind)
    if not 0 < t < 2.5 or np.linalg.norm(ahead - t * behind) > 1e-6 * np.linalg.norm(ahead):
        return by_tangent
    chord = point.zero - before.zero
    second = point.gradient @ behind - chord
    third = point.gradient @ behind + before.gradient @ behind - 2 * chord
    return by_tangent + t**2 * (second + (t + 1) * third)


def advance(
    family: Family, point: Point, target: Parameters, stride: float = np.inf, before: Point | None = None
) -> Leg:
    """Follow the zero along the straight line to `target`, by a predictor and Newton's corrector."""

    def step(leg: Leg, stride: float) -> Leg:
        old = leg.point
        way = target - old.parameters
        left = float(np.linalg.norm(way))
        length = left if stride >= 0.99 * left else min(stride, left / 2)
        trial = target if length == left else old.parameters + way * (length / left)
        new = family.probe(trial, predict(leg.before, old, trial), CORRECTOR_STEPS)
        if not is_same_zero(old, new):
            raise ConvergenceError("the step may have reached another zero")
        return Leg(new, None, 2 * length, old)

    total = float(np.linalg.norm(target - point.parameters))
    start = leg = Leg(point, None, stride, before)
    if not total:
        return start
    lengths = Lengths(min(stride, total), total, SMALLEST_STEP * total, growth=2)
    try:
        for leg in islice(follow(step, start, lengths), MAX_STRIDES):
            if np.array_equal(leg.point.parameters, target):
                return leg
    except StalledError as error:
        # Newton's method also fails on the approach to a change of type, which is the better explanation.
        changes = [failure for failure in error.failures if isinstance(failure, KindChanged)]
        return leg._replace(reason=explain([*changes, error.failures[-1]][0]))
    return leg._replace(reason=explain(None))


def first_point(family: Family, parameters: Parameters, guess: Any) -> Point:
    return family.probe(parameters, complex(numbers(arguments.scalar("guess", guess, complex))), MAX_STEPS)


def track_zero(family: Any, values: Any, guess: Any, xi: Any = 0.0) -> Track:
    """Follow one zero as a parameter changes.

    The zeros are differentiable in `values`, in xi and in whatever else the family depends on.

    Args:
        family: a function of the parameter that returns an `Evans`, a `Lopatinski`, a `LinearEvans` or any analytic
            function. Or an `Evans` itself, and then the parameter is xi.
        values: of the parameter, in the order in which they are visited. For several parameters, give rows.
        guess: near the zero at `values[0]`.
        xi: a wave number, or a function of the parameter. If the parameter is xi in three dimensions, its direction.

    Returns:
        A `Track`. At a collision of zeros, a change of shock type or the loss of the profile, it holds what was found
        and the reason.

    Example:
        >>> import jaxevans as je
        >>> D = je.Evans(je.models.burgers(dim=2))  # it has the zero -xi^2
        >>> je.track_zero(D, [0.05, 0.1], guess=0.0).zeros.real.round(7).tolist()
        [-0.0025, -0.01]
    """
    given = arguments.array("values", values)
    values = numbers(given)
    if values.ndim not in (1, 2) or not values.size:
        raise InputError(
            f"values must be a list of at least one parameter value, not an array of shape {values.shape}."
        )
    path = values.reshape(len(values), -1)
    problem = Family(family, xi)
    zeros = np.full(len(path), complex(np.nan, np.nan))
    errors = np.full(len(path), np.nan)
    slopes = np.full(path.shape, complex(np.nan, np.nan))
    reached = []
    with problem.studied(path[0]):
        leg = Leg(first_point(problem, path[0], guess), None, np.inf)
        for index, target in enumerate(path):
            report(f"tracking: value {index + 1} of {len(path)}")
            leg = advance(problem, leg.point, target, leg.stride, leg.before)
            if leg.reason:
                break
            zeros[index] = leg.point.zero
            errors[index] = leg.point.error
            slopes[index] = leg.point.gradient
            if is_traced(problem.tracers, given):
                reached.append(problem.motion(leg.point))

    last = leg.point.parameters.reshape(values.shape[1:])[()]
    reason = None
    if leg.reason:
        reason = f"stopped at {np.array2string(last, precision=8)}: {leg.reason}"
        logger.warning(f"jaxevans: the track {reason}")
    names = parameter_names(family, ("parameter",) * path.shape[1])
    track = Track(values, zeros, errors, slopes.reshape(values.shape), reason, (last, leg.point.zero), names)
    return _differentiated(track, reached, given) if reached else track


def _differentiated(track: Track, motions: list[Motion], values: Numbers) -> Track:
    """With the caller's derivative. There is a motion for each value that was reached."""
    rows = values.reshape(len(values), -1)
    changes = [motion.change + motion.gradient @ change_of(rows[index]) for index, motion in enumerate(motions)]
    changes += [0j] * (len(values) - len(motions))
    zeros = first_order_only(track.zeros + jnp.stack(changes))
    last = withheld("the end of a track that stops early", "Differentiate a zero at one of the values.")
    return replace(
        track,
        values=values,
        zeros=zeros,
        slopes=withheld("Track.slopes", SLOPE_ADVICE),
        last=(values[-1], zeros[-1]) if track.complete else last,
    )
