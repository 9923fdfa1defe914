"""`stability_boundary`: the curve in the plane of two parameters (a, b) on which a zero lam(a, b) has

    Re lam(a, b) = 0.

It is traced by pseudo-arclength continuation. The gradient of Re lam is normal to the curve. Each step moves along the
tangent, and returns to the curve by Newton's method (crossing.py). So it can pass a *fold*, where the curve turns back.
"""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Complex, Float

from ..errors import ConvergenceError, InputError
from ..numerics.continuation import Lengths, Smoothness, StalledError, follow
from ..support import arguments
from ..support.no_derivative import withheld
from ..support.printing import Printed, table, with_error
from ..support.progress import logger, report
from ..support.tracing import Numbers, change_of, is_traced, numbers
from .crossing import first_crossing, kept_on_axis, land, on_axis
from .families import Family, Motion, Parameters, Point, parameter_names
from .tracking import explain

LENGTHS = Lengths(first=0.125, longest=0.25, shortest=1e-4)
"""They count a in units of the range of the values, and b in units of its own size."""
SMOOTHNESS = Smoothness(drift=0.25, cosine=0.93)
"""A step that turns by more than about 20 degrees may have reached the boundary of another zero."""
SPARE_STEPS = 12
"""Steps without reaching a new value, after which a curve that has turned away is left."""
FOLD_STEPS = 6
ALONG_B = np.array([0.0, 1.0])


@dataclass(frozen=True, repr=False)
class Boundary(Printed):
    """A curve in the (a, b) plane on which a zero lies on the imaginary axis, from `stability_boundary`.

    Attributes:
        values: the a that were asked for.
        parameters: the critical b for each, and NaN where the curve does not reach.
        zeros: the zero at each of those points.
        errors: estimates of the absolute errors of `parameters`.
        curve: every point (a, b) that was computed, in order, also beyond a fold.
        folds: the points (a, b) at which the curve turns back in a.
        reason: why some values were not reached, or None.
        names: of the family's two arguments.

    Example:
        >>> import jaxevans as je
        >>> found = je.stability_boundary(lambda p, q: lambda lam: lam - p + q, [1, 2], start=1.2, guess=0)
        >>> found.complete, found.names
        (True, ('p', 'q'))
    """

    values: Float[np.ndarray, " m"]
    parameters: Float[np.ndarray, " m"]
    zeros: Complex[np.ndarray, " m"]
    errors: Float[np.ndarray, " m"]
    curve: Float[np.ndarray, "points 2"]
    folds: Float[np.ndarray, "folds 2"]
    reason: str | None
    names: tuple[str, ...] = ("a", "b")

    @property
    def complete(self) -> bool:
        """Whether the curve reaches every value."""
        return self.reason is None

    def __repr__(self) -> str:
        points = zip(numbers(self.values), numbers(self.parameters), self.errors, numbers(self.zeros))
        rows = [(f"{a:.6g}", with_error(b, error), f"{zero.imag:.6g}") for a, b, error, zero in points]
        header = (self.names[0], f"critical {self.names[1]}", "Im lam")
        return f"Boundary: {self.reason or 'complete'}\n{table(header, rows)}"


