"""The Bloch curves of a wave train, for a picture: the eigenvalues of Hill's method, polished by Newton's on D."""

from typing import TYPE_CHECKING

import numpy as np

from ...evans.curves import Picture, SpectralCurve, linked
from ...stability.collocation import NEAR_ORIGIN
from ...zeros.newton import NEWTON, attempt, newton_step
from .hill import Hill

if TYPE_CHECKING:
    from .spectrum import TrainEigenvalueProblem

EXPONENTS = np.union1d(np.linspace(0, 1, 33), np.geomspace(1 / 256, 1 / 32, 4))
"""To begin with, as shares of the zone."""
REFINEMENTS = 7
"""The steps beside a corner are halved this often."""
CORNER = 0.4
"""A curve that turns by more than this many radians from one step to the next has one."""
BLOCH_CURVES = 8
"""By default, the radius is that of a disc that holds this many."""
FEWEST_POINTS = 31
"""Of the grid of Hill's method."""
NEWTON_STEPS = 8
"""From an eigenvalue of Hill's method to the zero of D."""
INVISIBLE = 1e-4
"""A guess that is off by less than this share of the radius is good enough for a picture."""


def bloch_curves(problem: "TrainEigenvalueProblem", xi: np.ndarray, radius: float | None) -> Picture:
    def places(exponents: np.ndarray) -> np.ndarray:
        return np.column_stack([np.tile(xi, (len(exponents), 1)), exponents])

    is_mirrored = problem.is_even or not xi.any()
    mu = problem.zone * (EXPONENTS if is_mirrored else np.union1d(-EXPONENTS, EXPONENTS))
    values, radius = bloch_eigenvalues(problem, places(mu), radius)
    for _ in range(REFINEMENTS):
        more = _beside_corners(linked(mu, values), radius)
        if not len(more):
            break
        values += bloch_eigenvalues(problem, places(more), radius)[0]
        mu, order = np.unique(np.append(mu, more), return_index=True)
        values = [values[index] for index in order]
    if is_mirrored:
        mu = np.append(-mu[:0:-1], mu)
        values = [lam.conj() for lam in values[:0:-1]] + values
    return Picture(linked(mu, values), np.zeros(0, complex), radius)


def bloch_eigenvalues(
    problem: "TrainEigenvalueProblem", places: np.ndarray, radius: float | None
) -> tuple[list[np.ndarray], float]:
    """Those in a disc, at each row (xi, mu). And its radius."""
    hill = Hill(problem)
    if hill.points < FEWEST_POINTS:
        hill = Hill(problem, FEWEST_POINTS)
    coarse = hill.eigenvalues(list(places))
    if radius is None:
        radius = _default_radius(coarse)
    coarse = [lam[abs(lam) <= radius] + 0j for lam in coarse]
    counts = list(map(len, coarse))
    zeros = _polished(problem, np.concatenate(coarse), places.repeat(counts, 0), radius)
    by_place = np.split(zeros, np.cumsum(counts)[:-1])
    return [lam[abs(lam) <= 1.1 * radius] for lam in by_place], radius


def _default_radius(values: list[np.ndarray]) -> float:
    """It holds the first few curves, and all that grows."""
    of_first_curves = min(np.sort(abs(lam))[:BLOCH_CURVES].max() for lam in values)
    of_growth = max(abs(lam[lam.real > NEAR_ORIGIN * abs(lam)]).max(initial=0) for lam in values)
    return float(max(of_first_curves, 1.3 * of_growth))


def _polished(problem: "TrainEigenvalueProblem", guesses: np.ndarray, places: np.ndarray, radius: float) -> np.ndarray:
    """Where two curves meet, Newton's method is slow. There the guess stays if it is near, and is otherwise NaN."""
    zeros, _ = attempt(problem, guesses, places, NEWTON_STEPS)
    is_lost = np.isnan(zeros)
    if is_lost.any():
        lost = guesses[is_lost]
        steps, _ = newton_step(problem, lost, problem.evaluate(lost, places[is_lost], NEWTON))
        zeros[is_lost] = np.where(abs(steps) < INVISIBLE * radius, lost, np.nan)
    return zeros


def _beside_corners(curves: list[SpectralCurve], radius: float) -> np.ndarray:
    """The middles of the visible steps at which a curve turns sharply, as it does where two collide."""
    middles = [np.zeros(0)]
    for lam, mu in curves:
        steps = np.diff(lam)
        is_corner = abs(np.angle(steps[1:] * steps[:-1].conj())) > CORNER
        is_beside = np.append(is_corner, False) | np.append(False, is_corner)
        is_visible = abs(steps) > abs(lam[1:]) / 50 + 1e-5 * radius
        middles.append((mu[1:] + mu[:-1])[is_beside & is_visible] / 2)
    return np.unique(np.concatenate(middles))
