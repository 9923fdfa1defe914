"""The Evans function of a wave train, behind the `Analytic` interface.

A perturbation with the *Floquet exponent* mu is exp(i mu x) times a periodic function. Its W solves W' = (A - i mu) W,
and is the same at both ends of a period L. The usual det(monodromy - exp(i mu L)) loses all its digits if modes grow
much in one period. So the period is *folded*: Z(s) = (W(s), W(-s)) for 0 <= s <= L / 2. The two halves of Z must agree
at both ends, which makes these walls as in evans/walls.py, and the kernels for the whole line serve.

D is entire in lam. Times exp(i mu L N / 2), it is a polynomial of degree N in the *multiplier* exp(i mu L).
"""

import copy
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Float

from ...equations.dispersion import NEUTRAL, Dispersion, EndSpectrum, natural_wave_numbers
from ...equations.frames import transverse_unit
from ...equations.laws import Frame, local
from ...equations.linearisation import Linearisation
from ...equations.pencils import FluxPencil, flux_exponents, flux_monomials
from ...errors import InputError
from ...evans.analytic import batch_size
from ...evans.curves import EigenvalueSearch, Picture
from ...evans.first_order import FunctionOfX
from ...evans.measuring import Adapted, Measurements, ModeCount, NaturalScales, Surveyor
from ...evans.natural_rate import PHASE, mean_size
from ...evans.problem import EigenvalueProblem, Splitting, problem_pytree
from ...profiles.memory import Remembered
from ...profiles.profile import Profile
from ...subspaces.pencil import Pencil, Weights, for_all_rows
from ...subspaces.solver import Discretisation, Range, Solver
from ...subspaces.survey import FAR
from ...subspaces.values import Lam, Xi
from ...support import arguments
from ...support.pytrees import pytree
from ...support.tracing import AnyArray, Numbers, array_module, detach, eagerly, is_traced, numbers
from .curves import bloch_curves, bloch_eigenvalues

STATES = 16
"""Along the profile, from which the natural sizes are taken."""
FIRST_PIECES = 2
"""Of each half of the folded period."""
SHORT_WAVES = 30
"""Equations are without dissipation if waves that are this much shorter than any natural length are neutral."""


@pytree
class Folded(Adapted):
    """The terms of Z' = A Z, and last that of i mu. The solver's x is s less a quarter of the measured cell."""

    cell: Float[AnyArray, ""]
    """The length that is folded, as it was measured."""
    stretch: Float[AnyArray, ""]
    """By which the period has changed since."""

    def terms(self, x: Numbers) -> Float[AnyArray, "m t 2*N 2*N"]:
        xp = array_module(self, x)
        s = self.stretch * xp.clip(x + self.cell / 4, 0, self.cell / 2)
        terms = self.linearisation.terms(xp.concatenate([s, -s]))
        identity = np.eye(terms.shape[-1])
        ahead, behind = xp.split(xp.concatenate([terms, -identity + 0 * terms[:, :1]], 1), 2)
        folded = self.stretch * xp.block([[ahead, 0 * ahead], [0 * ahead, -behind]])
        # At each wall, the modes that grow inwards are those whose two halves agree.
        walls = np.eye(1, folded.shape[1])[0, :, None, None] * np.kron([[0, 1], [1, 0]], identity) * (2 / self.cell)
        x = x[:, None, None, None]
        return xp.where(abs(x) >= FAR, -xp.sign(x) * walls, folded)

    def coordinate_of(self, x: Numbers) -> Numbers:
        return abs(x) - self.cell / 4

    def has_tail(self, side: int) -> bool:
        return False


@pytree
class Unfolded:
    """W(x) on the whole line, from a mode Z."""

    mode: FunctionOfX
    cell: Float[AnyArray, ""]
    floquet: Float[AnyArray, ""]

    def __call__(self, x: Numbers) -> Numbers:
        xp = array_module(self, x)
        inside = x - self.cell * xp.round(x / self.cell)
        s = xp.clip(abs(inside), 0, self.cell / 2)
        ahead, behind = xp.split(self.mode(s - self.cell / 4), 2, -1)
        return xp.exp(1j * self.floquet * x)[..., None] * xp.where(inside[..., None] >= 0, ahead, behind)


