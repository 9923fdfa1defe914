"""The geometry of a profile: what holds at the ends of its mesh, and how it goes on beyond them."""

from abc import ABC, abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Complex, Float
from scipy import linalg

from ..equations.dispersion import Modes, spatial_modes
from ..equations.hypotheses import is_singular
from ..equations.laws import Equations, LocalLaws, at_ends
from ..errors import HypothesisError, ProfileError
from ..support.tracing import AnyArray, Numbers, array_module
from .curves import SIZES, Curve, Function, JumpCurve, Samples, Scales, node_positions, released

E_FOLDINGS_PER_INTERVAL = 3
RADIANS_PER_INTERVAL = 6
"""In a tail. With these, one polynomial follows an exponential to about eight digits."""
NEUTRAL = 1e-9
"""A mode of a shock whose rate has a real part below this share of its modulus only oscillates."""
LARGEST_STRETCH = 5
"""The rates of a nearby shock that differ by more belong to other modes."""
COLD = 1e-9
"""A mode that is this slow beside those of the other end belongs to a reaction that is as good as off."""
EMPHASIS = 1e5
LENIENCY = 1e4
"""A steep front lacks a mode, which would be tiny where the mesh ends. So defects in that tail count as much more as
the mode has decayed, up to the first factor. And the mesh ends where the tail is larger than usual by the second, since
rounding would hide the mode further out."""


class Extension(NamedTuple):
    """Samples of U, made into a function on the whole domain."""

    function: Function
    core: Samples
    """Those that it keeps."""
    edges: np.ndarray
    """Of a first mesh."""


class Boundary(Protocol):
    """The weighted conditions that close a curve of V, as a pytree. See numerics/least_squares.py for their rows."""

    def defects(
        self, equations: Equations, edges: Numbers, nodes: Numbers, flux: Numbers, source: Numbers
    ) -> tuple[Numbers, Numbers]:
        """Of the first rows and of the last. f^1 and g are given at the left and at the right state."""

    def jacobian(self) -> tuple[Numbers, Numbers]:
        """In the first node and in the last."""

    def sums(self, edges: Numbers) -> Numbers:
        """What the last rows take from all nodes, if anything."""

    def emphasis(self, edges: Numbers) -> Float[AnyArray, " M"]:
        """A factor of the defects on each interval."""


class Lacking(NamedTuple):
    """The mode that a steep front lacks, in V. How it turns with the parameters is what moves the front's speed."""

    flow: Float[AnyArray, "2*n 2*n"]
    vector: Float[AnyArray, " 2*n"]
    dual: Float[AnyArray, " 2*n"]
    resolvent: Float[AnyArray, "2*n 2*n"]

    @classmethod
    def of(cls, flow: np.ndarray, rate: float) -> "Lacking":
        rates, duals, vectors = linalg.eig(flow, left=True)
        mode = np.argmin(abs(rates - rate))
        vector, dual = vectors[:, mode].real, duals[:, mode].real
        dual = dual / (dual @ vector)
        return cls(flow, vector, dual, np.linalg.inv(rate * (np.eye(len(flow)) + np.outer(vector, dual)) - flow))

    def turned(self, equations: Equations, deviation: Numbers) -> Numbers:
        """A deviation from the end state, with as much of this mode as it has, to first order, for these equations."""
        change = at_ends(equations).at(equations.steep).flow(equations.hyperbolic) - self.flow
        return deviation + self.vector * (self.dual @ change @ self.resolvent @ deviation)


