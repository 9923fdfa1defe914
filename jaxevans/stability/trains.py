"""The search for unstable spectrum of a wave train, over all Floquet exponents and wave numbers along its crests.

An expansion examines the origin, and scans examine the rest of the right half plane. Whatever unstable spectrum they or
Hill's method meet is followed up to its peak. The scans then start again to the right of that, until they are clean.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..equations.hypotheses import directions
from ..equations.scales import natural_frame
from ..errors import ConvergenceError, JaxEvansError
from ..evans.analytic import SHARPEST
from ..evans.periodic import Periodic
from ..numerics.minima import highest
from ..profiles.profile import Profile
from ..subspaces.solver import Range
from ..support.progress import report
from ..support.workers import meanwhile
from ..zeros.contours import Contour, trace_contours
from ..zeros.finding import locate, locate_together
from ..zeros.newton import attempt
from ..zeros.regions import half_disc
from .cutoffs import Cutoffs
from .energy import Constants, energy_estimate
from .examination import AFFORDABLE, PLAINLY_AFFORDABLE, Bounds, Findings
from .expansions import SAFETY, TRUSTED, Expansion, Peak, climb, expansion
from .multipliers import Edge, Scan, polynomials, scan
from .second_opinion import CANDIDATES, NEAR_ORIGIN, NEWTON_STEPS, Hill
from .slices import OFF_AXIS, Cut

ROUGH = 1e-7
"""The rtol of a scan's first look at each point."""
BEYOND = 4
"""A scan goes this far beyond the cut-off of the frozen equations, which is no proof."""
ABOVE_A_PEAK = 1e-3
"""The next scan runs this share of the growth rate to its right."""
RAISES = 4
RAISE = 30
"""A scan that cannot tell the side of the spectrum is tried again, this many times further from the axis."""
MAX_SCANS = 12
HILL_EXPONENTS = np.array([0, 1 / 3, 2 / 3, 1])
"""As shares of the zone."""
LADDER = 2**0.5
"""The ratio of neighbouring |xi|, before any are added."""
XI_ROUNDS = 6
TURNS = 15
"""In which mu and xi are moved towards a peak."""
LONG_WAVES = {
    "side band": np.zeros(1),
    "zigzag": np.full(1, np.pi / 2),
    "oblique side band": np.linspace(0, np.pi, 25),
}
"""The directions of each kind, from the axis of mu towards that of xi."""


