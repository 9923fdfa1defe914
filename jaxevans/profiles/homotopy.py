"""When every start has failed: solve an easier problem, and continue from it to the user's."""

import math
from functools import partial
from itertools import islice

import numpy as np

from ..equations import hugoniot
from ..equations.laws import Equations
from ..errors import ProfileError
from ..kinds.shock.square import SquareSolver
from ..numerics.continuation import Lengths, follow
from ..support.progress import report
from .approach import from_samples, from_translate
from .curves import Curve, Samples
from .domains import domain_of
from .general import GeneralProblem
from .paths import Path
from .refinement import Solution
from .starts import aligned_rates, ramp

ON_THE_WAY = 1e-5
"""The rtol of the profiles in between, each of which serves only as a start."""
WEAK = 0.03
"""At this fraction of the amplitude a shock is nearly Burgers's, and a ramp finds it."""
MAX_STEPS = 60
STRIDES = Lengths(first=1, longest=10, shortest=0.51, shrinkage=2)
"""In points of the Hugoniot curve."""
LOG_STRENGTHS = np.log([4, 1 / 4, 16, 1 / 16])
"""Of the source in the easier problems."""
LENGTHS = Lengths(first=0.1, longest=0.4, shortest=1e-3)
"""Relative to the profile, or in the logarithm of the strength."""


def from_a_weak_shock(solver: SquareSolver) -> Solution:
    """Along the Hugoniot curve."""
    equations = solver.equations
    path = _weaker_shocks(equations)

    def step(old: tuple[int, Curve | None], stride: float) -> tuple[int, Curve | None]:
        index = min(old[0] + math.ceil(stride), len(path) - 1)
        report(f"profile: continuing from a weak shock, step {index + 1} of {len(path)}")
        weaker = equations.moved(right=path[index, :-1], speed=np.array(path[index, -1]))
        domain = domain_of(weaker)
        start = domain.stretched(old[1], weaker.n).samples() if old[1] else ramp(weaker, *aligned_rates(weaker, domain))
        return index, SquareSolver(weaker, domain, {}, ON_THE_WAY).from_samples(start).iterate.curve

    nowhere: tuple[int, Curve | None] = (-1, None)
    for index, curve in islice(follow(step, nowhere, STRIDES), MAX_STEPS):
        if curve and index == len(path) - 1:
            return solver.from_samples(curve.samples())
    raise ProfileError(f"{MAX_STEPS} steps from a weak shock do not reach this one")


def _weaker_shocks(equations: Equations) -> np.ndarray:
    """Points (U, s) on the Hugoniot curve from a weak shock up to this one."""
    left = np.asarray(equations.left)
    point = np.append(equations.right, equations.speed)
    amplitude = np.linalg.norm(point[:-1] - left)
    for sign in (1, -1):
        points = [point]
        for step in hugoniot.leaving(equations, point, sign):
            points.append(step)
            distance = np.linalg.norm(step[:-1] - left)
            if distance < WEAK * min(amplitude, np.linalg.norm(left) or amplitude):
                return np.array(points[::-1])
            if distance > 3 * amplitude:
                break
    raise ProfileError("the Hugoniot curve leads to no weak shock")


def from_another_strength(
    problem: GeneralProblem, log_strength: float, samples: Samples, values: np.ndarray, rtol: float, budget: int
) -> Solution:
    """Scaling the source keeps the end states, and can bring the lengths of reaction and diffusion together."""
    report(f"profile: starting from a source that is {np.exp(log_strength):.2g} times as strong")

    def equations_at(log_strength: float, values: np.ndarray) -> Equations:
        return problem.equations_at(values).moved(strength=np.exp(log_strength))

    path = Path(equations_at, problem.units, lambda _: 1.0, ON_THE_WAY, problem.effort)
    first = from_samples(path.problem_at(log_strength, problem.phases), samples, values, ON_THE_WAY)
    for point in follow(partial(path.step, stops=(0.0,)), path.start(log_strength, first, -log_strength), LENGTHS):
        if point.parameter == 0:
            return from_translate(problem, point.solution.iterate, rtol)
        if problem.effort.intervals > budget or abs(point.parameter) > 2 * abs(log_strength):
            break
    raise ProfileError("the profile of an easier problem does not lead to this one")
