"""The search for unstable spectrum of a wave train, over Floquet exponents and wave numbers along its crests.

An expansion examines the origin, and scans examine the rest of the right half plane. Hill's method searches for bubbles
and bands that are too narrow for those. Whatever unstable spectrum any of them meets is followed up to its peak. The
scans then start again to the right of that, until they are clean.

If the user lists the exponents, a winding number at each takes the place of a scan, and no peak is sought in mu.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...errors import ConvergenceError, JaxEvansError
from ...stability.findings import COARSEST, Doubt, Failure, Findings, Record, unless_fine
from ...stability.limits import Limits
from ...stability.question import Question
from ...stability.rules import VerdictRules
from ...stability.slices import OFF_AXIS, OpenSlice
from ...stability.translation import translation_fault
from ...support.progress import report
from ...zeros.newton import NEWTON
from .bands import fastest_band
from .bloch import LONG_WAVES, Bloch
from .bubbles import fastest_bubble
from .expansions import NO_HINTS, SAFETY, TRUSTED, Expansion, Peak
from .exponents import on_least_period, with_mirror_images
from .findings import (
    ExpandedOrigin,
    FasterGrowthNotExcluded,
    FewDirections,
    LeastPeriod,
    TrainDoubt,
    TrainRemark,
    UnconfirmedGrowth,
    UnmatchedEigenvalue,
)
from .hill import Hill, fine_hill
from .multipliers import Scan, ScanRegion, scan
from .second_opinion import HillsOpinion
from .tangents import Plane

BEYOND = 4
"""A scan goes this far beyond the cut-off of the frozen equations, which is no proof."""
ABOVE_A_PEAK = 1e-3
"""The next scan runs this share of the growth rate to its right."""
MAX_SCANS = 12
"""At one xi. Each starts to the right of what the last has met."""
RAISE = 5
"""A scan that meets spectrum on the axis, to within OFF_AXIS, is repeated this many times as far to the right."""
GRID_ERROR = 1e-9
"""The least error of Hill's method, relative to the natural lam."""
LADDER = 2**0.5
"""The ratio of neighbouring |xi|, before any are added."""
XI_ROUNDS = 2
"""In which slices are added between those."""
CLEAR_OF_ORIGIN = 0.2
"""From this share of the zone on, the Bloch curves through the origin must be seen to decay."""


class Examined(NamedTuple):
    """One xi. The count of its piece is 0 if nothing lies to the right of the level, and None if that is not known."""

    piece: OpenSlice
    level: float = 0.0
    damping: float = np.nan
    """About the distance from the line that was scanned to the spectrum."""


def _scanned(xi: np.ndarray, edge: ScanRegion, found: Scan) -> Examined:
    points = found.points
    piece = OpenSlice(xi, edge.radius, 0, points.margin.min(), center=edge.level + 0j)
    return Examined(piece, found.level, float(points.distance[points.lam.real <= found.level].min()))


def _may_reach_the_axis(examined: list[Examined]) -> np.ndarray:
    """For each interval between these, whether the trend of the damping on either side would bring it to 0 there."""
    sizes = np.linalg.norm([step.piece.xi for step in examined], axis=1)
    dampings = np.array([step.damping for step in examined])
    widths = np.diff(sizes)
    slopes = np.diff(dampings) / widths
    from_below = dampings[:-1] + widths * np.append(0, slopes[:-1])
    from_above = dampings[1:] - widths * np.append(slopes[1:], 0)
    # The trend from above is always steep where the damping grows like a power of xi, and is ignored there.
    is_flat = slopes < 0.5 * dampings[:-1] / widths
    return (from_below < 0.2 * dampings[:-1]) | ((from_above < 0) & is_flat)


