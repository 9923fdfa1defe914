"""When every start has failed: solve an easier problem, and continue from it to the user's."""

from functools import partial

import numpy as np

from ..equations.laws import Equations
from ..errors import ProfileError
from ..numerics.continuation import Lengths, follow
from ..support.progress import report
from .approach import from_samples, from_translate
from .curves import Samples
from .general import GeneralProblem
from .paths import Path
from .refinement import Solution

ON_THE_WAY = 1e-5
"""The rtol of the profiles in between, each of which serves only as a start."""
LOG_STRENGTHS = np.log([4, 1 / 4, 16, 1 / 16])
"""Of the source in the easier problems."""
LENGTHS = Lengths(first=0.1, longest=0.4, shortest=1e-3)
"""Relative to the profile, or in the logarithm of the strength."""


def from_another_strength(
    problem: GeneralProblem, log_strength: float, samples: Samples, values: np.ndarray, rtol: float, budget: int
) -> Solution:
    """Scaling the source keeps the end states, and can bring the lengths of reaction and diffusion together."""
    report(f"profile: starting from a source that is {np.exp(log_strength):.2g} times as strong")

    def equations_at(log_strength: float, values: np.ndarray) -> Equations:
        return problem.equations_at(values).moved(strength=np.exp(log_strength))

    path = Path(equations_at, problem.units, lambda _: 1.0, ON_THE_WAY, problem.effort)
    first = from_samples(path.problem_at(log_strength, problem.phases), samples, values, ON_THE_WAY)
    start = path.start(log_strength, first, -log_strength)
    for point in follow(partial(path.step, stops=(0.0,)), start, LENGTHS):
        if point.parameter == 0:
            return from_translate(problem, point.solution.iterate, rtol)
        if problem.effort.intervals > budget or abs(point.parameter) > 2 * abs(log_strength):
            break
    raise ProfileError("the profile of an easier problem does not lead to this one")
