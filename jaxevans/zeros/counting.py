"""`count_zeros`: the argument principle."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..errors import ContourError, InputError, JaxEvansError, NearZeroError
from ..evans.analytic import Analytic
from ..support.progress import long_work
from ..support.tracing import eagerly, numbers
from .contours import Contour, trace_contours
from .functions import as_analytic
from .newton import NEWTON
from .regions import Circle, Region, Semicircle, check_region

MAX_COUNTS = 100_000
TOGETHER = 64
"""Contours that share their batches."""


@dataclass(frozen=True)
class Count:
    """The number of zeros in a region.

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
    points: list[np.ndarray] = field(repr=False)
    logs: list[np.ndarray] = field(repr=False)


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
