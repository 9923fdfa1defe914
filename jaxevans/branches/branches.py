"""`continue_branch`: profiles followed round folds, with a verdict at each point and the events between."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ..equations.laws import Equations, at_ends
from ..equations.planar import SIDES
from ..errors import ConvergenceError, InputError, JaxEvansError, ProfileError
from ..kinds.front.weights import Weighing, weighted
from ..kinds.shock.wave import kind_of
from ..kinds.train.branch import TrainBracket
from ..numerics.continuation import Lengths, StalledError, follow, last_inside
from ..profiles.domains import domain_of
from ..profiles.paths import PathPoint
from ..profiles.profile import Profile
from ..stability.report import Report
from ..stability.verdict import check_stability, fastest_end_wave, listed_wave_numbers
from ..support import arguments
from ..support.no_derivative import not_differentiable
from ..support.printing import Printed, table, with_error
from ..support.progress import logger, long_work, report
from ..support.tracing import eagerly, numbers
from ..zeros.families import parameter_names
from .events import POSITION_TOLERANCE, RTOL, Bracket, Located, Station, root
from .families import ProfileFamily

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
FAR_AHEAD = 2.0 ** np.arange(-2, 4)
"""Lengths along the last tangent, at which the cause of a stall is looked for, and that of a profile that fades."""
FADED = 1e-2
"""A profile whose height or rate of decay has fallen to this share of the first is taken to vanish."""
MAX_STEPS = 400
"""In each direction."""


class Event(NamedTuple):
    """A place on a `Branch` where it turns back, or where spectrum crosses the imaginary axis.

    Attributes:
        kind: "fold", "hopf" for a zero that crosses away from 0, "real" for one that crosses at 0, or "essential".
            An edge of the stability of a wave train is "essential", since all its spectrum is.
        parameter: its value there.
        zero: the lam on the axis.
        profile: the `Profile` there.
        xi: the wave number along the front of what crosses.
        error: an estimate of the parameter's absolute error.
        after: the number of points of the branch that come before it.
        floquet: at an edge of a train's stability, the Floquet exponent of what crosses. Otherwise None.
        instability: its kind there, as in `Report.instabilities`. Otherwise None.

    Example:
        >>> import jaxevans as je
        >>> branch = je.continue_branch(je.models.kdv_burgers, 3.9, (3.9, 4.1))
        >>> [(event.kind, round(event.parameter, 6)) for event in branch.events]
        [('real', 4.0)]
    """

    kind: str
    parameter: float
    zero: complex
    profile: Profile
    xi: Any
    error: float
    after: int
    floquet: float | None = None
    instability: str | None = None


@dataclass(frozen=True, repr=False)
class Branch(Printed):
    """Profiles along a curve in a family, from `continue_branch`. All its lists run from one end to the other.

    Attributes:
        parameters: of each point.
        reports: the `Report` of each point.
        events: each `Event` on the way.
        reasons: why the first end and the last end stop where they do.
        name: of the family's argument.

    Example:
        >>> import jaxevans as je
        >>> branch = je.continue_branch(lambda left: je.models.burgers(left, -1.0), 1.0, (1.0, 1.2))
        >>> set(branch.verdicts), branch.speeds[[0, -1]].round(8).tolist()
        ({'stable'}, [0.0, 0.1])
    """

    parameters: Float[np.ndarray, " m"]
    reports: list[Report]
    events: list[Event]
    reasons: tuple[str, str]
    name: str = "parameter"

    @property
    def profiles(self) -> list[Profile]:
        """The `Profile` of each point."""
        return [own.profile for own in self.reports]

    @property
    def speeds(self) -> Float[np.ndarray, " m"]:
        """The speed of each point."""
        return np.array([profile.shock.speed for profile in self.profiles], float)

    @property
    def verdicts(self) -> list[str]:
        """For each point: "stable", "unstable" or "inconclusive"."""
        return [own.verdict for own in self.reports]

    def __repr__(self) -> str:
        points = zip(self.parameters, self.speeds, self.verdicts)
        rows = [(f"{parameter:.6g}", f"{speed:.6g}", verdict) for parameter, speed, verdict in points]
        lines = [f"Branch of {len(rows)} points", table((self.name, "speed", "verdict"), rows)]
        for event in self.events:
            zero = f", lam = {event.zero.imag:.8g}i" if event.zero else ""
            xi = f", xi = {np.array2string(np.asarray(event.xi), precision=6)}" if np.any(event.xi) else ""
            floquet = f", floquet = {event.floquet:.6g}" if event.floquet else ""
            place = f"{self.name} = {with_error(event.parameter, event.error)}"
            lines.append(f"{event.instability or event.kind} at {place}{zero}{xi}{floquet}")
        return "\n".join([*lines, f"first end: {self.reasons[0]}", f"last end: {self.reasons[1]}"])


class _Walk:
    """From the start in one direction. A step that raises changes nothing."""

    def __init__(self, family: ProfileFamily, first: Station, direction: int, xi: Any, weight: Any) -> None:
        self.family = family
        self.xi = xi
        self.weight = weight
        self.listed = listed_wave_numbers(xi, family.first.shock.dim - 1)
        self.points = [family.start_point(direction)]
        self.stations = [first]
        self.events: list[tuple[float, Event]] = []
        """Each with its position."""
        self.may_grow = self._growing_wave(self._equations(self.points[0])) is not None
        """Whether the end states have been unstable ever since the start."""
        self.is_locating = False
        self.is_closed = False
        self._point_after = lru_cache(maxsize=64)(self._point_after)  # type: ignore[method-assign]

    def run(self) -> str:
        """Walk, and say why it ends."""
        try:
            reason = self._follow()
        except StalledError as error:
            reason = self._obstacle(error)
        with suppress(JaxEvansError):
            if self.stations[-1].position < len(self.points) - 1:
                self._judge([len(self.points) - 1], [], must_succeed=True)
        return reason

    def _follow(self) -> str:
        first = point = self.points[0]
        steps = follow(self._step, first, LENGTHS)
        while len(self.points) <= MAX_STEPS:
            place = f"{self.family.name} = {point.parameter:.8g}"
            low, high = self.family.bounds
            if point.parameter == (high if point.tangent.parameter > 0 else low):
                return f"it reaches the bound {place}"
            if point is not first and point.parameter == first.parameter and self.family.is_same(point, first):
                self.is_closed = True
                return "the branch is closed: it returns to its start"
            if faded := self.family.faded(point, FADED):
                change = next(filter(None, map(self._change_ahead, FAR_AHEAD)), None)
                return f"the profile is lost near {place}: {faded}" + (f". Just beyond, {change}" if change else "")
            point = next(steps)
        return f"it is given up after {MAX_STEPS} steps, at {place}"

    def _equations(self, point: PathPoint) -> Equations:
        return self.family.path.predicted_equations(point, 0.0)

    def _growing_wave(self, equations: Equations) -> tuple[complex, Any] | None:
        if self.weight is not None:
            if equations.steep is not None:
                domain_of(equations)  # it raises if the front has turned pulled, which comes before any growth
            equations = Weighing(self.stations[-1].report.profile, self.listed, equations).at_the_ends(self.weight)
        return fastest_end_wave(equations, self.listed)

    def _growing_at(self, position: float) -> tuple[complex, Any] | None:
        return self._growing_wave(self._equations(self.at(position)))

    def _step(self, point: PathPoint, length: float) -> PathPoint:
        report(f"branch: step {len(self.points)}, from {self.family.name} = {point.parameter:.6g}")
        new = self.family.path.step(point, length, (*self.family.bounds, self.points[0].parameter))
        self.family.path.require_no_jump(point, new)
        grows = self._growing_wave(self._equations(new)) is not None
        if grows and not self.may_grow:
            raise ConvergenceError("an end state becomes unstable")
        self.points.append(new)
        try:
            self._examine(point, new, has_calmed=self.may_grow and not grows)
        except BaseException:
            self.points.pop()
            self._point_after.cache_clear()  # type: ignore[attr-defined]
            raise
        self.may_grow = grows
        return new

    def _examine(self, old: PathPoint, new: PathPoint, has_calmed: bool) -> None:
        """The latest step."""
        end = len(self.points) - 1
        special = []
        if old.tangent.parameter * new.tangent.parameter < 0:
            position = root(lambda own: self.at(own).tangent.parameter, end - 1, end, FOLD_TOLERANCE)
            special.append(Located("fold", position, FOLD_TOLERANCE))
        if has_calmed:
            position = last_inside(lambda own: bool(self._growing_at(own)), end - 1, end, POSITION_TOLERANCE)
            special.append(Located("essential", position, POSITION_TOLERANCE, *self._growing_at(position) or ()))
        beside = BESIDE_A_FOLD / new.length
        positions = {min(max(own.position + side, end - 1), end) for own in special for side in (-beside, beside)}
        if special or self.is_locating or self._distance(self.stations[-1].position, end) >= STATION_SPACING:
            positions.add(end)
        self._judge(sorted(own for own in positions if own > self.stations[-1].position), special)

    def _judge(self, positions: list[float], special: list[Located], must_succeed: bool = False) -> None:
        """Add stations at these positions, with the events up to them."""
        stations = list(self.stations)
        found = list(special)
        taken = [position for position, event in self.events if event.kind in ("fold", "essential")]
        taken += [own.position for own in special]
        self.is_locating = True
        while positions:
            position, *positions = positions
            verdict = check_stability(self.profile_at(position), self.xi, weight=self.weight)
            new = Station(position, self.at(position).parameter, verdict)
            old = next((own for own in stations[::-1] if own.report.verdict != "inconclusive"), None)
            stations.append(new)
            if not old or new.report.verdict == "inconclusive" or any(old.position <= own <= position for own in taken):
                continue
            bracket = (TrainBracket if new.report.profile.shock.kind == "periodic" else Bracket)(
                self._weighted_at, lambda own: self.at(own).parameter, old, new, is_listed=self.listed is not None
            )
            try:
                found += bracket.events()
            except JaxEvansError:
                # Across inconclusive verdicts, nothing would narrow the bracket.
                if old is not stations[-2] or self._distance(old.position, position) <= LOCATED_ENOUGH:
                    found += bracket.rough_events()
                elif must_succeed or old.position < len(self.points) - 2:
                    stations.pop()
                    positions = [(old.position + position) / 2, position, *positions]
                else:
                    raise  # the last step may have left the branch, so it is taken again, shorter
        self.events += [(own.position, self._event(own)) for own in found]
        self.stations = stations
        self.is_locating = False

    def _distance(self, low: float, high: float) -> float:
        travelled = np.cumsum([point.length for point in self.points])
        return float(np.diff(np.interp([low, high], np.arange(len(travelled)), travelled))[0])

    def at(self, position: float) -> PathPoint:
        if position == int(position) and 0 <= position < len(self.points):
            return self.points[int(position)]
        index = int(np.clip(position, 0, len(self.points) - 2))
        return self._point_after(index, (position - index) * self.points[index + 1].length)

    def _point_after(self, index: int, length: float) -> PathPoint:
        return self.family.path.step(self.points[index], length)

    def profile_at(self, position: float) -> Profile:
        return self.family.profile(self.at(position))

    def _weighted_at(self, position: float) -> Profile:
        return weighted(self.profile_at(position), self.weight, self.listed, warns=False)

    def _event(self, found: Located) -> Event:
        point = self.at(found.position)
        length = self.points[int(np.clip(found.position, 0, len(self.points) - 2)) + 1].length
        parameter, error = found.parameter or (point.parameter, abs(point.tangent.parameter) * length * found.error)
        error += 10 * max(point.solution.error, RTOL / 10) * self.family.path.unit_at(point.parameter)
        xi = np.asarray(found.xi).tolist() if np.size(found.xi) > 1 else float(np.sum(found.xi))
        profile = self.family.profile(point)
        of_train = found.floquet, found.instability
        return Event(found.kind, float(parameter), found.zero, profile, xi, float(error), 0, *of_train)

    def _change_ahead(self, length: float) -> str | None:
        """What differs in the end states this far along the last tangent, if anything does."""
        point = self.points[-1]
        try:
            equations = self.family.path.predicted_equations(point, length)
            if not self.may_grow and self._growing_wave(equations):
                return "essential spectrum crosses the imaginary axis, so an end state becomes unstable"
            old, new = point.solution.iterate.domain.kind, point.solution.iterate.domain.of(equations).kind
        except JaxEvansError as error:
            if isinstance(error, ProfileError) and not self._equations(point).is_wave:
                return "the type of the shock changes, and it violates the entropy condition"
            return f"the family ends: {error}"
        if equations.is_wave and equations.period is None:
            ends = [at_ends(own).profile_matrix(own.hyperbolic) for own in (self._equations(point), equations)]
            for side, is_sonic in zip(SIDES, np.linalg.det(ends).prod(0) < 0):
                if is_sonic:
                    return f"the {side} state turns sonic: a characteristic there travels with the wave"
        if old == new:
            return None
        if equations.is_wave:
            return f"essential spectrum passes through lam = 0: the modes that decay at the ends go from {old} to {new}"
        before = self.family.profile(point).shock.compressivity  # type: ignore[union-attr]
        kinds = (kind_of(before), kind_of(before + sum(new) - sum(old)))
        return f"the type of the shock changes from {kinds[0]} to {kinds[1]}, as a characteristic changes its side"

    def _obstacle(self, stalled: StalledError) -> str:
        """The steps have come so near to it that the tangent leads the rest of the way."""
        point = self.points[-1]
        beyond = next((length for length in LOOKING_AHEAD if self._change_ahead(length)), None)
        if beyond is None:
            return f"the profile is lost at {self.family.name} = {point.parameter:.8g}: {stalled}"
        reason = str(self._change_ahead(beyond))
        length = last_inside(lambda own: not self._change_ahead(own), 0.0, beyond, 1e-10)
        parameter = point.parameter + length * point.tangent.parameter
        growing = None
        with suppress(JaxEvansError):
            just_beyond = self.family.path.predicted_equations(point, length + 2e-10)
            growing = None if self.may_grow else self._growing_wave(just_beyond)
        if growing or reason.startswith("essential"):
            # The tangent is off by about the square of the length. A true step that far shows by how much.
            nearest = point
            error = (length**2 + POSITION_TOLERANCE) * abs(point.tangent.parameter)
            with suppress(JaxEvansError):
                nearest = self.family.path.step(point, length)
                error += abs(nearest.parameter - parameter)
            zero, xi = growing or (0j, 0.0)
            event = Event("essential", float(parameter), zero, self.family.profile(nearest), xi, error, 0)
            self.events.append((len(self.points), event))
        return f"at {self.family.name} = {parameter:.8g}, {reason}"


@contextmanager
def _each_warning_once() -> Iterator[None]:
    """A warning about the weight would come again with the verdict of every point."""
    seen = set()

    def is_new(record: logging.LogRecord) -> bool:
        is_repeated = record.levelno == logging.WARNING and record.getMessage() in seen
        seen.add(record.getMessage())
        return not is_repeated

    logger.addFilter(is_new)
    try:
        yield
    finally:
        logger.removeFilter(is_new)


@not_differentiable("Differentiate solve_profile or check_stability at one point, or critical_parameter at an event.")
def continue_branch(
    family: Callable[[float], Any],
    start: Any,
    bounds: Any,
    guess: Any = None,
    free: Any = None,
    xi: Any = None,
    *,
    jump: bool = False,
    weight: Any = None,
) -> Branch:
    """Follow a shock or a wave as a parameter changes, round folds, and find where its stability changes.

    Args:
        family: a function of the parameter that returns a `Shock`, a `Wave` or a `PeriodicWave`, or a `Profile` as the
            built-in waves do. It gets plain numbers, so JAX need not be able to differentiate it.
        start: the parameter of the first profile. From there the branch is followed both ways.
        bounds: a pair (low, high), between which the parameter stays.
        guess: for the first profile, as for `solve_profile`.
        free: what is solved for along with each profile, as for `solve_profile`.
        xi: wave numbers to which each verdict is restricted, as for `check_stability`. By default, all.
        jump: whether the profiles have one, as for `solve_profile`.
        weight: for fronts or pulses, as for `check_stability`. "auto" chooses anew at each point.

    Returns:
        A `Branch`. An end stops at a bound, where the branch closes, at a change of shock type, where essential
        spectrum turns unstable, where the profile is lost, or at Ctrl-C. Its `reasons` say which.

    Example:
        >>> import jaxevans as je
        >>> branch = je.continue_branch(je.models.nagumo, 0.25, (0.2, 0.3))
        >>> branch.reasons[1], f"{branch.speeds[-1]:.8f}"
        ('it reaches the bound a = 0.3', '0.28284271')
    """
    if not callable(family) or isinstance(family, Profile):
        raise InputError(
            f"family must be a function from the parameter to a Shock or a Wave, not {type(family).__name__}."
        )
    start = float(numbers(arguments.scalar("start", start)))
    limits = numbers(arguments.array("bounds", bounds))
    if limits.shape != (2,) or not limits[0] <= start <= limits[1] or limits[0] == limits[1]:
        raise InputError(f"bounds must be a pair (low, high) with low < high, and with start = {start:g} between them.")
    (name,) = parameter_names(family, ("parameter",))

    with eagerly(), long_work(), _each_warning_once():
        profiles = ProfileFamily(family, name, start, (float(limits[0]), float(limits[1])), guess, free, RTOL, jump)
        first = Station(0, start, check_stability(profiles.first, xi, weight=weight))
        down, up = (_Walk(profiles, first, direction, xi, weight) for direction in (-1, 1))
        reasons = ["it was interrupted", "it was interrupted"]
        with suppress(KeyboardInterrupt):
            reasons[1] = up.run()
            reasons[0] = reasons[1] if up.is_closed else down.run()
    for reason in dict.fromkeys(reasons):
        if not reason.startswith(("it reaches the bound", "the branch is closed")):
            logger.warning(f"jaxevans: the branch stops early: {reason}")

    stations = [(-own.position, own) for own in down.stations[:0:-1]] + [(own.position, own) for own in up.stations]
    events = [(-position, event) for position, event in down.events] + up.events
    positions = [position for position, _ in stations]
    return Branch(
        parameters=np.array([own.parameter for _, own in stations]),
        reports=[own.report for _, own in stations],
        events=[
            event._replace(after=int(np.searchsorted(positions, position)))
            for position, event in sorted(events, key=lambda pair: pair[0])
        ],
        reasons=(reasons[0], reasons[1]),
        name=name,
    )
