"""Where a branch of wave trains loses its stability. branches/events.py defines positions and brackets."""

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
        if not self.has_new_verdict:
            return []
        position = self.unstable.position
        report = self.unstable.report
        for _ in range(PEAK_ROUNDS):
            edge = self._edge(report, position)
            position = edge.position + JUST_BEYOND * (self.stable.position - self.unstable.position)
            report = check_stability(self.profile_at(position), report.settings["xi"])
            if report.verdict != "unstable":
                return [edge]
        raise ConvergenceError("a change of stability cannot be located")

    def coarse_events(self) -> list[Located]:
        if not self.has_new_verdict:
            return []
        report = self.unstable.report
        edge = Located(
            "essential",
            self.middle,
            error=self.width / 2,
            zero=1j * report.eigenvalues[0].imag,
            xi=report.most_unstable_xi,
            floquet=report.most_unstable_floquet,
            instability=report.instabilities[0],
        )
        return [edge]

    def _edge(self, report: Report, unstable: float) -> Located:
        """Of the instability that the report has found at the position `unstable`."""

        @cache
        def bloch_at(position: float) -> Bloch:
            return Bloch(self.profile_at(position), RTOL)

        name = report.instabilities[0]
        if name in LONG_WAVES:
            return _edge_of_long_waves(bloch_at, name, unstable, self.stable.position)
        return _edge_of_peak(bloch_at, report, unstable, self.stable.position)


def _edge_of_long_waves(bloch_at: Callable[[float], Bloch], name: str, unstable: float, stable: float) -> Located:
    """Where the longest waves of this name begin to grow."""
    ends = bloch_at(unstable), bloch_at(stable)

    def peak_at(position: float, _: Peak | None) -> Peak:
        return bloch_at(position).long_waves(name, *ends)

    position, error, peak = _crossing(peak_at, unstable, stable, bloch_at(unstable).is_conservative)
    return Located("essential", position, error, zero=0j, xi=0 * peak.xi, floquet=0.0, instability=name)


def _edge_of_peak(bloch_at: Callable[[float], Bloch], report: Report, unstable: float, stable: float) -> Located:
    """Where the fastest growth of the report crosses the axis."""
    frame = bloch_at(unstable).frame
    xi = frame.own_xi(report.slices[0].xi)
    first = Peak(report.eigenvalues[0] - frame.origin(xi), 0.0, report.most_unstable_floquet or 0.0, xi)
    moves_xi = report.settings["xi"] is None

    def peak_at(position: float, near: Peak | None) -> Peak | None:
        bloch = bloch_at(position)
        near = near or first
        peak = bloch.peak_near(bloch.moved(near), near.xi, near.floquet, moves_xi=moves_xi)
        return None if peak is None or _has_merged(peak, bloch) else peak

    position, error, peak = _crossing(peak_at, unstable, stable, bloch_at(unstable).is_conservative)
    bloch = bloch_at(position)
    frequency = (peak.lam + bloch.frame.origin(peak.xi)).imag
    return Located(
        "essential",
        position,
        error,
        zero=1j * frequency if abs(frequency) > SAFETY * peak.error else 0j,
        xi=bloch.frame.users_xi(peak.xi),
        floquet=peak.floquet,
        instability=bloch.name_of(peak),
    )


def _has_merged(peak: Peak, bloch: Bloch) -> bool:
    """With the curves through the origin."""
    problem = bloch.coarse
    shares = (
        abs(peak.lam) / bloch.origin.radius,
        abs(peak.floquet) / problem.zone,
        np.linalg.norm(peak.xi) / problem.wave_number,
    )
    return max(shares) < MERGED


def _crossing(
    peak_at: Callable[[float, Peak | None], Peak | None], unstable: float, stable: float, is_conservative: bool
) -> tuple[float, float, Peak]:
    """The position at which a peak crosses the axis, its error, and the peak there.

    `peak_at` takes a position and the nearest known peak. A peak that is gone counts as stable.
    """
    peaks: dict[float, Peak] = {}

    def nearest(position: float) -> Peak | None:
        return peaks[min(peaks, key=lambda known: abs(known - position))] if peaks else None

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
    by_signs = _distance_to_certain_signs(peaks, position)
    return position, POSITION_TOLERANCE + min(by_secant, by_signs, UNCONFIRMED), peak


def _distance_to_certain_signs(peaks: dict[float, Peak], position: float) -> float:
    """Within it, each side of the position has a peak whose growth or decay exceeds its error."""
    offsets = np.array([known - position for known, peak in peaks.items() if abs(peak.lam.real) > peak.error])
    ahead = offsets[offsets >= 0].min(initial=np.inf)
    behind = -offsets[offsets <= 0].max(initial=-np.inf)
    return max(ahead, behind)


class TrainBranchRules(BranchRules):
    bracket = TrainBracket
