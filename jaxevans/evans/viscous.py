"""The Evans function of a viscous profile, behind the `Analytic` interface.

Only the modified balanced function is integrated. The other formulations conjugate its system by diag(I / rho, I), so
in suitable bases they differ from it by a power of rho, whose exponent is the shock's compressivity.
"""

import copy
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from ..equations import dispersion
from ..equations.hypotheses import characteristic_speeds
from ..equations.laws import at_ends
from ..equations.linearisation import Linearisation, is_natural, magnitude, pairs
from ..errors import ContourError, FrequencyError, HypothesisError, InputError
from ..linear.catalogue import Layout
from ..linear.coefficients import FAR, sample, survey
from ..linear.kato import Status
from ..profiles.profile import Profile
from ..support.nodes import gauss
from ..support.tracing import Numbers, detach, is_abstract, is_traced, namespace, numbers
from .analytic import PLAIN, SHARPEST, Analytic, Request, Values
from .bases import bases_from
from .batching import failed, flagged, gather
from .ends import BalancedEnd, in_shadow
from .engine import Engine, Range
from .forms import atlas
from .matching import choose_routes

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

    layout: Layout
    natural: bool
    kappas: list[float]
    scale: float
    """A natural size of lam."""
    wave_number: float
    """A natural size of xi."""
    hyperbolic: int
    """How many of the modes that are carried grow in proportion to lam."""
    compressivity: int
    speeds: np.ndarray


def measure(profile: Profile, rtol: float) -> Setting:
    equations, curve = detach((profile.shock._equations, profile._curve))
    n, r, transverse = equations.n, equations.hyperbolic, equations.dim - 1
    coefficients = Linearisation(
        equations, curve, is_natural(equations, np.asarray(curve.nodes)[:, ::6].reshape(-1, n))
    )
    ends = at_ends(equations)
    speeds = np.abs([characteristic_speeds(ends.at(i), name) for i, name in enumerate(("left", "right"))])
    limits = sample(coefficients, np.array([-FAR, FAR]))
    fast = np.abs(np.linalg.eigvals(limits[:, 0, n:, n:]))
    scale = float((fast.min(1) * speeds.min(1)).min())
    wave_number = scale / float(speeds.max(1).min())
    rising = int((np.linalg.eigvals(limits[0, 1, :r, :r]).real > 0).sum())
    routes, rank = choose_routes(n - r + rising, 2 * n - r)
    edges = np.asarray(curve.edges)
    sizes = np.array([1, scale, *[wave_number] * transverse, *[wave_number**2] * len(pairs(transverse))])
    halves = []
    for side in (-1, 1):
        distances = np.sort(side * edges[side * edges > 0])[::-1]
        halves.append(survey(coefficients, side, np.append(distances[::6], 0), sizes, max(rtol, 1e-12)))
    kappas = list(np.exp(np.log(fast).mean(1) - np.log(speeds).mean(1)))
    layout = Layout(tuple(halves), routes, rank, rtol, scale)
    return Setting(
        layout, coefficients.natural, kappas, scale, wave_number, rank - (n - r), profile.shock.compressivity, speeds
    )


