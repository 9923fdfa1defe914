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
"""Between two points, the slope of log a times their distance may change by this."""
DEFECT = 0.3
"""Between two points, the trapezoid rule may miss the change of log a by this."""
RATIO = 1.6
"""Of the first points along the axis. Below 2, the tangent of a parabola through the origin stays clear of 0."""
MAX_ROUNDS = 40
"""Of adding points. Forty halvings take an interval to 1e-12 of its length."""
MAX_POINTS = 6000
"""A scan that needs more than these gives up."""
CROSSING_ROUNDS = 3
"""Each narrows a crossing down eight times."""
PUSHES = (1e-9, 1e-2)
"""A point that lies within its error of the spectrum is moved to the right until it is clear. These are the first and
the last such moves, relative to the natural lam."""
WINDOWS = (6, 12, 24, 48)
"""The widths that `polynomials` tries, as numbers of powers of gamma."""
CHECKS = np.array([0.37, -1.13])
"""The values of mu L / 2 at which it tests each."""


def half_turns(order: int) -> np.ndarray:
    """The values of mu L / 2 at which a polynomial of this degree is sampled. They are symmetric about 0."""
    return np.pi * (np.arange(order + 1) - order / 2) / (order + 1)


class Polynomials(NamedTuple):
    """D at the `half_turns`, over exp(log_size)."""

    values: Complex[np.ndarray, "m N+1"]
    slopes: Complex[np.ndarray, "m N+1"]
    log_size: Float[np.ndarray, " m"]
    error: Float[np.ndarray, " m"]


def _overwrite(old: tuple[np.ndarray, ...], rows: np.ndarray, new: tuple[np.ndarray, ...]) -> None:
    """These rows of each array of a record."""
    for old_part, new_part in zip(old, new):
        old_part[rows] = new_part


def polynomials(problem: TrainEigenvalueProblem, lam: np.ndarray, xi: np.ndarray, *, slopes: bool) -> Polynomials:
    """xi has one row for each lam, or is the same for all.

    With many unknowns, most multipliers are huge or tiny. Then only a *window* of neighbouring powers of gamma is felt
    on the unit circle, and as few exponents determine D there.
    """
    order = problem.setting.discretisation.rank
    xi = np.broadcast_to(xi, (len(lam), problem.transverse))
    shape = len(lam), order + 1
    found = Polynomials(np.zeros(shape, complex), np.zeros(shape, complex), np.zeros(len(lam)), np.zeros(len(lam)))
    pending = np.arange(len(lam))
    for width in WINDOWS:
        if len(pending) and 2 * (width + len(CHECKS)) <= order + 1:
            turns = np.append(half_turns(width - 1), CHECKS)
            samples = _sampled(problem, lam[pending], xi[pending], turns, slopes)
            fitted, fits = _from_window(samples, turns, order)
            _overwrite(found, pending, fitted)
            pending = pending[~fits]
    if len(pending):
        _overwrite(found, pending, _sampled(problem, lam[pending], xi[pending], half_turns(order), slopes))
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
    problem: TrainEigenvalueProblem, lam: np.ndarray, xi: np.ndarray, turns: np.ndarray, slopes: bool
) -> Polynomials:
    """At these values of mu L / 2."""
    exponents = 2 * turns / problem.cell
    waves = np.column_stack([xi.repeat(len(exponents), 0), np.tile(exponents, len(lam))])
    found = problem.checked(lam.repeat(len(exponents)), waves, Request(slope=slopes))
    mantissa, slope, size, exponent = (
        part.reshape(len(lam), -1) for part in (found.mantissa, found.slope, found.size, found.exponent)
    )
    log_size = (np.log(size) + exponent.real).max(1)
    factors = np.exp(exponent - log_size[:, None])
    return Polynomials(mantissa * factors, slope * factors, log_size, np.full(len(lam), problem.rtol))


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
        """The number of roots inside the unit circle."""
        return (self.logs.real < 0).sum(1)

    @property
    def crossings(self) -> np.ndarray:
        """The indices of the clear points whose next clear one has another number of roots inside."""
        clear = np.flatnonzero(self.is_clear)
        return clear[np.flatnonzero(np.diff(self.inside[clear]))]

    @property
    def distance(self) -> Float[np.ndarray, " m"]:
        """To the spectrum, by one step of Newton's method."""
        steps = np.where(self.is_near, abs(self.logs.real) / (abs(self.slopes) + 1e-300), np.inf)
        return np.minimum(steps.min(1), 1 / (abs(self.outer_slope) + 1e-300))


