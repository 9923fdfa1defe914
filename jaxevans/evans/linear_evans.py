"""`LinearEvans`: the Evans function of any first-order system W' = A(x, lam) W that a user has written."""

import copy
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..errors import InputError
from ..subspaces.normalisation import without_defects
from ..subspaces.problem import choose_orientations
from ..subspaces.solver import Discretisation, Range, Solver
from ..subspaces.survey import survey
from ..subspaces.values import PLAIN, Lam, Request, Values, Xi
from ..support import arguments
from ..support.progress import logger, long_work
from ..support.pytrees import pytree_of
from ..support.tracing import Numbers, detach, eagerly, frozen, is_abstract, is_traced, numbers
from .analytic import SHARPEST, declared_range, method_name, tolerance
from .determinant import Determinant
from .first_order import FirstOrderProblem
from .linear_checks import examine
from .linear_system import TYPICAL_LAM, LinearSystem, end_rates, find_splitting, pencil_of

FIRST_PIECES = 8
"""Of each half of the span."""
SMALLEST_BOX = 0.25
"""Of lam for a table, relative to the natural lam or to 1 if that is smaller."""
LADDER = 10.0 ** -np.arange(2, 9)
"""Tolerances at which the pieces are counted."""
SMOOTH_GROWTH = 1 / 12
"""For a smooth matrix their number grows more slowly than this power of 1 / tolerance."""
KNOT_PIECES = 40
"""A few jumps or corners, as of a square well, add fewer than this."""
SHORTER = 0.95
"""The error that the ends of the span cause is judged from how far a zero moves if they come in by this factor."""


def _discretise(given: LinearSystem, growing: int, scale: float, rtol: float) -> Discretisation:
    orientations, rank = choose_orientations(growing, given.matrix.shape[0])
    sizes = _term_sizes(given, scale)
    surveys = survey(given, _first_edges(given), sizes, rtol)
    return Discretisation(
        surveys, orientations, rank, rtol, (1.0, 1.0), sizes, np.array([SMALLEST_BOX * min(scale, 1)])
    )


def _term_sizes(given: LinearSystem, scale: float) -> np.ndarray:
    return scale ** np.arange((given.degree or 0) + 1.0)


def _first_edges(given: LinearSystem) -> list[np.ndarray]:
    return [np.linspace(abs(end), 0, FIRST_PIECES + 1) for end in np.asarray(given.span)]


def attainable_rtol(given: LinearSystem, rtol: float) -> float:
    """Warn if the matrix is interpolated from samples, which shows in the many short pieces that its knots need."""
    if not given.matrix.may_interpolate:
        return rtol
    edges = _first_edges(given)
    counts: list[int] = []
    ladder = [*LADDER[np.greater(LADDER, 1.5 * rtol)], rtol, *LADDER[np.less(LADDER, rtol / 1.5)]]
    for rung in ladder:
        try:
            edges = [half.edges for half in survey(given, edges, _term_sizes(given, 1.0), rung)]
        except InputError:
            if not counts:
                raise
            break
        counts.append(sum(map(len, edges)))
        smooth_counts = np.array(counts) * (np.array(ladder[: len(counts)]) / rung) ** SMOOTH_GROWTH
        if rung <= rtol and counts[-1] > KNOT_PIECES + 2 * smooth_counts.min():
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
class OfLinearSystem(FirstOrderProblem):
    gaps_may_wind = False
    origin_doubt = 1e-5

    def __init__(self, given: LinearSystem, rtol: float, method: str, declared: Range) -> None:
        self.growing, self.base = find_splitting(detach(given))
        self.rtol = rtol
        self.scale = abs(self.base)
        self.is_real = given.is_real and not self.base.imag
        self.is_settled = bool(detach(given).unsettled <= rtol / 100)
        self.kind = f"a system with {self.growing} growing modes"
        discretisation = _discretise(detach(given), self.growing, self.scale, rtol)
        self.solver = Solver(given, pencil_of(given, self.base), discretisation, method, declared)

    @property
    def x_origin(self) -> Numbers:
        return self.inputs.center

    def detached(self) -> Self:
        if not is_traced(self.inputs):
            return self
        other = copy.copy(self)
        other.base, other.scale = detach((self.base, self.scale))
        other.solver = self.solver.detached()
        return other

    def sharper(self) -> "OfLinearSystem | None":
        rtol = max(self.rtol / 1e3, SHARPEST)
        if rtol > self.rtol / 10:
            return None
        with suppress(InputError):  # the matrix may be too rough for that
            return OfLinearSystem(self.inputs, rtol, self.solver.method, Range())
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

    def other_bases(self, polygon: np.ndarray, xi: np.ndarray, request: Request, winding: int) -> Request | None:
        request = request._replace(projected=request.projected or (False, False))
        return without_defects(self.solver.problem.ends, polygon, xi, request, winding)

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


