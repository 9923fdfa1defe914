"""The unstable eigenvalues at single values of xi. Everything here is in the natural frame: see equations/laws.py."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..equations.laws import Frame
from ..errors import JaxEvansError, NearZeroError
from ..evans.analytic import SHARPEST
from ..evans.evans import eigenvalue_problem
from ..evans.problem import EigenvalueProblem
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.progress import logger, report
from ..zeros.contours import (
    LARGEST_KEPT_ERROR,
    LARGEST_PHASE_ERROR,
    NONE_FINER,
    Contour,
    Finer,
    Outcome,
    distinct,
    symptom_of,
    trace_contours,
)
from ..zeros.finding import Zeros, locate, locate_together, with_more
from ..zeros.newton import Found
from ..zeros.origin import Origin, examine_origin
from ..zeros.regions import Region, half_disc
from .findings import Failure, NotAnalytic, SliceFailure, ZeroOnContour
from .outlines import Outline, outline
from .wording import in_words

if TYPE_CHECKING:
    from .rules import VerdictRules

COARSE_RTOL = 1e-5
"""A count needs few digits, so it takes this rtol. The points that are too near a zero for that take a finer one."""
MIDDLING_RTOL = 1e-8
"""The first of those. It serves most such points, at a third of the cost of the finest."""
OFF_AXIS = 1e-6
"""Where essential spectrum runs along the imaginary axis, counts keep this far from it, relative to the natural lam."""
LIFT = 1e3
"""For very long waves the zero of translation is lost in the error of D, so counts keep this many errors away."""
FINEST_RTOL = 1e-13
"""The rtol of a second look at the origin, if zeros that no symmetry explains are too near it for the first."""
TOGETHER = 64
"""Slices that share their batches."""
POINTS_PER_SLICE = 150
"""About so many values of D make a count."""
LONG_SECONDS = 60
"""A verdict that takes longer says so."""


@dataclass
class Slice:
    """The unstable spectrum at one wave number. A `Report` holds a list of them.

    Attributes:
        xi: its components.
        radius: of the half disc that was counted on.
        center: of that half disc. It is 0 unless the waves slide along the front, or essential spectrum lies on the
            imaginary axis.
        count: the number of unstable eigenvalues. None if it could not be resolved.
        problem: why it could not, or None.
        margin: the smallest |D| on the contour, relative to its size without cancellation. It is 0 at a crossing.
        eigenvalues: each distinct one once.
        multiplicities: of the eigenvalues.
        errors: estimates of their absolute errors.
        floquet: for an unstable wave train, the Floquet exponent that all this belongs to. Otherwise None.

    Example:
        >>> import jaxevans as je
        >>> report = je.check_stability(je.models.burgers(dim=2), xi=[0.1, 0.5])
        >>> [(piece.size, piece.count) for piece in report.slices]
        [(0.1, 0), (0.5, 0)]
    """

    xi: np.ndarray
    radius: float
    count: int | None = None
    margin: float = np.nan
    problem: str | None = None
    eigenvalues: np.ndarray = field(default_factory=lambda: np.zeros(0, complex))
    multiplicities: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    errors: np.ndarray = field(default_factory=lambda: np.zeros(0))
    contour: Contour | None = field(default=None, repr=False)
    center: complex = 0j
    floquet: float | None = None

    @property
    def size(self) -> float:
        """The length of xi."""
        return math.hypot(*self.xi)


@dataclass(eq=False)
class OpenSlice:
    """A `Slice` in the making, in the natural frame."""

    xi: np.ndarray
    radius: float
    count: int | None = None
    margin: float = np.nan
    failure: SliceFailure | None = None
    eigenvalues: np.ndarray = field(default_factory=lambda: np.zeros(0, complex))
    multiplicities: np.ndarray = field(default_factory=lambda: np.zeros(0, int))
    errors: np.ndarray = field(default_factory=lambda: np.zeros(0))
    contour: Contour | None = None
    center: complex = 0j
    floquet: float | None = None
    region: Region | None = None
    outline: Outline | None = None
    in_disc: list[Found] = field(default_factory=list)
    """Unstable eigenvalues in the disc at the origin, which the contour leaves out. They are counted."""
    guesses: np.ndarray = field(default_factory=lambda: np.zeros(0, complex))
    """Rough eigenvalues from another method, if it has been asked."""

    @property
    def size(self) -> float:
        return math.hypot(*self.xi)

    @property
    def touched_zero(self) -> complex | None:
        """Where, if it has failed for a zero on its contour."""
        return self.failure.lam if isinstance(self.failure, ZeroOnContour) else None

    def fail(self, error: JaxEvansError) -> None:
        """The user did not choose the contour, so advice to move it is left out."""
        if isinstance(error, NearZeroError) and error.lam is not None:
            self.failure = ZeroOnContour(error.lam)
        elif symptom := symptom_of(error):
            self.failure = NotAnalytic(symptom)
        else:
            self.failure = Failure(str(error))

    def take(self, found: Zeros) -> None:
        self.eigenvalues = found.zeros
        self.multiplicities = found.multiplicities
        self.errors = found.errors

    def for_the_user(self, frame: Frame) -> Slice:
        origin = frame.origin(self.xi)
        failure = self.failure if self.touched_zero is None else ZeroOnContour(self.touched_zero + origin)
        return Slice(
            xi=frame.users_xi(self.xi),
            radius=self.radius,
            count=self.count,
            margin=self.margin,
            problem=None if failure is None else in_words(failure),
            eigenvalues=self.eigenvalues + origin,
            multiplicities=self.multiplicities,
            errors=self.errors + np.finfo(float).eps * abs(origin),
            contour=self.contour and self.contour._replace(points=self.contour.points + origin),
            center=self.center + origin,
            floquet=self.floquet,
        )


def _along_the_axis(piece: OpenSlice, contour: Contour) -> tuple[np.ndarray, np.ndarray]:
    """The points of a contour without its outer arc, and log |D| there."""
    points = contour.points
    is_on_arc = (points.real > 0) & (abs(points - piece.center) > piece.radius * (1 - 1e-9))
    return points[~is_on_arc], contour.logs.real[~is_on_arc]


HalfDisc = Callable[[np.ndarray], tuple[complex, float, float]]
"""From xi to the center, the radius and the inner radius of the region to count on."""


def fine_rtol(rtol: float, profile: Profile) -> float:
    """That of the function which locates eigenvalues: three digits beyond a verdict's, if the profile allows."""
    return max(min(rtol, max(rtol / 1e3, SHARPEST)), float(profile.error))


