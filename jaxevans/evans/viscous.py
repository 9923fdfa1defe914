"""The Evans function of a viscous profile, behind the `Analytic` interface.

Only the modified balanced function is integrated. The other formulations conjugate its system by diag(I / rho, I), so
in suitable bases they differ from it by a power of rho, whose exponent is the shock's compressivity.
"""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ..equations.dispersion import Dispersion, end_waves
from ..equations.frames import Frame
from ..equations.glancing import BESIDE, Glancing
from ..equations.hypotheses import characteristic_speeds
from ..equations.laws import at_ends, local
from ..equations.linearisation import Linearisation, has_mirror, is_natural
from ..equations.pencils import BalancedPencil, magnitude, pairs
from ..equations.scales import transverse_unit
from ..errors import ContourError, FrequencyError, HypothesisError, InputError
from ..profiles.nearby import memory_of
from ..profiles.profile import Profile
from ..subspaces.balancing import rescale
from ..subspaces.normalisation import basis_at, log_volumes, needs_projection, volume_ratio, without_defects
from ..subspaces.problem import choose_orientations
from ..subspaces.solver import Discretisation, Range, Solver
from ..subspaces.survey import FAR, sample, survey
from ..subspaces.values import PLAIN, Lam, Request, Status, Values, Xi, failed, gather
from ..support.nodes import gauss
from ..support.tracing import Numbers, array_module, detach, eagerly, is_abstract, is_traced, numbers
from .analytic import SHARPEST, Analytic
from .units import working_speed, working_units

FORMULATIONS = ("flux", "balanced", "modified_balanced", "integrated")
REACH = 0.1
"""D is continued left of the axis by this fraction of (slowest decay rate) x (slowest characteristic speed).

For Burgers' equation the first branch point lies at a quarter of that product.
"""
LOW = 1e-9
"""A wave number, relative to the natural one, at which viscosity no longer affects the bases."""
TINY = 1e-30
"""Frequencies below this, relative to the natural scale, stand for the limit at their angle."""


class Setting(NamedTuple):
    """What is measured once from a profile, and holds no derivative."""

    discretisation: Discretisation
    natural: bool
    scale: float
    """A natural size of lam."""
    wave_number: float
    """A natural size of xi."""
    hyperbolic: int
    """How many of the modes that are carried grow in proportion to lam."""
    compressivity: int
    speeds: np.ndarray
    """The moduli of the characteristic speeds at both ends, as rates for a unit xi."""
    frame: Frame | None
    units: np.ndarray | None
    """See `Linearisation.units`."""
    speed_unit: float
    """See `PolarPencil.speed`."""


def measure(profile: Profile, rtol: float, frame: Frame | None = None) -> Setting:
    """Without a `frame`, D is normalised in the user's units unless they are extreme. With one, in natural units."""
    equations, curve = detach((profile.shock._equations, profile._curve))
    n = equations.n
    r = equations.hyperbolic
    transverse = equations.dim - 1
    natural = is_natural(equations, np.asarray(curve.nodes)[:, ::6].reshape(-1, n))
    equations = equations.moved(frame=frame)

    ends = at_ends(equations)
    speeds = np.abs([characteristic_speeds(ends.at(i), name) for i, name in enumerate(("left", "right"))])
    limits = Linearisation(equations, curve, natural).limits()
    fast_rates = np.abs(np.linalg.eigvals(limits[:, 0, n:, n:]))
    scale = float((fast_rates.min(1) * speeds.min(1)).min())
    softenings = tuple(np.exp(np.log(fast_rates).mean(1) - np.log(speeds).mean(1)))
    speeds = speeds / transverse_unit(equations)
    wave_number = scale / float(speeds.max(1).min())
    rising = int((np.linalg.eigvals(limits[0, 1, :r, :r]).real > 0).sum())
    orientations, rank = choose_orientations(n - r + rising, 2 * n - r)

    sizes = np.array([1, scale, *[wave_number] * transverse, *[wave_number**2] * len(pairs(transverse))])
    nominal = np.einsum("mtij,t->ij", abs(limits), sizes)
    nominal = rescale(nominal, np.where(np.arange(2 * n - r) < n, scale, 1.0))
    units = working_units(nominal, always=frame is not None)
    coefficients = Linearisation(equations, curve, natural, units)

    edges = np.asarray(curve.edges)
    distances = [np.sort(side * edges[side * edges > 0])[::-1] for side in (-1, 1)]
    memory = memory_of(curve)
    pieces = memory.pieces or [np.append(own[::6], 0) / own[0] for own in distances]
    surveys = survey(coefficients, [own[0] * fractions for own, fractions in zip(distances, pieces)], sizes, rtol)
    memory.pieces = [half.edges / half.edges[0] for half in surveys]
    smallest_box = np.array([scale, *[wave_number] * transverse]) / 2
    return Setting(
        discretisation=Discretisation(surveys, orientations, rank, rtol, softenings, sizes, smallest_box),
        natural=natural,
        scale=scale,
        wave_number=wave_number,
        hyperbolic=rank - (n - r),
        compressivity=profile.shock.compressivity,
        speeds=speeds,
        frame=frame,
        units=units,
        speed_unit=working_speed(speeds, always=frame is not None),
    )


