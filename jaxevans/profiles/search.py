"""The search for a profile: cheap starts first, then dearer ones, and what is said if none leads to it."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from functools import cached_property, partial
from itertools import chain, islice

import numpy as np

from ..equations.laws import Equations, local
from ..equations.planar import Planar
from ..equations.rest_states import conserved_combinations, is_pulse, straight_line
from ..errors import ConvergenceError, HypothesisError, JaxEvansError, ProfileError
from ..kinds.shock.multiplicity import nearest_profile, with_others
from ..kinds.shock.relaxation import bent_ramps, relaxed
from ..kinds.shock.square import SquareFactors, SquareSolver, family_size, shock_scales
from ..kinds.train.cells import domain_along
from ..support.progress import report
from .approach import from_samples
from .collocation import with_flux
from .curves import Curve, Samples, Scales
from .domains import domain_of
from .general import GeneralProblem, cached
from .homotopy import LOG_STRENGTHS, from_a_weak_shock, from_another_strength
from .phases import phases_of
from .refinement import NO_NUMBERS, Effort, EquationsAt, Iterate, OutOfBudgetError, Solution, refine
from .shooting import shots
from .starts import Start, aligned_rates, guess_residual, humps, ramp, ramps, variations
from .unknowns import SPEED, Unknowns, speed_from_jump

BUDGET = 100_000
"""After this much `Effort` no new start is begun. Easier problems get half as much again. For two unknowns it takes
about half a minute."""
FIRST_BUDGET = 4000
"""For each start at a trial speed. One that succeeds seldom needs half of this, and one that drifts needs it all."""
EASIER_STARTS = 2
"""A problem that needs more is not easier."""
RINGING = 3
"""A tail that turns by more radians than this in one e-folding is found by a shot sooner than from a ramp."""
BENT_RAMPS = 24
ROUNDS = 5
FOLLOWED_UP = 10
"""Of each round of bent ramps. All these are tried, so that a second profile may show itself."""
NEAR_MISSES = 3
"""This many go on to least squares, which is dearer than the square system and converges from further off."""
NEARBY = 0.3
"""How far the end states of a shock may have moved, relative to its jump, for its old mesh to be worth trying."""
SOLVES_THE_EQUATION = 1e-7
"""The residual below which a guess cannot be blamed for being rough."""

Attempt = Callable[[], Solution]
Plan = dict[str, Iterable[list[Attempt]]]
"""By their names. The attempts of one list are all made, and the search ends with the first list that succeeds."""


class Search:
    """For the profile of one shock or wave, together with its unknown numbers."""

    def __init__(
        self, pattern: Planar, unknowns: Unknowns, states: np.ndarray, phases: Mapping[int, float], rtol: float
    ) -> None:
        """The states lie roughly along the profile, and the phases are the user's."""
        self.pattern = pattern
        self.unknowns = unknowns
        self.states = states
        self.phases = phases
        self.rtol = rtol
        self.is_square = not pattern.equations.is_wave and not unknowns.places
        self.effort = Effort()
        self.failures: list[JaxEvansError] = []
        self.has_guess = False
        self.has_tried_easier = False

    @cached_property
    def equations_at(self) -> EquationsAt:
        return cached(partial(self.unknowns.equations_at, self.pattern))

    @cached_property
    def square(self) -> SquareSolver:
        return SquareSolver(self.pattern.equations, domain_of(self.pattern.equations), self.phases, self.rtol)

    def like(self, steep: int | None) -> "Search":
        """For a front that is steep on this side, if its speed is free."""
        if steep is None or SPEED not in self.unknowns.places:
            return self
        return Search(self.pattern, self.unknowns._replace(steep=steep), self.states, self.phases, self.rtol)

    def general(self, values: np.ndarray, states: np.ndarray) -> GeneralProblem:
        equations = self.equations_at(values)
        units = self.unknowns.units(self.pattern, values, self.states)
        return GeneralProblem(self.equations_at, units, phases_of(equations, states, self.phases), self.effort)

    def values_at(self, speed: float) -> np.ndarray:
        """The user's own, but for the speed if that is unknown."""
        is_speed = np.array([place == SPEED for place in self.unknowns.places], bool)
        return np.where(is_speed, speed, self.unknowns.values_in(self.pattern))

    @np.errstate(all="ignore")
    def from_nearby(self, curve: Curve, values: np.ndarray, factors: object = None) -> Solution | None:
        """From the mesh and the nodes of another profile. None if that fails."""
        with suppress(JaxEvansError, np.linalg.LinAlgError):
            equations = self.equations_at(values)
            n = equations.n
            if self.is_square:
                left, right = np.asarray(curve.ends)[:, :n]
                if abs(self.square.domain.states[:, :n] - [left, right]).max() > NEARBY * abs(right - left).max():
                    return None
                known = factors if isinstance(factors, SquareFactors) else None
                return self.square.from_curve(self.square.domain.stretched(curve, n), factors=known)
            domain = domain_along(equations, np.asarray(curve.nodes)[:, 0])
            nearby = with_flux(curve, equations).moved(domain.states, n)
            nodes = nearby.with_nodes(np.asarray(curve.edges), np.array(nearby.nodes)).nodes
            start = Iterate(domain.curve(np.asarray(curve.edges), nodes), values, domain)
            return refine(self.general(values, nodes[..., :n].reshape(-1, n)), start, self.rtol)
        return None

    @np.errstate(all="ignore")
    def run(self, guess: Samples | None) -> Solution:
        self.has_guess = guess is not None
        if self.pattern.equations.is_wave:
            return self._by_least_squares(guess)
        if self.is_square:
            return self._by_square_system(guess)
        # The profile with a gap is a start that is close.
        with suppress(ProfileError):
            with_gap = self._by_square_system(guess).iterate.curve
            if found := self.from_nearby(with_gap, self.unknowns.values_in(self.pattern)):
                return found
            guess = with_gap.samples()
        self.failures.clear()
        return self._by_least_squares(guess)

    def _first_found(self, stages: Plan) -> Solution | None:
        for name, lists in stages.items():
            for attempts in lists:
                report(f"profile: start {len(self.failures) + 1}, from {name}")
                found = []
                for attempt in attempts:
                    try:
                        found.append(attempt())
                    except (ProfileError, HypothesisError, ConvergenceError) as error:
                        self.failures.append(error)
                    except np.linalg.LinAlgError:
                        self.failures.append(ProfileError("the profile equation is singular along the way"))
                if found:
                    return with_others(found)
        return None

    def _by_square_system(self, guess: Samples | None) -> Solution:
        if guess is not None:
            return _nearest_or_refusal(self.square, guess)
        stages = self._shock_stages()
        if found := self._first_found(stages):
            return found
        unmet = ", or no profile may meet the phase conditions" if self.phases else ""
        raise ProfileError(
            f"no connecting profile was found. We tried {'; '.join(stages)}. In the last attempt, {self.failures[-1]}. "
            f"There may be none: another rest point may lie between the states, or (H1) may fail on the way{unmet}. "
            "If you know one roughly, pass a guess."
        )

    def _shock_stages(self) -> Plan:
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
                yield [partial(solver.from_samples, path) for path in paths[:: len(paths) // FOLLOWED_UP + 1]]

        def from_near_miss(samples: Samples) -> Solution:
            rough = from_samples(self.general(NO_NUMBERS, samples.U), samples, NO_NUMBERS, self.rtol)
            return solver.from_samples(rough.iterate.curve.narrowed(equations.n).samples().smoothed())

        # The ramp usually serves, and it spares the compilation of a shot.
        straight = ramp(equations, *aligned_rates(equations, domain))
        stages: Plan = {"a straight ramp": [[partial(solver.from_samples, straight)]]}
        # An orbit on a manifold of one dimension cannot escape a shot.
        if min(domain.kind) == 1:
            stages["shots from the end states"] = from_shots()
        if equations.n - equations.hyperbolic > 1:
            stages[f"up to {ROUNDS * BENT_RAMPS} bent ramps"] = from_bent_ramps()
        stages.setdefault("shots from the end states", from_shots())
        if family_size(equations, domain) > 0:
            stages["continuation from a weak shock"] = [[partial(from_a_weak_shock, solver)]]
        stages["least squares from near misses"] = (
            [partial(from_near_miss, samples)] for samples in islice(near_misses, NEAR_MISSES)
        )
        return stages

    def _by_least_squares(self, guess: Samples | None) -> Solution:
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

        stages: Plan
        first_budget = FIRST_BUDGET if is_speed_free else np.inf
        if guess is None:
            stages = {
                "ramps and shots": self._attempts(_front_starts(equations, is_speed_free), first_budget),
                "an easier problem": self._easier_attempts(equations, is_speed_free),
            }
        else:
            stages = {"the guess": self._attempts(variations(equations, guess, is_speed_free))}
        if found := self._first_found(stages):
            return found
        raise self._refusal(equations, implied is not None)

    def _attempts(self, starts: Iterable[Start], first_budget: float = np.inf) -> Iterator[list[Attempt]]:
        """Starts that need more than the first budget are taken up again after all the others."""
        postponed: list[Start] = []

        def attempt(start: Start, budget: float) -> Solution:
            values = self.values_at(start.speed)
            try:
                with self.effort.limited(budget):
                    return from_samples(self.general(values, start.samples.U), start.samples, values, self.rtol)
            except OutOfBudgetError:
                if budget == first_budget < np.inf:
                    postponed.append(start)
                raise

        for own, budget in ((starts, first_budget), (postponed, BUDGET // 2)):
            for start in own:
                yield [partial(attempt, start, budget)]
                if self.effort.intervals > BUDGET:
                    return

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

    def _refusal(self, equations: Equations, is_speed_implied: bool) -> ProfileError:
        failures = self.failures
        reason = failures[0] if failures else "no speed lets an orbit leave one end state and approach the other"
        subject = "the guess leads to no profile" if self.has_guess else "no profile was found from ramps or shots"
        advice = "Pass a better guess" if self.has_guess else "If you know it roughly, pass a guess"
        if is_pulse(equations):
            advice = "There may be no pulse here, only the constant state. Otherwise pass a closer guess"
        # A speed that the jump condition fixes can tune nothing.
        free = sum(place != SPEED or not is_speed_implied for place in self.unknowns.places[: len(self.unknowns.names)])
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


def _nearest_or_refusal(solver: SquareSolver, guess: Samples) -> Solution:
    try:
        return nearest_profile(solver, guess)
    except ProfileError as error:
        residual = guess_residual(solver.equations, guess)
        advice = "Check that it runs from the left state to the right, or leave it out."
        if residual < SOLVES_THE_EQUATION:
            advice = (
                "It does solve the equation. So unless it runs between other states, the profile is too sensitive to "
                "be computed, as it is near a fold or a bifurcation of profiles. Move a parameter."
            )
        raise ProfileError(
            f"the guess, whose residual is {residual:.1e}, leads to no profile: {error}. {advice}"
        ) from error


def _front_starts(equations: Equations, is_speed_free: bool) -> Iterator[Start]:
    """Those that are likeliest come first."""
    kinds = [ramps(equations, is_speed_free), humps(equations)]
    states = straight_line(equations, np.linspace(0, 1, 33))
    if not local(equations, states).source.any() and len(conserved_combinations(equations, states)) < equations.n:
        kinds.reverse()  # on a ramp, nothing would react
    with suppress(JaxEvansError):
        if not is_speed_free and min((domain := domain_of(equations)).kind) == 1:
            scales = Scales(np.full(2 * equations.n, abs(equations.right - equations.left).max()))
            from_shots = (Start(samples, float(equations.speed)) for samples in shots(equations, domain, scales))
            is_ringing = any(end.frequency > RINGING * end.slowest for end in domain.ends)
            kinds.insert(0 if is_ringing else len(kinds), from_shots)
    return chain(*kinds)


def numbers_needed(equations: Equations, states: np.ndarray) -> int | None:
    """How many numbers must be tuned for the manifolds of the two end states to meet, in general position.

    An energy or a symmetry can make it fewer. It is None if the modes at the ends cannot be counted.
    """
    with suppress(JaxEvansError):
        dimension = 2 * equations.n - equations.hyperbolic - len(conserved_combinations(equations, states))
        return dimension + 1 - sum(domain_of(equations).kind)
    return None
