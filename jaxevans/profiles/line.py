"""The line as a `Domain`: a profile leaves one end state and approaches the other, along modes that decay."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float
from scipy import linalg

from ..equations.dispersion import Modes
from ..equations.laws import Equations, at_ends
from ..equations.planar import SIDES
from ..errors import HypothesisError, ProfileError
from ..support.tracing import AnyArray, Numbers, array_module
from .curves import SIZES, Curve, Samples, Scales, node_positions
from .domains import Domain, EndConditions, Extension

INWARDS = (1, -1)
"""The direction in x from each end towards the middle."""
E_FOLDINGS_PER_INTERVAL = 3
RADIANS_PER_INTERVAL = 6
"""In a tail. With these, one polynomial follows an exponential to about eight digits."""
LARGEST_STRETCH = 5
"""The rates of a nearby shock that differ by more belong to other modes."""


class AtInfinity(NamedTuple):
    """The `EndConditions` of the line: the end states are at rest, and the curve lies along their decaying modes."""

    rows: Float[AnyArray, "2 2*n 2*n"]
    """They vanish on V less its limit, at the first node and at the last."""
    on_source: Float[AnyArray, " n"]

    def deviations(self, equations: Equations, nodes: Numbers, flux: Numbers) -> list[Numbers]:
        """Of V from its limits, at the first node and at the last."""
        xp = array_module(self, equations, nodes, flux)
        limits = xp.concatenate([xp.stack([equations.left, equations.right]), flux], 1)
        return [nodes[0, 0] - limits[0], nodes[-1, -1] - limits[1]]

    def weighed(self, deviations: list[Numbers], source: Numbers) -> tuple[Numbers, Numbers]:
        """The `defects` for these deviations."""
        first = self.rows[0] @ deviations[0]
        last = self.rows[1] @ deviations[1]
        return first, array_module(last, source).append(last, source * self.on_source)

    def defects(
        self, equations: Equations, edges: Numbers, nodes: Numbers, flux: Numbers, source: Numbers
    ) -> tuple[Numbers, Numbers]:
        return self.weighed(self.deviations(equations, nodes, flux), source)

    def jacobian(self, equations: Equations, nodes: Numbers) -> tuple[Numbers, Numbers]:
        return self.rows[0], array_module(self).vstack([self.rows[1], np.zeros(self.rows.shape[1:])])

    def sums(self, edges: Numbers) -> None:
        return None

    def emphasis(self, edges: Numbers) -> Float[AnyArray, " M"]:
        return np.ones(len(edges) - 1)


class EndState:
    """An end state of V, and the *modes* along which a profile can approach it.

    Only modes that decay exponentially count. That picks one orbit where the end state is one of a continuum.
    """

    def __init__(self, state: Float[np.ndarray, " 2*n"], modes: Modes, sign: int, floor: float = 0.0) -> None:
        """The wanted modes are those whose rates exceed the floor when multiplied by the sign."""
        self.state = state
        self._modes = modes
        self._sign = sign
        self.floor = floor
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


def end_state(equations: Equations, side: int, modes: Modes, floor: float = 0.0) -> EndState:
    state = (equations.left, equations.right)[side]
    flux = at_ends(equations).flux[side, 0]
    return EndState(np.append(state, flux), modes, INWARDS[side], floor)


def decay_rates(modes: Modes, side: int) -> np.ndarray:
    """Of those that decay towards this side, rising."""
    rates = INWARDS[side] * modes.rates.real
    return np.sort(rates[rates > 0])


def not_regular(equations: Equations, side: int) -> HypothesisError:
    """For an end state at which the `profile_matrix` is singular."""
    return HypothesisError(
        f"hypothesis (H1) fails at the {SIDES[side]} state for the speed {float(equations.speed):g}: an equation "
        "without viscosity has a mode that travels with the wave, or the viscous rows are dependent. "
        'Give another speed, or pass free="speed" to solve_profile.'
    )


def domain_of(equations: Equations) -> "LineDomain":
    """For a geometry on the line. It raises an error that names the cause if no profile can exist."""
    domain = equations.geometry.domain(equations, np.zeros((0, equations.n)))
    assert isinstance(domain, LineDomain)
    return domain


class LineDomain(Domain):
    """A profile that tends to a constant state at each end."""

    def __init__(self, left: EndState, right: EndState) -> None:
        self.ends = (left, right)
        self.states = np.stack([left.state, right.state])
        self.rates = np.array([left.slowest, right.slowest])
        self.leniency = np.ones(2)
        """By these factors the two tails may be larger than usual where the mesh ends."""

    @property
    def mode_counts(self) -> tuple[int, ...]:
        return tuple(len(end.rates) for end in self.ends)

    def of(self, equations: Equations) -> "LineDomain":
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
        far_from_left, far_from_right = (np.flatnonzero(of_side > distance) for of_side in distances)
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
        left, right = (end.tail_distances(count)[1:] for end, count in zip(self.ends, e_foldings))
        grading = np.linspace(0, 1, 7)[1:] ** 1.5
        edges = np.concatenate([low - left[::-1], low * grading[::-1], [0], high * grading, high + right])
        return Extension(function, Samples(samples.x[first : last + 1], samples.U[first : last + 1]), edges)

    def boundary(self, curve: Curve, scales: np.ndarray, length: float) -> EndConditions:
        return self.at_infinity(scales, length)

    def at_infinity(self, scales: np.ndarray, length: float) -> AtInfinity:
        bases = [np.linalg.qr(end.basis[:, : len(end.rates)] / scales[:, None])[0] for end in self.ends]
        rows = np.array([np.eye(len(scales)) - basis @ basis.T for basis in bases]) / scales
        return AtInfinity(rows, length / scales[len(scales) // 2 :])

    def truncation(self, curve: Curve, scales: Scales) -> Float[np.ndarray, " 2"]:
        """The distance from the end states."""
        outermost = np.stack([curve.nodes[0, 0], curve.nodes[-1, -1]])
        return (abs(outermost - curve.ends) / scales.at(curve.ends)).max(1) / self.leniency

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
        left, right = (np.flatnonzero(self.is_needed(curve, scales, error, side)) for side in (0, 1))
        middle = int(np.argmin(abs(curve.edges)))
        first = min(left.min(initial=middle), middle - 1)
        last = max(right.max(initial=middle), middle) + 1
        return replace(curve, edges=curve.edges[first : last + 1], nodes=np.asarray(curve.nodes)[first:last])

    def is_needed(self, curve: Curve, scales: Scales, error: float, side: int) -> np.ndarray:
        """For each interval, whether it differs from that end state by more than this error."""
        end = curve.ends[side]
        distances = (abs(np.asarray(curve.nodes) - end) / scales.at(end)).max((1, 2))
        return distances > error * self.leniency[side]
