"""Where the stability changes between two points of a branch.

A *position* counts the steps along the branch, and its fraction is a part of the next step. So everything is a function
of the position, also at a fold, and an event is a root of such a function. Where none is found, ConvergenceError asks
for a shorter step.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ..errors import ConvergenceError, JaxEvansError
from ..evans.evans import Evans
from ..profiles.profile import Profile
from ..stability.report import Report
from ..stability.slices import Slice
from ..zeros.crossing import first_crossing, on_axis
from ..zeros.families import Family
from ..zeros.newton import refine_zero
from ..zeros.origin import taylor_series

RTOL = 1e-10
"""Of the profiles and the Evans functions, for eight digits in a parameter."""
POSITION_TOLERANCE = 1e-9
"""In steps, each of which changes the parameter by less than its size. That leaves eight digits and a spare one."""
CONTINUOUS = 1e-4
"""At a root, a function is below this share of its values at the ends of the bracket. Otherwise it has jumped."""
BESIDE_A_ROOT = 0.03 * np.array([-3, -2, -1, 1, 2, 3])
"""In steps. Where another branch splits off, the profile is ill-conditioned, so a root is interpolated from these."""
COEFFICIENT_NOISE = 100 * RTOL
"""Of a Taylor coefficient of D, relative to its size at the ends of the bracket."""
UNCONFIRMED = 1e-3
"""In steps. An ill-conditioned profile has moved a root by up to a fifth of this."""
LONG_RIPPLES = 4
"""This many crossings, each at half the wave number of the last, are extrapolated to xi = 0."""
PEAK_ROUNDS = 6
PEAK_SPACING = 0.01
"""Of three wave numbers that measure a peak of the growth rate, relative to them."""


class Station(NamedTuple):
    """A point of the branch that has a verdict."""

    position: float
    parameter: float
    report: Report


class Located(NamedTuple):
    kind: str
    position: float
    error: float
    """Of the position."""
    zero: complex = 0j
    xi: np.ndarray | float = 0.0
    parameter: tuple[float, float] | None = None
    """With its error, if it is known better than the position gives it."""
    floquet: float | None = None
    instability: str | None = None


def root(function: Callable[[float], float], low: float, high: float, tolerance: float) -> float:
    """A position between two at which the function has opposite signs."""
    from scipy.optimize import brentq

    function = cache(function)
    if not function(low) * function(high) <= 0:
        raise ConvergenceError("a change of stability cannot be located")
    position = brentq(function, low, high, xtol=tolerance, disp=False)
    if not abs(function(position)) <= CONTINUOUS * max(abs(function(low)), abs(function(high))):
        raise ConvergenceError("the branch comes too near to another to be told from it")
    return float(position)


def changes(old: Report, new: Report, is_listed: bool) -> Iterator[tuple[Slice, Slice]]:
    """The pairs of slices at one xi whose counts differ. Without a list of xi, two reports share only xi = 0."""
    for before, after in zip(old.slices, new.slices):
        is_shared = is_listed or not (before.size or after.size)
        if is_shared and before.count is not None and after.count is not None and before.count != after.count:
            yield before, after


class Bracket:
    """Two stations with conclusive verdicts, and no fold between them."""

    def __init__(
        self,
        profile_at: Callable[[float], Profile],
        parameter_at: Callable[[float], float],
        old: Station,
        new: Station,
        is_listed: bool,
    ) -> None:
        self.parameter_at = parameter_at
        self.profile_at = profile_at
        self.old = old
        self.new = new
        self.changes = list(changes(old.report, new.report, is_listed))
        self.unstable = old if old.report.verdict == "unstable" else new
        self.has_ripples = bool(
            not is_listed and old.report.verdict != new.report.verdict and np.any(self.unstable.report.most_unstable_xi)
        )
        """Whether the verdict changes through a wave number that is not known beforehand."""

    def evans_at(self, position: float) -> Evans:
        profile = self.profile_at(position)
        return Evans(profile, rtol=max(RTOL, float(profile.error)))

    def events(self) -> list[Located]:
        found = [event for pair in self.changes for event in self._at_one_xi(*pair)]
        return [*found, self._onset_of_ripples()] if self.has_ripples else found

    def rough_events(self) -> list[Located]:
        """In the middle, for a bracket that is very short already."""
        slices = [max(pair, key=lambda part: part.count or 0) for pair in self.changes]
        if self.has_ripples:
            slices.append(_leading(self.unstable.report))
        events = []
        for part in slices:
            lam = min(part.eigenvalues, key=lambda own: own.real, default=0j)
            zero = 1j * lam.imag * (abs(lam.imag) > lam.real)
            middle = (self.old.position + self.new.position) / 2
            events.append(Located(_kind(zero), middle, self.new.position - middle, _upper(zero, part.xi), part.xi))
        return events

    def _at_one_xi(self, before: Slice, after: Slice) -> list[Located]:
        """The eigenvalues that have crossed are taken to be those nearest to the axis. Each must bear that out."""
        station, part = (self.old, before) if (before.count or 0) > (after.count or 0) else (self.new, after)
        difference = abs((before.count or 0) - (after.count or 0))
        unstable = sorted(part.eigenvalues.repeat(part.multiplicities), key=lambda lam: lam.real)
        if len(unstable) < difference:
            raise ConvergenceError("an eigenvalue that crosses the axis was not located")
        eigenvalues, others = unstable[:difference], unstable[difference:]
        events = []
        while eigenvalues:
            lam = max(eigenvalues, key=lambda own: own.imag)
            noise = 10 * part.errors.max() + 1e-9 * abs(lam)
            if any(abs(own.real - lam.real) <= noise for own in others):  # it is half of a pair
                raise ConvergenceError("eigenvalues cross the axis in both directions within one step")
            eigenvalues = [own for own in eigenvalues if min(abs(own - lam), abs(own - lam.conjugate())) > noise]
            if abs(lam.imag) <= noise and not part.size and self.evans_at(station.position).core.origin_order:
                events.append(self._through_the_origin(part))
            else:
                events.append(self._crossing(station.position, lam, part.xi))
            if not self.old.position - events[-1].error <= events[-1].position <= self.new.position + events[-1].error:
                raise ConvergenceError("a change of stability cannot be located")
        return events

    def _crossing(self, position: float, lam: complex, xi: np.ndarray) -> Located:
        """Of a simple zero. Its family counts from 1, since steps in a parameter are relative to its size."""
        offset = self.old.position - 1
        width = self.new.position - self.old.position

        def evans_at(shifted: float) -> Evans:
            if not 1 - width <= shifted <= 1 + 2 * width:
                raise ConvergenceError("the zero does not cross the axis within this step")
            return self.evans_at(shifted + offset)

        family = Family(evans_at, _argument(xi))
        family.by_autodiff = False
        point = first_crossing(family, np.array([position - offset]), lam, np.ones(1))
        zero = on_axis(point)
        error = point.error / abs(point.gradient[0].real)
        return Located(_kind(zero), float(point.parameters[0]) + offset, error, zero, xi)

    def _through_the_origin(self, part: Slice) -> Located:
        """There the zero meets those that stay at the origin, and the first Taylor coefficient of D changes its sign.

        Dividing by a value beyond all eigenvalues removes the normalisation, whose sign is arbitrary.
        """

        @cache
        def series(position: float) -> tuple[np.ndarray, int]:
            D = self.evans_at(position)
            logarithms, order = taylor_series(D.core)
            return logarithms - complex(D.log(part.radius)), order

        order = min(series(station.position)[1] for station in (self.old, self.new))
        size = max(series(station.position)[0][order].real for station in (self.old, self.new))

        def coefficient(position: float) -> float:
            return float(np.exp(series(position)[0][order] - size).real)

        position = root(coefficient, self.old.position, self.new.position, POSITION_TOLERANCE)
        with suppress(JaxEvansError):
            beside = position + BESIDE_A_ROOT
            parameters = np.array([self.parameter_at(own) for own in beside])
            if len(set(np.sign(np.diff(parameters)))) == 1:
                found, error = _interpolated_root(parameters, np.array([coefficient(own) for own in beside]))
                # What moves the root that was found directly is hundreds of times weaker beside it.
                error += abs(found - self.parameter_at(position)) / 100
                return Located("real", position, POSITION_TOLERANCE, parameter=(found, error))
        # At a fold or at the end of the family, nothing confirms the last digits.
        return Located("real", position, UNCONFIRMED)

    def _onset_of_ripples(self) -> Located:
        """The crossing that comes first among all wave numbers, from the stable side."""
        report = self.unstable.report
        if report.profile.shock.dim > 2:
            raise ConvergenceError("the direction of the first ripples is not known")
        leading = _leading(report)
        crossing = self._crossing(self.unstable.position, leading.eigenvalues[0], leading.xi)
        if report.bands and report.bands[0][0] == 0 and (onset := self._longest_ripples(crossing)):
            return self._within(onset)
        for _ in range(PEAK_ROUNDS):
            xi, lam = _peak(self.evans_at(crossing.position), crossing.zero, np.sum(crossing.xi))
            earlier = self._crossing(crossing.position, lam, np.array([xi]))
            change = abs(earlier.position - crossing.position)
            crossing = earlier
            if change <= max(POSITION_TOLERANCE, 3 * crossing.error):
                return self._within(crossing._replace(error=crossing.error + change + 3 * PEAK_SPACING**4))
        raise ConvergenceError("the wave number of the first ripples is not found")

    def _longest_ripples(self, first: Located) -> Located | None:
        """The limit of the crossings as xi tends to 0. None unless longer ripples always start sooner."""
        crossings = [first]
        towards_stable = 1 if self.unstable is self.old else -1
        while len(crossings) < LONG_RIPPLES:
            last = crossings[-1]
            crossings.append(self._crossing(last.position, last.zero / 2, np.atleast_1d(last.xi) / 2))
            if towards_stable * (crossings[-1].position - last.position) <= 0:
                return None
        # For a wave the growth rate is even in xi. For a shock it has a term in |xi| too.
        powers = 2.0 ** -(np.arange(LONG_RIPPLES) * (1 + self.unstable.report.profile.shock.equations.is_wave))
        positions = [own.position for own in crossings]
        best, worse = (np.polyfit(powers[skip:], positions[skip:], LONG_RIPPLES - 1 - skip)[-1] for skip in (0, 1))
        return Located("real", best, abs(best - worse) + 3 * crossings[-1].error)

    def _within(self, event: Located) -> Located:
        """Long ripples grow so slowly that "stable" may reach a little beyond their onset."""
        slack = event.error + (self.new.position - self.old.position) / 10
        if not self.old.position - slack <= event.position <= self.new.position + slack:
            raise ConvergenceError("a change of stability cannot be located")
        return event


def _interpolated_root(parameters: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The one in their middle, and its error: how far noise in the values, or a lower degree, would move it."""

    def root_of(polynomial: Polynomial) -> complex:
        roots = polynomial.roots()
        return complex(roots[np.argmin(abs(roots - parameters.mean()))])

    best, worse = (Polynomial.fit(parameters, values, len(values) - lower) for lower in (1, 2))
    found = root_of(best).real
    others = [root_of(own) for own in (worse, best + COEFFICIENT_NOISE, best - COEFFICIENT_NOISE)]
    return float(found), float(max(abs(other - found) for other in others))


def _leading(report: Report) -> Slice:
    return max(report.slices, key=lambda part: part.eigenvalues.real.max(initial=-1))


def _argument(xi: np.ndarray) -> np.ndarray | float:
    return xi if len(xi) > 1 else float(xi.sum())


def _kind(zero: complex) -> str:
    return "hopf" if zero else "real"


def _upper(zero: complex, xi: np.ndarray) -> complex:
    return complex(zero if xi.any() else 1j * abs(zero))


def _peak(D: Evans, lam: complex, xi: float) -> tuple[float, complex]:
    """Nearer to the wave number at which this zero grows fastest, by a parabola; and a guess for the zero there."""
    offsets = PEAK_SPACING * np.arange(-1, 2)
    parabola = np.polyfit(offsets, np.asarray(refine_zero(D, lam, xi * (1 + offsets)).zero), 2)
    if not parabola[0].real < 0:
        raise ConvergenceError("the wave number of the first ripples is not found")
    best = float(np.clip(-parabola[1].real / (2 * parabola[0].real), -0.3, 0.3))
    return xi * (1 + best), complex(np.polyval(parabola, best))
