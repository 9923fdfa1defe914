"""Hill's method, the second method for a wave train: Fourier collocation on one period, for each Floquet exponent.

As in second_opinion.py, it proves nothing. Its eigenvalues are guesses for Newton's method on D.
"""

import copy

import numpy as np

from ...equations.dispersion import spatial_modes
from ...equations.laws import local, on_profile
from ...stability.collocation import (
    CANDIDATES,
    FEWEST_POINTS,
    NEAR_ORIGIN,
    NEWTON_STEPS,
    ORDER,
    Collocation,
    fourier_derivative,
)
from ...support.workers import meanwhile
from ...zeros.newton import attempt
from .expansions import Peak
from .spectrum import TrainEigenvalueProblem

HARMONIC = 1e-3
"""The grid holds the harmonics of the profile down to this share of the largest."""
FINE_HARMONIC = 1e-5
"""Likewise for the grid of a search, which must see weak growth."""
FINE_ORDER = 300
"""The limit on the order of its matrix."""
WEAK_DAMPING = 1e-2
"""A wave is nearly neutral if its damping is below this share of both its frequency and the natural lam."""
SLOWEST = 1e-6
"""Relative to the natural lam. Slower growth may be the error of the grid."""


class Hill(Collocation):
    """On an even grid. The Floquet exponent is the last component of xi."""

    def __init__(self, core: TrainEigenvalueProblem, points: int | None = None) -> None:
        self.core = core
        self.scale = core.scale
        self.points = (points or _points_for_harmonics(core)) | 1
        self.derivative = fourier_derivative(self.points) * 2 / core.cell
        x = core.cell * (np.arange(self.points) / self.points - 0.5)
        self.laws = on_profile(core.linearisation.equations, core.linearisation.curve(x))

    def finer(self) -> "Hill":
        return Hill(self.core, 3 * self.points // 2)

    def matrices(self, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """L and E of lam E U = L U."""
        return self._matrices(xi)

    def _operator(self, xi: np.ndarray) -> np.ndarray:
        shifted = copy.copy(self)
        vars(shifted).pop("_diffusion", None)
        shifted.derivative = self.derivative + 1j * xi[-1] * np.eye(self.points) if xi[-1] else self.derivative
        return Collocation._operator(shifted, xi[:-1])

    def _lives_on_the_wave(self, sizes: np.ndarray) -> bool:
        return True


def _highest_harmonic(core: TrainEigenvalueProblem, share: float) -> int:
    """Of the profile, among those that are above this share of the largest."""
    n = core.linearisation.equations.n
    U = core.linearisation.curve(core.cell * np.arange(512) / 512)[:, :n]
    sizes = abs(np.fft.rfft(U, axis=0))[1:]
    return int(np.flatnonzero((sizes > share * sizes.max(0) + 1e-9 * sizes.max()).any(1)).max() + 1)


def _points_for_harmonics(core: TrainEigenvalueProblem) -> int:
    """Enough for those of the profile that are above HARMONIC, as far as the order of the matrix allows."""
    most = max(ORDER // core.linearisation.equations.n, FEWEST_POINTS)
    return int(np.clip(2 * _highest_harmonic(core, HARMONIC) + 5, FEWEST_POINTS // 2, most))


def fine_hill(core: TrainEigenvalueProblem) -> Hill:
    """For a search. Its grid holds the shortest steady wave on any frozen state, times the harmonics of the profile.

    Waves change from growing to damped, or change their Krein signature, at about the lengths of those steady waves.
    """
    equations = core.linearisation.equations
    laws = local(equations, core.linearisation.curve(core.cell * np.arange(4) / 4))
    steady = max(abs(spatial_modes(laws.at(state), equations.hyperbolic).rates.imag).max() for state in range(4))
    highest = round(steady / (2 * core.zone)) + _highest_harmonic(core, FINE_HARMONIC) + 2
    return Hill(core, min(2 * highest + 1, max(FINE_ORDER // equations.n, FEWEST_POINTS)))


def _few_exponents(core: TrainEigenvalueProblem, xi: np.ndarray) -> np.ndarray:
    """Fewer where there are many xi, and negative ones where those are no mirror images."""
    shares = [0, 1 / 3, 2 / 3, 1] if not xi.any() else [0, 1] if core.is_even else [-0.5, 0, 0.5, 1]
    return core.zone * np.array(shares)


class HillsOpinion:
    """For each of these xi, at these exponents or else at a few. It works while the verdict goes on."""

    def __init__(
        self, core: TrainEigenvalueProblem, waves: list[np.ndarray], exponents: np.ndarray | None = None
    ) -> None:
        self._core = core
        self._hill = Hill(core)
        self._places = [
            np.append(xi, floquet)
            for xi in waves
            for floquet in (_few_exponents(core, xi) if exponents is None else exponents)
        ]
        self._eigenvalues = meanwhile(lambda: self._hill.eigenvalues(self._places))
        self._unmatched: list[tuple[complex, np.ndarray]] = []

    def fastest(self, level: float, inner: float, radius: float) -> Peak | None:
        """The fastest zero of D that its eigenvalues lead to, if they lie right of the level and in this ring."""
        core = self._core
        candidates = [
            (complex(lam), place)
            for own, place in zip(self._eigenvalues(), self._places)
            for lam in own[own.real > max(level, SLOWEST * core.scale) + 1e-9 * abs(own)]
            if max(inner, NEAR_ORIGIN * core.scale * (not place.any())) < abs(lam) < radius
        ]
        candidates = sorted(candidates, key=lambda pair: -pair[0].real)[: 2 * CANDIDATES]
        if not candidates:
            return None
        guesses, places = map(np.array, zip(*candidates))
        zeros, errors = attempt(core, guesses, places, NEWTON_STEPS)
        self._unmatched = [own for own, zero in zip(candidates, zeros) if not abs(zero - own[0]) < own[0].real / 2]
        found = [Peak(lam, error, place[-1], place[:-1]) for lam, error, place in zip(zeros, errors, places)]
        return max((own for own in found if np.isfinite(own.lam)), key=lambda own: own.growth, default=None)

    def has_weak_damping(self, xi: np.ndarray) -> bool:
        """Whether two waves are nearly neutral at this xi, so that a collision could make one grow."""
        return any(
            (abs(own.real) < WEAK_DAMPING * np.minimum(abs(own.imag), self._core.scale)).sum() > 1
            for own, place in zip(self._eigenvalues(), self._places)
            if place[-1] and (place[:-1] == xi).all()
        )

    def objections(self) -> list[str]:
        """To a verdict of "stable"."""
        core = self._core
        return [
            f"Hill's method on two grids finds an unstable eigenvalue where D has no zero: {core.describe(lam, place)}"
            for lam, place in self._unmatched[:1]
            if lam.real > NEAR_ORIGIN * max(abs(lam), core.scale) and self._hill.finer().repeats(lam, place)
        ]
