"""Where the stability changes between two points of a branch.

A *position* counts the steps along the branch, and its fraction is a part of the next step. So everything is a function
of the position, also at a fold, and an event is a root of such a function. Where none is found, ConvergenceError asks
for a shorter step.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import Polynomial

from ..errors import ConvergenceError, JaxEvansError
from ..evans.evans import Evans
from ..profiles.profile import Profile
from ..stability.report import Report
from ..stability.slices import Slice
from ..zeros.crossing import first_crossing, on_axis
from ..zeros.families import Family
from ..zeros.origin import taylor_series
from ..zeros.peaks import SAMPLES, peak_along_xi

RTOL = 1e-10
"""Of the profiles and the Evans functions, for eight digits in a parameter."""
POSITION_TOLERANCE = 1e-9
"""In steps, each of which changes the parameter by less than its size. That leaves eight digits and a spare one."""
CONTINUOUS = 1e-4
"""At a root, a function is below this share of its values at the ends of the bracket. Otherwise it has jumped."""
BESIDE_A_ROOT = 0.03 * np.array([-3, -2, -1, 1, 2, 3])
"""In steps. Where another branch splits off, the profile is ill-conditioned, so a root is interpolated from these."""
COEFFICIENT_ERROR = 100 * RTOL
"""Of a Taylor coefficient of D, relative to its size at the ends of the bracket."""
UNCONFIRMED = 1e-3
"""In steps. An ill-conditioned profile has moved a root by up to a fifth of this."""
LONG_RIPPLES = 4
"""This many crossings, each at half the wave number of the last, are extrapolated to xi = 0."""
PEAK_ROUNDS = 6
"""How often a crossing is moved to an instability that starts sooner, before a shorter step is asked for."""
SAME_EIGENVALUE = 1e-9
"""Eigenvalues that differ by this share of their size, beyond their errors, are not told apart."""
PEAK_SPACING = 0.01
"""Of the wave numbers that measure a peak of the growth rate, relative to them."""
PEAK_OVERSHOOT = 0.25
"""A peak that lies beyond them is approached by at most this share of xi in one round."""
PEAK_NEWTON_STEPS = 20
"""For the zero at each of them. Its guess is the zero in their middle, so far fewer are the rule."""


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


class Station(NamedTuple):
    """A point of the branch that has a verdict."""

    position: float
    parameter: float
    report: Report

    @property
    def is_conclusive(self) -> bool:
        return self.report.verdict != "inconclusive"


class Located(NamedTuple):
    """An `Event` whose place is still a position."""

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
        ripple_power: int,
    ) -> None:
        """`is_listed` says that the verdicts are restricted to a list of xi. For `ripple_power`, see rules.py."""
        self.parameter_at = parameter_at
        self.profile_at = profile_at
        self.old = old
        self.new = new
        self.ripple_power = ripple_power
        self.middle = (old.position + new.position) / 2
        self.width = new.position - old.position
        self.changes = list(changes(old.report, new.report, is_listed))
        self.has_new_verdict = old.report.verdict != new.report.verdict
        self.unstable, self.stable = (old, new) if old.report.verdict == "unstable" else (new, old)
        """They deserve these names if the verdict changes."""
        self.has_ripples = self.has_new_verdict and not is_listed and np.any(self.unstable.report.most_unstable_xi)
        """Whether the verdict changes through a wave number that is not known beforehand."""

    def evans_at(self, position: float) -> Evans:
        profile = self.profile_at(position)
        return Evans(profile, rtol=max(RTOL, float(profile.error)))

    def events(self) -> list[Located]:
        found = [event for before, after in self.changes for event in self._at_one_xi(before, after)]
        if self.has_ripples:
            found.append(self._onset_of_ripples())
        return found

    def coarse_events(self) -> list[Located]:
        """In the middle, for a bracket that is very short already."""
        slices = [max(pair, key=_count) for pair in self.changes]
        if self.has_ripples:
            slices.append(_leading(self.unstable.report))
        events = []
        for part in slices:
            lam = min(part.eigenvalues, key=np.real, default=0j)
            zero = 1j * lam.imag if abs(lam.imag) > lam.real else 0j
            events.append(Located(_kind(zero), self.middle, self.width / 2, _upper(zero, part.xi), part.xi))
        return events

    def _at_one_xi(self, before: Slice, after: Slice) -> list[Located]:
        """The eigenvalues that have crossed are taken to be those nearest to the axis. Each must bear that out."""
        station, part = (self.old, before) if _count(before) > _count(after) else (self.new, after)
        difference = abs(_count(before) - _count(after))
        unstable = sorted(part.eigenvalues.repeat(part.multiplicities), key=np.real)
        if len(unstable) < difference:
            raise ConvergenceError("an eigenvalue that crosses the axis was not located")
        crossed, others = unstable[:difference], unstable[difference:]
        events = []
        while crossed:
            lam = max(crossed, key=np.imag)
            tolerance = 10 * part.errors.max() + SAME_EIGENVALUE * abs(lam)
            if any(abs(other.real - lam.real) <= tolerance for other in others):  # it is half of a pair
                raise ConvergenceError("eigenvalues cross the axis in both directions within one step")
            crossed = [other for other in crossed if min(abs(other - lam), abs(other - lam.conjugate())) > tolerance]
            is_real = abs(lam.imag) <= tolerance
            if is_real and not part.size and self.evans_at(station.position).core.origin_order:
                event = self._through_the_origin(part)
            else:
                event = self._crossing(station.position, lam, part.xi)
            self._require_inside(event.position, event.error)
            events.append(event)
        return events

    def _require_inside(self, position: float, slack: float) -> None:
        if not self.old.position - slack <= position <= self.new.position + slack:
            raise ConvergenceError("a change of stability cannot be located")

    def _crossing(self, position: float, lam: complex, xi: np.ndarray) -> Located:
        """Of a simple zero. Its family counts from 1, since steps in a parameter are relative to its size."""
        offset = self.old.position - 1

        def evans_at(shifted: float) -> Evans:
            if not 1 - self.width <= shifted <= 1 + 2 * self.width:
                raise ConvergenceError("the zero does not cross the axis within this step")
            return self.evans_at(shifted + offset)

        family = Family(evans_at, xi if len(xi) > 1 else float(xi.sum()))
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
            parameters = np.array([self.parameter_at(place) for place in beside])
            is_monotone = len(set(np.sign(np.diff(parameters)))) == 1
            if is_monotone:
                coefficients = np.array([coefficient(place) for place in beside])
                found, error = _interpolated_root(parameters, coefficients)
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
        band_reaches_zero = bool(report.bands) and report.bands[0][0] == 0
        onset = self._longest_ripples(crossing) if band_reaches_zero else None
        onset = onset or self._fastest_ripples(crossing)
        # Long ripples grow so slowly that "stable" may reach a little beyond their onset.
        self._require_inside(onset.position, onset.error + self.width / 10)
        return onset

    def _fastest_ripples(self, crossing: Located) -> Located:
        """The crossing of the peak of the growth rate. It is found by turns in xi and along the branch."""
        for _ in range(PEAK_ROUNDS):
            xi, lam = _peak(self.evans_at(crossing.position), crossing.zero, np.sum(crossing.xi))
            earlier = self._crossing(crossing.position, lam, np.array([xi]))
            change = abs(earlier.position - crossing.position)
            crossing = earlier
            if change <= max(POSITION_TOLERANCE, 3 * crossing.error):
                return crossing._replace(error=crossing.error + change + 3 * PEAK_SPACING**4)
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
        powers_of_xi = 2.0 ** -(self.ripple_power * np.arange(LONG_RIPPLES))
        positions = [crossing.position for crossing in crossings]
        best = _extrapolated_to_zero(powers_of_xi, positions)
        worse = _extrapolated_to_zero(powers_of_xi[1:], positions[1:])
        return Located("real", best, abs(best - worse) + 3 * crossings[-1].error)


def _extrapolated_to_zero(x: np.ndarray, values: list[float]) -> float:
    """By the polynomial through all of them."""
    return np.polyfit(x, values, len(x) - 1)[-1]


def _interpolated_root(parameters: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The one in their middle, and its error: how far errors in the values, or a lower degree, would move it."""

    def root_of(polynomial: Polynomial) -> complex:
        roots = polynomial.roots()
        return complex(roots[np.argmin(abs(roots - parameters.mean()))])

    best = Polynomial.fit(parameters, values, len(values) - 1)
    worse = Polynomial.fit(parameters, values, len(values) - 2)
    found = root_of(best).real
    rivals = (worse, best + COEFFICIENT_ERROR, best - COEFFICIENT_ERROR)
    return float(found), float(max(abs(root_of(rival) - found) for rival in rivals))


def _leading(report: Report) -> Slice:
    return max(report.slices, key=lambda part: part.eigenvalues.real.max(initial=-1))


def _count(part: Slice) -> int:
    return part.count or 0


def _kind(zero: complex) -> str:
    return "hopf" if zero else "real"


def _upper(zero: complex, xi: np.ndarray) -> complex:
    """At xi = 0, zeros come in conjugate pairs, and the upper one stands for both."""
    return complex(zero if xi.any() else 1j * abs(zero))


def _peak(D: Evans, lam: complex, xi: float) -> tuple[float, complex]:
    """Nearer to the wave number at which this zero grows fastest; and a guess for the zero there."""

    def xi_at(factors: np.ndarray) -> np.ndarray:
        return xi * factors[:, None]

    def guess_at(factors: np.ndarray) -> np.ndarray:
        return np.full(len(factors), lam, complex)

    reach = PEAK_SPACING * (SAMPLES + 1) / 2
    peak = peak_along_xi([D.core], xi_at, guess_at, (1 - reach, 1 + reach), PEAK_NEWTON_STEPS, PEAK_OVERSHOOT)
    if peak is None:
        raise ConvergenceError("the wave number of the first ripples is not found")
    return xi * peak.size, peak.lam
