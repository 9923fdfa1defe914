"""The Evans function of a wave with walls. It is that of a front, whose matrix has another limit behind each wall.

The modes of that limit which decay behind the wall are exactly the W with C W = 0, so the solver need not know of it.
With a right inverse K of C, they are the range of the projector I - K C. The solver takes polynomials in lam and xi,
so K must serve every frequency: it lies in directions that only the constant term of C feels.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np
from jaxtyping import Float

from ...equations.dispersion import EndSpectrum, end_spectrum
from ...equations.laws import Equations
from ...equations.linearisation import Linearisation
from ...equations.pencils import FluxPencil, flux_exponents
from ...equations.planar import SIDES
from ...equations.thresholds import Passes
from ...errors import HypothesisError, InputError
from ...evans.first_order import FunctionOfX
from ...evans.measuring import Adapted, ModeCount
from ...evans.problem import problem_pytree
from ...numerics.linalg import inverse
from ...profiles.curves import Curve
from ...profiles.line import INWARDS
from ...profiles.profile import Profile
from ...subspaces.balancing import settled_balance
from ...subspaces.pencil import mirror
from ...subspaces.solver import Discretisation
from ...subspaces.survey import FAR
from ...subspaces.values import Lam, Request, Values, Xi
from ...support.pytrees import pytree
from ...support.tracing import AnyArray, Numbers, array_module, detach, eagerly, is_traced
from ..front.spectrum import NEAR_THE_AXIS, FrontEigenvalueProblem, FrontSurveyor
from .bound import each_wall, perturbation_rows, walls_of
from .domains import is_in_front
from .weights import WallWeighing

CLEAR_OF_THE_ORIGIN = 1e-3
"""A contour may pass through lam = 0 if D changes little within this share of the natural lam."""
NOT_FELT = 1e-9
"""A part of C that is below this share of its row is rounding error."""


class Closure(NamedTuple):
    """What turns the terms of C into those of a limit. It is measured once, and holds no derivative."""

    multiples: Float[AnyArray, "t k k"]
    """Of the constant term, which are taken from each term. They are those of conditions that hold no frequency."""
    directions: Float[AnyArray, "N k"]
    """The columns of K."""

    @classmethod
    def of(cls, C: np.ndarray, side: int) -> "Closure":
        """The terms, the rows and the columns of C are in natural units."""
        count, order = C.shape[1:]
        # Conditions that hold no frequency may take it out of others, which then hold none either.
        constant = np.zeros((0, count))
        multiples = np.zeros((len(C), count, count))
        for _ in range(count + 1):
            multiples[1:] = C[1:] @ np.linalg.pinv(constant @ C[0], rtol=NOT_FELT) @ constant
            reduced = C - multiples @ C[0]
            combinations, sizes, _ = np.linalg.svd(np.hstack(reduced[1:]), full_matrices=False)
            if (sizes < NOT_FELT).sum() == len(constant):
                break
            constant = combinations.T[sizes < NOT_FELT]
        stacked = reduced.reshape(-1, order)
        wanted = np.eye(len(stacked), count)
        directions = np.linalg.pinv(stacked, rtol=NOT_FELT) @ wanted
        if abs(stacked @ directions - wanted).max(initial=0) > 1e-6:
            raise InputError(
                f"a condition at the {SIDES[side]} wall has a derivative in t, y or z, or the derivative in x of an "
                "unknown without viscosity, and nothing else that it could be solved for. That is not supported. Give "
                "the value of that unknown instead, or add a term with the derivative in x of a viscous one."
            )
        return cls(multiples, directions)

    def projector(self, C: Numbers) -> Float[AnyArray, "t N N"]:
        """The terms of I - K C. For another wave nearby it is only nearly a projector, but has the same range."""
        reduced = C - self.multiples @ C[0]
        right_inverse = self.directions @ inverse(C[0] @ self.directions) if C.shape[1] else self.directions
        return np.eye(len(C), 1)[..., None] * np.eye(C.shape[-1]) - right_inverse @ reduced


class WallParticulars(NamedTuple):
    closures: tuple[Closure | None, ...]
    """On the left and on the right."""
    rows: tuple[np.ndarray | None, ...]
    """See `BetweenWalls`."""
    length: float
    """Of the profile's mesh, as it was measured."""
    drift: float
    """See evans/drift.py."""
    echo_time: float
    """See `Analytic.echo_time`."""


