"""The unstable eigenvalues at single values of xi. Everything here is in the natural frame: see equations/laws.py."""

import math
import time
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ..equations.laws import Frame
from ..errors import FrequencyError, JaxEvansError, NearZeroError
from ..evans.analytic import SHARPEST
from ..evans.evans import eigenvalue_problem
from ..evans.problem import EigenvalueProblem
from ..kinds.front.spectrum import ONLY_OFF_AXIS
from ..kinds.front.weights import weighted_like
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.progress import logger, report
from ..zeros.contours import KEEP_RIGHT, NOISE, NONE_SHARPER, VAGUE, Contour, Sharper, distinct, trace_contours
from ..zeros.finding import Zeros, locate, locate_together, with_more
from ..zeros.newton import Found
from ..zeros.origin import Origin, examine_origin
from ..zeros.regions import Region, half_disc
from .outlines import Outline, outline

ROUGH = 1e-5
"""A count needs few digits, so it takes this rtol. The points that are too near a zero for that take a sharper one."""
MIDDLING = 1e-8
"""The first of those. It serves most such points, at a third of the cost of the sharpest."""
OFF_AXIS = 1e-6
"""Where essential spectrum runs along the imaginary axis, counts keep this far from it, relative to the natural lam."""
LIFT = 1e3
"""For very long waves the zero of translation is lost in the error of D, so counts keep this many errors away."""
FINEST = 1e-13
"""The rtol of a second look at the origin, if zeros that no symmetry explains are too near it for the first."""
TOGETHER = 64
"""Slices that share their batches."""
POINTS_PER_SLICE = 150
LONG_SECONDS = 60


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
class OpenSlice(Slice):
    """A slice in the making."""

    region: Region | None = None
    outline: Outline | None = None
    touched_zero: complex | None = None
    """Where, if the problem is a zero on the contour."""
    in_disc: list[Found] = field(default_factory=list)
    """Unstable eigenvalues in the disc at the origin, which the contour leaves out. They are counted."""
    guesses: np.ndarray = field(default_factory=lambda: np.zeros(0, complex))
    """Rough eigenvalues from another method, if it has been asked."""

    def fail(self, error: JaxEvansError) -> None:
        """The user did not choose the contour, so advice to move it is left out."""
        self.problem = str(error).replace(KEEP_RIGHT, "Waves on an end state may be on the verge of growing.")
        self.touched_zero = error.lam if isinstance(error, NearZeroError) else None

    def take(self, found: Zeros) -> None:
        self.eigenvalues = found.zeros
        self.multiplicities = found.multiplicities
        self.errors = found.errors

    def for_the_user(self, frame: Frame) -> Slice:
        origin = frame.origin(self.xi)
        problem = self.problem
        if self.touched_zero is not None:
            problem = (
                f"an eigenvalue near lam = {self.touched_zero + origin:.6g} is too close to the contour to tell its "
                "side. Ask for a smaller rtol, or move a parameter away from this stability boundary. To count "
                "the other eigenvalues beside one at the origin, give `inner`."
            )
        return Slice(
            xi=frame.users_xi(self.xi),
            radius=self.radius,
            count=self.count,
            margin=self.margin,
            problem=problem,
            eigenvalues=self.eigenvalues + origin,
            multiplicities=self.multiplicities,
            errors=self.errors + np.finfo(float).eps * abs(origin),
            contour=self.contour and self.contour._replace(points=self.contour.points + origin),
            center=self.center + origin,
            floquet=self.floquet,
        )


def _along_the_axis(cut: OpenSlice, contour: Contour) -> tuple[np.ndarray, np.ndarray]:
    """The points of a contour without its outer arc, and log |D| there."""
    points = contour.points
    is_on_arc = (points.real > 0) & (abs(points - cut.center) > cut.radius * (1 - 1e-9))
    return points[~is_on_arc], contour.logs.real[~is_on_arc]


HalfDisc = Callable[[np.ndarray], tuple[complex, float, float]]
"""From xi to the center, the radius and the inner radius of the region to count on."""


