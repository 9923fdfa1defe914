"""The geometry of a wave with walls.

Beside one wall, both the left and the right state of its `Equations` hold the end state. Between two, they hold the
mean of the profile.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...equations.frames import steady_wave_numbers
from ...equations.hypotheses import is_singular
from ...equations.laws import Equations, LocalLaws, local
from ...equations.planar import Planar, replaced
from ...equations.symmetries import Symmetries
from ...equations.thresholds import sides_with_a_kink
from ...errors import InputError
from ...profiles.checks import free_directions, require_smooth
from ...profiles.curves import Curve, Samples, mean_of
from ...profiles.domains import Domain
from ...profiles.geometry import Centring, Geometry
from ...profiles.guesses import values_of_guess
from ...profiles.phases import Phase
from ...profiles.profile import Profile
from ...profiles.refinement import Solution
from ...profiles.search import ProfileRequest, Search
from ...profiles.starts import with_derivatives
from ...profiles.switch_refusals import VISIBLE
from ...profiles.unknowns import SPEED, Unknowns, places_of_state, with_tied
from ...support.pytrees import pytree
from ...support.tracing import Numbers, array_module, detach, frozen, nan_unless
from .bound import Walls, bind_walls, each_wall, linearised
from .branch import WallBranchRules
from .domains import HalfLineDomain, IntervalDomain, is_in_front, length_of, natural_floors, rate_at_infinity
from .guesses import from_wall_to_end, middle_of_variation, sampled_from_walls
from .posedness import check_between_walls, refuse_kinks_at_walls, require_well_posed_walls
from .search import WallSearch, wished_states
from .spectrum import WallEigenvalueProblem
from .verdict import WallVerdictRules

FINGERPRINT_STATES = 12
"""On each stretch of states, for a sweep to know the wave by."""


@pytree
class WallGeometry(Geometry):
    eigenvalue_problem = WallEigenvalueProblem
    verdict_rules = WallVerdictRules
    branch_rules = WallBranchRules

    noun = "wave at a wall"
    has_translates = False

    walls: Walls

    @property
    def open_sides(self) -> tuple[int, ...]:
        return tuple(side for side, wall in enumerate(self.walls) if wall is None)

    def wave_numbers(self, equations: Equations, laws: LocalLaws) -> tuple[float, float]:
        if self.open_sides:
            return steady_wave_numbers(equations, laws, further=(rate_at_infinity(equations, self.open_sides[0]),))
        return steady_wave_numbers(equations, laws, further=(np.pi / length_of(equations),))

    def fingerprint(self, equations: Equations, states: np.ndarray, sizes: np.ndarray) -> list[Any]:
        """It holds the conditions, and the laws up to the states that the walls ask for.

        A mean that was solved for must not differ by its own error, so it is offset.
        """
        base = np.asarray(equations.left) if self.open_sides else np.ones(equations.n)
        shares = np.linspace(-0.2, 1.2, FINGERPRINT_STATES)[:, None]
        on_the_way = [base + shares * (wished - base) for wished in wished_states(equations, base)]
        laws = local(equations, np.vstack(on_the_way))
        parts: list[Any] = [equations.left / sizes + 1e2, equations.speed]
        parts += [_weighed(values) for values in (laws.conserved, laws.flux, laws.viscosity, laws.source)]
        for side, wall in each_wall(equations):
            tried = np.vstack([states[:: len(states) // FINGERPRINT_STATES + 1], on_the_way[side]])
            slopes = sizes * np.cos(1 + np.arange(tried.size)).reshape(tried.shape)
            conditions = [linearised(wall, equations, U, slope) for U, slope in zip(tried, slopes)]
            parts += [np.array([side, wall.place]), *(_weighed(np.array(values)) for values in zip(*conditions))]
        return parts

    def with_jump(self, pattern: Planar) -> Geometry:
        raise InputError("a profile with a jump cannot have a wall. Add a small viscosity, and leave jump out.")

    def domain(self, equations: Equations, states: np.ndarray) -> Domain:
        floors = natural_floors(equations, states)
        if self.open_sides:
            return HalfLineDomain(equations, self.open_sides[0], floors)
        return IntervalDomain(equations, np.pad(states[:, : equations.n].mean(0), (0, equations.n)), floors)

    def mesh(self, edges: Numbers) -> Numbers:
        left, right = self.walls
        if left is None or right is None:
            return edges
        return edges * ((right.place - left.place) / (edges[-1] - edges[0]))

    def origin(self, curve: Curve) -> Numbers:
        """On a half line, x = 0 of the mesh lies where the profile varies. On an interval it lies in the middle."""
        side, wall = next((side, wall) for side, wall in enumerate(self.walls) if wall)
        return wall.place - curve.edges[-side]

    def states_at(self, curve: Curve, x: Numbers) -> Numbers:
        on_mesh = x - self.origin(curve)
        return nan_unless(is_in_front(self.walls, curve, on_mesh)[..., None], curve(on_mesh))

    def with_params(self, pattern: Planar, params: Any) -> Geometry:
        walls = [bound.stated(pattern.params) if bound else None for bound in self.walls]
        return WallGeometry(bind_walls(walls, pattern.system, pattern.equations, params))

    def tied(self, free: Unknowns, pattern: Planar, states: np.ndarray) -> Unknowns:
        """The end state must stay a constant solution."""
        movers = [place for place in free.places if place != SPEED] if self.open_sides else []
        return with_tied(free, movers, [places_of_state("both", pattern)], pattern, states)

    def sampled(self, function: Any, pattern: Planar) -> Samples:
        return sampled_from_walls(lambda x: values_of_guess(function, x, pattern), pattern.equations)

    def start_from_samples(self, equations: Equations, samples: Samples) -> Samples:
        return with_derivatives(from_wall_to_end(samples, equations), equations, float(equations.speed))

    def start_from_profile(self, equations: Equations, profile: Profile) -> Samples:
        """One with the same walls moves with them. Any other is cut off at the walls."""
        curve = profile.curve
        geometry = profile.geometry
        if isinstance(geometry, WallGeometry) and geometry.open_sides == self.open_sides:
            curve = replace(curve, edges=self.mesh(curve.edges))
            geometry = self
        origin = geometry.origin(curve)
        samples = sampled_from_walls(lambda x: curve(x - origin)[:, : equations.shown], equations)
        return self.start_from_samples(equations, samples)

    def derivatives(self, samples: Samples, highest: int) -> list[np.ndarray]:
        if np.ptp(samples.U, axis=0).max() <= 1e-12 * abs(samples.U).max():
            return [samples.U] + [np.zeros_like(samples.U) for _ in range(highest)]
        return super().derivatives(samples, highest)

    def distance_from_guess(self, curve: Curve, guess: Samples, components: np.ndarray) -> float:
        """There is no translate to choose. A constant guess says nothing of the shape, so nothing is far from it."""
        given = guess.U[:, components]
        found = curve(guess.x - self.origin(curve))[:, components]
        is_shaped = np.ptp(given, axis=0) > 1e-6 * abs(given).max(initial=0)
        heights = np.maximum(np.ptp(given, axis=0), np.ptp(found, axis=0))
        return float((abs(found - given).max(0)[is_shaped] / heights[is_shaped]).max(initial=0))

    def phases(self, equations: Equations, states: np.ndarray, given: Mapping[int, float]) -> list[Phase]:
        """The user's choose a member of a family, by its values midway between two walls."""
        if given and self.open_sides:
            raise InputError("the wall fixes the place of this wave. Leave phase out.")
        return [Phase(component, value) for component, value in given.items()]

    def centring(self, equations: Equations, curve: Curve) -> Centring:
        if not self.open_sides:
            return Centring(0.0, [])
        samples = curve.narrowed(equations.n).samples()
        return Centring(middle_of_variation(samples, natural_floors(equations, samples.U)) or 0.0, [])

    def prepared(self, pattern: Planar, guess: Samples | None, free: Unknowns) -> Planar:
        if self.open_sides:
            return self._facing_the_guess(pattern, guess)
        plain = detach(pattern)
        states = _states_without_guess(plain.equations) if guess is None else guess.U
        pattern = _with_typical_state(pattern, states.mean(0))
        check_between_walls(detach(pattern), states[[0, -1]])
        return pattern

    def _facing_the_guess(self, pattern: Planar, guess: Samples | None) -> Planar:
        """A kink of the laws at the end state is taken from the side that the profile lies on."""
        equations = detach(pattern.equations)
        if not sides_with_a_kink(equations):
            return pattern
        (side,) = self.open_sides
        states = wished_states(equations, np.asarray(equations.left)) if guess is None else guess.U
        deviations = states - equations.left
        sizes = abs(deviations).max(1)
        if not sizes.any():
            return pattern
        outermost = deviations[np.flatnonzero(sizes > VISIBLE * sizes.max())[-side]] / VISIBLE
        return replaced(pattern, equations=pattern.equations.moved(inwards=np.stack([outermost, outermost])))

    def search(self, request: ProfileRequest) -> Search:
        return WallSearch(request)

    def checked(self, solution: Solution, rtol: float) -> tuple[Solution, Symmetries]:
        """No symmetry is claimed. But each way in which the profile can move gives a zero at the origin."""
        curve = solution.iterate.curve
        require_smooth(solution.equations, curve)
        require_well_posed_walls(solution.equations, curve)
        loose, problem = free_directions(solution._replace(problem=replace(solution.problem, phases=[])))
        scales, length = problem.extent
        refuse_kinks_at_walls(solution.equations, curve, scales[: solution.equations.n], length)
        return solution, Symmetries(count=0, chains=loose)

    def beside(self, pattern: Planar, curve: Curve) -> Planar:
        if self.open_sides:
            return pattern
        return _with_typical_state(pattern, frozen(mean_of(curve.edges, curve.nodes)))

    def solved(self, pattern: Planar, curve: Curve) -> tuple[Planar, Curve]:
        return self.beside(pattern, curve), curve


def _weighed(values: np.ndarray) -> np.ndarray:
    """A sum over the first axis, in which each finite entry has another weight."""
    return np.tensordot(2 + np.cos(np.arange(len(values))), np.nan_to_num(values, posinf=0, neginf=0), 1)


def _with_typical_state(pattern: Planar, state: Numbers) -> Planar:
    """From U or V. The added unknowns, which are derivatives, are left at 0."""
    equations = pattern.equations
    state = array_module(state).append(state[: equations.shown], np.zeros(len(equations.added)))
    return replaced(pattern, equations=equations.moved(left=state, right=state))


def _states_without_guess(equations: Equations) -> np.ndarray:
    """At the two walls of an interval. What neither wall gives is 0, or 1 if the equations are singular there."""
    for value in (0.0, 1.0):
        states = wished_states(equations, np.where(np.arange(equations.n) < equations.shown, value, 0.0))
        matrices = local(equations, states).profile_matrix(equations.hyperbolic)
        if np.isfinite(matrices).all() and not is_singular(matrices).any():
            break
    return states
