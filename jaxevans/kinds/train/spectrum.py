"""The Evans function of a wave train, behind the `Analytic` interface.

A perturbation with the *Floquet exponent* mu is exp(i mu x) times a periodic function. Its W solves W' = (A - i mu) W,
and is the same at both ends of a period L. The usual det(monodromy - exp(i mu L)) loses all its digits if modes grow
much in one period. So the period is *folded*: Z(s) = (W(s), W(-s)) for 0 <= s <= L / 2. The two halves of Z must agree
at both ends, which makes these walls as in walls.py, and the kernels for the whole line then serve.

D is entire in lam. Times exp(i mu L N / 2), it is a polynomial of degree N in the *multiplier* exp(i mu L).
"""

import copy
from collections.abc import Callable
from functools import cached_property
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from ...equations.dispersion import NEUTRAL, Dispersion, EndSpectrum, natural_wave_numbers
from ...equations.laws import Frame, local
from ...equations.linearisation import Linearisation
from ...equations.pencils import FluxPencil, flux_exponents, flux_monomials
from ...equations.scales import transverse_unit
from ...errors import InputError
from ...evans.analytic import batch_size
from ...evans.problem import (
    DATA,
    STATIC,
    EigenvalueProblem,
    Measurements,
    Splitting,
    natural_units,
    term_sizes,
    wave_measurements,
)
from ...profiles.narrow import probes_along
from ...profiles.profile import Profile
from ...subspaces.modes import Mode, decaying_mode
from ...subspaces.pencil import Pencil, Weights, for_all_rows
from ...subspaces.problem import choose_orientations
from ...subspaces.solver import Discretisation, Range, Solver
from ...subspaces.survey import FAR, Coefficients, Probes, survey
from ...subspaces.values import Lam, Request, Values, Xi
from ...support import arguments
from ...support.pytrees import pytree, pytree_of
from ...support.tracing import AnyArray, Numbers, array_module, detach, is_traced, numbers

STATES = 16
"""Along the profile, from which the natural sizes are taken."""
FIRST_PIECES = 2
"""Of each half of the folded period."""
SHORT_WAVES = 30
"""Equations are without dissipation if waves that are this much shorter than any natural length are neutral."""


@pytree
class Folded(Coefficients):
    """The terms of Z' = A Z, and last that of i mu. The solver's x is s less a quarter of the measured cell."""

    linearisation: Linearisation
    cell: Float[AnyArray, ""]
    """The length that is folded, as it was measured."""
    stretch: Float[AnyArray, ""]
    """By which the period has changed since."""
    has_tails = False

    def terms(self, x: Numbers) -> Float[AnyArray, "m t 2*N 2*N"]:
        xp = array_module(self, x)
        s = self.stretch * xp.clip(x + self.cell / 4, 0, self.cell / 2)
        terms = self.linearisation.terms(xp.concatenate([s, -s]))
        identity = np.eye(terms.shape[-1])
        ahead, behind = xp.split(xp.concatenate([terms, -identity + 0 * terms[:, :1]], 1), 2)
        folded = self.stretch * xp.block([[ahead, 0 * ahead], [0 * ahead, -behind]])
        # At each wall, the modes that grow inwards are those whose two halves agree.
        walls = np.eye(1, folded.shape[1])[0, :, None, None] * np.kron([[0, 1], [1, 0]], identity) * (2 / self.cell)
        return xp.where((abs(x) >= FAR)[:, None, None, None], -xp.sign(x)[:, None, None, None] * walls, folded)

    def probes(self) -> Probes:
        x, widths = probes_along(self.linearisation.equations, self.linearisation.curve)  # type: ignore[arg-type]
        return Probes(abs(x) - self.cell / 4, widths)


@pytree
class Unfolded:
    """W(x) on the whole line, from a mode Z."""

    mode: Mode
    cell: Float[AnyArray, ""]
    floquet: Float[AnyArray, ""]

    def __call__(self, x: Numbers) -> Numbers:
        xp = array_module(self, x)
        inside = x - self.cell * xp.round(x / self.cell)
        ahead, behind = xp.split(self.mode(xp.clip(abs(inside), 0, self.cell / 2) - self.cell / 4), 2, -1)
        return xp.exp(1j * self.floquet * x)[..., None] * xp.where(inside[..., None] >= 0, ahead, behind)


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


