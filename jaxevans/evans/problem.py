"""What the Evans functions of all kinds of wave share: they carry the same first-order system along a profile."""

import copy
from abc import abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from ..equations.dispersion import Dispersion, EndSpectrum, end_waves
from ..equations.essential import end_growth
from ..equations.laws import Frame
from ..equations.linearisation import Linearisation, ViscousVariables
from ..equations.pencils import flux_exponents, pairs
from ..equations.thresholds import Passes
from ..errors import FrequencyError, InputError
from ..profiles.domains import LENIENCY
from ..profiles.memory import memory_of
from ..profiles.narrow import changes_of_laws, probes_along
from ..profiles.profile import Profile
from ..profiles.steps import passes_along, with_close_edges, with_reach
from ..subspaces.balancing import rescale
from ..subspaces.modes import decaying_mode
from ..subspaces.normalisation import log_volumes, volume_ratio, without_defects
from ..subspaces.pencil import Pencil, mirror
from ..subspaces.solver import Discretisation, Range, Solver
from ..subspaces.survey import Probes, Survey, sharpened, survey
from ..subspaces.values import PLAIN, Lam, Request, Status, Values, Xi, failed, gather
from ..support.pytrees import pytree_of
from ..support.tracing import Numbers, detach, is_abstract, is_traced, numbers
from .analytic import SHARPEST, Analytic, describe, working_units
from .drift import TravelTimes

INTERVALS_PER_PIECE = 6
"""Of the profile's mesh, to begin with."""


class Measurements(NamedTuple):
    """What is measured once from a profile, and holds no derivative."""

    discretisation: Discretisation
    viscous: ViscousVariables
    scale: float
    """A natural size of lam."""
    wave_number: float
    """A natural size of xi."""
    speeds: np.ndarray
    """The moduli of the characteristic speeds at both ends, as rates for a unit xi. For a wave, one natural speed."""
    frame: Frame | None
    units: np.ndarray | None
    """See `Linearisation.units`."""
    speed_unit: float
    """See `PolarPencil.speed`."""
    hyperbolic: int = 0
    """For a shock, how many of the modes that are carried grow in proportion to lam."""
    compressivity: int = 0
    spectrum: EndSpectrum | None = None
    """For a wave."""
    base_xi: np.ndarray | None = None
    """For a wave whose modes split only for xi != 0, one such xi."""
    cell: tuple[float, float] | None = None
    """For a wave train, the length that is folded, and the period. They differ if it repeats itself within that."""
    gap: tuple[float, float, np.ndarray] | None = None
    """For a wave with a jump: the numbers of `AcrossJump`."""
    times: TravelTimes | None = None
    """For a wave with a jump."""
    passes: Passes | None = None
    """Of the steps and kinks of the laws."""


class Splitting(NamedTuple):
    """Of the matrix along the profile: `rank` of the modes of sign A grow, for a large lam."""

    pencil: Pencil
    sign: Numbers
    rank: int


def wave_measurements(scale: float, wave_number: float, **others: Any) -> Measurements:
    """For any kind of wave. It is solved in natural variables, and its one speed is the natural lam over xi."""
    speed = scale / wave_number
    return Measurements(
        viscous=ViscousVariables.ROWS,
        scale=scale,
        wave_number=wave_number,
        speeds=np.full((2, 1), speed),
        speed_unit=speed,
        **others,
    )


def term_sizes(scale: float, wave_number: float, transverse: int) -> np.ndarray:
    """The natural size of each monomial of A."""
    return np.array([1, scale, *[wave_number] * transverse, *[wave_number**2] * len(pairs(transverse))])


def natural_units(limits: np.ndarray, sizes: np.ndarray, rho: np.ndarray, frame: Frame | None) -> np.ndarray | None:
    """Units for W, or None if the user's will do. `rho` holds what the formulation divides each unknown by."""
    nominal = np.einsum("mtij,t->ij", abs(limits), sizes)
    return working_units(rescale(nominal, rho), always=frame is not None)


def passes_of(profile: Profile) -> Passes | None:
    """A step or a kink whose factor is 0 still counts for a derivative in that factor."""
    equations, curve = detach((profile.shock.equations, profile.curve))
    return passes_along(equations, curve, changes_of_laws(profile.shock.equations, equations))


def survey_along(profile: Profile, coefficients: Linearisation, sizes: np.ndarray, rtol: float) -> tuple[Survey, ...]:
    """It starts from the pieces of the last profile on a track, or else from the profile's own mesh.

    That ends early on the side where a front is steep, so there it goes on along the tail.
    """
    curve = detach(profile.curve)
    steep = profile.unknowns.steep
    edges = np.array(curve.edges)
    if steep is not None:
        edges[-steep] += (2 * steep - 1) * np.log(LENIENCY) / curve.rates[steep]
    distances = [np.sort(side * edges[side * edges > 0])[::-1] for side in (-1, 1)]
    memory = memory_of(curve)
    pieces = memory.pieces or [np.append(own[::INTERVALS_PER_PIECE], 0) / own[0] for own in distances]
    first = [own[0] * fractions for own, fractions in zip(distances, pieces)]
    first = with_close_edges(first, profile.close_edges, coefficients.passes)
    # A derivative has moved the nodes of that profile, but by less than its error.
    solved = memory.solution
    probes = (
        probes_along(solved.equations, solved.iterate.curve) if solved else probes_along(coefficients.equations, curve)
    )
    surveys = survey(coefficients, first, sizes, rtol, probes)
    if not coefficients.passes and profile.close_edges is None:  # those of the next profile lie elsewhere
        memory.pieces = [half.edges / half.edges[0] for half in surveys]
    return surveys


