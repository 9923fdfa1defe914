"""`count_zeros`: the argument principle. For a function D that is analytic in a region and not zero on its edge,

    number of zeros inside = (change of arg D once around the edge) / (2 pi).

That edge is the *contour*, and the right side is its *winding number*. contours.py samples it.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..errors import InputError, JaxEvansError, NearZeroError
from ..evans.analytic import Analytic
from ..support.no_derivative import withheld
from ..support.printing import Printed, components, table
from ..support.progress import long_work
from ..support.tracing import eagerly, is_traced, numbers
from .contours import Contour, trace_contours
from .functions import as_analytic, traced_inputs
from .origin import around_origin, origin_note
from .poles import refuse_poles
from .regions import Notched, Region, check_region

MAX_COUNTS = 100_000
NOTCH = 1e-6
"""The radius of the detour around a branch point, relative to its distance from the origin."""
MAX_NOTCHES = 16
TOGETHER = 64
"""Contours that share their batches."""


@dataclass(frozen=True, eq=False, repr=False)
class Count(NDArrayOperatorsMixin, Printed):
    """The number of zeros in a region, from `count_zeros`. It compares and adds like an integer, or an array of them.

    Attributes:
        count: with multiplicity. An array of xi gives an array of counts.
        region: the region that was asked for.
        xi: the wave numbers.
        origin: how lam = 0 was treated, and any branch point on the imaginary axis.
        points: for each xi in flat order, the values of lam around the contour.
        logs: likewise, a continuous logarithm of the function at those points.

    Example:
        >>> import jaxevans as je
        >>> je.count_zeros(lambda lam: lam**2 - 1, je.Circle(0, 2)) == 2
        True
    """

    count: Any
    region: Region
    xi: np.ndarray
    origin: str
    points: list[np.ndarray]
    logs: list[np.ndarray]

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self.count, dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if "out" in options and isinstance(options["out"][0], Count):
            del options["out"]  # `count += 1` makes a new number, as it does for an integer
        result = getattr(ufunc, method)(*map(_as_number, inputs), **options)
        return result.item() if isinstance(result, np.generic) else result

    def __eq__(self, other: object) -> Any:
        return self.count == _as_number(other)

    def __ne__(self, other: object) -> Any:
        return self.count != _as_number(other)

    def __hash__(self) -> int:
        return hash(self.count)

    def __index__(self) -> int:
        if np.size(self.count) != 1:
            raise InputError("this holds one count for each xi. Index it, or use .count.any() or .count.max().")
        return int(np.ravel(self.count)[0])

    def __bool__(self) -> bool:
        return int(self) != 0

    def __getitem__(self, index: Any) -> Any:
        if not np.ndim(self.count):
            raise TypeError("this is a single count, so it has no entries.")
        return self.count[index]

    def __format__(self, style: str) -> str:
        return format(self.count, style) if style else repr(self)

    def __repr__(self) -> str:
        if np.ndim(self.count):
            waves = np.reshape(self.xi, (self.count.size, self.xi.size // max(self.count.size, 1)))
            rows = [(components(xi), str(count)) for xi, count in zip(waves, self.count.ravel())]
            return f"Count in {self.region!r}:\n{table(('xi', 'zeros'), rows)}"
        at_xi = f" at xi = {components(self.xi)}" if self.xi.any() else f"; {self.origin}"
        return f"Count: {self.count} zero(s) in {self.region!r}{at_xi}"


def _as_number(value: Any) -> Any:
    return value.count if isinstance(value, Count) else value


def count_zeros(function: Any, region: Region, xi: Any = 0.0) -> Count:
    """The number of zeros of a function in a region, by the argument principle.

    Args:
        function: an `Evans`, a `Lopatinski`, a `LinearEvans`, or any analytic function of an array of lam.
        region: a `Semicircle`, a `Circle` or a `Rectangle`.
        xi: a wave number, or an array of them for one count each.

    Returns:
        A `Count`.

    Raises:
        ContourError: if the count would be doubtful, as it is when a zero lies on the contour.

    Example:
        >>> import jaxevans as je
        >>> D = je.Evans(je.models.burgers(dim=2))
        >>> print(je.count_zeros(D, je.Semicircle(1), xi=[0.1, 0.5]).count)
        [0 0]
    """
    analytic = as_analytic(function)
    inputs = traced_inputs(analytic)
    analytic = analytic.detached()
    region = checked_region(analytic, region)
    with eagerly(inputs, xi), long_work():
        waves = numbers(analytic.wave_numbers(xi))
        shape = waves.shape[:-1]
        if np.prod(shape) > MAX_COUNTS:
            raise InputError(f"{np.prod(shape):,} values of xi are beyond the limit of {MAX_COUNTS:,} a call.")
        flat = waves.reshape(int(np.prod(shape)), analytic.transverse)
        is_on_axis = ~flat.any(1)
        on_axis, in_disc, origin = (
            around_origin(analytic, region) if is_on_axis.any() else (region, [], origin_note(region))
        )
        contours: list[Contour] = []
        for first in range(0, len(flat), TOGETHER):
            jobs = [(region if xi.any() else on_axis, xi) for xi in flat[first : first + TOGETHER]]
            contours += certain(analytic, jobs)[1]
            if notched := next((own for own, _ in jobs if isinstance(own, Notched)), None):
                origin += "" if "branch" in origin else f"; it steps around the branch points {notched.describe()}"
    counts = (np.array([contour.winding for contour in contours], int) + len(in_disc) * is_on_axis).reshape(shape)
    points = [contour.points for contour in contours]
    logs = [contour.logs for contour in contours]
    if is_traced(inputs, xi):
        logs = withheld("Count.logs", "Evaluate the function at Count.points.")
    return Count(counts if shape else int(counts), region, numbers(xi), origin, points, logs)


def checked_region(analytic: Analytic, region: Any) -> Region:
    region = check_region(region)
    analytic.within_limit("lam", np.array([edge.start for edge in region.edges()]), analytic.scale)
    return region


def certain(analytic: Analytic, jobs: list[tuple[Region, np.ndarray]]) -> tuple[Analytic, list[Contour]]:
    """The contour of each job, and the function that gave them: a sharper one if need be. A failure is raised.

    A job whose region has a branch point on the imaginary axis is given a notch there, in place.
    """
    for region, xi in jobs:
        analytic.check_region(region.contains, xi)
    contours = []
    for index, outcome in enumerate(trace_contours(analytic, jobs)):
        region, xi = jobs[index]
        while isinstance(outcome, JaxEvansError) and (notched := _with_notch(analytic, region, xi, outcome.lam)):
            region = notched
            jobs[index] = region, xi
            (outcome,) = trace_contours(analytic, [jobs[index]])
        if isinstance(outcome, NearZeroError) and (sharper := analytic.sharper()):
            return certain(sharper, jobs)
        if isinstance(outcome, JaxEvansError):
            raise outcome
        refuse_poles(analytic, outcome.points, xi)
        contours.append(outcome)
    return analytic, contours


def _with_notch(analytic: Analytic, region: Region, xi: np.ndarray, lam: complex | None) -> Region | None:
    if lam is None or abs(lam.real) > 1e-9 * abs(lam) or not analytic.is_branch_point(lam, xi):
        return None
    notched = Notched.of(region, 1j * lam.imag, NOTCH * max(abs(lam), analytic.scale))
    return notched if len(region.edges()) < len(notched.edges()) and len(notched.notches) <= MAX_NOTCHES else None
