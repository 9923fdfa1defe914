"""`count_zeros`: the argument principle."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..errors import ContourError, InputError, JaxEvansError, NearZeroError
from ..evans.analytic import Analytic
from ..support.printing import Printed, components, table
from ..support.progress import long_work
from ..support.tracing import eagerly, numbers
from .contours import Contour, trace_contours
from .functions import as_analytic
from .newton import NEWTON
from .regions import Circle, Region, Semicircle, check_region

MAX_COUNTS = 100_000
TOGETHER = 64
"""Contours that share their batches."""


@dataclass(frozen=True, eq=False, repr=False)
class Count(NDArrayOperatorsMixin, Printed):
    """The number of zeros in a region. It compares and adds like that integer, or like the array of them.

    Attributes:
        count: with multiplicity. An array of xi gives an array of counts.
        region: the region that was asked for.
        xi: the wave numbers.
        origin: how lam = 0 was treated.
        points, logs: for each xi in flat order, the contour and a continuous logarithm of the function along it.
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
    """The zeros of `function` in `region`, at each xi. A count that would be doubtful raises `ContourError`.

    `function` is an `Evans`, a `Lopatinski`, a `LinearEvans`, or any analytic function of an array of lam.
    """
    core, region = as_analytic(function).detached(), check_region(region)
    with eagerly(), long_work():
        waves = numbers(core.wave_numbers(xi))
        shape = waves.shape[:-1]
        if np.prod(shape) > MAX_COUNTS:
            raise InputError(f"{np.prod(shape):,} values of xi are beyond the limit of {MAX_COUNTS:,} a call.")
        flat = waves.reshape(int(np.prod(shape)), core.transverse)
        on_axis, origin = around_origin(core, region) if not flat.any(1).all() else (region, _origin_note(region))
        contours: list[Contour] = []
        for first in range(0, len(flat), TOGETHER):
            jobs = [(region if xi.any() else on_axis, xi) for xi in flat[first : first + TOGETHER]]
            contours += certain(core, jobs)[1]
    counts = np.array([contour.winding for contour in contours], int).reshape(shape)
    points, logs = [contour.points for contour in contours], [contour.logs for contour in contours]
    return Count(counts if shape else int(counts), region, numbers(xi), origin, points, logs)


def certain(core: Analytic, jobs: list[tuple[Region, np.ndarray]]) -> tuple[Analytic, list[Contour]]:
    """The contour of each job, and the function that gave them: a sharper one if need be. A failure is raised."""
    for region, xi in jobs:
        core.check_region(region.contains, xi)
    contours = []
    for outcome in trace_contours(core, jobs):
        if isinstance(outcome, NearZeroError) and (sharper := core.sharper()):
            return certain(sharper, jobs)
        if isinstance(outcome, JaxEvansError):
            raise outcome
        contours.append(outcome)
    return core, contours


def _touches_origin(region: Region) -> bool:
    return any(edge.start == 0 for edge in region._edges())


def _origin_note(region: Region) -> str:
    if _touches_origin(region):
        return "the contour passes through lam = 0, where the function is regular and not zero"
    return "lam = 0 is inside, and a zero there is counted" if region.contains(0) else "lam = 0 is outside the region"


def _refuse_zero_at_origin(core: Analytic, region: Region) -> None:
    values = core.evaluate(np.zeros(1, complex), np.zeros((1, core.transverse)), NEWTON)
    size = min(core.scale, *(edge.length for edge in region._edges()))
    if not values.status[0] and abs(values.mantissa[0]) <= core.origin_doubt * size * abs(values.slope[0]):
        raise NearZeroError(
            "a zero lies on the contour at lam = 0, or so near it that a small error in the matrix would change its "
            "side. Translating a wave puts one there. Leave the origin out, as in Semicircle(radius, inner=1e-4)."
        )


def around_origin(core: Analytic, region: Region) -> tuple[Region, str]:
    """The region to use at xi = 0, and what was done about the zero that the theory may put at the origin."""
    order = core.origin_order
    if core.origin_doubt and _touches_origin(region):
        _refuse_zero_at_origin(core, region)
    if not order or not _touches_origin(region):
        return region, _origin_note(region)
    if core.origin_advice or not isinstance(region, Semicircle):
        raise ContourError(
            f"a zero lies on the contour: at xi = 0 this function vanishes to order {order} at the origin. "
            f"Leave the origin out, as in Semicircle(radius, inner=1e-4){core.origin_advice}."
        )
    for fraction in (1e-3, 1e-5, 1e-2):
        radius = fraction * min(core.scale, region.radius)
        (circle,) = trace_contours(core, [(Circle(0, radius), np.zeros(core.transverse))])
        if isinstance(circle, Contour) and circle.winding == order:
            note = f"the zero of order {order} that stays at lam = 0 is left out; it is alone within {radius:.2g}"
            return Semicircle(region.radius, radius), note
    raise ContourError(
        f"the zero of order {order} that stays at the origin cannot be told apart from other zeros next to it. "
        "The shock may be on a stability boundary. Give inner yourself, or ask for a smaller rtol."
    )
