"""What lies next to lam = xi = 0, where symmetry puts a zero. A count steps around a small disc there.

Nothing is assumed of that disc. If D is analytic in it and has m zeros z_j there, then on its edge

    log(D / lam^m) = (a power series) - sum_k (z_1^k + ... + z_m^k) / (k lam^k).

So the Fourier coefficients of the logarithm give the polynomial whose roots are the z_j, however close together they
lie. The error of those coefficients bounds what can still hide.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from ..errors import ContourError, NearZeroError
from ..evans.analytic import Analytic
from ..subspaces.values import Request, Status
from .newton import NEWTON, Found, attempt
from .regions import Region, Semicircle

RADII = 0.09 / 4.0 ** np.arange(8)
"""Relative to the natural size of lam, left of which D is continued by a tenth. A larger disc gives more digits."""
CIRCLE = np.exp(2j * np.pi * (np.arange(64) + 0.5) / 64)
MOST_FILLED = 6
TAYLOR_TERMS = 20
"""So many values next to the negative axis may be taken from a series of this length. It magnifies their errors."""
LARGEST_TAIL = 1e-6
"""Of the Fourier series of log D. Its square is the aliasing error. A zero near the edge leaves a larger one."""
MOST_UNEXPLAINED = 6
"""More zeros than this, beyond those of symmetry, are told apart in a smaller disc."""
SAFETY = 3
"""The error of a coefficient is taken as this many times its estimate."""
LARGEST_USABLE_ERROR = 0.01
"""A value with a larger relative error is not used."""
HALF_CIRCLE = np.exp(0.5j * np.pi * np.array([0, 0.5, 0.97]))
SMALL_RADII = 10.0 ** -np.arange(1.5, 12.1, 0.5)
POLISHING_STEPS = 4


class Origin(NamedTuple):
    radius: float
    """Of the disc that a count leaves out."""
    order: int
    """The number of zeros that cannot be told from the origin."""
    unstable: list[Found]
    """The zeros in the disc that surely lie to the right of the axis."""
    resolution: float
    """No other zero in it has a larger real part."""
    clearance: float
    """No zero in it is nearer to the axis than this, or to the origin if it lies on the axis; apart from those at 0."""

    @property
    def contents(self) -> str:
        """In words."""
        text = f"only the zero of order {self.order} that symmetry puts at lam = 0"
        if self.resolution:
            subject = "no other eigenvalue" if self.unstable else "no eigenvalue"
            text = f"{subject} with Re lam > {self.resolution:.1e}"
        if self.unstable:
            text = f"{len(self.unstable)} unstable eigenvalue(s), which are counted, and otherwise {text}"
        if any(own.error > own.zero.real for own in self.unstable):
            text += (
                "; the sums of powers of its zeros show that one is unstable, although its size is lost in its error"
            )
        return text


def touches_origin(region: Region) -> bool:
    return any(edge.start == 0 for edge in region.edges())


def origin_note(region: Region) -> str:
    if touches_origin(region):
        return "the contour passes through lam = 0, where the function is regular and not zero"
    return "lam = 0 is inside, and a zero there is counted" if region.contains(0) else "lam = 0 is outside the region"


def around_origin(analytic: Analytic, region: Region) -> tuple[Region, list[Found], str]:
    """The region to use at xi = 0, the zeros that it leaves out although they count, and what was done."""
    order = analytic.origin_order
    if analytic.origin_doubt and touches_origin(region):
        _refuse_zero_at_origin(analytic, region)
    if not analytic.leaves_out_origin or not touches_origin(region):
        return region, [], origin_note(region)
    if analytic.origin_advice or not isinstance(region, Semicircle):
        raise ContourError(
            f"a zero lies on the contour: at xi = 0 this function vanishes to order {order} at the origin. "
            f"Leave the origin out, as in Semicircle(radius, inner=1e-4){analytic.origin_advice}."
        )
    origin = examine_origin(analytic, region.radius)
    if origin.resolution and (sharper := analytic.sharper()):
        origin = examine_origin(sharper, region.radius)
    note = f"the contour leaves out |lam| < {origin.radius:.2g}, which holds {origin.contents}"
    return Semicircle(region.radius, origin.radius), origin.unstable, note


def _refuse_zero_at_origin(analytic: Analytic, region: Region) -> None:
    values = analytic.evaluate(np.zeros(1, complex), np.zeros((1, analytic.transverse)), NEWTON)
    size = min(analytic.scale, *(edge.length for edge in region.edges()))
    if not values.status[0] and abs(values.mantissa[0]) <= analytic.origin_doubt * size * abs(values.slope[0]):
        raise NearZeroError(
            "a zero lies on the contour at lam = 0, or so near it that a small error in the matrix would change its "
            "side. Translating a wave puts one there. Leave the origin out, as in Semicircle(radius, inner=1e-4)."
        )


def examine_origin(analytic: Analytic, outer_radius: float) -> Origin:
    for radius in RADII * min(analytic.origin_scale, outer_radius):
        polynomial = _polynomial(analytic, radius, Request())
        if polynomial and len(polynomial.coefficients) > 1:
            # With the slope, the error also counts how strongly D responds to an error in the equations.
            polynomial = _polynomial(analytic, radius, Request(slope=True))
        if polynomial:
            return _judged(analytic, float(radius), polynomial)
    return _from_the_right(analytic, min(analytic.scale, outer_radius))


def taylor_series(analytic: Analytic) -> tuple[np.ndarray, int]:
    """The logarithms of the Taylor coefficients at the origin, and the order of the first that is clearly not 0."""
    for radius in RADII * analytic.scale:
        found = analytic.evaluate(radius * CIRCLE, np.zeros((len(CIRCLE), analytic.transverse)))
        largest = found.exponent.real.max()
        values = found.mantissa * np.exp(found.exponent - largest)
        noise = analytic.rtol * (found.size * np.exp(found.exponent.real - largest)).max()
        # A pole or a cut in the disc would show as negative powers of lam.
        if not found.status.any() and abs(np.fft.fft(values)[-8:]).max() / len(CIRCLE) <= noise:
            orders = np.arange(len(CIRCLE) // 2)
            terms = (values / CIRCLE ** orders[:, None]).mean(1)  # Cauchy's formula
            is_clear = (abs(terms) > 100 * noise) & (orders >= analytic.origin_order)
            return np.log(terms + 1e-300) + largest - orders * np.log(radius), int(np.argmax(is_clear))
    raise ContourError("the origin is a branch point, so the function has no Taylor series there.")


class _Polynomial(NamedTuple):
    """In lam / radius. Its roots are the zeros in the disc, but for those that symmetry is known to put at 0."""

    coefficients: np.ndarray
    """The first is 1."""
    error: float
    """Of each of the others."""


def _filled(values: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The values and their errors on the whole upper half of the circle, from a Taylor series through the first ones.

    Conserved quantities that travel both ways have modes whose rates cross at lam = 0. D is analytic there, but cannot
    be continued along a path that passes so near. If there is a true branch point, no series fits, and this gives None.
    """
    known = len(values)
    powers = CIRCLE[:, None] ** np.arange(TAYLOR_TERMS)
    from_known = powers[: len(CIRCLE) // 2] @ np.linalg.pinv(np.vstack([powers[:known], powers[:known].conj()]))
    fitted = from_known @ np.append(values, values.conj())
    if not abs(fitted[:known] - values).max() <= noise.max():
        return None
    return np.append(values, fitted[known:]), np.append(noise, abs(from_known[known:]) @ np.tile(noise, 2))


def _polynomial(analytic: Analytic, radius: float, request: Request) -> _Polynomial | None:
    """None unless D is analytic in the disc, and is resolved on its edge."""
    upper = radius * CIRCLE[: len(CIRCLE) // 2]
    found = analytic.evaluate(upper, np.zeros((len(upper), analytic.transverse)), request)
    known = np.trim_zeros(found.status != Status.BRANCH_POINT, "b").size
    found = found.take(slice(known))
    if len(upper) - known > MOST_FILLED or found.status.any():
        return None
    factors = np.exp(found.exponent - found.exponent.real.max())
    values = found.mantissa * factors
    noise = analytic.rtol * found.size * abs(factors) + 1e-14 * abs(values)
    tolerated = noise.max()
    if known < len(upper):
        if (filled := _filled(values, noise)) is None:
            return None
        values, noise = filled
    if not (LARGEST_USABLE_ERROR * abs(values) > noise).all():
        return None
    errors = noise / abs(values)
    values = np.append(values, values[::-1].conj())
    # A pole or a cut in the disc would show as negative powers of lam.
    if abs(np.fft.fft(values)[-8:]).max() / len(CIRCLE) > tolerated:
        return None

    count = round(np.angle(np.roll(values, -1) / values).sum() / (2 * np.pi))
    ratios = values / CIRCLE**count
    logs = np.log(abs(ratios)) + 1j * np.unwrap(np.angle(ratios))
    powers = np.arange(1, len(CIRCLE) // 2 + 1)
    series = (CIRCLE ** powers[:, None] @ logs).real / len(CIRCLE)
    tail = abs(series[-4:]).max()
    unexplained = count - analytic.origin_order
    if tail > max(LARGEST_TAIL, errors.mean()) or not 0 <= unexplained <= MOST_UNEXPLAINED:
        return None

    coefficients = [1.0]
    for k in range(1, count + 1):  # Newton's identities
        coefficients.append(np.dot(coefficients[::-1], (powers * series)[:k]) / k)
    error = (errors.mean() + tail**2) * np.abs(coefficients).sum()
    # The last ones vanish in theory, so they measure the error too.
    measured = np.abs(coefficients[unexplained + 1 :]).max(initial=0)
    if measured > LARGEST_USABLE_ERROR:
        return None
    return _Polynomial(np.array(coefficients[: unexplained + 1]), SAFETY * max(error, measured))


def _judged(analytic: Analytic, radius: float, polynomial: _Polynomial) -> Origin:
    coefficients, error = polynomial
    if len(coefficients) == 1:
        return Origin(radius, analytic.origin_order, [], 0.0, radius)
    roots = np.roots(np.where(abs(coefficients) > error, coefficients, 0)).astype(complex)
    corners = product((-error, error), repeat=len(roots))
    extremes = np.array([np.roots(coefficients + np.append(0, corner)) for corner in corners])
    errors = abs(extremes[..., None] - roots).min(1).max(0)

    is_unstable = roots.real > errors
    # If no root lay to the right of the axis, no coefficient would be negative.
    if (coefficients < -error).any():
        is_unstable |= roots.real == roots.real.max()
    others = np.sort(extremes.real, 1)[:, : len(roots) - is_unstable.sum()]
    resolution = radius * others.max(initial=0)

    is_at_origin = abs(roots) <= errors
    distances = np.where(abs(roots.real) > errors, abs(roots.real), abs(roots))
    clearance = radius * distances[~is_at_origin].min(initial=1)
    order = analytic.origin_order + int((is_at_origin & ~is_unstable).sum())
    if inner := _inner_radius(roots, is_unstable, polynomial, analytic.origin_order):
        return Origin(radius * inner, order, [], resolution, clearance)
    unstable = _polished(analytic, radius * roots[is_unstable], radius * errors[is_unstable])
    return Origin(radius, order, unstable, resolution, clearance)


def _inner_radius(roots: np.ndarray, is_unstable: np.ndarray, polynomial: _Polynomial, order: int) -> float | None:
    """A smaller disc that leaves the unstable zeros to an ordinary count, if D is well above its error there."""
    if not is_unstable.any():
        return None
    inner = abs(roots[is_unstable]).min() / 2.5
    least = abs(np.polyval(polynomial.coefficients, inner * CIRCLE)).min() * inner**order
    is_clear = (abs(np.log(abs(roots) / inner + 1e-300)) > 0.5).all()
    return float(inner) if is_clear and least > 1e3 * polynomial.error else None


def _polished(analytic: Analytic, zeros: np.ndarray, errors: np.ndarray) -> list[Found]:
    """Newton's method does better only for a zero that stands apart."""
    better, own_errors = attempt(analytic, zeros, np.zeros((len(zeros), analytic.transverse)), POLISHING_STEPS)
    is_better = (own_errors < errors / 10) & (abs(better - zeros) < np.minimum(errors, zeros.real / 10))
    found = zip(np.where(is_better, better, zeros), np.where(is_better, own_errors, errors))
    return [Found(complex(zero), 1, float(error)) for zero, error in found]


def _from_the_right(analytic: Analytic, unit: float) -> Origin:
    """If the origin is a branch point, the count itself goes as near to it as the error of D allows."""
    lam = np.outer(unit * SMALL_RADII, HALF_CIRCLE)
    values = analytic.evaluate(lam.ravel(), np.zeros((lam.size, analytic.transverse)))
    is_known = (values.status == 0) & (LARGEST_USABLE_ERROR * abs(values.mantissa) > analytic.rtol * values.size)
    # Next to a radius at which the modes cannot be told apart, rounding decides whether they can at every point.
    has_failed = values.status.reshape(lam.shape).any(1)
    usable = np.flatnonzero(is_known.reshape(lam.shape).all(1) & ~np.append(has_failed[1:], False))
    if not len(usable):
        raise ContourError(
            "the function is lost in its own error all around lam = 0, so the zeros there cannot be told apart. "
            "Give inner yourself, or ask for a smaller rtol."
        )
    radius = float(unit * SMALL_RADII[usable[-1]])
    return Origin(radius, analytic.origin_order, [], radius, radius)
