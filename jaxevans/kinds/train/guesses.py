"""The guess of a wave train, as even samples of one period with both its ends."""

from typing import Any

import numpy as np

from ...equations.planar import Planar
from ...profiles.curves import Curve, Samples
from ...profiles.guesses import checked_samples, values_of_guess
from .means import period_of

ONE_PERIOD = np.linspace(-0.5, 0.5, 1025)
"""Where the guess of a wave train is sampled, in periods."""
WEAK_HARMONIC = 1e-2
"""The derivatives of a guess leave out the harmonics below this share of the largest."""


def sampled_on_a_period(function: Any, pattern: Planar) -> Samples:
    """It may be meant for the period about x = 0, or for the one that begins there. Its ends meet on the right one."""
    windows = [float(period_of(pattern.equations)) * (ONE_PERIOD + shift) for shift in (0, 0.5)]
    values = [values_of_guess(function, x, pattern) for x in windows]

    def mismatch(U: np.ndarray) -> float:
        size = np.ptp(U, axis=0).max()
        return max(abs(U[-1] - U[0]).max() / size, 1e-6) if size > 0 else np.inf

    best = int(np.argmin([mismatch(U) for U in values]))
    return checked_samples(windows[best], values[best], pattern.equations.shown)


def as_one_period(samples: Samples, period: float) -> Samples:
    """Evenly spaced about x = 0. Of much more than a period the middle is taken, and anything less is stretched."""
    x, U, _ = samples
    if np.ptp(x) > 1.5 * period:
        points = (x[0] + x[-1]) / 2 + period * ONE_PERIOD
    else:
        steps = abs(np.diff(U, axis=0))
        stops_one_short = (abs(U[-1] - U[0]) > (steps[0] + steps[-1]) / 8 + 1e-9 * np.ptp(U, axis=0)).any()
        if stops_one_short:
            samples = Samples(np.append(x, 2 * x[-1] - x[-2]), np.vstack([U, U[0]])).smoothed()
        length = np.ptp(samples.x)
        points = samples.x[0] + (length * ONE_PERIOD - samples.x[0]) % length
    values = samples.interpolant()(points)
    values[-1] = values[0]
    return Samples(period * ONE_PERIOD, values).smoothed()


def harmonic_derivatives(samples: Samples, highest: int) -> list[np.ndarray]:
    """The derivatives up to this order. Weak harmonics are left out, since a corner would make them grow."""
    count = len(samples.x) - 1
    series = np.fft.rfft(samples.U[:-1], axis=0)
    series[0] = 0
    is_strong = (abs(series) > WEAK_HARMONIC * abs(series).max(0)).any(1)
    harmonics = np.arange(len(series))[:, None]
    highest_strong = np.flatnonzero(is_strong).max(initial=1)
    series *= np.exp(-((harmonics / (2 * highest_strong)) ** 4))
    factors = 2j * np.pi * harmonics / np.ptp(samples.x)
    derivatives = [np.fft.irfft(series * factors**order, count, 0) for order in range(1, highest + 1)]
    return [samples.U, *(np.vstack([derivative, derivative[:1]]) for derivative in derivatives)]


def distance_on_a_period(curve: Curve, samples: Samples, components: np.ndarray) -> float:
    """Heights are measured from the mean, and the translate is that which correlates best.

    The period may have been solved for, so the guess is stretched to it.
    """
    count = len(samples.x) - 1
    found = curve(curve.edges[0] + np.ptp(curve.edges) * np.arange(count) / count)[:, components]
    guess = samples.U[:-1, components]
    found = found - found.mean(0)
    guess = guess - guess.mean(0)
    heights = np.maximum(abs(found).max(0), abs(guess).max(0))
    spectra = np.fft.rfft(guess / heights, axis=0) * np.fft.rfft(found / heights, axis=0).conj()
    shift = int(np.argmax(np.fft.irfft(spectra.sum(1), len(found))))
    return float(abs((np.roll(found, shift, 0) - guess) / heights).max())
