"""The logarithm of a function D around the edge of a region, sampled until its phase is resolved:

    |log D(next point) - log D(point)| < LARGEST_CHANGE.

Then no turn can hide between two samples, and the changes of the phase add up to 2 pi times the winding number.
"""

from collections import defaultdict
from collections.abc import Callable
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
FAR_OFF = 2 * LARGEST_CHANGE
"""An interval with a larger change is quartered, since its halves would fail too."""
LARGEST_PHASE_ERROR = 0.3
"""A value whose estimated relative error exceeds this has no phase."""
LARGEST_KEPT_ERROR = 0.01
"""Once a finer function is called on, it replaces every value whose estimated relative error exceeds this."""
AIMED = 2.0 ** -np.arange(1, 5)
"""An interval that holds the likely cause of its own change gets points at these distances from it, relative to the
interval's farther end. So one round does the work of four halvings."""
BESIDE = 0.1
"""A zero this near an interval, relative to its length, is such a cause. So is a corner or a branch point on it."""
SMALLEST_INTERVAL = 1e-13
"""Relative to |lam|. Points that lie closer differ only by rounding, so a zero lies on the contour."""
MAX_ROUNDS = 70
"""Of refinement. So many halvings would take any interval below rounding error."""
MAX_POINTS = 50_000
"""On one contour. A function that needs more is noisy, or winds too fast."""
FIRST_INTERVALS = 24
"""The first samples cut a contour into at least this many."""
GRADING = 0.45
"""The first samples lie this fraction of |lam| apart, since low frequencies hold structure on every scale."""
ECHO_RADIANS = 3.0
"""Next to the axis an echo turns by less than this between two of them, so it cannot pass for a constant."""
MOST_FOR_ECHOES = 5000
"""On one edge."""


class Contour(NamedTuple):
    points: Complex[np.ndarray, " m"]
    logs: Complex[np.ndarray, " m"]
    """The logarithm at the points, with a continuous imaginary part."""
    winding: int
    margin: float
    """The smallest value, relative to the size that it would have without cancellation."""
    request: Request


def _not_analytic(symptom: str) -> ContourError:
    """It keeps its symptom apart from its advice, for a caller who has chosen the region in the user's stead."""
    error = ContourError(f"{symptom} Keep the region to the right of that.")
    error._symptom = symptom
    return error


def symptom_of(error: JaxEvansError) -> str | None:
    """If a contour has shown that the function is not analytic in its region, a sentence that says how."""
    return error._symptom if isinstance(error, ContourError) else None


def _first_points(edge: Edge, spacing: float, floor: float, landmarks: np.ndarray, echo_time: float) -> np.ndarray:
    """From the start of the edge to just before its end. Mirrored edges get mirrored points."""
    if (edge.start + edge.end).imag < 0:
        center = None if edge.center is None else edge.center.conjugate()
        mirrored = Edge(edge.end.conjugate(), edge.start.conjugate(), center)
        points = _first_points(mirrored, spacing, floor, landmarks.conj(), echo_time)
        return np.append(edge.start, points[:0:-1].conj())
    length = edge.length
    t = [0.0]
    while t[-1] < 1:
        # Irregular steps, so that no steady winding is aliased on every interval.
        jitter = 0.7 + 0.3 * (len(t) * 0.618034 % 1)
        lam = edge.at(t[-1])
        step = min(spacing, length / 3, GRADING * max(abs(lam), floor))
        if echo_time:
            step = min(step, max(ECHO_RADIANS / echo_time, lam.real / 2, length / MOST_FOR_ECHOES))
        t.append(t[-1] + max(jitter * step / length, 1e-15))
    is_last_step_short = 1 - t[-2] < 0.3 * (t[-1] - t[-2])
    places = np.array(t[:-2] if is_last_step_short else t[:-1])
    if edge.center is None and len(landmarks):
        near = (landmarks - edge.start) / (edge.end - edge.start)
        is_on_edge = (abs(near.imag) < 1e-9) & (near.real > 1e-9) & (near.real < 1 - 1e-9)
        extra = near.real[is_on_edge]
        places = np.unique(np.append(places, np.unique(extra.round(9))))
    return np.append(edge.start, edge.at(places[1:]))


def _next(values: np.ndarray) -> np.ndarray:
    """For each point of a loop, the entry of the one after it. `np.roll` takes five times as long."""
    return np.concatenate([values[1:], values[:1]])


