"""The Evans function of any system W' = A(x, lam) W, behind the `Analytic` interface."""

import copy
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..errors import InputError
from ..subspaces.given import Given
from ..subspaces.given_pencils import pencil_of
from ..subspaces.given_splitting import end_rates, find_splitting
from ..subspaces.normalisation import volume_ratio, without_defects
from ..subspaces.problem import choose_orientations
from ..subspaces.solver import Discretisation, Range, Solver
from ..subspaces.survey import survey
from ..subspaces.values import PLAIN, Lam, Request, Values, Xi
from ..support.progress import logger
from ..support.pytrees import pytree_of
from ..support.tracing import Numbers, detach, eagerly, frozen, is_abstract, is_traced, numbers
from .analytic import SHARPEST, Analytic

FIRST_PIECES = 8
SMALLEST_BOX = 0.25
LADDER = 10.0 ** -np.arange(2, 9)
"""Tolerances at which the pieces are counted."""
SMOOTH_GROWTH = 1 / 12
"""For a smooth matrix their number grows more slowly than this power of 1 / tolerance."""
KNOT_PIECES = 40
"""A few jumps or corners, as of a square well, add fewer than this."""
SHORTER = 0.95
"""The error that the ends of the span cause is judged from how far a zero moves if they come in by this factor."""


def _discretise(given: Given, growing: int, scale: float, rtol: float) -> Discretisation:
    orientations, rank = choose_orientations(growing, given.matrix.shape[0])
    sizes = _term_sizes(given, scale)
    surveys = survey(given, _first_edges(given), sizes, rtol)
    return Discretisation(
        surveys, orientations, rank, rtol, (1.0, 1.0), sizes, np.array([SMALLEST_BOX * min(scale, 1)])
    )


def _term_sizes(given: Given, scale: float) -> np.ndarray:
    return scale ** np.arange((given.degree or 0) + 1.0)


def _first_edges(given: Given) -> list[np.ndarray]:
    return [np.linspace(abs(end), 0, FIRST_PIECES + 1) for end in np.asarray(given.span)]


def attainable_rtol(given: Given, rtol: float) -> float:
    """Warn if the matrix is interpolated from samples, which shows in the many short pieces that its knots need."""
    if not given.matrix.may_interpolate:
        return rtol
    edges = _first_edges(given)
    counts: list[int] = []
    ladder = [*LADDER[np.greater(LADDER, 1.5 * rtol)], rtol, *LADDER[np.less(LADDER, rtol / 1.5)]]
    for tolerance in ladder:
        try:
            edges = [half.edges for half in survey(given, edges, _term_sizes(given, 1.0), tolerance)]
        except InputError:
            if not counts:
                raise
            break
        counts.append(sum(map(len, edges)))
        smooth_counts = np.array(counts) * (np.array(ladder[: len(counts)]) / tolerance) ** SMOOTH_GROWTH
        if tolerance <= rtol and counts[-1] > KNOT_PIECES + 2 * smooth_counts.min():
            break
    else:
        return rtol
    rtol = max(rtol, float(ladder[len(counts) - 1]))
    logger.warning(
        "jaxevans: the matrix seems to be interpolated from samples. The interpolation then limits the accuracy of "
        f"every zero, and the stated errors, for rtol = {rtol:.0e}, do not count it. Compare with twice as many "
        "samples. A smoother interpolant, such as scipy's make_interp_spline(x, u, k=7), is more accurate and faster."
    )
    return rtol


