"""The unstable eigenvalues that Hill's method finds at a few Floquet exponents, as a check on a train's verdict."""

from typing import NamedTuple

import numpy as np

from ...stability.collocation import CANDIDATES, NEAR_ORIGIN, NEWTON_STEPS
from ...support.workers import meanwhile
from ...zeros.newton import attempt
from .expansions import Peak
from .hill import Hill
from .spectrum import TrainEigenvalueProblem

WEAK_DAMPING = 1e-2
"""A wave is nearly neutral if its damping is below this share of both its frequency and the natural lam."""
SLOWEST = 1e-6
"""Relative to the natural lam. Slower growth may be the error of the grid."""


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
