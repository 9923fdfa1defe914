"""The search for a narrow unstable band of a wave train, in the plane of mu and xi.

The plane is cut into boxes. Near its top a sheet of the growth rate is concave, so it lies below its tangent planes. A
box is therefore *open* if the tangent plane of some eigenvalue at its middle rises above the fastest growth that is
known. Open boxes are halved, the most promising first, until none is left.

Every eigenvalue counts, not only the leading one. So a sheet shows while it is still far below the others, and where
two nearly neutral sheets cross, as they do when rolls break into hexagons, the boxes become as small as the band.
"""

from typing import NamedTuple

import numpy as np

from .expansions import Peak
from .tangents import Places, Plane, Tangents

FIRST_EXPONENTS = 2
"""Boxes across the zone."""
STEEPER = 1.5
"""Each tangent is taken this much steeper, for sheets that are not quite concave."""
PEAK_TOLERANCE = 1e-3
"""A box that can exceed the fastest growth only by this share of it is closed."""
LONG_WAVE_GROWTH = 1e-5
"""Relative to the natural lam. Where an expansion at the origin covers xi, slower growth is left to that."""
TOGETHER = 64
"""The open boxes that are halved in one round."""
WORK = 2e9
"""The number of boxes times the cube of the order of Hill's matrix may reach this, within the next limits."""
FEWEST_BOXES = 400
"""So many are allowed however large the matrix is."""
MOST_BOXES = 20_000
"""No more are allowed however small it is."""


class Boxes(NamedTuple):
    middles: Places
    half_widths: Places
    ceilings: np.ndarray
    """The growth that each may hold."""
    long_sides: np.ndarray
    """0 for mu or 1 for xi: that along which the tangent plane that gives the ceiling rises more."""

    def take(self, index: np.ndarray) -> "Boxes":
        return Boxes(*(part[index] for part in self))

    def joined(self, others: "Boxes") -> "Boxes":
        return Boxes(*map(np.concatenate, zip(self, others)))

    def halves(self) -> tuple[Places, Places]:
        """Their middles and half widths."""
        shifts = np.eye(2)[self.long_sides] * self.half_widths / 2
        return np.vstack([self.middles - shifts, self.middles + shifts]), np.tile(self.half_widths - shifts, (2, 1))


class Band(NamedTuple):
    peak: Peak | None
    """The fastest growth above the level, if there is any."""
    ceiling: float
    """The growth that boxes may hold which were still open when the work ran out, or 0."""


def _first_boxes(plane: Plane, sizes: np.ndarray, exponents: np.ndarray | None) -> tuple[Places, Places]:
    half_width = 0.0
    if exponents is None:
        half_width = plane.zone / FIRST_EXPONENTS / 2
        first = 0 if plane.hill.problem.is_even else -FIRST_EXPONENTS
        exponents = half_width * (2 * np.arange(first, FIRST_EXPONENTS) + 1)
    intervals = list(zip(np.append(0, sizes), sizes))
    middles = [(floquet, (low + high) / 2) for floquet in exponents for low, high in intervals]
    half_widths = [(half_width, (high - low) / 2) for _ in exponents for low, high in intervals]
    return np.array(middles), np.array(half_widths)


def _boxes(middles: Places, half_widths: Places, found: Tangents) -> Boxes:
    """With the ceilings that the tangent planes at their middles give."""
    slopes = np.stack([found.in_floquet.real, found.in_size.real], -1)
    slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
    rises = STEEPER * abs(slopes) * half_widths[:, None]
    ceilings = found.growth + rises.sum(-1)
    highest = np.arange(len(middles)), np.argmax(ceilings, 1)
    return Boxes(middles, half_widths, ceilings[highest], np.argmax(rises[highest], 1))


def fastest_band(plane: Plane, sizes: np.ndarray, exponents: np.ndarray | None, level: float) -> Band:
    """Over these exponents, or all. The first boxes end at these sizes of xi, the least of which bounds long waves."""
    peak = None
    floor = LONG_WAVE_GROWTH * plane.hill.scale
    budget = np.clip(WORK / plane.order**3, FEWEST_BOXES, MOST_BOXES)
    middles, half_widths = _first_boxes(plane, sizes, exponents)
    waiting = Boxes(np.zeros((0, 2)), np.zeros((0, 2)), np.zeros(0), np.zeros(0, int))
    while True:
        found = plane(middles)
        budget -= len(middles)
        is_negligible = (middles[:, 1:] < sizes[0]) & (found.growth < floor)
        growth = np.where(is_negligible, -np.inf, found.growth)
        row, column = np.unravel_index(np.argmax(growth), growth.shape)
        if growth[row, column] > (peak.lam.real if peak else level):
            peak = plane.peak(found.lam[row, column], middles[row])

        boxes = waiting.joined(_boxes(middles, half_widths, found))
        is_long_wave = boxes.middles[:, 1] < sizes[0]
        known = (1 + PEAK_TOLERANCE) * peak.lam.real if peak else level
        to_exceed = np.maximum(known, np.where(is_long_wave, floor, 0.0))
        is_open = boxes.ceilings > to_exceed
        if budget <= 0 or not is_open.any():
            return Band(peak, float(boxes.ceilings[is_open & ~is_long_wave].max(initial=0)))
        boxes = boxes.take(is_open)
        order = np.argsort(-boxes.ceilings)
        middles, half_widths = boxes.take(order[:TOGETHER]).halves()
        waiting = boxes.take(order[TOGETHER:])
