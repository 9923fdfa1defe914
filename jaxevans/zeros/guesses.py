"""Rough zeros from the values on a resolved contour, without any new value of the function."""

import warnings

import numpy as np

from .contours import Contour

WINDOW = 32
"""Consecutive samples to which one rational function is fitted."""
FIT_TOLERANCE = 1e-4
"""Of the rational fit. A tighter one would fit the error of the values, and add false zeros."""
SAME = 0.2
"""Two guesses are one if they lie closer than this share of their distance from the contour."""


def extent(contour: Contour) -> float:
    return float(np.hypot(np.ptp(contour.points.real), np.ptp(contour.points.imag)))


def _changes(contour: Contour) -> np.ndarray:
    return np.diff(contour.logs, append=contour.logs[0] + 2j * np.pi * contour.winding)


def from_phase(contour: Contour) -> np.ndarray:
    """A Newton step from each place where the phase turns fastest, for as many zeros as there are."""
    steps = np.roll(contour.points, -1) - contour.points
    changes = _changes(contour)
    rates = changes.imag / abs(steps)
    peaks = np.flatnonzero((rates > 0) & (rates >= np.roll(rates, 1)) & (rates > np.roll(rates, -1)))
    peaks = peaks[np.argsort(-rates[peaks])][: contour.winding]
    return contour.points[peaks] + steps[peaks] * (0.5 - 1 / changes[peaks])


def from_rational_fits(contour: Contour) -> np.ndarray:
    """The zeros of rational functions that fit stretches of the contour, those nearest to their stretch first."""
    from scipy.interpolate import AAA

    count = len(contour.points)
    changes = _changes(contour)
    ranked = []
    for first in range(0, count, WINDOW // 2):
        index = (first + np.arange(min(WINDOW, count))) % count
        center = contour.points[index].mean()
        width = abs(contour.points[index] - center).max()
        z = (contour.points[index] - center) / width
        logs = np.append(0, np.cumsum(changes[index][:-1]))
        # An exponential factor adds no zero, but would use up the fit.
        logs -= np.polyval(np.polyfit(z, logs, 1), z)
        with warnings.catch_warnings(action="ignore"):
            zeros = AAA(z, np.exp(logs), rtol=FIT_TOLERANCE, max_terms=len(z) // 3).roots()
        ranked += [(abs(zero), center + width * zero) for zero in zeros if abs(zero) < 3]
    guesses: list[complex] = []
    for _, zero in sorted(ranked, key=lambda entry: entry[0]):
        if all(abs(zero - other) > SAME * abs(contour.points - zero).min() for other in guesses):
            guesses.append(zero)
    return np.array(guesses, complex)


def from_moments(contour: Contour) -> np.ndarray:
    """The power sums of the zeros are the integrals of lam^p d(log D), and Newton's identities do the rest."""
    count = contour.winding
    size = extent(contour)
    changes = _changes(contour) / (2j * np.pi)
    middles = (contour.points + np.roll(contour.points, -1)) / 2
    center = middles @ changes / count
    sums = [((middles - center) / size) ** power @ changes for power in range(1, count + 1)]
    coefficients = [1.0]
    for k in range(1, count + 1):
        coefficients.append(-np.dot(coefficients[::-1], sums[:k]) / k)
    # The twist breaks the symmetry that would keep a conjugate pair from becoming two real zeros.
    return center + size * (np.roots(coefficients) * np.exp(0.1j) + 1e-6 * np.exp(2j * np.arange(count)))
