"""The search for the profile of a shock: cheap starts first, then dearer ones, and what is said if none leads to it."""

import math
from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property, partial
from itertools import islice
from typing import Any

import numpy as np

from ...equations import hugoniot
from ...equations.laws import Equations
from ...errors import ProfileError
from ...numerics.continuation import Lengths, follow
from ...profiles.approach import from_samples
from ...profiles.curves import Curve, Samples
from ...profiles.homotopy import ON_THE_WAY
from ...profiles.line import domain_of
from ...profiles.line_search import LineSearch
from ...profiles.memory import Memory
from ...profiles.refinement import NO_NUMBERS, Solution
from ...profiles.search import Attempt, Stages
from ...profiles.shooting import shots
from ...profiles.starts import aligned_rates, ramp
from ...support.progress import report
from .multiplicity import nearest_profile, with_others
from .relaxation import bent_ramps, relaxed
from .square import SquareFactors, SquareSolver, family_size, shock_scales

BENT_RAMPS = 24
"""In one round. They are relaxed together."""
ROUNDS = 5
"""Of bent ramps, before the search goes on to dearer starts."""
FOLLOWED_UP = 10
"""Of each round of bent ramps. All these are tried, so that a second profile may show itself."""
NEAR_MISSES = 3
"""This many go on to least squares, which is dearer than the square system and converges from further off."""
NEARBY = 0.3
"""How far the end states of a shock may have moved, relative to its jump, for its old mesh to be worth trying."""
SOLVES_THE_EQUATION = 1e-7
"""The residual below which a guess cannot be blamed for being rough."""
WEAK = 0.03
"""At this fraction of the amplitude a shock is nearly Burgers's, and a ramp finds it."""
MAX_STEPS = 60
"""From there along the Hugoniot curve."""
STRIDES = Lengths(first=1, longest=10, shortest=0.51, shrinkage=2)
"""In points of the Hugoniot curve."""


