"""How far apart two values of xi are, as D sees them.

An eigenvalue can become unstable only by crossing the imaginary axis. The *outline* at one xi is the graph of log |D|
along that axis. A stable eigenvalue near the axis makes a notch in it, which deepens without bound as it comes closer.
Notches also travel along the axis as xi changes, and that is harmless. So outlines are compared as curves in a plane:
by how far a point of one lies from the nearest point of the other.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

ALONG_THE_AXIS = 0.5
"""A move along the axis by a factor e counts as this change of log |D|."""
SUBDIVISIONS = 5
"""Of each interval of a contour, so that the nearest sample is about as near as the nearest point."""


class Outline(NamedTuple):
    heights: Float[np.ndarray, " points"]
    """Im lam."""
    logs: Float[np.ndarray, " points"]
    """log |D|, for orthonormal bases."""
    rates: Float[np.ndarray, " points"]
    """|xi| times a natural speed: the size of lam at which the inviscid waves lie."""

    def mirrored(self) -> "Outline":
        """The outline at -xi."""
        return self._replace(heights=-self.heights)


def outline(heights: np.ndarray, logs: np.ndarray, rate: float) -> Outline:
    """From the samples of a contour, in any order."""
    order = np.argsort(heights)
    places = np.linspace(0, len(order) - 1, SUBDIVISIONS * (len(order) - 1) + 1)
    heights, logs = (np.interp(places, np.arange(len(order)), part[order]) for part in (heights, logs))
    return Outline(heights, logs, np.full(len(places), rate))


def joined(outlines: list[Outline]) -> Outline:
    """The surface that the outlines along one direction of xi sweep out."""
    return Outline(*map(np.concatenate, zip(*outlines)))


def _plane(own: Outline, unit: np.ndarray | float) -> Float[np.ndarray, "points 2"]:
    return np.column_stack([own.logs, ALONG_THE_AXIS * np.arcsinh(own.heights / unit)])


def _offsets(first: Outline, second: Outline) -> Float[np.ndarray, "points coordinates"]:
    """From each point of the first outline to the nearest of the second, where both were sampled."""
    from scipy.spatial import KDTree

    is_surface = np.ptp(first.rates) > 0
    is_shared = (second.heights.min() <= first.heights) & (first.heights <= second.heights.max())
    if is_surface:
        levels = np.unique(second.rates)
        is_shared &= (levels[0] <= first.rates * 1.001) & (first.rates <= levels[-1] * 1.001)
        # The half discs grow with |xi|, so each point is compared with the one at the next smaller size.
        reach = np.array([abs(second.heights[second.rates == level]).max() for level in levels])
        is_shared &= abs(first.heights) <= reach[np.maximum(np.searchsorted(levels, first.rates * 1.001) - 1, 0)]
    first = Outline(*(part[is_shared] for part in first))

    def offsets(first_unit: np.ndarray | float, second_unit: np.ndarray | float) -> np.ndarray:
        points = _plane(first, first_unit)
        others = _plane(second, second_unit)
        if is_surface:
            points = np.column_stack([points, ALONG_THE_AXIS * np.log(first.rates)])
            others = np.column_stack([others, ALONG_THE_AXIS * np.log(second.rates)])
        return others[KDTree(others).query(points)[1]] - points

    # What viscosity shapes stays at its height, and what the inviscid waves shape moves in proportion to |xi|.
    in_proportion = offsets(first.rates, second.rates)
    if is_surface:
        return in_proportion
    in_place = offsets(second.rates[0], second.rates[0])
    is_nearer = np.linalg.norm(in_place, axis=1) < np.linalg.norm(in_proportion, axis=1)
    return np.where(is_nearer[:, None], in_place, in_proportion)


def distance(first: Outline, second: Outline) -> float:
    offsets = np.vstack([_offsets(first, second), _offsets(second, first)])
    return float(np.linalg.norm(offsets, axis=1).max(initial=0))


def deepening(before: Outline, after: Outline) -> float:
    """By how much log |D| has fallen, where it has fallen most."""
    return float(_offsets(after, before)[:, 0].max(initial=0))


def coarse_intervals(lengths: np.ndarray, distances: np.ndarray, largest: float) -> np.ndarray:
    """Which intervals change by too much, at their own rate or at a neighbour's. The last is a neighbour of the first.

    It is the rule of zeros/contours.py. Equal notches on both sides of a thin unstable band make the interval between
    them look calm, but not those beside it. NaN marks an interval that does not count.
    """
    rates = np.nan_to_num(distances / lengths)
    fastest = np.max([np.roll(rates, shift) for shift in (-1, 0, 1)], 0)
    return np.flatnonzero((lengths * fastest > largest) & ~np.isnan(distances))
