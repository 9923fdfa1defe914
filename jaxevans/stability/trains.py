"""The search for unstable spectrum of a wave train, over all Floquet exponents and wave numbers along its crests.

An expansion examines the origin, and scans examine the rest of the right half plane. Whatever unstable spectrum they or
Hill's method meet is followed up to its peak. The scans then start again to the right of that, until they are clean.
"""

from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import ConvergenceError, JaxEvansError
from ..profiles.profile import Profile
from ..support.progress import report
from ..zeros.contours import Contour, trace_contours
from ..zeros.finding import locate, locate_together
from ..zeros.newton import NEWTON
from ..zeros.regions import half_disc
from .bloch import LONG_WAVES, Bloch
from .cutoffs import Cutoffs
from .energy import Constants, energy_estimate
from .examination import AFFORDABLE, PLAINLY_AFFORDABLE, Bounds, Findings
from .expansions import NO_HINTS, SAFETY, TRUSTED, Peak
from .hill import HillsOpinion
from .multipliers import Edge, Scan, scan
from .slices import OFF_AXIS, Cut

BEYOND = 4
"""A scan goes this far beyond the cut-off of the frozen equations, which is no proof."""
ABOVE_A_PEAK = 1e-3
"""The next scan runs this share of the growth rate to its right."""
MAX_SCANS = 12
RAISE = 5
HIGHEST_LEVEL = 1e-3
"""Relative to the natural lam. Up to it, a scan that meets spectrum too vague to follow is raised by that factor."""
LADDER = 2**0.5
"""The ratio of neighbouring |xi|, before any are added."""
XI_ROUNDS = 6
UNKNOWN_SIDE = (
    "a Bloch curve next to lam = 0 is within its error of the axis, so its side is unknown. That happens where the "
    "pulses or fronts of a train are too far apart to feel each other: check a single one"
)


class Examined(NamedTuple):
    xi: np.ndarray
    edge: Edge
    scan: Scan | None

    @property
    def damping(self) -> float:
        """About the distance from the line that was scanned to the spectrum."""
        if self.scan is None:
            return np.nan
        points = self.scan.points
        return float(points.distance[points.lam.real <= self.scan.level].min())


