"""Where a branch of wave trains loses its stability. events.py defines positions and brackets."""

from collections.abc import Callable
from functools import cache

import numpy as np

from ...branches.events import PEAK_ROUNDS, POSITION_TOLERANCE, RTOL, UNCONFIRMED, Bracket, Located, root
from ...branches.rules import BranchRules
from ...errors import ConvergenceError
from ...stability.report import Report
from ...stability.verdict import check_stability
from .bloch import LONG_WAVES, Bloch
from .expansions import SAFETY, Peak

JUST_BEYOND = 1e-3
"""An edge of stability is confirmed this share of its bracket away."""
MERGED = 1e-3
"""A peak whose lam has shrunk to this share of the radius of the expansion at the origin, with mu and xi, is gone."""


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
        place = Located("essential", middle, self.new.position - middle, 1j * report.eigenvalues[0].imag)
        xi, floquet = report.most_unstable_xi, report.most_unstable_floquet
        return [place._replace(xi=xi, floquet=floquet, instability=report.instabilities[0])]

    def _edge(self, report: Report, unstable: float, stable: float) -> Located:
        """Of the longest waves if they grow, and otherwise of the peak of the growth."""
        bloch_at = cache(lambda position: Bloch(self.profile_at(position), RTOL))
        is_conservative = bloch_at(unstable).is_conservative
        name = report.instabilities[0]
        if name in LONG_WAVES:
            ends = bloch_at(unstable), bloch_at(stable)
            position, error, peak = _crossing(
                lambda own, _: bloch_at(own).long_waves(name, *ends), unstable, stable, is_conservative
            )
            return Located("essential", position, error, 0j, 0 * peak.xi, floquet=0.0, instability=name)

        frame = bloch_at(unstable).frame
        xi = frame.own_xi(report.slices[0].xi)
        first = Peak(report.eigenvalues[0] - frame.origin(xi), 0.0, report.most_unstable_floquet or 0.0, xi)

        def peak_at(position: float, near: Peak | None) -> Peak | None:
            bloch = bloch_at(position)
            near = near or first
            peak = bloch.peak_near(bloch.moved(near), near.xi, near.floquet, moves_xi=report.settings["xi"] is None)
            return None if peak is None or _has_merged(peak, bloch) else peak

        position, error, peak = _crossing(peak_at, unstable, stable, is_conservative)
        bloch = bloch_at(position)
        height = (peak.lam + bloch.frame.origin(peak.xi)).imag
        place = Located("essential", position, error, 1j * height * (abs(height) > SAFETY * peak.error))
        xi = bloch.frame.users_xi(peak.xi)
        return place._replace(xi=xi, floquet=peak.floquet, instability=bloch.name_of(peak))


def _has_merged(peak: Peak, bloch: Bloch) -> bool:
    """With the curves through the origin."""
    core = bloch.coarse
    shares = peak.lam / bloch.origin.radius, peak.floquet / core.zone, np.linalg.norm(peak.xi) / core.wave_number
    return max(map(abs, shares)) < MERGED


def _crossing(
    peak_at: Callable[[float, Peak | None], Peak | None], unstable: float, stable: float, is_conservative: bool
) -> tuple[float, float, Peak]:
    """The position at which a peak crosses the axis, its error, and the peak there.

    `peak_at` takes a position and the nearest known peak. A peak that is gone counts as stable.
    """
    peaks: dict[float, Peak] = {}

    def nearest(position: float) -> Peak | None:
        return peaks[min(peaks, key=lambda own: abs(own - position))] if peaks else None

    @cache
    def growth(position: float) -> float:
        """Without dissipation the stable side is neutral, so only growth beyond the error counts."""
        peak = peak_at(position, nearest(position))
        if peak is None:
            return -abs(peaks[unstable].lam.real) if peaks else np.nan
        peaks[position] = peak
        return peak.growth if is_conservative else peak.lam.real

    if not growth(unstable) > 0:
        raise ConvergenceError("a change of stability cannot be located")
    position = root(growth, min(unstable, stable), max(unstable, stable), POSITION_TOLERANCE)
    peak = nearest(position) or peaks[unstable]

    # The error of the rate gives that of the edge by a secant. Where two curves meet, the signs bound it better.
    by_secant = peak.error * abs((stable - position) / (growth(stable) or np.inf))
    offsets = np.array([own - position for own, near in peaks.items() if abs(near.lam.real) > near.error])
    by_signs = max(offsets[offsets >= 0].min(initial=np.inf), -offsets[offsets <= 0].max(initial=-np.inf))
    return position, POSITION_TOLERANCE + min(by_secant, by_signs, UNCONFIRMED), peak


class TrainBranchRules(BranchRules):
    pass
