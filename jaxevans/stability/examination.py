"""The count of the unstable eigenvalues of one profile: within the cut-offs, and then beyond them."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ..equations.frames import natural_frame
from ..errors import JaxEvansError
from ..support.progress import report
from ..zeros.contours import Contour, Outcome
from .collocation import MissedEigenvalue, SecondOpinion, missed_eigenvalues
from .cutoffs import rounded_up
from .directions import Directions, InviscidLimit
from .findings import (
    NOT_EXAMINED,
    Doubt,
    Findings,
    InviscidStability,
    InviscidStatus,
    NoCutoff,
    Objection,
    OutsideBounds,
    Record,
    Remark,
    Retreat,
    RingFailure,
    Source,
    unless_fine,
)
from .limits import CountingLimits
from .question import Bounds, Question
from .rays import Ray, WaveNumbers, add_peak, growth_rate, unstable_bands
from .slices import OpenSlice, Slice, ZeroCounter
from .translation import translation_fault

if TYPE_CHECKING:
    from .rules import VerdictRules

BEYOND = 8
"""The half ring from the cut-off in |lam| to this many times that must hold no zero. If it does, it is taken in."""
MAX_ENLARGEMENTS = 3
"""After this many rings with zeros, the verdict says that they do not end."""
RINGS = 2
"""Slices on each ray that have such a ring."""
OPINIONS = 4
"""The second method looks at this many of the listed xi, or of the rays."""
SMALLER_RADII = 4.0 ** np.arange(1, 5)
"""Relative to the natural lam. If no count reaches the cut-off, these may still show an instability."""
SOME_SIZES = 4.0 ** np.arange(-2, 2)
"""Of xi, relative to the natural one, if there is no cut-off at all."""
FEW_LISTED = 10
"""For more listed xi than this, the time that they will take is estimated first."""

Item = TypeVar("Item")


@dataclass
class Counts:
    """Those within one cut-off, and what has checked them."""

    single: list[OpenSlice]
    """The slices that belong to no ray."""
    rays: list[Ray] = field(default_factory=list)
    doubts: list[Record] = field(default_factory=list)
    """Those that belong to no one slice or ray."""
    rings: list[Outcome] = field(default_factory=list)
    """The contours beyond the cut-off."""
    missed: list[MissedEigenvalue] = field(default_factory=list)

    def slices(self) -> list[OpenSlice]:
        return self.single + [piece for ray in self.rays for piece in ray.slices]


class Examination:
    def __init__(self, rules: "VerdictRules", question: Question, rtol: float) -> None:
        self.rules = rules
        self.bounds: Bounds = question.bounds
        self.listed = question.listed
        self.frame = natural_frame(rules.profile.shock.equations)
        self.counter = ZeroCounter(rules, self.frame, rtol, self._half_disc)
        self.problem = problem = self.counter.coarse
        self.limits = CountingLimits(rules, question, problem, self.frame, enlargement=1.0)
        self.opinion = SecondOpinion(problem)
        self.trial_radius: float | None = None
        """It takes the place of the cut-off for a while."""
        self.on_axis: list[OpenSlice] = []
        """The slice at xi = 0, if there are rays and it exists."""
        problem.within_limit("lam", np.array(self.bounds.radius or 0), problem.scale)
        self._check_size(np.full(problem.transverse, self.bounds.max_xi or 0.0))

    def _check_size(self, xi: np.ndarray) -> None:
        unit = np.linalg.norm(self.frame.axes, 2) if self.problem.transverse else 1.0
        self.problem.within_limit("xi", xi, unit * self.problem.wave_number)

    def run(self) -> Findings:
        if fault := translation_fault(self.problem):
            return Findings([], [fault])
        if self.listed is not None and self.problem.transverse:
            self._check_size(self.listed)
            inviscid = InviscidLimit(NOT_EXAMINED)
        else:
            inviscid = self.rules.inviscid_limit(self.frame)
        try:
            counts = self._checked_counts(inviscid)
        except JaxEvansError as error:
            return self._without_cutoff(error)
        bands = _locate_bands_and_peak(counts.rays)
        return self._findings(counts, bands, inviscid.status)

    # The counts

    def _checked_counts(self, inviscid: InviscidLimit) -> Counts:
        """The cut-off is raised until neither a ring nor the second method finds a zero beyond it."""
        for _ in range(MAX_ENLARGEMENTS):
            counts = self._on_rays(inviscid) if self.listed is None else self._at_listed(self.listed)
            if self.limits.radius_source() is Source.FROZEN:
                counts.rings = self._rings(counts)
            if not any(isinstance(ring, Contour) and ring.winding for ring in counts.rings):
                missed = self._locate_and_compare(counts)
                if not (counts.rings and any(eigenvalue.is_zero_beyond for eigenvalue in missed)):
                    counts.missed = missed
                    return counts
            self.limits.enlargement *= BEYOND
        self.counter.locate(counts.slices())
        counts.doubts.append(Doubt.ENDLESS_EIGENVALUES)
        return counts

    def _at_listed(self, listed: np.ndarray) -> Counts:
        if len(listed) > FEW_LISTED:
            self.counter.expect(len(listed))
        return Counts(self.counter.count(self.frame.own_xi(listed)))

    def _on_rays(self, inviscid: InviscidLimit) -> Counts:
        counter = self.counter
        if counter.splits_on_axis:
            self.on_axis = counter.count(np.zeros((1, self.problem.transverse)))
        counter.long_wave_size = self.rules.long_wave_size(self.limits.cutoffs.lowest)
        directions = Directions(counter, inviscid, self._ray)
        directions.scan()
        counts = Counts(self.on_axis, [directions.rays[angle] for angle in sorted(directions.rays)], directions.doubts)
        if not self.bounds.max_xi and self.limits.cutoffs.is_conservative:
            counts.doubts.append(Doubt.UNBOUNDED_XI)
        return counts

    def _half_disc(self, xi: np.ndarray) -> tuple[complex, float, float]:
        """The user's bounds are about the user's origin. Without them, the half disc follows the waves."""
        users_origin = -self.frame.origin(xi)
        inner = self.bounds.inner
        if self.bounds.radius:
            return users_origin, self.bounds.radius, inner
        radius = self.trial_radius or self.limits.estimated_radius(xi)
        if inner:
            return users_origin, max(radius + abs(users_origin), 2 * inner), inner
        return 0j, radius, 0.0

    def _ray(self, direction: np.ndarray) -> Ray:
        sizes = WaveNumbers(
            highest=self.limits.largest_size(direction),
            is_bounded=self.limits.size_source() in (Source.USER, Source.ENERGY),
            harmless=self._harmless_size(),
            natural=self.limits.cutoffs.lowest,
        )
        ray = Ray(self.counter, direction, sizes, is_unstable_on_axis=any(piece.count for piece in self.on_axis))
        if direction[0] == 1:
            off_axis = [size * direction for size in _sizes_for_second_opinion(ray)]
            self.opinion.expect([*(piece.xi for piece in self.on_axis), *off_axis])
        return ray

    def _harmless_size(self) -> float:
        """From the least distance to the axis of a zero or a branch point at xi = 0, on either side of it."""
        counter = self.counter
        if not self.on_axis or self.on_axis[0].count != 0 or (contour := self.on_axis[0].contour) is None:
            return np.inf
        distance = (abs(np.diff(contour.points)) / (abs(np.diff(contour.logs)) + 1e-300)).min()
        if counter.origin:
            distance = min(distance, counter.origin.clearance)
        if counter.long_wave_size:  # closer than the lift, a count could not tell the two sides of the axis apart
            distance = max(distance, counter.lift)
        return self.limits.cutoffs.harmless_size(distance)

    # The checks

    def _rings(self, counts: Counts) -> list[Outcome]:
        """Beyond every slice that belongs to no ray, and beyond a few on each ray, up to its cut-off."""
        report("checking beyond the cut-off")
        chosen = list(counts.single)
        for ray in counts.rays:
            chosen += _nearest(ray, [ray.highest / 4**index for index in range(RINGS)])
        return self.counter.count_beyond([piece for piece in chosen if piece.count is not None], BEYOND)

    def _locate_and_compare(self, counts: Counts) -> list[MissedEigenvalue]:
        """Locate the eigenvalues, with guesses from the second method. Returns those that only it has."""
        asked = _for_second_opinion(counts)
        self.opinion.expect([piece.xi for piece in asked])
        for piece in asked:
            if piece.count:
                piece.guesses = self.opinion.at(piece.xi)
        self.counter.locate(counts.slices())
        return missed_eigenvalues(self.counter, self.opinion, [piece for piece in asked if not piece.failure])

    # Where counts fail

    def _without_cutoff(self, error: JaxEvansError) -> Findings:
        """Smaller half discs at a few xi may still show an instability."""
        if self.listed is None:
            sizes = np.append(0, self.problem.wave_number * SOME_SIZES)
            some_xi = list(np.outer(sizes, np.eye(1, self.problem.transverse)))
        else:
            some_xi = _spread(list(self.frame.own_xi(self.listed)))
        unstable = [piece.for_the_user(self.frame) for piece in map(self._nearer_in, some_xi) if piece]
        return Findings(unstable, [NoCutoff(str(error))], sources=self.limits.sources(by_energy=False))

    def _nearer_in(self, xi: np.ndarray, limit: float = np.inf) -> OpenSlice | None:
        """The count on the largest half disc below the limit that allows one, if it finds an instability."""
        found = None
        for radius in rounded_up(self.problem.scale) * SMALLER_RADII:
            if self.bounds.radius or radius >= limit:
                break
            self.trial_radius = radius
            (piece,) = self.counter.count(xi[None])
            self.trial_radius = None
            self.counter.locate([piece])
            if piece.failure:
                break
            found = piece
        return found if found and found.count else None

    def _retreat(self, pieces: list[OpenSlice]) -> list[Record]:
        """A few slices without a count give way to counts `_nearer_in`. Returns the doubts that remain about those."""
        doubts: list[Record] = []
        failed = [place for place, piece in enumerate(pieces) if piece.count is None and piece.touched_zero is None]
        for place in _spread(failed):
            piece = pieces[place]
            if smaller := self._nearer_in(piece.xi, piece.radius or np.inf):
                pieces[place] = smaller
                doubts.append(Retreat(smaller.radius, piece.failure))
        return doubts

    # The findings

    def _findings(self, counts: Counts, bands: list[tuple[float, float]], inviscid: InviscidStatus) -> Findings:
        doubts = self._doubts(counts, inviscid)
        pieces = counts.slices()
        if not any(piece.count for piece in pieces):
            doubts += self._retreat(pieces)
        resolution = self._resolution(pieces, counts.rays)
        seems_stable = not doubts and all(piece.count == 0 for piece in pieces)
        if seems_stable and resolution > self.bounds.inner:
            doubts += unless_fine(resolution, self.problem.scale, Doubt.LOST_IN_ERROR)
        return Findings(
            slices=self._for_the_user(pieces),
            doubts=doubts,
            bands=bands,
            inviscid=inviscid,
            misfit=_misfit(counts.rings[0]) if counts.rings else None,
            origin=self.counter.origin,
            off_axis=self.counter.off_axis,
            resolution=float(max(resolution, self.bounds.inner)),
            sources=self.limits.sources(),
            remarks=self._remarks(counts),
        )

    def _doubts(self, counts: Counts, inviscid: InviscidStatus) -> list[Record]:
        doubts = list(counts.doubts)
        doubts += [RingFailure(str(ring)) for ring in counts.rings if isinstance(ring, JaxEvansError)]
        doubts += [self._objection(missed) for missed in counts.missed if not self._is_excluded(missed)]
        if inviscid.stability is InviscidStability.UNRESOLVED:
            doubts.append(inviscid)
        for ray in counts.rays:
            doubts += ray.doubts
        return doubts

    def _remarks(self, counts: Counts) -> list[Record]:
        remarks: list[Record] = []
        if excluded := [missed for missed in counts.missed if self._is_excluded(missed)]:
            remarks.append(OutsideBounds(self._objection(excluded[0])))
        if counts.rays and not self.counter.splits_on_axis:
            remarks.append(Remark.NO_SLICE_ON_AXIS)
        return remarks

    def _is_excluded(self, missed: MissedEigenvalue) -> bool:
        """Whether the user's own bounds leave it out."""
        distance = abs(missed.lam - missed.piece.center)
        return distance > (self.bounds.radius or np.inf) or distance < self.bounds.inner

    def _objection(self, missed: MissedEigenvalue) -> Objection:
        xi = missed.piece.xi
        return Objection(missed.lam + self.frame.origin(xi), tuple(self.frame.users_xi(xi)), missed.is_zero)

    def _resolution(self, pieces: list[OpenSlice], rays: list[Ray]) -> float:
        """The fastest growth that the counts may have missed."""
        rates = [0.0, *(piece.center.real for piece in pieces)]
        if self.counter.origin:
            rates.append(self.counter.origin.resolution)
        if rays and not self.counter.splits_on_axis:
            # Nothing is known of longer waves, but that a growth rate changes with xi no faster than waves travel.
            longest = max(ray.slices[0].size for ray in rays)
            rates.append(longest * self.problem.scale / self.limits.cutoffs.lowest)
        return max(rates)

    def _for_the_user(self, pieces: list[OpenSlice]) -> list[Slice]:
        slices = [piece.for_the_user(self.frame) for piece in pieces]
        if self.listed is not None:
            for piece, xi in zip(slices, self.listed):
                piece.xi = xi  # without the rounding of the change of frame
        return slices


