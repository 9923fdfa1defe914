"""The search for *bubbles*: small loops of unstable spectrum, where two Bloch curves collide on or near the axis.

A bubble may be far narrower in mu than any grid. But the tangents of the two curves show from afar where they meet, and
the square of their difference is smooth there:

    (lam_1 - lam_2)^2 = 4 growth^2 - speed^2 (mu - middle)^2.

So a few secant steps on its slope lead to the middle. If the Krein signatures of the two are opposite, the top of that
parabola is positive, and there is a bubble. If they are alike it is not, and the curves only avoid each other.
"""

from typing import NamedTuple

import numpy as np

from .expansions import Peak
from .tangents import Plane, Tangents

EDGES = np.append(np.geomspace(1e-3, 1 / 8, 13)[:-1], np.linspace(1 / 8, 1, 15))
"""Of the first intervals in mu, as shares of the zone. They crowd towards the origin, where several curves meet."""
REACH = 1.5
"""Tangents are followed this many half widths from the middle of an interval."""
MOST_COLLISIONS = 200
"""Those at the lowest frequencies are examined. The higher the frequency, the weaker a bubble."""
SECANT_STEPS = 24
"""Three usually serve. Beside a third curve the square is no parabola, and a dozen may be needed."""
STEP_TOLERANCE = 0.02
"""The search ends if the next step would move the two eigenvalues by less than this share of their distance."""
STEP_TOLERANCE_IN_A_BUBBLE = 1e-3
"""Likewise where one of them grows, since the top of a bubble is reported."""


class Pairs(NamedTuple):
    """Two eigenvalues at each of some exponents."""

    floquet: np.ndarray
    mean: np.ndarray
    mean_slope: np.ndarray
    difference: np.ndarray
    difference_slope: np.ndarray
    longest_step: np.ndarray

    def take(self, index: np.ndarray) -> "Pairs":
        return Pairs(*(part[index] for part in self))

    @property
    def square_slope(self) -> np.ndarray:
        """Of the real part of the square of the difference."""
        return 2 * (self.difference * self.difference_slope).real


def _pairs(found: Tangents, rows: np.ndarray, both: np.ndarray, floquet: np.ndarray, longest_step: np.ndarray) -> Pairs:
    """`both` holds the two columns for each of the rows."""
    first, second = found.lam[rows, both]
    first_slope, second_slope = found.in_floquet[rows, both]
    mean_slope = (first_slope + second_slope) / 2
    return Pairs(floquet, (first + second) / 2, mean_slope, first - second, first_slope - second_slope, longest_step)


def _collisions(found: Tangents, floquet: np.ndarray, reaches: np.ndarray) -> Pairs:
    """The pairs whose tangents meet within reach, and which are nearer to the axis than they move on the way."""
    columns = np.array(np.triu_indices(found.lam.shape[1], 1))
    rows = np.arange(len(floquet)).repeat(columns.shape[1])
    pairs = _pairs(found, rows, np.tile(columns, len(floquet)), floquet[rows], reaches[rows])
    closing = abs(pairs.difference_slope) * pairs.longest_step
    pairs = pairs.take((abs(pairs.difference) < closing) & (-pairs.mean.real < closing))
    return pairs.take(np.argsort(abs(pairs.mean))[:MOST_COLLISIONS])


def _first_intervals(plane: Plane, is_mirrored: bool) -> tuple[np.ndarray, np.ndarray]:
    """Their middles, and how far the tangents are followed from each."""
    shares = np.append(0, EDGES) if plane.direction.any() else EDGES
    edges = plane.zone * shares
    middles = (edges[1:] + edges[:-1]) / 2
    reaches = REACH * np.diff(edges) / 2
    if is_mirrored:
        return middles, reaches
    return np.append(middles, -middles), np.tile(reaches, 2)


def _followed(pairs: Pairs, steps: np.ndarray, found: Tangents) -> Pairs:
    """After these steps in mu: of the eigenvalues that were found there, the two nearest to the predicted mean."""
    predicted = pairs.mean + steps * pairs.mean_slope
    nearest = np.argsort(abs(found.lam - predicted[:, None]))[:, :2]
    return _pairs(found, np.arange(len(steps)), nearest.T, pairs.floquet + steps, pairs.longest_step)


def _tolerances(pairs: Pairs, level: float) -> np.ndarray:
    """The search goes on where its next step would move the two eigenvalues further than this."""
    distance = abs(pairs.difference)
    growth = pairs.mean.real + abs(pairs.difference.real) / 2
    is_in_a_bubble = growth > level / 4  # its top may be higher
    return np.where(is_in_a_bubble, STEP_TOLERANCE_IN_A_BUBBLE * distance, STEP_TOLERANCE * distance + level / 2)


@np.errstate(all="ignore")
def fastest_bubble(plane: Plane, is_mirrored: bool, level: float) -> Peak | None:
    """The fastest growth above the level that is met at the xi of the plane. If it `is_mirrored`, mu >= 0 serves."""
    met: list[Peak] = []

    def visit(floquet: np.ndarray) -> Tangents:
        places = np.column_stack([floquet, np.ones(len(floquet))])
        found = plane(places)
        row, column = np.unravel_index(np.argmax(found.growth), found.lam.shape)
        if found.lam[row, column].real > level:
            met.append(plane.peak(found.lam[row, column], places[row]))
        return found

    middles, reaches = _first_intervals(plane, is_mirrored)
    pairs = _collisions(visit(middles), middles, reaches)
    steps = -(pairs.difference / pairs.difference_slope).real

    for _ in range(SECANT_STEPS):
        if not len(steps):
            break
        moved = _followed(pairs, steps, visit(pairs.floquet + steps))
        curvature = (moved.square_slope - pairs.square_slope) / steps
        steps = np.clip(-moved.square_slope / curvature, -moved.longest_step, moved.longest_step)
        change = np.sqrt(-curvature / 2) * abs(steps)
        is_open = change > _tolerances(moved, level)
        pairs = moved.take(is_open)
        steps = steps[is_open]
    return max(met, key=lambda peak: peak.lam.real, default=None)
