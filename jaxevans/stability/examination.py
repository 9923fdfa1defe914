"""The search for unstable eigenvalues of one profile: within the cut-offs, and then beyond them."""

from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..equations.scales import natural_frame
from ..errors import ConvergenceError, JaxEvansError
from ..evans.analytic import LARGEST_NUMBER
from ..profiles.profile import Profile
from ..support import arguments
from ..support.progress import report
from ..zeros.contours import Contour
from ..zeros.origin import Origin
from ..zeros.regions import Semicircle
from .collocation import MissedEigenvalue, SecondOpinion, dissents
from .cutoffs import Cutoffs, JumpCutoffs
from .directions import Directions, InviscidLimit
from .energy import Constants, energy_estimate
from .rays import LOWEST, Ray, WaveNumbers, add_peak, growth_rate, unstable_bands
from .slices import OpenSlice, Slice, ZeroCounter
from .translation import translation_fault

BEYOND = 8
"""The half ring from the cut-off in |lam| to this many times that must hold no zero. If it does, it is taken in."""
MAX_ENLARGEMENTS = 3
RINGS = 2
"""Slices on each ray that are checked so."""
AFFORDABLE = 32
"""An energy estimate is used if its radius is at most this many times that of the frozen equations."""
PLAINLY_AFFORDABLE = 512
"""Or this many times the natural size of lam."""
LARGEST_GROWTH = 12
"""In both cases log |D| may change by this much from that radius to four times it. A contour takes about ten points for
each unit, which matters where the viscosity varies."""
OPINIONS = 4
"""The second method looks at this many of the listed xi, or of the rays."""
SMALLER_RADII = 4.0 ** np.arange(1, 5)
"""Relative to the natural lam. If no count reaches the cut-off, these may still show an instability."""
SOME_SIZES = 4.0 ** np.arange(-2, 2)
"""Of xi, relative to the natural one, if there is no cut-off at all."""
COARSEST = 1e-3
"""The largest resolution of a "stable", relative to the slowest natural rate."""
LOST_IN_ERROR = (
    "eigenvalues near the axis are too close together for the accuracy of D. Solve for the profile with a smaller "
    "rtol, and pass that rtol here too; or leave the origin out with `inner`"
)


class Bounds(NamedTuple):
    """Those that the user has given."""

    radius: float | None
    max_xi: float | None
    inner: float

    @classmethod
    def checked(cls, radius: Any, max_xi: Any, inner: Any) -> "Bounds":
        region = Semicircle(LARGEST_NUMBER / 2 if radius is None else radius, inner)
        max_xi = None if max_xi is None else float(arguments.between("max_xi", max_xi, 0))
        return cls(None if radius is None else region.radius, max_xi, region.inner)


class Findings(NamedTuple):
    slices: list[Slice]
    bands: list[tuple[float, float]]
    inviscid: str
    doubts: list[str]
    misfit: float | None = None
    """How far log D is from its high-frequency form, on the outer edge of the first half ring."""
    origin: Origin | None = None
    off_axis: float = 0.0
    """See `ZeroCounter` for both."""
    resolution: float = 0.0
    by_energy: tuple[str, ...] = ()
    """Which of the cut-offs in "lam" and "xi" come from an energy estimate."""
    remarks: tuple[str, ...] = ()
    """Sentences on what the verdict leaves out."""
    instabilities: tuple[str, ...] = ()
    """Their kinds, for a wave train."""


def unless_fine(resolution: float, slowest_rate: float, cause: str) -> list[str]:
    """The doubt that a resolution raises, if it is too coarse for "stable"."""
    if resolution <= COARSEST * slowest_rate:
        return []
    return [
        f"growth rates up to {resolution:.1e} are not excluded, which is more than {COARSEST:g} of the slowest natural "
        f"rate, {slowest_rate:.2g}: {cause}"
    ]


def untrusted(fault: str) -> Findings:
    return Findings([], [], "not examined", [fault])