class AtInfinity(NamedTuple):
    """The `Boundary` of the whole line. The end states are at rest, and the curve lies along their decaying modes."""

    rows: Float[AnyArray, "2 2*n 2*n"]
    """They vanish on V less its limit, at the first node and at the last."""
    on_source: Float[AnyArray, " n"]
    lacking: Float[AnyArray, " 2"]
    """The rate of the mode that each tail must lack, or 0."""
    mode: Lacking | None

    def defects(
        self, equations: Equations, edges: Numbers, nodes: Numbers, flux: Numbers, source: Numbers
    ) -> tuple[Numbers, Numbers]:
        xp = array_module(self, equations, nodes, flux)
        ends = xp.concatenate([xp.stack([equations.left, equations.right]), flux], 1)
        deviations = [nodes[0, 0] - ends[0], nodes[-1, -1] - ends[1]]
        if self.mode is not None and equations.steep is not None:
            deviations[equations.steep] = self.mode.turned(equations, deviations[equations.steep])
        return self.rows[0] @ deviations[0], xp.append(self.rows[1] @ deviations[1], source * self.on_source)

    def jacobian(self) -> tuple[Numbers, Numbers]:
        return self.rows[0], array_module(self).vstack([self.rows[1], np.zeros(self.rows.shape[1:])])

    def sums(self, edges: Numbers) -> None:
        return None

    def emphasis(self, edges: Numbers) -> Float[AnyArray, " M"]:
        xp = array_module(self, edges)
        e_foldings = xp.maximum(-self.lacking[0] * edges[1:], self.lacking[1] * edges[:-1])
        return xp.exp(xp.clip(e_foldings, 0, np.log(EMPHASIS)))


class Domain(ABC):
    """All that the solver asks of the geometry. One belongs to one set of equations."""

    states: Float[np.ndarray, "2 2*n"]
    """V at the left and at the right state."""

    @abstractmethod
    def of(self, equations: Equations) -> "Domain":
        """That of nearby equations."""

    @property
    @abstractmethod
    def kind(self) -> tuple[int, ...]:
        """Whole numbers that stay the same along a branch of profiles. A step that changes them has left it."""

    @abstractmethod
    def curve(self, edges: np.ndarray, nodes: np.ndarray) -> Curve:
        """With its continuation beyond the mesh."""

    @abstractmethod
    def extended(self, samples: Samples, scales: Scales, distance: float) -> Extension:
        """From samples that are centred at x = 0. What lies within this distance of its limit is replaced."""

    @abstractmethod
    def boundary(self, scales: np.ndarray, length: float) -> Boundary:
        """For a profile whose V has these scales, and which changes over this length."""

    @abstractmethod
    def truncation(self, curve: Curve, scales: Scales) -> Float[np.ndarray, " 2"]:
        """The error that comes from each end of the mesh."""

    @abstractmethod
    def lengthened(self, curve: Curve, scales: Scales, error: float) -> Curve:
        """So far that the truncation is well below this error."""

    @abstractmethod
    def shortened(self, curve: Curve, scales: Scales, error: float) -> Curve:
        """As far as the truncation stays below this error."""


def domain_of(equations: Equations) -> "WholeLine":
    """It raises an error that names the cause if no profile can exist."""
    return (LineWithJump if equations.has_jump else WholeLine)(_end(equations, 0), _end(equations, 1))