@pytree
class BetweenWalls(Adapted):
    rows: tuple[Numbers, ...]
    """The terms of C on the left and on the right. An open side has None."""
    limits: tuple[Numbers, ...]
    """Likewise."""
    stretch: Float[AnyArray, ""]
    """By which an interval has grown since it was measured. The solver's x is that of then."""

    @classmethod
    def of(
        cls,
        linearisation: Linearisation,
        rows: tuple[Numbers, ...],
        closures: Sequence[Closure | None],
        length: Numbers,
    ) -> "BetweenWalls":
        """The mesh had this length when the closures were measured."""
        edges = cast(Curve, linearisation.curve).edges
        limits: list[Numbers] = [None, None]
        for side, closure in enumerate(closures):
            if closure is not None:
                projector = closure.projector(rows[side])
                identity = np.eye(len(projector), 1)[..., None] * np.eye(projector.shape[-1])
                limits[side] = INWARDS[side] / length * (2 * projector - identity)
        return cls(
            linearisation, rows, tuple(limits), array_module(edges, length).asarray((edges[-1] - edges[0]) / length)
        )

    def has_tail(self, side: int) -> bool:
        return self.limits[side] is None

    def terms(self, x: Numbers) -> Float[AnyArray, "m t N N"]:
        xp = array_module(self, x)
        terms = self.stretch * self.linearisation.terms(self.stretch * x)
        for side, limit in enumerate(self.limits):
            if limit is not None:
                terms = xp.where((-INWARDS[side] * x >= FAR)[:, None, None, None], limit, terms)
        return terms

    def unknowns(self, x: Numbers, rho: Numbers, W: Numbers) -> Numbers:
        """Nothing lies behind a wall."""
        linearisation = self.linearisation
        is_inside = is_in_front(walls_of(linearisation.equations), cast(Curve, linearisation.curve), x)
        return array_module(is_inside, W).where(is_inside[:, None], linearisation.unknowns(x, rho, W), 0)


def _rows_at_walls(linearisation: Linearisation) -> tuple[Numbers, ...]:
    walls = walls_of(linearisation.equations)
    return tuple(None if wall is None else perturbation_rows(linearisation, side) for side, wall in enumerate(walls))


class WallSurveyor(FrontSurveyor):
    def natural_length(self, side: int) -> float:
        return 1 / float(self.curve.rates[side])

    @cached_property
    def end_spectrum(self) -> EndSpectrum:
        """An interval has none. But where plane waves are neutral, its eigenvalues may lie all along the axis."""
        spectrum = end_spectrum(self.end_waves)
        return spectrum if self.equations.geometry.open_sides else spectrum._replace(edge=0.0)

    def count_modes(self) -> ModeCount:
        order = self.typical_terms.shape[-1]
        side, wall = each_wall(self.equations)[0]
        count = wall.count + wall.hidden_count
        growing = count if side else order - count
        if growing in (0, order):
            raise HypothesisError(
                "every characteristic of these equations runs the same way. So nothing comes back, there are no "
                "eigenvalues, and there is no Evans function. Add a small viscosity to have one."
            )
        if not self.equations.geometry.open_sides:
            return ModeCount(growing, order)
        at_infinity = super().count_modes()
        if at_infinity.growing != growing:
            raise HypothesisError(
                f"there is no consistent splitting for large lam: {at_infinity.growing} of the {order} modes grow at "
                f"the open end, and the wall has room for {growing}. Check the size of the weight."
            )
        return at_infinity

    @cached_property
    def rows(self) -> tuple[Numbers, ...]:
        return _rows_at_walls(self.linearisation)

    @cached_property
    def closures(self) -> tuple[Closure | None, ...]:
        sizes = self.monomial_sizes()[:, None, None]
        units = settled_balance((sizes * abs(self.linearisation.limits()[0])).sum(0))
        closures: list[Closure | None] = [None, None]
        for side, _ in each_wall(self.equations):
            scaled = sizes * self.rows[side] * units
            row_sizes = abs(scaled).max((0, 2), initial=1e-300)[:, None]
            multiples, directions = Closure.of(scaled / row_sizes, side)
            closures[side] = Closure(row_sizes * multiples / row_sizes.T / sizes, units[:, None] * directions)
        return tuple(closures)

    def coefficients(self) -> BetweenWalls:
        return BetweenWalls.of(self.linearisation, self.rows, self.closures, np.ptp(self.curve.edges))

    def particulars(self, discretisation: Discretisation) -> WallParticulars:
        """D holds the factor exp(lam t) for the time t that the characteristics take which the solver carries."""
        r = self.equations.hyperbolic
        drift = echo_time = 0.0
        for half, orientation in zip(discretisation.surveys, discretisation.orientations) if r else ():
            if self.closures[int(half.side > 0)] is not None:
                slownesses = orientation.sign * np.linalg.eigvals(half.values[:, :, 1, :r, :r]).real
                drift += half.lengths @ slownesses.clip(0).sum(-1).mean(1)
                echo_time += half.lengths @ np.ptp(slownesses, axis=-1).mean(1)
        return WallParticulars(
            self.closures, self.rows, float(np.ptp(self.curve.edges)), float(drift), float(echo_time)
        )