class ZeroCounter:
    def __init__(self, profile: Profile, frame: Frame, rtol: float, half_disc: HalfDisc) -> None:
        self.profile = profile
        self.frame = frame
        self.rtol = rtol
        self.coarse = eigenvalue_problem(profile, max(rtol, ROUGH), frame)
        self.half_disc = half_disc
        self.origin: Origin | None = None
        """What the disc about lam = xi = 0 holds, once a count has left one out."""
        self.long_waves = 0.0
        """Below this |xi|, counts are lifted off the axis."""
        spectrum = self.coarse.setting.spectrum
        self.off_axis = OFF_AXIS * self.coarse.scale if spectrum and spectrum.is_on_axis else 0.0
        """The least Re lam that is counted."""
        self._started = time.monotonic()
        self._has_warned = False

    @cached_property
    def fine(self) -> EigenvalueProblem:
        """For eigenvalues, whose digits get published, and for counts that the rough function cannot make."""
        rtol = max(min(self.rtol, max(self.rtol / 1e3, SHARPEST)), float(self.profile.error))
        return self.coarse.with_rtol(rtol)

    @cached_property
    def middling(self) -> EigenvalueProblem:
        """For the points of a count that the rough function cannot give."""
        rtol = max(MIDDLING, self.rtol)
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
            finer = solve_profile(self.profile, rtol=FINEST)
            finer = weighted_like(finer, self.profile)
            if finer.error < self.fine.rtol / 3:
                # The count must be able to go as near to the origin, so it takes this function too.
                finest = eigenvalue_problem(finer, max(FINEST, float(finer.error)), self.frame)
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

    def cut(self, waves: np.ndarray, *, sharply: bool = False) -> list[OpenSlice]:
        """The count at each xi, or the reason why there is none. `sharply` gives every value two digits or more."""
        if time.monotonic() - self._started > LONG_SECONDS:
            self._warn("is taking long, because D varies quickly")
        cuts = [self._prepared(xi) for xi in waves]
        for first in range(0, len(cuts), TOGETHER):
            group = [cut for cut in cuts[first : first + TOGETHER] if cut.region]
            sharper = Sharper((lambda: self.middling, lambda: self.fine), VAGUE if sharply else NOISE)
            self._count(self.coarse, group, sharper)
            if again := [cut for cut in group if cut.count is None]:
                self._count(self.fine, again)
        return cuts

    def _prepared(self, xi: np.ndarray) -> OpenSlice:
        cut = OpenSlice(xi, radius=0.0)
        try:
            if self.coarse.setting.base_xi is not None and not xi.any():
                raise FrequencyError(ONLY_OFF_AXIS)
            cut.center, cut.radius, inner = self.half_disc(xi)
            if self.coarse.leaves_out_origin and not xi.any() and not inner:
                self.origin = self.origin or self._examined_origin(cut.radius)
                inner = self.origin.radius
                cut.in_disc = self.origin.unstable
            cut.center += self.lift if 0 < cut.size < self.long_waves else self.off_axis
            cut.region = half_disc(cut.center, cut.radius, inner)
        except JaxEvansError as error:
            cut.fail(error)
        return cut

    def _count(self, core: EigenvalueProblem, cuts: list[OpenSlice], sharper: Sharper = NONE_SHARPER) -> None:
        outcomes = trace_contours(core, [(cut.region, cut.xi) for cut in cuts if cut.region], sharper)
        for cut, outcome in zip(cuts, outcomes):
            if isinstance(outcome, JaxEvansError):
                cut.fail(outcome)
                continue
            cut.count = outcome.winding + len(cut.in_disc)
            cut.margin = outcome.margin
            cut.contour = outcome
            cut.problem = None
            cut.touched_zero = None

    def outlines(self, cuts: list[OpenSlice]) -> list[Outline]:
        """Of slices that have a count. Those that lack theirs share a batch."""
        groups = defaultdict(list)
        for cut in cuts:
            if cut.outline is None and cut.contour is not None:
                groups[cut.contour.request].append((cut, *_along_the_axis(cut, cut.contour)))
        for request, group in groups.items():
            counts = [len(points) for _, points, _ in group]
            lam = np.concatenate([points for _, points, _ in group])
            xi = np.repeat([cut.xi for cut, _, _ in group], counts, 0)
            lam, xi, places, _ = distinct(self.coarse, lam, xi)
            every_volume = self.coarse.log_volumes(lam, xi, request)[places]
            for (cut, points, logs), volumes in zip(group, np.split(every_volume, np.cumsum(counts))):
                is_finite = np.isfinite(volumes)
                rate = cut.size * float(self.coarse.setting.speeds.min())
                cut.outline = outline(points.imag[is_finite], (logs - volumes)[is_finite], rate)
        return [cut.outline for cut in cuts if cut.outline]

    def locate(self, cuts: list[OpenSlice]) -> None:
        """Fill in the eigenvalues of the unstable slices that lack them."""
        cuts = [cut for cut in cuts if cut.count and not len(cut.eigenvalues) and not cut.problem]
        jobs = [(cut.region, cut.xi, cut.contour) for cut in cuts if cut.region and cut.contour]
        if not jobs:
            return
        report(f"locating the eigenvalues at {len(jobs)} wave number(s)")
        located = locate_together(self.coarse, self.fine, jobs, [cut.guesses for cut in cuts])
        for cut, job, found in zip(cuts, jobs, located):
            try:
                cut.take(with_more(self.fine, found or locate(self.fine, *job), cut.xi, cut.in_disc))
            except JaxEvansError as error:
                cut.fail(error)

    def count_beyond(self, cuts: list[OpenSlice], factor: float) -> list[Contour | JaxEvansError]:
        """The contours of the half rings from each slice's radius to this many times that."""
        jobs = [(half_disc(cut.center, factor * cut.radius, cut.radius), cut.xi) for cut in cuts]
        return trace_contours(self.coarse, list(jobs))
