"""The Evans function of a viscous shock, behind the `Analytic` interface.

Only the modified balanced function is integrated. The other formulations conjugate its system by diag(I / rho, I), so
in suitable bases they differ from it by a power of rho, whose exponent is the shock's compressivity.
"""

from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self, cast

import numpy as np

from ...equations.dispersion import Dispersion
from ...equations.frames import transverse_unit
from ...equations.glancing import BESIDE, Glancing
from ...equations.hypotheses import characteristic_speeds
from ...equations.laws import at_ends, local
from ...equations.linearisation import ViscousVariables, is_natural
from ...equations.pencils import BalancedPencil, magnitude
from ...equations.planar import SIDES
from ...errors import ContourError, HypothesisError, InputError
from ...evans.analytic import joint_shape, working_speed
from ...evans.determinant import determinant_of
from ...evans.drift import drift_of
from ...evans.measuring import ModeCount, NaturalScales, Surveyor
from ...evans.problem import EigenvalueProblem, problem_pytree
from ...numerics.nodes import gauss
from ...subspaces.normalisation import basis_at, needs_projection
from ...subspaces.pencil import Matrices
from ...subspaces.solver import Discretisation
from ...subspaces.survey import FAR, NODES
from ...subspaces.values import Lam, Request, Status, Values, Xi
from ...support.tracing import Numbers, array_module, detach, eagerly, is_abstract, nan_unless, numbers

if TYPE_CHECKING:
    from .wave import Shock

REACH = 0.1
"""D is continued left of the axis by this fraction of (slowest decay rate) x (slowest characteristic speed).

For Burgers' equation the first branch point lies at a quarter of that product.
"""
LOW = 1e-9
"""A wave number, relative to the natural one, at which viscosity no longer affects the bases."""
TINY = 1e-30
"""Frequencies below this, relative to the natural scale, stand for the limit at their angle."""


class ShockParticulars(NamedTuple):
    hyperbolic: int
    """How many of the modes that are carried grow in proportion to lam."""
    compressivity: int


class ShockSurveyor(Surveyor):
    @cached_property
    def viscous(self) -> ViscousVariables:
        equations = self.equations.moved(frame=None)
        states = np.asarray(self.curve.nodes)[:, ::6].reshape(-1, equations.n)
        return ViscousVariables.USERS if is_natural(equations, states) else ViscousVariables.CONSERVED

    @cached_property
    def speeds(self) -> np.ndarray:
        """The moduli of the characteristic speeds of each end state."""
        ends = at_ends(self.equations)
        return np.abs([characteristic_speeds(ends.at(side), name) for side, name in enumerate(SIDES)])

    @cached_property
    def fast_rates(self) -> np.ndarray:
        """The moduli of the rates in x of the viscous modes of each end state, at lam = 0."""
        n = self.equations.n
        return np.abs(np.linalg.eigvals(self.typical_terms[:, 0, n:, n:]))

    def natural_scales(self) -> NaturalScales:
        """The natural lam is the slowest rate of decay times the slowest characteristic speed."""
        speeds = self.speeds / transverse_unit(self.equations)
        lam = float((self.fast_rates.min(1) * self.speeds.min(1)).min())
        xi = lam / float(speeds.max(1).min())
        return NaturalScales(lam, xi, speeds, working_speed(speeds, always=self.frame is not None))

    def count_modes(self) -> ModeCount:
        n = self.equations.n
        r = self.equations.hyperbolic
        rising = int((np.linalg.eigvals(self.typical_terms[0, 1, :r, :r]).real > 0).sum())
        return ModeCount(n - r + rising, 2 * n - r)

    def softenings(self) -> tuple[float, ...]:
        return tuple(np.exp(np.log(self.fast_rates).mean(1) - np.log(self.speeds).mean(1)))

    def divisors(self) -> np.ndarray:
        is_flux = np.arange(self.typical_terms.shape[-1]) < self.equations.n
        return np.where(is_flux, self.scales.lam, 1.0)

    def particulars(self, discretisation: Discretisation) -> ShockParticulars:
        viscous_modes = self.equations.n - self.equations.hyperbolic
        return ShockParticulars(discretisation.rank - viscous_modes, cast("Shock", self.profile.shock).compressivity)


