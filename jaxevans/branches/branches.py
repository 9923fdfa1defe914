"""`continue_branch`: profiles followed round folds, with a verdict at each point and the events between."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Float

from ..errors import InputError
from ..profiles.profile import Profile
from ..stability.report import Report
from ..stability.verdict import check_stability
from ..support import arguments
from ..support.no_derivative import not_differentiable
from ..support.printing import Printed, table, with_error
from ..support.progress import logger, long_work
from ..support.tracing import eagerly, numbers
from ..zeros.families import parameter_names
from .ends import EXPECTED, BranchEnd, Cause, describe
from .events import RTOL, Event, Station
from .families import ProfileFamily
from .walk import Walk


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
        return [report.profile for report in self.reports]

    @property
    def speeds(self) -> Float[np.ndarray, " m"]:
        """The speed of each point."""
        return np.array([profile.shock.speed for profile in self.profiles], float)

    @property
    def verdicts(self) -> list[str]:
        """For each point: "stable", "unstable" or "inconclusive"."""
        return [report.verdict for report in self.reports]

    def __repr__(self) -> str:
        points = zip(self.parameters, self.speeds, self.verdicts)
        rows = [(f"{parameter:.6g}", f"{speed:.6g}", verdict) for parameter, speed, verdict in points]
        lines = [f"Branch of {len(rows)} points", table((self.name, "speed", "verdict"), rows)]
        lines += [_event_in_words(event, self.name) for event in self.events]
        return "\n".join([*lines, f"first end: {self.reasons[0]}", f"last end: {self.reasons[1]}"])


def _event_in_words(event: Event, name: str) -> str:
    parts = [f"{event.instability or event.kind} at {name} = {with_error(event.parameter, event.error)}"]
    if event.zero:
        parts.append(f"lam = {event.zero.imag:.8g}i")
    if np.any(event.xi):
        parts.append(f"xi = {np.array2string(np.asarray(event.xi), precision=6)}")
    if event.floquet:
        parts.append(f"floquet = {event.floquet:.6g}")
    return ", ".join(parts)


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
    limits = _checked_bounds(bounds, start)
    (name,) = parameter_names(family, ("parameter",))

    with eagerly(), long_work(), _each_warning_once():
        profiles = ProfileFamily(family, name, start, limits, guess, free, RTOL, jump)
        first = Station(0, start, check_stability(profiles.first, xi, weight=weight))
        down = Walk(profiles, first, -1, xi, weight)
        up = Walk(profiles, first, 1, xi, weight)
        first_end = last_end = BranchEnd(Cause.INTERRUPTED, start)
        with suppress(KeyboardInterrupt):
            last_end = up.run()
            first_end = last_end if last_end.cause is Cause.CLOSED else down.run()

    early = [describe(end, name) for end in (first_end, last_end) if end.cause not in EXPECTED]
    for reason in dict.fromkeys(early):
        logger.warning(f"jaxevans: the branch stops early: {reason}")
    return _joined(down, up, (describe(first_end, name), describe(last_end, name)), name)


def _checked_bounds(bounds: Any, start: float) -> tuple[float, float]:
    limits = numbers(arguments.array("bounds", bounds))
    if limits.shape != (2,) or not limits[0] <= start <= limits[1] or limits[0] == limits[1]:
        raise InputError(f"bounds must be a pair (low, high) with low < high, and with start = {start:g} between them.")
    return float(limits[0]), float(limits[1])


def _joined(down: Walk, up: Walk, reasons: tuple[str, str], name: str) -> Branch:
    """Both walks hold the start. On the way down, positions count as negative."""
    stations = [station._replace(position=-station.position) for station in reversed(down.stations[1:])]
    stations += up.stations
    positions = [station.position for station in stations]

    events = [(-position, event) for position, event in down.events] + up.events
    events.sort(key=lambda pair: pair[0])
    return Branch(
        parameters=np.array([station.parameter for station in stations]),
        reports=[station.report for station in stations],
        events=[event._replace(after=int(np.searchsorted(positions, position))) for position, event in events],
        reasons=reasons,
        name=name,
    )
