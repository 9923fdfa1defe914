"""The walk from the start of a branch to one of its ends: steps, verdicts, and the events between them.

events.py defines positions and stations.
"""

from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np

from ..equations.laws import Equations
from ..errors import ConvergenceError, JaxEvansError
from ..numerics.continuation import Lengths, StalledError, follow, last_inside
from ..profiles.paths import PathPoint
from ..profiles.profile import Profile
from ..stability.question import listed_wave_numbers
from ..stability.verdict import check_stability, fastest_end_wave
from ..support.progress import report
from .ends import ESSENTIAL, BranchEnd, Cause, Obstacle
from .events import POSITION_TOLERANCE, RTOL, Bracket, Event, Located, Station, root
from .families import ProfileFamily
from .rules import EndStates

LENGTHS = Lengths(first=0.12, longest=0.25, shortest=1e-4)
"""A length is the largest relative change of the profile, of a free number or of the parameter."""
STATION_SPACING = 0.03
"""Points that follow each other more closely, as they do before an obstacle, do not each get a verdict."""
BESIDE_A_FOLD = 0.005
"""The verdicts on its two sides are this far from it. The fold accounts for what changes between them."""
FOLD_TOLERANCE = 1e-7
"""Of its position. The parameter is extreme there, so its own error is about the square of this."""
LOCATED_ENOUGH = 1e-3
"""An event that is no root of a smooth function is put in the middle of a step this short."""
LOOKING_AHEAD = np.geomspace(LENGTHS.shortest, 0.1, 7)
"""Lengths along the last tangent, at which the cause of a stall is looked for."""
FAR_AHEAD = 2.0 ** np.arange(-2, 4)
"""The same for the cause of a profile that fades."""
OBSTACLE_TOLERANCE = 1e-10
"""Of the length along the last tangent at which an obstacle lies."""
MAX_STEPS = 400
"""In each direction. A branch that needs more is given up."""

GrowingWave = tuple[complex, Any]
"""On an end state: i times its frequency, and its xi."""