class Viscous(Analytic):
    is_real = True

    def __init__(
        self,
        profile: Profile,
        setting: Setting,
        formulation: str,
        method: str,
        declared: Range,
        reference: "Viscous | None" = None,
    ) -> None:
        """The setting was measured from this profile, or else from that of the `reference`."""
        equations = profile.shock._equations.moved(frame=setting.frame)
        self.profile = profile
        self.setting = setting
        self.formulation = formulation
        self.transverse = equations.dim - 1
        self.rtol = setting.discretisation.rtol
        self.scale = setting.scale
        self.wave_number = setting.wave_number
        self.kind = f"a shock with n{setting.compressivity:+d} incoming characteristics"
        self.is_borrowed = reference is not None
        self.fits: Numbers = True
        """Whether a borrowed setting still serves."""
        coefficients = Linearisation(equations, profile._curve, setting.natural, setting.units)
        self.pencil = BalancedPencil(
            np.array(setting.speed_unit), np.array(setting.scale), equations.n, self.transverse
        )
        self.solver: Solver = Solver(
            coefficients, self.pencil, setting.discretisation, method, declared, self.is_borrowed
        )
        self.drift = _drift(coefficients, setting)
        self.glancing = Glancing(equations)
        self._projected: tuple[bool, ...] | None = reference.projected if reference else None
        self._detached: Viscous | None = None
        self._sharper: Viscous | None = None
        if reference is None:
            self._check_splitting()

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

    @property
    def inputs(self) -> Any:
        return self.solver.coefficients

    @property
    def projected(self) -> tuple[bool, ...]:
        if self._projected is None:
            low = LOW * self.setting.wave_number
            with eagerly():
                ends = self.solver.detached().problem.ends
                self._projected = tuple(
                    needs_projection(end, self.transverse, self.setting.speeds, low) for end in ends
                )
        return self._projected

    def _completed(self, request: Request) -> Request:
        return request if request.local or request.projected else request._replace(projected=self.projected)

    def rescaling(self, lam: np.ndarray, nearby: np.ndarray, xi: np.ndarray) -> Numbers:
        return volume_ratio(self.solver.problem.ends, lam, nearby, xi)

    def remedy(self, polygon: np.ndarray, xi: np.ndarray, request: Request) -> Request | None:
        return without_defects(self.solver.problem.ends, polygon, xi, self._completed(request))

    def detached(self) -> "Viscous":
        if not is_traced(self.inputs):
            return self
        if self._detached is None:
            other = self.formulated(self.formulation)
            other.profile = detach(self.profile)
            other.drift = detach(self.drift)
            other.solver = self.solver.detached()
            self._detached = other
        return self._detached

    def sharper(self) -> "Viscous | None":
        rtol = max(self.rtol / 1e3, SHARPEST, float(self.profile.error))
        if rtol > self.rtol / 10 or self.is_borrowed:
            return None
        if self._sharper is None:
            setting = measure(self.profile, rtol, self.setting.frame)
            self._sharper = Viscous(self.profile, setting, self.formulation, self.solver.method, Range())
        return self._sharper

    def formulated(self, formulation: str) -> "Viscous":
        """Another formulation, on the same tables."""
        other = copy.copy(self)
        other.formulation, other._detached, other._sharper = formulation, None, None
        return other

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

    def evaluate(self, lam: Lam, xi: Xi, request: Request = PLAIN) -> Values:
        if is_abstract(lam, xi, self.inputs):
            values = self._inside(lam, xi, request).flagged(self._outside(lam, xi), Status.OUT_OF_RANGE)
            return values.flagged(~jnp.asarray(self.fits), Status.OUT_OF_RANGE)
        outside = self._outside(numbers(lam), numbers(xi))
        if len(lam) and not outside.any():
            return self._inside(lam, xi, request)
        groups = [(np.flatnonzero(outside), failed(outside.sum(), Status.OUT_OF_RANGE))]
        if not outside.all():
            groups.append((np.flatnonzero(~outside), self._inside(lam[~outside], xi[~outside], request)))
        return gather(groups)

    def _inside(self, lam: Lam, xi: Xi, request: Request) -> Values:
        values = self.solver.evaluate(
            *_off_origin(lam, xi, self.setting.speed_unit, TINY * self.scale), self._completed(request)
        )
        if self.setting.hyperbolic:
            slope = values.slope - self.drift * values.mantissa
            values = values._replace(exponent=values.exponent - self.drift * lam, slope=slope)
        if self.formulation in ("modified_balanced", "integrated"):
            return values
        xp = array_module(lam, xi, values)
        length = self.pencil.rate(xi)
        power, factor = self.setting.compressivity, lam + length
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

    def check_region(self, contains: Callable[[np.ndarray], np.ndarray], xi: np.ndarray) -> None:
        lam = self._end_waves.at(xi).growing.lam
        if contains(lam).any():
            raise FrequencyError(
                f"the essential spectrum enters the region, for instance at lam = {lam[contains(lam)][0]:.4g}: "
                "an end state is itself unstable. Choose a region to the right of it."
            )

    @cached_property
    def _end_waves(self) -> Dispersion:
        return end_waves(detach(self.inputs.equations))

    @cached_property
    def _core_waves(self) -> Dispersion:
        coefficients = detach(self.inputs)
        states = coefficients.curve(np.array([-FAR, 0, FAR]))
        return Dispersion(local(coefficients.equations, states), self._end_waves.wave_numbers)

    def landmarks(self, xi: np.ndarray) -> np.ndarray:
        """Beside the glancing points, and at the frequencies of fast waves along the front.

        Such a wave may carry an eigenvalue far up the axis, where nothing else would draw the samples to it.
        """
        if not xi.any():
            return np.zeros(0, complex)
        along_the_front = self._core_waves.frequencies(xi)
        is_fast = abs(along_the_front) > self.scale
        return np.append(np.outer(self.glancing(xi), BESIDE), 1j * along_the_front[is_fast])

    @cached_property
    def is_even(self) -> bool:  # type: ignore[override]
        surveys = self.setting.discretisation.surveys
        sizes = np.max([abs(half.values).max((0, 1)) for half in surveys], 0)
        is_odd = self.pencil.exponents[:, 1:].sum(1) % 2 == 1
        return has_mirror(sizes[~is_odd].any(0), sizes[is_odd].any(0))

    def log_volumes(self, lam: Lam, xi: Xi, request: Request) -> np.ndarray:
        """Taking them from log |D| gives the function for orthonormal bases, which has no poles."""
        return log_volumes(self.solver.problem, lam, xi, self._completed(request))