def _measure(profile: Profile, rtol: float, frame: Frame | None = None, repeats: int = 1) -> Measurements:
    """The natural lam is the size of the rates of plane waves that are as long as one of so many repeats."""
    equations, curve = detach((profile.shock.equations.moved(frame=frame), profile.curve))
    period = float(equations.period)
    cell = period / repeats
    k = 2 * np.pi / cell
    x = cell * (np.arange(STATES) / STATES - 0.5)
    laws = local(equations, curve(x))
    waves = Dispersion(laws, natural_wave_numbers(equations, laws))
    along_x = np.eye(equations.dim)[0]
    # As for a front, a complex phase keeps a rate from vanishing by accident.
    rates = abs(waves.rates(np.arange(STATES), k * np.exp(0.3j) * along_x))
    scale = float(np.exp(np.log(np.maximum(rates, 1e-6 * rates.max())).mean()))
    short = waves.rates(np.arange(STATES), SHORT_WAVES * waves.wave_numbers[1] * along_x)
    is_neutral = abs(short.real) <= NEUTRAL * abs(short).max(1, keepdims=True)

    transverse = equations.dim - 1
    wave_number = transverse_unit(equations) * k
    sizes = term_sizes(scale, wave_number, transverse)
    terms = Linearisation(equations, curve).terms(x)
    order = terms.shape[-1]
    units = natural_units(terms, sizes, np.ones(order), frame)
    folded = Folded(Linearisation(equations, curve, units=units), np.array(cell), np.ones(()))
    sizes = np.append(sizes, k / 2)
    surveys = survey(folded, [np.linspace(cell / 4, 0, FIRST_PIECES + 1)] * 2, sizes, rtol, folded.probes())
    smallest_box = np.array([scale / 2, *[wave_number / 2] * transverse, k / 2])
    orientations, rank = choose_orientations(order, 2 * order)
    return wave_measurements(
        discretisation=Discretisation(surveys, orientations, rank, rtol, (1.0, 1.0), sizes, smallest_box),
        scale=scale,
        wave_number=wave_number,
        frame=frame,
        units=units,
        spectrum=EndSpectrum(0.0, bool(is_neutral.any()), bool(is_neutral.all())),
        cell=(cell, period),
    )


@pytree_of(data=(*DATA, "floquet"), static=STATIC)
class TrainEigenvalueProblem(EigenvalueProblem):
    measure = staticmethod(_measure)
    for_every_rtol = ("floquet", "is_real", "origin_order")
    pencil: BlochPencil
    floquet: Numbers

    def _pencil(self) -> BlochPencil:
        base, edge, speed = map(array_module(self.scale).array, (self.scale, 0.0, self.setting.speed_unit))
        return BlochPencil(FluxPencil(base, edge, speed, np.zeros(self.transverse), self.transverse))

    def _solver(self, linearisation: Linearisation, method: str, declared: Range) -> Solver:
        """No range of mu is declared, and tables have at most three variables."""
        cell, period = map(array_module(self.setting.cell).asarray, self.setting.cell or ())
        folded = Folded(linearisation, cell, linearisation.equations.period / period)
        method = "riccati" if self.transverse > 1 and method != "adaptive" else method
        return Solver(folded, self.pencil, self.setting.discretisation, method, Range(), self.is_borrowed)

    def _prepare(self) -> None:
        if self.formulation in ("balanced", "integrated"):
            raise InputError(f"the {self.formulation} form is for shocks. A wave has only the flux form: leave it out.")
        self.formulation = "flux"
        self.kind = "a wave train"
        self.floquet = np.zeros(())
        self.origin_order = self.profile.symmetries + self.profile.chains

    def at_floquet(self, floquet: Any) -> Self:
        """The same function for one Floquet exponent, or for an array of them that broadcasts with the frequencies."""
        other = copy.copy(self)
        other._detached = other._sharper = None
        other.floquet = self.within_limit("floquet", arguments.array("floquet", floquet), 1e-6 / self.cell)
        turns = None if is_traced(other.floquet, self.cell) else numbers(other.floquet) * self.cell / (2 * np.pi)
        is_coperiodic = turns is not None and bool((abs(turns - np.round(turns)) < 1e-15).all())
        other.is_real = is_coperiodic
        other.origin_order = is_coperiodic * (self.profile.symmetries + self.profile.chains)
        return other

    @property
    def folded(self) -> Folded:
        assert isinstance(self.solver.coefficients, Folded)
        return self.solver.coefficients

    @property
    def linearisation(self) -> Linearisation:
        return self.folded.linearisation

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

    def _probes(self) -> Probes:
        return detach(self.folded).probes()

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
        own, exponent = (
            np.broadcast_to(np.arange(np.prod(part, dtype=int)).reshape(part), joint).ravel()
            for part in (shape, self.floquet.shape)
        )
        xp = array_module(xi, self.floquet)
        return lam[own], xp.concatenate([xi[own], self.floquet.reshape(-1, 1)[exponent]], 1), joint

    def solver_xi(self, xi: Numbers) -> Numbers:
        if xi.shape[-1] > self.transverse:
            return xi
        if self.floquet.ndim:
            raise InputError("give Evans a single `floquet` for this, and loop over the others.")
        xp = array_module(xi, self.floquet)
        return xp.concatenate([xi, xp.broadcast_to(self.floquet, (*xi.shape[:-1], 1))], -1)

    def _outside(self, lam: Lam, xi: Xi) -> Numbers:
        return np.zeros(len(lam), bool)

    def _inside(self, lam: Lam, xi: Xi, request: Request) -> Values:
        return self.solver.evaluate(lam, self.solver_xi(xi), self._completed(request))

    def describe(self, lam: complex, xi: np.ndarray) -> str:
        return f"{super().describe(lam, xi[: self.transverse])} for floquet = {numbers(self.solver_xi(xi))[-1]:.6g}"

    def rescaling(self, lam: np.ndarray, nearby: np.ndarray, xi: np.ndarray) -> Numbers:
        return 1.0

    def check_region(self, contains: Callable[[np.ndarray], np.ndarray], xi: np.ndarray) -> None:
        """Every region will do."""

    def mode(self, lam: complex, xi: np.ndarray, error: float) -> Unfolded:
        return Unfolded(decaying_mode(self.solver, lam, self.solver_xi(xi), error), self.cell, self.floquet)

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
