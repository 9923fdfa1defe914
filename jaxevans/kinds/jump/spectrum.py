"""The Evans-Lopatinski determinant of a wave with a jump, behind the `Analytic` interface.

A perturbation also moves the jump, by eta. The jump condition then asks that the flux variables W jump by eta times

    J = lam [f0] + i xi . [f^y] - [g].

That is made an ordinary problem on the line. eta becomes one more unknown, which may take any value from either side.
And the jump is opened up into a *gap* of a new coordinate s, across which x stands still and W' is a multiple of eta J.
"""

import numpy as np
from jaxtyping import Float

from ...equations.dispersion import end_spectrum, end_waves
from ...equations.laws import Frame, local
from ...equations.linearisation import Linearisation
from ...equations.pencils import flux_monomials
from ...equations.scales import transverse_unit
from ...errors import HypothesisError
from ...evans.drift import TravelTimes, drift_of
from ...evans.problem import Measurements, natural_units, of_profile_pytree, term_sizes, wave_measurements
from ...numerics.linalg import quick_eigenvalues
from ...numerics.nodes import interpolation, lobatto
from ...profiles.curves import DEGREE, JUST_RIGHT, Curve
from ...profiles.narrow import probes_along
from ...profiles.profile import Profile
from ...subspaces.balancing import settled_balance
from ...subspaces.modes import Mode, decaying_mode
from ...subspaces.problem import choose_orientations
from ...subspaces.solver import Discretisation, Range, Solver
from ...subspaces.survey import NODES, Coefficients, Probes, survey
from ...subspaces.values import Lam, Request, Values, Xi
from ...support.pytrees import pytree
from ...support.tracing import AnyArray, Numbers, array_module, detach, frozen
from ..front.spectrum import FrontEigenvalueProblem

GAP = 0.1
"""Half its width, in e-foldings of the steepest part of the profile."""
ANCHOR = 8
"""It makes that multiple of the identity about as large as the terms of J."""
INTERVALS_PER_PIECE = 2
"""Of the profile's mesh, to begin with. It is coarse, since it has no viscous layer to resolve."""
SOME_NODES = np.arange(0, NODES, 3)
THEIR_WEIGHTS = interpolation(lobatto(NODES)[SOME_NODES], np.ones(1), -1)[0]
"""A rough quadrature on a piece. Its error in the drift only changes the normalisation of D."""
SETTLED = 0.05
"""The *core* of a profile ends where it is this near to its end state, relative to the furthest that it gets."""
ECHOES = 10
"""The disc at the origin takes about a tenth of its scale, so with this its errors grow by about one e-folding."""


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
class AcrossJump(Coefficients):
    """The terms for (W, eta), in s. Beside the gap, dx / ds rises from 0 to 1, so that they are continuous."""

    linearisation: Linearisation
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

    def kinks(self) -> Numbers:
        return self.gap * np.array([1.0, 2.0])

    def probes(self) -> Probes:
        x, widths = probes_along(self.linearisation.equations, self.linearisation.curve)  # type: ignore[arg-type]
        return Probes(_s_of(x, self.gap), widths)


@pytree
class Closed:
    """W(x), from a mode in s."""

    mode: Mode
    gap: Float[AnyArray, ""]

    def __call__(self, x: Numbers) -> Numbers:
        return self.mode(_s_of(x, self.gap))[..., :-1]


def _travel_times(found: Discretisation, cores: np.ndarray) -> TravelTimes:
    """From the slownesses, which drift.py defines. The cores end at these |s|."""
    times = np.zeros(2)
    for half, core in zip(found.surveys, cores):
        slownesses = quick_eigenvalues(np.concatenate(half.values[:, SOME_NODES, 1])).real
        there_and_back = np.ptp(slownesses, axis=1)
        is_in_core = half.distances[:, SOME_NODES].ravel() <= core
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