class ZeroCounter:
    def __init__(self, rules: "VerdictRules", frame: Frame, rtol: float, half_disc: HalfDisc) -> None:
        self.rules = rules
        self.profile = rules.profile
        self.frame = frame
        self.rtol = rtol
        self.coarse = eigenvalue_problem(self.profile, max(rtol, COARSE_RTOL), frame)
        self.half_disc = half_disc
        self.origin: Origin | None = None
        """What the disc about lam = xi = 0 holds, once a count has left one out."""
        self.long_wave_size = 0.0
        """Below this |xi|, counts are lifted off the axis."""
        spectrum = self.coarse.setting.spectrum
        self.off_axis = OFF_AXIS * self.coarse.scale if spectrum and spectrum.is_on_axis else 0.0
        """The least Re lam that is counted."""
        self.splits_on_axis = self.coarse.setting.base_xi is None
        """Whether there is an Evans function at xi = 0."""
        self._started = time.monotonic()
        self._has_warned = False

    @cached_property
    def fine(self) -> EigenvalueProblem:
        """For eigenvalues, whose digits get published, and for counts that the coarse function cannot make."""
        return self.coarse.with_rtol(fine_rtol(self.rtol, self.profile))

    @cached_property
    def middling(self) -> EigenvalueProblem:
        """For the points of a count that the coarse function cannot give."""
        rtol = max(MIDDLING_RTOL, self.rtol)
        return self.coarse.with_rtol(rtol) if 100 * self.fine.rtol < rtol < self.coarse.rtol else self.fine

    @property
    def lift(self) -> float:
        return max(self.off_axis, LIFT * self.fine.rtol * self.coarse.scale)

    def _examined_origin(self, radius: float) -> Origin:
        origin = examine_origin(self.fine, radius)
        if origin.resolution <= self.lift:
            return origin
        report("a closer look at the origin")
        with suppress(JaxEvansError):
            finer = self.rules.in_same_space(solve_profile(self.profile, rtol=FINEST_RTOL))
            if finer.error < self.fine.rtol / 3:
                # The count must be able to go as near to the origin, so it takes this function too.
                finest = eigenvalue_problem(finer, max(FINEST_RTOL, float(finer.error)), self.frame)
                origin = examine_origin(finest, radius)
                self.fine = finest
        return origin

    def expect(self, slices: int) -> None:
        """Say so beforehand if this many slices will take long."""
        lam = self.coarse.scale * np.exp(1j * np.linspace(-1.5, 1.5, 16))
        xi = np.full((len(lam), self.coarse.transverse), self.coarse.wave_number)
        for _ in range(2):  # the first call may have to compile
            started = time.monotonic()
            self.coarse.evaluate(lam, xi)
            seconds = (time.monotonic() - started) / len(lam) * POINTS_PER_SLICE * slices
            if seconds < LONG_SECONDS:
                return
        self._warn(f"may take {seconds / 60:.0f} minutes or more, for {slices:,} values of xi")

    def _warn(self, text: str) -> None:
        if not self._has_warned:
            logger.warning(f"jaxevans: this verdict {text}. Ctrl-C stops it; xi, max_xi and radius narrow it.")
        self._has_warned = True

    def count(self, waves: np.ndarray, *, finely: bool = False) -> list[OpenSlice]:
        """The count at each xi, or the reason why there is none. `finely` gives every value two digits or more."""
        if time.monotonic() - self._started > LONG_SECONDS:
            self._warn("is taking long, because D varies quickly")
        pieces = [self._prepared(xi) for xi in waves]
        finer = Finer((lambda: self.middling, lambda: self.fine), LARGEST_KEPT_ERROR if finely else LARGEST_PHASE_ERROR)
        for first in range(0, len(pieces), TOGETHER):
            group = [piece for piece in pieces[first : first + TOGETHER] if piece.region]
            self._count(self.coarse, group, finer)
            if again := [piece for piece in group if piece.count is None]:
                self._count(self.fine, again)
        return pieces

    def _prepared(self, xi: np.ndarray) -> OpenSlice:
        piece = OpenSlice(xi, radius=0.0)
        try:
            if not (self.splits_on_axis or xi.any()):
                self.coarse.wave_numbers(xi)  # it refuses, and gives its reason
            piece.center, piece.radius, inner = self.half_disc(xi)
            if self.coarse.leaves_out_origin and not xi.any() and not inner:
                self.origin = self.origin or self._examined_origin(piece.radius)
                inner = self.origin.radius
                piece.in_disc = self.origin.unstable
            piece.center += self.lift if 0 < piece.size < self.long_wave_size else self.off_axis
            piece.region = half_disc(piece.center, piece.radius, inner)
        except JaxEvansError as error:
            piece.fail(error)
        return piece

    def _count(self, problem: EigenvalueProblem, pieces: list[OpenSlice], finer: Finer = NONE_FINER) -> None:
        outcomes = trace_contours(problem, [(piece.region, piece.xi) for piece in pieces if piece.region], finer)
        for piece, outcome in zip(pieces, outcomes):
            if isinstance(outcome, JaxEvansError):
                piece.fail(outcome)
                continue
            piece.count = outcome.winding + len(piece.in_disc)
            piece.margin = outcome.margin
            piece.contour = outcome
            piece.failure = None

    def outlines(self, pieces: list[OpenSlice]) -> list[Outline]:
        """Of slices that have a count. Those that lack theirs share a batch."""
        groups = defaultdict(list)
        for piece in pieces:
            if piece.outline is None and piece.contour is not None:
                groups[piece.contour.request].append((piece, *_along_the_axis(piece, piece.contour)))
        for request, group in groups.items():
            counts = [len(points) for _, points, _ in group]
            lam = np.concatenate([points for _, points, _ in group])
            xi = np.repeat([piece.xi for piece, _, _ in group], counts, 0)
            lam, xi, places, _ = distinct(self.coarse, lam, xi)
            every_volume = self.coarse.log_volumes(lam, xi, request)[places]
            for (piece, points, logs), volumes in zip(group, np.split(every_volume, np.cumsum(counts))):
                is_finite = np.isfinite(volumes)
                rate = piece.size * float(self.coarse.setting.speeds.min())
                piece.outline = outline(points.imag[is_finite], (logs - volumes)[is_finite], rate)
        return [piece.outline for piece in pieces if piece.outline]

    def locate(self, pieces: list[OpenSlice]) -> None:
        """Fill in the eigenvalues of the unstable slices that lack them."""
        pieces = [piece for piece in pieces if piece.count and not len(piece.eigenvalues) and not piece.failure]
        jobs = [(piece.region, piece.xi, piece.contour) for piece in pieces if piece.region and piece.contour]
        if not jobs:
            return
        report(f"locating the eigenvalues at {len(jobs)} wave number(s)")
        located = locate_together(self.coarse, self.fine, jobs, [piece.guesses for piece in pieces])
        for piece, job, found in zip(pieces, jobs, located):
            try:
                within_contour = found or locate(self.fine, *job)
                piece.take(with_more(self.fine, within_contour, piece.xi, piece.in_disc))
            except JaxEvansError as error:
                piece.fail(error)

    def count_beyond(self, pieces: list[OpenSlice], factor: float) -> list[Outcome]:
        """The contours of the half rings from each slice's radius to this many times that."""
        jobs = [(half_disc(piece.center, factor * piece.radius, piece.radius), piece.xi) for piece in pieces]
        rings = trace_contours(self.coarse, list(jobs))
        # Without damping, a ring passes as near to eigenvalues as the count within it does.
        for index, ring in enumerate(rings):
            if isinstance(ring, NearZeroError):
                (rings[index],) = trace_contours(self.fine, [jobs[index]])
        return rings