class Viscous(Analytic):
    is_real = True

    def __init__(
        self,
        profile: Profile,
        setting: Setting,
        formulation: str,
        tabulate: bool,
        declared: Range,
        reference: "Viscous | None" = None,
    ) -> None:
        equations, layout = profile.shock._equations, setting.layout
        self.profile, self.setting, self.formulation = profile, setting, formulation
        self.transverse, self.rtol, self.scale = equations.dim - 1, layout.rtol, setting.scale
        self.kind = f"a shock with n{setting.compressivity:+d} incoming characteristics"
        n, N = equations.n, 2 * equations.n - equations.hyperbolic
        coefficients = Linearisation(equations, profile._curve, setting.natural)
        limits = sample(coefficients, np.array([-FAR, FAR]))
        ends: list[Any] = [
            BalancedEnd(np.array(route.adjoint), layout.rank, N, limit, np.array(float(route.sign)), np.array(kappa), n)  # type: ignore[arg-type]
            for route, limit, kappa in zip(layout.routes, limits, setting.kappas)
        ]
        bases, splits = bases_from(ends, 0.0, self.transverse)
        if reference is None and not splits:
            raise HypothesisError(
                "there is no consistent splitting near lam = 0: an end state is itself unstable, so its essential "
                "spectrum reaches into Re lam > 0. Check the signs of the viscosity."
            )
        smallest, length = np.array([setting.scale, setting.wave_number]) / 2, sum(h.edges[0] for h in layout.halves)
        charts = atlas(n, N, self.transverse, smallest, length) if tabulate else None
        self.engine: Engine = Engine(
            coefficients, layout, bases, charts, declared, reference.engine if reference else None
        )
        self._projected: tuple[bool, ...] | None = reference.projected if reference else None
        self.fits: Numbers = splits & self.engine.fits
        self.drift = _drift(coefficients, setting, limits)
        self.glancing = dispersion.Glancing(equations)
        self._detached: Viscous | None = None
        self._sharper: Viscous | None = None

    @property
    def origin_order(self) -> int:  # type: ignore[override]
        """The flux form vanishes once for each parameter of the family of profiles, translation included."""
        return max(1, self.setting.compressivity) - (self.formulation != "flux") * self.setting.compressivity

    @property
    def origin_advice(self) -> str:  # type: ignore[override]
        return ', or use formulation="modified_balanced"' if self.formulation == "flux" else ""

    @property
    def inputs(self) -> Any:
        return self.engine.coefficients

    @property
    def projected(self) -> tuple[bool, ...]:
        if self._projected is None:
            low = LOW * self.setting.wave_number
            self._projected = self.engine.bases.projected(self.transverse, self.setting.speeds, low)
        return self._projected

    def _completed(self, request: Request) -> Request:
        return request if request.local or request.projected else request._replace(projected=self.projected)

    def rescaling(self, lam: np.ndarray, nearby: np.ndarray, xi: np.ndarray) -> Numbers:
        return self.engine.rescaling(lam, nearby, xi)

    def remedy(self, polygon: np.ndarray, xi: np.ndarray, request: Request) -> Request | None:
        return self.engine.bases.remedy(polygon, xi, self._completed(request))

    def detached(self) -> "Viscous":
        if not is_traced(self.inputs):
            return self
        if self._detached is None:
            other = self.formulated(self.formulation)
            other.profile, other.drift, other.engine = detach(self.profile), detach(self.drift), self.engine.detached()
            self._detached = other
        return self._detached

    def sharper(self) -> "Viscous | None":
        rtol = max(self.rtol / 1e3, SHARPEST, float(self.profile.error))
        if rtol > self.rtol / 10 or self.engine.borrowed:
            return None
        if self._sharper is None:
            setting = measure(self.profile, rtol)
            self._sharper = Viscous(self.profile, setting, self.formulation, bool(self.engine.atlas), Range())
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

    def _outside(self, lam: Numbers, xi: Numbers) -> Numbers:
        outside = (lam.real < -REACH * self.scale) | in_shadow(lam, xi)
        return outside | (magnitude(xi) > 0) if self.formulation == "integrated" else outside

    def out_of_range(self) -> str:
        declared = self.engine.declared
        if self.engine.borrowed:
            return f"is outside the declared range, max_lam = {declared.lam:g} and max_xi = {declared.xi:g}."
        return (
            "lies too deep in the essential spectrum. D is continued across the imaginary axis only to Re lam = "
            f"{-REACH * self.scale:.3g}, and not near or behind lam = -|xi|. Move it to the right."
        )

    def evaluate(self, lam: Numbers, xi: Numbers, request: Request = PLAIN) -> Values:
        if is_abstract(lam, xi, self.inputs):
            values = flagged(self._inside(lam, xi, request), self._outside(lam, xi), Status.OUT_OF_RANGE)
            return flagged(values, ~jnp.asarray(self.fits), Status.OUT_OF_RANGE)
        outside = self._outside(numbers(lam), numbers(xi))
        if len(lam) and not outside.any():
            return self._inside(lam, xi, request)
        groups = [(np.flatnonzero(outside), failed(outside.sum(), Status.OUT_OF_RANGE))]
        if not outside.all():
            groups.append((np.flatnonzero(~outside), self._inside(lam[~outside], xi[~outside], request)))
        return gather(groups)

    def _inside(self, lam: Numbers, xi: Numbers, request: Request) -> Values:
        xp = namespace(lam, xi, self.inputs)
        length = magnitude(xi)
        values = self.engine.evaluate(*_off_origin(lam, xi, TINY * self.scale), self._completed(request))
        values = values._replace(exponent=values.exponent - self.drift * lam)
        values = (
            values._replace(slope=values.slope - self.drift * values.mantissa) if self.setting.hyperbolic else values
        )
        power, factor = self.setting.compressivity, lam + length
        if self.formulation == "balanced":
            radius = magnitude(xp.column_stack([lam.real, lam.imag, length]))
            factor = xp.where(radius > 0, factor / xp.where(radius > 0, radius, 1), 1)
        elif self.formulation != "flux" or not power:
            return values
        with np.errstate(all="ignore"):
            slope = factor**power * values.slope + power * factor ** (power - 1) * values.mantissa
            values = values._replace(
                mantissa=factor**power * values.mantissa, slope=slope, size=abs(factor) ** power * values.size
            )
        return flagged(values, ~xp.isfinite(values.mantissa), Status.NOT_FINITE)

    def require_analytic(self) -> None:
        if self.formulation == "balanced":
            raise ContourError(
                "the balanced form is not analytic in lam, so neither winding numbers nor Newton's method apply to "
                'it. Use formulation="modified_balanced", which has the same zeros.'
            )

    def check_region(self, contains: Callable[[np.ndarray], np.ndarray], xi: np.ndarray) -> None:
        waves = self.growing_waves(xi)
        if contains(waves).any():
            raise FrequencyError(
                f"the essential spectrum enters the region, for instance at lam = {waves[contains(waves)][0]:.4g}: "
                "an end state is itself unstable. Choose a region to the right of it."
            )

    def growing_waves(self, xi: np.ndarray) -> np.ndarray:
        ends = at_ends(detach(self.profile.shock._equations))
        rates = np.asarray(self.profile._curve.rates)
        return np.concatenate([dispersion.growing_waves(ends.at(i), xi, rates[i]) for i in (0, 1)])

    def landmarks(self, xi: np.ndarray) -> np.ndarray:
        return self.glancing(xi)


