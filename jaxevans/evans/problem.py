"""`EigenvalueProblem`: all that the Evans function, eigenfunctions and spectra ask of a kind of wave.

Every kind carries the same first-order system along its profile. The defaults are those of a wave on the whole line.
"""

import copy
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self

import jax.numpy as jnp
import numpy as np

from ..equations.dispersion import Dispersion, end_waves
from ..equations.essential import end_growth
from ..equations.laws import Equations, Frame, local
from ..equations.linearisation import Linearisation
from ..equations.pencils import flux_exponents, flux_monomials
from ..equations.rest_states import is_pulse
from ..equations.system import System
from ..equations.thresholds import Passes
from ..errors import FrequencyError, InputError
from ..profiles.narrow import probes_along
from ..profiles.profile import Profile
from ..profiles.thresholds import passes_along, with_reach
from ..subspaces.normalisation import log_volumes, without_defects
from ..subspaces.pencil import Pencil, mirror
from ..subspaces.solver import Range, Solver
from ..subspaces.survey import Coefficients, sharpened
from ..subspaces.values import PLAIN, Lam, Request, Status, Values, Xi, failed, gather
from ..support.pytrees import pytree, pytree_of
from ..support.tracing import Numbers, detach, is_abstract, is_traced, numbers
from .analytic import SHARPEST, describe
from .curves import EigenvalueSearch, Picture, default_radius, linked_in_disc, plane_wave_rates, rightmost_first
from .first_order import FirstOrderProblem, FunctionOfX
from .measuring import Adapted, Measurements, Surveyor, placed

FORMULATIONS = ("flux", "balanced", "modified_balanced", "integrated")


class Splitting(NamedTuple):
    """Of the matrix along the profile: `rank` of the modes of sign A grow, for a large lam."""

    pencil: Pencil
    sign: Numbers
    rank: int


class WeightedSpaces(Protocol):
    """Those of one profile. `weight` is the user's argument."""

    def weighted(self, weight: Any, warns: bool) -> Profile:
        """The profile as an Evans function takes it."""

    def at_the_ends(self, weight: Any) -> Equations:
        """The weighted equations, for a look at their end states alone."""


def weighted(profile: Profile, weight: Any, listed: np.ndarray | None = None, *, warns: bool = True) -> Profile:
    """The profile as an Evans function takes it, from the user's argument `weight`. It is chosen at the `listed` xi."""
    if weight is None:
        return profile
    return profile.geometry.eigenvalue_problem.weighing(profile, listed).weighted(weight, warns)


@pytree
class _Translation:
    """U'(x)."""

    linearisation: Linearisation

    def __call__(self, x: Numbers) -> Numbers:
        equations = self.linearisation.equations
        return local(equations, self.linearisation.curve(x)).slope(equations.hyperbolic) + 0j


def problem_pytree(*more_data: str) -> Callable[[Any], Any]:
    """Each subclass of `EigenvalueProblem` needs this decorator, with the names of any numbers that it adds."""
    return pytree_of(
        data=("profile", "setting", "scale", "wave_number", "fits", "pencil", "solver", "drift", *more_data),
        static=("formulation", "transverse", "rtol", "is_borrowed", "kind", "is_real", "origin_order", "projected"),
    )