@np.errstate(all="ignore")
def _multipliers(problem: TrainEigenvalueProblem, lam: np.ndarray, xi: np.ndarray) -> Multipliers:
    found = polynomials(problem, lam, xi, slopes=True)
    order = found.values.shape[1] - 1
    powers = np.arange(order + 1)
    to_series = np.exp(1j * np.outer(half_turns(order), order - 2 * powers)) / (order + 1)
    series, changes = found.values @ to_series, found.slopes @ to_series
    # A root that is too large or too small to be known need only stay on its side of the circle.
    floor = 1e-15 * abs(series).max(1, keepdims=True) + 1e-300
    ends = series[:, [0, order]]
    series[:, [0, order]] = np.where(abs(ends) > floor, ends, floor)
    companions = np.zeros((len(lam), order, order), complex) + np.eye(order, k=-1)
    companions[:, 0] = -series[:, -2::-1] / series[:, -1:]
    roots = np.linalg.eigvals(companions) + 1e-30
    logs = np.log(roots)

    # Outside the circle P is divided by its highest power, so that nothing overflows.
    is_inside = logs.real < 0
    scaled_powers = np.exp(logs[..., None] * np.where(is_inside[..., None], powers, powers - order))
    in_log = (scaled_powers @ (powers * series)[..., None])[..., 0]
    slopes = -(scaled_powers @ changes[..., None])[..., 0] / in_log
    is_near = (abs(logs.real) < NEAR) & (found.error[:, None] < 0.1 * abs(in_log))
    on_the_circle = np.exp(1j * logs.imag[..., None] * powers) @ series[..., None]
    margin = abs(on_the_circle).min((1, 2))
    outer, outer_slope = _outer_factor(found, roots, slopes, is_inside)
    return Multipliers(lam, logs, slopes, is_near, outer, outer_slope, margin, margin > CLEAR * found.error)


