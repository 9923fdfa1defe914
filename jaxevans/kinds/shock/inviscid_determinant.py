"""The determinant of a shock without viscosity, behind the `Analytic` interface.

    Delta = det(outgoing modes on the left, lam [f0] + i [f^xi], outgoing modes on the right).

The modes on the right enter through the adjoint's, which annihilate them.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ...equations.frames import transverse_unit
from ...equations.glancing import BESIDE, Glancing, frequencies_along_front, is_hyperbolic
from ...equations.hypotheses import characteristic_speeds, directions
from ...equations.laws import Equations, LocalLaws, at_ends
from ...equations.pencils import InviscidPencil, magnitude
from ...equations.planar import SIDES
from ...equations.scales import power_of_two
from ...errors import HypothesisError
from ...evans.analytic import LARGEST_NUMBER, Analytic, working_speed, working_units
from ...numerics.linalg import inverse
from ...subspaces import entry
from ...subspaces.balancing import rescale
from ...subspaces.crossings import AtJump, Line
from ...subspaces.normalisation import needs_projection, volume_ratio, without_defects
from ...subspaces.problem import End, Problem
from ...subspaces.values import PLAIN, Lam, Request, Status, Values, Xi, failed, plain_values
from ...support.pytrees import pytree_of
from ...support.tracing import Numbers, array_module, detach, is_abstract, is_traced, numbers

REACH = 0.5
"""How far left of the axis it is continued, in units of |xi| times the slowest characteristic speed."""
OVERLAP_SHIFT = 1e-5
"""The overlap of the bases is infinite at a glancing point, so contours read it this far to the right, likewise."""
DISCS = (2e-2, 2e-3)
"""Centres of the discs from which values next to a crossing are extrapolated, in the same units."""
NEAR = 0.25
"""A disc serves |lam| up to this fraction of its centre."""
RING = 0.8 * np.exp(2j * np.pi * (np.arange(10) + 0.5) / 10)
"""Points on the edge of such a disc, relative to its centre."""
TO_SERIES = np.linalg.inv(np.vander(RING, increasing=True)).T
"""From values at those points to Taylor coefficients."""
DETOUR = 4e-4
"""At a crossing of two modes the projectors are infinite, so there the overlap is read this far to the right."""
CROSSING_ERROR = 1e-4
"""A crossing is known to about 1e-7, and a disc beside it is 1e-3 wide. So a smaller relative value there may be 0."""
AT_GLANCING = 5e-7
"""A contour that fails this near a glancing point, relative to its size, steps around it."""
ROOT_OF_DISC = 1e-2
"""In s = sqrt(lam - a glancing point), the centre of the disc from which values next to s = 0 are extrapolated."""


def _require_hyperbolic(ends: LocalLaws, dim: int, xi_unit: float) -> None:
    units_of_k = np.append(1, np.full(dim - 1, xi_unit))
    for side, name in enumerate(SIDES):
        if not is_hyperbolic(ends.at(side), directions(dim) * units_of_k):
            raise HypothesisError(
                f"the inviscid system is not hyperbolic in every direction at the {name} state, so that state is "
                "itself unstable and there is no Lopatinski determinant. Choose other end states."
            )


@pytree_of(
    data=("equations", "speeds", "scale", "fastest", "pencil", "line"), static=("transverse", "kind", "projected")
)
class InviscidDeterminant(Analytic):
    rtol = 1e-9
    is_real = True
    origin_order = 1
    largest_frequency = LARGEST_NUMBER
    """It is homogeneous, so it has no size of its own."""

    def __init__(self, equations: Equations) -> None:
        self.equations = equations
        self.transverse = equations.dim - 1
        ends = at_ends(equations)
        fixed = at_ends(detach(equations))
        speeds = np.array([characteristic_speeds(fixed.at(i), name) for i, name in enumerate(SIDES)])
        xi_unit = transverse_unit(detach(equations))
        _require_hyperbolic(fixed, equations.dim, xi_unit)
        xp = array_module(ends)
        terms = -xp.concatenate([ends.A0[:, None], ends.A[:, 1:]], 1) @ inverse(ends.A[:, :1])
        jumps = xp.diff(xp.concatenate([ends.conserved[:, None], ends.flux[:, 1:]], 1), axis=0)
        self.speeds = abs(speeds) / xi_unit
        self.scale = float(self.speeds.min())
        self.fastest = max(float(self.speeds.max()), float(abs(frequencies_along_front(fixed)).max(initial=0)))
        is_natural = equations.frame is not None
        self.pencil = InviscidPencil(np.array(working_speed(self.speeds, always=is_natural)))
        sizes = np.append(1, np.full(self.transverse, 1 / self.pencil.speed))
        units = working_units(np.einsum("mtij,t->ij", abs(numbers(terms)), sizes), always=is_natural)
        if units is not None:
            terms = rescale(terms, units)
            jumps = jumps / units
            # The column of the jump is made as long as those of the bases.
            jumps = jumps / power_of_two(abs(numbers(jumps)[0, 0]).max())
        ranks = (speeds < 0).sum(1).tolist()
        self.kind = f"a Lax shock of family {ranks[1]}"
        self.line = self._line(terms, jumps, ranks)

    def _line(self, terms: Numbers, jumps: Numbers, ranks: list[int]) -> Line:
        """From the terms of both ends, those of the jump, and the number of modes that each end carries."""
        left, right = (
            End(
                pencil=self.pencil,
                limit=terms[side : side + 1],
                sign=np.ones(()),
                adjoint=np.array(bool(side)),
                softening=np.ones(()),
                rank=rank,
                order=self.equations.n,
            )
            for side, rank in enumerate(ranks)
        )
        problem = Problem((left, right), abs(numbers(terms)).sum(0, keepdims=True), np.array(self.rtol))
        return Line(problem, (AtJump(jumps[..., None]), AtJump(np.zeros((*jumps.shape, 0)))))

    @cached_property
    def glancing(self) -> Glancing:
        return Glancing(self.equations)

    @property
    def inputs(self) -> Any:
        return self.equations

    def detached(self) -> "InviscidDeterminant":
        return self._plain if is_traced(self.equations) else self

    @cached_property
    def _plain(self) -> "InviscidDeterminant":
        return InviscidDeterminant(detach(self.equations))

    @cached_property
    def projected(self) -> tuple[bool, ...]:
        if is_traced(self.equations):
            return self._plain.projected
        return tuple(needs_projection(end, self.transverse, self.speeds, 1.0) for end in self.line.problem.ends)

    def branch_points(self, xi: np.ndarray) -> np.ndarray:
        return self.glancing(xi)

    def is_branch_point(self, lam: complex, xi: np.ndarray) -> bool:
        """A crossing counts as one too. The determinant may vanish there, for want of a mode."""
        size = max(abs(lam), self.scale * np.linalg.norm(xi))
        is_crossing = abs(self.crossings(xi) - lam) < OVERLAP_SHIFT * size
        return bool(is_crossing.any()) or self.glancing_at(lam, xi) is not None

    def glancing_at(self, lam: complex, xi: np.ndarray) -> complex | None:
        """The glancing point that lam stands for, if any."""
        return next((point for point in self.glancing(xi) if abs(point - lam) < AT_GLANCING * abs(lam)), None)

    def zeros_beside(self, glancing: complex, xi: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The zeros next to a glancing point, on both sheets, as s = sqrt(lam - that point); and their errors.

        The determinant is analytic in s, so these are zeros of its series. Those with |arg s| <= pi / 4 have
        Re lam >= 0. The error is infinite where the series cannot tell.
        """
        centre = ROOT_OF_DISC * np.sqrt(abs(glancing))
        shrinkage = 0.75  # so that the ring has Re lam > 0
        lam = glancing + (centre * (1 + shrinkage * RING)) ** 2
        ring = self._direct(lam, np.tile(xi, (len(lam), 1)), Request(projected=(False, False)))
        if ring.status.any():
            return np.zeros(1, complex), np.array([np.inf])
        coefficients = (ring.mantissa * np.exp(ring.exponent)) @ TO_SERIES
        # The last coefficients hold the rounding error and bound the rest of the series. They grow on the way to s = 0.
        error = 10 * abs(coefficients[-2:]).max() / shrinkage ** len(RING) + 1e-14 * ring.size.max()
        series = np.polynomial.Polynomial(coefficients, domain=centre * (1 + shrinkage * np.array([-1, 1])))
        zeros = series.roots().astype(complex)
        zeros = zeros[abs(zeros) < centre]
        if abs(series(0.0)) <= error:
            return np.zeros(1, complex), np.array([np.inf])
        return zeros, error / abs(series.deriv()(zeros))

    def landmarks(self, xi: np.ndarray) -> np.ndarray:
        return np.outer(self.glancing(xi), BESIDE).ravel()

    def rescaling(self, lam: np.ndarray, nearby: np.ndarray, xi: np.ndarray) -> Numbers:
        extrapolated = abs(lam) < NEAR * DISCS[0] * self.scale * magnitude(xi)
        return np.where(extrapolated, 1, volume_ratio(self.line.problem.ends, lam, nearby, xi))

    def other_bases(self, polygon: np.ndarray, xi: np.ndarray, request: Request, winding: int) -> Request | None:
        every_xi = np.tile(xi, (len(polygon), 1))
        shifted = self._shifted(polygon, every_xi, self._nearest_crossings(polygon, every_xi))
        request = request._replace(projected=request.projected or self.projected)
        return without_defects(self.line.problem.ends, shifted, xi, request, winding)

    def out_of_range(self) -> str:
        return (
            f"lies too far left: the determinant is continued only to Re lam = {-REACH * self.scale:.3g} |xi|, "
            "and not near or behind lam = -|xi|. Move it to the right."
        )

    def _direct(self, lam: Lam, xi: Xi, request: Request) -> Values:
        """The columns are divided by rho, so the one that the jump adds gets that factor back here."""
        values = entry.evaluate(self.line, None, lam, xi, request)
        rho = lam + self.pencil.rate(xi)
        slope = rho * values.slope + values.mantissa
        return values._replace(mantissa=rho * values.mantissa, size=abs(rho) * values.size, slope=slope)

    def evaluate(self, lam: Lam, xi: Xi, request: Request = PLAIN) -> Values:
        if not len(lam):
            return failed(0, Status.OK)
        unit = self.scale * magnitude(xi)
        if not (request.local or request.projected):
            request = request._replace(projected=self.projected)
        values = self._on_contour(lam, xi, request) if request.on_contour else self._off_contour(lam, xi, request)
        is_too_far_left = (lam.real < -REACH * unit) & (unit > 0)
        return values.flagged(is_too_far_left | self.pencil.is_behind_pole(lam, xi), Status.OUT_OF_RANGE)

    def _on_contour(self, lam: Lam, xi: Xi, request: Request) -> Values:
        """In bounded bases, with the overlap of the projected ones from a little to the right."""
        crossings = self._nearest_crossings(lam, xi)
        shifted = self._direct(self._shifted(lam, xi, crossings), xi, request)
        values = self._direct(lam, xi, request._replace(projected=(False, False)))
        values = self._across_crossings(values._replace(exponent=shifted.exponent), lam, xi, crossings, request)
        return values._replace(log_overlap=shifted.log_overlap, status=np.maximum(values.status, shifted.status))

    def _off_contour(self, lam: Lam, xi: Xi, request: Request) -> Values:
        values = self._direct(lam, xi, request)
        if is_abstract(values):
            return values
        # To find the crossings for each direction would cost more than the values, so a failure marks them.
        is_suspect = (numbers(values.status) != Status.OK) & (not request.local)
        crossings = np.where(is_suspect, 1j * numbers(lam).imag, 0)
        return self._across_crossings(values, lam, xi, crossings, request)

    def crossings(self, xi: np.ndarray) -> np.ndarray:
        """The lam, other than 0, at which a growing and a decaying mode cross, as in a slow oblique MHD shock."""
        found = self.glancing.crossings(xi)
        return found[abs(found) > DETOUR * self.scale * np.linalg.norm(xi)]

    def _nearest_crossings(self, lam: np.ndarray, xi: np.ndarray) -> np.ndarray:
        """For each frequency. There may always be one at 0."""
        nearest = np.zeros(len(lam), complex)
        if not xi.any():
            return nearest
        for wave in np.unique(xi, axis=0):
            places = (xi == wave).all(1)
            candidates = np.append(0, self.crossings(wave))
            nearest[places] = candidates[abs(lam[places, None] - candidates).argmin(1)]
        return nearest

    def _shifted(self, lam: np.ndarray, xi: np.ndarray, crossings: np.ndarray) -> np.ndarray:
        """Where a contour reads the overlap of the bases."""
        unit = self.scale * magnitude(xi)
        detour = np.where(crossings == 0, 0, DETOUR * unit - abs(lam - crossings))
        return lam + np.maximum(OVERLAP_SHIFT * unit, detour)

    def _across_crossings(self, values: Values, lam: Lam, xi: Xi, crossings: np.ndarray, request: Request) -> Values:
        """The same values, mended next to these points of the axis, one for each frequency.

        A growing and a decaying mode may cross there, as in MHD. The determinant is analytic there but the projectors
        are not, so it is extrapolated from a disc on the right wherever that converges. At a branch point it does not.
        """
        unit = detach(self.scale) * magnitude(numbers(xi))
        pending = np.ones(len(lam), bool)
        for disc in DISCS:
            near = np.flatnonzero(pending & (abs(numbers(lam) - crossings) < NEAR * disc * unit))
            if not len(near):
                continue
            centers = disc * unit[near]
            ring = self._direct(
                (crossings[near, None] + np.outer(centers, 1 + RING)).ravel(),
                xi[near.repeat(len(RING))],
                Request(hops=request.hops, projected=request.projected or self.projected),
            )
            samples = (ring.mantissa * array_module(ring).exp(ring.exponent)).reshape(len(near), -1)
            series = samples @ TO_SERIES
            size = (numbers(ring.size) * abs(np.exp(numbers(ring.exponent)))).reshape(len(near), -1).max(1)
            has_converged = abs(numbers(series))[:, -1] < self.rtol * size
            has_failed = ring.status.reshape(len(near), -1).any(1)
            good = has_converged & ~has_failed
            t = ((lam[near] - crossings[near]) / centers - 1)[:, None]
            powers = np.arange(len(RING))
            value = (series * t**powers).sum(1)
            slope = (series * powers * t ** (powers - 1)).sum(1)
            pending[near[good]] = False
            mended = plain_values(value, slope / centers, size, np.zeros(len(near), int)).take(good)
            values = values.replaced(np.isin(np.arange(len(lam)), near[good]), mended)
        return values

    def vanishes_at_a_crossing(self, xi: np.ndarray) -> bool:
        """In bounded bases. The plain projection has a pole there, which would hide that neutral zero."""
        lam = self.crossings(xi)
        values = self.evaluate(lam, np.tile(xi, (len(lam), 1)), Request(on_contour=True, projected=(False, False)))
        return bool((abs(values.mantissa) < CROSSING_ERROR * values.size).any())
