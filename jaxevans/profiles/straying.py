"""A warning for a profile that lies far from the user's guess, since it may be another wave than was meant.

The *distance* is the largest difference of an unknown from its guess, for the translate that makes that least. It is
relative to the larger of their two heights.
"""

import numpy as np

from ..equations.laws import Equations
from ..support.progress import logger
from .curves import Curve, Samples

FAR = 0.7
"""A guess with half the height, or a third of the width, is within this. One with another number of humps is not."""
POINTS = 96
"""On each of two shapes on the line. They are spread evenly over its rises and falls."""
NEGLIGIBLE = 1e-6
"""An unknown whose guess varies less than this share of another's was left out of the guess."""


def warn_if_far(curve: Curve, guess: Samples, equations: Equations) -> None:
    ranges = np.ptp(guess.U[:, : equations.shown], axis=0)
    guessed = np.flatnonzero(ranges > NEGLIGIBLE * ranges.max())
    distance = equations.geometry.distance_from_guess(curve, guess, guessed)
    if distance > FAR:
        logger.warning(
            f"jaxevans: the profile is far from the guess: wherever it is put, they differ by {distance:.0%} of their "
            "height. It may be another wave than you meant. Plot it, and give a closer guess if it is."
        )


def distance_on_the_line(curve: Curve, samples: Samples, components: np.ndarray) -> float:
    points, V, _ = curve.samples()
    found = Samples(points, V[:, components])
    guess = Samples(samples.x, samples.U[:, components])
    heights = np.maximum(np.ptp(found.U, axis=0), np.ptp(guess.U, axis=0))
    on_found = _spread_over(found, heights)
    on_guess = _spread_over(guess, heights)
    # The middle of the guess is put on each point of the profile in turn.
    shifts = on_found[:, None] - on_guess[POINTS // 2]
    x = np.hstack([on_guess + 0 * shifts, on_found - shifts])
    differences = found.interpolant()(x + shifts) - guess.interpolant()(x)
    return float(abs(differences / heights).max((1, 2)).min())


def _spread_over(shape: Samples, heights: np.ndarray) -> np.ndarray:
    variation = np.append(0, np.cumsum(abs(np.diff(shape.U / heights, axis=0)).sum(1)))
    return np.interp((np.arange(POINTS) + 0.5) / POINTS * variation[-1], variation, shape.x)