class _Tracer:
    """A boundary in the making. `curve` holds every point so far, and `found` those at the requested values."""

    def __init__(self, family: Family, first: Point, values: np.ndarray) -> None:
        self.family = family
        self.values = values
        self.curve = [first]
        self.found = [first]
        self.folds: list[Point] = []
        self.sense = np.sign(values[-1] - values[0])  # 1 if a rises, and -1 if it falls
        slope = abs(first.gradient.real[0] / first.gradient.real[1]) * np.ptp(values)
        self.units = np.array([np.ptp(values), max(abs(first.parameters[1]), min(slope, 1.0), 1e-6)])
        self.orientation = self.sense * np.sign(first.gradient.real[1])

    def tangent(self, point: Point) -> Parameters:
        """The unit tangent in the direction of travel, with a and b measured in `units`."""
        normal = point.gradient.real * self.units
        return self.orientation * np.array([normal[1], -normal[0]]) / np.linalg.norm(normal)

    def _correct(self, near: Point, guess: Parameters, direction: Parameters, length: float) -> Point:
        """The point of the curve on the line through `guess`, if it continues `near` smoothly."""
        lam = 1j * (near.zero + near.gradient @ (guess - near.parameters)).imag
        new = land(self.family, self.family.probe(guess, lam, 0), direction, steps=8)
        drift = np.linalg.norm((new.parameters - guess) / self.units) / length
        SMOOTHNESS.require(float(drift), self.tangent(new) @ self.tangent(near))
        if abs(new.zero - lam) * max(abs(new.bend), abs(near.bend)) > 0.3:
            raise ConvergenceError("the step may have reached another zero")
        return new

    def _step(self, length: float) -> Point:
        """The next point, predicted by a parabola. If a requested value of a is within reach, it lands on that."""
        here = self.curve[-1]
        tangent = self.tangent(here)
        turn = np.zeros(2)
        if len(self.curve) > 1:
            before = self.curve[-2]
            turn = (tangent - self.tangent(before)) / np.linalg.norm((here.parameters - before.parameters) / self.units)
        target = self.values[len(self.found)]
        ahead = (target - here.parameters[0]) / self.units[0] / (tangent[0] or 1e-300)
        if 0 < ahead < 1.2 * length and abs(turn[0]) * ahead < 0.3 * abs(tangent[0]):
            ahead -= turn[0] * ahead**2 / 2 / tangent[0]
            guess = here.parameters + self.units * (ahead * tangent + ahead**2 / 2 * turn)
            return self._correct(here, np.array([target, guess[1]]), ALONG_B, max(ahead, 0.1 * length))
        guess = here.parameters + self.units * (length * tangent + length**2 / 2 * turn)
        return self._correct(here, guess, self.units * np.array([-tangent[1], tangent[0]]), length)

    def _between(self, old: Point, new: Point, t: Any) -> tuple[np.ndarray, float]:
        """Hermite's cubic between two points of the curve, and their distance."""
        length = float(np.linalg.norm((new.parameters - old.parameters) / self.units))
        start, end = (length * self.units * self.tangent(point) for point in (old, new))
        chord = new.parameters - old.parameters
        t = np.asarray(t)[..., None]
        return old.parameters + t * chord + t * (1 - t) * ((1 - t) * (start - chord) - t * (end - chord)), length

    def _fold(self, old: Point, new: Point) -> Point:
        """Where the tangent is parallel to the b axis, by false position."""
        for _ in range(FOLD_STEPS):
            low = self.tangent(old)[0]
            high = self.tangent(new)[0]
            guess, length = self._between(old, new, low / (low - high))
            fold = self._correct(old, guess, np.array([1.0, 0.0]), max(length, 1e-3))
            if abs(self.tangent(fold)[0]) < 1e-5:
                break
            old, new = (fold, new) if self.tangent(fold)[0] * low > 0 else (old, fold)
        return fold

    def _passed(self, old: Point, new: Point, first: int) -> list[Point]:
        """The points at the values, from index `first` on, that lie between two points with no fold between them."""
        points = []
        for target in self.values[first:]:
            if not self.sense * old.parameters[0] < self.sense * target <= self.sense * new.parameters[0]:
                break
            path, length = self._between(old, new, np.linspace(0, 1, 400))
            guess = np.array([target, np.interp(self.sense * target, self.sense * path[:, 0], path[:, 1])])
            points.append(new if target == new.parameters[0] else self._correct(old, guess, ALONG_B, length))
        return points

    def _extend(self, here: Point, length: float) -> Point:
        """Add one step, with any fold and any requested values on the way. A failure adds nothing."""
        new = self._step(length)
        folds = [self._fold(here, new)] if self.tangent(here)[0] * self.tangent(new)[0] < 0 else []
        found: list[Point] = []
        curve: list[Point] = []
        for old, end in zip([here, *folds], [*folds, new]):
            passed = self._passed(old, end, len(self.found) + len(found))
            found += passed
            curve += [point for point in passed if point is not end]
            curve.append(end)
        self.found += found
        self.curve += curve
        self.folds += folds
        return new

    def run(self) -> str | None:
        """Trace the curve, and say why it ends early if it does."""
        steps = follow(self._extend, self.curve[-1], LENGTHS)
        idle = 0
        while len(self.found) < len(self.values):
            here = self.curve[-1].parameters
            reached = len(self.found)
            report(f"boundary: {reached} of {len(self.values)} values, at ({here[0]:.6g}, {here[1]:.6g})")
            is_behind_start = self.sense * (here[0] - self.values[0]) < 0
            if is_behind_start or idle > SPARE_STEPS * (1 if self.folds else 10):
                if self.folds:
                    return f"the curve turns back at a fold, a = {self.folds[-1].parameters[0]:.8g}"
                return f"the curve runs off, beyond ({here[0]:.8g}, {here[1]:.8g})"
            try:
                next(steps)
            except StalledError as error:
                turned = f"turns back at a fold, a = {self.folds[-1].parameters[0]:.8g}, and " if self.folds else ""
                return f"the curve {turned}stops at ({here[0]:.8g}, {here[1]:.8g}): {explain(error.failures[-1])}"
            idle = 0 if len(self.found) > reached else idle + 1
        return None

    def motions(self) -> list[Motion]:
        """Of the points at the values. It walks back along the curve, so that each profile starts from a close one."""
        motions = []
        for point in self.curve[::-1]:
            if any(point is found for found in self.found):
                motions.append(self.family.motion(point))
            else:
                self.family.estimate(point.parameters, point.zero)
        return motions[::-1]


