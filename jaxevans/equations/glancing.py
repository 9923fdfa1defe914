"""Plane waves on an end state without viscosity, and the frequencies at which they glance along the shock."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ..numerics.linalg import quick_eigenvalues
from ..support.pytrees import ByValue
from ..support.tracing import detach
from .frames import transverse_unit
from .laws import Equations, LocalLaws, at_ends

DEFECTIVE = 1e-6
"""Rounding may split a double speed by its square root. A smaller imaginary part, relative to the largest, is noise."""
BESIDE = (0.9, 0.987, 1.011, 1.1)
"""A contour is first sampled at these multiples of a glancing frequency, since the point itself may be singular."""


def _waves(normal: np.ndarray, xi: np.ndarray) -> np.ndarray:
    return np.column_stack([normal, np.broadcast_to(xi, (len(normal), len(xi)))])


def frequencies(end: LocalLaws, k: np.ndarray) -> np.ndarray:
    """The tau for which exp(i tau t + i k . x) solves the inviscid system, for each row of k, by rising real part."""
    return np.sort(quick_eigenvalues(np.tensordot(k, -np.linalg.solve(end.A0, end.A), 1)))


def frequencies_along_front(ends: LocalLaws) -> np.ndarray:
    """Those of both end states for a unit wave number along each transverse axis."""
    return np.linalg.eigvals(np.linalg.solve(ends.A0[:, None], ends.A[:, 1:]))


def is_hyperbolic(end: LocalLaws, directions: np.ndarray) -> bool:
    tau = frequencies(end, directions)
    return bool((np.abs(tau.imag) <= DEFECTIVE * np.abs(tau).max()).all())


class Meetings(NamedTuple):
    """Frequencies at which a growing and a decaying mode have the same rate."""

    glancing: np.ndarray
    crossing: np.ndarray


class Glancing:
    """The lam on the imaginary axis at which two normal modes of an end state merge. They scale with |xi|."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.known: dict[tuple[float, ...], Meetings] = {}

    def __call__(self, xi: np.ndarray) -> np.ndarray:
        return self._at(xi).glancing

    def crossings(self, xi: np.ndarray) -> np.ndarray:
        """The lam at which a growing and a decaying mode have the same rate, but pass each other without merging."""
        return self._at(xi).crossing

    def _at(self, xi: np.ndarray) -> Meetings:
        size = np.linalg.norm(xi)
        if not size:
            return Meetings(np.zeros(0, complex), np.zeros(0, complex))
        key = tuple(np.round(xi / size, 14))
        if key not in self.known:
            self.known[key] = _glancing_rates(ByValue(detach(self.equations)), key)
        return Meetings(*(1j * size * own for own in self.known[key]))


@lru_cache(maxsize=8)
def _glancing_rates(equations: ByValue[Equations], direction: tuple[float, ...]) -> Meetings:
    """For a unit xi. The Evans function and the Lopatinski determinant of a verdict both ask for them."""
    ends = at_ends(equations.tree)
    unit = transverse_unit(equations.tree)
    left, right = (_extrema(ends.at(side), unit * np.array(direction)) for side in (0, 1))
    return Meetings(*(np.sort(np.concatenate(both)) / unit for both in zip(left, right)))


def _extrema(end: LocalLaws, xi: np.ndarray) -> Meetings:
    """The extreme values in k_1 of the sorted branches tau(k_1, xi), for a xi that is comparable with k_1 = 1."""

    def branches(angles: np.ndarray) -> np.ndarray:
        return frequencies(end, _waves(np.sinh(angles), xi)).real

    grid = np.linspace(-9, 9, 720)
    rises = np.diff(branches(grid), axis=0)
    stationary = []
    corners = []
    for index, branch in zip(*np.nonzero(rises[:-1] * rises[1:] < 0)):
        low = grid[index]
        high = grid[index + 2]
        sign = np.sign(rises[index, branch])
        for _ in range(9):
            angles = np.linspace(low, high, 9)
            values = sign * branches(angles)[:, branch]
            best = int(np.clip(np.argmax(values), 1, 7))
            low = angles[best - 1]
            high = angles[best + 1]
        # Where two sorted branches only cross, the extremum is a corner, and no modes merge.
        if np.ptp(values) < 1e-4 * (high - low) * np.abs(rises[index]).max() / (grid[1] - grid[0]):
            stationary.append(sign * values.max())
        else:
            corners.append(sign * values.max())
    return Meetings(np.unique(stationary), np.unique(corners))
