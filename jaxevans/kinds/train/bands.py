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
from .tangents import Places, Plane

FIRST_EXPONENTS = 2
"""Boxes across the zone."""
STEEPER = 1.5
"""Each tangent is taken this much steeper, for sheets that are not quite concave."""
TOP = 1e-3
"""A box that can exceed the fastest growth only by this share of it is closed."""
LONG_WAVE_GROWTH = 1e-5
"""Relative to the natural lam. Where an expansion at the origin covers xi, slower growth is left to that."""
TOGETHER = 64
WORK = 2e9
"""The number of boxes times the cube of the order of Hill's matrix may reach this, within the next limits."""
FEWEST_BOXES = 400
MOST_BOXES = 20_000


class Boxes(NamedTuple):
    middles: Places
    half_widths: Places
    ceilings: np.ndarray
    """The growth that each may hold."""
    long_sides: np.ndarray
    """0 for mu or 1 for xi: that along which the tangent plane that gives the ceiling rises more."""

    def take(self, index: np.ndarray) -> "Boxes":
        return Boxes(*(part[index] for part in self))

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
        first = 0 if plane.hill.core.is_even else -FIRST_EXPONENTS
        exponents = half_width * (2 * np.arange(first, FIRST_EXPONENTS) + 1)
    intervals = list(zip(np.append(0, sizes), sizes))
    middles = [(floquet, (low + high) / 2) for floquet in exponents for low, high in intervals]
    half_widths = [(half_width, (high - low) / 2) for _ in exponents for low, high in intervals]
    return np.array(middles), np.array(half_widths)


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
        growth = np.nan_to_num(found.lam.real, nan=-np.inf)
        counted = np.where((middles[:, 1:] < sizes[0]) & (growth < floor), -np.inf, growth)
        row, column = np.unravel_index(np.argmax(counted), growth.shape)
        if counted[row, column] > (peak.lam.real if peak else level):
            peak = plane.peak(found.lam[row, column], middles[row])

        slopes = np.nan_to_num(np.stack([found.in_floquet.real, found.in_size.real], -1), posinf=0, neginf=0)
        rises = STEEPER * abs(slopes) * half_widths[:, None]
        ceilings = growth + rises.sum(-1)
        highest = np.arange(len(middles)), np.argmax(ceilings, 1)
        new = Boxes(middles, half_widths, ceilings[highest], np.argmax(rises[highest], 1))
        boxes = Boxes(*map(np.concatenate, zip(waiting, new)))

        is_long_wave = boxes.middles[:, 1] < sizes[0]
        to_exceed = np.maximum((1 + TOP) * peak.lam.real if peak else level, floor * is_long_wave)
        is_open = boxes.ceilings > to_exceed
        if budget <= 0 or not is_open.any():
            return Band(peak, float(boxes.ceilings[is_open & ~is_long_wave].max(initial=0)))
        boxes = boxes.take(is_open)
        order = np.argsort(-boxes.ceilings)
        middles, half_widths = boxes.take(order[:TOGETHER]).halves()
        waiting = boxes.take(order[TOGETHER:])
