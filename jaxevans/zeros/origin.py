"""The zero that symmetry puts at lam = xi = 0. It is no instability, so a count steps around it."""

import numpy as np

from ..errors import ContourError, NearZeroError
from ..evans.analytic import Analytic
from .newton import NEWTON
from .regions import Region, Semicircle

RADII = 10.0 ** np.array([-3, -4, -2.5, -5, -2, -6, -1.5, -7])
"""Relative to the natural size of lam, in the order in which they are tried."""
HALF_CIRCLE = np.exp(0.5j * np.pi * np.linspace(-1, 1, 17))
LARGEST_DEPARTURE = 0.25
"""Of log D from the logarithm of a pure power. A further zero, inside or near the circle, would add more than 1."""
NOISE = 0.03


def touches_origin(region: Region) -> bool:
    return any(edge.start == 0 for edge in region.edges())


def origin_note(region: Region) -> str:
    if touches_origin(region):
        return "the contour passes through lam = 0, where the function is regular and not zero"
    return "lam = 0 is inside, and a zero there is counted" if region.contains(0) else "lam = 0 is outside the region"


def around_origin(core: Analytic, region: Region) -> tuple[Region, str]:
    """The region to use at xi = 0, and what was done about the origin."""
    order = core.origin_order
    if core.origin_doubt and touches_origin(region):
        _refuse_zero_at_origin(core, region)
    if not order or not touches_origin(region):
        return region, origin_note(region)
    if core.origin_advice or not isinstance(region, Semicircle):
        raise ContourError(
            f"a zero lies on the contour: at xi = 0 this function vanishes to order {order} at the origin. "
            f"Leave the origin out, as in Semicircle(radius, inner=1e-4){core.origin_advice}."
        )
    radius = origin_radius(core, region.radius)
    note = f"the zero of order {order} that stays at lam = 0 is left out; it is alone within {radius:.2g}"
    return Semicircle(region.radius, radius), note


def _refuse_zero_at_origin(core: Analytic, region: Region) -> None:
    values = core.evaluate(np.zeros(1, complex), np.zeros((1, core.transverse)), NEWTON)
    size = min(core.scale, *(edge.length for edge in region.edges()))
    if not values.status[0] and abs(values.mantissa[0]) <= core.origin_doubt * size * abs(values.slope[0]):
        raise NearZeroError(
            "a zero lies on the contour at lam = 0, or so near it that a small error in the matrix would change its "
            "side. Translating a wave puts one there. Leave the origin out, as in Semicircle(radius, inner=1e-4)."
        )


def origin_radius(core: Analytic, outer_radius: float) -> float:
    """A radius within which D has no zero but that of `origin_order` at the origin.

    On such a circle D is nearly C lam^order. Its right half shows that, also where D cannot be continued to the left.
    """
    for radius in RADII * min(core.scale, outer_radius):
        if _is_pure_power(core, radius):
            return float(radius)
    if sharper := core.sharper():
        return origin_radius(sharper, outer_radius)
    raise ContourError(
        f"the zero of order {core.origin_order} that stays at the origin cannot be told apart from other zeros next to "
        "it. The wave may be on a stability boundary. Give inner yourself, or ask for a smaller rtol."
    )


def _is_pure_power(core: Analytic, radius: float) -> bool:
    values = core.evaluate(radius * HALF_CIRCLE, np.zeros((len(HALF_CIRCLE), core.transverse)))
    if values.status.any() or not (NOISE * abs(values.mantissa) > core.rtol * values.size).all():
        return False
    ratios = values.mantissa * np.exp(values.exponent - values.exponent[0]) / HALF_CIRCLE**core.origin_order
    return bool(abs(np.log(ratios / ratios[len(ratios) // 2])).max() < LARGEST_DEPARTURE)
