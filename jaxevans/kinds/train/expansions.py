"""The Bloch curves of a wave train inside a small disc of lam, for all Floquet exponents at once.

D is entire in lam and xi, and a polynomial in the cosine and the sine of mu L / 2. So a few samples give an *expansion*

    D = sum of b[p, q, r] ((lam - center) / radius)^p (i sine)^q cosine^(N - q) (i xi / width)^r,

whose roots in lam cost next to nothing. About the origin the b are real, and those of low order are known to vanish,
since the curves of the symmetries and the conserved quantities meet there. Those have no error, so the curves keep
their relative accuracy however long the wave, and a side band shows however close it is to its edge.

Further ones of low order may vanish within their error. They are set to 0 as well, but a growth rate counts only if it
is beyond what they could change.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float
from numpy.polynomial import chebyshev, polynomial

from ...errors import ConvergenceError
from ...evans.problem import EigenvalueProblem
from ...numerics.minima import highest, maxima
from .multipliers import half_turns, polynomials
from .spectrum import TrainEigenvalueProblem

POINTS = 16
"""On the circle in lam."""
CIRCLE = np.exp(2j * np.pi * (np.arange(POINTS) + 0.5) / POINTS)
"""Those points on the unit circle. The second half holds the conjugates of the first, in reverse."""
XI_POINTS = 12
"""Chebyshev points in the range of xi."""
TRUSTED = 0.6
"""The share of the radius within which the roots are those of D."""
SIZINGS = 8
"""The radius and the range of xi are shrunk until the terms cover them, in at most this many tries."""
SAFETY = 10
"""A coefficient, or a growth rate, counts if it is this many times its error."""
LONGEST = 1e-5
"""The longest waves that are examined, as a share of the zone and of the width. Their rates are those of the limit."""
GRADED = 1e-6
"""Beside a root that is smaller than this, the large ones are found by themselves."""
MOST_TOGETHER = 4
"""The error of a root allows for a cluster of up to this many."""
MOST_COLLISIONS = 8
"""Of the exponents at which curves nearly meet, so many are located, the closest encounters first."""
COLLISION_ZOOMS = 8
"""Each narrows such an exponent down four times."""
NEARBY = 0.15
"""Two exponents are near if they differ by less than this share of the zone."""
NO_HINTS = np.zeros(0)
ABOUT_A_HINT = np.append(0, np.outer([-1, 1], np.geomspace(1e-6, 1e-2, 7)))
"""The offsets from a hint at which a peak is looked for, as shares of the zone."""
MAX_CLIMBS = 30
"""The discs by which `climb` may go up a curve."""


class Peak(NamedTuple):
    """An eigenvalue at which a Bloch curve grows fastest."""

    lam: complex
    error: float
    """Of its real part."""
    floquet: float
    xi: np.ndarray

    @property
    def growth(self) -> float:
        """What is certain of it."""
        return self.lam.real - SAFETY * self.error


@cache
def _to_sines(order: int) -> np.ndarray:
    """From the values at the `half_turns` to the factors of (i sine)^q cosine^(N - q)."""
    return np.linalg.inv(_sine_powers(half_turns(order), order))


def _sine_powers(angles: np.ndarray, order: int) -> np.ndarray:
    powers = np.arange(order + 1)
    return (1j * np.sin(angles))[:, None] ** powers * np.cos(angles)[:, None] ** (order - powers)


def _reciprocal_roots(series: np.ndarray) -> np.ndarray:
    """Of polynomials whose constant terms come first. The largest are the accurate ones."""
    degree = series.shape[1] - 1
    companions = np.zeros((len(series), degree, degree), complex) + np.eye(degree, k=-1)
    companions[:, 0] = -series[:, 1:] / np.where(series[:, :1], series[:, :1], 1e-60)
    return np.linalg.eigvals(companions)


def _by_size(roots: np.ndarray) -> np.ndarray:
    return np.take_along_axis(roots, np.argsort(abs(roots)), 1)


def _roots(series: np.ndarray) -> np.ndarray:
    """The smallest first, and at least all in the unit disc. They may differ by many orders of magnitude."""
    zeros = int(np.argmax(series.any(0)))
    series = series[:, zeros:]
    if series.shape[1] == 1:
        return np.zeros((len(series), zeros), complex)
    roots = _by_size(1 / _reciprocal_roots(series))
    is_graded = ~(abs(roots[:, 0]) > GRADED)
    if is_graded.any():
        large = _by_size(_reciprocal_roots(series[is_graded, ::-1]))
        roots[is_graded] = np.where(abs(large) > GRADED**0.5, large, roots[is_graded])
    most_in_the_disc = (abs(roots) < 1).sum(1).max()
    roots = _polished(series, roots[:, : max(most_in_the_disc, 1)])
    return np.pad(roots, ((0, 0), (zeros, 0)))


def _polished(series: np.ndarray, roots: np.ndarray) -> np.ndarray:
    """By two steps of Newton's method. A long step means a cluster, and is not taken."""
    slopes = polynomial.polyder(series, axis=1)
    for _ in range(2):
        powers = polynomial.polyvander(roots, series.shape[1] - 1)
        steps = (powers @ series[..., None] / (powers[..., :-1] @ slopes[..., None]))[..., 0]
        roots = roots - np.where(abs(steps) < 1e-2 * abs(roots), steps, 0)
    return roots