def _off_origin(lam: Lam, xi: Xi, speed: float, floor: float) -> tuple[Numbers, Numbers]:
    """Tiny frequencies, moved out along their angle to where rho^-2 does not overflow."""
    xp = array_module(lam, xi)
    size = abs(lam.real) + abs(lam.imag) + speed * abs(xi).sum(-1)
    if not is_abstract(size):
        size, xp = numbers(size), np
        if size.min() >= floor:
            return lam, xi
    stretch = xp.where((size > 0) & (size < floor), floor / xp.where(size > 0, size, 1), 1)
    return lam * stretch + xp.where(size == 0, floor, 0), xi * stretch[:, None]


def _drift(coefficients: Linearisation, setting: Setting) -> Numbers:
    """The c for which D would grow like exp(c lam): the excess travel time of the hyperbolic modes that are carried.

    It is zero unless such modes cross the shock in both directions, for otherwise the narrower pairing has none.
    """
    if not setting.hyperbolic:
        return 0.0
    r, (nodes, weights) = coefficients.equations.hyperbolic, gauss(16)
    total = 0.0
    for half, orientation in zip(setting.discretisation.surveys, setting.discretisation.orientations):
        lengths = half.lengths[:, None]
        terms = sample(coefficients, half.side * np.append(half.edges[1:, None] + lengths * nodes, FAR))
        xp = array_module(terms)
        rates = xp.maximum(orientation.sign * xp.linalg.eigvals(terms[:, 1, :r, :r]).real, 0).sum(-1)
        total += (lengths * weights).ravel() @ (rates[:-1] - rates[-1])
    return total
