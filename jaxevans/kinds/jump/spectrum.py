"""The Evans-Lopatinski determinant of a wave with a jump, behind the `Analytic` interface.

A perturbation also moves the jump, by eta. The jump condition then asks that the flux variables W jump by eta times

    J = lam [f0] + i xi . [f^y] - [g].

That is made an ordinary problem on the line. eta becomes one more unknown, which may take any value from either side.
And the jump is opened up into a *gap* of a new coordinate s, across which x stands still and W' is a multiple of eta J.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from ...equations.frames import transverse_unit
from ...equations.laws import Equations, local
from ...equations.linearisation import Linearisation
from ...equations.pencils import FluxPencil, flux_monomials
from ...errors import HypothesisError, InputError
from ...evans.drift import drift_of
from ...evans.first_order import FunctionOfX
from ...evans.measuring import Adapted, ModeCount, NaturalScales
from ...evans.problem import problem_pytree
from ...numerics.linalg import quick_eigenvalues
from ...numerics.nodes import interpolation, lobatto
from ...profiles.curves import DEGREE, JUST_RIGHT, Curve
from ...profiles.memory import Remembered
from ...profiles.profile import Profile
from ...subspaces.balancing import settled_balance
from ...subspaces.solver import Discretisation
from ...subspaces.survey import NODES, Kinks
from ...subspaces.values import Lam, Request, Values, Xi
from ...support.pytrees import pytree
from ...support.tracing import AnyArray, Numbers, array_module, detach, frozen
from ..front.spectrum import FrontEigenvalueProblem, FrontSurveyor
from ..front.weights import FrontWeighing, Table

GAP = 0.1
"""Half its width, in e-foldings of the steepest part of the profile."""
ANCHOR = 8
"""It makes that multiple of the identity about as large as the terms of J."""
INTERVALS_PER_PIECE = 2
"""Of the profile's mesh, to begin with. It is coarse, since it has no viscous layer to resolve."""
SOME_NODES = np.arange(0, NODES, 3)
"""Of a piece. They include both its ends."""
THEIR_WEIGHTS = interpolation(lobatto(NODES)[SOME_NODES], np.ones(1), -1)[0]
"""A coarse quadrature on a piece. Its error in the drift only changes the normalisation of D."""
SETTLED = 0.05
"""The *core* of a profile ends where it is this near to its end state, relative to the furthest that it gets."""
ECHOES = 10
"""The disc at the origin takes about a tenth of its scale, so with this its errors grow by about one e-folding."""


class TravelTimes(NamedTuple):
    """Of characteristics across a profile without viscosity."""

    echo: float
    """The longest, from the jump to both ends of the mesh and back."""
    echo_from_core: float
    """The same without the tails, whose echoes are weak."""


def _s_of(x: Numbers, gap: Numbers) -> Numbers:
    xp = array_module(x, gap)
    return xp.where(x > 0, 1, -1) * xp.where(abs(x) < gap / 2, gap + xp.sqrt(2 * gap * abs(x)), abs(x) + 1.5 * gap)


