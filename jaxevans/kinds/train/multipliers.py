"""Whether the spectrum of a wave train meets a region, for all Floquet exponents at once.

At each lam, D is a polynomial P in the multiplier gamma = exp(i mu L), which a few exponents determine. Its roots are
the Floquet multipliers, and lam is in the spectrum if one of them has the modulus 1. So a *scan* follows them round the
edge of the region. If none meets the unit circle, every exponent has the same count of eigenvalues inside. That is the
winding number of the *outer factor*

    a(lam) = P(gamma) / (the product of gamma - root over the roots inside, and of 1 - gamma / root over those outside),

which does not depend on gamma. Its logarithm has the mean of log |D| over the exponents as its real part.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Complex, Float

from ...errors import ConvergenceError
from ...subspaces.values import Request
from .spectrum import TrainEigenvalueProblem

CLEAR = 10
"""A root is off the circle if P is this many times its error at the nearest point of that."""
NEAR = 2.5
"""A root is followed by itself if the logarithm of its modulus is below this. Others show in the outer factor."""
COLLIDING = 0.5
"""Likewise for a pair of roots. Where they meet they may swerve, far more sharply than their slopes suggest."""
BEND = 1.0
DEFECT = 0.3
"""Between two points, the slope of log a may change by the first, and the trapezoid rule may be off by the second."""
RATIO = 1.6
"""Of the first points along the axis. Below 2, the tangent of a parabola through the origin stays clear of 0."""
MAX_ROUNDS = 40
MAX_POINTS = 6000
CROSSING_ROUNDS = 3
"""Each narrows a crossing down eight times."""
PUSHES = (1e-9, 1e-2)
"""A point that lies within its error of the spectrum is moved to the right until it is clear. These are the first and
the last such moves, relative to the natural lam."""
WINDOWS = (6, 12, 24, 48)
CHECKS = np.array([0.37, -1.13])
"""The widths that `polynomials` tries, and the values of mu L / 2 at which it tests each."""


def half_turns(order: int) -> np.ndarray:
    """The values of mu L / 2 at which a polynomial of this degree is sampled. They are symmetric about 0."""
    return np.pi * (np.arange(order + 1) - order / 2) / (order + 1)


class Polynomials(NamedTuple):
    """D at the `half_turns`, over exp(log_size)."""

    values: Complex[np.ndarray, "m N+1"]
    slopes: Complex[np.ndarray, "m N+1"]
    log_size: Float[np.ndarray, " m"]
    error: Float[np.ndarray, " m"]


def polynomials(core: TrainEigenvalueProblem, lam: np.ndarray, xi: np.ndarray, *, slopes: bool) -> Polynomials:
    """xi has one row for each lam, or is the same for all.

    With many unknowns, most multipliers are huge or tiny. Then only a *window* of neighbouring powers of gamma is felt
    on the unit circle, and as few exponents determine D there.
    """
    order = core.setting.discretisation.rank
    xi = np.broadcast_to(xi, (len(lam), core.transverse))
    shape = len(lam), order + 1
    found = Polynomials(np.zeros(shape, complex), np.zeros(shape, complex), np.zeros(len(lam)), np.zeros(len(lam)))
    pending = np.arange(len(lam))
    for width in WINDOWS:
        if len(pending) and 2 * (width + len(CHECKS)) <= order + 1:
            turns = np.append(half_turns(width - 1), CHECKS)
            fitted, fits = _from_window(_sampled(core, lam[pending], xi[pending], turns, slopes), turns, order)
            for part, new in zip(found, fitted):
                part[pending] = new
            pending = pending[~fits]
    if len(pending):
        for part, new in zip(found, _sampled(core, lam[pending], xi[pending], half_turns(order), slopes)):
            part[pending] = new
    return found


def _from_window(samples: Polynomials, turns: np.ndarray, order: int) -> tuple[Polynomials, Bool[np.ndarray, " m"]]:
    """From the window that predicts the last samples best, which are the `CHECKS`. And whether it does so to rtol."""
    width = len(turns) - len(CHECKS)
    powers = np.arange(order + 2 - width)[:, None] + np.arange(width)

    def terms_at(some_turns: np.ndarray) -> Complex[np.ndarray, "windows turns width"]:
        return np.exp(1j * some_turns[:, None] * (2 * powers[:, None] - order))

    to_series = np.linalg.inv(terms_at(turns[:width]))
    predicted = np.einsum("wct,mt->mwc", terms_at(CHECKS) @ to_series, samples.values[:, :width])
    misses = abs(predicted - samples.values[:, None, width:]).max(-1)
    to_all = (terms_at(half_turns(order)) @ to_series)[misses.argmin(1)]
    values, slopes = ((to_all @ part[:, :width, None])[..., 0] for part in (samples.values, samples.slopes))
    return samples._replace(values=values, slopes=slopes), misses.min(1) <= samples.error


def _sampled(
    core: TrainEigenvalueProblem, lam: np.ndarray, xi: np.ndarray, turns: np.ndarray, slopes: bool
) -> Polynomials:
    """At these values of mu L / 2."""
    exponents = 2 * turns / core.cell
    waves = np.column_stack([xi.repeat(len(exponents), 0), np.tile(exponents, len(lam))])
    found = core.checked(lam.repeat(len(exponents)), waves, Request(slope=slopes))
    mantissa, slope, size, exponent = (
        part.reshape(len(lam), -1) for part in (found.mantissa, found.slope, found.size, found.exponent)
    )
    log_size = (np.log(size) + exponent.real).max(1)
    factors = np.exp(exponent - log_size[:, None])
    return Polynomials(mantissa * factors, slope * factors, log_size, np.full(len(lam), core.rtol))


class Multipliers(NamedTuple):
    """At some lam. A *log* is the logarithm of a root, and a slope is a derivative in lam."""

    lam: Complex[np.ndarray, " m"]
    logs: Complex[np.ndarray, "m N"]
    slopes: Complex[np.ndarray, "m N"]
    is_near: Bool[np.ndarray, "m N"]
    outer: Complex[np.ndarray, " m"]
    """The logarithm of the outer factor."""
    outer_slope: Complex[np.ndarray, " m"]
    margin: Float[np.ndarray, " m"]
    """The least |D| over the exponents, relative to its size without cancellation."""
    is_clear: Bool[np.ndarray, " m"]

    def take(self, index: np.ndarray | slice) -> "Multipliers":
        return Multipliers(*(part[index] for part in self))

    @property
    def inside(self) -> np.ndarray:
        return (self.logs.real < 0).sum(1)

    @property
    def distance(self) -> Float[np.ndarray, " m"]:
        """To the spectrum, by one step of Newton's method."""
        steps = np.where(self.is_near, abs(self.logs.real) / (abs(self.slopes) + 1e-300), np.inf)
        return np.minimum(steps.min(1), 1 / (abs(self.outer_slope) + 1e-300))