def _previous(values: np.ndarray) -> np.ndarray:
    return np.concatenate([values[-1:], values[:-1]])


def _wrapped(logs: np.ndarray) -> np.ndarray:
    """Differences from each point to the next around the loop, with imaginary parts between -pi and pi."""
    changes = _next(logs) - logs
    return changes - 2j * np.pi * np.rint(changes.imag / (2 * np.pi))


SAMPLE = np.dtype([("lam", complex), ("center", complex), ("logs", complex, 4), ("margin", float), ("level", int)])
"""A point of a contour, with the center of the arc that starts there (NaN for a straight piece); the logarithms of D,
of the overlap of its bases, and of the spectral gap at each end; and the level of the function that gives them.
A point that still needs its value has the margin NaN."""


def _wanted_samples(lam: np.ndarray, centers: np.ndarray, levels: np.ndarray | int) -> np.ndarray:
    samples = np.zeros(len(lam), SAMPLE)
    samples["lam"] = lam
    samples["center"] = centers
    samples["margin"] = np.nan
    samples["level"] = levels
    return samples


class Finer(NamedTuple):
    """The same function with smaller rtols, for the points of a contour at which the first is lost in its error."""

    functions: tuple[Callable[[], Analytic], ...]
    """Of the *levels* 1, 2 and so on, by falling rtol. Each is built only if it is needed."""
    from_error: float = LARGEST_PHASE_ERROR
    """The estimated relative error of a value that calls on the next."""


NONE_FINER = Finer(())


