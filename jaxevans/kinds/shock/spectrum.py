"""The Evans function of a viscous shock, behind the `Analytic` interface.

Only the modified balanced function is integrated. The other formulations conjugate its system by diag(I / rho, I), so
in suitable bases they differ from it by a power of rho, whose exponent is the shock's compressivity.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ...equations.dispersion import Dispersion
from ...equations.glancing import BESIDE, Glancing
from ...equations.hypotheses import characteristic_speeds
from ...equations.laws import Frame, at_ends, local
from ...equations.linearisation import Linearisation, ViscousVariables, is_natural
from ...equations.pencils import BalancedPencil, magnitude
from ...equations.scales import transverse_unit
from ...errors import ContourError, HypothesisError, InputError
from ...evans.analytic import working_speed
from ...evans.drift import drift_of
from ...evans.problem import (
    EigenvalueProblem,
    Measurements,
    natural_units,
    of_profile_pytree,
    passes_of,
    survey_along,
    term_sizes,
)
from ...numerics.nodes import gauss
from ...profiles.profile import Profile
from ...subspaces.normalisation import basis_at, needs_projection
from ...subspaces.problem import choose_orientations
from ...subspaces.solver import Discretisation
from ...subspaces.survey import FAR, NODES
from ...subspaces.values import Lam, Request, Status, Values, Xi
from ...support.tracing import Numbers, array_module, detach, eagerly, is_abstract, numbers
from .wave import Shock

FORMULATIONS = ("flux", "balanced", "modified_balanced", "integrated")
REACH = 0.1
"""D is continued left of the axis by this fraction of (slowest decay rate) x (slowest characteristic speed).

For Burgers' equation the first branch point lies at a quarter of that product.
"""
LOW = 1e-9
"""A wave number, relative to the natural one, at which viscosity no longer affects the bases."""
TINY = 1e-30
"""Frequencies below this, relative to the natural scale, stand for the limit at their angle."""


def _measure(profile: Profile, rtol: float, frame: Frame | None = None) -> Measurements:
    """Without a `frame`, D is normalised in the user's units unless they are extreme. With one, in natural units."""
    assert isinstance(profile.shock, Shock)
    equations, curve = detach((profile.shock.equations, profile.curve))
    n = equations.n
    r = equations.hyperbolic
    transverse = equations.dim - 1
    has_invertible_block = is_natural(equations, np.asarray(curve.nodes)[:, ::6].reshape(-1, n))
    viscous = ViscousVariables.USERS if has_invertible_block else ViscousVariables.CONSERVED
    equations = equations.moved(frame=frame)

    ends = at_ends(equations)
    speeds = np.abs([characteristic_speeds(ends.at(i), name) for i, name in enumerate(("left", "right"))])
    limits = Linearisation(equations, curve, viscous).limits()
    fast_rates = np.abs(np.linalg.eigvals(limits[:, 0, n:, n:]))
    scale = float((fast_rates.min(1) * speeds.min(1)).min())
    softenings = tuple(np.exp(np.log(fast_rates).mean(1) - np.log(speeds).mean(1)))
    speeds = speeds / transverse_unit(equations)
    wave_number = scale / float(speeds.max(1).min())
    rising = int((np.linalg.eigvals(limits[0, 1, :r, :r]).real > 0).sum())
    orientations, rank = choose_orientations(n - r + rising, 2 * n - r)

    sizes = term_sizes(scale, wave_number, transverse)
    units = natural_units(limits, sizes, np.where(np.arange(2 * n - r) < n, scale, 1.0), frame)
    coefficients = Linearisation(equations, curve, viscous, units, passes_of(profile))

    surveys = survey_along(profile, coefficients, sizes, rtol)
    smallest_box = np.array([scale, *[wave_number] * transverse]) / 2
    return Measurements(
        discretisation=Discretisation(surveys, orientations, rank, rtol, softenings, sizes, smallest_box),
        viscous=viscous,
        scale=scale,
        wave_number=wave_number,
        hyperbolic=rank - (n - r),
        compressivity=profile.shock.compressivity,
        speeds=speeds,
        frame=frame,
        units=units,
        speed_unit=working_speed(speeds, always=frame is not None),
        passes=coefficients.passes,
    )


@of_profile_pytree
class ShockEigenvalueProblem(EigenvalueProblem):
    measure = staticmethod(_measure)
    pencil: BalancedPencil

    def _prepare(self) -> None:
        self.kind = f"a shock with n{self.setting.compressivity:+d} incoming characteristics"
        # The narrower pairing carries no hyperbolic mode, unless such modes cross the shock in both directions.
        if self.setting.hyperbolic:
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
        return max(1, self.setting.compressivity) - (self.formulation != "flux") * self.setting.compressivity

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
        values = self.solver.evaluate(
            *_off_origin(lam, xi, self.setting.speed_unit, TINY * self.scale), self._completed(request)
        )
        if self.setting.hyperbolic:
            values = values.without_drift(self.drift, lam)
        if self.formulation in ("modified_balanced", "integrated"):
            return values
        xp = array_module(lam, xi, values)
        length = self.pencil.rate(xi)
        power = self.setting.compressivity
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

    def require_analytic(self) -> None:
        if self.formulation == "balanced":
            raise ContourError(
                "the balanced form is not analytic in lam, so neither winding numbers nor Newton's method apply to "
                'it. Use formulation="modified_balanced", which has the same zeros.'
            )

    @cached_property
    def _core_waves(self) -> Dispersion:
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
        along_the_front = self._core_waves.frequencies(xi)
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
