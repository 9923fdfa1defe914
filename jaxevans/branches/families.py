"""A user's family of shocks or waves, as a path of profiles."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import jax
import numpy as np

from ..equations.added_modes import with_rate_of
from ..equations.laws import Equations, at_ends, local
from ..equations.planar import Planar
from ..errors import InputError, JaxEvansError
from ..numerics.nodes import gauss
from ..profiles.checks import finished
from ..profiles.collocation import with_flux
from ..profiles.curves import DEGREE, SLOPES, VALUES
from ..profiles.memory import Memory, Posed, remembering
from ..profiles.paths import Path, PathPoint
from ..profiles.profile import Profile
from ..profiles.refinement import Effort, Iterate, Solution
from ..profiles.solve import profile_of, solve_profile
from ..support.user_errors import explained

STEPS_ACROSS = 3
"""The unit of the parameter is at most the distance between its bounds over this."""
PROFILE_TOLERANCE = 1e-5
"""Two profiles at one parameter are one if their numbers and their steepness differ by less than this share."""


class ProfileFamily:
    def __init__(
        self,
        family: Callable[[float], Any],
        name: str,
        start: float,
        bounds: tuple[float, float],
        guess: Any,
        free: Any,
        rtol: float,
        jump: bool = False,
    ) -> None:
        self.family = family
        self.name = name
        self.start = start
        self.bounds = bounds
        self.pattern_at = lru_cache(maxsize=64)(self._pattern_at)
        self.first = self._first_profile(guess, free, rtol, jump)
        self.unknowns = self.first.unknowns

        equations = self.first.shock.equations
        states = np.asarray(self.first.curve.nodes)[:, 0, : equations.n]
        values = self.unknowns.values_in(self.first.shock)
        # A number that starts near 0, as the speed of a standing front does, must be able to leave it.
        units = np.maximum(abs(values) / 2, self.unknowns.units(self.first.shock, 0 * values, states) / 10)
        self.path = Path(self._equations_at, units, self._unit_at, rtol, Effort())
        curve = with_flux(self.first.curve, equations)
        domain = self.first.geometry.domain(self.unknowns.equations_at(self.first.shock, values), states)
        iterate = Iterate(curve.with_nodes(curve.edges, np.array(curve.nodes)), values, domain, 0.0)
        self.first_solution = Solution(self.path.problem_at(start, []), iterate, float(self.first.error))
        self._check_that_it_is_posed()
        self._check_that_the_parameter_acts()

    def _first_profile(self, guess: Any, free: Any, rtol: float, jump: bool) -> Profile:
        given = self.family(self.start)
        if not isinstance(given, Planar | Profile):
            raise InputError(
                f"family must return a shock, a wave or a Profile, not {type(given).__name__}. "
                "To follow one zero of an Evans function, use track_zero."
            )
        self.kind = type(given.shock if isinstance(given, Profile) else given)
        if not isinstance(given, Profile):
            jump = jump or (isinstance(guess, Profile) and bool(guess.curve.jumps))
            return solve_profile(given, guess, free=free, rtol=rtol, jump=jump)  # type: ignore[arg-type]
        free = given.unknowns.names if free is None else free
        is_ready = guess is None and free == given.unknowns.names and given.error <= rtol
        return given if is_ready else solve_profile(given, guess, free=free, rtol=rtol)

    def _check_that_it_is_posed(self) -> None:
        posed = self._equations_at(self.start, self.first_solution.iterate.values)
        solved = self.first.shock.equations
        states = np.asarray(self.first.curve.nodes)[:, 0, : solved.n]

        def marks(equations: Equations) -> list[np.ndarray]:
            along = local(equations, states)
            geometry = equations.geometry
            fluxes = np.concatenate([along.flux, at_ends(equations).flux[list(geometry.open_sides)]])
            return [fluxes, along.source, *geometry.lengths.values()]

        def agree(one: np.ndarray, other: np.ndarray) -> bool:
            return np.allclose(one, other, rtol=1e-6, atol=1e-6 * abs(other).max() + 1e-12)

        if posed.n != solved.n or not all(map(agree, marks(posed), marks(solved))):
            raise InputError(
                "the family solves for another profile than the one that it returns, so it cannot be followed. "
                "Let it return the Shock or the Wave, and pass the first profile as `guess`."
            )

    def _check_that_the_parameter_acts(self) -> None:
        values = self.first_solution.iterate.values
        farther_bound = max(self.bounds, key=lambda bound: abs(bound - self.start))
        beside = self.start + 1e-3 * (farther_bound - self.start)
        try:
            old, new = (jax.tree.leaves(self._equations_at(parameter, values)) for parameter in (self.start, beside))
        except JaxEvansError:
            return  # the family ends there, which the branch will report
        if len(values) and len(old) == len(new) and all(map(np.array_equal, old, new)):
            raise InputError(
                f"{self.name} changes nothing but what `free` solves for, so there is no branch in it. "
                "Free another number, or let the family vary another."
            )

    def _pattern_at(self, parameter: float) -> Planar:
        try:
            with remembering(Memory(only_poses=True)):
                given = self.family(parameter)
        except Posed as posed:
            given = posed.pattern
        except JaxEvansError:
            raise
        except Exception as error:
            raise explained(error, f"the family, at {self.name} = {parameter:.8g},", self.family) from error
        given = given.shock if isinstance(given, Profile) else given
        if not isinstance(given, self.kind):
            raise InputError(f"it returns {type(given).__name__} in place of a {self.kind.__name__}.")
        return with_rate_of(given, self.first.shock)

    def _equations_at(self, parameter: float, values: np.ndarray) -> Equations:
        return self.unknowns.equations_at(self.pattern_at(float(parameter)), values)

    def _unit_at(self, parameter: float) -> float:
        """Between wide bounds, the size of the parameter counts instead of their distance."""
        width = self.bounds[1] - self.bounds[0]
        size = max(abs(parameter), abs(self.start)) if self.bounds[0] * self.bounds[1] > 0 else width
        return min(width / STEPS_ACROSS, 2 * size)

    def start_point(self, direction: int) -> PathPoint:
        return self.path.start(self.start, self.first_solution, direction)

    def profile(self, point: PathPoint) -> Profile:
        if point.solution is self.first_solution:
            return self.first
        solution, symmetries = finished(point.solution, self.path.rtol)
        pattern = self.pattern_at(float(point.parameter))
        return profile_of(pattern, self.unknowns, solution, symmetries, {})

    def is_same(self, one: PathPoint, other: PathPoint) -> bool:
        """Whatever their translates. A mirror image has the same integrals of even powers, so odd ones count too."""
        old, new = (point.solution.iterate for point in (one, other))
        numbers_differ = (abs(old.values - new.values) > PROFILE_TOLERANCE * self.path.units).any()
        directions_differ = one.tangent.parameter * other.tangent.parameter < 0
        if numbers_differ or directions_differ:
            return False
        (old_moments, sizes), (new_moments, _) = _moments(old), _moments(new)
        return bool((abs(old_moments - new_moments) <= PROFILE_TOLERANCE * sizes).all())


def _moments(iterate: Iterate) -> tuple[np.ndarray, np.ndarray]:
    """The integrals of U'_i^2 (1, U_j), and sizes for them. A translation does not change them."""
    nodes = np.asarray(iterate.curve.nodes)
    U = nodes[..., : nodes.shape[-1] // 2]
    lengths = np.diff(iterate.curve.edges)[:, None]
    factors = np.concatenate([np.ones((len(U), DEGREE, 1)), VALUES @ U], -1)
    squares = (SLOPES @ U) ** 2 * (gauss(DEGREE)[1] / lengths)[..., None]
    moments = np.einsum("mki,mkj->ij", squares, factors)
    sizes = np.einsum("mki,mkj->ij", squares, abs(factors))
    return moments, sizes + PROFILE_TOLERANCE * sizes.max()