class LinearEvans(Determinant):
    """The Evans function `G(lam)` of an eigenvalue problem that you have written as W' = matrix(x, lam) W.

    Args:
        matrix: a function of one x and one lam, analytic in lam. Written with JAX it is fastest and differentiable;
            NumPy, SciPy and cmath work too.
        span: an interval (a, b) outside which the matrix is taken to be constant, unless that end is a wall.
        rtol: the error aimed at, relative to the size of the function nearby.
        method: as for `Evans`. Tables need a polynomial in lam of degree up to 6. For any other matrix, "auto" takes
            Riccati steps and "tabulated" takes the "adaptive" path.
        max_lam: a bound on |lam| for a jitted program on a GPU, as for `Evans`.
        boundary: a pair (left, right). Each is None if solutions decay beyond that end; or a matrix C, or a function
            C(lam), for a wall at which C W = 0.

    Returns:
        The function. It is called like an `Evans`, without xi, and every tool for zeros takes it.

    Example:
        >>> import jax.numpy as jnp
        >>> import jaxevans as je
        >>> def matrix(x, lam):  # u'' + 2 sech(x)^2 u = lam u
        ...     return jnp.array([[0, 1], [lam - 2 / jnp.cosh(x) ** 2, 0]])
        >>> G = je.LinearEvans(matrix, span=(-20, 20))
        >>> print(f"{je.refine_zero(G, 0.8).zero.real:.6f}")
        1.000000
    """

    core: OfLinearSystem

    def __init__(
        self,
        matrix: Callable[[Any, Any], Any],
        span: tuple[float, float],
        rtol: float = 1e-8,
        *,
        method: str = "auto",
        max_lam: float | None = None,
        boundary: tuple[Any, Any] | None = None,
    ) -> None:
        ends = numbers(arguments.array("span", span))
        if ends.shape != (2,) or not ends[0] < ends[1]:
            raise InputError(f"span must be a pair (a, b) with a < b, not {span!r}.")
        _refuse_moving_walls(span, boundary)
        rtol = tolerance(rtol)
        method = method_name(method)
        declared = declared_range(max_lam)
        with long_work():
            coefficients = examine(matrix, ends[0], ends[1], (None, None) if boundary is None else boundary)
            if (x := coefficients.matrix.moving_jump(ends[0], ends[1], TYPICAL_LAM)) is not None:
                raise InputError(
                    f"the matrix jumps at x = {x:.6g}, and JAX cannot differentiate in the place of a jump, nor in its "
                    "height where that is 0. Rescale x so that the place is fixed, or take a finite difference."
                )
            if method == "tabulated" and coefficients.degree is None:
                method = "adaptive"
            with eagerly():
                rtol = attainable_rtol(detach(coefficients), rtol)
            with eagerly(coefficients):
                self.core = OfLinearSystem(coefficients, rtol, method, declared)

    @property
    def method(self) -> str:
        """Which of "tabulated", "riccati" and "adaptive" a large batch of moderate frequencies takes."""
        solver = self.core.solver
        if solver.method != "auto":
            return solver.method
        return "riccati" if solver.pencil.exponents is None else "tabulated"

    def __repr__(self) -> str:
        return f"LinearEvans(method={self.method!r}, rtol={self.rtol:g})"


def _refuse_moving_walls(span: Any, boundary: Any) -> None:
    """The span is fixed before any derivative is taken. That is harmless at an end where solutions decay."""
    walls = boundary if isinstance(boundary, tuple | list) else ()
    if any(wall is not None and is_traced(end) for end, wall in zip(span, walls)):
        raise InputError(
            "JAX cannot differentiate in the place of a wall. Rescale x so that the span is fixed, and the length "
            "appears in the matrix."
        )
