"""The logarithm of a function D around the edge of a region, sampled until its phase is resolved:

    |log D(next point) - log D(point)| < LARGEST_CHANGE.

Then no turn can hide between two samples, and the changes of the phase add up to 2 pi times the winding number.
"""

from collections import defaultdict
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex

from ..errors import ContourError, JaxEvansError, NearZeroError
from ..evans.analytic import Analytic
from ..subspaces.values import Request, Status, Values
from ..support.progress import report
from .newton import NEWTON
from .poles import refuse_poles
from .regions import Edge, Region

LARGEST_CHANGE = 0.75
"""Of the complex logarithm across one interval, at the rate seen on it or on either neighbour.

The modulus counts too: a pair of zeros that hides a whole turn between two samples shows in the intervals beside them.
"""
NOISE = 0.3
"""A value whose estimated relative error exceeds this has no phase."""
SMALLEST_INTERVAL = 1e-13
"""Relative to |lam|. Points that lie closer differ only by rounding, so a zero lies on the contour."""
KEEP_RIGHT = "Keep the region to the right of that."
MAX_ROUNDS = 70
MAX_POINTS = 50_000
GRADING = 0.45
"""The first samples lie this fraction of |lam| apart, since low frequencies hold structure on every scale."""


class Contour(NamedTuple):
    points: Complex[np.ndarray, " m"]
    logs: Complex[np.ndarray, " m"]
    """The logarithm at the points, with a continuous imaginary part."""
    winding: int
    margin: float
    """The smallest value, relative to the size that it would have without cancellation."""
    request: Request


def _first_points(edge: Edge, spacing: float, floor: float, landmarks: np.ndarray) -> np.ndarray:
    """From the start of the edge to just before its end. Mirrored edges get mirrored points."""
    if (edge.start + edge.end).imag < 0:
        center = None if edge.center is None else edge.center.conjugate()
        mirrored = Edge(edge.end.conjugate(), edge.start.conjugate(), center)
        return np.append(edge.start, _first_points(mirrored, spacing, floor, landmarks.conj())[:0:-1].conj())
    length = edge.length
    t = [0.0]
    while t[-1] < 1:
        # Irregular steps, so that no steady winding is aliased on every interval.
        jitter = 0.7 + 0.3 * (len(t) * 0.618034 % 1)
        step = min(spacing, length / 3, GRADING * max(float(abs(edge.at(np.array(t[-1])))), floor))
        t.append(t[-1] + max(jitter * step / length, 1e-15))
    places = np.array(t[:-2] if 1 - t[-2] < 0.3 * (t[-1] - t[-2]) else t[:-1])
    if edge.center is None:
        near = (landmarks - edge.start) / (edge.end - edge.start)
        extra = near.real[(abs(near.imag) < 1e-9) & (near.real > 1e-9) & (near.real < 1 - 1e-9)]
        places = np.unique(np.append(places, np.unique(extra.round(9))))
    return np.append(edge.start, edge.at(places[1:]))


def _wrapped(logs: np.ndarray) -> np.ndarray:
    """Differences from each point to the next around the loop, with imaginary parts between -pi and pi."""
    changes = np.roll(logs, -1, 0) - logs
    return changes - 2j * np.pi * np.round(changes.imag / (2 * np.pi))