class Walk:
    """From the start in one direction. A step that raises changes nothing."""

    def __init__(self, family: ProfileFamily, first: Station, direction: int, xi: Any, weight: Any) -> None:
        self.family = family
        self.xi = xi
        self.weight = weight
        self.listed = listed_wave_numbers(xi, family.first.shock.dim - 1)
        self.rules = family.first.geometry.branch_rules(family.first, weight, self.listed)
        self.points = [family.start_point(direction)]
        self.stations = [first]
        self.events: list[tuple[float, Event]] = []
        """Each with its position."""
        self.may_grow = self._growing_wave(self._equations(self.points[0])) is not None
        """Whether the end states have been unstable ever since the start."""
        self.is_locating = False
        """Whether the search for an event has failed, so that the next step needs a verdict however short it is."""
        self._point_after = lru_cache(maxsize=64)(self._point_after)  # type: ignore[method-assign]

    def run(self) -> BranchEnd:
        try:
            end = self._follow()
        except StalledError as error:
            end = self._end_of_stall(error)
        last = len(self.points) - 1
        with suppress(JaxEvansError):
            if self.stations[-1].position < last:
                self._judge([last], [], must_succeed=True)
        return end

    # Steps

    def _follow(self) -> BranchEnd:
        point = self.points[0]
        steps = follow(self._step, point, LENGTHS)
        while len(self.points) <= MAX_STEPS:
            if end := self._end_at(point):
                return end
            point = next(steps)
        return BranchEnd(Cause.TOO_MANY_STEPS, self.points[-2].parameter, {"steps": MAX_STEPS})

    def _step(self, point: PathPoint, length: float) -> PathPoint:
        report(f"branch: step {len(self.points)}, from {self.family.name} = {point.parameter:.6g}")
        stops = (*self.family.bounds, self.points[0].parameter)
        new = self.family.path.step(point, length, stops)
        self.family.path.require_no_jump(point, new)
        grows = self._growing_wave(self._equations(new)) is not None
        if grows and not self.may_grow:
            raise ConvergenceError("an end state becomes unstable")
        self.points.append(new)
        try:
            self._examine_last_step(has_calmed=self.may_grow and not grows)
        except BaseException:
            self.points.pop()
            self._point_after.cache_clear()  # type: ignore[attr-defined]
            raise
        self.may_grow = grows
        return new

    # What lies at a position

    def _point_at(self, position: float) -> PathPoint:
        if position == int(position) and 0 <= position < len(self.points):
            return self.points[int(position)]
        index = self._step_of(position)
        return self._point_after(index, (position - index) * self.points[index + 1].length)

    def _step_of(self, position: float) -> int:
        """The index of the point at which it begins. The first and the last step reach on beyond the walk."""
        return int(np.clip(position, 0, len(self.points) - 2))

    def _point_after(self, index: int, length: float) -> PathPoint:
        return self.family.path.step(self.points[index], length)

    def _parameter_at(self, position: float) -> float:
        return self._point_at(position).parameter

    def _profile_at(self, position: float) -> Profile:
        return self.family.profile(self._point_at(position))

    def _weighted_at(self, position: float) -> Profile:
        return self.rules.weighted_profile(self._profile_at(position))

    def _distance(self, low: float, high: float) -> float:
        """The length of the way between two positions."""
        travelled = np.cumsum([point.length for point in self.points])
        to_low, to_high = np.interp([low, high], np.arange(len(travelled)), travelled)
        return float(to_high - to_low)

    def _equations(self, point: PathPoint) -> Equations:
        return self.family.path.predicted_equations(point, 0.0)

    def _growing_wave(self, equations: Equations) -> GrowingWave | None:
        nearby = self.stations[-1].report.profile
        return fastest_end_wave(self.rules.weighted_equations(equations, nearby), self.listed)

    def _growing_at(self, position: float) -> GrowingWave | None:
        return self._growing_wave(self._equations(self._point_at(position)))

    # Verdicts and events

    def _examine_last_step(self, has_calmed: bool) -> None:
        """Find a fold, or the place where the end states have calmed. Both sides of each get a verdict."""
        old, new = self.points[-2:]
        last = len(self.points) - 1
        known = []
        if old.tangent.parameter * new.tangent.parameter < 0:
            known.append(self._fold(last - 1, last))
        if has_calmed:
            known.append(self._calming(last - 1, last))

        offset = BESIDE_A_FOLD / new.length
        beside = [event.position + sign * offset for event in known for sign in (-1, 1)]
        positions = {min(max(position, last - 1), last) for position in beside}
        judged = self.stations[-1].position
        if known or self.is_locating or self._distance(judged, last) >= STATION_SPACING:
            positions.add(last)
        self._judge(sorted(position for position in positions if position > judged), known)

    def _fold(self, low: float, high: float) -> Located:
        def slope(position: float) -> float:
            return self._point_at(position).tangent.parameter

        return Located("fold", root(slope, low, high, FOLD_TOLERANCE), FOLD_TOLERANCE)

    def _calming(self, unstable: float, stable: float) -> Located:
        """Where the last wave that grows on an end state stops growing."""

        def grows(position: float) -> bool:
            return self._growing_at(position) is not None

        position = last_inside(grows, unstable, stable, POSITION_TOLERANCE)
        zero, xi = self._growing_at(position) or (0j, 0.0)
        return Located("essential", position, POSITION_TOLERANCE, zero, xi)

    def _judge(self, positions: list[float], known: list[Located], must_succeed: bool = False) -> None:
        """Add stations at these positions, with the events up to them. Some events are `known` already."""
        stations = list(self.stations)
        found = list(known)
        # A fold, or essential spectrum, accounts for whatever changes across it.
        explained = [position for position, event in self.events if event.kind in ("fold", "essential")]
        explained += [event.position for event in known]
        self.is_locating = True
        while positions:
            position, *positions = positions
            old = next((station for station in reversed(stations) if station.is_conclusive), None)
            new = self._station_at(position)
            stations.append(new)
            if old is None or not new.is_conclusive:
                continue
            if any(old.position <= place <= position for place in explained):
                continue
            bracket = self._bracket(old, new)
            try:
                found += bracket.events()
            except JaxEvansError:
                # Across inconclusive verdicts, nothing would narrow the bracket.
                if old is not stations[-2] or self._distance(old.position, position) <= LOCATED_ENOUGH:
                    found += bracket.coarse_events()
                elif must_succeed or old.position < len(self.points) - 2:
                    stations.pop()
                    positions = [bracket.middle, position, *positions]
                else:
                    raise  # the last step may have left the branch, so it is taken again, shorter
        self.events += [(located.position, self._event(located)) for located in found]
        self.stations = stations
        self.is_locating = False

    def _station_at(self, position: float) -> Station:
        verdict = check_stability(self._profile_at(position), self.xi, weight=self.weight)
        return Station(position, self._parameter_at(position), verdict)

    def _bracket(self, old: Station, new: Station) -> Bracket:
        is_listed = self.listed is not None
        return self.rules.bracket(self._weighted_at, self._parameter_at, old, new, is_listed, self.rules.ripple_power)

    def _event(self, found: Located) -> Event:
        point = self._point_at(found.position)
        if found.parameter:
            parameter, error = found.parameter
        else:
            length = self.points[self._step_of(found.position) + 1].length
            parameter = point.parameter
            error = abs(point.tangent.parameter) * length * found.error
        error += 10 * max(point.solution.error, RTOL / 10) * self.family.path.unit_at(point.parameter)
        return Event(
            kind=found.kind,
            parameter=float(parameter),
            zero=found.zero,
            profile=self.family.profile(point),
            xi=np.asarray(found.xi).tolist() if np.size(found.xi) > 1 else float(np.sum(found.xi)),
            error=float(error),
            after=0,
            floquet=found.floquet,
            instability=found.instability,
        )

    # The end

    def _end_at(self, point: PathPoint) -> BranchEnd | None:
        """If the walk should go no further than this, its latest point."""
        first = self.points[0]
        low, high = self.family.bounds
        if point.parameter == (high if point.tangent.parameter > 0 else low):
            return BranchEnd(Cause.BOUND, point.parameter)
        if point is not first and point.parameter == first.parameter and self.family.is_same(point, first):
            return BranchEnd(Cause.CLOSED, point.parameter)
        if cause := self.rules.fading(point.solution.iterate.curve):
            beyond = next(filter(None, map(self._obstacle_within, FAR_AHEAD)), None)
            return BranchEnd(cause, point.parameter, beyond=beyond)
        return None

    def _obstacle_within(self, length: float) -> Obstacle | None:
        """What differs in the end states this far along the last tangent, if anything does."""
        point = self.points[-1]
        domain = point.solution.iterate.domain
        try:
            equations = self.family.path.predicted_equations(point, length)
            if not self.may_grow and self._growing_wave(equations):
                return Obstacle(Cause.END_STATE_GROWS)
            ahead = EndStates(equations, domain.of(equations).mode_counts)
        except JaxEvansError as error:
            return self.rules.obstacle_from(error)
        return self.rules.obstacle(EndStates(self._equations(point), domain.mode_counts), ahead)

    def _end_of_stall(self, stalled: StalledError) -> BranchEnd:
        """The steps have come so near to an obstacle that the tangent leads the rest of the way."""
        point = self.points[-1]
        for beyond in LOOKING_AHEAD:
            if obstacle := self._obstacle_within(beyond):
                break
        else:
            return BranchEnd(Cause.STALLED, point.parameter, {"error": str(stalled)})

        def is_clear(length: float) -> bool:
            return self._obstacle_within(length) is None

        length = last_inside(is_clear, 0.0, beyond, OBSTACLE_TOLERANCE)
        parameter = point.parameter + length * point.tangent.parameter
        growing = None
        if not self.may_grow:
            with suppress(JaxEvansError):
                just_beyond = self.family.path.predicted_equations(point, length + 2 * OBSTACLE_TOLERANCE)
                growing = self._growing_wave(just_beyond)
        if growing or obstacle.cause in ESSENTIAL:
            self.events.append((len(self.points), self._essential_event(length, parameter, growing)))
        return BranchEnd(obstacle.cause, parameter, obstacle.details)

    def _essential_event(self, length: float, parameter: float, growing: GrowingWave | None) -> Event:
        """At the parameter that lies this far along the last tangent."""
        point = nearest = self.points[-1]
        # The tangent is off by about the square of the length. A true step that far shows by how much.
        error = (length**2 + POSITION_TOLERANCE) * abs(point.tangent.parameter)
        with suppress(JaxEvansError):
            nearest = self.family.path.step(point, length)
            error += abs(nearest.parameter - parameter)
        zero, xi = growing or (0j, 0.0)
        return Event("essential", float(parameter), zero, self.family.profile(nearest), xi, error, after=0)