@np.errstate(all="ignore")
def _multipliers(core: TrainEigenvalueProblem, lam: np.ndarray, xi: np.ndarray) -> Multipliers:
    found = polynomials(core, lam, xi, slopes=True)
    order = found.values.shape[1] - 1
    powers = np.arange(order + 1)
    to_series = np.exp(1j * np.outer(half_turns(order), order - 2 * powers)) / (order + 1)
    series, changes = found.values @ to_series, found.slopes @ to_series
    # A root that is too large or too small to be known need only stay on its side of the circle.
    floor = 1e-15 * abs(series).max(1, keepdims=True) + 1e-300
    series[:, ::order] = np.where(abs(series[:, ::order]) > floor, series[:, ::order], floor)
    companions = np.zeros((len(lam), order, order), complex) + np.eye(order, k=-1)
    companions[:, 0] = -series[:, -2::-1] / series[:, -1:]
    roots = np.linalg.eigvals(companions) + 1e-30
    logs = np.log(roots)

    is_inside = logs.real < 0
    scaled_powers = np.exp(logs[..., None] * (powers - order * ~is_inside[..., None]))
    in_log = (scaled_powers @ (powers * series)[..., None])[..., 0]
    slopes = -(scaled_powers @ changes[..., None])[..., 0] / in_log
    is_near = (abs(logs.real) < NEAR) & (found.error[:, None] < 0.1 * abs(in_log))
    margin = abs(np.exp(1j * logs.imag[..., None] * powers) @ series[..., None]).min((1, 2))

    rows = np.arange(len(lam))
    best = np.argmax(abs(found.values), 1)
    half_turn = half_turns(order)[best]
    gamma = np.exp(2j * half_turn)[:, None]
    factors = np.where(is_inside, gamma - roots, 1 - gamma / roots)
    outer = np.log(found.values[rows, best]) + 1j * order * half_turn + found.log_size - np.log(factors).sum(1)
    of_factors = np.nan_to_num(slopes * np.where(is_inside, roots, gamma) / (gamma - roots))
    outer_slope = found.slopes[rows, best] / found.values[rows, best] + of_factors.sum(1)
    return Multipliers(lam, logs, slopes, is_near, outer, outer_slope, margin, margin > CLEAR * found.error)


