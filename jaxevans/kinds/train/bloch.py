"""The Bloch curves of one wave train, as verdicts and branches ask for them: at the origin, and at their peaks."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cached_property

import numpy as np

from ...equations.frames import natural_frame
from ...equations.hypotheses import directions
from ...errors import ConvergenceError, JaxEvansError
from ...profiles.profile import Profile
from ...stability.collocation import NEWTON_STEPS
from ...stability.slices import FINEST_RTOL, OpenSlice, fine_rtol
from ...subspaces.solver import Range
from ...zeros.contours import Contour, trace_contours
from ...zeros.finding import locate, locate_together
from ...zeros.newton import NEWTON, attempt
from ...zeros.peaks import peak_along_xi
from ...zeros.regions import Region, half_disc
from .expansions import Expansion, Peak, climb, expansion
from .multipliers import polynomials
from .spectrum import TrainEigenvalueProblem

COARSE_RTOL = 1e-7
"""The rtol of a first look."""
TURNS = 15
"""In which mu and xi are moved towards a peak."""
XI_FACTORS = (0.5, 1.5)
"""In one turn, xi changes by a factor between these."""
XI_ROUNDS = 6
"""Of the search for that factor. The last has samples about 1e-4 apart."""
SETTLED_XI = 0.1
"""The turns end once one changes xi by less than this share, and hardly changes mu."""
SETTLED_FLOQUET = 1e-6
"""That change of mu, relative to the zone."""
ABOUT_A_GUESS = 0.1 * np.exp(2j * np.pi * np.arange(3) / 3)
"""Starts of Newton's method, as shares of the growth rate of an eigenvalue of Hill's method."""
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
        setting = TrainEigenvalueProblem.measure(profile, max(rtol, COARSE_RTOL), self.frame, profile.repeats)
        self.coarse = TrainEigenvalueProblem(profile, setting, "flux", "riccati", Range())
        self.fine = self.coarse.with_rtol(fine_rtol(rtol, profile))
        self.on_axis = np.zeros(self.coarse.transverse)
        self.is_conservative = setting.spectrum is not None and setting.spectrum.is_conservative
        self.has_neutral_waves = setting.spectrum is not None and setting.spectrum.is_on_axis
        self._ripples: dict[bytes, Expansion] = {}

    @cached_property
    def finest(self) -> TrainEigenvalueProblem:
        """As fine as the profile allows."""
        rtol = max(FINEST_RTOL, float(self.coarse.profile.error))
        return self.fine.with_rtol(rtol) if rtol < self.fine.rtol / 2 else self.fine

    @cached_property
    def _first_radius(self) -> float:
        """That about the origin over which D changes by about its own size."""
        scale = self.coarse.scale
        found = polynomials(self.coarse, scale * np.array([0.1, 1 + 0j]), self.on_axis, slopes=True)
        rates = abs(found.slopes).max(1) / abs(found.values).max(1)
        return min(scale, 1.5 / rates.max())

    @cached_property
    def origin(self) -> Expansion:
        """At xi = 0."""
        return expansion(self.fine, 0j, self.on_axis, self._first_radius)

    @cached_property
    def slowest_rate(self) -> float:
        """The radius of the expansion at the origin, or what it would be. It is at most the natural lam."""
        with suppress(ConvergenceError):
            return self.origin.radius
        return self._first_radius

    def ripples(self, direction: np.ndarray) -> Expansion:
        """About the origin, for small xi in this direction."""
        if direction.tobytes() not in self._ripples:
            xi = direction * self.coarse.wave_number / 8
            self._ripples[direction.tobytes()] = expansion(self.fine, 0j, xi, self.origin.radius, ripples=True)
        return self._ripples[direction.tobytes()]

    @cached_property
    def directions(self) -> np.ndarray:
        """Of xi. One serves in three dimensions too, if D is the same in all."""
        if self.coarse.transverse < 2:
            return np.eye(self.coarse.transverse)
        every = directions(2)
        lam = np.full(len(every), self.coarse.scale * (0.7 + 0.4j))
        found = polynomials(self.fine, lam, 0.9 * self.coarse.wave_number * every, slopes=False)
        values = found.values * np.exp(found.log_size - found.log_size[0])[:, None]
        return np.eye(1, 2) if abs(values - values[0]).max() < 100 * self.fine.rtol else every

    def long_waves(self, name: str, *nearby: "Bloch") -> Peak:
        """The fastest of one of the LONG_WAVES. No coefficient is taken for 0 that the `nearby` trains have."""
        if name == "side band":
            return self.origin.keeping(*(train.origin for train in nearby)).longest(LONG_WAVES[name])
        peaks = [
            self.ripples(direction).keeping(*(train.ripples(direction) for train in nearby)).longest(LONG_WAVES[name])
            for direction in self.directions
        ]
        return max(peaks, key=lambda peak: peak.growth)

    def name_of(self, peak: Peak) -> str:
        """The kind of instability that a peak away from the origin is."""
        if peak.xi.any():
            return "transverse"
        share_of_zone = round(abs(peak.floquet) / self.coarse.zone, 9)
        return {0.0: "same period", 1.0: "period doubling"}.get(share_of_zone, "other period")

    def moved(self, peak: Peak) -> complex:
        """The eigenvalue that a peak of a nearby train or at a nearby xi leads to, or else that peak's own."""
        (lam,), _ = attempt(self.coarse, np.array([peak.lam]), np.append(peak.xi, peak.floquet)[None], 2 * NEWTON_STEPS)
        return complex(lam) if np.isfinite(lam) else peak.lam

    def peak_near(self, lam: complex, xi: np.ndarray, floquet: float | None = None, *, moves_xi: bool) -> Peak | None:
        """The top of the curve that passes near lam. If it `moves_xi`, that of its sheet along this direction of xi."""

        def top_in_floquet(ridge: Peak) -> Peak | None:
            return climb(self.fine, ridge.lam, ridge.xi, self.slowest_rate, None if floquet is None else ridge.floquet)

        peak = climb(self.fine, lam, xi, max(self.slowest_rate, 0.05 * abs(lam)), floquet)
        return self._top_of_sheet(peak, top_in_floquet) if peak and moves_xi else peak

    def peak_at_exponent(self, guess: Peak, *, moves_xi: bool) -> Peak | None:
        """The eigenvalue near a guess, at its exponent. If it `moves_xi`, the top of its curve along this direction."""
        peak = self._polished(guess)
        return self._top_of_sheet(peak, self._polished) if peak and moves_xi else peak

    def _top_of_sheet(self, best: Peak, at_fixed_xi: Callable[[Peak], Peak | None]) -> Peak:
        """Move xi at a fixed exponent, and then apply `at_fixed_xi`, in turn and as long as the growth rises."""
        if not best.xi.any():
            return best
        for _ in range(TURNS):
            ridge = self._highest_along_xi(best)
            peak = None if ridge is None else at_fixed_xi(ridge)
            if peak is None or peak.lam.real <= best.lam.real:
                break
            keeps_floquet = abs(peak.floquet - best.floquet) < SETTLED_FLOQUET * self.coarse.zone
            keeps_xi = np.linalg.norm(peak.xi - best.xi) < SETTLED_XI * np.linalg.norm(best.xi)
            best = peak
            if keeps_floquet and keeps_xi:
                break
        return best

    def _polished(self, guess: Peak) -> Peak | None:
        place = np.append(guess.xi, guess.floquet)[None]
        (lam,), (error,) = attempt(self.fine, np.array([guess.lam]), place, 2 * NEWTON_STEPS)
        return guess._replace(lam=complex(lam), error=float(error)) if np.isfinite(lam) else None

    @np.errstate(all="ignore")
    def confirmed(self, guess: Peak) -> Peak | None:
        """The zero of D at an eigenvalue of Hill's method in a bubble, whose twin is too near for an expansion.

        The bound on the error of D is far too large where two zeros nearly meet. So the error is measured: by how far
        Newton's method from several starts ends from Hill's eigenvalue. That of the profile is common to both methods.
        It moves the square of the distance between the twins, and is added.
        """
        problem = self.finest
        growth = guess.lam.real
        zeros = guess.lam + growth * ABOUT_A_GUESS
        places = np.tile(np.append(guess.xi, guess.floquet), (len(zeros), 1))
        for _ in range(NEWTON_STEPS):
            values = problem.evaluate(zeros, places, NEWTON)
            zeros = zeros - values.mantissa / values.slope
            if values.status.any() or not (abs(zeros - guess.lam) < growth).all():
                return None
        of_profile = float(problem.profile.error) * problem.scale**2 / growth
        return guess._replace(lam=complex(zeros.mean()), error=float(abs(zeros - guess.lam).max() + of_profile))

    def counted(self, peak: Peak, level: float, radius: float, inner: float = 0.0) -> OpenSlice:
        """The eigenvalues to the right of a level, at the exponent and the xi of a peak. Its count may be None."""
        piece = OpenSlice(peak.xi, radius, center=level + 0j, floquet=peak.floquet)
        region = half_disc(piece.center, radius, inner)
        for counting, locating in self._counting_and_locating():
            (contour,) = trace_contours(counting.at_floquet(peak.floquet), [(region, peak.xi)])
            if isinstance(contour, Contour):
                self._locate(piece, locating, (region, peak.xi, contour), peak)
                break
            piece.fail(contour)
        return piece

    def _counting_and_locating(self) -> Iterator[tuple[TrainEigenvalueProblem, TrainEigenvalueProblem]]:
        """The pairs of functions to try in turn. The finest is built only if it is needed."""
        yield self.coarse, self.fine
        yield self.fine, self.fine
        yield self.finest, self.finest

    def _locate(
        self, piece: OpenSlice, problem: TrainEigenvalueProblem, job: tuple[Region, np.ndarray, Contour], peak: Peak
    ) -> None:
        """The slice gets its count only with its eigenvalues."""
        coarse = self.coarse.at_floquet(peak.floquet)
        fine = problem.at_floquet(peak.floquet)
        try:
            (found,) = locate_together(coarse, fine, [job], [np.array([peak.lam])])
            piece.take(found or locate(fine, *job))
        except JaxEvansError as error:
            piece.fail(error)
            return
        _, _, contour = job
        piece.count = contour.winding
        piece.margin = contour.margin
        piece.contour = contour
        piece.failure = None

    def _highest_along_xi(self, peak: Peak) -> Peak | None:
        """At the same exponent."""

        def xi_at(factors: np.ndarray) -> np.ndarray:
            return np.column_stack([np.outer(factors, peak.xi), np.full(len(factors), peak.floquet)])

        def guess_at(factors: np.ndarray) -> np.ndarray:
            return np.full(len(factors), peak.lam, complex)

        top = peak_along_xi([self.fine] * XI_ROUNDS, xi_at, guess_at, XI_FACTORS, 2 * NEWTON_STEPS)
        return None if top is None else peak._replace(lam=top.lam, xi=top.size * peak.xi)