class TrainExamination:
    def __init__(self, rules: VerdictRules, question: Question, rtol: float) -> None:
        self.bloch = Bloch(rules.profile, rtol)
        self.bounds = question.bounds
        self.listed = question.listed
        self.exponents = None
        """Those to which the question is restricted, for the least period."""
        if question.exponents is not None:
            self.exponents = on_least_period(question.exponents, self.bloch.coarse.zone, rules.profile.repeats)
        self.problem = self.bloch.coarse
        self.problem.within_limit("lam", np.array(self.bounds.radius or 0), self.problem.scale)
        self.limits = Limits(rules, question, self.problem, self.bloch.frame, enlargement=BEYOND)
        self.is_conservative = self.bloch.is_conservative
        is_on_axis = self.is_conservative if self.exponents is None else self.bloch.has_neutral_waves
        self.level = OFF_AXIS * self.problem.scale if is_on_axis else 0.0
        """Slower growth is not looked for."""
        self.fastest: Peak | None = None
        self.slope: Peak | None = None
        """The fastest growth that an expansion at the origin shows, if its curve may go on rising beyond that."""
        self.doubts: list[Record] = []
        self.unsearched = 0.0
        """The growth that the searches for bubbles and bands may have left."""
        self.moves_xi = self.listed is None
        self.has_expansion = False
        """Whether the origin has been examined."""
        self.long_waves: dict[str, Peak] = {}
        """The fastest of each kind of the longest waves that the question takes in."""
        self.examined: list[Examined] = []

    @cached_property
    def hill(self) -> Hill:
        return fine_hill(self.problem)

    @property
    def _to_exceed(self) -> float:
        """The growth rate that a new peak must have."""
        return self.fastest.lam.real if self.fastest else self.level

    def _is_mirrored(self, xi: np.ndarray) -> bool:
        """Whether -mu gives only the conjugates of the eigenvalues of mu."""
        return self.problem.is_even or not xi.any()

    def _exponents_at(self, xi: np.ndarray) -> np.ndarray | None:
        """Those that must be examined, or None for all. Of each direction of xi, a ray holds only one sign."""
        if self.exponents is None:
            return None
        if self._is_mirrored(xi):
            return np.unique(abs(self.exponents))
        return with_mirror_images(self.exponents, self.problem.zone) if self.moves_xi else self.exponents

    def _radius(self, xi: np.ndarray) -> float:
        if self.bounds.radius:
            return self.bounds.radius + abs(self.bloch.frame.origin(xi))
        return self.limits.estimated_radius(xi)

    def _take(self, peak: Peak | None) -> bool:
        """Whether it is unstable, and the fastest so far."""
        if peak is None or peak.growth <= self.level:
            return False
        if self.fastest and peak.lam.real <= self.fastest.lam.real:
            return False
        users_size = np.linalg.norm(self.bloch.frame.users_xi(peak.xi))
        if self.bounds.max_xi and users_size > self.bounds.max_xi * (1 + 1e-9):
            return False
        fine = self.bloch.fine
        lam = np.array([peak.lam])
        values = fine.checked(lam, np.append(peak.xi, peak.floquet)[None], NEWTON)
        allowed = SAFETY * (fine.rtol * values.size + abs(values.slope) * (peak.error + 1e-4 * abs(peak.lam)))
        if abs(values.mantissa) > allowed:
            raise ConvergenceError(f"an expansion has a root where D has none: {fine.describe(peak.lam, peak.xi)}")
        self.fastest = peak
        return True

    def _climb_from(self, lam: complex, xi: np.ndarray) -> bool:
        is_faster = self._take(self.bloch.peak_near(lam, xi, moves_xi=False))
        if is_faster and self.moves_xi and self.fastest:
            self._take(self.bloch.peak_near(self.fastest.lam, xi, moves_xi=True))
        return is_faster

    def _follow(self, guess: Peak) -> bool:
        """Whether an eigenvalue near this one leads to the fastest growth so far."""
        if self.exponents is None:
            return self._climb_from(guess.lam, guess.xi)
        is_faster = self._take(self.bloch.peak_at_exponent(guess, moves_xi=False))
        if is_faster and self.moves_xi and self.fastest:
            self._take(self.bloch.peak_at_exponent(self.fastest, moves_xi=True))
        return is_faster

    def run(self) -> Findings:
        if fault := translation_fault(self.problem):
            return Findings([], [fault])
        try:
            self._examine_everything()
        except JaxEvansError as error:
            self.doubts.append(Failure(str(error)))
        return self._findings()

    def _examine_everything(self) -> None:
        bloch = self.bloch
        if self.listed is None:
            waves = [bloch.on_axis]
            rays = [self._ladder(direction) for direction in bloch.directions]
        else:
            waves = list(bloch.frame.own_xi(self.listed))
            rays = []
        every_xi = [*waves, *(xi for ray in rays for xi in ray)]
        opinion = HillsOpinion(self.problem, every_xi, self.exponents)

        if not self.bounds.inner and any(not xi.any() for xi in waves):
            self._examine_origin(with_ripples=bool(rays))
        self._follow_up(opinion)
        if self.fastest and self.fastest is self.slope:
            self._leave_the_origin(self.fastest)
        self._search_for_narrow_growth(opinion, every_xi, rays)

        self.examined = [self._examine(xi) for xi in waves]
        for ray in rays:
            self.examined += self._examine_ray(ray)
        if not self.fastest:
            self._doubt_stability(opinion)
        if len(rays) > 1:
            self.doubts.append(FewDirections(len(rays)))

    def _search_for_narrow_growth(
        self, opinion: HillsOpinion, every_xi: list[np.ndarray], rays: list[list[np.ndarray]]
    ) -> None:
        if self.exponents is None:
            for xi in every_xi:
                if self.bloch.has_neutral_waves or opinion.has_weak_damping(xi):
                    self._search_for_bubbles(xi)
        for ray in rays:
            self._search_for_bands(ray)

    def _doubt_stability(self, opinion: HillsOpinion) -> None:
        """Where no growth has been found."""
        if missed := opinion.missed():
            self.doubts.append(UnmatchedEigenvalue(self.problem.describe(*missed)))
        if self.has_expansion and not self.bloch.has_neutral_waves and self._ceiling(CLEAR_OF_ORIGIN) > 0:
            self.doubts.append(TrainDoubt.UNKNOWN_SIDE)

    def _ladder(self, direction: np.ndarray) -> list[np.ndarray]:
        if self.is_conservative and not self.bounds.max_xi:
            self.doubts.append(Doubt.UNBOUNDED_XI)
        largest = self.limits.largest_size(direction)
        if self.bounds.inner:
            ripples = self.problem.wave_number / 8
        else:
            ripples = float(np.linalg.norm(self.bloch.ripples(direction).xi))
        lowest = min(ripples, largest / 2)
        count = int(np.log(largest / lowest) / np.log(LADDER)) + 2
        return [size * direction for size in np.geomspace(lowest, largest, count)]

    def _examine_origin(self, with_ripples: bool) -> None:
        report("expanding the Bloch curves at the origin")
        bloch = self.bloch
        if not bloch.origin.series[:, 0, 0].any():
            raise ConvergenceError(
                "these equations have a periodic solution whatever lam is, as they do if an unknown without a time "
                "derivative appears only through its derivatives. Take its derivative as the unknown"
            )
        expansions = [bloch.origin]
        if with_ripples:
            expansions += [bloch.ripples(direction) for direction in bloch.directions]
        for near in expansions:
            peak = self._fastest_of(near)
            if self._take(peak) and peak:
                is_at_rim = abs(peak.lam) > 0.9 * TRUSTED * near.radius
                self.slope = peak if is_at_rim or peak.xi.any() else None
        self.has_expansion = True
        if self.exponents is None:
            names = list(LONG_WAVES) if with_ripples else ["side band"]
        else:
            names = ["zigzag"] if with_ripples and 0 in self.exponents else []
        self.long_waves = {name: bloch.long_waves(name) for name in names}

    def _fastest_of(self, near: Expansion) -> Peak | None:
        if (exponents := self._exponents_at(near.xi)) is not None:
            return near.fastest_among(exponents)
        may_collide = self.bloch.has_neutral_waves and not near.has_ripples
        return near.fastest(near.collisions() if may_collide else NO_HINTS)

    def _leave_the_origin(self, start: Peak) -> None:
        """Follow a curve that may go on rising beyond the expansion."""
        if self.exponents is None:
            self._take(self.bloch.peak_near(start.lam, start.xi, moves_xi=self.moves_xi))
        else:
            self._take(self.bloch.peak_at_exponent(start, moves_xi=self.moves_xi))

    def _follow_up(self, opinion: HillsOpinion) -> None:
        report("asking a second method")
        found = opinion.fastest(self.level, self.bounds.inner, self.bounds.radius or np.inf)
        if found and found.growth > self._to_exceed:
            self._follow(found)

    def _plane(self, direction: np.ndarray) -> Plane:
        return Plane(self.hill, direction, self.bounds.inner, self.bounds.radius or np.inf)

    def _search_for_bubbles(self, xi: np.ndarray) -> None:
        report("searching for bubbles where Bloch curves collide")
        level = max(self._to_exceed * (1 + ABOVE_A_PEAK), OFF_AXIS * self.problem.scale)
        self.unsearched = max(self.unsearched, OFF_AXIS * self.problem.scale)
        self._search(self._plane(xi), lambda plane: fastest_bubble(plane, self._is_mirrored(xi), level))

    def _search_for_bands(self, ladder: list[np.ndarray]) -> None:
        report("searching for narrow bands in xi")
        direction = ladder[-1]
        sizes = np.linalg.norm(ladder, axis=1) / np.linalg.norm(direction)
        exponents = self._exponents_at(direction)

        def search(plane: Plane) -> Peak | None:
            error = max(plane.error(sizes[0]), GRID_ERROR * self.problem.scale)
            peak, ceiling = fastest_band(plane, sizes, exponents, self._to_exceed * (1 + ABOVE_A_PEAK) + error)
            self.unsearched = max(self.unsearched, 2 * error, ceiling)
            return peak

        self._search(self._plane(direction), search)

    def _search(self, plane: Plane, search: Callable[[Plane], Peak | None]) -> None:
        """What Hill's method finds counts once D has it too. Otherwise a finer grid is asked."""
        guess = search(plane)
        if guess is None or self._confirm(guess):
            return
        guess = search(plane.finer())
        if guess is None or self._confirm(guess):
            return
        self.unsearched = max(self.unsearched, 2 * guess.lam.real)
        # The error of the profile can open or close a bubble that is as small as its square root.
        is_beyond_the_profile = guess.lam.real > 2 * np.sqrt(SAFETY * self.problem.profile.error) * self.problem.scale
        if is_beyond_the_profile:
            where = self.problem.describe(guess.lam, np.append(guess.xi, guess.floquet))
            self.doubts.append(UnconfirmedGrowth(where))

    def _confirm(self, guess: Peak) -> bool:
        """Whether growth about as fast as that of Hill's method is now known, and taken."""
        with suppress(ConvergenceError):
            self._follow(guess)
        if self.fastest is None or self.fastest.growth < (1 - ABOVE_A_PEAK) * guess.lam.real:
            peak = self.bloch.confirmed(guess)
            if peak and peak.growth > (self.fastest.growth if self.fastest else self.level):
                self.fastest = peak
        if self.fastest is None:
            return False
        return self.fastest.lam.real + self.fastest.error > (1 - ABOVE_A_PEAK) * guess.lam.real

    def _notch(self, xi: np.ndarray) -> float:
        """Half the side of the square at the origin that is left to an expansion, or that the user leaves out."""
        if self.bounds.inner:
            return 0.0 if self.bloch.frame.origin(xi) else self.bounds.inner / 2**0.5
        near = self.bloch.origin
        size = np.linalg.norm(xi)
        if size and self.moves_xi:
            nearest = self.bloch.directions[np.argmax(self.bloch.directions @ xi)]
            near = self.bloch.ripples(nearest)
        is_expanded = size <= (1 + 1e-9) * np.linalg.norm(near.xi)
        return 0.95 * TRUSTED * near.radius / 2**0.5 if is_expanded else 0.0

    def _examine(self, xi: np.ndarray) -> Examined:
        """Until no spectrum is left to the right of the level, or of the fastest growth."""
        place = f" at |xi| = {np.linalg.norm(xi):.3g}" if len(xi) else ""
        report(f"scanning the Floquet multipliers{place}")
        radius = max(self._radius(xi), 4 * self._notch(xi))
        exponents = self._exponents_at(xi)
        try:
            return self._scan(xi, radius) if exponents is None else self._count(xi, radius, exponents)
        except ConvergenceError as error:
            self.doubts.append(FasterGrowthNotExcluded(str(error)) if self.fastest else Failure(str(error)))
        return Examined(OpenSlice(xi, radius, center=self.level + 0j))

    @property
    def _next_level(self) -> float:
        if self.fastest is None:
            return self.level
        return self.fastest.lam.real * (1 + ABOVE_A_PEAK) + SAFETY * self.fastest.error

    def _scan(self, xi: np.ndarray, radius: float) -> Examined:
        bloch = self.bloch
        on_axis = OFF_AXIS * self.problem.scale
        problems = [bloch.fine] if self.is_conservative and not self.fastest else [bloch.coarse, bloch.fine]
        for _ in range(MAX_SCANS):
            edge = ScanRegion(self._next_level, radius, self._notch(xi), bloch.slowest_rate / 4, self._is_mirrored(xi))
            found = scan(problems, edge, xi)
            if not found.is_clean:
                start = self._start_from(found, edge, xi)
                if self._climb_from(start, xi):
                    continue
                if self.fastest or start.real > on_axis:
                    raise ConvergenceError(f"the spectrum near lam = {start:.4g} cannot be resolved")
                self.level = RAISE * max(start.real, on_axis / RAISE**2)
                continue

            # A point may have been pushed along a curve, as it is where real eigenvalues cross the axis.
            pushed = found.pushed
            if pushed is not None:
                is_neutral_wave = pushed.imag and bloch.has_neutral_waves
                if not is_neutral_wave and self._climb_from(pushed, xi):
                    continue
            if self.fastest or found.level <= COARSEST * bloch.slowest_rate or problems[-1] is bloch.finest:
                return _scanned(xi, edge, found)
            problems = [*problems, bloch.finest]
        raise ConvergenceError("the spectrum reaches further to the right with each scan")

    def _count(self, xi: np.ndarray, radius: float, exponents: np.ndarray) -> Examined:
        """At each of the listed exponents."""
        margins = []
        for floquet in exponents:
            place = Peak(0j, 0.0, float(floquet), xi)
            level = self._next_level
            inner = 2**0.5 * self._notch(xi)
            if level >= inner / SAFETY:
                inner = 0.0
            piece = self.bloch.counted(place, level, max(radius, 2 * level), inner)
            if piece.count is None:
                raise ConvergenceError(f"for floquet = {floquet:.6g}, {piece.for_the_user(self.bloch.frame).problem}")
            if piece.count and not self._follow(place._replace(lam=piece.eigenvalues[0])):
                peak = place._replace(lam=complex(piece.eigenvalues[0]), error=float(piece.errors[0]))
                if not self._take(peak):
                    raise ConvergenceError(f"the eigenvalue {peak.lam:.4g} is within its error of the contour")
            margins.append(piece.margin)
        return Examined(OpenSlice(xi, radius, 0, min(margins), center=self.level + 0j), self._next_level)

    def _start_from(self, found: Scan, edge: ScanRegion, xi: np.ndarray) -> complex:
        """A point of the spectrum that a scan has met or enclosed. Every exponent has one on each loop."""
        if found.crossing is not None:
            return found.crossing
        counted = self.bloch.counted(Peak(0j, 0.0, self.problem.zone / 2, xi), edge.level, 1.5 * edge.radius)
        if not len(counted.eigenvalues):
            raise ConvergenceError(f"a scan encloses {found.loops} loop(s) of spectrum, which cannot be located")
        return complex(counted.eigenvalues[0])

    def _examine_ray(self, ladder: list[np.ndarray]) -> list[Examined]:
        """Slices are added where the trend of the damping would bring it to 0 before the next one."""
        examined = [self._examine(xi) for xi in ladder]
        for _ in range(XI_ROUNDS):
            is_open = _may_reach_the_axis(examined)
            if not is_open.any() or self.fastest:
                break
            for index in np.flatnonzero(is_open)[::-1]:
                middle = (examined[index].piece.xi + examined[index + 1].piece.xi) / 2
                examined.insert(index + 1, self._examine(middle))
        return examined

    def _as_reported(self, peak: Peak) -> Peak:
        """Of a pair of mirror images: that whose exponent is listed, or else that with mu >= 0."""
        zone = self.problem.zone
        if abs(peak.floquet) > zone * (1 + 1e-12):
            peak = peak._replace(floquet=peak.floquet - 2 * zone * round(peak.floquet / (2 * zone)))
        is_mirrored = self._is_mirrored(peak.xi)
        if self.exponents is None and (peak.floquet >= 0 or not is_mirrored):
            return peak
        if self.exponents is not None and peak.floquet in self.exponents:
            return peak
        xi = peak.xi if is_mirrored else -peak.xi
        return Peak(peak.lam.conjugate(), peak.error, -peak.floquet, xi)

    def _leading_radius(self, peak: Peak) -> float:
        """Of the count at a peak. It would have to resolve every neutral eigenvalue that it passes, so where there are
        such it goes only as far as Hill's method finds unstable ones."""
        radius = max(self._radius(peak.xi), 2 * abs(peak.lam))
        if not self.bloch.has_neutral_waves:
            return radius
        (lam,) = self._plane(peak.xi)(np.array([[peak.floquet, 1.0]])).lam
        furthest = abs(lam[lam.real > peak.lam.real / 100]).max(initial=abs(peak.lam))
        return min(radius, max(2 * furthest, self.problem.scale))

    def _leading_slice(self, peak: Peak) -> OpenSlice:
        """If no contour holds the peak, the slice has that eigenvalue and no count."""
        peak = self._as_reported(peak)
        piece = OpenSlice(peak.xi, 0.0, floquet=peak.floquet)
        with suppress(JaxEvansError):
            piece = self.bloch.counted(peak, max(self.level, peak.lam.real / 100), self._leading_radius(peak))
        if not (abs(piece.eigenvalues - peak.lam) < peak.lam.real / 10).any():
            piece = OpenSlice(peak.xi, piece.radius, center=piece.center, floquet=peak.floquet)
            piece.eigenvalues = np.array([peak.lam])
            piece.multiplicities = np.array([1])
            piece.errors = np.array([peak.error])
        # By symmetry, many are exactly real.
        is_complex = abs(piece.eigenvalues.imag) > piece.errors
        piece.eigenvalues = np.where(is_complex, piece.eigenvalues, piece.eigenvalues.real + 0j)
        return piece

    def _instabilities(self, peak: Peak) -> tuple[str, ...]:
        """Those of the long waves, and then that of the fastest growth unless it is their continuation."""
        names = [name for name, longest in self.long_waves.items() if longest.growth > 0]
        if len(names) > 1 and "oblique side band" in names:
            names.remove("oblique side band")
        fastest = self.bloch.name_of(peak)
        continued = {"other period": LONG_WAVES, "transverse": ["zigzag", "oblique side band"]}.get(fastest, [])
        return tuple(names) if set(names) & set(continued) else (*names, fastest)

    def _findings(self) -> Findings:
        examined = self.examined
        known = self.fastest.lam.real if self.fastest else 0.0
        level = max([self.level, *(step.level - known * (1 + ABOVE_A_PEAK) for step in examined)])
        hidden = self._hidden_at_origin() if self.has_expansion else 0.0
        resolution = max(level, hidden, self.unsearched - known)
        seems_stable = examined and not (self.fastest or self.doubts)
        if seems_stable and resolution > self.bounds.inner:
            cause = TrainDoubt.UNSEARCHED if resolution == self.unsearched else Doubt.LOST_IN_ERROR
            self.doubts += unless_fine(resolution, self.bloch.slowest_rate, cause)
        pieces = [self._leading_slice(self.fastest)] if self.fastest else [step.piece for step in examined]
        # Without a region, the search has broken off before it had its limits, and they may not exist.
        has_region = any(piece.radius for piece in pieces)
        return Findings(
            slices=[piece.for_the_user(self.bloch.frame) for piece in pieces],
            doubts=list(dict.fromkeys(self.doubts)),
            resolution=float(max(resolution, self.bounds.inner)),
            sources=self.limits.sources(by_energy=has_region),
            remarks=self._remarks(self.level if self.fastest else level),
            instabilities=self._instabilities(self.fastest) if self.fastest else (),
        )

    def _remarks(self, level: float) -> list[Record]:
        remarks: list[Record] = [TrainRemark.EVERY_EXPONENT if self.exponents is None else TrainRemark.LISTED_EXPONENTS]
        if self.has_expansion:
            remarks.append(ExpandedOrigin(TRUSTED * self.bloch.origin.radius, self.bloch.origin.order))
        if level:
            remarks.append(TrainRemark.OFF_AXIS)
        if self.problem.profile.repeats > 1:
            remarks.append(LeastPeriod(float(self.problem.cell)))
        return remarks

    def _ceiling(self, least: float = 0.0) -> float:
        """The growth that the expansion's errors allow: at the listed exponents, or from this share of the zone."""
        origin = self.bloch.origin
        return origin.ceiling(least) if self.exponents is None else origin.ceiling_among(self.exponents)

    def _hidden_at_origin(self) -> float:
        """The growth that the errors of the expansion may hide, and the coefficients that were taken for 0."""
        origin = self.bloch.origin
        known = self.problem.origin_order
        with np.errstate(divide="ignore"):
            shares = SAFETY * origin.errors[known, 0, 0] / abs(origin.series[known:, 0, 0])
        reach = (shares ** (1 / np.arange(len(shares)).clip(1))).min()
        if self.exponents is not None and 0 not in self.exponents:
            reach = 0.0
        fastest = self.fastest.lam.real if self.fastest else 0.0
        return max(float(origin.radius * reach), self._ceiling() - fastest)
