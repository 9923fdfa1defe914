"""The guess of a profile with walls, as samples that begin at each wall. They are in the user's x."""

from collections.abc import Callable

import numpy as np

from ...equations.laws import Equations
from ...errors import InputError
from ...profiles.curves import Samples
from ...profiles.guesses import GUESS_RANGES, finite_samples
from ...profiles.line import INWARDS
from .bound import each_wall
from .domains import length_of, rate_at_infinity

ACROSS = (1 - np.cos(np.linspace(0, np.pi, 1025))) / 2
"""Where a function is sampled between two walls, as shares of the way. They crowd where boundary layers lie."""
OUTWARDS = 40 * np.sinh(np.linspace(0, 7, 1001)) / np.sinh(7)
"""And beside one wall, in natural lengths."""
SETTLED = 0.05
"""A guess has reached the end state if it is this near, relative to its height."""
LARGEST_RISE = 0.3
"""It is resolved if it changes by less than this share from one sample to the next."""


def sample_points(equations: Equations, factor: float = 1.0) -> np.ndarray:
    """Beside one wall they reach this many times as far as usual."""
    (side, wall), *others = each_wall(equations)
    if others:
        return wall.place + length_of(equations) * ACROSS
    return np.sort(wall.place + INWARDS[side] * factor * OUTWARDS / rate_at_infinity(equations, 1 - side))


def sampled_from_walls(values_at: Callable[[np.ndarray], np.ndarray], equations: Equations) -> Samples:
    """The guess may have a length of its own, so on a half line a few are tried."""

    def out_to(factor: float) -> Samples:
        x = sample_points(equations, factor)
        return finite_samples(x, values_at(x), equations.shown)

    for side in equations.geometry.open_sides:
        for factor in GUESS_RANGES:
            samples = out_to(factor)
            deviations = samples.U - equations.left[: equations.shown]
            height = abs(deviations).max()
            has_settled = abs(deviations[-side]).max() <= SETTLED * height
            if has_settled and abs(np.diff(samples.U, axis=0)).max() <= LARGEST_RISE * height:
                return samples
    return out_to(1.0)


def from_wall_to_end(samples: Samples, equations: Equations) -> Samples:
    """Without what lies behind a wall. Samples that stop short of one keep their last value up to it."""
    bounds = np.array([-np.inf, np.inf])
    for side, wall in each_wall(equations):
        bounds[side] = wall.place
    margin = 1e-9 * np.ptp(samples.x)
    inside = samples.x[(bounds[0] + margin < samples.x) & (samples.x < bounds[1] - margin)]
    if len(inside) < 2:
        raise InputError(
            f"the guess is given from x = {samples.x[0]:g} to {samples.x[-1]:g}, but the wave lies between "
            f"{bounds[0]:g} and {bounds[1]:g}. Give samples there."
        )
    x = np.union1d(inside, bounds[np.isfinite(bounds)])
    return Samples(x, samples.interpolant()(x.clip(samples.x[0], samples.x[-1]))).smoothed()


def middle_of_variation(samples: Samples, floors: np.ndarray) -> float | None:
    """The x on each side of which they do half of their rising and falling. None if they are about constant."""
    ranges = np.ptp(samples.U, axis=0)
    if (ranges < 1e-3 * floors).all():
        return None
    sizes = np.maximum(ranges, 1e-3 * floors)
    variation = np.append(0, np.cumsum(abs(np.diff(samples.U, axis=0) / sizes).sum(1)))
    return float(np.interp(variation[-1] / 2, variation, samples.x))