def _outer_factor(
    found: Polynomials, roots: np.ndarray, log_slopes: np.ndarray, is_inside: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Its logarithm and the slope of that, from the exponent at which D is largest."""
    order = roots.shape[1]
    best = np.argmax(abs(found.values), 1)
    rows = np.arange(len(best))
    value, slope = found.values[rows, best], found.slopes[rows, best]
    half_turn = half_turns(order)[best]
    gamma = np.exp(2j * half_turn)[:, None]
    factors = np.where(is_inside, gamma - roots, 1 - gamma / roots)
    outer = np.log(value) + 1j * order * half_turn + found.log_size - np.log(factors).sum(1)
    of_factors = np.nan_to_num(log_slopes * np.where(is_inside, roots, gamma) / (gamma - roots))
    return outer, slope / value + of_factors.sum(1)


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


class ScanRegion(NamedTuple):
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
        has_notch = notch > level
        lowest = min(notch if has_notch else max(self.finest, level), radius / 2)
        count = int(np.log(radius / lowest) / np.log(RATIO)) + 2
        heights = np.geomspace(lowest, radius, count)
        start = [notch, notch + 1j * lowest, (notch + level) / 2 + 1j * lowest] if has_notch else [level]
        upper = np.concatenate([start, level + 1j * heights, level + radius * np.array([1 / 4 + 1j, 1 + 1j, 1])])
        return upper if self.is_mirrored else np.append(upper, upper[-2::-1].conj())


class _Sampler:
    """The multipliers at points of an edge. It keeps the point that had to be pushed furthest to be clear."""

    def __init__(self, problems: list[TrainEigenvalueProblem], edge: ScanRegion, xi: np.ndarray) -> None:
        self.problems = problems
        self.xi = xi
        self.level = edge.level
        self.pushed: complex | None = None

    def at(self, lam: np.ndarray) -> Multipliers:
        coarsest, finest = self.problems[0], self.problems[-1]
        found = _multipliers(coarsest, lam.copy(), self.xi)
        for finer in self.problems[1:]:
            is_doubtful = found.margin < 100 * CLEAR * coarsest.rtol
            if is_doubtful.any():
                _overwrite(found, is_doubtful, _multipliers(finer, lam[is_doubtful], self.xi))

        least, most = coarsest.scale * np.array(PUSHES)
        pushes = np.clip(lam.real, least, 1e4 * least) / 2
        while (is_pushed := ~found.is_clear & (pushes < most)).any():
            # The margin grows like a power of the distance: usually the square, since two roots are near.
            shortfall = 2 * CLEAR * finest.rtol / (found.margin + 1e-300)
            pushes = pushes * np.clip(np.sqrt(shortfall), 3, 30)
            _overwrite(found, is_pushed, _multipliers(finest, (lam + pushes)[is_pushed], self.xi))
        for new, old in zip(found.lam, lam):
            if new != old and new.real > self.level:
                self.level, self.pushed = new.real, complex(old)
        return found

    def with_more(self, points: Multipliers, intervals: np.ndarray, shares: np.ndarray) -> Multipliers:
        """Each new point lies at its share of the way along its interval."""
        added = self.at(points.lam[intervals] + shares * np.diff(points.lam)[intervals])
        return Multipliers(*(np.insert(old, intervals + 1, new, 0) for old, new in zip(points, added)))


def scan(problems: list[TrainEigenvalueProblem], edge: ScanRegion, xi: np.ndarray) -> Scan:
    """The problems differ in rtol alone. A point that one leaves unclear goes on to the next."""
    sampler = _Sampler(problems, edge, xi)
    points = sampler.at(edge.first_points())
    for _ in range(MAX_ROUNDS):
        if len(points.crossings):
            for _ in range(CROSSING_ROUNDS):
                points = sampler.with_more(points, points.crossings[:1].repeat(7), np.arange(1, 8) / 8)
            return Scan(points, crossing=complex(points.lam[points.crossings[0] + 1]))
        if not points.is_clear.all():
            return Scan(points, crossing=complex(points.lam[np.argmin(points.margin)]))
        turns, is_smooth = _outer_turns(points)
        intervals, shares = _further_points(points, is_smooth)
        if not len(intervals):
            turn_of_a_loop = np.pi if edge.is_mirrored else 2 * np.pi
            loops = round(-turns.sum() / turn_of_a_loop)
            return Scan(points, loops, level=sampler.level, pushed=sampler.pushed)
        if len(points.lam) + len(intervals) > MAX_POINTS:
            break
        points = sampler.with_more(points, intervals, shares)
    worst = points.lam[intervals[len(intervals) // 2]]
    raise ConvergenceError(f"{len(points.lam)} points do not resolve the Floquet multipliers near lam = {worst:.4g}")


def _outer_turns(points: Multipliers) -> tuple[np.ndarray, np.ndarray]:
    """By how much the outer factor turns on each interval, and whether it is smooth enough there for that to hold."""
    steps = np.diff(points.lam)
    predicted = steps * (points.outer_slope[1:] + points.outer_slope[:-1]) / 2
    defects = _wrapped(np.diff(points.outer) - predicted)
    bends = steps * np.diff(points.outer_slope)
    is_smooth = (abs(defects) < DEFECT) & (abs(bends) < BEND)
    return (predicted + defects).imag, is_smooth


def _wrapped(logs: np.ndarray) -> np.ndarray:
    return logs - 2j * np.pi * np.round(logs.imag / (2 * np.pi))


def _collisions(end: Multipliers, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From one end of each interval, and the moves of the logs over it along their tangents.

    Returns the share of the interval after which two roots first meet, or inf; and whether it is too long to tell.
    """
    first, second = np.triu_indices(end.logs.shape[1], 1)
    closing = moves[:, first] - moves[:, second]
    # This share is complex if the two pass each other.
    meeting = 0.5 - _wrapped(end.logs[:, first] - end.logs[:, second] + closing / 2) / closing
    offsets = np.where(end.is_near, abs(end.logs.real), np.inf)
    nearest = np.minimum(offsets[:, first], offsets[:, second])
    furthest = np.maximum(offsets[:, first], offsets[:, second])
    collides = (furthest < COLLIDING) & (abs(closing) > nearest) & (abs(meeting - 0.5) < 0.6)
    is_within = collides & (abs(meeting.real - 0.5) < 0.5)
    shares = np.where(is_within, meeting.real, np.inf).min(1, initial=np.inf)
    return shares, (collides & (abs(closing) > np.pi)).any(1)


@np.errstate(all="ignore")
def _further_points(points: Multipliers, is_smooth: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval of each, and its share of the way along that, in order."""
    steps = np.diff(points.lam)[:, None]
    is_coarse = ~is_smooth
    collisions = np.full(len(steps), np.nan)
    for end, direction in ((points.take(slice(-1)), 1), (points.take(slice(1, None)), -1)):
        moves = direction * steps * end.slopes
        heads_for_the_circle = end.is_near & (1 + moves.real / end.logs.real < 0.2)
        from_the_end, is_too_long = _collisions(end, moves)
        is_coarse |= heads_for_the_circle.any(1) | is_too_long
        from_the_start = from_the_end if direction > 0 else 1 - from_the_end
        collisions = np.where(np.isfinite(from_the_start), from_the_start, collisions)

    # A collision is closed in from both sides, so that its interval shrinks as fast as the prediction improves.
    shares = np.column_stack([np.where(is_coarse, 0.5, np.nan), collisions[:, None] + [-0.02, 0, 0.02]])
    shares = np.sort(np.where((shares > 1e-3) & (shares < 1 - 1e-3), shares, np.nan), 1)
    intervals, columns = np.nonzero(np.isfinite(shares))
    return intervals, shares[intervals, columns]