class Scan(NamedTuple):
    """It is *clean* if it has neither a doubt, nor a crossing, nor loops."""

    points: Multipliers
    loops: int = 0
    """The eigenvalues inside at each exponent. They form closed curves."""
    crossing: complex | None = None
    """A point of the edge that lies on the spectrum, or within its error of that."""
    level: float = 0.0
    """The largest real part to which a point was pushed."""
    pushed: complex | None = None
    """That point, where it was before. It lies within its error of the spectrum."""

    @property
    def is_clean(self) -> bool:
        return not self.loops and self.crossing is None


class Edge(NamedTuple):
    """Of the region level < Re lam < radius, |Im lam| < radius, without a square notch about the origin."""

    level: float
    radius: float
    notch: float
    """Half its side."""
    finest: float
    """A natural lam, below which the first points do not crowd."""
    is_mirrored: bool
    """Whether the spectrum is symmetric about the real axis, so that the upper half of the edge serves."""

    def first_points(self) -> np.ndarray:
        """Clockwise."""
        level, radius, notch = self.level, self.radius, self.notch
        lowest = min(notch if notch > level else max(self.finest, level), radius / 2)
        heights = np.geomspace(lowest, radius, int(np.log(radius / lowest) / np.log(RATIO)) + 2)
        start = [notch, notch + 1j * lowest, (notch + level) / 2 + 1j * lowest] if notch > level else [level]
        upper = np.concatenate([start, level + 1j * heights, level + radius * np.array([1 / 4 + 1j, 1 + 1j, 1])])
        return upper if self.is_mirrored else np.append(upper, upper[-2::-1].conj())


