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
    distance = distance_from_guess(curve, guess, equations)
    if distance > FAR:
        logger.warning(
            f"jaxevans: the profile is far from the guess: wherever it is put, they differ by {distance:.0%} of their "
            "height. It may be another wave than you meant. Plot it, and give a closer guess if it is."
        )


def distance_from_guess(curve: Curve, guess: Samples, equations: Equations) -> float:
    ranges = np.ptp(guess.U[:, : equations.shown], axis=0)
    guessed = np.flatnonzero(ranges > NEGLIGIBLE * ranges.max())
    given = Samples(guess.x, guess.U[:, guessed])
    if equations.period is None:
        x, V, _ = curve.samples()
        return _on_the_line(Samples(x, V[:, guessed]), given)
    # The period may have been solved for, so the guess is stretched to it.
    count = len(guess.x) - 1
    x = curve.edges[0] + np.ptp(curve.edges) * np.arange(count) / count
    return _on_a_period(curve(x)[:, guessed], given.U[:-1])


def _on_a_period(found: np.ndarray, guess: np.ndarray) -> float:
    """Of even samples. Heights are measured from the mean, and the translate is that which correlates best."""
    found = found - found.mean(0)
    guess = guess - guess.mean(0)
    heights = np.maximum(abs(found).max(0), abs(guess).max(0))
    spectra = np.fft.rfft(guess / heights, axis=0) * np.fft.rfft(found / heights, axis=0).conj()
    shift = int(np.argmax(np.fft.irfft(spectra.sum(1), len(found))))
    return float(abs((np.roll(found, shift, 0) - guess) / heights).max())


def _on_the_line(found: Samples, guess: Samples) -> float:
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