class _Sampler:
    """One contour in the making. `wanted` holds the points that it needs next."""

    def __init__(self, core: Analytic, region: Region, xi: np.ndarray, request: Request) -> None:
        self.core = core
        self.region = region
        self.xi = xi
        self.request = request
        edges = region.edges()
        landmarks = core.landmarks(xi)
        self.size = sum(edge.length for edge in edges)
        floor = 1e-3 * min(
            core.scale, self.size, *abs(landmarks[abs(landmarks) > 1e-6 * abs(landmarks).max(initial=0)])
        )
        # An indentation at the origin is the finest structure that the caller has asked about.
        floor = min(floor, *(abs(edge.start) or floor for edge in edges))
        pieces = [_first_points(edge, self.size / 24, floor, landmarks) for edge in edges]
        self.wanted = np.concatenate(pieces)
        centers = [np.nan if edge.center is None else edge.center for edge in edges]
        self.new_centers = np.repeat(np.array(centers, complex), list(map(len, pieces)))
        self.places = np.zeros(len(self.wanted), int)
        """Where each wanted point goes among the points so far."""
        self.points = np.zeros(0, complex)
        self.centers = np.zeros(0, complex)
        """Of the arc that starts at each point. It is NaN for a straight piece."""
        self.logs = np.zeros((0, 4), complex)
        """At each point, the logarithms of D, of the overlap of its bases, and of the spectral gap at each end."""
        self.margin = np.inf
        self.rounds = 0

    def _on_contour(self, lam: complex) -> ContourError:
        advice = "Move the contour"
        if abs(lam) < 1e-6 * self.size:
            advice = "Leave the origin out, as in Semicircle(radius, inner=1e-4), or enlarge inner"
        place = self.core.describe(lam, self.xi)
        return NearZeroError(
            f"a zero lies on the contour, or too close to it to tell its side, near {place}. "
            f"{advice}, or ask for a smaller rtol."
        ).at(lam)

    def take(self, values: Values) -> Contour | None:
        """Take the values at the wanted points. Returns the contour once it is resolved."""
        if values.status.any():
            index = int(np.argmax(values.status))
            raise self.core.refusal(Status(values.status[index]), self.wanted[index], self.xi)
        with np.errstate(all="ignore"):
            margins = np.where(values.mantissa == 0, 0, abs(values.mantissa) / values.size)
            logs = np.column_stack([np.log(values.mantissa) + values.exponent, values.log_overlap, values.log_gaps])
        if margins.min() * NOISE <= self.core.rtol:
            raise self._on_contour(self.wanted[np.argmin(margins)])
        self.margin = min(self.margin, margins.min())
        self.rounds += 1

        self.points = np.insert(self.points, self.places, self.wanted)
        self.centers = np.insert(self.centers, self.places, self.new_centers)
        self.logs = np.insert(self.logs, self.places, logs, 0)
        changes = _wrapped(self.logs)
        following = np.roll(self.points, -1)
        lengths = abs(following - self.points)
        rates = abs(changes).max(1) / lengths
        rates_nearby = np.max([np.roll(rates, shift) for shift in (-1, 0, 1)], 0)
        is_resolved = lengths * rates_nearby <= LARGEST_CHANGE
        coarse = np.flatnonzero(~is_resolved)
        if not len(coarse):
            return self._finish(changes)

        worst = coarse[np.argmax(rates[coarse])]
        place = self.core.describe(self.points[worst], self.xi)
        shortest = SMALLEST_INTERVAL * max(abs(self.points[worst]), 1e-6 * self.size)
        if lengths[worst] < shortest or self.rounds > MAX_ROUNDS:
            if abs(changes[worst, 1:]).max() > LARGEST_CHANGE / 2:
                raise ContourError(
                    f"the contour meets a branch cut or the essential spectrum near {place}, "
                    f"so the function is not analytic in the region. {KEEP_RIGHT}"
                ).at(self.points[worst])
            raise self._on_contour(self.points[worst])
        if len(self.points) + len(coarse) > MAX_POINTS:
            raise ContourError(
                f"the phase is not resolved with {MAX_POINTS:,} points: the function is noisy, or winds too fast near "
                f"{place}. Use a smaller region."
            )
        self._halve(coarse, following[coarse])
        return None

    def _halve(self, coarse: np.ndarray, ends: np.ndarray) -> None:
        starts = self.points[coarse]
        centers = self.centers[coarse]
        middles = (starts + ends) / 2
        with np.errstate(invalid="ignore"):
            radii = (abs(starts - centers) + abs(ends - centers)) / 2
            bent = centers + (middles - centers) * (radii / abs(middles - centers))
        self.wanted = np.where(np.isnan(centers), middles, bent)
        self.new_centers = centers
        self.places = coarse + 1

    def _refuse_hidden_zeros(self, changes: np.ndarray) -> None:
        """Where a zero is close, its own error decides whether its side is known. The margin may not show that."""
        if not np.isfinite(self.margin):
            return  # the function gives no estimate of its error
        with np.errstate(divide="ignore"):
            distances = abs((np.roll(self.points, -1) - self.points) / changes)
        is_nearest = (distances <= np.roll(distances, 1)) & (distances < np.roll(distances, -1))
        is_close = distances < np.sqrt(self.core.rtol) * (abs(self.points) + self.core.scale)
        lam = self.points[is_nearest & is_close]
        if len(lam):
            values = self.core.evaluate(lam, np.tile(self.xi, (len(lam), 1)), NEWTON)
            is_lost = (values.status == Status.OK) & (abs(values.mantissa) * NOISE <= self.core.rtol * values.size)
            if is_lost.any():
                raise self._on_contour(lam[np.argmax(is_lost)])

    def _finish(self, changes: np.ndarray) -> Contour | None:
        # Each change is resolved and the loop closes, so these sums are whole turns up to rounding error.
        winding, overlap_winding, *gap_windings = np.rint(changes.imag.sum(0) / (2 * np.pi)).astype(int)
        if any(gap_windings) and not self.core.gaps_may_wind:
            raise ContourError(
                "there is no consistent splitting throughout the region: essential spectrum, or a singularity of the "
                f"matrix, lies inside it. {KEEP_RIGHT}"
            )
        self._refuse_hidden_zeros(changes[:, 0])
        other = self.core.other_bases(self.points, self.xi, self.request) if overlap_winding else None
        if other is not None:
            self.__init__(self.core, self.region, self.xi, other)  # type: ignore[misc]
            return None
        if winding < 0:
            refuse_poles(self.core, self.points, self.xi)
            raise ContourError(
                f"the winding number is {winding}: the function has a pole in the region, or is not analytic."
            )
        logs = self.logs[0, 0] + np.append(0, np.cumsum(changes[:-1, 0]))
        return Contour(self.points, logs, int(winding), float(self.margin), self.request)


