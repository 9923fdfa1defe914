"""What the geometries of shocks, fronts and jumps share: an end state on each side of the whole line."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..equations.by_name import shown
from ..equations.frames import steady_wave_numbers
from ..equations.laws import Equations, LocalLaws, at_ends
from ..equations.planar import Planar, replaced
from ..equations.rest_states import is_pulse
from ..errors import InputError
from ..support.tracing import Numbers
from .curves import Curve, Samples
from .geometry import Geometry
from .guesses import refuse_constant, refuse_unsettled, sampled_on_the_line
from .line import EndState, LineDomain
from .line_search import numbers_needed
from .phases import Phase, led_by_a_crossing, midway_in_viscous, varying
from .profile import Profile
from .starts import with_derivatives
from .unknowns import SPEED, Place, Unknowns, places_of_state, with_tied


class LineGeometry(Geometry):
    @property
    def open_sides(self) -> tuple[int, ...]:
        return (0, 1)

    @abstractmethod
    def end(self, equations: Equations, side: int) -> EndState:
        """It refuses one that no profile can approach."""

    def domain(self, equations: Equations, states: np.ndarray) -> LineDomain:
        return LineDomain(self.end(equations, 0), self.end(equations, 1))

    def wave_numbers(self, equations: Equations, laws: LocalLaws) -> tuple[float, float]:
        return steady_wave_numbers(equations, laws)

    def tied(self, free: Unknowns, pattern: Planar, states: np.ndarray) -> Unknowns:
        """The speed gives way first, and then the end state of which a part is free."""
        parts = [place.part for place in free.places]
        if is_pulse(pattern.equations):
            ends = ["both"]
        elif "left" in parts:
            ends = ["left", "right"]
        else:
            ends = ["right", "left"]
        groups = [[SPEED], *(places_of_state(end, pattern) for end in ends)]
        # The jump condition may fix the speed outright. Freeing it then asks for that value, and nothing need follow.
        movers = [place for place in free.places if place != SPEED]
        return tied_on_the_line(free, movers, groups, pattern, states)

    def pattern_at(self, pattern: Planar, unknowns: Unknowns, values: Numbers) -> Planar:
        """It is stated anew, which checks and polishes its end states."""
        left, right, speed, params = unknowns.stated(pattern, values)
        system = pattern.system
        restate: Any = type(pattern)
        solved = restate(system, shown(system, left), shown(system, right), speed, params)
        return replaced(solved, polish=unknowns.polish_of_the_others(pattern))

    def sampled(self, function: Any, pattern: Planar) -> Samples:
        return sampled_on_the_line(function, pattern)

    def start_from_samples(self, equations: Equations, samples: Samples) -> Samples:
        refuse_constant(samples)
        refuse_unsettled(samples)
        return with_derivatives(samples, equations, float(equations.speed))

    def start_from_profile(self, equations: Equations, profile: Profile) -> Samples:
        old = profile.shock.equations
        if old.geometry.open_sides != self.open_sides:
            raise InputError(
                f"a {old.geometry.noun} is no guess for a front or a pulse. Pass one hump of it as samples (x, U)."
            )
        n = equations.n if old.added == equations.added else equations.shown
        samples = self.between_end_states(equations, profile.curve.narrowed(n)).samples().smoothed()
        return samples if n == equations.n else with_derivatives(samples, equations, float(old.speed))

    def between_end_states(self, equations: Equations, curve: Curve) -> Curve:
        """A curve of the first components of U, moved from the end states of another wave to these."""
        n = curve.nodes.shape[-1]
        return curve.moved(np.stack([equations.left, equations.right])[:, :n], n)

    def phases(self, equations: Equations, states: np.ndarray, given: Mapping[int, float]) -> list[Phase]:
        """One of the user's fixes the translate if it can: the profile must cross its value."""
        phases = [Phase(component, value) for component, value in given.items()]
        if is_pulse(equations):
            low, high = states.min(0), states.max(0)
        else:
            low, high = np.sort([equations.left, equations.right], axis=0)
        varies = varying(equations, low, high)
        if crossing := led_by_a_crossing(phases, low, high, self.may_fix_translate(equations, varies)):
            return crossing
        if is_pulse(equations):
            return [_highest_extremum(equations, high - low), *phases]
        return [midway_in_viscous(equations, varies), *phases]

    def may_fix_translate(self, equations: Equations, varies: np.ndarray) -> np.ndarray:
        """For each component, whether the user's phase in it may."""
        return np.arange(equations.n) < equations.shown


def _highest_extremum(equations: Equations, ranges: np.ndarray) -> Phase:
    """Of one of the user's unknowns, and if possible of one that has a time derivative."""
    ranges = np.where(np.arange(equations.n) < equations.shown, ranges, 0.0)
    evolving = np.where(at_ends(equations).A0[0].any(0), ranges, 0.0)
    return Phase(int(np.argmax(evolving if evolving.any() else ranges)), None)


def tied_on_the_line(
    free: Unknowns, movers: list[Place], groups: list[list[Place]], pattern: Planar, states: np.ndarray
) -> Unknowns:
    """As `with_tied`. But if the profile needs no tuning, a free parameter must meet the jump condition alone."""
    unknowns = with_tied(free, movers, groups, pattern, states)
    if unknowns == free or any(place.part != "params" for place in free.places):
        return unknowns
    needed = numbers_needed(pattern.equations, states)
    return free if needed is not None and needed <= 0 else unknowns