class _ContourSampler:
    """One contour in the making."""

    def __init__(self, problem: Analytic, region: Region, xi: np.ndarray, finer: Finer, echo_time: float) -> None:
        self.problem = problem
        self.problems = [problem]
        """Of each level that has been called on."""
        self.region = region
        self.xi = xi
        self.finer = finer
        self.echo_time = echo_time
        self.size = sum(edge.length for edge in region.edges())
        self.causes = np.append([edge.start for edge in region.edges()], problem.branch_points(xi))
        """Where the function is likely to turn quickly."""
        self._start(Request(on_contour=True))

    def _start(self, request: Request) -> None:
        self.request = request
        self.rounds = 0
        edges = self.region.edges()
        landmarks = self.problem.landmarks(self.xi)
        off_origin = abs(landmarks[abs(landmarks) > 1e-6 * abs(landmarks).max(initial=0)])
        floor = 1e-3 * min(self.problem.scale, self.size, *off_origin)
        # An indentation at the origin is the finest structure that the caller has asked about.
        floor = min(floor, *(abs(edge.start) or floor for edge in edges))
        spacing = self.size / FIRST_INTERVALS
        pieces = [_first_points(edge, spacing, float(floor), landmarks, self.echo_time) for edge in edges]
        centers = np.array([np.nan if edge.center is None else edge.center for edge in edges], complex)
        self.samples = _wanted_samples(np.concatenate(pieces), centers.repeat(list(map(len, pieces))), 0)

    def wanted(self) -> tuple[int, np.ndarray]:
        """The lowest level that still has to give values, and the places of its points."""
        places = np.flatnonzero(np.isnan(self.samples["margin"]))
        levels = self.samples["level"][places]
        return int(levels.min()), places[levels == levels.min()]

    def on_contour(self, lam: complex) -> ContourError:
        advice = "Move the contour"
        if abs(lam) < 1e-6 * self.size:
            advice = "Leave the origin out, as in Semicircle(radius, inner=1e-4), or enlarge inner"
        place = self.problem.describe(lam, self.xi)
        return NearZeroError(
            f"a zero lies on the contour, or too close to it to tell its side, near {place}. "
            f"{advice}, or ask for a smaller rtol."
        ).at(lam)

    def take(self, level: int, places: np.ndarray, values: Values) -> Contour | None:
        """Take the values at the wanted points. Returns the contour once it is resolved."""
        self._store(level, places, values)
        if np.isnan(self.samples["margin"]).any():
            return None
        return self._refine_or_finish()

    def _store(self, level: int, places: np.ndarray, values: Values) -> None:
        samples = self.samples
        if values.status.any():
            index = int(np.argmax(values.status))
            raise self.problem.refusal(Status(values.status[index]), samples["lam"][places[index]], self.xi)
        with np.errstate(all="ignore"):
            margins = np.where(abs(values.mantissa) > 0, abs(values.mantissa) / values.size, 0)
            samples["logs"][places, 0] = np.log(values.mantissa) + values.exponent
        samples["logs"][places, 1] = values.log_overlap
        samples["logs"][places, 2:] = values.log_gaps
        margins = np.where(np.isnan(margins), 0, margins)
        samples["margin"][places] = margins
        rtol = self.problems[level].rtol
        if level < len(self.finer.functions):
            self._hand_on(level, margins.min())
        elif not margins.min() * LARGEST_PHASE_ERROR > rtol:
            raise self.on_contour(samples["lam"][places[np.argmin(margins)]])

    def _refine_or_finish(self) -> Contour | None:
        samples = self.samples
        self.rounds += 1
        changes = _wrapped(samples["logs"])
        lengths = abs(_next(samples["lam"]) - samples["lam"])
        rates = abs(changes).max(1) / lengths
        rates_nearby = np.maximum(rates, np.maximum(_next(rates), _previous(rates)))
        coarse = np.flatnonzero(~(lengths * rates_nearby <= LARGEST_CHANGE))
        if not len(coarse):
            return self._finish(changes)
        worst = coarse[np.argmax(rates[coarse])]
        self._require_progress(samples["lam"][worst], lengths[worst], changes[worst], len(samples) + len(coarse))
        self._divide(coarse, changes[coarse])
        return None

    def _hand_on(self, level: int, least_margin: float) -> None:
        """Hand the vague points of a level to the next, if that is in use or if this margin calls on it."""
        rtol = self.problems[level].rtol
        if level + 1 == len(self.problems):
            if least_margin * self.finer.from_error > rtol:
                return
            self.problems.append(self.finer.functions[level]())
        is_vague = (self.samples["level"] == level) & (self.samples["margin"] * LARGEST_KEPT_ERROR <= rtol)
        self.samples["level"][is_vague] += 1
        self.samples["margin"][is_vague] = np.nan

    def _require_progress(self, lam: complex, length: float, changes: np.ndarray, points: int) -> None:
        """The first three arguments are those of the interval on which the logarithms change fastest."""
        if length < SMALLEST_INTERVAL * max(abs(lam), 1e-6 * self.size) or self.rounds > MAX_ROUNDS:
            if abs(changes[1:]).max() > LARGEST_CHANGE / 2:
                raise _not_analytic(
                    f"the contour meets a branch cut or the essential spectrum near "
                    f"{self.problem.describe(lam, self.xi)}, so the function is not analytic in the region."
                ).at(lam)
            raise self.on_contour(lam)
        if points > MAX_POINTS:
            raise ContourError(
                f"the phase is not resolved with {MAX_POINTS:,} points: the function is noisy, or winds too fast near "
                f"{self.problem.describe(lam, self.xi)}. Use a smaller region."
            )

    def _divide(self, coarse: np.ndarray, changes: np.ndarray) -> None:
        """Halve these intervals; or quarter those whose halves would fail too; or grade them: see `AIMED`."""
        starts = self.samples["lam"][coarse]
        ends = _next(self.samples["lam"])[coarse]
        centers = self.samples["center"][coarse]
        middles = _halfway(starts, ends, centers)
        quarters = np.column_stack([_halfway(starts, middles, centers), middles, _halfway(middles, ends, centers)])
        sizes = abs(changes).max(1)
        has_room = abs(ends - starts) * AIMED[-1] ** 3 > SMALLEST_INTERVAL * abs(middles)
        is_far_off = has_room & (sizes > FAR_OFF)
        points = [three if takes_all else three[1:2] for three, takes_all in zip(quarters, is_far_off)]
        causes = self._causes(starts, ends, changes[:, 0])
        is_graded = np.isnan(centers) & has_room & (sizes > LARGEST_CHANGE) & np.isfinite(causes)
        for index in np.flatnonzero(is_graded):
            points[index] = _graded(starts[index], ends[index], causes[index])
        counts = list(map(len, points))
        levels = np.maximum(self.samples["level"], _next(self.samples["level"]))[coarse]
        new = _wanted_samples(np.concatenate(points), centers.repeat(counts), levels.repeat(counts))
        places = np.append(np.arange(len(self.samples)), coarse.repeat(counts))
        self.samples = np.concatenate([self.samples, new])[np.argsort(places, kind="stable")]

    def _causes(self, starts: np.ndarray, ends: np.ndarray, changes: np.ndarray) -> np.ndarray:
        """The place of each, as a fraction of an interval across which log D changes by this much. NaN for none."""
        with np.errstate(all="ignore"):
            places = (self.causes[:, None] - starts) / (ends - starts)
            zeros = 1 / (1 - np.exp(changes))  # of the straight lines through both values
        is_on_it = (abs(places.imag) < 1e-6) & (abs(places.real - 0.5) < 0.5 + 1e-9)
        known = np.where(is_on_it.sum(0) == 1, np.where(is_on_it, places.real, 0).sum(0), np.nan)
        is_beside = (abs(zeros.imag) < BESIDE) & (zeros.real > 0) & (zeros.real < 1)
        return np.where(is_beside, zeros.real, known)

    def suspects(self, level: int) -> np.ndarray:
        """The points of this level at which a zero is so close that its own error decides whether its side is
        known. The margin may not show that."""
        lam = self.samples["lam"]
        if not np.isfinite(self.samples["margin"].min()):
            return lam[:0]  # the function gives no estimate of its error
        with np.errstate(divide="ignore"):
            distances = abs((_next(lam) - lam) / _wrapped(self.samples["logs"][:, 0]))
        is_nearest = (distances <= _previous(distances)) & (distances < _next(distances))
        is_close = distances < np.sqrt(self.problems[level].rtol) * (abs(lam) + self.problem.scale)
        return lam[is_nearest & is_close & (self.samples["level"] == level)]

    def _finish(self, changes: np.ndarray) -> Contour | None:
        # Each change is resolved and the loop closes, so these sums are whole turns up to rounding error.
        winding, overlap_winding, *gap_windings = np.rint(changes.imag.sum(0) / (2 * np.pi)).astype(int)
        if any(gap_windings) and not self.problem.gaps_may_wind:
            raise _not_analytic(
                "there is no consistent splitting throughout the region: essential spectrum, or a singularity of the "
                "matrix, lies inside it."
            )
        points = self.samples["lam"].copy()
        other = self.problem.other_bases(points, self.xi, self.request, overlap_winding) if overlap_winding else None
        if other is not None:
            self._start(other)
            return None
        logs = self.samples["logs"][0, 0] + np.append(0, np.cumsum(changes[:-1, 0]))
        return Contour(points, logs, int(winding), float(self.samples["margin"].min()), self.request)

    def require_no_pole(self, contour: Contour) -> None:
        if contour.winding < 0:
            refuse_poles(self.problem, contour.points, self.xi)
            raise ContourError(
                f"the winding number is {contour.winding}: the function has a pole in the region, or is not analytic."
            )