class ShockSearch(LineSearch):
    """With nothing free it solves the square system of square.py. Otherwise that gives a start for least squares."""

    @cached_property
    def square(self) -> SquareSolver:
        equations = self.pattern.equations
        return SquareSolver(equations, domain_of(equations), self.phases, self.rtol)

    def continued(self, guess: Any, memory: Memory) -> Solution | None:
        """A shock may have several profiles, so a guess is never passed over, nor merely continued."""
        if guess is not None and not self.unknowns.places:
            return None
        return self.from_forerunner(memory)

    def refined_from(self, curve: Curve, values: np.ndarray, factors: object) -> Solution:
        if self.unknowns.places:
            return super().refined_from(curve, values, factors)
        n = self.pattern.equations.n
        domain = self.square.domain
        left, right = np.asarray(curve.ends)[:, :n]
        if abs(domain.states[:, :n] - [left, right]).max() > NEARBY * abs(right - left).max():
            raise ProfileError("the other shock is not nearby")
        known = factors if isinstance(factors, SquareFactors) else None
        return self.square.from_curve(domain.stretched(curve, n), factors=known)

    def chosen(self, solutions: list[Solution]) -> Solution:
        return with_others(solutions)

    @np.errstate(all="ignore")
    def run(self, guess: Samples | None) -> Solution:
        if not self.unknowns.places:
            return self._by_square_system(guess)
        # The profile with a gap is a start that is close.
        with suppress(ProfileError):
            with_gap = self._by_square_system(guess).iterate.curve
            if found := self.from_nearby(with_gap, self.unknowns.values_in(self.pattern)):
                return found
            guess = with_gap.samples()
        self.failures.clear()
        return super().run(guess)

    def _by_square_system(self, guess: Samples | None) -> Solution:
        if guess is not None:
            return _nearest_or_refusal(self.square, guess)
        stages = self._stages()
        if found := self.first_found(stages):
            return found
        unmet = ", or no profile may meet the phase conditions" if self.phases else ""
        raise ProfileError(
            f"no connecting profile was found. We tried {'; '.join(stages)}. In the last attempt, {self.failures[-1]}. "
            f"There may be none: another rest point may lie between the states, or (H1) may fail on the way{unmet}. "
            "If you know one roughly, pass a guess."
        )

    def _stages(self) -> Stages:
        solver = self.square
        equations, domain = solver.equations, solver.domain
        near_misses: list[Samples] = []

        def from_shots() -> Iterator[list[Attempt]]:
            for samples in shots(equations, domain, shock_scales(equations, np.asarray(equations.left))):
                near_misses.append(samples)
                yield [partial(solver.from_samples, samples)]

        def from_bent_ramps() -> Iterator[list[Attempt]]:
            rng = np.random.default_rng(0)
            for _ in range(ROUNDS):
                paths = relaxed(equations, bent_ramps(equations, domain, BENT_RAMPS, rng))
                near_misses.extend(paths[:1])
                stride = len(paths) // FOLLOWED_UP + 1
                yield [partial(solver.from_samples, path) for path in paths[::stride]]

        def from_near_miss(samples: Samples) -> Solution:
            by_least_squares = from_samples(self.general(NO_NUMBERS, samples.U), samples, NO_NUMBERS, self.rtol)
            curve = by_least_squares.iterate.curve.narrowed(equations.n)
            return solver.from_samples(curve.samples().smoothed())

        # The ramp usually serves, and it spares the compilation of a shot.
        straight = ramp(equations, *aligned_rates(equations, domain))
        stages: Stages = {"a straight ramp": [[partial(solver.from_samples, straight)]]}
        # An orbit on a manifold of one dimension cannot escape a shot.
        if min(domain.mode_counts) == 1:
            stages["shots from the end states"] = from_shots()
        if equations.n - equations.hyperbolic > 1:
            stages[f"up to {ROUNDS * BENT_RAMPS} bent ramps"] = from_bent_ramps()
        stages.setdefault("shots from the end states", from_shots())
        if family_size(equations, domain) > 0:
            stages["continuation from a weak shock"] = [[partial(_from_a_weak_shock, solver)]]
        stages["least squares from near misses"] = (
            [partial(from_near_miss, samples)] for samples in islice(near_misses, NEAR_MISSES)
        )
        return stages


def _nearest_or_refusal(solver: SquareSolver, guess: Samples) -> Solution:
    try:
        return nearest_profile(solver, guess)
    except ProfileError as error:
        residual = solver.equations.geometry.guess_residual(solver.equations, guess)
        advice = "Check that it runs from the left state to the right, or leave it out."
        if residual < SOLVES_THE_EQUATION:
            advice = (
                "It does solve the equation. So unless it runs between other states, the profile is too sensitive to "
                "be computed, as it is near a fold or a bifurcation of profiles. Move a parameter."
            )
        raise ProfileError(
            f"the guess, whose residual is {residual:.1e}, leads to no profile: {error}. {advice}"
        ) from error


def _from_a_weak_shock(solver: SquareSolver) -> Solution:
    """Along the Hugoniot curve."""
    equations = solver.equations
    path = _weaker_shocks(equations)

    def step(old: tuple[int, Curve | None], stride: float) -> tuple[int, Curve | None]:
        old_index, old_curve = old
        index = min(old_index + math.ceil(stride), len(path) - 1)
        report(f"profile: continuing from a weak shock, step {index + 1} of {len(path)}")
        weaker = equations.moved(right=path[index, :-1], speed=np.array(path[index, -1]))
        domain = domain_of(weaker)
        if old_curve:
            start = domain.stretched(old_curve, weaker.n).samples()
        else:
            start = ramp(weaker, *aligned_rates(weaker, domain))
        solution = SquareSolver(weaker, domain, {}, ON_THE_WAY).from_samples(start)
        return index, solution.iterate.curve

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