@problem_pytree()
class ShockEigenvalueProblem(EigenvalueProblem):
    surveyor = ShockSurveyor
    for_every_rtol = (*EigenvalueProblem.for_every_rtol, "glancing", "_waves_of_three_states")
    pencil: BalancedPencil

    @property
    def compressivity(self) -> int:
        return self.setting.particulars.compressivity

    def _formulation(self, wanted: str) -> str:
        return wanted

    def _prepare(self) -> None:
        self.kind = f"a shock with n{self.compressivity:+d} incoming characteristics"
        # The narrower pairing carries no hyperbolic mode, unless such modes cross the shock in both directions.
        if self.setting.particulars.hyperbolic:
            self.drift = drift_of(self.inputs, self.setting.discretisation, gauss(NODES))
        if not self.is_borrowed:
            self._check_splitting()

    def _pencil(self) -> BalancedPencil:
        n = self.profile.shock.equations.n
        xp = array_module(self.scale)
        return BalancedPencil(xp.asarray(self.setting.speed_unit), xp.asarray(self.scale), n, self.transverse)

    def _check_splitting(self) -> None:
        ends = self.solver.detached().problem.ends
        if any(basis_at(end, np.zeros(1, complex), np.zeros(self.transverse)).status.any() for end in ends):
            raise HypothesisError(
                "there is no consistent splitting near lam = 0: an end state is itself unstable, so its essential "
                "spectrum reaches into Re lam > 0. Check the signs of the viscosity."
            )

    @property
    def origin_order(self) -> int:  # type: ignore[override]
        """The flux form vanishes once for each parameter of the family of profiles, translation included."""
        order = max(1, self.compressivity)
        return order if self.formulation == "flux" else order - self.compressivity

    @property
    def origin_advice(self) -> str:  # type: ignore[override]
        return ', or use formulation="modified_balanced"' if self.formulation == "flux" else ""

    @cached_property
    def projected(self) -> tuple[bool, ...]:  # type: ignore[override]
        low = LOW * self.setting.wave_number
        with eagerly():
            ends = self.solver.detached().problem.ends
            return tuple(needs_projection(end, self.transverse, self.setting.speeds, low) for end in ends)

    @cached_property
    def glancing(self) -> Glancing:
        return Glancing(self.inputs.equations)

    def wave_numbers(self, xi: Any) -> Numbers:
        xi = super().wave_numbers(xi)
        if self.formulation == "integrated" and not is_abstract(xi) and numbers(xi).any():
            raise InputError('the integrated form exists only at xi = 0. Use formulation="modified_balanced".')
        return xi

    def _outside(self, lam: Lam, xi: Xi) -> Numbers:
        outside = (lam.real < -REACH * self.scale) | self.pencil.is_behind_pole(lam, xi)
        return outside | (magnitude(xi) > 0) if self.formulation == "integrated" else outside

    def out_of_range(self) -> str:
        return (
            "lies too deep in the essential spectrum. D is continued across the imaginary axis only to Re lam = "
            f"{-REACH * self.scale:.3g}, and not near or behind lam = -|xi|. Move it to the right."
        )

    def _inside(self, lam: Lam, xi: Xi, request: Request) -> Values:
        values = super()._inside(*_off_origin(lam, xi, self.setting.speed_unit, TINY * self.scale), request)
        if self.setting.particulars.hyperbolic:
            values = values.without_drift(self.drift, lam)
        if self.formulation in ("modified_balanced", "integrated"):
            return values
        return self._reformulated(values, lam, xi)

    def _reformulated(self, values: Values, lam: Lam, xi: Xi) -> Values:
        """From the modified balanced form to the flux form or the balanced one."""
        xp = array_module(lam, xi, values)
        length = self.pencil.rate(xi)
        power = self.compressivity
        factor = lam + length
        if self.formulation == "balanced":
            radius = magnitude(xp.column_stack([lam.real, lam.imag, length]))
            factor = xp.where(radius > 0, factor / xp.where(radius > 0, radius, 1), 1)
        elif not power:
            return values
        with np.errstate(all="ignore"):
            slope = factor**power * values.slope + power * factor ** (power - 1) * values.mantissa
            values = values._replace(
                mantissa=factor**power * values.mantissa, slope=slope, size=abs(factor) ** power * values.size
            )
        return values.flagged(~xp.isfinite(values.mantissa), Status.NOT_FINITE)

    def matrices(self, terms: Numbers, lam: Lam, xi: Xi) -> Numbers:
        if self.formulation == "flux":
            return super().matrices(terms, lam, xi)
        xp = array_module(terms, lam, xi)
        pencil = self.pencil
        weights, rho = pencil.weights(lam, xi)
        modified = Matrices(terms[:, None], weights, rho, np.array(False), pencil.split).dense()[:, 0]
        if self.formulation != "balanced":
            return modified
        radius = magnitude(xp.column_stack([pencil.rate(xi), lam.real, lam.imag]))
        ratio = xp.where(radius > 0, rho / xp.where(radius > 0, radius, 1), 1)
        ratios = xp.where(np.arange(terms.shape[-1]) < pencil.split, ratio[:, None], 1)
        return ratios[:, :, None] * modified / ratios[:, None, :]

    def polar(self, r: Numbers, lam: Any, xi: Any) -> Numbers:
        if not is_abstract(r) and (numbers(r) < 0).any():
            raise InputError("r is a distance from the origin, so it cannot be negative.")
        lam, xi, shape = self.frequencies(lam, xi)
        xp = array_module(r, lam, xi, self.scale)
        length = magnitude(xp.column_stack([lam.real, lam.imag, self.pencil.rate(xi)]))
        if not is_abstract(length) and not numbers(length).all():
            raise InputError("(lam, xi) gives the direction, so it cannot be zero.")
        joint_shape("r", r, shape)
        radius = nan_unless(r >= 0, xp.maximum(r, TINY * self.scale)) / length.reshape(shape)
        xi = radius[..., None] * xi.reshape(*shape, self.transverse)
        balanced = determinant_of(self.formulated("balanced"))
        return balanced(radius * lam.reshape(shape), xi if self.transverse == 2 else xi.sum(-1))

    def for_modes(self) -> Self:
        return self.formulated("modified_balanced")

    def require_analytic(self) -> None:
        if self.formulation == "balanced":
            raise ContourError(
                "the balanced form is not analytic in lam, so neither winding numbers nor Newton's method apply to "
                'it. Use formulation="modified_balanced", which has the same zeros.'
            )

    @cached_property
    def _waves_of_three_states(self) -> Dispersion:
        """Those at both ends, and that at x = 0."""
        coefficients = detach(self.inputs)
        states = coefficients.curve(np.array([-FAR, 0, FAR]))
        return Dispersion(local(coefficients.equations, states), self.end_waves.wave_numbers)

    def branch_points(self, xi: np.ndarray) -> np.ndarray:
        return self.glancing(xi)

    def landmarks(self, xi: np.ndarray) -> np.ndarray:
        """Beside the glancing points, and at the frequencies of fast waves along the front.

        Such a wave may carry an eigenvalue far up the axis, where nothing else would draw the samples to it.
        """
        if not xi.any():
            return np.zeros(0, complex)
        along_the_front = self._waves_of_three_states.frequencies(xi)
        is_fast = abs(along_the_front) > self.scale
        return np.append(np.outer(self.glancing(xi), BESIDE), 1j * along_the_front[is_fast])


def _off_origin(lam: Lam, xi: Xi, speed: float, floor: float) -> tuple[Numbers, Numbers]:
    """Tiny frequencies, moved out along their angle to where rho^-2 does not overflow."""
    size = abs(lam.real) + abs(lam.imag) + speed * abs(xi).sum(-1)
    if not is_abstract(size, floor):
        size, floor = numbers(size), detach(floor)
        if size.min() >= floor:
            return lam, xi
    xp = array_module(size, floor)
    stretch = xp.where((size > 0) & (size < floor), floor / xp.where(size > 0, size, 1), 1)
    return lam * stretch + xp.where(size == 0, floor, 0), xi * stretch[:, None]