def _off_origin(lam: Numbers, xi: Numbers, floor: float) -> tuple[Numbers, Numbers]:
    """Tiny frequencies, moved out along their angle to where rho^-2 does not overflow."""
    xp = namespace(lam, xi)
    size = abs(lam.real) + abs(lam.imag) + abs(xi).sum(-1)
    if not is_abstract(size):
        size, xp = numbers(size), np
        if size.min() >= floor:
            return lam, xi
    stretch = xp.where((size > 0) & (size < floor), floor / xp.where(size > 0, size, 1), 1)
    return lam * stretch + xp.where(size == 0, floor, 0), xi * stretch[:, None]


def _drift(coefficients: Linearisation, setting: Setting, limits: Numbers) -> Numbers:
    """The c for which D would grow like exp(c lam): the excess travel time of the hyperbolic modes that are carried.

    It is zero unless such modes cross the shock in both directions, for otherwise the narrower pairing has none.
    """
    if not setting.hyperbolic:
        return 0.0
    r, (nodes, weights) = coefficients.equations.hyperbolic, gauss(16)
    total = 0.0
    for half, route, limit in zip(setting.layout.halves, setting.layout.routes, limits):
        lengths = -np.diff(half.edges)[:, None]
        terms = sample(coefficients, half.side * (half.edges[1:, None] + lengths * nodes).ravel())
        xp = namespace(terms)
        blocks = xp.concatenate([terms[:, 1, :r, :r], limit[None, 1, :r, :r]])
        rates = xp.maximum(route.sign * xp.linalg.eigvals(blocks).real, 0).sum(-1)
        total += (lengths * weights).ravel() @ (rates[:-1] - rates[-1])
    return total
