"""Hill's method, the second method for a wave train: Fourier collocation on one period, for each Floquet exponent.

As in stability/collocation.py, it proves nothing. Its eigenvalues are guesses for Newton's method on D.
"""

import copy
from typing import NamedTuple

import numpy as np

from ...equations.dispersion import spatial_modes
from ...equations.laws import local
from ...evans.problem import EigenvalueProblem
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

    def __init__(self, problem: TrainEigenvalueProblem, points: int | None = None) -> None:
        self.problem = problem
        self.points = (points or _points_for_harmonics(problem)) | 1
        super().__init__(problem, self.points)

    def _grid(self, problem: EigenvalueProblem, points: int, reach: float) -> tuple[np.ndarray, np.ndarray]:
        cell = self.problem.cell
        return cell * (np.arange(points) / points - 0.5), fourier_derivative(points) * 2 / cell

    def finer(self) -> "Hill":
        return Hill(self.problem, 3 * self.points // 2)

    def matrices(self, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """L and E of lam E U = L U."""
        return self._matrices(xi)

    def _operator(self, xi: np.ndarray) -> np.ndarray:
        """The exponent mu turns d/dx into d/dx + i mu."""
        floquet = xi[-1]
        shifted = copy.copy(self)
        vars(shifted).pop("_diffusion", None)
        if floquet:
            shifted.derivative = self.derivative + 1j * floquet * np.eye(self.points)
        return Collocation._operator(shifted, xi[:-1])

    def _lives_on_the_wave(self, sizes: np.ndarray) -> bool:
        return True


def _highest_harmonic(problem: TrainEigenvalueProblem, share: float) -> int:
    """Of the profile, among those that are above this share of the largest."""
    n = problem.linearisation.equations.n
    U = problem.linearisation.curve(problem.cell * np.arange(512) / 512)[:, :n]
    sizes = abs(np.fft.rfft(U, axis=0))[1:]
    is_present = (sizes > share * sizes.max(0) + 1e-9 * sizes.max()).any(1)
    return int(np.flatnonzero(is_present).max() + 1)


def _points_for_harmonics(problem: TrainEigenvalueProblem) -> int:
    """Enough for those of the profile that are above HARMONIC, as far as the order of the matrix allows."""
    most = max(ORDER // problem.linearisation.equations.n, FEWEST_POINTS)
    return int(np.clip(2 * _highest_harmonic(problem, HARMONIC) + 5, FEWEST_POINTS // 2, most))


def fine_hill(problem: TrainEigenvalueProblem) -> Hill:
    """For a search. Its grid holds the shortest steady wave on any frozen state, times the harmonics of the profile.

    Waves change from growing to damped, or change their Krein signature, at about the lengths of those steady waves.
    """
    equations = problem.linearisation.equations
    laws = local(equations, problem.linearisation.curve(problem.cell * np.arange(4) / 4))
    rates = [spatial_modes(laws.at(state), equations.hyperbolic).rates for state in range(4)]
    steady_wave_number = abs(np.concatenate(rates).imag).max()
    highest = round(steady_wave_number / (2 * problem.zone)) + _highest_harmonic(problem, FINE_HARMONIC) + 2
    most = max(FINE_ORDER // equations.n, FEWEST_POINTS)
    return Hill(problem, min(2 * highest + 1, most))


def _few_exponents(problem: TrainEigenvalueProblem, xi: np.ndarray) -> np.ndarray:
    """Fewer where there are many xi, and negative ones where those are no mirror images."""
    if not xi.any():
        shares = [0, 1 / 3, 2 / 3, 1]
    elif problem.is_even:
        shares = [0, 1]
    else:
        shares = [-0.5, 0, 0.5, 1]
    return problem.zone * np.array(shares)


class Candidate(NamedTuple):
    """An unstable eigenvalue of the grid."""

    lam: complex
    place: np.ndarray
    """Its xi, and then its exponent."""


class HillsOpinion:
    """For each of these xi, at these exponents or else at a few. It works while the verdict goes on."""

    def __init__(
        self, problem: TrainEigenvalueProblem, waves: list[np.ndarray], exponents: np.ndarray | None = None
    ) -> None:
        self._problem = problem
        self._hill = Hill(problem)
        self._places = [
            np.append(xi, floquet)
            for xi in waves
            for floquet in (_few_exponents(problem, xi) if exponents is None else exponents)
        ]
        self._eigenvalues = meanwhile(lambda: self._hill.eigenvalues(self._places))
        self._unmatched: list[Candidate] = []

    def _candidates(self, level: float, inner: float, radius: float) -> list[Candidate]:
        """The fastest of its eigenvalues that lie right of the level and in this ring."""
        scale = self._problem.scale
        level = max(level, SLOWEST * scale)
        found = []
        for eigenvalues, place in zip(self._eigenvalues(), self._places):
            least = inner if place.any() else max(inner, NEAR_ORIGIN * scale)
            sizes = abs(eigenvalues)
            is_wanted = (eigenvalues.real > level + 1e-9 * sizes) & (least < sizes) & (sizes < radius)
            found += [Candidate(complex(lam), place) for lam in eigenvalues[is_wanted]]
        return sorted(found, key=lambda candidate: -candidate.lam.real)[: 2 * CANDIDATES]

    def fastest(self, level: float, inner: float, radius: float) -> Peak | None:
        """The fastest zero of D that its eigenvalues lead to, if they lie right of the level and in this ring."""
        candidates = self._candidates(level, inner, radius)
        if not candidates:
            return None
        guesses, places = map(np.array, zip(*candidates))
        zeros, errors = attempt(self._problem, guesses, places, NEWTON_STEPS)
        is_matched = abs(zeros - guesses) < guesses.real / 2
        self._unmatched = [candidates[index] for index in np.flatnonzero(~is_matched)]
        peaks = [
            Peak(lam, error, place[-1], place[:-1])
            for lam, error, place in zip(zeros, errors, places)
            if np.isfinite(lam)
        ]
        return max(peaks, key=lambda peak: peak.growth, default=None)

    def has_weak_damping(self, xi: np.ndarray) -> bool:
        """Whether two waves are nearly neutral at this xi, so that a collision could make one grow."""
        for lam, place in zip(self._eigenvalues(), self._places):
            if place[-1] and (place[:-1] == xi).all():
                is_nearly_neutral = abs(lam.real) < WEAK_DAMPING * np.minimum(abs(lam.imag), self._problem.scale)
                if is_nearly_neutral.sum() > 1:
                    return True
        return False

    def missed(self) -> Candidate | None:
        """The fastest eigenvalue that has led to no zero of D, if it clearly grows and a finer grid repeats it."""
        if not self._unmatched:
            return None
        fastest = self._unmatched[0]
        clearly_grows = fastest.lam.real > NEAR_ORIGIN * max(abs(fastest.lam), self._problem.scale)
        return fastest if clearly_grows and self._hill.finer().repeats(*fastest) else None

    def objections(self) -> list[str]:
        """To a verdict of "stable"."""
        if (missed := self.missed()) is None:
            return []
        where = self._problem.describe(*missed)
        return [f"Hill's method on two grids finds an unstable eigenvalue where D has no zero: {where}"]