@pytree_of(data=("base", "scale", "solver"), static=("growing", "rtol", "is_real", "is_settled", "kind"))
class General(Analytic):
    gaps_may_wind = False
    origin_doubt = 1e-5

    def __init__(self, given: Given, rtol: float, method: str, declared: Range) -> None:
        self.growing, self.base = find_splitting(detach(given))
        self.rtol = rtol
        self.scale = abs(self.base)
        self.is_real = given.is_real and not self.base.imag
        self.is_settled = bool(detach(given).unsettled <= rtol / 100)
        self.kind = f"a system with {self.growing} growing modes"
        discretisation = _discretise(detach(given), self.growing, self.scale, rtol)
        self.solver = Solver(given, pencil_of(given, self.base), discretisation, method, declared)

    @property
    def inputs(self) -> Any:
        return self.solver.coefficients

    def detached(self) -> "General":
        if not is_traced(self.inputs):
            return self
        other = copy.copy(self)
        other.base, other.scale = detach((self.base, self.scale))
        other.solver = self.solver.detached()
        return other

    def sharper(self) -> "General | None":
        rtol = max(self.rtol / 1e3, SHARPEST)
        with suppress(InputError):  # the matrix may be too rough for that
            return General(self.inputs, rtol, self.solver.method, Range()) if rtol <= self.rtol / 10 else None
        return None

    def is_branch_point(self, lam: complex, xi: np.ndarray) -> bool:
        return self.solver.modes_merge_at(lam, xi)

    def must_be_analytic(self, lam: np.ndarray, xi: np.ndarray) -> np.ndarray | None:
        """The matrix at a few points, and the conditions at the walls."""
        given = self.inputs
        if given.degree is not None:
            return None
        parts = [given.at(np.outer(given.span, [0, 0.03, 0.3]).ravel(), lam[:, None])]
        parts += [wall.conditions.values(0 * lam.real, lam) for wall in given.walls if wall]
        return np.hstack([np.reshape(part, (len(lam), -1)) for part in parts])

    def rescaling(self, lam: np.ndarray, nearby: np.ndarray, xi: np.ndarray) -> Numbers:
        return volume_ratio(self.solver.problem.ends, lam, nearby, xi)

    def remedy(self, polygon: np.ndarray, xi: np.ndarray, request: Request) -> Request | None:
        request = request._replace(projected=request.projected or (False, False))
        return without_defects(self.solver.problem.ends, polygon, xi, request)

    @cached_property
    def _shorter(self) -> Solver:
        given = detach(self.inputs)
        given = replace(given, span=np.where([wall is None for wall in given.walls], SHORTER, 1) * given.span)
        with eagerly():
            discretisation = _discretise(given, self.growing, self.scale, self.rtol)
            return Solver(given, pencil_of(given, self.base), discretisation, "riccati", Range())

    def _truncation(self, lam: Lam, xi: Xi, request: Request, values: Values) -> Numbers:
        """The error of the mantissa that comes from taking the matrix as constant beyond the span."""
        if is_abstract(values):
            return frozen(self.inputs.unsettled) * values.size
        here = detach(values)
        shorter = self._shorter.evaluate(numbers(lam), numbers(xi), request)
        with np.errstate(all="ignore"):
            return np.nan_to_num(abs(shorter.mantissa / shorter.slope * numbers(here.slope) - numbers(here.mantissa)))

    def evaluate(self, lam: Lam, xi: Xi, request: Request = PLAIN) -> Values:
        values = self.solver.evaluate(lam, xi, request)
        if request.slope and not self.is_settled:
            values = values._replace(size=values.size + self._truncation(lam, xi, request, values) / self.rtol)
        for wall in self.inputs.walls:
            if wall and not wall.is_constant:
                factor, log_slope = wall.factor(lam)
                slope = factor * (values.slope + log_slope * values.mantissa)
                values = values._replace(
                    mantissa=factor * values.mantissa, slope=slope, size=frozen(abs(factor)) * values.size
                )
        if not request.on_contour:
            return values
        # The product of the gaps changes sign across a thin piece of essential spectrum, and winds around its tip.
        rates = end_rates(self.inputs, np.asarray(lam + 1e-7 * self.solver.pencil.size(lam, xi)))
        with np.errstate(divide="ignore"):
            gaps = np.log(rates[..., : self.growing, None] - rates[..., None, self.growing :])
        return values._replace(log_gaps=gaps.sum((2, 3)))
