"""Hill's method, the second method for a wave train: Fourier collocation on one period, for each Floquet exponent.

As in stability/collocation.py, it proves nothing. Its eigenvalues are guesses for Newton's method on D.
"""

import copy
from typing import TYPE_CHECKING

import numpy as np

from ...equations.dispersion import spatial_modes
from ...equations.laws import local
from ...evans.problem import EigenvalueProblem
from ...stability.collocation import FEWEST_POINTS, ORDER, Collocation, fourier_derivative

if TYPE_CHECKING:
    from .spectrum import TrainEigenvalueProblem

HARMONIC = 1e-3
"""The grid holds the harmonics of the profile down to this share of the largest."""
FINE_HARMONIC = 1e-5
"""Likewise for the grid of a search, which must see weak growth."""
FINE_ORDER = 300
"""The limit on the order of its matrix."""


class Hill(Collocation):
    """On an even grid. The Floquet exponent is the last component of xi."""

    def __init__(self, problem: "TrainEigenvalueProblem", points: int | None = None) -> None:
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


def _highest_harmonic(problem: "TrainEigenvalueProblem", share: float) -> int:
    """Of the profile, among those that are above this share of the largest."""
    n = problem.linearisation.equations.n
    U = problem.linearisation.curve(problem.cell * np.arange(512) / 512)[:, :n]
    sizes = abs(np.fft.rfft(U, axis=0))[1:]
    is_present = (sizes > share * sizes.max(0) + 1e-9 * sizes.max()).any(1)
    return int(np.flatnonzero(is_present).max() + 1)


def _points_for_harmonics(problem: "TrainEigenvalueProblem") -> int:
    """Enough for those of the profile that are above HARMONIC, as far as the order of the matrix allows."""
    most = max(ORDER // problem.linearisation.equations.n, FEWEST_POINTS)
    return int(np.clip(2 * _highest_harmonic(problem, HARMONIC) + 5, FEWEST_POINTS // 2, most))


def fine_hill(problem: "TrainEigenvalueProblem") -> Hill:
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
