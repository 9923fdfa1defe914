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
from jaxtyping import Bool, Float
from numpy.polynomial import chebyshev, polynomial

from ...errors import ConvergenceError
from ...numerics.minima import highest, maxima
from .multipliers import half_turns, polynomials
from .spectrum import TrainEigenvalueProblem

POINTS = 16
"""On the circle in lam."""
XI_POINTS = 12
TRUSTED = 0.6
"""The share of the radius within which the roots are those of D."""
SIZINGS = 8
SAFETY = 10
"""A coefficient, or a growth rate, counts if it is this many times its error."""
LONGEST = 1e-5
"""The longest waves that are examined, as a share of the zone and of the width. Their rates are those of the limit."""
GRADED = 1e-6
"""Beside a root that is smaller than this, the large ones are found by themselves."""
MOST_TOGETHER = 4
MOST_COLLISIONS = 8
COLLISION_ZOOMS = 8
NEARBY = 0.15
"""Of an exponent, as a share of the zone."""
NO_HINTS = np.zeros(0)
ABOUT_A_HINT = np.append(0, np.outer([-1, 1], np.geomspace(1e-6, 1e-2, 7)))
MAX_CLIMBS = 30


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
    if (is_graded := ~(abs(roots[:, 0]) > GRADED)).any():
        large = _by_size(_reciprocal_roots(series[is_graded, ::-1]))
        roots[is_graded] = np.where(abs(large) > GRADED**0.5, large, roots[is_graded])
    roots = roots[:, : max((abs(roots) < 1).sum(1).max(), 1)]
    slopes = polynomial.polyder(series, axis=1)
    for _ in range(2):
        powers = polynomial.polyvander(roots, series.shape[1] - 1)
        steps = (powers @ series[..., None] / (powers[..., :-1] @ slopes[..., None]))[..., 0]
        roots = roots - np.where(abs(steps) < 1e-2 * abs(roots), steps, 0)
    return np.pad(roots, ((0, 0), (zeros, 0)))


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
    def has_ripples(self) -> bool:
        return self.series.shape[2] > 1

    @np.errstate(all="ignore")
    def roots(self, floquet: np.ndarray, ripple: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """By rising distance from the center, and the errors of their real parts. mu and xi are shares of their ranges.

        Those outside the trusted disc are NaN.
        """
        degree, order, ripples = np.array(self.series.shape) - 1
        factors = (
            _sine_powers(floquet * np.pi / 2, order)[..., None] * polynomial.polyvander(1j * ripple, ripples)[:, None]
        )
        series = np.einsum("pqr,mqr->mp", self.series, factors)
        roots = _roots(series)
        powers = polynomial.polyvander(roots, degree)
        left_over, slopes, *higher = (
            (powers[..., : degree + 1 - count] @ polynomial.polyder(series, count, axis=1)[..., None])[..., 0]
            for count in range(min(degree, MOST_TOGETHER) + 1)
        )
        of_series = self.errors[: degree + 1]
        of_D = np.einsum("mkp,mp->mk", abs(powers), np.einsum("mqr,pqr->mp", abs(factors), of_series)) + abs(left_over)
        errors = of_D / abs(slopes)
        if np.isrealobj(self.measured):
            # The error of a real coefficient often moves a root along the axis alone. That holds while it is small.
            shifts = (powers / slopes[..., None])[..., None, None] * factors[:, None, None]
            bend = abs(higher[0] / slopes) if higher else 0.0
            sideways = np.einsum("mkpqr,pqr->mk", abs(shifts.real), of_series) + abs(left_over / slopes)
            errors = np.fmin(errors, sideways + bend * errors**2)
        # Among several roots, the error grows only like a root of that of D.
        for count, derivative in enumerate(higher, 2):
            errors = np.fmin(errors, (math.factorial(count) * of_D / abs(derivative)) ** (1 / count))
        errors = errors + 1e-15 * abs(roots)
        return np.where(abs(roots) < TRUSTED, self.center + self.radius * roots, np.nan), self.radius * errors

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
        long_waves = np.geomspace(LONGEST, 1 / 24, 14)[:-1] if np.isrealobj(self.measured) else [0]
        floquet = np.append(long_waves, np.linspace(0, 1, 25)[1:])
        ripple = np.append([0, *np.geomspace(1e-3, 0.1, 4)], np.linspace(0.2, 1, 5))
        return [
            floquet if self.is_mirrored else np.union1d(-floquet, floquet),
            ripple[: None if self.has_ripples else 1],
        ]

    def ceiling(self, least: float = 0.0) -> float:
        """The largest growth rate that its errors allow, at exponents from this share of the zone on."""
        floquet, ripple = self._axes()
        roots, errors = self.roots(*(part.ravel() for part in np.meshgrid(floquet[abs(floquet) >= least], ripple)))
        return float(np.nan_to_num(roots.real + errors, nan=-np.inf, posinf=self.radius).max())

    def ceiling_among(self, exponents: np.ndarray) -> float:
        """Likewise at just these exponents."""
        found = [self.roots(np.array([floquet / self.zone]), np.zeros(1)) for floquet in exponents]
        tops = [np.nan_to_num(roots.real + errors, nan=-np.inf, posinf=self.radius) for roots, errors in found]
        return float(max(own.max() for own in tops))

    def collisions(self) -> np.ndarray:
        """The exponents at which two curves meet or nearly do, as shares of the zone."""

        def nearness(places: np.ndarray) -> np.ndarray:
            roots = self.roots(places[:, 0], 0 * places[:, 0])[0]
            first, second = (roots[:, own] for own in np.triu_indices(roots.shape[1], 1))
            total = np.nansum(np.log1p((abs(first) + abs(second)) / (abs(first - second) + 1e-300) / 4), 1)
            return np.where(total > 0, total, -np.inf)

        return np.ravel(maxima(nearness, self._axes()[:1], MOST_COLLISIONS, COLLISION_ZOOMS))

    def through_the_center(self) -> np.ndarray:
        """The exponents of the curves that pass near it, as shares of the zone."""
        angles = np.arctan(-1j * polynomial.polyroots(polynomial.polytrim(self.series[0, :, 0])))
        return 2 / np.pi * angles.real[abs(angles.imag) < 0.05]

    def fastest(self, hints: np.ndarray = NO_HINTS, *, stays_near: bool = False) -> Peak | None:
        """Over all exponents, and over its range of xi. None if no curve enters the disc.

        A peak may be far narrower than the grid, so it is also looked for at every scale about the `hints`. If it
        `stays_near`, only the exponents near the first of those count.
        """
        floquet, ripple = self._axes()
        floquet = np.union1d(floquet, np.clip(np.add.outer(hints, ABOUT_A_HINT), floquet[0], 1))
        if stays_near:
            floquet = floquet[abs(floquet - hints[0]) < NEARBY]
        place = highest(lambda places: self._leading(places)[0], [floquet, ripple])
        if place is None:
            return None
        # Symmetry often puts a peak at the middle or the edge of the zone, and its error may have moved it from there.
        peak = self._peak_at(place)
        for special in (1.0, 0.0) if abs(place[0]) > 0.98 else (0.0, 1.0):
            there = self._peak_at(np.array([special or LONGEST * np.isrealobj(self.measured), place[1]]))
            is_as_fast = there.lam.real + there.error >= peak.lam.real - peak.error
            is_allowed = abs(floquet).min() - LONGEST <= special <= abs(floquet).max()
            if is_allowed and is_as_fast and there.growth > peak.growth - abs(peak.growth) / 2:
                return there._replace(floquet=special * self.zone)
        return peak

    def fastest_among(self, exponents: np.ndarray) -> Peak | None:
        """At just these exponents, and over its range of xi. None if no eigenvalue lies in the disc."""
        ripple = np.maximum(self._axes()[1], LONGEST * self.has_ripples)
        peaks = []
        for floquet in exponents:
            place = highest(lambda places: self._leading(places)[0], [np.array([floquet / self.zone]), ripple])
            if place is not None:
                peaks.append(self._peak_at(place)._replace(floquet=float(floquet)))
        return max((own for own in peaks if np.isfinite(own.growth)), key=lambda own: own.growth, default=None)

    def keeping(self, *others: "Expansion") -> "Expansion":
        """For the longest waves. A coefficient is exactly 0 unless it is not for this train or for nearby ones."""
        is_kept = np.any([own.is_kept for own in (self, *others)], 0)
        return self._replace(is_kept=is_kept, errors=self.errors * is_kept)

    def longest(self, angles: np.ndarray) -> Peak:
        """The fastest of the longest waves, in these directions from the axis of mu and between them."""

        def places(own: np.ndarray) -> np.ndarray:
            return LONGEST * np.column_stack([np.cos(own[:, 0]), np.sin(own[:, 0])]).round(15)

        best = highest(lambda own: self._leading(places(own), self.order)[0], [angles])
        if best is None:
            raise ConvergenceError("the curves through the origin are lost")
        return self._peak_at(places(best[None])[0], self.order)


def _shrinkage(sizes: np.ndarray, noise: float) -> float:
    """The factor of a radius that brings the last two of these Taylor coefficients down to the noise."""
    tail = sizes[-2:].max()
    if tail <= noise:
        return 1.0
    return float(np.clip(0.8 * (noise / tail) ** (1 / (len(sizes) - 3)), 0.05, 0.7))


def expansion(
    core: TrainEigenvalueProblem, center: complex, xi: np.ndarray, radius: float, *, ripples: bool = False
) -> Expansion:
    """On the largest disc within this radius that its terms cover. With `ripples`, for a range of xi up to this."""
    order = core.setting.discretisation.rank
    is_at_origin = not center and (ripples or not xi.any())
    circle = np.exp(2j * np.pi * (np.arange(POINTS) + 0.5) / POINTS)
    to_powers = np.linalg.inv(polynomial.polyvander(circle, POINTS - 1))
    nodes = chebyshev.chebpts1(XI_POINTS) if ripples else np.ones(1)
    to_chebyshev = np.linalg.inv(chebyshev.chebvander(nodes, len(nodes) - 1))
    to_ripples = np.linalg.inv(polynomial.polyvander(1j * nodes, len(nodes) - 1))
    # Reversing mu and xi conjugates D about the origin, and reversing xi alone may change nothing.
    own_circle = circle[: POINTS // 2] if is_at_origin else circle
    own_nodes = nodes[: XI_POINTS // 2] if ripples and core.is_even else nodes
    for _ in range(SIZINGS):
        lam = (center + radius * own_circle).repeat(len(own_nodes))
        found = polynomials(core, lam, np.outer(np.tile(own_nodes, len(own_circle)), xi), slopes=is_at_origin)
        values = found.values * np.exp(found.log_size - found.log_size.max())[:, None]
        values = values.reshape(len(own_circle), len(own_nodes), -1)
        values = values if len(own_nodes) == len(nodes) else np.concatenate([values, values[:, ::-1]], 1)
        values = np.concatenate([values, values[::-1, ::-1, ::-1].conj()]) if is_at_origin else values
        in_lam = abs(np.tensordot(to_powers, values, 1)).max((1, 2))
        in_xi = abs(to_chebyshev @ values).max((0, 2))
        of_radius, of_xi = _shrinkage(in_lam, core.rtol), _shrinkage(in_xi, core.rtol) if ripples else 1.0
        if of_radius == of_xi == 1:
            break
        radius *= of_radius
        xi = xi * of_xi
    else:
        raise ConvergenceError(f"D is too noisy to be expanded about {core.describe(center, xi).split(' for ')[0]}")

    series = np.einsum("pl,rx,qj,lxj->pqr", to_powers, to_ripples, _to_sines(order), values, optimize=True)[:-2]
    spread = np.ones((len(series), 1, 1)) * np.outer(
        *(np.linalg.norm(own, axis=1) for own in (_to_sines(order), to_ripples))
    )
    noise = max(core.rtol / 3, in_lam[-2:].max())
    if is_at_origin:
        total = np.add.outer(np.arange(len(series)), np.arange(order + 1))
        is_known_zero = total < core.profile.symmetries + core.profile.chains
        noise = max(noise, 3 * abs(series / spread)[is_known_zero, 0].max())
        series = series.real
        series[is_known_zero, 0] = spread[is_known_zero, 0] = 0
    is_kept = abs(series) > SAFETY * noise * spread
    degree = np.flatnonzero((abs(series) > noise * spread / 10).any((1, 2))).max(initial=1)
    # A coefficient is taken for 0 only if none of lower order in every variable is there to outweigh it.
    for axis in range(3):
        is_kept = np.logical_or.accumulate(is_kept | (not is_at_origin), axis)
    is_kept[degree + 1 :] = False
    is_mirrored = is_at_origin and (not ripples or core.is_even)
    return Expansion(center, radius, xi, core.zone, series, noise * spread, is_kept, is_mirrored)


def climb(
    core: TrainEigenvalueProblem, lam: complex, xi: np.ndarray, radius: float, floquet: float | None = None
) -> Peak | None:
    """From a point on or near a Bloch curve up to a peak of the growth. None if no curve is near.

    With a `floquet` exponent, it keeps to the curve that has about that one, even if another is faster.
    """
    best = None
    stays_near = floquet is not None
    for _ in range(MAX_CLIMBS):
        near = expansion(core, lam or 1e-9 * radius + 0j, xi, radius)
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