@pytree
class _Stretched:
    """The mode of a wave train whose period has changed by this factor since it was measured."""

    mode: Unfolded
    stretch: Numbers

    def __call__(self, x: Numbers) -> Numbers:
        return self.mode(x / self.stretch)


@pytree
class BlochPencil(Pencil):
    """The flux form, with mu as one more component of xi."""

    flux: FluxPencil

    @property
    def exponents(self) -> np.ndarray:
        exponents = np.pad(flux_exponents(self.flux.transverse), ((0, 1), (0, 1)))
        exponents[-1, -1] = 1
        return exponents

    def weights(self, lam: Lam, xi: Xi) -> Weights:
        monomials = array_module(lam, xi).concatenate([flux_monomials(lam, xi[:, :-1]), 1j * xi[:, -1:]], 1)
        return for_all_rows(monomials), 1 + 0 * lam

    def weight_slopes(self, lam: Lam, xi: Xi) -> Weights:
        return for_all_rows(np.eye(1, len(self.exponents), 1, dtype=complex).repeat(len(lam), 0)), 0 * lam

    def nominal_weights(self, lam: Lam, xi: Xi) -> Weights:
        return self.weights(abs(lam) + self.flux.base + 0j, xi)

    def waypoint(self, lam: Lam, xi: Xi, fraction: float) -> tuple[Lam, Xi]:
        """The walls are the same at every frequency."""
        return lam, xi

    def size(self, lam: Lam, xi: Xi) -> Float[AnyArray, " batch"]:
        return self.flux.size(lam, xi[:, :-1])


class MeasuredCell(NamedTuple):
    """The two lengths differ if the train repeats itself within its period."""

    length: float
    """That which is folded."""
    period: float


def _period_of(profile: Profile) -> Numbers:
    return profile.geometry.period  # type: ignore[attr-defined]


class TrainSurveyor(Surveyor):
    def __init__(self, profile: Profile, rtol: float, frame: Frame | None, repeats: int = 1) -> None:
        """One of so many `repeats` is folded."""
        super().__init__(profile, rtol, frame)
        period = float(detach(_period_of(profile)))
        self.cell = MeasuredCell(period / repeats, period)
        self.k = 2 * np.pi / self.cell.length
        self.x = self.cell.length * (np.arange(STATES) / STATES - 0.5)
        laws = local(self.equations, self.curve(self.x))
        self.waves = Dispersion(laws, natural_wave_numbers(self.equations, laws))

    def _rates(self, k: complex) -> np.ndarray:
        """Of the plane waves with this wave number along x, on each of the states."""
        return self.waves.rates(np.arange(STATES), k * np.eye(self.equations.dim)[0])

    def natural_scales(self) -> NaturalScales:
        """Those of plane waves that are as long as the cell."""
        lam = float(mean_size(self._rates(self.k * PHASE)))
        return NaturalScales.with_one_speed(lam, transverse_unit(self.equations) * self.k)

    @cached_property
    def end_spectrum(self) -> EndSpectrum:
        """Short waves on the states of the profile stand for those on end states."""
        rates = self._rates(SHORT_WAVES * self.waves.wave_numbers[1])
        is_neutral = abs(rates.real) <= NEUTRAL * abs(rates).max(1, keepdims=True)
        return EndSpectrum(0.0, bool(is_neutral.any()), bool(is_neutral.all()))

    def term_sizes(self) -> np.ndarray:
        return np.append(self.monomial_sizes(), self.k / 2)

    def smallest_box(self) -> np.ndarray:
        return np.append(super().smallest_box(), self.k / 2)

    @cached_property
    def typical_terms(self) -> np.ndarray:
        return Linearisation(self.equations, self.curve).terms(self.x)

    def count_modes(self) -> ModeCount:
        order = self.typical_terms.shape[-1]
        return ModeCount(order, 2 * order)

    def passes(self) -> None:
        return None

    def coefficients(self) -> Folded:
        return Folded(self.linearisation, np.array(self.cell.length), np.ones(()))

    def particulars(self, discretisation: Discretisation) -> MeasuredCell:
        return self.cell

    @cached_property
    def memory(self) -> Remembered:
        return Remembered()

    def first_edges(self, side: int) -> np.ndarray:
        return np.linspace(self.cell.length / 4, 0, FIRST_PIECES + 1)


