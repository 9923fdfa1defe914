"""Curves of spectrum for a picture: those of the plane waves on end states, and how any values are linked to curves."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..equations.dispersion import Dispersion

PLANE_WAVES = 200
"""On each side of k = 0."""
LEAST_GROWTH = 1e-6
"""A plane wave grows if the real part of its rate exceeds this share of the modulus."""

EigenvalueSearch = Callable[[np.ndarray], np.ndarray]
"""From points of the essential spectrum to the isolated eigenvalues."""


class SpectralCurve(NamedTuple):
    lam: np.ndarray
    wave_numbers: np.ndarray
    """Across the front, at each point."""


class Picture(NamedTuple):
    """The spectrum in a disc about the origin."""

    curves: list[SpectralCurve]
    """The rightmost first."""
    eigenvalues: np.ndarray
    radius: float


def rightmost_first(curves: list[SpectralCurve]) -> list[SpectralCurve]:
    return sorted(curves, key=lambda curve: -curve.lam.real.max())


def linked(k: np.ndarray, values: list[np.ndarray]) -> list[SpectralCurve]:
    """Curves through the values at each k. Each goes on to the value nearest to its tangent."""
    from scipy.optimize import linear_sum_assignment

    curves: list[_Growing] = []
    going: list[_Growing] = []
    for here, candidates in zip(k, values):
        moves = np.array([curve.move_to(here) for curve in going])
        predicted = np.array([curve.lam[-1] for curve in going]) + np.nan_to_num(moves)
        distances = abs(predicted[:, None] - candidates)
        slack = np.where(np.isnan(moves), 0.3, 0.1) * abs(candidates).max(initial=0)
        farthest = 3 * abs(np.nan_to_num(moves)) + slack
        matches = zip(*linear_sum_assignment(distances))
        continued = {new: going[old] for old, new in matches if distances[old, new] <= farthest[old]}
        going = [continued.get(index, _Growing([], [])) for index in range(len(candidates))]
        curves += [curve for curve in going if not curve.lam]
        for curve, value in zip(going, candidates):
            curve.lam.append(value)
            curve.k.append(here)
    return rightmost_first([SpectralCurve(np.array(lam, complex), np.array(at)) for lam, at in curves if len(lam) > 1])


class _Growing(NamedTuple):
    """A curve that is being linked."""

    lam: list[complex]
    k: list[float]

    def move_to(self, k: float) -> complex:
        """Along its tangent. It is NaN while there is none."""
        if len(self.lam) < 2:
            return np.nan
        return (self.lam[-1] - self.lam[-2]) * (k - self.k[-1]) / (self.k[-1] - self.k[-2])


def linked_in_disc(k: np.ndarray, values: list[np.ndarray] | np.ndarray, radius: float) -> list[SpectralCurve]:
    return linked(k, [row[abs(row) <= radius] for row in values])


def plane_wave_rates(waves: Dispersion, sides: tuple[int, ...], xi: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """Wave numbers across the front; and for each of these end states, a row of rates at each."""
    low, high = waves.wave_numbers
    k = low / 10 * np.sinh(np.arcsinh(100 * high / low) * np.linspace(-1, 1, 2 * PLANE_WAVES + 1) + 1e-9)
    wave_vectors = np.column_stack([k, np.tile(xi, (len(k), 1))])
    return k, [waves.rates(np.array(side), wave_vectors) for side in sides]


def default_radius(scale: float, eigenvalues: np.ndarray, rates: np.ndarray) -> float:
    """It holds the eigenvalues, all that grows, and the nearest curves. Each column of the rates belongs to one."""
    growing = rates[rates.real > LEAST_GROWTH * abs(rates)]
    size = max(4 * scale, abs(eigenvalues).max(initial=0), abs(growing).max(initial=0))
    if not rates.size:
        return float(2 * size)
    distances = abs(rates).min(0)
    size = max(size, distances.min())
    return float(max(2 * size, min(2 * distances.max(), 20 * size)))