class Examination:
    def __init__(self, profile: Profile, bounds: Bounds, rtol: float) -> None:
        self.bounds = bounds
        self.frame = natural_frame(profile.shock.equations)
        self.counter = ZeroCounter(profile, self.frame, rtol, self._half_disc)
        self.opinion = SecondOpinion(self.counter.coarse)
        self.has_jump = profile.unknowns.has_jump
        self.enlargement = 1.0
        self.trial_radius: float | None = None
        """It takes the place of the cut-off for a while."""
        self.on_axis: list[OpenSlice] = []
        core = self.counter.coarse
        core.within_limit("lam", np.array(bounds.radius or 0), core.scale)
        self._check_size(np.full(core.transverse, bounds.max_xi or 0.0))
        self.splits_on_axis = core.setting.base_xi is None

    def _check_size(self, xi: np.ndarray) -> None:
        core = self.counter.coarse
        unit = np.linalg.norm(self.frame.axes, 2) if core.transverse else 1.0
        core.within_limit("xi", xi, unit * core.wave_number)

    @cached_property
    def cutoffs(self) -> Cutoffs:
        report("cut-offs in lam and xi")
        return (JumpCutoffs if self.has_jump else Cutoffs)(self.counter.coarse)

    @cached_property
    def energy(self) -> Constants | None:
        """The energy estimate, if there is one, and if counts out to its radius are affordable."""
        energy = energy_estimate(self.counter.coarse)
        return energy if energy and self._is_affordable(energy, 0.0) else None

    @cached_property
    def is_xi_bounded_by_energy(self) -> bool:
        if self.bounds.max_xi or self.energy is None:
            return False
        return self._is_affordable(self.energy, self.energy.largest_size)

    def _is_affordable(self, energy: Constants, size: float) -> bool:
        core = self.counter.coarse
        radius = energy.radius(size)
        xi = size * np.eye(1, core.transverse)
        with suppress(ConvergenceError):
            if radius > PLAINLY_AFFORDABLE * core.scale and radius > AFFORDABLE * self.cutoffs.radius(xi[0]):
                return False
        values = core.evaluate(max(radius, core.scale) * np.array([1, 4 + 0j]), xi.repeat(2, 0))
        with np.errstate(all="ignore"):
            change = abs(np.diff(np.log(abs(values.mantissa)) + values.exponent.real))[0]
        return bool(not values.status.any() and change < LARGEST_GROWTH)

    def _half_disc(self, xi: np.ndarray) -> tuple[complex, float, float]:
        """The user's bounds are about the user's origin. Without them, the half disc follows the waves."""
        users_origin = -self.frame.origin(xi)
        if self.bounds.radius:
            return users_origin, self.bounds.radius, self.bounds.inner
        if self.trial_radius:
            radius = self.trial_radius
        elif self.energy:
            radius = _rounded_up(max(self.energy.radius(float(np.linalg.norm(xi))), self.counter.coarse.scale))
        else:
            radius = self.enlargement * self.cutoffs.radius(xi)
        if self.bounds.inner:
            return users_origin, max(radius + abs(users_origin), 2 * self.bounds.inner), self.bounds.inner
        return 0j, radius, 0.0

    def _ray(self, direction: np.ndarray) -> Ray:
        if self.bounds.max_xi:
            highest = self.bounds.max_xi / float(np.linalg.norm(self.frame.users_xi(direction)))
        elif self.energy and self.is_xi_bounded_by_energy:
            highest = _rounded_up(self.energy.largest_size)
        else:
            highest = self.cutoffs.largest_size(direction)
        is_bounded = bool(self.bounds.max_xi) or self.is_xi_bounded_by_energy
        ray = Ray(
            self.counter,
            direction,
            WaveNumbers(self._harmless_size(), self.cutoffs.lowest, highest, is_bounded),
            any(cut.count for cut in self.on_axis),
        )
        if direction[0] == 1:
            off_axis = [size * direction for size in _sizes_for_second_opinion(ray)]
            self.opinion.expect([*(cut.xi for cut in self.on_axis), *off_axis])
        return ray

    def _harmless_size(self) -> float:
        """From the least distance to the axis of a zero or a branch point at xi = 0, on either side of it."""
        counter = self.counter
        if not self.on_axis or self.on_axis[0].count != 0 or (contour := self.on_axis[0].contour) is None:
            return np.inf
        distances = abs(np.diff(contour.points)) / (abs(np.diff(contour.logs)) + 1e-300)
        distance = min(distances.min(), counter.origin.clearance if counter.origin else np.inf)
        # Closer than that, a count could not tell the two sides of the axis apart.
        return self.cutoffs.harmless_size(max(distance, counter.lift) if counter.long_waves else distance)

    def run(self, listed: np.ndarray | None) -> Findings:
        """At the user's wave numbers, or at all of them."""
        counter = self.counter
        if fault := translation_fault(counter.coarse):
            return untrusted(fault)
        inviscid = None
        if listed is None or not listed.shape[1]:
            inviscid = InviscidLimit(counter.profile.shock, self.frame)
        else:
            self._check_size(listed)
        try:
            for _ in range(MAX_ENLARGEMENTS):
                cuts, rays, doubts = self._within_cutoffs(listed, inviscid)
                rings = [] if self.bounds.radius or self.energy or self.has_jump else self._rings(cuts, rays)
                if not any(isinstance(ring, Contour) and ring.winding for ring in rings):
                    asked = _for_second_opinion(cuts, rays)
                    self.opinion.expect([cut.xi for cut in asked])
                    for cut in asked:
                        cut.guesses = self.opinion.at(cut.xi) if cut.count else cut.guesses
                    counter.locate(cuts + [cut for ray in rays for cut in ray.cuts])
                    objections = dissents(counter, self.opinion, [cut for cut in asked if not cut.problem])
                    if not (rings and any(own.is_zero and abs(own.lam) > own.cut.radius for own in objections)):
                        break
                self.enlargement *= BEYOND
            else:
                counter.locate(cuts + [cut for ray in rays for cut in ray.cuts])
                objections = []
                doubts.append("there are more eigenvalues beyond the cut-off in |lam|, however far it is raised")
        except JaxEvansError as error:
            found = [own.for_the_user(self.frame) for own in map(self._nearer_in, self._some_xi(listed)) if own]
            return untrusted(f"there is no high-frequency cut-off: {error}")._replace(slices=found)
        doubts += [f"beyond the cut-off in |lam|, {ring}" for ring in rings if isinstance(ring, JaxEvansError)]
        doubts += [self._in_words(own) for own in objections if not self._is_excluded(own)]
        remarks = [f"Outside your bounds, {self._in_words(own)}." for own in objections if self._is_excluded(own)][:1]

        bands = []
        if unstable := [ray for ray in rays if ray.is_unstable]:
            leading = max(unstable, key=lambda ray: max(map(growth_rate, ray.cuts)))
            bands = unstable_bands(leading)
            add_peak(leading)
        status = inviscid.status if inviscid else "not examined"
        doubts += [f"inviscid stability is {status}"] if status.startswith("unresolved") else []
        doubts += [doubt for ray in rays for doubt in ray.doubts]
        every_cut = cuts + [cut for ray in rays for cut in ray.cuts]
        if not any(cut.count for cut in every_cut):
            every_cut, beyond = self._with_retreats(every_cut)
            doubts += beyond
        slices = [cut.for_the_user(self.frame) for cut in every_cut]
        for part, xi in zip(slices, [] if listed is None else listed):
            part.xi = xi  # without the rounding of the change of frame

        limits = [0.0, *(cut.center.real for cut in every_cut)]
        limits += [counter.origin.resolution] if counter.origin else []
        if rays and not self.splits_on_axis:
            # Nothing is known of longer waves, but that a growth rate changes with xi no faster than waves travel.
            limits.append(max(ray.cuts[0].size for ray in rays) * counter.coarse.scale / self.cutoffs.lowest)
            remarks.append("At xi = 0 these equations have no Evans function, so that slice is left out.")
        if not (doubts or any(cut.count != 0 for cut in every_cut)) and max(limits) > self.bounds.inner:
            doubts += unless_fine(max(limits), counter.coarse.scale, LOST_IN_ERROR)
        by_energy = ["lam"] if not self.bounds.radius and self.energy else []
        by_energy += ["xi"] if rays and self.is_xi_bounded_by_energy else []
        return Findings(
            slices=slices,
            bands=bands,
            inviscid=status,
            doubts=doubts,
            misfit=_misfit(rings[0]) if rings else None,
            origin=counter.origin,
            off_axis=counter.off_axis,
            resolution=float(max(*limits, self.bounds.inner)),
            by_energy=tuple(by_energy),
            remarks=tuple(remarks),
        )

    def _some_xi(self, listed: np.ndarray | None) -> list[np.ndarray]:
        if listed is not None:
            return _spread(list(self.frame.own_xi(listed)))
        core = self.counter.coarse
        return list(np.outer(np.append(0, core.wave_number * SOME_SIZES), np.eye(1, core.transverse)))

    def _nearer_in(self, xi: np.ndarray, limit: float = np.inf) -> OpenSlice | None:
        """The count on the largest half disc below the limit that allows one, if it finds an instability."""
        found = None
        for radius in _rounded_up(self.counter.coarse.scale) * SMALLER_RADII:
            if self.bounds.radius or radius >= limit:
                break
            self.trial_radius = radius
            (cut,) = self.counter.cut(xi[None])
            self.trial_radius = None
            self.counter.locate([cut])
            if cut.problem:
                break
            found = cut
        return found if found and found.count else None

    def _with_retreats(self, cuts: list[OpenSlice]) -> tuple[list[OpenSlice], list[str]]:
        """A few slices without a count are tried again `_nearer_in`. And the doubts that remain about those."""
        cuts = list(cuts)
        doubts = []
        failed = [place for place, cut in enumerate(cuts) if cut.count is None and cut.touched_zero is None]
        for place in _spread(failed):
            cut = cuts[place]
            if smaller := self._nearer_in(cut.xi, cut.radius or np.inf):
                cuts[place] = smaller
                doubts.append(f"there may be more eigenvalues beyond |lam| = {smaller.radius:g}, where {cut.problem}")
        return cuts, doubts

    def _is_excluded(self, dissent: MissedEigenvalue) -> bool:
        """Whether the user's own bounds leave it out."""
        distance = abs(dissent.lam - dissent.cut.center)
        return distance > (self.bounds.radius or np.inf) or distance < self.bounds.inner

    def _in_words(self, dissent: MissedEigenvalue) -> str:
        place = self.counter.coarse.describe(dissent.lam, dissent.cut.xi)
        if dissent.is_zero:
            return f"collocation finds an unstable eigenvalue that was not counted, and D vanishes there too: {place}"
        return f"collocation on two grids finds an unstable eigenvalue, but D has no zero there: {place}"

    def _within_cutoffs(
        self, listed: np.ndarray | None, inviscid: InviscidLimit | None
    ) -> tuple[list[OpenSlice], list[Ray], list[str]]:
        """The slices that belong to no ray, the rays, and the doubts between rays."""
        counter = self.counter
        if listed is not None:
            if len(listed) > 10:
                counter.expect(len(listed))
            return counter.cut(self.frame.own_xi(listed)), [], []
        assert inviscid is not None
        self.on_axis = counter.cut(np.zeros((int(self.splits_on_axis), counter.coarse.transverse)))
        if counter.profile.shock.equations.is_wave:
            counter.long_waves = LOWEST * self.cutoffs.lowest / 4
        directions = Directions(counter, inviscid, self._ray)
        directions.scan()
        if not self.bounds.max_xi and self.cutoffs.is_conservative:
            directions.doubts.append("without dissipation nothing bounds the unstable |xi|. Give max_xi")
        return self.on_axis, [directions.rays[angle] for angle in sorted(directions.rays)], directions.doubts

    def _rings(self, cuts: list[OpenSlice], rays: list[Ray]) -> list[Contour | JaxEvansError]:
        """Beyond every slice that belongs to no ray, and beyond a few on each ray, up to its cut-off."""
        report("checking beyond the cut-off")
        chosen = list(cuts)
        for ray in rays:
            chosen += _nearest(ray, [ray.highest / 4**index for index in range(RINGS)])
        return self.counter.count_beyond([cut for cut in chosen if cut.count is not None], BEYOND)