class EndState:
    """An end state of V, and the *modes* along which a profile can approach it.

    Only modes that decay exponentially count. That picks one orbit where the end state is one of a continuum.
    """

    def __init__(
        self,
        state: Float[np.ndarray, " 2*n"],
        modes: Modes,
        sign: int,
        floor: float = 0.0,
        lacking: Lacking | None = None,
    ) -> None:
        """The wanted modes are those whose rates exceed the floor when multiplied by the sign."""
        self.state = state
        self._modes = modes
        self._sign = sign
        self.floor = floor
        self.lacking = lacking
        self.rates: Complex[np.ndarray, " k"] = sign * modes.rates[sign * modes.rates.real > floor]
        """Signed so that their real parts are positive."""

    @cached_property
    def _schur(self) -> tuple[np.ndarray, np.ndarray]:
        """The equation on the modes, and `basis`. A search looks at the rates of far more end states than it uses."""
        flow = self._sign * self._modes.flow
        least = (self.floor + self.slowest) / 2
        triangle, vectors, count = linalg.schur(flow, sort=lambda real, _: real > least, check_finite=False)
        return triangle[:count, :count], self._modes.lift @ vectors

    @property
    def basis(self) -> Float[np.ndarray, "2*n N"]:
        """Of all solutions of the linearised equation. The first k columns span the modes."""
        return self._schur[1]

    @cached_property
    def eigensystem(self) -> tuple[Complex[np.ndarray, " k"], Complex[np.ndarray, "2*n k"]]:
        """The `rates` in some order, and the vector of each."""
        triangle, basis = self._schur
        rates, mixtures = np.linalg.eig(triangle)
        return rates + 0j, basis[:, : len(rates)] @ mixtures + 0j

    @property
    def slowest(self) -> float:
        return float(self.rates.real.min(initial=np.inf))

    @property
    def frequency(self) -> float:
        """Of the oscillations that last."""
        return float(abs(self.rates.imag)[self.rates.real < 3 * self.slowest].max())

    def mode_along(self, jump: np.ndarray) -> tuple[complex, np.ndarray]:
        """The rate and the vector of the one whose U is most nearly parallel to this jump."""
        rates, vectors = self.eigensystem
        of_U = vectors[: len(jump)]
        mode = np.argmax(abs(jump @ of_U) / np.linalg.norm(of_U, axis=0))
        return rates[mode], vectors[:, mode]

    def tail(self, start: np.ndarray, scales: np.ndarray, distances: np.ndarray) -> np.ndarray:
        """The linear solution that begins nearest to the state `start`, at distances further out."""
        state = self.state[: len(start)]
        rates, vectors = self.eigensystem
        vectors = vectors[: len(start)]
        amounts = np.linalg.lstsq(vectors / scales[:, None], (start - state) / scales, rcond=1e-6)[0]
        return state + ((np.exp(-distances[..., None] * rates) * amounts) @ vectors.T).real

    def tail_distances(self, e_foldings: float) -> np.ndarray:
        """Of the edges of a tail from its beginning, 0 included."""
        length = e_foldings / self.slowest
        count = int(np.ceil(max(e_foldings / E_FOLDINGS_PER_INTERVAL, length * self.frequency / RADIANS_PER_INTERVAL)))
        if count > SIZES[-1]:
            raise ProfileError(f"a tail oscillates for longer than {SIZES[-1]} intervals can hold")
        return np.linspace(0, length, count + 1)


