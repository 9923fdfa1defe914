"""The search for a smooth profile on the line by least squares, and what is said if no start leads to it."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice

import numpy as np

from ..equations.laws import Equations, local
from ..equations.rest_states import conserved_combinations, is_pulse, straight_line
from ..errors import JaxEvansError, ProfileError
from .approach import from_samples, nearest_from_samples
from .curves import Curve, Samples, Scales
from .homotopy import LOG_STRENGTHS, from_another_strength
from .line import domain_of
from .phases import on_the_flank
from .refinement import OutOfBudgetError, Solution
from .search import BUDGET, Attempt, Search, Stages
from .shooting import shots
from .starts import Start, humps, ramps, variations
from .unknowns import SPEED, speed_from_jump

FIRST_BUDGET = 4000
"""For each start at a trial speed. One that succeeds seldom needs half of this, and one that drifts needs it all."""
EASIER_STARTS = 2
"""A problem that needs more is not easier."""
RINGING = 3
"""A tail that turns by more radians than this in one e-folding is found by a shot sooner than from a ramp."""


class LineSearch(Search):
    has_tried_easier = False

    @np.errstate(all="ignore")
    def run(self, guess: Samples | None) -> Solution:
        equations = self.pattern.equations
        if guess is None and is_pulse(equations):
            raise ProfileError(
                "a pulse needs a guess, since the constant state solves the same problem. Pass solve_profile or "
                "continue_branch a rough one, such as guess=lambda x: left + height / np.cosh(x), and use the result."
            )
        implied = speed_from_jump(equations, self.states, self.unknowns)
        if SPEED not in self.unknowns.places:
            domain_of(equations)  # it names the cause if no orbit can exist
        elif implied is not None:
            equations = equations.moved(speed=np.array(implied))
        is_speed_free = SPEED in self.unknowns.places and implied is None

        stages: Stages
        first_budget = FIRST_BUDGET if is_speed_free else np.inf
        if guess is None:
            stages = {
                "ramps and shots": self._attempts(_front_starts(equations, is_speed_free), first_budget),
                "an easier problem": self._easier_attempts(equations, is_speed_free),
            }
        else:
            stages = {"the guess": self._attempts(variations(equations, guess, is_speed_free))}
        if found := self.first_found(stages):
            return found
        raise self._refusal(equations, has_guess=guess is not None, is_speed_implied=implied is not None)

    def _attempts(self, starts: Iterable[Start], first_budget: float = np.inf) -> Iterator[list[Attempt]]:
        """Starts that need more than the first budget are taken up again after all the others."""
        postponed: list[Start] = []

        def attempt(start: Start, budget: float) -> Solution:
            values = self.values_at(start.speed)
            try:
                with self.effort.limited(budget):
                    return self._from_start(start.samples, values)
            except OutOfBudgetError:
                if budget == first_budget < np.inf:
                    postponed.append(start)
                raise

        for some_starts, budget in ((starts, first_budget), (postponed, BUDGET // 2)):
            for start in some_starts:
                yield [partial(attempt, start, budget)]
                if self.effort.intervals > BUDGET:
                    return

    def _from_start(self, samples: Samples, values: np.ndarray) -> Solution:
        problem = self.general(values, samples.U)
        equations = self.equations_at(values)
        if not is_pulse(equations):
            return from_samples(problem, samples, values, self.rtol)
        (extremum,) = equations.geometry.phases(equations, samples.U, {})
        flank = on_the_flank(samples, extremum.component, float(equations.left[extremum.component]))
        return nearest_from_samples(problem, samples, values, self.rtol, flank, _distance)

    def _easier_attempts(self, equations: Equations, is_speed_free: bool) -> Iterator[list[Attempt]]:
        budget = min(self.effort.intervals, BUDGET) + BUDGET // 2
        for log_strength in LOG_STRENGTHS:
            easier = equations.moved(strength=np.exp(log_strength))
            for samples, speed in islice(_front_starts(easier, is_speed_free), EASIER_STARTS):
                if self.effort.intervals > budget:
                    return
                self.has_tried_easier = True
                values = self.values_at(speed)
                problem = self.general(values, samples.U)
                yield [partial(from_another_strength, problem, log_strength, samples, values, self.rtol, budget)]

    def _refusal(self, equations: Equations, *, has_guess: bool, is_speed_implied: bool) -> ProfileError:
        failures = self.failures
        reason = failures[0] if failures else "no speed lets an orbit leave one end state and approach the other"
        subject = "the guess leads to no profile" if has_guess else "no profile was found from ramps or shots"
        advice = "Pass a better guess" if has_guess else "If you know it roughly, pass a guess"
        if is_pulse(equations):
            advice = "There may be no pulse here, only the constant state. Otherwise pass a closer guess"
        # A speed that the jump condition fixes can tune nothing.
        freed_by_user = self.unknowns.places[: len(self.unknowns.names)]
        free = sum(place != SPEED or not is_speed_implied for place in freed_by_user)
        needed = numbers_needed(equations, self.states)
        if SPEED not in self.unknowns.places and not is_speed_implied and needed in (None, 1):
            advice += ', and if the wave has only one speed, let free="speed" find it'
        if needed is not None and needed > free:
            besides = " besides the speed, which the jump condition ties to the end states" if is_speed_implied else ""
            advice += (
                f". Counting the modes that decay at its ends, this problem needs {needed} free number(s){besides}, "
                f"and you have freed {free}. `free` also takes numbers in params, and parts of an end state such as "
                "'left.0'"
            )
        cut_short = ", and then the budget of work ran out" if self.effort.intervals > BUDGET else ""
        easier = ", some of them with a stronger or a weaker source" if self.has_tried_easier else ""
        return ProfileError(f"{subject}: {reason}. We tried {len(failures)} start(s){easier}{cut_short}. {advice}.")


def _front_starts(equations: Equations, is_speed_free: bool) -> Iterator[Start]:
    """Those that are likeliest come first."""
    sources = [ramps(equations, is_speed_free), humps(equations)]
    states = straight_line(equations, np.linspace(0, 1, 33))
    if not local(equations, states).source.any() and len(conserved_combinations(equations, states)) < equations.n:
        sources.reverse()  # on a ramp, nothing would react
    with suppress(JaxEvansError):
        if not is_speed_free and min((domain := domain_of(equations)).mode_counts) == 1:
            scales = Scales(np.full(2 * equations.n, abs(equations.right - equations.left).max()))
            from_shots = (Start(samples, float(equations.speed)) for samples in shots(equations, domain, scales))
            is_ringing = any(end.frequency > RINGING * end.slowest for end in domain.ends)
            sources = [from_shots, *sources] if is_ringing else [*sources, from_shots]
    return chain(*sources)


def numbers_needed(equations: Equations, states: np.ndarray) -> int | None:
    """How many numbers must be tuned for the manifolds of the two end states to meet, in general position.

    An energy or a symmetry can make it fewer. It is None if the modes at the ends cannot be counted.
    """
    with suppress(JaxEvansError):
        dimension = 2 * equations.n - equations.hyperbolic - len(conserved_combinations(equations, states))
        return dimension + 1 - sum(domain_of(equations).mode_counts)
    return None


def _distance(curve: Curve, samples: Samples, component: int) -> float:
    """In the mean square of one component, relative to the samples, for the translate that fits best."""
    rest = curve.ends[0, component]
    heights = samples.U[:, component] - rest
    visible = samples.x[abs(heights) > 1e-2 * abs(heights).max()]
    x = 1.5 * (np.ptp(visible) + abs(visible).min()) * np.linspace(-1, 1, 2001)
    found = curve(x)[:, component] - rest
    given = np.interp(x + visible.mean(), samples.x, heights)
    square = found @ found + given @ given - 2 * np.correlate(found, given, "full").max()
    return float(np.sqrt(abs(square) / (given @ given)))