def stability_boundary(family: Any, values: Any, start: Any, guess: Any, xi: Any = 0.0) -> Boundary:
    """The curve in the plane of two parameters (a, b) on which a zero lies on the imaginary axis.

    The critical b and the zeros are differentiable in `values`, in xi and in whatever else the family depends on.

    Args:
        family: a function of (a, b) that returns an `Evans`, a `Lopatinski`, a `LinearEvans` or any analytic function.
        values: the a at which the critical b is wanted. They rise or fall throughout.
        start: near the critical b at `values[0]`.
        guess: near the zero at `(values[0], start)`.
        xi: a wave number, or a function of (a, b).

    Returns:
        A `Boundary`. The curve is followed around folds, and values that it does not reach give NaN.

    Example:
        >>> import jaxevans as je
        >>> def family(a, b):  # its zero is a^2 - b
        ...     return lambda lam: lam - a**2 + b
        >>> je.stability_boundary(family, [1, 2, 3], start=1.2, guess=0).parameters.round(6).tolist()
        [1.0, 4.0, 9.0]
    """
    given = arguments.array("values", values)
    values = numbers(given)
    if values.ndim != 1 or not values.size or not ((np.diff(values) > 0).all() or (np.diff(values) < 0).all()):
        raise InputError("values must be a list that rises or falls throughout. The part beyond a fold is in `curve`.")
    problem = Family(family, xi)
    first = np.array([values[0], numbers(arguments.scalar("start", start))])
    with problem.studied(first):
        tracer = _Tracer(problem, first_crossing(problem, first, guess, ALONG_B), values)
        reason = tracer.run()
        motions = tracer.motions() if is_traced(problem.tracers, given) else []
    if reason:
        logger.warning(f"jaxevans: {reason}")

    parameters = np.full(len(values), np.nan)
    errors = np.full(len(values), np.nan)
    zeros = np.full(len(values), complex(np.nan, np.nan))
    for index, point in enumerate(tracer.found):
        parameters[index] = point.parameters[1]
        errors[index] = point.error / abs(point.gradient[1].real)
        zeros[index] = on_axis(point)
    curve = np.reshape([point.parameters for point in tracer.curve], (-1, 2))
    folds = np.reshape([point.parameters for point in tracer.folds], (-1, 2))
    boundary = Boundary(values, parameters, zeros, errors, curve, folds, reason, parameter_names(family, ("a", "b")))
    return _differentiated(boundary, tracer.found, motions, given) if motions else boundary


def _differentiated(boundary: Boundary, points: list[Point], motions: list[Motion], values: Numbers) -> Boundary:
    """With the caller's derivative. There is a point and a motion for each value that was reached."""
    parameters = list(boundary.parameters)
    zeros = list(boundary.zeros)
    for index, (point, motion) in enumerate(zip(points, motions)):
        in_a, in_b = motion.gradient
        parameters[index], zeros[index] = kept_on_axis(point, motion.change + in_a * change_of(values[index]), in_b)
    advice = "Differentiate Boundary.parameters, at the values that you want."
    traced: dict[str, Numbers] = {"values": values, "parameters": jnp.stack(parameters), "zeros": jnp.stack(zeros)}
    return replace(
        boundary,
        **traced,
        curve=withheld("Boundary.curve", advice),
        folds=withheld("Boundary.folds", advice),
    )