class WholeLine(Domain):
    """A profile that tends to a constant state at each end."""

    def __init__(self, left: EndState, right: EndState) -> None:
        self.ends = (left, right)
        self.states = np.stack([left.state, right.state])
        self.rates = np.array([left.slowest, right.slowest])
        self._lacking = np.array([end.floor if end.lacking else 0.0 for end in self.ends])
        self._leniency = np.where(self._lacking, LENIENCY, 1.0)

    @property
    def kind(self) -> tuple[int, ...]:
        """The number of modes at each end."""
        return tuple(len(end.rates) for end in self.ends)

    def of(self, equations: Equations) -> "WholeLine":
        return domain_of(equations)

    def curve(self, edges: np.ndarray, nodes: np.ndarray) -> Curve:
        return Curve(edges, nodes, self.states[:, : nodes.shape[-1]], self.rates)

    def stretched(self, curve: Curve, n: int) -> Curve:
        """The profile of a nearby shock, stretched to these end states and decay rates."""
        nodes = np.asarray(curve.narrowed(n).moved(self.states[:, :n], n).nodes)
        stretch = np.clip(np.asarray(curve.rates) / self.rates, 1 / LARGEST_STRETCH, LARGEST_STRETCH)
        edges = np.asarray(curve.edges)
        return self.curve(edges * np.where(edges < 0, *stretch), nodes)

    def extended(self, samples: Samples, scales: Scales, distance: float) -> Extension:
        states = self.states[:, : samples.U.shape[1]]
        distances = (abs(samples.U - states[:, None]) / scales.at(states)[:, None]).max(-1)
        far_from_left, far_from_right = (np.flatnonzero(own > distance) for own in distances)
        if not (len(far_from_left) and len(far_from_right)):
            raise ProfileError("the guess stays at one end state")
        first = max(far_from_left[0] - 1, 0)
        last = min(far_from_right[-1] + 1, len(samples.x) - 1)
        low, high = samples.x[[first, last]]
        if not low < 0 < high:
            raise ProfileError("the start does not pass through the phase condition")
        interpolant = samples.interpolant()

        def function(x: np.ndarray) -> np.ndarray:
            inside = np.clip(x, low, high)
            side = (x > 0).astype(int)
            decay = np.exp(-self.rates[side] * abs(x - inside))
            return states[side] + (interpolant(inside) - states[side]) * decay[..., None]

        e_foldings = np.log(np.maximum(distances[[0, 1], [first, last]] / distance, 1)) + 3
        left, right = (end.tail_distances(own)[1:] for end, own in zip(self.ends, e_foldings))
        grading = np.linspace(0, 1, 7)[1:] ** 1.5
        edges = np.concatenate([low - left[::-1], low * grading[::-1], [0], high * grading, high + right])
        return Extension(function, Samples(samples.x[first : last + 1], samples.U[first : last + 1]), edges)

    def boundary(self, scales: np.ndarray, length: float) -> AtInfinity:
        bases = [np.linalg.qr(end.basis[:, : len(end.rates)] / scales[:, None])[0] for end in self.ends]
        rows = np.array([np.eye(len(scales)) - basis @ basis.T for basis in bases]) / scales
        rows = rows * np.where(self._lacking, EMPHASIS, 1.0)[:, None, None]
        return AtInfinity(
            rows, length / scales[len(scales) // 2 :], self._lacking, self.ends[0].lacking or self.ends[1].lacking
        )

    def truncation(self, curve: Curve, scales: Scales) -> Float[np.ndarray, " 2"]:
        """The distance from the end states."""
        outermost = np.stack([curve.nodes[0, 0], curve.nodes[-1, -1]])
        return (abs(outermost - curve.ends) / scales.at(curve.ends)).max(1) / self._leniency

    def lengthened(self, curve: Curve, scales: Scales, error: float) -> Curve:
        """By the tails of the linearised equation."""
        edges = np.asarray(curve.edges)
        nodes = np.asarray(curve.nodes)
        left, right = self.ends
        left_scales, right_scales = scales.at(curve.ends)
        left_excess, right_excess = self.truncation(curve, scales) / error
        if left_excess > 1:
            new = edges[0] - left.tail_distances(np.log(left_excess) + 2)[::-1]
            nodes = np.concatenate([left.tail(nodes[0, 0], left_scales, edges[0] - node_positions(new)), nodes])
            edges = np.append(new[:-1], edges)
        if right_excess > 1:
            new = edges[-1] + right.tail_distances(np.log(right_excess) + 2)
            nodes = np.concatenate([nodes, right.tail(nodes[-1, -1], right_scales, node_positions(new) - edges[-1])])
            edges = np.append(edges, new[1:])
        return curve.with_nodes(edges, nodes.copy())

    def shortened(self, curve: Curve, scales: Scales, error: float) -> Curve:
        nodes = np.asarray(curve.nodes)
        left, right = (
            np.flatnonzero((abs(nodes - end) / scales.at(end)).max((1, 2)) > error * leniency)
            for end, leniency in zip(curve.ends, self._leniency)
        )
        middle = int(np.argmin(abs(curve.edges)))
        first = min(left.min(initial=middle), middle - 1)
        last = max(right.max(initial=middle), middle) + 1
        return replace(curve, edges=curve.edges[first : last + 1], nodes=nodes[first:last])


class LineWithJump(WholeLine):
    """The same with a jump at x = 0. A side without modes is constant."""

    def __init__(self, left: EndState, right: EndState) -> None:
        super().__init__(left, right)
        if np.isinf(self.rates).all():
            raise ProfileError(
                "no orbit approaches either end state, so the wave could be nothing but its jump. For a shock between "
                "two constant states, use Lopatinski. Otherwise check the speed and the signs of the source."
            )
        self.rates = np.where(np.isinf(self.rates), self.rates.min(), self.rates)

    def curve(self, edges: np.ndarray, nodes: np.ndarray) -> Curve:
        return JumpCurve(edges, released(edges, nodes), self.states, self.rates)

    def truncation(self, curve: Curve, scales: Scales) -> Float[np.ndarray, " 2"]:
        return super().truncation(curve, scales) * (np.array(self.kind) > 0)


def _end(equations: Equations, index: int) -> EndState:
    laws = at_ends(equations).at(index)
    r = equations.hyperbolic
    side, sign, state = (("left", 1, equations.left), ("right", -1, equations.right))[index]
    if is_singular(laws.profile_matrix(r)):
        if equations.has_jump:
            raise HypothesisError(
                f"the {side} state is sonic: a characteristic travels with the wave there, as behind a Chapman-Jouguet "
                "detonation. Such a wave is not supported. Take one beside it, with another speed or end state."
            )
        moving = at_ends(equations).faster(np.pi).at(index)
        if equations.is_wave and not equations.speed and not is_singular(moving.profile_matrix(r)):
            raise HypothesisError(
                f"hypothesis (H1) fails at the {side} state for the speed 0: the order in x drops for a wave that "
                "stands still, as it does if an equation has no derivative in x, or if its highest is like u_xxt. If "
                'the wave moves, give its speed, or pass free="speed" to solve_profile. One that stands is not '
                "supported: give its eigenvalue problem to LinearEvans."
            )
        raise HypothesisError(
            f"hypothesis (H1) fails at the {side} state for the speed {float(equations.speed):g}: an equation "
            "without viscosity has a mode that travels with the wave, or the viscous rows are dependent. "
            'Give another speed, or pass free="speed" to solve_profile.'
        )
    modes = spatial_modes(laws, r) if equations.is_wave else _shock_modes(laws, r, side)
    decaying = sign * modes.rates.real[sign * modes.rates.real > 0]
    if not len(decaying) and equations.is_wave and not equations.has_jump:
        raise ProfileError(
            f"no orbit approaches the {side} state exponentially at the speed {float(equations.speed):g}. Check "
            "the sign of the speed. For a wave train, use PeriodicWave. Tails "
            "that decay like a power are not supported."
        )
    if not len(decaying) and not equations.is_wave:
        raise ProfileError(
            f"no profile connects these states: no orbit of the profile equation {('leaves', 'enters')[index]} the "
            f"{side} state. This is an expansion shock, which violates the entropy condition. "
            "Try swapping left and right."
        )
    floor = 0.0
    if equations.has_jump:
        other = at_ends(equations).at(1 - index)
        if not is_singular(other.profile_matrix(r)):  # a sonic end is refused in its own turn
            floor = COLD * abs(spatial_modes(other, r).rates).max()
    if equations.steep == index:
        floor, *steeper = np.sort(decaying)
        if not (steeper and steeper[0] > floor * (1 + 1e-6)):
            raise ProfileError(f"the front is no longer pushed at the speed {float(equations.speed):g}: it is pulled")
    lacking = Lacking.of(laws.flow(r), sign * floor) if equations.steep == index else None
    return EndState(np.append(state, laws.flux[0]), modes, sign, floor, lacking)


def _shock_modes(laws: LocalLaws, r: int, side: str) -> Modes:
    """With F left out, no rate is 0. So even a very slow mode of a stiff shock is told from a neutral one."""
    # On the constraint, z = B^11_2 (U - state) is a coordinate, and z' = flow z.
    lift = np.linalg.inv(laws.profile_matrix(r))[:, r:]
    flow, (units, _) = linalg.matrix_balance(laws.A[0, r:] @ lift, permute=False, separate=True)
    rates = np.linalg.eigvals(flow).astype(complex)
    if (abs(rates.real) <= NEUTRAL * abs(rates)).any():
        raise HypothesisError(
            f"the {side} state is a centre of the profile equation, so no profile decays to it exponentially. "
            "The viscosity does not damp that state: check its signs."
        )
    return Modes(rates, flow, np.vstack([lift * units, 0 * lift]))