def _terms_of_jump(linearisation: Linearisation) -> Float[AnyArray, "t n"]:
    equations = linearisation.equations
    xp = array_module(linearisation)
    laws = local(equations, linearisation.curve(np.array([0, JUST_RIGHT])))
    parts = xp.concatenate([-laws.source[:, None], laws.conserved[:, None], laws.flux[:, 1:]], 1)
    terms = xp.pad(parts[1] - parts[0], ((0, equations.dim * (equations.dim - 1) // 2), (0, 0)))
    return terms if linearisation.units is None else terms / linearisation.units


@pytree
class AcrossJump(Adapted):
    """The terms for (W, eta), in s. Beside the gap, dx / ds rises from 0 to 1, so that they are continuous."""

    jump: Float[AnyArray, "t n"]
    """The terms of J."""
    gap: Float[AnyArray, ""]
    unit: Float[AnyArray, ""]
    """Of eta."""
    mixing: Float[AnyArray, " n"]
    """The last unknown is eta + mixing . W. Otherwise nothing would act on it, and it would have no natural size."""

    def x_of(self, s: Numbers) -> tuple[Numbers, Numbers]:
        """And dx / ds."""
        xp = array_module(self, s)
        speed = xp.clip(abs(s) / self.gap - 1, 0, 1)
        distance = self.gap * speed**2 / 2 + xp.maximum(abs(s) - 2 * self.gap, 0)
        return xp.sign(s) * (distance + JUST_RIGHT), speed

    def terms(self, x: Numbers) -> Float[AnyArray, "m t N+1 N+1"]:
        xp = array_module(self, x)
        inside, speed = self.x_of(x)
        terms = xp.pad(self.linearisation.terms(inside), ((0, 0), (0, 0), (0, 1), (0, 1)))
        count, order, _ = terms.shape[1:]
        is_eta = np.arange(order) == order - 1
        # eta grows towards the gap from both sides, so the solutions from either side hold it.
        of_eta = np.eye(count)[0, :, None, None] * np.outer(is_eta, is_eta) * (GAP / self.gap)
        across = xp.pad(self.jump, ((0, 0), (0, 1)))[..., None] * is_eta * (self.unit / self.gap)
        share = xp.maximum(1 - abs(x) / self.gap, 0)
        outside = terms - xp.sign(x)[:, None, None, None] * of_eta
        mixing = xp.outer(is_eta, xp.append(self.mixing, 0))
        unmixed = speed[:, None, None, None] * outside + share[:, None, None, None] * across
        # This odd multiple of the identity changes nothing. But without it nothing in the gap would act on an unknown
        # that does not jump, which would then have no natural size there.
        rates = frozen(abs(self.jump) @ abs(self.mixing)) * (ANCHOR * self.unit / self.gap)
        anchor = xp.outer(share * xp.clip(x / self.gap, -1, 1), rates)[..., None, None] * np.eye(order)
        return (np.eye(order) + mixing) @ unmixed @ (np.eye(order) - mixing) + anchor

    def coordinate_of(self, x: Numbers) -> Numbers:
        return _s_of(x, self.gap)

    def kinks(self) -> Kinks:
        s = self.gap * np.array([-2.0, -1.0, 1.0, 2.0])
        return Kinks(s, s)


class Gap(NamedTuple):
    """The numbers of `AcrossJump` that are measured once."""

    half_width: float
    unit: float
    mixing: np.ndarray

    def opened_in(self, linearisation: Linearisation) -> AcrossJump:
        return AcrossJump(linearisation, _terms_of_jump(linearisation), *map(array_module(self).asarray, self))


class JumpParticulars(NamedTuple):
    gap: Gap
    times: TravelTimes


@pytree
class Closed:
    """W(x), from a mode in s."""

    mode: FunctionOfX
    gap: Float[AnyArray, ""]

    def __call__(self, x: Numbers) -> Numbers:
        return self.mode(_s_of(x, self.gap))[..., :-1]


def _travel_times(found: Discretisation, core_lengths: np.ndarray) -> TravelTimes:
    """From the slownesses, which evans/drift.py defines. The cores end at these |s|."""
    times = np.zeros(2)
    for half, core_length in zip(found.surveys, core_lengths):
        slownesses = quick_eigenvalues(np.concatenate(half.values[:, SOME_NODES, 1])).real
        there_and_back = np.ptp(slownesses, axis=1)
        is_in_core = half.distances[:, SOME_NODES].ravel() <= core_length
        integrands = np.array([there_and_back, there_and_back * is_in_core])
        times += integrands @ np.outer(half.lengths, THEIR_WEIGHTS).ravel()
    return TravelTimes(*times.tolist())


def _core_lengths(curve: Curve, n: int) -> np.ndarray:
    """On each side, the distance from the jump beyond which the profile has nearly settled."""
    x, V, _ = curve.samples()
    deviations = abs(V - curve.ends[(x > 0).astype(int)])[:, :n]
    sizes = np.maximum(deviations.max(0), 1e-9 * abs(V[:, :n]).max())
    is_core = (deviations > SETTLED * sizes).any(1)
    return np.array([-x[is_core].min(initial=0), x[is_core].max(initial=0)])


def steepest_rate(curve: Curve, n: int) -> float:
    """In x, of any component on either side. A cold tail may be slower by many orders of magnitude."""
    x, V, _ = curve.samples()
    ranges = np.ptp(V[:, :n], axis=0)
    slopes = abs(np.diff(V[:, :n], axis=0) / np.diff(x)[:, None])[x[:-1] != 0]
    return float(max((slopes / (ranges + 1e-6 * ranges.max())).max(), np.min(curve.rates)))


class JumpSurveyor(FrontSurveyor):
    @cached_property
    def slowest_rate(self) -> float:
        """In x, of the profile's tails."""
        return float(np.min(self.curve.rates))

    def natural_scales(self) -> NaturalScales:
        """Those of plane waves that are as long as the profile's slower tail."""
        k = self.slowest_rate
        return NaturalScales.with_one_speed(self.natural_lam(np.full(2, k)), transverse_unit(self.equations) * k)

    def count_modes(self) -> ModeCount:
        """They include that of eta."""
        n = self.equations.n
        weights = flux_monomials(np.array([1e3 * self.scales.lam + 0j]), np.zeros((1, self.transverse)))[0]
        rates = np.linalg.eigvals(np.einsum("t,mtij->mij", weights, self.typical_terms))
        on_the_left, on_the_right = (rates.real > 0).sum(1)
        if on_the_left + 1 != on_the_right:
            outgoing = on_the_left + n - on_the_right
            raise HypothesisError(f"the jump is no Lax shock: {outgoing} waves leave it, and not {n - 1}.")
        return ModeCount(int(on_the_right), n + 1)

    def passes(self) -> None:
        return None

    @cached_property
    def gap(self) -> Gap:
        n = self.equations.n
        sizes = self.monomial_sizes()
        steepest = steepest_rate(self.curve, n)
        along = self.linearisation.terms(self.curve.samples().x[::DEGREE])
        natural = settled_balance(np.einsum("mtij,t->ij", abs(along), sizes))
        size_of_jump = float((sizes @ abs(_terms_of_jump(self.linearisation)) / natural).max())
        # J is of size 1 midway between the frequencies of the tail and those of the steepest part.
        unit = np.sqrt(self.slowest_rate / steepest) / size_of_jump
        return Gap(GAP / steepest, unit, mixing=np.cos(1 + np.arange(n)) / natural / n)

    def coefficients(self) -> AcrossJump:
        return self.gap.opened_in(self.linearisation)

    def particulars(self, discretisation: Discretisation) -> JumpParticulars:
        core_lengths = _core_lengths(self.curve, self.equations.n) + 1.5 * self.gap.half_width
        return JumpParticulars(self.gap, _travel_times(discretisation, core_lengths))

    @cached_property
    def memory(self) -> Remembered:
        return Remembered()

    def first_edges(self, side: int) -> np.ndarray:
        """In s. Those of the gap are kinks, which the survey adds."""
        gap = self.gap.half_width
        distances = self.mesh_distances(side)
        distances = distances[distances > gap][::INTERVALS_PER_PIECE]
        states = self.curve((2 * side - 1) * np.append(distances, JUST_RIGHT))
        if np.allclose(states, self.curve.ends[side], rtol=1e-13, atol=0):
            return np.array([3 * gap, 0])
        return np.append(distances + 1.5 * gap, 0)


class JumpWeighing(FrontWeighing):
    """All unknowns have the same weight."""

    def _separate(self, side: int, given: np.ndarray | None = None) -> None:
        return None

    def bounded(self, table: Table) -> Table:
        if np.ptp(table, axis=1).any():
            raise InputError("a wave with a jump takes one weight for all unknowns. Give a pair (left, right).")
        return table

    def _chief_obstacle(self, causes: list[str | None]) -> str:
        return "a wave with a jump takes only one"


@problem_pytree()
class JumpEigenvalueProblem(FrontEigenvalueProblem):
    surveyor = JumpSurveyor
    for_every_rtol = (*FrontEigenvalueProblem.for_every_rtol, "drift")

    def _passes(self) -> None:
        self._refuse_moving_kinks()

    def _coefficients(self, linearisation: Linearisation) -> AcrossJump:
        return self.setting.particulars.gap.opened_in(linearisation)

    def _solver_pencil(self, linearisation: Linearisation) -> FluxPencil:
        """Its natural lam has no derivative."""
        return self.pencil

    def _prepare(self) -> None:
        super()._prepare()
        quadrature = lobatto(NODES)[SOME_NODES], THEIR_WEIGHTS
        self.drift = drift_of(self.linearisation, self.setting.discretisation, quadrature, self.across.x_of)

    @staticmethod
    def weighing(
        profile: Profile, listed: np.ndarray | None = None, equations: Equations | None = None
    ) -> FrontWeighing:
        return JumpWeighing(profile, listed, equations)

    @property
    def across(self) -> AcrossJump:
        assert isinstance(self.solver.coefficients, AcrossJump)
        return self.solver.coefficients

    @property
    def times(self) -> TravelTimes:
        return self.setting.particulars.times

    @property
    def origin_scale(self) -> float:
        """Left of the axis, errors grow like exp(-Re lam t) in the time t of an echo."""
        return min(self.scale, ECHOES / self.times.echo)

    @property
    def echo_time(self) -> float:
        return self.times.echo_from_core

    def _inside(self, lam: Lam, xi: Xi, request: Request) -> Values:
        return super()._inside(lam, xi, request).without_drift(self.drift, lam)

    def mode(self, lam: complex, xi: np.ndarray, error: float) -> Closed:
        return Closed(super().mode(lam, xi, error), self.across.gap)

    def changing_mode(self, mode: Any, lam: Numbers, xi: Numbers) -> Closed:
        return replace(mode, mode=super().changing_mode(mode.mode, lam, xi))

    def along_the_profile(self) -> tuple[np.ndarray, np.ndarray]:
        s, terms = super().along_the_profile()
        x, speed = detach(self.across).x_of(s)
        is_outside = speed > 0.01
        return x[is_outside], terms[is_outside, :, :-1, :-1] / speed[is_outside, None, None, None]