@pytree
class _Stretched:
    """A mode in the x of an interval that has grown by this factor since it was measured."""

    mode: FunctionOfX
    stretch: Numbers

    def __call__(self, x: Numbers) -> Numbers:
        return self.mode(x / self.stretch)


@problem_pytree()
class WallEigenvalueProblem(FrontEigenvalueProblem):
    surveyor = WallSurveyor
    for_every_rtol = (*FrontEigenvalueProblem.for_every_rtol, "leaves_out_origin")

    @property
    def between_walls(self) -> BetweenWalls:
        return cast(BetweenWalls, self.solver.coefficients)

    def _passes(self) -> Passes | None:
        passes = super()._passes()
        if (
            passes
            and is_traced([wall.place for _, wall in each_wall(self.profile.shock.equations)])
            and not self.open_sides
        ):
            raise InputError(
                "the laws have a step or a kink along this wave, so D has no derivative in the distance between its "
                "walls. Rescale x so that this is fixed, and the length appears in the equations."
            )
        return passes

    def _coefficients(self, linearisation: Linearisation) -> BetweenWalls:
        closures, rows, length, *_ = self.setting.particulars
        if self.is_borrowed or is_traced(linearisation):
            rows = _rows_at_walls(linearisation)
        return BetweenWalls.of(linearisation, rows, closures, length)

    def _solver_pencil(self, linearisation: Linearisation) -> FluxPencil:
        return self.pencil

    def _prepare(self) -> None:
        super()._prepare()
        self.kind = f"a wave at a wall with {self.setting.discretisation.rank} decaying modes"
        self.drift = self.setting.particulars.drift

    @staticmethod
    def weighing(profile: Profile, listed: np.ndarray | None = None, equations: Equations | None = None) -> Any:
        return WallWeighing(profile, listed, equations)

    def _outside(self, lam: Lam, xi: Xi) -> Numbers:
        """Between two walls D is entire."""
        return super()._outside(lam, xi) if self.open_sides else np.zeros(len(lam), bool)

    def _inside(self, lam: Lam, xi: Xi, request: Request) -> Values:
        return super()._inside(lam, xi, request).without_drift(self.drift, lam)

    @property
    def echo_time(self) -> float:
        return self.setting.particulars.echo_time

    @cached_property
    def leaves_out_origin(self) -> bool:  # type: ignore[override]
        """If the profile is one of a family; or if essential spectrum brings a zero or a branch point there."""
        if self.setting.base_xi is not None:
            return False
        if self.profile.chains:
            return True
        if not self.open_sides or self.spectrum.edge < -NEAR_THE_AXIS * self.scale:
            return False
        with eagerly():
            values = self.detached().evaluate(np.zeros(1, complex), np.zeros((1, self.transverse)), Request(slope=True))
        is_clear = abs(values.mantissa) > CLEAR_OF_THE_ORIGIN * self.scale * abs(values.slope)
        return bool(values.status.any() or not is_clear.all())

    @cached_property
    def is_even(self) -> bool:  # type: ignore[override]
        """The conditions must keep the mirror symmetry too. Each is taken for one more unknown, which W acts on."""
        if not self.transverse:
            return True
        C = abs(np.concatenate([rows for rows in detach(self.between_walls.rows) if rows is not None], 1))
        C = np.where(1e-14 * C.max((0, 2), keepdims=True) < C, C, 0)
        sizes = np.concatenate([abs(self.along_the_profile()[1]).max(0), C], 1)
        sizes = np.pad(sizes, ((0, 0), (0, 0), (0, C.shape[1])))
        is_odd = flux_exponents(self.transverse)[:, 1:].sum(1) % 2 == 1
        return mirror(sizes[~is_odd].any(0), sizes[is_odd].any(0)) is not None

    def changing_mode(self, mode: Any, lam: Numbers, xi: Numbers) -> FunctionOfX:
        return _Stretched(super().changing_mode(mode, lam, xi), self.between_walls.stretch)

    def mode_domain(self, x: np.ndarray, is_visible: np.ndarray) -> tuple[float, float]:
        """It reaches to each wall."""
        is_shown = is_visible.copy()
        for side, _ in each_wall(self.profile.shock.equations):
            is_shown[-side] = True
        return super().mode_domain(x, is_shown)