class Expansion(NamedTuple):
    center: complex
    radius: float
    xi: np.ndarray
    """The one that it is for. If it has powers of xi, the end of their range."""
    zone: float
    measured: np.ndarray
    errors: Float[np.ndarray, "p q r"]
    is_kept: Bool[np.ndarray, "p q r"]
    """The other coefficients are taken to be exactly 0."""
    is_mirrored: bool
    """Whether the negative exponents give only the conjugates of the eigenvalues of the positive ones."""

    @property
    def series(self) -> np.ndarray:
        degree = np.flatnonzero(self.is_kept.any((1, 2))).max(initial=1)
        return np.where(self.is_kept, self.measured, 0)[: degree + 1]

    @property
    def order(self) -> int:
        """Of the zero at the center, for mu = xi = 0."""
        return int(np.argmax(self.series[:, 0, 0] != 0))

    @property
    def is_at_origin(self) -> bool:
        """Whether it is about lam = 0 and xi = 0, where the coefficients are real."""
        return np.isrealobj(self.measured)

    @property
    def has_ripples(self) -> bool:
        return self.series.shape[2] > 1

    @np.errstate(all="ignore")
    def roots(self, floquet: np.ndarray, ripple: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By rising distance from the center, and the errors of their real parts. mu and xi are shares of their ranges.

        Those outside the trusted disc are NaN.
        """
        _, order, ripples = np.array(self.series.shape) - 1
        of_floquet = _sine_powers(floquet * np.pi / 2, order)
        of_ripple = polynomial.polyvander(1j * ripple, ripples)
        factors = of_floquet[..., None] * of_ripple[:, None]
        series = np.einsum("pqr,mqr->mp", self.series, factors)
        roots = _roots(series)
        errors = self._errors_of(roots, series, factors)
        return np.where(abs(roots) < TRUSTED, self.center + self.radius * roots, np.nan), self.radius * errors

    def _errors_of(self, roots: np.ndarray, series: np.ndarray, factors: np.ndarray) -> np.ndarray:
        """Of the real parts of the roots of these series in lam. The `factors` are the powers of mu and xi in each."""
        degree = series.shape[1] - 1
        powers = polynomial.polyvander(roots, degree)

        def derivative_of_order(count: int) -> np.ndarray:
            terms = polynomial.polyder(series, count, axis=1)
            return (powers[..., : degree + 1 - count] @ terms[..., None])[..., 0]

        left_over, slopes, *higher = map(derivative_of_order, range(min(degree, MOST_TOGETHER) + 1))
        of_series = self.errors[: degree + 1]
        of_terms = np.einsum("mqr,pqr->mp", abs(factors), of_series)
        of_D = np.einsum("mkp,mp->mk", abs(powers), of_terms) + abs(left_over)
        errors = of_D / abs(slopes)
        if self.is_at_origin:
            # The error of a real coefficient often moves a root along the axis alone. That holds while it is small.
            shifts = (powers / slopes[..., None])[..., None, None] * factors[:, None, None]
            bend = abs(higher[0] / slopes) if higher else 0.0
            sideways = np.einsum("mkpqr,pqr->mk", abs(shifts.real), of_series) + abs(left_over / slopes)
            errors = np.fmin(errors, sideways + bend * errors**2)
        # Among several roots, the error grows only like a root of that of D.
        for count, derivative in enumerate(higher, 2):
            errors = np.fmin(errors, (math.factorial(count) * of_D / abs(derivative)) ** (1 / count))
        return errors + 1e-15 * abs(roots)

    def _leading(self, places: np.ndarray, count: int | None = None) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At rows (mu, xi): the growth that is certain, the root that has it, and its error."""
        roots, errors = (part[:, :count] for part in self.roots(*places.T))
        growth = np.nan_to_num(roots.real - SAFETY * errors, nan=-np.inf, neginf=-np.inf)
        best = np.arange(len(places)), np.argmax(growth, 1)
        return growth[best], roots[best], errors[best]

    def _peak_at(self, place: np.ndarray, count: int | None = None) -> Peak:
        _, (lam,), (error,) = self._leading(place[None], count)
        xi = place[1] * self.xi if self.has_ripples else self.xi
        return Peak(complex(lam), float(error), float(place[0] * self.zone), xi)

    def _axes(self) -> list[np.ndarray]:
        """Of a grid in mu and xi, as shares of their ranges."""
        long_waves = np.geomspace(LONGEST, 1 / 24, 14)[:-1] if self.is_at_origin else [0]
        floquet = np.append(long_waves, np.linspace(0, 1, 25)[1:])
        if not self.is_mirrored:
            floquet = np.union1d(-floquet, floquet)
        if not self.has_ripples:
            return [floquet, np.zeros(1)]
        ripple = np.append([0, *np.geomspace(1e-3, 0.1, 4)], np.linspace(0.2, 1, 5))
        return [floquet, ripple]

    def _ceiling_at(self, floquet: np.ndarray, ripple: np.ndarray) -> float:
        roots, errors = self.roots(floquet, ripple)
        return float(np.nan_to_num(roots.real + errors, nan=-np.inf, posinf=self.radius).max())

    def ceiling(self, least: float = 0.0) -> float:
        """The largest growth rate that its errors allow, at exponents from this share of the zone on."""
        floquet, ripple = self._axes()
        floquet, ripple = np.meshgrid(floquet[abs(floquet) >= least], ripple)
        return self._ceiling_at(floquet.ravel(), ripple.ravel())

    def ceiling_among(self, exponents: np.ndarray) -> float:
        """Likewise at just these exponents."""
        return max(self._ceiling_at(np.array([floquet / self.zone]), np.zeros(1)) for floquet in exponents)

    def collisions(self) -> np.ndarray:
        """The exponents at which two curves meet or nearly do, as shares of the zone."""

        def nearness(places: np.ndarray) -> np.ndarray:
            roots = self.roots(places[:, 0], 0 * places[:, 0])[0]
            first, second = (roots[:, columns] for columns in np.triu_indices(roots.shape[1], 1))
            closeness = (abs(first) + abs(second)) / (abs(first - second) + 1e-300)
            total = np.nansum(np.log1p(closeness / 4), 1)
            return np.where(total > 0, total, -np.inf)

        return np.ravel(maxima(nearness, self._axes()[:1], MOST_COLLISIONS, COLLISION_ZOOMS))

    def through_the_center(self) -> np.ndarray:
        """The exponents of the curves that pass near it, as shares of the zone."""
        at_the_center = polynomial.polytrim(self.series[0, :, 0])
        angles = np.arctan(-1j * polynomial.polyroots(at_the_center))
        return 2 / np.pi * angles.real[abs(angles.imag) < 0.05]

    def fastest(self, hints: np.ndarray = NO_HINTS, *, stays_near: bool = False) -> Peak | None:
        """Over all exponents, and over its range of xi. None if no curve enters the disc.

        A peak may be far narrower than the grid, so it is also looked for at every scale about the `hints`. If it
        `stays_near`, only the exponents near the first of those count.
        """
        floquet, ripple = self._axes()
        about_the_hints = np.clip(np.add.outer(hints, ABOUT_A_HINT), floquet[0], 1)
        floquet = np.union1d(floquet, about_the_hints)
        if stays_near:
            floquet = floquet[abs(floquet - hints[0]) < NEARBY]
        place = highest(lambda places: self._leading(places)[0], [floquet, ripple])
        if place is None:
            return None
        return self._peak_near(place, floquet)

    def _peak_near(self, place: np.ndarray, floquet: np.ndarray) -> Peak:
        """Symmetry often puts a peak at the middle or the edge of the zone, and its error may have moved it from there.

        It is put back if it is as fast there, and if these shares of the zone reach so far.
        """
        peak = self._peak_at(place)
        middle, edge = 0.0, 1.0
        is_near_the_edge = abs(place[0]) > 0.98
        for special in (edge, middle) if is_near_the_edge else (middle, edge):
            share = LONGEST if special == middle and self.is_at_origin else special
            there = self._peak_at(np.array([share, place[1]]))
            is_as_fast = there.lam.real + there.error >= peak.lam.real - peak.error
            is_allowed = abs(floquet).min() - LONGEST <= special <= abs(floquet).max()
            if is_allowed and is_as_fast and there.growth > peak.growth - abs(peak.growth) / 2:
                return there._replace(floquet=special * self.zone)
        return peak

    def fastest_among(self, exponents: np.ndarray) -> Peak | None:
        """At just these exponents, and over its range of xi. None if no eigenvalue lies in the disc."""
        _, ripple = self._axes()
        if self.has_ripples:
            ripple = np.maximum(ripple, LONGEST)
        peaks = []
        for floquet in exponents:
            place = highest(lambda places: self._leading(places)[0], [np.array([floquet / self.zone]), ripple])
            if place is not None:
                peaks.append(self._peak_at(place)._replace(floquet=float(floquet)))
        in_the_disc = [peak for peak in peaks if np.isfinite(peak.growth)]
        return max(in_the_disc, key=lambda peak: peak.growth, default=None)

    def keeping(self, *others: "Expansion") -> "Expansion":
        """For the longest waves. A coefficient is exactly 0 unless it is not for this train or for nearby ones."""
        is_kept = np.any([nearby.is_kept for nearby in (self, *others)], 0)
        return self._replace(is_kept=is_kept, errors=np.where(is_kept, self.errors, 0.0))

    def longest(self, angles: np.ndarray) -> Peak:
        """The fastest of the longest waves, in these directions from the axis of mu and between them."""

        def places(rows: np.ndarray) -> np.ndarray:
            return LONGEST * np.column_stack([np.cos(rows[:, 0]), np.sin(rows[:, 0])]).round(15)

        best = highest(lambda rows: self._leading(places(rows), self.order)[0], [angles])
        if best is None:
            raise ConvergenceError("the curves through the origin are lost")
        return self._peak_at(places(best[None])[0], self.order)


def _shrinkage(sizes: np.ndarray, noise: float) -> float:
    """The factor of a radius that brings the last two of these Taylor coefficients down to the noise."""
    tail = sizes[-2:].max()
    if tail <= noise:
        return 1.0
    return float(np.clip(0.8 * (noise / tail) ** (1 / (len(sizes) - 3)), 0.05, 0.7))


class _Samples(NamedTuple):
    """The values of D on a circle in lam, at nodes in xi and at the `half_turns`, over their largest size."""

    values: Complex[np.ndarray, "lam xi turns"]
    radius: float
    xi: np.ndarray
    nodes: np.ndarray
    """As shares of xi."""
    truncation: float
    """The size of the last Taylor coefficients in lam."""


@cache
def _to_powers() -> np.ndarray:
    """From the values on the `CIRCLE` to Taylor coefficients."""
    return np.linalg.inv(polynomial.polyvander(CIRCLE, POINTS - 1))


def _on_circle(
    problem: TrainEigenvalueProblem, lam: np.ndarray, xi: np.ndarray, nodes: np.ndarray, is_at_origin: bool
) -> Complex[np.ndarray, "lam xi turns"]:
    """At these multiples of xi. What symmetry gives is not computed."""
    is_even = len(nodes) > 1 and problem.is_even
    if is_even:
        nodes = nodes[: len(nodes) // 2]
    if is_at_origin:
        lam = lam[: len(lam) // 2]
    every_xi = np.outer(np.tile(nodes, len(lam)), xi)
    found = polynomials(problem, lam.repeat(len(nodes)), every_xi, slopes=is_at_origin)
    values = found.values * np.exp(found.log_size - found.log_size.max())[:, None]
    values = values.reshape(len(lam), len(nodes), -1)
    if is_even:  # reversing xi changes nothing
        values = np.concatenate([values, values[:, ::-1]], 1)
    if is_at_origin:  # reversing mu and xi conjugates D
        values = np.concatenate([values, values[::-1, ::-1, ::-1].conj()])
    return values


def _resolved_samples(
    problem: TrainEigenvalueProblem, center: complex, xi: np.ndarray, radius: float, ripples: bool, is_at_origin: bool
) -> _Samples:
    """The radius, and with `ripples` the range of xi, shrink until the last coefficients are below the error of D."""
    nodes = chebyshev.chebpts1(XI_POINTS) if ripples else np.ones(1)
    to_chebyshev = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
    for _ in range(SIZINGS):
        values = _on_circle(problem, center + radius * CIRCLE, xi, nodes, is_at_origin)
        in_lam = abs(np.tensordot(_to_powers(), values, 1)).max((1, 2))
        in_xi = abs(to_chebyshev @ values).max((0, 2))
        of_radius = _shrinkage(in_lam, problem.rtol)
        of_xi = _shrinkage(in_xi, problem.rtol) if ripples else 1.0
        if of_radius == of_xi == 1:
            return _Samples(values, radius, xi, nodes, in_lam[-2:].max())
        radius *= of_radius
        xi = xi * of_xi
    where = EigenvalueProblem.describe(problem, center, xi)  # that of a train would name one exponent
    raise ConvergenceError(f"D is too noisy to be expanded about {where}")


def _kept(series: np.ndarray, errors: np.ndarray, is_at_origin: bool) -> Bool[np.ndarray, "p q r"]:
    """The coefficients that are not taken for 0."""
    if is_at_origin:
        # One is taken for 0 only if none of lower order in every variable is there to outweigh it.
        is_kept = abs(series) > SAFETY * errors
        for axis in range(3):
            is_kept = np.logical_or.accumulate(is_kept, axis)
    else:
        is_kept = np.ones(series.shape, bool)
    degree = np.flatnonzero((abs(series) > errors / 10).any((1, 2))).max(initial=1)
    is_kept[degree + 1 :] = False
    return is_kept


def expansion(
    problem: TrainEigenvalueProblem, center: complex, xi: np.ndarray, radius: float, *, ripples: bool = False
) -> Expansion:
    """On the largest disc within this radius that its terms cover. With `ripples`, for a range of xi up to this."""
    order = problem.setting.discretisation.rank
    is_at_origin = not center and (ripples or not xi.any())
    samples = _resolved_samples(problem, center, xi, radius, ripples, is_at_origin)
    to_sines = _to_sines(order)
    to_ripples = np.linalg.inv(polynomial.polyvander(1j * samples.nodes, len(samples.nodes) - 1))
    series = np.einsum("pl,rx,qj,lxj->pqr", _to_powers(), to_ripples, to_sines, samples.values, optimize=True)[:-2]

    # The error of a coefficient is that of a sample, times its spread.
    spread = np.outer(np.linalg.norm(to_sines, axis=1), np.linalg.norm(to_ripples, axis=1))
    spread = np.tile(spread, (len(series), 1, 1))
    sample_error = max(problem.rtol / 3, samples.truncation)
    if is_at_origin:
        total_order = np.add.outer(np.arange(len(series)), np.arange(order + 1))
        is_known_zero = total_order < problem.profile.symmetries + problem.profile.chains
        sample_error = max(sample_error, 3 * abs(series / spread)[is_known_zero, 0].max())
        series = series.real
        series[is_known_zero, 0] = 0
        spread[is_known_zero, 0] = 0
    errors = sample_error * spread
    is_kept = _kept(series, errors, is_at_origin)
    is_mirrored = is_at_origin and (not ripples or problem.is_even)
    return Expansion(center, samples.radius, samples.xi, problem.zone, series, errors, is_kept, is_mirrored)


def climb(
    problem: TrainEigenvalueProblem, lam: complex, xi: np.ndarray, radius: float, floquet: float | None = None
) -> Peak | None:
    """From a point on or near a Bloch curve up to a peak of the growth. None if no curve is near.

    With a `floquet` exponent, it keeps to the curve that has about that one, even if another is faster.
    """
    best = None
    stays_near = floquet is not None
    for _ in range(MAX_CLIMBS):
        center = lam or 1e-9 * radius + 0j  # the origin itself would be expanded for long waves
        near = expansion(problem, center, xi, radius)
        hints = near.through_the_center() if floquet is None else np.array([floquet / near.zone])
        peak = near.fastest(hints, stays_near=stays_near)
        if peak is None or (best is not None and peak.growth <= best.growth):
            break
        is_at_rim = abs(peak.lam - lam) > 0.9 * TRUSTED * near.radius
        is_at_rim |= stays_near and abs(peak.floquet / near.zone - hints[0]) > NEARBY / 2
        best = peak
        if not is_at_rim:
            break
        lam, floquet, radius = peak.lam, peak.floquet, near.radius
    return best