DATA = ("profile", "setting", "scale", "wave_number", "fits", "pencil", "solver", "drift")
STATIC = ("formulation", "transverse", "rtol", "is_borrowed", "kind", "is_real", "origin_order", "projected")
of_profile_pytree = pytree_of(DATA, STATIC)


class EigenvalueProblem(Analytic):
    solver: Solver
    is_real = True
    projected: tuple[bool, ...] = (False, False)
    """Which ends take the plain projection as their basis: see subspaces/normalisation.py."""
    for_every_rtol: tuple[str, ...] = ("projected", "is_even", "end_waves", "glancing", "_core_waves")
    """The cached properties that depend on no discretisation."""
    _detached: Self | None = None
    _sharper: Self | None = None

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
        self.formulation = formulation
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

    def _passes(self) -> Passes | None:
        """It refuses what would leave out the motion of a step or a kink."""
        passes = self.setting.passes
        equations = self.profile.shock.equations
        is_whole_line = equations.period is None and not self.profile.unknowns.has_jump
        if passes and passes.has_steps and self.is_borrowed:
            raise InputError("`like` cannot follow a step of the laws. Leave it out: jax.grad needs none.")
        if not (is_whole_line or is_abstract(self.profile)):
            has_kinks = passes_along(*detach((equations, self.profile.curve))) is not None
            if (has_kinks or self.profile.close_edges is not None) and is_traced(self.profile):
                raise InputError(
                    "the laws have a kink along this wave, or a narrow term whose factor is about 0. For a wave train "
                    "or a wave with a jump, D then has no derivative in a parameter here. Take a finite difference."
                )
        left, right = self.setting.discretisation.halves
        return with_reach(passes, -left.edges[0], right.edges[0])

    @staticmethod
    @abstractmethod
    def measure(profile: Profile, rtol: float, frame: Frame | None = None) -> Measurements:
        """Without a `frame`, D is normalised in the user's units unless they are extreme."""

    @abstractmethod
    def _pencil(self) -> Pencil: ...

    def _solver(self, linearisation: Linearisation, method: str, declared: Range) -> Solver:
        return Solver(linearisation, self.pencil, self.setting.discretisation, method, declared, self.is_borrowed)

    @abstractmethod
    def _prepare(self) -> None:
        """What is left to do once the solver exists."""

    @abstractmethod
    def _outside(self, lam: Lam, xi: Xi) -> Numbers:
        """Which frequencies lie outside the domain of D."""

    @abstractmethod
    def _inside(self, lam: Lam, xi: Xi, request: Request) -> Values:
        """The values at the others."""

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

    @property
    def inputs(self) -> Any:
        return self.solver.coefficients

    @property
    def linearisation(self) -> Any:
        return self.solver.coefficients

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
        halves = self.setting.discretisation.surveys
        x = np.concatenate([half.side * half.distances.ravel()[:: -half.side] for half in halves])
        return x, np.concatenate([half.values.reshape(-1, *half.limit.shape)[:: -half.side] for half in halves])

    def mode(self, lam: complex, xi: np.ndarray, error: float) -> Callable[[Numbers], Numbers]:
        """W(x) of the `linearisation`, where lam is an eigenvalue to within the error."""
        return decaying_mode(self.solver, lam, xi, error)

    def _probes(self) -> Probes:
        linearisation = detach(self.linearisation)
        return probes_along(linearisation.equations, linearisation.curve)

    def _completed(self, request: Request) -> Request:
        return request if request.local or request.projected else request._replace(projected=self.projected)

    def describe(self, lam: complex, xi: np.ndarray) -> str:
        frame = self.setting.frame
        return describe(lam + frame.origin(xi), frame.users_xi(xi)) if frame else describe(lam, xi)

    def rescaling(self, lam: np.ndarray, nearby: np.ndarray, xi: np.ndarray) -> Numbers:
        return volume_ratio(self.solver.problem.ends, lam, nearby, xi)

    def other_bases(self, polygon: np.ndarray, xi: np.ndarray, request: Request, winding: int) -> Request | None:
        return without_defects(self.solver.problem.ends, polygon, xi, self._completed(request), winding)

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
        halves = sharpened(found.surveys, detach(self.solver.coefficients), found.term_sizes, rtol, self._probes())
        setting = self.setting._replace(discretisation=replace(found, halves=halves, rtol=rtol))
        other = type(self)(self.profile, setting, self.formulation, self.solver.method, Range())
        vars(other).update({name: value for name, value in vars(self).items() if name in self.for_every_rtol})
        return other

    def formulated(self, formulation: str) -> Self:
        """Another formulation, on the same tables."""
        other = copy.copy(self)
        other.formulation = formulation
        other._detached = None
        other._sharper = None
        return other

    def check_region(self, contains: Callable[[np.ndarray], np.ndarray], xi: np.ndarray) -> None:
        lam = end_growth(self.end_waves, xi[None]).waves.lam
        if contains(lam).any():
            raise FrequencyError(
                f"the essential spectrum enters the region, for instance at lam = {lam[contains(lam)][0]:.4g}: "
                "an end state is itself unstable. Choose a region to the right of it."
            )

    @cached_property
    def end_waves(self) -> Dispersion:
        return end_waves(detach(self.linearisation.equations))

    @cached_property
    def is_even(self) -> bool:  # type: ignore[override]
        if not self.transverse:
            return True
        sizes = abs(self.along_the_profile()[1]).max(0)
        is_odd = flux_exponents(self.transverse)[:, 1:].sum(1) % 2 == 1
        return mirror(sizes[~is_odd].any(0), sizes[is_odd].any(0)) is not None

    def log_volumes(self, lam: Lam, xi: Xi, request: Request) -> np.ndarray:
        """Taking them from log |D| gives the function for orthonormal bases, which has no poles."""
        return log_volumes(self.solver.problem, lam, xi, self._completed(request))
