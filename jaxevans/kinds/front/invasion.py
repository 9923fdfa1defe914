"""Fronts that invade an unstable state. They exist for a whole range of speeds, of which nature selects one.

Ahead of such a front one mode too many decays: the *intruder* (see equations/plane_waves.py). If the front is *pulled*,
the selected speed is the spreading speed. If it is *pushed*, it is that of a faster front which is *steep*: its tail
lacks the intruder. As the speed falls through that value, the amount of this mode changes its sign.
"""

from collections.abc import Callable
from contextlib import suppress
from itertools import islice, pairwise
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...equations.dispersion import CENTRE
from ...equations.laws import Equations, local
from ...equations.planar import SIDES, Planar
from ...equations.plane_waves import PlaneWaves
from ...equations.rest_states import natural_speeds
from ...errors import InputError, JaxEvansError, ProfileError
from ...numerics.continuation import Lengths, StalledError, follow
from ...profiles.approach import from_samples
from ...profiles.curves import Samples
from ...profiles.line import EndState, LineDomain, domain_of
from ...profiles.line_search import LineSearch, numbers_needed
from ...profiles.refinement import NO_NUMBERS, Solution
from ...profiles.search import BUDGET, ProfileRequest, Search
from ...profiles.unknowns import SPEED, Unknowns
from .spreading import Spreading, spreading_on

if TYPE_CHECKING:
    from .profile import FrontSearch

NEAREST = 1e-5
"""The last speed that is tried exceeds the spreading speed by this share of the natural one."""
FARTHEST = (4, 16, 64)
"""And the first by this many times the speed that reaction and diffusion give along the front. The later ones serve
if that front does not exist, or is already slower than the steep one."""
STRIDES = (1.0, 5e-3, 2e-4, 1e-5, 1e-6)
"""Of the steps between them, in the logarithm of that excess. Each round goes down from one of these to the next, and
then tries for the steep front. A thin layer needs a closer start than the first round gives."""
MAX_STEPS = 40
"""In one round."""
BUDGET_OF_A_SEARCH = BUDGET // 8
"""For each of the several fronts that are sought from scratch."""
ON_THE_WAY = 1e-8
"""The rtol of the fronts that are not steep."""
WITHOUT_TAIL = 1e-3
"""A start for the steep front ends this near to its end states."""
LAUNCH = 1e-6
"""A shot along the steep tail starts about this near to the invaded state, relative to the jump."""
IN_THE_TAIL = 1e-6
"""The modes are weighed this far from the end state, relative to the jump."""


def selected_front(search: "FrontSearch", any_front: Callable[[], Solution]) -> Solution:
    """For a search whose one unknown is the speed. Unless its fronts invade an unstable state, any one serves."""
    equations = search.pattern.equations
    try:
        solution = any_front()
    except ProfileError:
        mean, natural = natural_speeds(equations, search.states)
        for side, sign in ((1, 1), (0, -1)):
            fast = equations.moved(speed=np.array(mean + sign * FARTHEST[0] * natural))
            if _invades(fast, search.states, side):
                return Invasion(search, side).steep_front()
        raise
    states = solution.iterate.curve.nodes[:, 0, : equations.n]
    for side in (1, 0):
        if _invades(solution.equations, states, side):
            return Invasion(search, side).steep_front()
    return solution


def _invades(equations: Equations, states: np.ndarray, side: int) -> bool:
    """Whether that end state is unstable, and has one more mode than a front of a single speed would leave it."""
    # If it needs its speed to be tuned, that is an ordinary front.
    if numbers_needed(equations, states) != 0:
        return False
    waves = PlaneWaves(equations, side)
    order = 2 * equations.n - equations.hyperbolic
    needed = order - waves.from_the_left if side else waves.from_the_left
    return domain_of(equations).mode_counts[side] == needed + 1 and waves.is_unstable


