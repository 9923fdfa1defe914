"""The geometry of a smooth front or pulse."""

from functools import partial

import numpy as np

from ...equations.dispersion import Modes, spatial_modes
from ...equations.hypotheses import is_singular
from ...equations.laws import Equations, at_ends
from ...equations.planar import SIDES, Planar, replaced
from ...equations.rest_states import is_pulse
from ...equations.thresholds import sides_with_a_kink
from ...errors import HypothesisError, InputError, ProfileError
from ...profiles.curves import Curve, Samples
from ...profiles.geometry import Geometry, jump_refusal
from ...profiles.line import EndState, LineDomain, decay_rates, end_state, not_regular
from ...profiles.line_geometry import LineGeometry
from ...profiles.line_search import LineSearch
from ...profiles.refinement import Solution
from ...profiles.search import ProfileRequest, Search
from ...profiles.switch_refusals import VISIBLE
from ...profiles.unknowns import SPEED, Unknowns
from ...support.pytrees import constant_pytree, static
from ...support.tracing import detach
from ..jump.profile import JumpGeometry
from ..jump.search import may_jump, naming_a_jump, refuse_sonic_point
from .branch import FrontBranchRules
from .invasion import selected_front
from .spectrum import FrontEigenvalueProblem
from .steep import STEEP_DIFFERENCE, SteepLine, no_longer_pushed
from .verdict import FrontVerdictRules


@constant_pytree
class FrontGeometry(LineGeometry):
    eigenvalue_problem = FrontEigenvalueProblem
    verdict_rules = FrontVerdictRules
    branch_rules = FrontBranchRules

    steep: int | None = static(default=None)
    """The side, if any, on which the front must lack its slowest mode: see steep.py."""

    def with_jump(self, pattern: Planar) -> Geometry:
        if not may_jump(pattern.equations):
            raise jump_refusal()
        return JumpGeometry()

    def end(self, equations: Equations, side: int) -> EndState:
        modes = modes_at_rest(equations, side)
        rates = decay_rates(modes, side)
        speed = float(equations.speed)
        if not len(rates):
            raise ProfileError(
                f"no orbit approaches the {SIDES[side]} state exponentially at the speed {speed:g}. Check the sign of "
                "the speed. For a wave train, use PeriodicWave. Tails that decay like a power are not supported."
            )
        if side != self.steep:
            return end_state(equations, side, modes)
        if not (len(rates) > 1 and rates[1] > rates[0] * (1 + 1e-6)):
            raise no_longer_pushed(equations)
        return end_state(equations, side, modes, floor=rates[0])

    def domain(self, equations: Equations, states: np.ndarray) -> LineDomain:
        if self.steep is None:
            return super().domain(equations, states)
        return SteepLine(equations, self.end(equations, 0), self.end(equations, 1), self.steep)

    @property
    def long_difference(self) -> float | None:
        return None if self.steep is None else STEEP_DIFFERENCE

    def prepared(self, pattern: Planar, guess: Samples | None, free: Unknowns) -> Planar:
        return _facing_the_guess(pattern, guess)

    def search(self, request: ProfileRequest) -> Search:
        return FrontSearch(request)

    def borrowing(self, pattern: Planar, curve: Curve) -> Planar:
        if self.steep is not None:
            raise InputError(
                "`like` cannot follow the speed of a pushed front. Use solve_profile, which jax.grad takes too."
            )
        return pattern


class FrontSearch(LineSearch):
    def like(self, geometry: Geometry) -> "FrontSearch | None":
        """A front goes on as a steep one only if its speed is free."""
        if not isinstance(geometry, FrontGeometry):
            return None
        if geometry.steep is None or SPEED not in self.unknowns.places:
            return self
        return self.steep_on(geometry.steep)

    def steep_on(self, side: int) -> "FrontSearch":
        unknowns = self.unknowns._replace(geometry=FrontGeometry(side))
        return FrontSearch(self.request._replace(unknowns=unknowns))

    def unknowns_of(self, solution: Solution) -> Unknowns:
        geometry = solution.equations.geometry
        return self.unknowns if geometry == FrontGeometry() else self.unknowns._replace(geometry=geometry)

    def find(self, guess: Samples | None, continued: Solution | None) -> Solution:
        """If the speed alone is free and the fronts invade an unstable state, it is the steep one."""
        is_steep = continued is not None and continued.equations.geometry != FrontGeometry()
        if is_steep or self.unknowns.places != (SPEED,) or is_pulse(self.pattern.equations):
            return self._any_profile(guess, continued)
        return selected_front(self, partial(self._any_profile, guess, continued))

    def _any_profile(self, guess: Samples | None, continued: Solution | None) -> Solution:
        equations = self.pattern.equations
        if continued or equations.hyperbolic < equations.n:
            return super().find(guess, continued)
        with naming_a_jump(self.request._replace(unknowns=self.unknowns._replace(geometry=JumpGeometry()))):
            refuse_sonic_point(self.request)
            return super().find(guess, None)


def modes_at_rest(equations: Equations, side: int) -> Modes:
    """Those of the profile equation at an end state. It refuses one at which that equation loses its order."""
    r = equations.hyperbolic
    ends = at_ends(equations)
    if not is_singular(ends.at(side).profile_matrix(r)):
        return spatial_modes(ends.at(side), r)
    if equations.speed or is_singular(ends.faster(np.pi).at(side).profile_matrix(r)):
        raise not_regular(equations, side)
    raise HypothesisError(
        f"hypothesis (H1) fails at the {SIDES[side]} state for the speed 0: the order in x drops for a wave that "
        "stands still, as it does if an equation has no derivative in x, or if its highest is like u_xxt. If "
        'the wave moves, give its speed, or pass free="speed" to solve_profile. One that stands is not '
        "supported: give its eigenvalue problem to LinearEvans."
    )


def _facing_the_guess(pattern: Planar, guess: Samples | None) -> Planar:
    """A pulse has no other end state that would say which side of a kink at its own is meant. So its guess does."""
    equations = detach(pattern.equations)
    if guess is None or not is_pulse(equations) or not sides_with_a_kink(equations):
        return pattern
    deviations = guess.U - equations.left
    sizes = abs(deviations).max(1)
    visible = np.flatnonzero(sizes > VISIBLE * sizes.max())[[0, -1]]
    return replaced(pattern, equations=pattern.equations.moved(inwards=deviations[visible] / VISIBLE))