def _measure(profile: Profile, rtol: float, frame: Frame | None = None) -> Measurements:
    """The natural lam is the size of the rates of plane waves that are as long as the profile's slower tail."""
    equations, curve = detach((profile.shock.equations.moved(frame=frame), profile.curve))
    n = equations.n
    transverse = equations.dim - 1
    waves = end_waves(equations)
    k = float(np.min(curve.rates))
    rates = abs(waves.rates(np.arange(2), k * np.exp(0.3j) * np.eye(equations.dim)[0]))
    scale = float(np.exp(np.log(np.maximum(rates, 1e-6 * rates.max())).mean(1)).min())
    wave_number = transverse_unit(equations) * k
    sizes = term_sizes(scale, wave_number, transverse)

    limits = Linearisation(equations, curve).limits()
    weights = flux_monomials(np.array([1e3 * scale + 0j]), np.zeros((1, transverse)))[0]
    growing = (np.linalg.eigvals(np.einsum("t,mtij->mij", weights, limits)).real > 0).sum(1)
    if growing[0] + 1 != growing[1]:
        raise HypothesisError(
            f"the jump is no Lax shock: {growing[0] + n - growing[1]} waves leave it, and not {n - 1}."
        )
    units = natural_units(limits, sizes, np.ones(n), frame)
    steepest = steepest_rate(curve, n)
    gap = GAP / steepest
    linearisation = Linearisation(equations, curve, units=units)
    along = linearisation.terms(curve.samples().x[::DEGREE])
    jump = _terms_of_jump(linearisation)
    natural = settled_balance(np.einsum("mtij,t->ij", abs(along), sizes))
    # J is of size 1 midway between the frequencies of the tail and those of the steepest part.
    unit = np.sqrt(k / steepest) / float((sizes @ abs(jump) / natural).max())
    mixing = np.cos(1 + np.arange(n)) / natural / n
    coefficients = AcrossJump(linearisation, jump, np.array(gap), np.array(unit), mixing)

    edges = np.asarray(curve.edges)
    first = []
    for side, end in zip((-1, 1), curve.ends):
        distances = np.sort(side * edges[side * edges > gap])[::-INTERVALS_PER_PIECE]
        is_constant = np.allclose(curve(side * np.append(distances, JUST_RIGHT)), end, 1e-13, 0)
        first.append(np.append([3 * gap] if is_constant else distances + 1.5 * gap, [2 * gap, gap, 0]))
    surveys = survey(coefficients, first, sizes, rtol, coefficients.probes())
    orientations, rank = choose_orientations(int(growing[1]), n + 1)
    smallest_box = np.array([scale, *[wave_number] * transverse]) / 2
    found = Discretisation(surveys, orientations, rank, rtol, (1.0, 1.0), sizes, smallest_box)
    return wave_measurements(
        discretisation=found,
        scale=scale,
        wave_number=wave_number,
        frame=frame,
        units=units,
        spectrum=end_spectrum(waves),
        gap=(gap, unit, mixing),
        times=_travel_times(found, _core_lengths(curve, n) + 1.5 * gap),
    )


@of_profile_pytree
class JumpEigenvalueProblem(FrontEigenvalueProblem):
    measure = staticmethod(_measure)
    for_every_rtol = (*FrontEigenvalueProblem.for_every_rtol, "drift")

    def _prepare(self) -> None:
        super()._prepare()
        quadrature = lobatto(NODES)[SOME_NODES], THEIR_WEIGHTS
        self.drift = drift_of(self.linearisation, self.setting.discretisation, quadrature, self.across.x_of)

    def _solver(self, linearisation: Linearisation, method: str, declared: Range) -> Solver:
        of_gap = map(array_module(self.setting.gap).asarray, self.setting.gap or ())
        coefficients = AcrossJump(linearisation, _terms_of_jump(linearisation), *of_gap)
        return Solver(coefficients, self.pencil, self.setting.discretisation, method, declared, self.is_borrowed)

    @property
    def across(self) -> AcrossJump:
        assert isinstance(self.solver.coefficients, AcrossJump)
        return self.solver.coefficients

    @property
    def linearisation(self) -> Linearisation:
        return self.across.linearisation

    @property
    def times(self) -> TravelTimes:
        assert self.setting.times is not None
        return self.setting.times

    @property
    def origin_scale(self) -> float:
        """Left of the axis, errors grow like exp(-Re lam t) in the time t of an echo."""
        return min(self.scale, ECHOES / self.times.echo)

    @property
    def echo_time(self) -> float:
        return self.times.echo_from_core

    def _inside(self, lam: Lam, xi: Xi, request: Request) -> Values:
        return super()._inside(lam, xi, request).without_drift(self.drift, lam)

    def _probes(self) -> Probes:
        return detach(self.across).probes()

    def mode(self, lam: complex, xi: np.ndarray, error: float) -> Closed:
        return Closed(decaying_mode(self.solver, lam, xi, error), self.across.gap)

    def along_the_profile(self) -> tuple[np.ndarray, np.ndarray]:
        s, terms = super().along_the_profile()
        x, speed = detach(self.across).x_of(s)
        is_outside = speed > 0.01
        return x[is_outside], terms[is_outside, :, :-1, :-1] / speed[is_outside, None, None, None]