class Front(NamedTuple):
    """One that is not steep."""

    solution: Solution
    intruder: np.ndarray
    """As U, somewhere in the tail, in units of the ranges. Unknowns that it only drives are 0: they may resonate."""
    is_slowest: bool
    """Whether no other mode decays more slowly than the intruder."""

    @property
    def speed(self) -> float:
        return float(self.solution.equations.speed)


class ChangeOfSignError(ProfileError):
    """The tail of a front lies on the other side than that of the faster ones."""


class Invasion:
    """The fronts that invade the state on one side."""

    def __init__(self, search: "FrontSearch", side: int) -> None:
        self.search = search
        self.side = side
        self.sign = 1 if side else -1
        """The direction in x of the invaded state."""
        equations = search.pattern.equations
        self.spreading = spreading_on(equations, side, self.sign)
        at_spreading_speed = equations.moved(speed=np.array(self.spreading.speed))
        growth = PlaneWaves(at_spreading_speed, side).fastest(0.0)[1].real
        self.unit = growth / self.spreading.decay
        """A natural speed."""
        self.least_excess = NEAREST * self.unit

    def excess(self, speed: float) -> float:
        return self.sign * (speed - self.spreading.speed)

    def _search_at(self, excess: float) -> Search:
        pattern = _moving(self.search.pattern, self.spreading.speed + self.sign * excess)
        return LineSearch(ProfileRequest(pattern, Unknowns(), self.search.states, {}, ON_THE_WAY))

    def _outwards(self, values: np.ndarray) -> np.ndarray:
        """From the order of rising x to that towards the invaded state, or back."""
        return values if self.side else values[::-1]

    def _deviations(self, solution: Solution) -> np.ndarray:
        """Of V from the invaded state, in units of the ranges, from that end of the mesh inwards."""
        iterate = solution.iterate
        deviations = iterate.curve.samples().U - iterate.domain.states[self.side]
        return self._outwards(deviations)[::-1] / solution.problem.scales(iterate).ranges

    def _weighed(self, solution: Solution) -> Front:
        domain = solution.iterate.domain
        assert isinstance(domain, LineDomain)
        intruders = PlaneWaves(solution.equations, self.side).intruders()
        if len(intruders) != 1 or abs(intruders[0][0].imag) > CENTRE * abs(intruders[0][0]):
            raise ProfileError("the tail has not exactly one real mode too many")
        ((rate, unknowns),) = intruders
        rates, vectors = domain.ends[self.side].eigensystem
        mode = np.argmin(abs(rates - abs(rate)))
        vectors = vectors / solution.problem.scales(solution.iterate).ranges[:, None]
        amounts = np.linalg.lstsq(vectors, self._deviations(solution).T)[0].T
        is_as_steep = rates.real >= rates[mode].real
        steep_part = np.where(is_as_steep, amounts, 0) @ vectors.T
        place = np.argmax(abs(steep_part).max(1) > IN_THE_TAIL)
        intruder = np.zeros(solution.equations.n)
        intruder[unknowns] = (amounts[place, mode] * vectors[unknowns, mode]).real
        return Front(solution, intruder, is_slowest=bool(is_as_steep.all()))

    def _is_on_the_near_side(self, solution: Solution, tail: np.ndarray) -> bool:
        """Whether a deviation of U from the invaded state points towards the other one, and so is no overshoot."""
        return bool(tail @ self._deviations(solution)[-1, : len(tail)] > 0)

    def _fast_front(self) -> Front | None:
        natural = max(self.unit, natural_speeds(self.search.pattern.equations, self.search.states)[1])
        front = None
        for factor in FARTHEST:
            search = self._search_at(factor * natural)
            with suppress(ProfileError), search.effort.limited(BUDGET_OF_A_SEARCH):
                front = self._weighed(search.run(None))
                if self._is_on_the_near_side(front.solution, front.intruder):
                    break
        return front

    def _slower(self, front: Front, excess: float) -> Front:
        """It raises unless this front leads to one at that speed whose tail has the same sign."""
        found = self._search_at(excess).from_nearby(front.solution.iterate.curve, NO_NUMBERS)
        if found is None:
            raise ProfileError("a step in the speed has failed")
        slower = self._weighed(found)
        if not slower.intruder @ front.intruder > 0:
            raise ChangeOfSignError(f"the tail has changed its sign at the speed {slower.speed:.6g}")
        return slower

    def _slowest_alike(self, front: Front, longest: float, shortest: float) -> tuple[Front, list[JaxEvansError]]:
        """As far as steps of these lengths lead; and, if that is to an obstacle, why they fail."""

        def step(old: Front, length: float) -> Front:
            return self._slower(old, max(self.excess(old.speed) * np.exp(-length), self.least_excess))

        last = front
        lengths = Lengths(longest, longest, shortest, shrinkage=2.5)
        try:
            for last in islice(follow(step, front, lengths), MAX_STEPS):
                if self._has_arrived(last):
                    break
        except StalledError as error:
            return last, error.failures
        return last, []

    def _has_arrived(self, front: Front) -> bool:
        return self.excess(front.speed) < 1.01 * self.least_excess

    def steep_front(self) -> Solution:
        """The fastest. If there is none, an error gives the speed of the pulled front."""
        last = fastest = self._fast_front()
        failures: list[JaxEvansError] = []
        for longest, shortest in pairwise(STRIDES):
            if last is None or fastest is None:
                break
            last, failures = self._slowest_alike(last, longest, shortest)
            if self._has_arrived(last):
                raise _pulled(self.spreading, self.side, fastest.speed, last.speed)
            if not failures:  # the steps have run out, perhaps far from the steep front
                break
            if last.is_slowest and (solution := self._steep_near(last)):
                return solution
        if last and not last.is_slowest and failures and isinstance(failures[-1], ChangeOfSignError):
            # The mesh of the steep front would end so far out that rounding hides the intruder.
            raise ProfileError(
                f"the front is pushed, at a speed of about {last.speed:.5g}. But another mode decays more slowly ahead "
                "of it than the one that it lacks, so that speed cannot be solved for precisely. Give it, and leave "
                "free out; or leave out an unknown that is only driven by the others."
            )
        if solution := (last and self._steep_from_the_back(last)) or self._steep_from_ramps(last):
            return solution
        followed = f"They were followed down to the speed {last.speed:.6g}, but no" if last else "No"
        raise ProfileError(
            f"these fronts invade the unstable {SIDES[self.side]} state. {followed} steep one was found, so the front "
            f"may be pushed or pulled. The spreading speed is {self.spreading.speed:.10g}. Give a speed, and leave "
            "free out."
        )

    def _steep_near(self, front: Front) -> Solution | None:
        steep = self.search.steep_on(self.side)
        problem, iterate, *_ = front.solution
        curve = iterate.domain.shortened(iterate.curve, problem.scales(iterate), WITHOUT_TAIL)
        solution = steep.from_nearby(curve, steep.values_at(front.speed))
        return solution if solution and self._is_next(solution, front) else None

    def _steep_from_the_back(self, front: Front) -> Solution | None:
        """For a front that is pushed from its middle. The faster ones share its back, but keep a long flat tail until
        their speed is within rounding of its own."""
        steep = self.search.steep_on(self.side)
        values = steep.values_at(front.speed)
        with suppress(JaxEvansError, np.linalg.LinAlgError), steep.effort.limited(BUDGET_OF_A_SEARCH):
            with np.errstate(all="ignore"):
                start = self._with_steep_tail(front, domain_of(steep.equations_at(values)).ends[self.side])
                solution = from_samples(steep.general(values, start.U), start, values, steep.rtol)
            return solution if self._is_next(solution, front) else None
        return None

    def _with_steep_tail(self, front: Front, tail: EndState) -> Samples:
        """The front up to its steepest point. From there on, an orbit that is shot back along a mode of this tail."""
        from scipy.integrate import solve_ivp

        equations = front.solution.equations
        n, shown = equations.n, equations.shown
        ranges = front.solution.problem.scales(front.solution.iterate).ranges
        outwards = self.sign * self._outwards(front.solution.iterate.curve.samples().x)
        deviations = self._deviations(front.solution)[::-1]
        distances = np.linalg.norm(deviations[:, :shown], axis=1)
        slopes = np.gradient(distances, outwards)
        steepest = np.argmin(slopes)

        def inward_slope(_: float, deviation: np.ndarray) -> np.ndarray:
            laws = local(equations, (tail.state + ranges * deviation)[None])
            return -self.sign * np.append(laws.slope(equations.hyperbolic), laws.source) / ranges

        def is_beyond(_: float, deviation: np.ndarray) -> float:
            return float(np.linalg.norm(deviation[:shown]) - distances[steepest])

        is_beyond.terminal = True  # type: ignore[attr-defined]
        rate, vector = tail.mode_along((ranges * deviations[steepest])[:shown])
        direction = vector.real / ranges
        launch = LAUNCH * direction / (direction[:shown] @ deviations[steepest, :shown])
        longest = 3 * (distances[steepest] / -slopes[steepest] - np.log(LAUNCH) / rate.real)
        shot = solve_ivp(inward_slope, (0, longest), launch, "LSODA", events=is_beyond, rtol=1e-8, atol=1e-8 * LAUNCH)
        if shot.status != 1:
            raise ProfileError("the steep tail does not reach the back of the front")
        outwards = np.append(outwards[:steepest], outwards[steepest] + shot.t[-1] - shot.t[::-1])
        V = tail.state + ranges * np.vstack([deviations[:steepest], shot.y.T[::-1]])
        return Samples(self.sign * self._outwards(outwards), self._outwards(V[:, :n])).smoothed()

    def _steep_from_ramps(self, faster: Front | None) -> Solution | None:
        """Where the other fronts are too stiff to be followed. A steep front that overshoots may not be the fastest."""
        steep = self.search.steep_on(self.side)
        with suppress(ProfileError), steep.effort.limited(BUDGET_OF_A_SEARCH):
            solution = steep.run(None)
            deviations = self._deviations(solution)[:, : solution.equations.n]
            tail = deviations[np.argmax(abs(deviations).max(1) > WITHOUT_TAIL)]
            if self._is_next(solution, faster) and self._is_on_the_near_side(solution, tail):
                return solution
        return None

    def _is_next(self, steep: Solution, faster: Front | None) -> bool:
        """Whether it lies between the spreading speed and that front, and it is the intruder that it lacks."""
        domain = steep.iterate.domain
        assert isinstance(domain, LineDomain)
        excess = self.excess(float(steep.equations.speed))
        intruders = [abs(rate) for rate, _ in PlaneWaves(steep.equations, self.side).intruders()]
        largest_excess = 1.1 * self.excess(faster.speed) if faster else np.inf
        if not 0 < excess < largest_excess or len(intruders) != 1:
            return False
        return bool(np.isclose(intruders[0], domain.ends[self.side].floor))


def _moving(pattern: Planar, speed: float) -> Planar:
    return Unknowns(("speed",), (SPEED,)).pattern_at(pattern, np.array([speed]))


def _pulled(spreading: Spreading, side: int, fastest: float, slowest: float) -> InputError:
    advice = f"Give speed={spreading.speed:.15g} and leave free out. je.spreading_speed computes it"
    if spreading.frequency:
        advice = "At that speed its leading edge oscillates in time, so it is no steady front. Give a faster speed"
    return InputError(
        f"these fronts invade the unstable {SIDES[side]} state, and exist for a whole range of speed. None with a "
        f"speed from {fastest:.4g} to {slowest:.8g} is steep, so the front is pulled: it moves at the spreading speed "
        f"{spreading.speed:.10f}. {advice}."
    )