class EigenvalueProblem(FirstOrderProblem):
    surveyor: ClassVar[type[Surveyor]]
    is_real = True
    projected: tuple[bool, ...] = (False, False)
    """Which ends take the plain projection as their basis: see subspaces/normalisation.py."""
    for_every_rtol: tuple[str, ...] = ("projected", "is_even", "end_waves")
    """The attributes and cached properties that depend on no discretisation."""
    _detached: Self | None = None
    _sharper: Self | None = None

    # How it is built.

    def __init__(
        self,
        profile: Profile,
        setting: Measurements,
        formulation: str,
        method: str,
        declared: Range,
        reference: Self | None = None,
    ) -> None:
        """The setting was measured from this profile, or else from that of the `reference`."""
        equations = profile.shock.equations.moved(frame=setting.frame)
        self.profile = profile
        self.setting = setting
        self.formulation = self._formulation(formulation)
        self.transverse = equations.dim - 1
        self.rtol = setting.discretisation.rtol
        self.scale = setting.scale
        self.wave_number = setting.wave_number
        self.is_borrowed = reference is not None
        self.fits: Numbers = True
        """Whether a borrowed setting still serves."""
        self.pencil = self._pencil()
        linearisation = Linearisation(equations, profile.curve, setting.viscous, setting.units, self._passes())
        self.solver = self._solver(linearisation, method, declared)
        self.drift: Numbers = 0.0
        if reference is not None:
            self.projected = reference.projected
        self._prepare()

    @classmethod
    def measure(cls, profile: Profile, rtol: float, frame: Frame | None = None) -> Measurements:
        return cls.surveyor(profile, rtol, frame).measurements()

    @classmethod
    def as_reported(cls, profile: Profile, rtol: float) -> Self:
        """That whose zeros and wave numbers a report holds. It is in the user's frame."""
        return cls(profile, cls.measure(profile, rtol), "modified_balanced", "auto", Range())

    def _formulation(self, wanted: str) -> str:
        """That which serves for the user's argument."""
        if wanted in ("balanced", "integrated"):
            raise InputError(f"the {wanted} form is for shocks. A wave has only the flux form: leave it out.")
        return "flux"

    @abstractmethod
    def _pencil(self) -> Pencil: ...

    def _passes(self) -> Passes | None:
        """It refuses what would leave out the motion of a step or a kink."""
        if self.has_steps and self.is_borrowed:
            raise InputError("`like` cannot follow a step of the laws. Leave it out: jax.grad needs none.")
        left, right = self.setting.discretisation.halves
        return with_reach(self.setting.passes, -left.edges[0], right.edges[0])

    def _refuse_moving_kinks(self) -> None:
        """For the `_passes` of a kind whose coefficients do not follow them."""
        profile = self.profile
        if is_abstract(profile):
            return
        equations = profile.shock.equations.moved(geometry=profile.geometry)
        has_kinks = passes_along(*detach((equations, profile.curve))) is not None
        if (has_kinks or profile.close_edges is not None) and is_traced(profile):
            raise InputError(
                "the laws have a kink along this wave, or a narrow term whose factor is about 0. For a wave train "
                "or a wave with a jump, D then has no derivative in a parameter here. Take a finite difference."
            )

    def _coefficients(self, linearisation: Linearisation) -> Coefficients:
        """The linearisation itself, or an `Adapted` one. Both it and the setting may be traced."""
        return linearisation

    def _solver_pencil(self, linearisation: Linearisation) -> Pencil:
        """The `pencil`, with any derivative that its numbers get from the wave."""
        return self.pencil

    def _solver(self, linearisation: Linearisation, method: str, declared: Range) -> Solver:
        coefficients = self._coefficients(linearisation)
        pencil = self._solver_pencil(linearisation)
        return Solver(coefficients, pencil, self.setting.discretisation, method, declared, self.is_borrowed)

    @abstractmethod
    def _prepare(self) -> None:
        """What is left to do once the solver exists. It sets `kind` and `origin_order`."""

    # What only some kinds offer to `Evans`.

    @staticmethod
    def weighing(
        profile: Profile, listed: np.ndarray | None = None, equations: Equations | None = None
    ) -> WeightedSpaces:
        """They are chosen at the `listed` xi. Other `equations` may stand for the profile's, if they are near."""
        raise InputError("a weight is for a front or a pulse. Leave it out; or, for a shock, state that as a Wave.")

    @property
    def users_weight(self) -> Any:
        """As the argument `weight` would give it."""
        return None

    @staticmethod
    def require_floquet() -> None:
        """The user has given an exponent. This is asked before the search for a profile."""
        raise InputError("floquet is for a PeriodicWave. A shock, a front or a pulse has none: leave it out.")

    def with_floquet(self, floquet: Any, reference: Self | None) -> Self:
        """For the user's argument, which is None if it was left out. `reference` is the problem of `like`."""
        return self

    def options_in_words(self) -> str:
        """The end of the `repr` of an `Evans`."""
        return ""

    def polar(self, r: Numbers, lam: Any, xi: Any) -> Numbers:
        """See `Evans.polar`."""
        raise InputError("polar() gives the low-frequency limit of a shock. For a wave, call D itself.")

    def matrices(self, terms: Numbers, lam: Lam, xi: Xi) -> Numbers:
        """A in the variables of the formulation, for one set of terms of the `linearisation` at each frequency."""
        return (flux_monomials(lam, xi)[..., None, None] * terms).sum(1)

    # Its values.

    @abstractmethod
    def _outside(self, lam: Lam, xi: Xi) -> Numbers:
        """Which frequencies lie outside the domain of D."""

    def _inside(self, lam: Lam, xi: Xi, request: Request) -> Values:
        """The values at the others."""
        return self.solver.evaluate(lam, self.solver_xi(xi), self._completed(request))

    def evaluate(self, lam: Lam, xi: Xi, request: Request = PLAIN) -> Values:
        if is_abstract(lam, xi, self.inputs):
            values = self._inside(lam, xi, request).flagged(self._outside(lam, xi), Status.OUT_OF_RANGE)
            return values.flagged(~jnp.asarray(self.fits), Status.OUT_OF_RANGE)
        outside = self.detached()._outside(numbers(lam), numbers(xi)) | (not numbers(self.fits))
        if len(lam) and not outside.any():
            return self._inside(lam, xi, request)
        groups = [(np.flatnonzero(outside), failed(outside.sum(), Status.OUT_OF_RANGE))]
        if not outside.all():
            groups.append((np.flatnonzero(~outside), self._inside(lam[~outside], xi[~outside], request)))
        return gather(groups)

    def _completed(self, request: Request) -> Request:
        return request if request.local or request.projected else request._replace(projected=self.projected)

    def log_volumes(self, lam: Lam, xi: Xi, request: Request) -> np.ndarray:
        """Taking them from log |D| gives the function for orthonormal bases, which has no poles."""
        return log_volumes(self.solver.problem, lam, xi, self._completed(request))

    def other_bases(self, polygon: np.ndarray, xi: np.ndarray, request: Request, winding: int) -> Request | None:
        return without_defects(self.solver.problem.ends, polygon, xi, self._completed(request), winding)

    def describe(self, lam: complex, xi: np.ndarray) -> str:
        frame = self.setting.frame
        return describe(lam + frame.origin(xi), frame.users_xi(xi)) if frame else describe(lam, xi)

    # Its matrix.

    @property
    def linearisation(self) -> Any:
        coefficients = self.solver.coefficients
        return coefficients.linearisation if isinstance(coefficients, Adapted) else coefficients

    @property
    def has_steps(self) -> bool:
        """Whether the linearised equations hold delta functions."""
        return self.setting.passes is not None and self.setting.passes.has_steps

    @property
    def splitting(self) -> Splitting:
        end = self.solver.problem.ends[0]
        return Splitting(self.pencil, end.sign, end.rank)

    def along_the_profile(self) -> tuple[np.ndarray, np.ndarray]:
        """Rising x that resolve it, and the terms of the `linearisation` there."""
        left, right = self.setting.discretisation.surveys
        x = np.concatenate([-left.distances.ravel(), right.distances.ravel()[::-1]])
        on_the_left, on_the_right = (half.values.reshape(-1, *half.limit.shape) for half in (left, right))
        return x, np.concatenate([on_the_left, on_the_right[::-1]])

    @cached_property
    def is_even(self) -> bool:  # type: ignore[override]
        if not self.transverse:
            return True
        sizes = abs(self.along_the_profile()[1]).max(0)
        is_odd = flux_exponents(self.transverse)[:, 1:].sum(1) % 2 == 1
        return mirror(sizes[~is_odd].any(0), sizes[is_odd].any(0)) is not None

    # Its relatives.

    def detached(self) -> Self:
        if not is_traced(self.inputs):
            return self
        if self._detached is None:
            other = self.formulated(self.formulation)
            other.profile = detach(self.profile)
            other.setting, other.scale, other.wave_number, other.pencil, other.drift = detach(
                (self.setting, self.scale, self.wave_number, self.pencil, self.drift)
            )
            other.solver = self.solver.detached()
            self._detached = other
        return self._detached

    def sharper(self) -> Self | None:
        rtol = max(self.rtol / 1e3, SHARPEST, float(self.profile.error))
        if rtol > self.rtol / 10 or self.is_borrowed:
            return None
        if self._sharper is None:
            self._sharper = self.with_rtol(rtol)
        return self._sharper

    def with_rtol(self, rtol: float) -> Self:
        """The same function with a smaller rtol. Only its pieces are measured again."""
        found = self.setting.discretisation
        coefficients, linearisation = detach((self.solver.coefficients, self.linearisation))
        probes = placed(probes_along(linearisation.equations, linearisation.curve), coefficients)
        halves = sharpened(found.surveys, coefficients, found.term_sizes, rtol, probes)
        setting = self.setting._replace(discretisation=replace(found, halves=halves, rtol=rtol))
        other = type(self)(self.profile, setting, self.formulation, self.solver.method, Range())
        for name in vars(self).keys() & self.for_every_rtol:
            setattr(other, name, getattr(self, name))
        return other

    def formulated(self, formulation: str) -> Self:
        """Another formulation, on the same tables."""
        other = copy.copy(self)
        other.formulation = formulation
        other._detached = None
        other._sharper = None
        return other

    # Its eigenfunctions: see first_order.py.

    @property
    def system(self) -> System:
        return self.profile.shock.system

    @property
    def x_origin(self) -> Numbers:
        return self.profile.geometry.origin(self.profile.curve)

    def translation_mode(self) -> FunctionOfX | None:
        return _Translation(self.linearisation) if self.profile.has_symmetries else None

    # Its essential spectrum.

    @cached_property
    def open_sides(self) -> tuple[int, ...]:
        return self.profile.geometry.open_sides

    @property
    def distinct_sides(self) -> tuple[int, ...]:
        """The open ones, without a second that has the state of the first."""
        return self.open_sides[:1] if is_pulse(detach(self.profile.shock.equations)) else self.open_sides

    @cached_property
    def end_waves(self) -> Dispersion:
        return end_waves(detach(self.linearisation.equations))

    def check_region(self, contains: Callable[[np.ndarray], np.ndarray], xi: np.ndarray) -> None:
        if not self.open_sides:
            return
        lam = end_growth(self.end_waves, xi[None]).waves.lam
        if contains(lam).any():
            raise FrequencyError(
                f"the essential spectrum enters the region, for instance at lam = {lam[contains(lam)][0]:.4g}: "
                "an end state is itself unstable. Choose a region to the right of it."
            )

    def picture(self, xi: np.ndarray, radius: float | None, search: EigenvalueSearch) -> Picture:
        """The curves of its spectrum, and any eigenvalues beside them. Without a radius it chooses one."""
        if not self.open_sides:
            nothing = np.zeros(0, complex)
            eigenvalues = search(nothing)
            return Picture([], eigenvalues, radius or default_radius(self.scale, eigenvalues, nothing))
        k, rates = plane_wave_rates(self.end_waves, self.distinct_sides, xi)
        essential = np.concatenate(rates, 1)
        eigenvalues = search(essential)
        radius = radius or default_radius(self.scale, eigenvalues, essential)
        curves = [curve for of_side in rates for curve in linked_in_disc(k, of_side, radius)]
        return Picture(rightmost_first(curves), eigenvalues, radius)

    def growth_of_curves(self, xi: np.ndarray, floquet: float | None) -> np.ndarray | None:
        """At these rows of xi, the largest Re lam on its curves. None if it is isolated eigenvalues that grow."""
        return None