class Bloch:
    """The Evans functions of one train in its natural frame and on its least period, and their expansions."""

    def __init__(self, profile: Profile, rtol: float) -> None:
        self.frame = natural_frame(profile.shock.equations)
        setting = Periodic.measure(profile, max(rtol, ROUGH), self.frame, profile.repeats)
        self.rough = Periodic(profile, setting, "flux", "riccati", Range())
        self.sharp = self.rough.with_rtol(max(min(rtol, max(rtol / 1e3, SHARPEST)), float(profile.error)))
        self.on_axis = np.zeros(self.rough.transverse)
        self.is_conservative = setting.spectrum is not None and setting.spectrum.is_conservative
        self._ripples: dict[bytes, Expansion] = {}

    @cached_property
    def origin(self) -> Expansion:
        """At xi = 0. Its first radius is that over which D changes by about its own size."""
        scale = self.rough.scale
        found = polynomials(self.rough, scale * np.array([0.1, 1 + 0j]), self.on_axis, slopes=True)
        rates = abs(found.slopes).max(1) / abs(found.values).max(1)
        return expansion(self.sharp, 0j, self.on_axis, min(scale, 1.5 / rates.max()))

    def ripples(self, direction: np.ndarray) -> Expansion:
        """About the origin, for small xi in this direction."""
        if direction.tobytes() not in self._ripples:
            xi = direction * self.rough.wave_number / 8
            self._ripples[direction.tobytes()] = expansion(self.sharp, 0j, xi, self.origin.radius, ripples=True)
        return self._ripples[direction.tobytes()]

    @cached_property
    def directions(self) -> np.ndarray:
        """Of xi. One serves in three dimensions too, if D is the same in all."""
        if self.rough.transverse < 2:
            return np.eye(self.rough.transverse)
        every = directions(2)
        lam = np.full(len(every), self.rough.scale * (0.7 + 0.4j))
        found = polynomials(self.sharp, lam, 0.9 * self.rough.wave_number * every, slopes=False)
        values = found.values * np.exp(found.log_size - found.log_size[0])[:, None]
        return np.eye(1, 2) if abs(values - values[0]).max() < 100 * self.sharp.rtol else every

    def long_waves(self, name: str, *nearby: "Bloch") -> Peak:
        """The fastest of one of the LONG_WAVES. No coefficient is taken for 0 that the `nearby` trains have."""
        if name == "side band":
            return self.origin.keeping(*(own.origin for own in nearby)).longest(LONG_WAVES[name])
        peaks = [
            self.ripples(direction).keeping(*(own.ripples(direction) for own in nearby)).longest(LONG_WAVES[name])
            for direction in self.directions
        ]
        return max(peaks, key=lambda peak: peak.growth)

    def name_of(self, peak: Peak) -> str:
        """The kind of instability that a peak away from the origin is."""
        if peak.xi.any():
            return "transverse"
        return {0.0: "same period", 1.0: "period doubling"}.get(
            round(abs(peak.floquet) / self.rough.zone, 9), "other period"
        )

    def moved(self, peak: Peak) -> complex:
        """The eigenvalue that a peak of a nearby train or at a nearby xi leads to, or else that peak's own."""
        (lam,), _ = attempt(self.rough, np.array([peak.lam]), np.append(peak.xi, peak.floquet)[None], 2 * NEWTON_STEPS)
        return complex(lam) if np.isfinite(lam) else peak.lam

    def peak_near(self, lam: complex, xi: np.ndarray, *, moves_xi: bool) -> Peak | None:
        """The top of the curve that passes near lam. If it `moves_xi`, that of its sheet along this direction of xi."""
        best = climb(self.sharp, lam, xi, max(self.origin.radius, 0.05 * abs(lam)))
        for _ in range(TURNS if moves_xi and xi.any() else 0):
            if best is None or (ridge := self._highest_along_xi(best)) is None:
                break
            peak = climb(self.sharp, ridge.lam, ridge.xi, self.origin.radius)
            if peak is None or peak.lam.real <= best.lam.real:
                break
            moves = abs(peak.floquet - best.floquet) / self.rough.zone, abs(np.log(peak.xi @ xi / (best.xi @ xi))) / 1e5
            best = peak
            if max(moves) < 1e-6:
                break
        return best

    def _highest_along_xi(self, peak: Peak) -> Peak | None:
        """At the same exponent, within a factor of about 1.5."""
        known = {0.0: peak.lam}

        def growth(log_factors: np.ndarray) -> np.ndarray:
            order = sorted(known)
            guesses = np.interp(log_factors[:, 0], order, [known[own] for own in order])
            waves = np.column_stack([np.exp(log_factors) * peak.xi, np.full(len(guesses), peak.floquet)])
            zeros, _ = attempt(self.sharp, guesses, waves, 2 * NEWTON_STEPS)
            known.update({own: lam for own, lam in zip(log_factors[:, 0], zeros) if np.isfinite(lam)})
            return np.nan_to_num(zeros.real, nan=-np.inf)

        best = highest(growth, [np.linspace(-0.4, 0.4, 9)])
        if best is None:
            return None
        return peak._replace(lam=known[min(known, key=lambda own: abs(own - best[0]))], xi=np.exp(best[0]) * peak.xi)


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
        return float(points.distance[points.lam.real == self.edge.level].min())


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
            second_method = self._second_method([*waves, *(xi for ray in rays for xi in ray)])
            if not self.bounds.inner and any(not xi.any() for xi in waves):
                long_waves = self._examine_origin(with_ripples=bool(rays))
            objections = second_method()
            if self.fastest and self.fastest is self.slope:
                self._take(bloch.peak_near(self.fastest.lam, self.fastest.xi, moves_xi=self.moves_xi))
            examined = [self._examine(xi) for xi in waves]
            for ray in rays:
                examined += self._examine_ray(ray)
            self.doubts += [] if self.fastest else objections()
            if len(rays) > 1:
                self.doubts.append(f"only {len(rays)} directions of xi were examined. List those that you mean in `xi`")
        except JaxEvansError as error:
            self.doubts.append(str(error))
        return self._findings(examined, long_waves, has_origin=bool(long_waves))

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
        if not bloch.origin.series[0].any():
            self.doubts.append(
                "a Bloch curve stays within its error of lam = 0 for every Floquet exponent, so its side is unknown. "
                "That happens where the pulses of a train are too far apart to feel each other: check the single pulse"
            )
        for near in [bloch.origin, *(map(bloch.ripples, bloch.directions) if with_ripples else ())]:
            peak = near.fastest()
            if self._take(peak) and peak:
                is_at_rim = abs(peak.lam) > 0.9 * TRUSTED * near.radius
                self.slope = peak if is_at_rim or peak.xi.any() else None
        return {name: bloch.long_waves(name) for name in (LONG_WAVES if with_ripples else ["side band"])}

    def _second_method(self, waves: list[np.ndarray]) -> Callable[[], Callable[[], list[str]]]:
        """It starts Hill's method. The result follows its unstable eigenvalues up, and returns what asks for doubts."""
        core = self.core
        hill = Hill(core)
        places = np.array([[*xi, share * core.zone] for xi in waves for share in self._hill_exponents(xi)])
        results = meanwhile(lambda: hill.eigenvalues(list(places)))

        def follow_up() -> Callable[[], list[str]]:
            report("asking a second method")
            pairs = [
                (complex(lam), place)
                for own, place in zip(results(), places)
                for lam in own[own.real > max(self.level, 1e-6 * core.scale) + 1e-9 * abs(own)]
                if abs(lam) > max(self.bounds.inner, NEAR_ORIGIN * core.scale * (not place.any()))
                and abs(lam) < (self.bounds.radius or np.inf)
            ]
            pairs = sorted(pairs, key=lambda pair: -pair[0].real)[: 2 * CANDIDATES]
            if not pairs:
                return list
            guesses, own_places = map(np.array, zip(*pairs))
            zeros, errors = attempt(core, guesses, own_places, NEWTON_STEPS)
            best = int(np.argmax(np.nan_to_num(zeros.real - SAFETY * errors, nan=-np.inf)))
            if zeros[best].real - SAFETY * errors[best] > (self.fastest.lam.real if self.fastest else self.level):
                self._climb_from(zeros[best], own_places[best, :-1])
            unmatched = [pair for pair, zero in zip(pairs, zeros) if not abs(zero - pair[0]) < pair[0].real / 2]
            return lambda: [
                f"Hill's method on two grids finds an unstable eigenvalue, but D has no zero there: "
                f"{core.describe(lam, place)}"
                for lam, place in unmatched[:1]
                if lam.real > NEAR_ORIGIN * max(abs(lam), core.scale) and hill.finer().repeats(lam, place)
            ]

        return follow_up

    def _hill_exponents(self, xi: np.ndarray) -> np.ndarray:
        if not xi.any():
            return HILL_EXPONENTS
        return HILL_EXPONENTS[::3] if self.core.is_even else np.array([-0.5, 0, 0.5, 1])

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
        raises = 0
        for _ in range(MAX_SCANS):
            level = self.level
            if self.fastest:
                level = self.fastest.lam.real * (1 + ABOVE_A_PEAK * RAISE**raises) + SAFETY * self.fastest.error
            edge = Edge(level, radius, self._notch(xi), bloch.origin.radius / 4, is_mirrored)
            cores = [bloch.sharp] if self.is_conservative and not self.fastest else [bloch.rough, bloch.sharp]
            try:
                found = scan(cores, edge, xi)
                if found.is_clean:
                    return Examined(xi, edge, found)
                if self._climb_from(self._start_from(found, edge, xi), xi):
                    continue
                problem = f"spectrum near lam = {found.crossing or 0:.4g} is too close to the axis to tell its side"
            except ConvergenceError as error:
                problem = str(error)
            if (raises := raises + 1) > (1 if self.fastest else RAISES - self.is_conservative):
                break
            if not self.fastest:
                self.level = RAISE * self.level or OFF_AXIS * self.core.scale / RAISE
        else:
            problem = "the spectrum reaches further to the right with each scan"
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
            # Both trends must leave room, since each alone is steep wherever the damping grows like a power of xi.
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
        names = [name for name, own in long_waves.items() if own.growth > 0]
        names = names[:-1] if len(names) > 1 and "oblique side band" in names else names
        fastest = self.bloch.name_of(peak)
        is_explained = (
            bool(names)
            if fastest == "other period"
            else fastest == "transverse" and names[-1:] not in ([], ["side band"])
        )
        return (*names, *([] if is_explained else [fastest]))

    def _findings(self, examined: list[Examined], long_waves: dict[str, Peak], has_origin: bool) -> Findings:
        cuts = []
        instabilities: tuple[str, ...] = ()
        if self.fastest:
            cuts.append(self._leading_slice(self.fastest))
            instabilities = self._instabilities(long_waves, self.fastest)
        else:
            for xi, edge, found in examined:
                margin = found.points.margin.min() if found else np.nan
                cuts.append(Cut(xi, edge.radius, 0 if found else None, margin, center=edge.level + 0j))
        resolution = max(self.level, self.bounds.inner)
        remarks = ["Every Floquet exponent is covered, by following the multipliers along the edge of that region."]
        if has_origin:
            origin = self.bloch.origin
            profile = self.core.profile
            # Coefficients that were taken for 0 may hide growth, the more so the more zeros no symmetry explains.
            unexplained = max(origin.order - profile.symmetries - profile.chains, 1)
            hidden = SAFETY * origin.measured_errors[0, 0, 0] / abs(origin.series[origin.order, 0, 0])
            resolution = max(resolution, origin.radius * hidden ** (1 / unexplained))
            remarks.append(
                f"In the disc |lam| < {TRUSTED * origin.radius:.2g} the Bloch curves are expanded: "
                f"{origin.order} of them pass(es) through lam = 0."
            )
        if self.level:
            remarks.append("Spectrum lies on or very near the imaginary axis, so the scans keep to the right of it.")
        if self.core.profile.repeats > 1:
            remarks.append(f"The exponents belong to the least period, {float(self.core.cell):.10g}.")
        return Findings(
            slices=[cut.for_the_user(self.bloch.frame) for cut in cuts],
            bands=[],
            inviscid="not examined",
            doubts=list(dict.fromkeys(self.doubts)),
            resolution=float(resolution),
            by_energy=("lam", "xi") if examined and self.energy else (),
            remarks=tuple(remarks),
            instabilities=instabilities,
        )