@problem_pytree("floquet")
class TrainEigenvalueProblem(EigenvalueProblem):
    for_every_rtol = ("floquet", "is_real", "origin_order")
    pencil: BlochPencil
    floquet: Numbers

    @classmethod
    def measure(cls, profile: Profile, rtol: float, frame: Frame | None = None, repeats: int = 1) -> Measurements:
        return TrainSurveyor(profile, rtol, frame, repeats).measurements()

    @classmethod
    def as_reported(cls, profile: Profile, rtol: float) -> Self:
        """The Floquet exponents of a report refer to the least period."""
        return cls(profile, cls.measure(profile, rtol, None, profile.repeats), "flux", "riccati", Range())

    def _pencil(self) -> BlochPencil:
        base, edge, speed = map(array_module(self.scale).array, (self.scale, 0.0, self.setting.speed_unit))
        return BlochPencil(FluxPencil(base, edge, speed, np.zeros(self.transverse), self.transverse))

    def _passes(self) -> None:
        self._refuse_moving_kinks()

    def _coefficients(self, linearisation: Linearisation) -> Folded:
        cell = self.setting.particulars
        length, period = map(array_module(cell).asarray, cell)
        return Folded(linearisation, length, _period_of(self.profile) / period)

    def _solver(self, linearisation: Linearisation, method: str, declared: Range) -> Solver:
        """No range of mu is declared, and tables have at most three variables."""
        if self.transverse > 1 and method != "adaptive":
            method = "riccati"
        return super()._solver(linearisation, method, Range())

    def _prepare(self) -> None:
        self.kind = "a wave train"
        self.floquet = np.zeros(())
        self.origin_order = self.profile.symmetries + self.profile.chains

    @staticmethod
    def require_floquet() -> None:
        """A train has one."""

    def with_floquet(self, floquet: Any, reference: Self | None) -> Self:
        default = 0.0 if reference is None else reference.floquet
        with eagerly(floquet, self.inputs):
            return self.at_floquet(default if floquet is None else floquet)

    def options_in_words(self) -> str:
        return f", floquet={self.floquet}"

    def at_floquet(self, floquet: Any) -> Self:
        """The same function for one Floquet exponent, or for an array of them that broadcasts with the frequencies."""
        other = copy.copy(self)
        other._detached = other._sharper = None
        other.floquet = self.within_limit("floquet", arguments.array("floquet", floquet), 1e-6 / self.cell)
        turns = None if is_traced(other.floquet, self.cell) else numbers(other.floquet) * self.cell / (2 * np.pi)
        is_coperiodic = turns is not None and bool((abs(turns - np.round(turns)) < 1e-15).all())
        other.is_real = is_coperiodic
        other.origin_order = self.profile.symmetries + self.profile.chains if is_coperiodic else 0
        return other

    @property
    def folded(self) -> Folded:
        assert isinstance(self.solver.coefficients, Folded)
        return self.solver.coefficients

    @property
    def cell(self) -> Numbers:
        """The period to which the Floquet exponents refer."""
        return self.folded.cell * self.folded.stretch

    @property
    def zone(self) -> float:
        """The exponents between this and its negative give the whole spectrum."""
        return float(np.pi / self.cell)

    @property
    def inputs(self) -> Any:
        return self.solver.coefficients, self.floquet

    def detached(self) -> Self:
        other = super().detached()
        other.floquet = detach(self.floquet)
        return other

    def frequencies(self, lam: Any, xi: Any) -> tuple[Numbers, Numbers, tuple[int, ...]]:
        """If there are several exponents, each xi comes with its own."""
        lam, xi, shape = super().frequencies(lam, xi)
        if not self.floquet.ndim:
            return lam, xi, shape
        try:
            joint = np.broadcast_shapes(shape, self.floquet.shape)
        except ValueError as error:
            raise InputError(
                f"floquet of shape {self.floquet.shape} does not broadcast with frequencies of shape {shape}."
            ) from error
        batch_size(joint)
        frequency, exponent = (
            np.broadcast_to(np.arange(np.prod(part, dtype=int)).reshape(part), joint).ravel()
            for part in (shape, self.floquet.shape)
        )
        xp = array_module(xi, self.floquet)
        floquet = self.floquet.reshape(-1, 1)[exponent]
        return lam[frequency], xp.concatenate([xi[frequency], floquet], 1), joint

    def solver_xi(self, xi: Numbers) -> Numbers:
        if xi.shape[-1] > self.transverse:
            return xi
        if self.floquet.ndim:
            raise InputError("give Evans a single `floquet` for this, and loop over the others.")
        xp = array_module(xi, self.floquet)
        return xp.concatenate([xi, xp.broadcast_to(self.floquet, (*xi.shape[:-1], 1))], -1)

    @property
    def further_ranges(self) -> np.ndarray:
        return np.array([self.zone])

    def _outside(self, lam: Lam, xi: Xi) -> Numbers:
        return np.zeros(len(lam), bool)

    def describe(self, lam: complex, xi: np.ndarray) -> str:
        frequency = super().describe(lam, xi[: self.transverse])
        floquet = numbers(self.solver_xi(xi))[-1]
        return f"{frequency} for floquet = {floquet:.6g}"

    def rescaling(self, lam: np.ndarray, nearby: np.ndarray, xi: np.ndarray) -> Numbers:
        return 1.0

    def mode(self, lam: complex, xi: np.ndarray, error: float) -> Unfolded:
        return Unfolded(super().mode(lam, xi, error), self.cell, self.floquet)

    def changing_mode(self, mode: Any, lam: Numbers, xi: Numbers) -> _Stretched:
        folded = self.folded
        changing = super().changing_mode(mode.mode, lam, xi)
        return _Stretched(Unfolded(changing, folded.cell, self.floquet * folded.stretch), folded.stretch)

    def mode_samples(self) -> np.ndarray:
        return self.along_the_profile()[0]

    def mode_domain(self, x: np.ndarray, is_visible: np.ndarray) -> tuple[float, float]:
        """One period."""
        return float(x[0]), float(x[-1])

    def picture(self, xi: np.ndarray, radius: float | None, search: EigenvalueSearch) -> Picture:
        """Its Bloch curves. No eigenvalue is isolated."""
        return bloch_curves(self, xi, radius)

    def growth_of_curves(self, xi: np.ndarray, floquet: float | None) -> np.ndarray:
        assert floquet is not None
        values, _ = bloch_eigenvalues(self, np.column_stack([xi, np.full(len(xi), floquet)]), None)
        return np.array([lam.real.max(initial=-np.inf) for lam in values])

    def along_the_profile(self) -> tuple[np.ndarray, np.ndarray]:
        x, terms = super().along_the_profile()
        s = x + self.folded.cell / 4
        order = terms.shape[-1] // 2
        ahead, behind = terms[:, :-1, :order, :order], -terms[:, :-1, order:, order:]
        return np.concatenate([-s[::-1], s]), np.concatenate([behind[::-1], ahead])

    @cached_property
    def splitting(self) -> Splitting:
        """Of the matrix that is not folded, for a large real lam."""
        weights = flux_monomials(np.array([1e3 * self.scale + 0j]), np.full((1, self.transverse), self.wave_number))
        rates = np.linalg.eigvals(np.tensordot(weights[0], self.along_the_profile()[1][0], 1))
        return Splitting(self.pencil.flux, 1.0, int((rates.real > 0).sum()))
