"""Plane waves on an end state: the essential spectrum, and the frequencies at which waves glance along the shock."""

import numpy as np

from ..support.tracing import detach
from .laws import Equations, Local, at_ends

NEUTRAL = 1e-9
"""Growth below this fraction of the largest rate at the same wave number is rounding error."""
DEFECTIVE = 1e-6
"""The same, at wave numbers so small that a double speed may split by the square root of rounding error."""


def _waves(normal: np.ndarray, xi: np.ndarray) -> np.ndarray:
    return np.column_stack([normal, np.broadcast_to(xi, (len(normal), len(xi)))])


def growing_waves(end: Local, xi: np.ndarray, typical: float) -> np.ndarray:
    """Samples of the essential spectrum with Re lam > 0 at this xi. `typical` is a natural wave number."""
    normal = typical * np.geomspace(1e-3, 1e4, 120)
    k = _waves(np.concatenate([-normal, [0], normal]), xi)
    symbol = 1j * np.einsum("mj,jab->mab", k, end.A) + np.einsum("mj,mk,jkab->mab", k, k, end.viscosity)
    lam = np.linalg.eigvals(-np.linalg.solve(end.A0, symbol))
    return lam[lam.real > NEUTRAL * np.abs(lam).max(1, keepdims=True)]


def frequencies(end: Local, k: np.ndarray) -> np.ndarray:
    """The tau for which exp(i tau t + i k . x) solves the inviscid system, for each row of k, by rising real part."""
    return np.sort(np.linalg.eigvals(-np.linalg.solve(end.A0, np.einsum("mj,jab->mab", k, end.A))))


def is_hyperbolic(end: Local, directions: np.ndarray) -> bool:
    tau = frequencies(end, directions)
    return bool((np.abs(tau.imag) <= DEFECTIVE * np.abs(tau).max()).all())


class Glancing:
    """The lam on the imaginary axis at which two normal modes of an end state merge. They scale with |xi|."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.known: dict[tuple[float, ...], np.ndarray] = {}

    def __call__(self, xi: np.ndarray) -> np.ndarray:
        size = np.linalg.norm(xi)
        if not size:
            return np.zeros(0, complex)
        key = tuple(np.round(xi / size, 14))
        if key not in self.known:
            ends = at_ends(detach(self.equations))
            self.known[key] = np.sort(np.concatenate([_stationary(ends.at(i), xi / size) for i in (0, 1)]))
        return 1j * size * self.known[key]


def _stationary(end: Local, xi: np.ndarray) -> np.ndarray:
    """The values at which a branch tau(k_1, xi) is stationary in k_1, for |xi| = 1."""

    def branches(angles: np.ndarray) -> np.ndarray:
        return frequencies(end, _waves(np.sinh(angles), xi)).real

    grid = np.linspace(-9, 9, 720)
    rises = np.diff(branches(grid), axis=0)
    found = []
    for index, branch in zip(*np.nonzero(rises[:-1] * rises[1:] < 0)):
        low, high, sign = grid[index], grid[index + 2], np.sign(rises[index, branch])
        for _ in range(9):
            angles = np.linspace(low, high, 9)
            values = sign * branches(angles)[:, branch]
            best = int(np.clip(np.argmax(values), 1, 7))
            low, high = angles[best - 1], angles[best + 1]
        # Where two sorted branches only cross, the extremum is a corner, and no modes merge.
        if np.ptp(values) < 1e-4 * (high - low) * np.abs(rises[index]).max() / (grid[1] - grid[0]):
            found.append(sign * values.max())
    return np.unique(found)
