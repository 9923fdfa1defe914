"""Local extrema of a function of a few variables, from many starts at once."""

from collections.abc import Callable
from itertools import product

import numpy as np
from jaxtyping import Float

Points = Float[np.ndarray, "starts variables"]

ZOOMS = 5
"""Of the search for a maximum. Each narrows it down four times, and a parabola does the rest."""
MOST_PEAKS = 3
"""Of the first grid, on which the search for the largest value closes in."""


def pattern_search(
    function: Callable[[np.ndarray], np.ndarray], starts: Points, step: Float[np.ndarray, "... variables"], rounds: int
) -> Points:
    """Each point moves to the lowest of its neighbours on a grid, or halves that grid if there is none lower.

    `function` takes points of shape (starts, neighbours, variables). SciPy's minimisers take one start at a time, which
    costs far more than evaluating these small batches.
    """
    offsets = np.array(list(product((0, -1, 1), repeat=starts.shape[1])))
    points = starts
    steps = np.ones((len(starts), 1)) * step
    for _ in range(rounds):
        trials = points[:, None] + steps[:, None] * offsets
        lowest = np.argmin(function(trials), 1)
        points = trials[np.arange(len(points)), lowest]
        steps = np.where(lowest[:, None] == 0, steps / 2, steps)
    return points


def highest(function: Callable[[np.ndarray], np.ndarray], axes: list[np.ndarray]) -> np.ndarray | None:
    """The place of the largest value. `function` takes places as rows, and the axes are those of a first grid."""
    return next(iter(maxima(function, axes, MOST_PEAKS, ZOOMS)), None)


def maxima(
    function: Callable[[np.ndarray], np.ndarray], axes: list[np.ndarray], most: int, zooms: int
) -> list[np.ndarray]:
    """The places of the highest local ones on a grid, after they have been closed in on. The highest comes first."""
    from scipy import ndimage

    def places_on(grid: list[np.ndarray]) -> np.ndarray:
        return np.stack(np.meshgrid(*grid, indexing="ij"), -1).reshape(-1, len(grid))

    if max(map(len, axes)) == 1:
        return list(places_on(axes))
    values = function(places_on(axes)).reshape(list(map(len, axes)))
    is_top = np.isfinite(values) & (values == ndimage.maximum_filter(values, 3, mode="nearest"))
    tops = sorted(map(tuple, np.argwhere(is_top)), key=lambda index: -values[index])[:most]
    if not tops:
        return []
    grids = [axes] * len(tops)
    for _ in range(zooms):
        grids = [[_about(axis, at) for axis, at in zip(grid, top)] for grid, top in zip(grids, tops)]
        places = [places_on(grid) for grid in grids]
        parts = np.split(function(np.vstack(places)), np.cumsum(list(map(len, places)))[:-1])
        heights = [part.reshape(list(map(len, grid))) for part, grid in zip(parts, grids)]
        tops = [np.unravel_index(np.argmax(on_grid), on_grid.shape) for on_grid in heights]
    highest_first = sorted(range(len(tops)), key=lambda peak: -heights[peak][tops[peak]])
    return [_summit(grids[peak], heights[peak], tops[peak]) for peak in highest_first]


def _summit(grid: list[np.ndarray], heights: np.ndarray, top: tuple) -> np.ndarray:
    """Near the highest point of a grid, from a parabola along each axis."""
    place = []
    for variable, axis in enumerate(grid):
        along_axis = (*top[:variable], slice(None), *top[variable + 1 :])
        place.append(_vertex(axis, heights[along_axis], top[variable]))
    return np.array(place)


def _about(axis: np.ndarray, index: int) -> np.ndarray:
    """A finer one between the neighbours of a point."""
    return np.unique(np.interp(index + np.linspace(-1, 1, 9), np.arange(len(axis)), axis))


def _vertex(axis: np.ndarray, values: np.ndarray, index: int) -> float:
    """Of the parabola through the highest value and its neighbours, if it has both."""
    near = slice(max(index - 1, 0), index + 2)
    if len(axis[near]) < 3 or not np.isfinite(values[near]).all():
        return float(axis[index])
    before, after = np.diff(values[near]) / np.diff(axis[near])
    middles = (axis[near][1:] + axis[near][:-1]) / 2
    return float(np.interp(0, [-before, -after], middles)) if before > after else float(axis[index])
