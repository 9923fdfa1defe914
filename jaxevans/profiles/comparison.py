"""Whether two solutions are the same profile, and how far a profile lies from a guess, whatever their translates."""

import numpy as np

from ..equations.laws import Equations
from ..support.nodes import gauss
from .collocation import DEGREE, VALUES
from .guesses import Samples
from .profile import Curve
from .refinement import Solution
from .rest_points import common_range

SAME = 1e-6
"""Profiles whose moments differ by less than this, relatively, or by less than 1000 times their errors, are one."""
SHIFT_STEPS = 4


def _moments(curve: Curve, scales: np.ndarray) -> np.ndarray:
    """The integrals of (U - U_-)_i (U - U_+)_j. A translation does not change them."""
    U = VALUES @ np.asarray(curve.nodes)
    weights = np.diff(curve.edges)[:, None] * gauss(DEGREE)[1]
    left, right = np.asarray(curve.ends)
    return np.einsum("mk,mki,mkj->ij", weights, (U - left) / scales, (U - right) / scales)


def _scales(equations: Equations) -> np.ndarray:
    return common_range(equations, np.asarray(equations.right) - np.asarray(equations.left))


def with_others(equations: Equations, solutions: list[Solution]) -> Solution:
    """The first solution, holding those of the rest that are other profiles. Members of one family do not count."""
    first = solutions[0]
    if len(solutions) == 1 or len(first.pins) > 1:
        return first
    distinct = [first]
    known = [_moments(first.curve, _scales(equations))]
    for solution in solutions[1:]:
        moments = _moments(solution.curve, _scales(equations))
        threshold = max(SAME, 1e3 * first.error, 1e3 * solution.error)
        is_closed = abs(solution.gap).max(initial=0) < threshold
        if is_closed and all(abs(moments - other).max() > threshold * abs(other).max() for other in known):
            distinct.append(solution)
            known.append(moments)
    return first._replace(others=tuple(distinct[1:]))


def offsets(equations: Equations, curve: Curve, guess: Samples) -> np.ndarray:
    """The profile less the guess at its samples, for the translate that fits best. Both fronts lie near x = 0."""
    scales = _scales(equations)
    slopes = np.gradient(guess.U, guess.x, axis=0) / scales
    shift = 0.0
    for _ in range(SHIFT_STEPS):
        shift -= ((curve(guess.x + shift) - guess.U) / scales * slopes).sum() / (slopes**2).sum()
    return curve(guess.x + shift) - guess.U


def distance(equations: Equations, curve: Curve, guess: Samples) -> float:
    """Relative to the jump."""
    return float(abs(offsets(equations, curve, guess) / _scales(equations)).max())