def _halfway(starts: np.ndarray, ends: np.ndarray, centers: np.ndarray) -> np.ndarray:
    """On the arcs about these centers, or on a straight line where that is NaN."""
    middles = (starts + ends) / 2
    with np.errstate(all="ignore"):
        radii = (abs(starts - centers) + abs(ends - centers)) / 2
        bent = centers + (middles - centers) * (radii / abs(middles - centers))
    return np.where(np.isnan(centers), middles, bent)


def _graded(start: complex, end: complex, cause: float) -> np.ndarray:
    """Points between two others, ever closer to this fraction. Mirrored intervals get exactly mirrored points."""
    if (start + end).imag < 0:
        return _graded(end.conjugate(), start.conjugate(), 1 - cause)[::-1].conj()
    cause = round(cause, 6)
    offsets = max(cause, 1 - cause) * np.append(-AIMED, AIMED[::-1])
    is_inside = (cause + 1.3 * offsets > 0) & (cause + 1.3 * offsets < 1)
    return start + (end - start) * (cause + offsets[is_inside])


def distinct(
    problem: Analytic, lam: np.ndarray, xi: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Each frequency once, with like ones side by side; the place of each given one; and which were conjugated.

    Conjugate symmetry also reverses xi, so it serves only where that is harmless.
    """
    is_mirrored = problem.is_real & (~xi.any(1) | problem.is_even) & (lam.imag < 0)
    lam = np.where(is_mirrored, lam.conj(), lam) + 0.0
    order = np.lexsort([lam.imag, lam.real, *xi.T[::-1]])
    lam = lam[order]
    xi = xi[order]
    is_new = np.append(True, (lam[1:] != lam[:-1]) | (xi[1:] != xi[:-1]).any(1))
    places = (np.cumsum(is_new) - 1)[np.argsort(order)]
    return lam[is_new], xi[is_new], places, is_mirrored


def _evaluate(problem: Analytic, lam: np.ndarray, xi: np.ndarray, request: Request) -> Values:
    lam, xi, places, is_mirrored = distinct(problem, lam, xi)
    values = problem.evaluate(lam, xi, request).take(places)
    return Values(*(np.where(is_mirrored, np.conj(part).T, part.T).T for part in values))


def _together(problem: Analytic, wishes: list[tuple[np.ndarray, np.ndarray]], request: Request) -> list[Values]:
    """The values for each pair of some lam and one xi, from one batch."""
    counts = [len(lam) for lam, _ in wishes]
    every_xi = np.repeat([xi for _, xi in wishes], counts, 0)
    values = _evaluate(problem, np.concatenate([lam for lam, _ in wishes]), every_xi, request)
    return [values.take(slice(last - count, last)) for count, last in zip(counts, np.cumsum(counts))]


Outcome = Contour | JaxEvansError


def trace_contours(
    problem: Analytic,
    jobs: list[tuple[Region, np.ndarray]],
    finer: Finer = NONE_FINER,
    *,
    resolves_echoes: bool = True,
) -> list[Outcome]:
    """The contour of each region at its xi, or why there is none. All of them share each batch."""
    echo_time = problem.echo_time if resolves_echoes else 0.0
    samplers = [_ContourSampler(problem, region, xi, finer, echo_time) for region, xi in jobs]
    outcomes: dict[_ContourSampler, Outcome] = {}
    while active := [sampler for sampler in samplers if sampler not in outcomes]:
        level, groups = _next_batches(active)
        for request, group in groups.items():
            points = sum(len(places) for _, places in group)
            report(f"winding numbers: {len(outcomes)} of {len(jobs)} done, {points:,} more points")
            outcomes |= _take_batch(level, request, group)

    outcomes |= _hidden_zeros([sampler for sampler in samplers if isinstance(outcomes[sampler], Contour)])
    for sampler, outcome in outcomes.items():
        try:
            if isinstance(outcome, Contour):
                sampler.require_no_pole(outcome)
        except JaxEvansError as error:
            outcomes[sampler] = error
    return [outcomes[sampler] for sampler in samplers]


Group = list[tuple[_ContourSampler, np.ndarray]]
"""Samplers that share a batch, each with the places of its points."""


def _next_batches(samplers: list[_ContourSampler]) -> tuple[int, dict[Request, Group]]:
    """Of the lowest level that is wanted. A finer function waits, since the coarser may yet send it more points."""
    wanted = {sampler: sampler.wanted() for sampler in samplers}
    lowest = min(level for level, _ in wanted.values())
    groups = defaultdict(list)
    for sampler, (level, places) in wanted.items():
        if level == lowest:
            groups[sampler.request].append((sampler, places))
    return lowest, groups


def _take_batch(level: int, request: Request, group: Group) -> dict[_ContourSampler, Outcome]:
    """The outcomes of the contours that it ends."""
    first, _ = group[0]
    wishes = [(sampler.samples["lam"][places], sampler.xi) for sampler, places in group]
    outcomes: dict[_ContourSampler, Outcome] = {}
    for (sampler, places), values in zip(group, _together(first.problems[level], wishes, request)):
        try:
            if contour := sampler.take(level, places, values):
                outcomes[sampler] = contour
        except JaxEvansError as error:
            outcomes[sampler] = error
    return outcomes


def _hidden_zeros(samplers: list[_ContourSampler]) -> dict[_ContourSampler, JaxEvansError]:
    """The refusals of those finished contours on which a zero is lost in the error of the function."""
    suspects = defaultdict(list)
    for sampler in samplers:
        for level, problem in enumerate(sampler.problems):
            if len(lam := sampler.suspects(level)):
                suspects[problem].append((sampler, lam))
    refusals: dict[_ContourSampler, JaxEvansError] = {}
    for problem, group in suspects.items():
        wishes = [(lam, sampler.xi) for sampler, lam in group]
        for (sampler, lam), values in zip(group, _together(problem, wishes, NEWTON)):
            has_no_phase = abs(values.mantissa) * LARGEST_PHASE_ERROR <= problem.rtol * values.size
            is_lost = (values.status == Status.OK) & has_no_phase
            if is_lost.any():
                refusals[sampler] = sampler.on_contour(lam[np.argmax(is_lost)])
    return refusals
