"""From a guess to the profile that lies nearest to it.

Newton's method may pass by a profile and converge to another. So where a shock can have several, we also start from the
guess after its misfit has been minimised, and from the far side of the guess, and keep the nearest of what is found.
"""

from collections.abc import Mapping

import numpy as np

from ..equations.laws import Equations
from ..errors import ProfileError
from .comparison import distance, offsets, with_others
from .conditions import family_size, first_pins
from .guesses import Ends, Samples, smoothed
from .refinement import Solution, centred
from .relaxation import path_of, relaxed
from .search import from_samples

ON_THE_GUESS = 1e-5
"""A profile this near the guess, relative to the jump, is the one that was meant."""
REFLECTIONS = (1, 3)


def nearest_profile(
    equations: Equations, ends: Ends, guess: Samples, phase: Mapping[int, float], rtol: float, method: str
) -> Solution:
    found: list[Solution] = []
    failures: list[ProfileError] = []

    def follow(samples: Samples) -> None:
        try:
            found.append(from_samples(equations, ends, samples, phase, rtol, keep=True, method=method))
        except ProfileError as error:
            failures.append(error)

    follow(guess)
    viscous = equations.n - equations.hyperbolic
    # A manifold of one dimension holds one orbit on each side, and the members of a family are told apart by pins.
    may_have_several = min(len(end.rates) for end in ends) > 1 and family_size(ends, viscous) == 1
    if found and not may_have_several:
        return found[0]
    with np.errstate(all="ignore"):
        guess = centred(guess, ends, first_pins(ends, equations.hyperbolic, phase)[0])
        if found and distance(equations, found[0].curve, guess) < ON_THE_GUESS:
            return found[0]
        if _runs_from_left_to_right(guess, ends):
            for path in relaxed(equations, ends, path_of(guess, ends)):
                follow(smoothed(path))
        if not found:
            raise failures[0]
        if may_have_several:
            towards = offsets(equations, found[0].curve, guess)
            for factor in REFLECTIONS:
                follow(guess._replace(U=guess.U - factor * towards))
        return with_others(equations, sorted(found, key=lambda solution: distance(equations, solution.curve, guess)))


def _runs_from_left_to_right(guess: Samples, ends: Ends) -> bool:
    """Relaxation would mend even a guess that runs the wrong way, but then the result would owe nothing to it."""
    jump = ends[1].state - ends[0].state
    return bool((guess.U[-1] - guess.U[0]) @ jump > jump @ jump / 2)