def _evaluate(core: Analytic, lam: np.ndarray, xi: np.ndarray, request: Request) -> Values:
    """Each distinct frequency once. Conjugate symmetry also reverses xi, so it serves only where that is harmless."""
    mirrored = core.is_real & (~xi.any(1) | core.is_even) & (lam.imag < 0)
    keys = np.column_stack([xi, lam.real, np.where(mirrored, -lam.imag, lam.imag)]) + 0.0
    keys, inverse = np.unique(keys, axis=0, return_inverse=True)
    values = core.evaluate(keys[:, -2] + 1j * keys[:, -1], keys[:, :-2], request).take(inverse.ravel())
    return Values(*(np.where(mirrored, np.conj(part).T, part.T).T for part in values))


def trace_contours(core: Analytic, jobs: list[tuple[Region, np.ndarray]]) -> list[Contour | JaxEvansError]:
    """The contour of each region at its xi, or why there is none. All of them share each batch."""
    results: dict[int, Contour | JaxEvansError] = {}
    active = {index: _Sampler(core, region, xi, Request(on_contour=True)) for index, (region, xi) in enumerate(jobs)}
    while active:
        groups = defaultdict(list)
        for index, sampler in active.items():
            groups[sampler.request].append((index, sampler))
        for request, group in groups.items():
            counts = [len(sampler.wanted) for _, sampler in group]
            report(f"winding numbers: {len(results)} of {len(jobs)} done, {sum(counts):,} more points")
            lam = np.concatenate([sampler.wanted for _, sampler in group])
            values = _evaluate(core, lam, np.repeat([sampler.xi for _, sampler in group], counts, 0), request)
            for (index, sampler), count, last in zip(group, counts, np.cumsum(counts)):
                try:
                    outcome: Contour | JaxEvansError | None = sampler.take(values.take(slice(last - count, last)))
                except JaxEvansError as error:
                    outcome = error
                if outcome is not None:
                    results[index] = outcome
                    del active[index]
    return [results[index] for index in range(len(jobs))]