def scan(cores: list[TrainEigenvalueProblem], edge: Edge, xi: np.ndarray) -> Scan:
    """The functions differ in rtol alone. A point that one leaves unclear goes on to the next."""

    least, most = cores[0].scale * np.array(PUSHES)
    pushed: list[tuple[float, complex | None]] = [(edge.level, None)]

    def at(lam: np.ndarray) -> Multipliers:
        found = _multipliers(cores[0], lam.copy(), xi)

        def again(is_wanted: np.ndarray, core: TrainEigenvalueProblem, pushes: np.ndarray) -> None:
            if is_wanted.any():
                for part, new in zip(found, _multipliers(core, (lam + pushes)[is_wanted], xi)):
                    part[is_wanted] = new

        for core in cores[1:]:
            again(found.margin < 100 * CLEAR * cores[0].rtol, core, 0 * lam)
        pushes = np.clip(lam.real, least, 1e4 * least) / 2
        while (is_wanted := ~found.is_clear & (pushes < most)).any():
            # The margin grows like a power of the distance: usually the square, since two roots are near.
            pushes = pushes * np.clip(np.sqrt(2 * CLEAR * cores[-1].rtol / (found.margin + 1e-300)), 3, 30)
            again(is_wanted, cores[-1], pushes)
        pushed.extend((new.real, complex(old)) for new, old in zip(found.lam, lam) if new != old)
        return found

    def with_more(points: Multipliers, intervals: np.ndarray, shares: np.ndarray) -> Multipliers:
        new = at(points.lam[intervals] + shares * np.diff(points.lam)[intervals])
        return Multipliers(*(np.insert(old, intervals + 1, own, 0) for old, own in zip(points, new)))

    def crossings(points: Multipliers) -> np.ndarray:
        clear = np.flatnonzero(points.is_clear)
        return clear[np.flatnonzero(np.diff(points.inside[clear]))]

    points = at(edge.first_points())
    for _ in range(MAX_ROUNDS):
        if len(crossings(points)):
            for _ in range(CROSSING_ROUNDS):
                points = with_more(points, crossings(points)[:1].repeat(7), np.arange(1, 8) / 8)
            return Scan(points, crossing=complex(points.lam[crossings(points)[0] + 1]))
        if not points.is_clear.all():
            return Scan(points, crossing=complex(points.lam[np.argmin(points.margin)]))
        turns, is_smooth = _outer_turns(points)
        intervals, shares = _further_points(points, is_smooth)
        if not len(intervals):
            loops = round(-turns.sum() / np.pi / (1 if edge.is_mirrored else 2))
            return Scan(points, loops, None, *max(pushed, key=lambda pair: pair[0]))
        if len(points.lam) + len(intervals) > MAX_POINTS:
            break
        points = with_more(points, intervals, shares)
    worst = points.lam[intervals[len(intervals) // 2]]
    raise ConvergenceError(f"{len(points.lam)} points do not resolve the Floquet multipliers near lam = {worst:.4g}")


def _outer_turns(points: Multipliers) -> tuple[np.ndarray, np.ndarray]:
    """By how much the outer factor turns on each interval, and whether it is smooth enough there for that to hold."""
    steps = np.diff(points.lam)
    predicted = steps * (points.outer_slope[1:] + points.outer_slope[:-1]) / 2
    defects = _wrapped(np.diff(points.outer) - predicted)
    return (predicted + defects).imag, (abs(defects) < DEFECT) & (abs(steps * np.diff(points.outer_slope)) < BEND)


def _wrapped(logs: np.ndarray) -> np.ndarray:
    return logs - 2j * np.pi * np.round(logs.imag / (2 * np.pi))


@np.errstate(all="ignore")
def _further_points(points: Multipliers, is_smooth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval of each, and its share of the way along that, in order."""
    steps = np.diff(points.lam)[:, None]
    is_coarse = ~is_smooth
    collisions = np.full(len(steps), np.nan)
    for end, direction in ((points.take(slice(-1)), 1), (points.take(slice(1, None)), -1)):
        moves = direction * steps * end.slopes
        is_coarse |= (end.is_near & (1 + moves.real / end.logs.real < 0.2)).any(1)

        # The share of the interval after which the tangents of two roots meet. It is complex if they pass each other.
        first, second = np.triu_indices(end.logs.shape[1], 1)
        offsets = np.where(end.is_near, abs(end.logs.real), np.inf)
        closing = moves[:, first] - moves[:, second]
        meeting = 0.5 - _wrapped(end.logs[:, first] - end.logs[:, second] + closing / 2) / closing
        nearest, furthest = (own(offsets[:, first], offsets[:, second]) for own in (np.minimum, np.maximum))
        collides = (furthest < COLLIDING) & (abs(closing) > nearest) & (abs(meeting - 0.5) < 0.6)
        is_coarse |= (collides & (abs(closing) > np.pi)).any(1)
        if len(first):
            share = np.where(collides & (abs(meeting.real - 0.5) < 0.5), meeting.real, np.inf).min(1)
            collisions = np.where(np.isfinite(share), share if direction > 0 else 1 - share, collisions)

    # A collision is closed in from both sides, so that its interval shrinks as fast as the prediction improves.
    shares = np.column_stack([np.where(is_coarse, 0.5, np.nan), collisions[:, None] + [-0.02, 0, 0.02]])
    shares = np.sort(np.where((shares > 1e-3) & (shares < 1 - 1e-3), shares, np.nan), 1)
    intervals, columns = np.nonzero(np.isfinite(shares))
    return intervals, shares[intervals, columns]
