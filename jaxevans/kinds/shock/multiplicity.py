"""A shock may have several profiles. Here they are told apart, and the one nearest to a guess is found.

Newton's method may pass by a profile and converge to another. So where a shock can have several, we also start from the
guess after its misfit has been minimised, and from the far side of the guess, and keep the nearest of what is found.
"""

import numpy as np

from ...equations.laws import Equations
from ...errors import ProfileError
from ...numerics.nodes import gauss
from ...profiles.curves import DEGREE, VALUES, Samples
from ...profiles.refinement import Solution
from .relaxation import path_of, relaxed
from .square import SquareSolver, common_range, family_size

MOMENT_TOLERANCE = 1e-6
"""Profiles whose moments differ by less than this, relatively, or by less than 1000 times their errors, are one."""
ON_THE_GUESS = 1e-5
"""A profile this near the guess, relative to the jump, is the one that was meant."""
REFLECTIONS = (1, 3)
"""How far the further starts lie on the other side of the guess, relative to the profile that was found first."""
SHIFT_STEPS = 4
"""Of Gauss-Newton for the translate. Both fronts already lie near x = 0."""


def with_others(solutions: list[Solution]) -> Solution:
    """The first solution, holding those of the rest that are other profiles. Members of one family do not count."""
    first = solutions[0]
    if len(solutions) == 1 or len(first.problem.phases) > 1:
        return first
    others = []
    known = [_moments(first)]
    for solution in solutions[1:]:
        moments = _moments(solution)
        threshold = max(MOMENT_TOLERANCE, 1e3 * first.error, 1e3 * solution.error)
        is_closed = abs(solution.iterate.gap).max(initial=0) < threshold
        if is_closed and all(abs(moments - other).max() > threshold * abs(other).max() for other in known):
            others.append(solution)
            known.append(moments)
    return first._replace(others=tuple(others))


def _scales(equations: Equations) -> np.ndarray:
    return common_range(equations, np.asarray(equations.right - equations.left))


def _moments(solution: Solution) -> np.ndarray:
    """The integrals of (U - U_-)_i (U - U_+)_j. A translation does not change them."""
    curve = solution.iterate.curve
    from_left, from_right = ((VALUES @ curve.nodes - end) / _scales(solution.equations) for end in curve.ends)
    weights = np.diff(curve.edges)[:, None] * gauss(DEGREE)[1]
    return np.einsum("mk,mki,mkj->ij", weights, from_left, from_right)


def _offsets(solution: Solution, guess: Samples) -> np.ndarray:
    """The profile less the guess at its samples, for the translate that fits best."""
    curve = solution.iterate.curve
    scales = _scales(solution.equations)
    slopes = np.gradient(guess.U, guess.x, axis=0) / scales
    shift = 0.0
    for _ in range(SHIFT_STEPS):
        shift -= ((curve(guess.x + shift) - guess.U) / scales * slopes).sum() / (slopes**2).sum()
    return curve(guess.x + shift) - guess.U


def nearest_profile(solver: SquareSolver, guess: Samples) -> Solution:
    equations = solver.equations
    found: list[Solution] = []
    failures: list[ProfileError] = []

    def follow(samples: Samples) -> None:
        try:
            found.append(solver.from_samples(samples, keeps_member=True))
        except ProfileError as error:
            failures.append(error)

    def distance(solution: Solution) -> float:
        return float(abs(_offsets(solution, guess) / _scales(equations)).max())

    follow(guess)
    guess = solver.centred(guess)
    # A manifold of one dimension holds one orbit on each side, and the members of a family are told apart by phases.
    may_have_several = min(solver.domain.mode_counts) > 1 and family_size(equations, solver.domain) == 1
    if found and (not may_have_several or distance(found[0]) < ON_THE_GUESS):
        return found[0]
    # Relaxation would mend even a guess that runs the wrong way, but then the result would owe nothing to it.
    jump = equations.right - equations.left
    if (guess.U[-1] - guess.U[0]) @ jump > jump @ jump / 2:
        for path in relaxed(equations, path_of(equations, guess, solver.domain)):
            follow(path)
    if not found:
        raise failures[0]
    if may_have_several:
        towards = _offsets(found[0], guess)
        for factor in REFLECTIONS:
            follow(guess._replace(U=guess.U - factor * towards))
    return with_others(sorted(found, key=distance))