class TrainExamination:
    def __init__(self, profile: Profile, bounds: Bounds, rtol: float) -> None:
        self.bloch = Bloch(profile, rtol)
        self.bounds = bounds
        self.core = core = self.bloch.rough
        core.within_limit("lam", np.array(bounds.radius or 0), core.scale)
        self.is_conservative = self.bloch.is_conservative
        self.level = OFF_AXIS * core.scale * self.is_conservative
        """Slower growth is not looked for."""
        self.fastest: Peak | None = None
        self.slope: Peak | None = None
        """The fastest growth that an expansion at the origin shows, if its curve may go on rising beyond that."""
        self.doubts: list[str] = []
        self.moves_xi = False

    @cached_property
    def cutoffs(self) -> Cutoffs:
        report("cut-offs in lam and xi")
        return Cutoffs(self.core)

    @cached_property
    def energy(self) -> Constants | None:
        energy = energy_estimate(self.core)
        if energy is None or energy.radius(0) <= PLAINLY_AFFORDABLE * self.core.scale:
            return energy
        return energy if energy.radius(0) <= AFFORDABLE * self.cutoffs.radius(self.bloch.on_axis) else None

    def _radius(self, xi: np.ndarray) -> float:
        if self.bounds.radius:
            return self.bounds.radius + abs(self.bloch.frame.origin(xi))
        if self.energy:
            return max(self.energy.radius(float(np.linalg.norm(xi))), self.core.scale)
        return BEYOND * self.cutoffs.radius(xi)

    def _largest_size(self, direction: np.ndarray) -> float:
        if self.bounds.max_xi:
            return self.bounds.max_xi / float(np.linalg.norm(self.bloch.frame.users_xi(direction)))
        if self.is_conservative:
            self.doubts.append("without dissipation nothing bounds the unstable |xi|. Give max_xi")
        return self.energy.largest_size if self.energy else self.cutoffs.largest_size(direction)

    def _take(self, peak: Peak | None) -> bool:
        """Whether it is unstable, and the fastest so far."""
        if peak is None or peak.growth <= self.level or (self.fastest and peak.lam.real <= self.fastest.lam.real):
            return False
        if self.bounds.max_xi and np.linalg.norm(self.bloch.frame.users_xi(peak.xi)) > self.bounds.max_xi * (1 + 1e-9):
            return False
        sharp = self.bloch.sharp
        lam = np.array([peak.lam])
        values = sharp.checked(lam, np.append(peak.xi, peak.floquet)[None], NEWTON)
        allowed = SAFETY * (sharp.rtol * values.size + abs(values.slope) * (peak.error + 1e-4 * abs(peak.lam)))
        if abs(values.mantissa) > allowed:
            raise ConvergenceError(f"an expansion has a root where D has none: {sharp.describe(peak.lam, peak.xi)}")
        self.fastest = peak
        return True

    def _climb_from(self, lam: complex, xi: np.ndarray) -> bool:
        is_faster = self._take(self.bloch.peak_near(lam, xi, moves_xi=False))
        if is_faster and self.moves_xi and self.fastest:
            self._take(self.bloch.peak_near(self.fastest.lam, xi, moves_xi=True))
        return is_faster

    def run(self, listed: np.ndarray | None) -> Findings:
        """At the user's wave numbers, or at all of them."""
        bloch = self.bloch
        self.moves_xi = listed is None
        examined: list[Examined] = []
        long_waves: dict[str, Peak] = {}
        try:
            rays = [] if listed is not None else [self._ladder(direction) for direction in bloch.directions]
            waves = [bloch.on_axis] if listed is None else list(bloch.frame.own_xi(listed))
            opinion = HillsOpinion(self.core, [*waves, *(xi for ray in rays for xi in ray)])
            if not self.bounds.inner and any(not xi.any() for xi in waves):
                long_waves = self._examine_origin(with_ripples=bool(rays))
            self._follow_up(opinion)
            if self.fastest and self.fastest is self.slope:
                self._take(bloch.peak_near(self.fastest.lam, self.fastest.xi, moves_xi=self.moves_xi))
            examined = [self._examine(xi) for xi in waves]
            for ray in rays:
                examined += self._examine_ray(ray)
            self.doubts += [] if self.fastest else opinion.objections()
            if long_waves and not (self.fastest or bloch.has_neutral_waves) and bloch.origin.ceiling(0.2) > 0:
                self.doubts.append(UNKNOWN_SIDE)
            if len(rays) > 1:
                self.doubts.append(f"only {len(rays)} directions of xi were examined. List those that you mean in `xi`")
        except JaxEvansError as error:
            self.doubts.append(str(error))
        return self._findings(examined, long_waves)

    def _ladder(self, direction: np.ndarray) -> list[np.ndarray]:
        largest = self._largest_size(direction)
        lowest = min(float(np.linalg.norm(self.bloch.ripples(direction).xi)), largest / 2)
        sizes = np.geomspace(lowest, largest, int(np.log(largest / lowest) / np.log(LADDER)) + 2)
        return [size * direction for size in sizes]

    def _examine_origin(self, with_ripples: bool) -> dict[str, Peak]:
        report("expanding the Bloch curves at the origin")
        bloch = self.bloch
        if not bloch.origin.series[:, 0, 0].any():
            raise ConvergenceError(
                "these equations have a periodic solution whatever lam is, as they do if an unknown without a time "
                "derivative appears only through its derivatives. Take its derivative as the unknown"
            )
        for near in [bloch.origin, *(map(bloch.ripples, bloch.directions) if with_ripples else ())]:
            peak = near.fastest(near.collisions() if bloch.has_neutral_waves and not near.has_ripples else NO_HINTS)
            if self._take(peak) and peak:
                is_at_rim = abs(peak.lam) > 0.9 * TRUSTED * near.radius
                self.slope = peak if is_at_rim or peak.xi.any() else None
        return {name: bloch.long_waves(name) for name in (LONG_WAVES if with_ripples else ["side band"])}

    def _follow_up(self, opinion: HillsOpinion) -> None:
        report("asking a second method")
        found = opinion.fastest(self.level, self.bounds.inner, self.bounds.radius or np.inf)
        if found and found.growth > (self.fastest.lam.real if self.fastest else self.level):
            self._climb_from(found.lam, found.xi)

    def _notch(self, xi: np.ndarray) -> float:
        """Half the side of the square at the origin that is left to an expansion, or that the user leaves out."""
        if self.bounds.inner:
            return self.bounds.inner / 2**0.5 * (not self.bloch.frame.origin(xi))
        near = self.bloch.origin
        size = np.linalg.norm(xi)
        if size and self.moves_xi:
            nearest = self.bloch.directions[np.argmax(self.bloch.directions @ xi)]
            near = self.bloch.ripples(nearest)
        return 0.95 * TRUSTED * near.radius / 2**0.5 * bool(size <= (1 + 1e-9) * np.linalg.norm(near.xi))

    def _examine(self, xi: np.ndarray) -> Examined:
        """Scan until no spectrum is left to the right of the level, or of the fastest growth."""
        bloch = self.bloch
        report(f"scanning the Floquet multipliers{f' at |xi| = {np.linalg.norm(xi):.3g}' if len(xi) else ''}")
        radius = max(self._radius(xi), 4 * self._notch(xi))
        is_mirrored = self.core.is_even or not xi.any()
        cores = [bloch.sharp] if self.is_conservative and not self.fastest else [bloch.rough, bloch.sharp]
        problem = "the spectrum reaches further to the right with each scan"
        try:
            for _ in range(MAX_SCANS):
                level = self.level
                if self.fastest:
                    level = self.fastest.lam.real * (1 + ABOVE_A_PEAK) + SAFETY * self.fastest.error
                edge = Edge(level, radius, self._notch(xi), bloch.origin.radius / 4, is_mirrored)
                found = scan(cores, edge, xi)
                if found.is_clean:
                    return Examined(xi, edge, found)
                start = self._start_from(found, edge, xi)
                if not self._climb_from(start, xi):
                    # It is spectrum whose growth is within its error, so a verdict can only speak of faster growth.
                    if self.fastest or start.real > HIGHEST_LEVEL * self.core.scale:
                        problem = f"the spectrum near lam = {start:.4g} cannot be resolved"
                        break
                    self.level = RAISE * max(start.real, OFF_AXIS * self.core.scale / RAISE**2)
        except ConvergenceError as error:
            problem = str(error)
        self.doubts.append(f"faster growth is not excluded, since {problem}" if self.fastest else problem)
        return Examined(xi, edge, None)

    def _start_from(self, found: Scan, edge: Edge, xi: np.ndarray) -> complex:
        """A point of the spectrum that a scan has met or enclosed. Every exponent has one on each loop."""
        if found.crossing is not None:
            return found.crossing
        counted = self._counted(Peak(0j, 0.0, self.core.zone / 2, xi), edge.level, 1.5 * edge.radius)
        if not len(counted.eigenvalues):
            raise ConvergenceError(f"a scan encloses {found.loops} loop(s) of spectrum, which cannot be located")
        return complex(counted.eigenvalues[0])

    def _examine_ray(self, ladder: list[np.ndarray]) -> list[Examined]:
        """Slices are added where the trend of the damping would bring it to 0 before the next one."""
        examined = [self._examine(xi) for xi in ladder]
        for _ in range(XI_ROUNDS):
            sizes = np.linalg.norm([own.xi for own in examined], axis=1)
            dampings = np.array([own.damping for own in examined])
            widths = np.diff(sizes)
            slopes = np.diff(dampings) / widths
            from_below = dampings[:-1] + widths * np.append(0, slopes[:-1])
            from_above = dampings[1:] - widths * np.append(slopes[1:], 0)
            # The trend from above is always steep where the damping grows like a power of xi, and is ignored there.
            is_open = (from_below < 0.2 * dampings[:-1]) | ((from_above < 0) & (slopes < 0.5 * dampings[:-1] / widths))
            if not is_open.any() or self.fastest:
                break
            for index in np.flatnonzero(is_open)[::-1]:
                examined.insert(index + 1, self._examine((examined[index].xi + examined[index + 1].xi) / 2))
        return examined

    def _counted(self, peak: Peak, level: float, radius: float) -> Cut:
        """The eigenvalues to the right of a level, at the exponent and the xi of a peak."""
        rough, sharp = (core.at_floquet(peak.floquet) for core in (self.core, self.bloch.sharp))
        cut = Cut(peak.xi, radius, center=level + 0j, floquet=peak.floquet)
        region = half_disc(cut.center, radius, 0.0)
        for core in (rough, sharp):
            (contour,) = trace_contours(core, [(region, peak.xi)])
            if isinstance(contour, Contour):
                with suppress(JaxEvansError):
                    job = region, peak.xi, contour
                    (found,) = locate_together(rough, sharp, [job], [np.array([peak.lam])])
                    cut.take(found or locate(sharp, *job))
                    cut.count, cut.margin, cut.contour = contour.winding, contour.margin, contour
                break
        return cut

    def _leading_slice(self, peak: Peak) -> Cut:
        """Of a pair of mirror images, that with mu >= 0 is reported."""
        if peak.floquet < 0 and (self.core.is_even or not peak.xi.any()):
            peak = peak._replace(lam=peak.lam.conjugate(), floquet=-peak.floquet)
        cut = Cut(peak.xi, 0.0, floquet=peak.floquet)
        with suppress(JaxEvansError):
            radius = max(self._radius(peak.xi), 2 * abs(peak.lam))
            cut = self._counted(peak, max(self.level, peak.lam.real / 100), radius)
        if not (abs(cut.eigenvalues - peak.lam) < peak.lam.real / 10).any():
            cut.count = 1
            cut.contour = None
            cut.eigenvalues, cut.multiplicities, cut.errors = map(np.array, ([peak.lam], [1], [peak.error]))
        # By symmetry, many are exactly real.
        cut.eigenvalues = np.where(abs(cut.eigenvalues.imag) > cut.errors, cut.eigenvalues, cut.eigenvalues.real + 0j)
        return cut

    def _instabilities(self, long_waves: dict[str, Peak], peak: Peak) -> tuple[str, ...]:
        """Those of the long waves, and then that of the fastest growth unless it is their continuation."""
        names = [name for name, own in long_waves.items() if own.growth > 0]
        if len(names) > 1 and "oblique side band" in names:
            names.remove("oblique side band")
        fastest = self.bloch.name_of(peak)
        continued = {"other period": LONG_WAVES, "transverse": ["zigzag", "oblique side band"]}.get(fastest, [])
        return tuple(names) if set(names) & set(continued) else (*names, fastest)

    def _findings(self, examined: list[Examined], long_waves: dict[str, Peak]) -> Findings:
        level = max([self.level, *(own.scan.level for own in examined if own.scan and not self.fastest)])
        remarks = ["Every Floquet exponent is covered, by following the multipliers along the edge of that region."]
        hidden = 0.0
        if long_waves:
            origin = self.bloch.origin
            hidden = self._hidden_at_origin()
            remarks.append(
                f"The Bloch curves in the disc |lam| < {TRUSTED * origin.radius:.2g} are expanded about the origin, "
                f"where D has a zero of order {origin.order}."
            )
        if level:
            remarks.append("Spectrum lies on or very near the imaginary axis, so the scans keep to the right of it.")
        if self.core.profile.repeats > 1:
            remarks.append(f"The exponents belong to the least period, {float(self.core.cell):.10g}.")

        cuts = []
        if self.fastest:
            cuts.append(self._leading_slice(self.fastest))
        for xi, edge, found in [] if self.fastest else examined:
            margin = found.points.margin.min() if found else np.nan
            cuts.append(Cut(xi, edge.radius, 0 if found else None, margin, center=edge.level + 0j))
        return Findings(
            slices=[cut.for_the_user(self.bloch.frame) for cut in cuts],
            bands=[],
            inviscid="not examined",
            doubts=list(dict.fromkeys(self.doubts)),
            resolution=float(max(level, hidden, self.bounds.inner)),
            by_energy=("lam", "xi") if examined and self.energy else (),
            remarks=tuple(remarks),
            instabilities=self._instabilities(long_waves, self.fastest) if self.fastest else (),
        )

    def _hidden_at_origin(self) -> float:
        """The growth that the errors of the expansion may hide, and the coefficients that were taken for 0."""
        origin = self.bloch.origin
        known = self.core.origin_order
        with np.errstate(divide="ignore"):
            shares = SAFETY * origin.errors[known, 0, 0] / abs(origin.series[known:, 0, 0])
        reach = (shares ** (1 / np.arange(len(shares)).clip(1))).min()
        return max(float(origin.radius * reach), origin.ceiling() - (self.fastest.lam.real if self.fastest else 0.0))
