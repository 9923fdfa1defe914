"""The geometry of a wave train: one period, without end states."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...equations.frames import steady_wave_numbers
from ...equations.laws import Equations, LocalLaws
from ...equations.planar import Planar, replaced
from ...equations.rest_states import natural_speeds
from ...equations.symmetries import Symmetries
from ...errors import InputError
from ...profiles.curves import Curve, Samples, mean_of
from ...profiles.geometry import Centring, Geometry
from ...profiles.guesses import refuse_constant
from ...profiles.phases import Phase, led_by_a_crossing, varying
from ...profiles.profile import Profile
from ...profiles.refinement import Solution
from ...profiles.search import ProfileRequest, Search
from ...profiles.starts import with_derivatives
from ...profiles.unknowns import Unknowns
from ...support.pytrees import pytree, static
from ...support.tracing import Numbers, detach
from .branch import TrainBranchRules
from .cells import Cell, PeriodicCurve, repeats_of
from .guesses import ONE_PERIOD, as_one_period, distance_on_a_period, harmonic_derivatives, sampled_on_a_period
from .means import binding_means, check_at_mean, with_given_means, with_means
from .search import ROLL_WAVES, TrainSearch
from .spectrum import TrainEigenvalueProblem
from .verdict import TrainVerdictRules

PLATEAU = 0.15
"""A crest is one if this share of a train's states lie within a thousandth of its height. For a cosine it is 0.02."""


@pytree
class TrainGeometry(Geometry):
    eigenvalue_problem = TrainEigenvalueProblem
    verdict_rules = TrainVerdictRules
    branch_rules = TrainBranchRules

    noun = "wave train"
    why_no_steps = "of a wave train, for which that is not supported. Instead,"

    period: Numbers
    given_means: tuple[int, ...] = static()
    """The components whose mean the user has given."""

    @property
    def open_sides(self) -> tuple[int, ...]:
        return ()

    def wave_numbers(self, equations: Equations, laws: LocalLaws) -> tuple[float, float]:
        two_states = laws.at([len(laws.source) // 2, -1])
        return steady_wave_numbers(equations, two_states, further=(2 * np.pi / self.period,))

    def fingerprint(self, equations: Equations, states: np.ndarray, sizes: np.ndarray) -> list[Any]:
        """What was solved for must not differ by its own error, where that is all there is of it. So it is offset."""
        _, natural_speed = natural_speeds(equations, states)
        means_and_speed = np.append(equations.left / sizes, equations.speed / natural_speed) + 1e2
        return [means_and_speed, self.period, [-1, *self.given_means]]

    def with_jump(self, pattern: Planar) -> Geometry:
        raise InputError(f"jump=True is for a front. {ROLL_WAVES}")

    def domain(self, equations: Equations, states: np.ndarray) -> Cell:
        states = states[:: len(states) // 40 + 1, : equations.n]
        return Cell(equations, binding_means(equations, states), states)

    def mesh(self, edges: Numbers) -> Numbers:
        return edges * (self.period / (edges[-1] - edges[0]))

    @property
    def lengths(self) -> dict[str, Numbers]:
        return {"period": self.period}

    @property
    def state_names(self) -> list[str]:
        return ["mean"]

    def sampled(self, function: Any, pattern: Planar) -> Samples:
        return sampled_on_a_period(function, pattern)

    def start_from_samples(self, equations: Equations, samples: Samples) -> Samples:
        samples = as_one_period(samples, float(self.period))
        refuse_constant(samples)
        return with_derivatives(samples, equations, float(equations.speed))

    def start_from_profile(self, equations: Equations, profile: Profile) -> Samples:
        """A train is stretched to the new period, and a pulse is cut off at it."""
        old = profile.geometry if isinstance(profile.geometry, TrainGeometry) else self
        U = profile.curve(float(old.period) * ONE_PERIOD)[:, : equations.shown]
        return self.start_from_samples(equations, Samples(float(self.period) * ONE_PERIOD, U))

    def derivatives(self, samples: Samples, highest: int) -> list[np.ndarray]:
        return harmonic_derivatives(samples, highest)

    def distance_from_guess(self, curve: Curve, guess: Samples, components: np.ndarray) -> float:
        return distance_on_a_period(curve, guess, components)

    def phases(self, equations: Equations, states: np.ndarray, given: Mapping[int, float]) -> list[Phase]:
        phases = [Phase(component, value) for component, value in given.items()]
        low, high = states.min(0), states.max(0)
        if crossing := led_by_a_crossing(phases, low, high, np.arange(equations.n) < equations.shown):
            return crossing
        first_that_varies = int(np.argmax(varying(equations, low, high)))
        return [_crest_or_flank(states, first_that_varies), *phases]

    def revised_phases(self, phases: list[Phase], states: np.ndarray) -> list[Phase]:
        """A crest may have turned into a plateau."""
        first, *others = phases
        return [_crest_or_flank(states, first.component), *others] if first.value is None else phases

    def center(self, samples: Samples, equations: Equations, phase: Phase, near: float = 0.0) -> float:
        """The extremum is the highest crest."""
        if phase.value is None:
            return float(samples.x[np.argmax(samples.U[:, phase.component])])
        return super().center(samples, equations, phase, near)

    def centring(self, equations: Equations, curve: Curve) -> Centring:
        """The slope at a crest would be a weak condition beside the damping of a path, so the crest is located."""
        assert isinstance(curve, PeriodicCurve)
        center, phases, _ = super().centring(equations, curve)
        if phases and phases[0].value is None:
            center = curve.crest(phases[0].component)
        return Centring(center, phases, is_exact=True)

    def prepared(self, pattern: Planar, guess: Samples | None, free: Unknowns) -> Planar:
        """The means that the user has left out are the guess's. One that is free counts as given."""
        if guess is not None:
            pattern = with_means(pattern, guess.U[:-1].mean(0), keeps_given=True)
        freed = {entry for part, entry in free.places if part == "both"}
        given = tuple(sorted(freed.union(self.given_means)))
        pattern = replaced(pattern, equations=with_given_means(pattern.equations, given))
        if guess is not None:
            check_at_mean(detach(pattern))
            binding_means(detach(pattern.equations), guess.U[::25], pattern.system)  # it names a mean that is missing
        return pattern

    def search(self, request: ProfileRequest) -> Search:
        return TrainSearch(request)

    def checked(self, solution: Solution, rtol: float) -> tuple[Solution, Symmetries]:
        """Each conserved quantity adds a zero at the origin to that of translation."""
        solution, symmetries = super().checked(solution, rtol)
        cell = solution.iterate.domain
        assert isinstance(cell, Cell)
        return solution, symmetries._replace(chains=max(len(cell.means) + 1 - symmetries.count, 0))

    def repeats(self, solution: Solution) -> int:
        return repeats_of(solution.iterate.curve, solution.equations.n, solution.error)

    def beside(self, pattern: Planar, curve: Curve) -> Planar:
        return with_means(pattern, mean_of(curve.edges, curve.nodes), keeps_given=True)

    def solved(self, pattern: Planar, curve: Curve) -> tuple[Planar, Curve]:
        return with_means(pattern, mean_of(curve.edges, curve.nodes)), curve


def _crest_or_flank(states: np.ndarray, component: int) -> Phase:
    """Its crest. One that is a plateau would hardly fix the translate, so then it is the middle of a flank."""
    values = states[:, component]
    is_flat = (values > values.max() - 1e-3 * np.ptp(values)).mean() > PLATEAU
    return Phase(component, float(values.max() + values.min()) / 2 if is_flat else None)