def _rounded_up(bound: float) -> float:
    """To a power of 2, like the frozen cut-offs."""
    return float(np.exp2(np.ceil(np.log2(bound))))


def _nearest(ray: Ray, sizes: list[float]) -> list[OpenSlice]:
    """The slices nearest to these values of |xi|, each once."""
    logs = np.log([cut.size for cut in ray.cuts])
    return [ray.cuts[place] for place in sorted({int(np.argmin(abs(logs - np.log(size)))) for size in sizes})]


def _for_second_opinion(cuts: list[OpenSlice], rays: list[Ray]) -> list[OpenSlice]:
    """A few slices that have a count, spread over the listed xi, or over the sizes and directions of the rays."""
    chosen = _spread([cut for cut in cuts if cut.count is not None])
    for index, ray in enumerate(_spread(rays)):
        sizes = _sizes_for_second_opinion(ray)
        chosen += _nearest(ray, sizes[:1] if index else sizes)
    return [cut for cut in chosen if cut.count is not None and not cut.problem]


def _sizes_for_second_opinion(ray: Ray) -> list[float]:
    """Three among its first slices, so that they are known before any count."""
    first = np.array(ray.first_sizes())
    wishes = [ray.natural, ray.natural / 8, np.sqrt(ray.natural * ray.highest)]
    return [first[np.argmin(abs(np.log(first / wish)))] for wish in wishes]


def _spread(items: list[Any]) -> list[Any]:
    return [items[place] for place in np.linspace(0, len(items) - 1, min(len(items), OPINIONS)).round().astype(int)]


def _misfit(ring: Contour | JaxEvansError) -> float | None:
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
