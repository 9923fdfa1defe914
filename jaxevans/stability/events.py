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
from ..zeros.crossing import first_crossing, on_axis
from ..zeros.families import Family
from ..zeros.newton import refine_zero
from ..zeros.origin import taylor_series
from .expansions import SAFETY, Peak
from .report import Report
from .slices import Slice
from .trains import LONG_WAVES, Bloch
from .verdict import check_stability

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
JUST_BEYOND = 1e-3
"""An edge of stability is confirmed this share of its bracket away."""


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


class TrainBracket(Bracket):
    """For wave trains, whose only events are the edges of stability."""

    def events(self) -> list[Located]:
        """The instability that is seen may not be the first. So a verdict just on the stable side confirms its edge."""
        if self.old.report.verdict == self.new.report.verdict:
            return []
        stable = self.new if self.unstable is self.old else self.old
        position, report = self.unstable.position, self.unstable.report
        for _ in range(PEAK_ROUNDS):
            edge = self._edge(report, position, stable.position)
            position = edge.position + JUST_BEYOND * (stable.position - self.unstable.position)
            report = check_stability(self.profile_at(position), report.settings["xi"])
            if report.verdict != "unstable":
                return [edge]
        raise ConvergenceError("a change of stability cannot be located")

    def rough_events(self) -> list[Located]:
        if self.old.report.verdict == self.new.report.verdict:
            return []
        report = self.unstable.report
        middle = (self.old.position + self.new.position) / 2
        zero, xi, floquet = 1j * report.eigenvalues[0].imag, report.most_unstable_xi, report.most_unstable_floquet
        return [
            Located("essential", middle, self.new.position - middle, zero, xi, None, floquet, report.instabilities[0])
        ]

    def _edge(self, report: Report, unstable: float, stable: float) -> Located:
        """Of the longest waves if they grow, and otherwise of the peak of the growth."""
        name = report.instabilities[0]
        with_ripples = report.settings["xi"] is None and report.profile.shock.dim > 1
        bloch_at = cache(lambda position: Bloch(self.profile_at(position), RTOL))
        peaks: dict[float, Peak] = {}

        def rate_of(peak: Peak) -> float:
            """Without dissipation the stable side is neutral, so only growth beyond the error counts."""
            return peak.growth if bloch_at(unstable).is_conservative else peak.lam.real

        def of_long_waves(position: float) -> float:
            peaks[position] = bloch_at(position).long_waves(name, bloch_at(unstable), bloch_at(stable))
            return rate_of(peaks[position])

        def of_the_peak(position: float) -> float:
            """One that has merged with the curves through the origin counts as stable."""
            bloch = bloch_at(position)
            xi = bloch.frame.own_xi(_leading(report).xi)
            start = Peak(report.eigenvalues[0] - bloch.frame.origin(xi), 0.0, report.most_unstable_floquet or 0.0, xi)
            near = peaks[min(peaks, key=lambda own: abs(own - position))] if peaks else start
            peak = bloch.peak_near(bloch.moved(near), near.xi, moves_xi=with_ripples)
            if peak is None or (abs(peak.floquet) + abs(peak.xi).sum() + abs(peak.lam) / bloch.rough.scale) < 1e-3 * (
                abs(near.floquet) + abs(near.xi).sum() + abs(near.lam) / bloch.rough.scale
            ):
                return -start.lam.real
            peaks[position] = peak
            return rate_of(peak)

        is_long = name in LONG_WAVES
        growth = cache(of_long_waves if is_long else of_the_peak)
        growth(unstable)
        position = root(growth, min(unstable, stable), max(unstable, stable), POSITION_TOLERANCE)
        peak = peaks[min(peaks, key=lambda own: abs(own - position))]
        # The error of the rate gives that of the edge by a secant. Where two curves meet, the signs bound it better.
        by_secant = peak.error * abs((stable - position) / (growth(stable) or np.inf))
        offsets = np.array([own - position for own, near in peaks.items() if abs(near.lam.real) > near.error])
        by_signs = max(offsets[offsets >= 0].min(initial=np.inf), -offsets[offsets <= 0].max(initial=-np.inf))
        error = POSITION_TOLERANCE + min(by_secant, by_signs)
        if is_long:
            return Located("essential", position, min(error, UNCONFIRMED), 0j, 0 * peak.xi, None, 0.0, name)
        bloch = bloch_at(position)
        height = (peak.lam + bloch.frame.origin(peak.xi)).imag
        zero = 1j * height * (abs(height) > SAFETY * peak.error)
        return Located(
            "essential", position, error, zero, bloch.frame.users_xi(peak.xi), None, peak.floquet, bloch.name_of(peak)
        )
