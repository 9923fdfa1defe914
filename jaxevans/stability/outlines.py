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
FIRST_SEARCHED = 24
"""Points whose nearest neighbours are sought first. Each later round takes four times as many."""
SAME_RATE = 1.001
"""Slices of two rays whose |xi| differ by less than this factor are at the same size."""
MOST_PAIRS = 1_000_000
"""Of points whose distances are all computed. For more, a search tree is faster."""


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


Charts = list[tuple[Float[np.ndarray, "coordinates points"], Float[np.ndarray, "coordinates others"]]]
"""Two sets of points, in each of the coordinates in which they are compared."""


def _charts(first: Outline, second: Outline) -> Charts:
    """Of the first outline, only the points at which the second was sampled too."""
    is_surface = first.rates.min() < first.rates.max()
    is_shared = (second.heights.min() <= first.heights) & (first.heights <= second.heights.max())
    if is_surface:
        levels = np.unique(second.rates)
        is_shared &= (levels[0] <= first.rates * SAME_RATE) & (first.rates <= levels[-1] * SAME_RATE)
        # The half discs grow with |xi|, so each point is compared with the one at the next smaller size.
        reach = np.array([abs(second.heights[second.rates == level]).max() for level in levels])
        next_smaller = np.maximum(np.searchsorted(levels, first.rates * SAME_RATE) - 1, 0)
        is_shared &= abs(first.heights) <= reach[next_smaller]
    first = Outline(*(part[is_shared] for part in first))

    def coordinates(graph: Outline, unit: np.ndarray | float) -> np.ndarray:
        along_the_ray = [ALONG_THE_AXIS * np.log(graph.rates)] if is_surface else []
        return np.array([graph.logs, ALONG_THE_AXIS * np.arcsinh(graph.heights / unit), *along_the_ray])

    # What viscosity shapes stays at its height, and what the inviscid waves shape moves in proportion to |xi|.
    in_proportion = coordinates(first, first.rates), coordinates(second, second.rates)
    if is_surface:
        return [in_proportion]
    return [in_proportion, (coordinates(first, second.rates[0]), in_proportion[1])]


def _offsets(charts: Charts, chosen: np.ndarray | slice = slice(None)) -> Float[np.ndarray, "coordinates chosen"]:
    """From each of the chosen points to the nearest of the others, in the chart in which that is nearer."""
    offsets = np.array(
        [others[:, _nearest(points[:, chosen], others)] - points[:, chosen] for points, others in charts]
    )
    return np.take_along_axis(offsets, (offsets**2).sum(1).argmin(0)[None, None], 0)[0]


def _nearest(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    if points.shape[1] * others.shape[1] > MOST_PAIRS:
        from scipy.spatial import KDTree

        return KDTree(others.T).query(points.T)[1]
    return ((others**2).sum(0) / 2 - points.T @ others).argmin(1)


def _farthest(charts: Charts, known: float) -> float:
    """The length of the longest offset, or `known` if that is larger.

    Along a curve, the point at the same height bounds each offset, and only those with the largest bounds are found.
    """
    if len(charts) == 1:
        return float(np.linalg.norm(_offsets(charts), axis=0).max(initial=known))
    bounds = np.min([_to_the_same_height(points, others) for points, others in charts], 0)
    order = np.argsort(-bounds)
    count = FIRST_SEARCHED
    while len(order := order[bounds[order] > known]):
        known = max(known, float(np.linalg.norm(_offsets(charts, order[:count]), axis=0).max()))
        order = order[count:]
        count *= 4
    return known


def _to_the_same_height(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    places = np.minimum(np.searchsorted(others[1], points[1]), others.shape[1] - 1)
    return np.hypot(*(others[:, places] - points))


def distance(first: Outline, second: Outline) -> float:
    return _farthest(_charts(second, first), _farthest(_charts(first, second), 0.0))


def deepening(before: Outline, after: Outline) -> float:
    """By how much log |D| has fallen, where it has fallen most."""
    return float(_offsets(_charts(after, before))[0].max(initial=0))


def coarse_intervals(lengths: np.ndarray, distances: np.ndarray, largest: float) -> np.ndarray:
    """Which intervals change by too much, at their own rate or at a neighbour's. The last is a neighbour of the first.

    It is the rule of zeros/contours.py. Equal notches on both sides of a thin unstable band make the interval between
    them look calm, but not those beside it. NaN marks an interval that does not count.
    """
    rates = np.nan_to_num(distances / lengths)
    fastest = np.max([np.roll(rates, shift) for shift in (-1, 0, 1)], 0)
    return np.flatnonzero((lengths * fastest > largest) & ~np.isnan(distances))