def _locate_bands_and_peak(rays: list[Ray]) -> list[tuple[float, float]]:
    """The unstable bands of the ray with the fastest growth, which also gets a slice at its peak."""
    unstable = [ray for ray in rays if ray.is_unstable]
    if not unstable:
        return []
    leading = max(unstable, key=lambda ray: max(map(growth_rate, ray.slices)))
    bands = unstable_bands(leading)
    add_peak(leading)
    return bands


def _nearest(ray: Ray, sizes: list[float]) -> list[OpenSlice]:
    """The slices nearest to these values of |xi|, each once."""
    logs = np.log([piece.size for piece in ray.slices])
    places = {int(np.argmin(abs(logs - np.log(size)))) for size in sizes}
    return [ray.slices[place] for place in sorted(places)]


def _for_second_opinion(counts: Counts) -> list[OpenSlice]:
    """A few slices that have a count, spread over the listed xi, or over the sizes and directions of the rays."""
    chosen = _spread([piece for piece in counts.single if piece.count is not None])
    for index, ray in enumerate(_spread(counts.rays)):
        sizes = _sizes_for_second_opinion(ray)
        chosen += _nearest(ray, sizes if index == 0 else sizes[:1])
    return [piece for piece in chosen if piece.count is not None and not piece.failure]


def _sizes_for_second_opinion(ray: Ray) -> list[float]:
    """Three among its first slices, so that they are known before any count."""
    first = np.array(ray.first_sizes())
    wishes = [ray.natural, ray.natural / 8, np.sqrt(ray.natural * ray.highest)]
    return [first[np.argmin(abs(np.log(first / wish)))] for wish in wishes]


def _spread(items: list[Item]) -> list[Item]:
    """A few, at even steps from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(len(items), OPINIONS))
    return [items[place] for place in places.round().astype(int)]


def _misfit(ring: Outcome) -> float | None:
    """The largest distance of log D from the nearest C lam^p exp(a sqrt(lam) + c lam), on the outer half of a ring."""
    if isinstance(ring, JaxEvansError):
        return None
    lam = ring.points - 1j * (ring.points.imag.max() + ring.points.imag.min()) / 2
    lam = lam / abs(lam).max()
    is_outer = abs(lam) > 0.5
    lam = lam[is_outer]
    logs = ring.logs[is_outer]
    basis = np.column_stack([lam**0, np.log(lam), np.sqrt(lam), lam])
    return float(abs(logs - basis @ np.linalg.lstsq(basis, logs)[0]).max())
