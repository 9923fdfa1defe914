"""The domains of a profile with walls: a half line, and an interval.

Every mesh has x = 0 inside it. So it is shifted against the user's x: see `WallGeometry.origin`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from ...equations.dispersion import without_added
from ...equations.laws import Equations, local
from ...errors import ProfileError
from ...profiles.curves import Curve, Samples, Scales
from ...profiles.domains import Domain, Extension
from ...profiles.line import INWARDS, AtInfinity, LineDomain, end_state
from ...support.pytrees import pytree, static
from ...support.tracing import AnyArray, Numbers, array_module
from ..front.profile import modes_at_rest
from .bound import Walls, each_wall, steady_defects, steady_jacobian, walls_of

LEAST_SHARE = 0.05
"""A profile may be constant. One that varies by less than this share of its natural size is measured against that."""
TRIAL_CHANGES = 8.0 ** np.arange(-16, 1)
"""Of a component, relative to its size or to 1. The least that the equations feel is its natural size."""
FELT = 0.3
"""They feel a change that alters their Jacobians by this share."""
FIRST_INTERVALS = 6
"""On each side of x = 0."""
FIRST_E_FOLDINGS = 3
"""By which the first mesh goes beyond the place where a guess has settled."""


@pytree
class WallCurve(Curve):
    """Behind a wall it keeps the value that it has there."""

    has_wall: tuple[bool, ...] = static()
    """On the left and on the right."""

    def __call__(self, x: Numbers) -> Numbers:
        xp = array_module(self, x)
        if self.has_wall[0]:
            x = xp.where(x < self.edges[0], self.edges[0], x)
        if self.has_wall[1]:
            x = xp.where(x > self.edges[-1], self.edges[-1], x)
        return super().__call__(x)

    def moved(self, ends: Numbers, n: int) -> Curve:
        """A half line moves with its end state."""
        if all(self.has_wall):
            return self
        return replace(self, nodes=self.nodes + (ends[0] - self.ends[0]), ends=ends)


class AtWalls(NamedTuple):
    """The `EndConditions`. Each end has 2 n rows, of which a wall uses the first few."""

    weights: tuple[Numbers, ...]
    """Of the `steady_defects` on each side, or None if that is open."""
    at_infinity: AtInfinity | None

    def defects(
        self, equations: Equations, edges: Numbers, nodes: Numbers, flux: Numbers, source: Numbers
    ) -> tuple[Numbers, Numbers]:
        ends = list(self.at_infinity.defects(equations, edges, nodes, flux, source)) if self.at_infinity else [None] * 2
        for side, _ in each_wall(equations):
            rows = self.weights[side] * steady_defects(equations, side, nodes[-side, -side])
            ends[side] = _placed(rows, 2 * equations.n, ends[side])
        return ends[0], ends[1]

    def jacobian(self, equations: Equations, nodes: Numbers) -> tuple[Numbers, Numbers]:
        ends = list(self.at_infinity.jacobian(equations, nodes)) if self.at_infinity else [None] * 2
        for side, _ in each_wall(equations):
            rows = self.weights[side][:, None] * steady_jacobian(equations, side, nodes[-side, -side])
            ends[side] = _placed(rows, 2 * equations.n, ends[side])
        return ends[0], ends[1]

    def sums(self, edges: Numbers) -> None:
        return None

    def emphasis(self, edges: Numbers) -> Float[AnyArray, " M"]:
        return np.ones(len(edges) - 1)


def _placed(rows: Numbers, count: int, of_open_end: Numbers) -> Numbers:
    """In place of so many rows that an open end would have. Any further ones keep the end state at rest."""
    parts = [rows, np.zeros((count - len(rows), *rows.shape[1:]))]
    if of_open_end is not None:
        parts.append(of_open_end[count:])
    return array_module(parts).concatenate(parts)


class WithWalls(Domain):
    """What the two domains share."""

    may_be_constant = True
    equations: Equations
    floors: Float[np.ndarray, " n"]
    """See `natural_floors`."""
    rates: Float[np.ndarray, " 2"]

    def least_ranges(self, ranges: np.ndarray) -> np.ndarray:
        """They fade out as any one component comes to exceed its floor."""
        return self.floors * max(1 - (ranges / self.floors).max(), 0.0)

    def curve(self, edges: np.ndarray, nodes: np.ndarray) -> Curve:
        has_wall = tuple(wall is not None for wall in walls_of(self.equations))
        ends = self.states[:, : nodes.shape[-1]]
        return WallCurve(self.equations.geometry.mesh(edges), nodes, ends, self.rates, has_wall)

    def at_walls(self, curve: Curve, scales: np.ndarray, at_infinity: AtInfinity | None) -> AtWalls:
        """Each condition is measured by how much it changes with V."""
        weights: list[Numbers] = [None, None]
        for side, _ in each_wall(self.equations):
            sizes = abs(steady_jacobian(self.equations, side, curve.nodes[-side, -side])) @ scales
            weights[side] = 1 / np.where(sizes > 0, sizes, 1.0)
        return AtWalls(tuple(weights), at_infinity)


class HalfLineDomain(WithWalls, LineDomain):
    """A line whose one tail is cut off by a wall. Without a mode that decays, its profile can only be constant."""

    def __init__(self, equations: Equations, side: int, floors: np.ndarray) -> None:
        """That side is open."""
        end = end_state(equations, side, modes_at_rest(equations, side))
        LineDomain.__init__(self, end, end)
        self.equations = equations
        self.side = side
        self.floors = floors
        self.rates = np.full(2, end.slowest if len(end.rates) else rate_at_infinity(equations, side))
        self.longest = 2 / self.rates[side]

    @property
    def mode_counts(self) -> tuple[int, ...]:
        count = len(self.ends[self.side].rates)
        return (0, count) if self.side else (count, 0)

    def of(self, equations: Equations) -> "HalfLineDomain":
        return HalfLineDomain(equations, self.side, self.floors)

    def extended(self, samples: Samples, scales: Scales, distance: float) -> Extension:
        """The samples begin at the wall."""
        outwards = 2 * self.side - 1
        rate = self.rates[self.side]
        state = self.states[self.side, : samples.U.shape[1]]
        depths = outwards * samples.x
        at_wall = depths.min()
        is_unsettled = (abs(samples.U - state) / scales.at(state)).max(1) > distance
        reach = min(depths[is_unsettled].max(initial=-at_wall), depths.max())
        interpolant = samples.interpolant()

        def function(x: np.ndarray) -> np.ndarray:
            inside = np.clip(outwards * x, at_wall, reach)
            decay = np.exp(-rate * abs(outwards * x - inside))
            return state + (interpolant(outwards * inside) - state) * decay[..., None]

        shares = np.linspace(0, 1, FIRST_INTERVALS + 1)
        edges = np.concatenate([at_wall * shares[:0:-1], reach * shares**1.5, [reach + FIRST_E_FOLDINGS / rate]])
        return Extension(function, samples, np.sort(outwards * edges) + 0.0)

    def boundary(self, curve: Curve, scales: np.ndarray, length: float) -> AtWalls:
        return self.at_walls(curve, scales, self.at_infinity(scales, length))

    def truncation(self, curve: Curve, scales: Scales) -> Float[np.ndarray, " 2"]:
        has_tail = np.array(self.mode_counts) > 0
        return np.where(has_tail, super().truncation(curve, scales), 0.0)

    def is_needed(self, curve: Curve, scales: Scales, error: float, side: int) -> np.ndarray:
        """Even a constant profile keeps a mesh of about its natural length."""
        if side != self.side:
            return np.ones(len(curve.nodes), bool)
        distances = np.minimum(abs(curve.edges[1:]), abs(curve.edges[:-1]))
        is_unsettled = super().is_needed(curve, scales, error, side)
        return is_unsettled if is_unsettled.any() else distances < 1 / self.rates[side]


class IntervalDomain(WithWalls):
    """The middle between its walls is x = 0."""

    def __init__(self, equations: Equations, typical: np.ndarray, floors: np.ndarray) -> None:
        """`typical` is any V on the profile."""
        self.length = float(length_of(equations))
        if not self.length > 0:
            raise ProfileError("the walls meet")
        self.equations = equations
        self.floors = floors
        self.states = np.stack([typical, typical])
        self.rates = np.full(2, np.pi / self.length)
        self.longest = self.length

    @property
    def mode_counts(self) -> tuple[int, ...]:
        return ()

    def of(self, equations: Equations) -> "IntervalDomain":
        return IntervalDomain(equations, self.states[0], self.floors)

    def extended(self, samples: Samples, scales: Scales, distance: float) -> Extension:
        """The samples reach from wall to wall."""
        interpolant = samples.interpolant()
        stretch = np.ptp(samples.x) / self.length
        edges = self.length * np.arange(-FIRST_INTERVALS, FIRST_INTERVALS + 1) / (2 * FIRST_INTERVALS)
        return Extension(lambda x: interpolant(stretch * x), samples, edges)

    def boundary(self, curve: Curve, scales: np.ndarray, length: float) -> AtWalls:
        return self.at_walls(curve, scales, None)

    def truncation(self, curve: Curve, scales: Scales) -> Float[np.ndarray, " 2"]:
        return np.zeros(2)

    def lengthened(self, curve: Curve, scales: Scales, error: float) -> Curve:
        return curve

    def shortened(self, curve: Curve, scales: Scales, error: float) -> Curve:
        return curve


def length_of(equations: Equations) -> Numbers:
    """Of an interval."""
    (_, left), (_, right) = each_wall(equations)
    return right.place - left.place


def rate_at_infinity(equations: Equations, side: int) -> float:
    """A natural rate in x beside one wall: the slowest of the end state that is not 0, or 1 if it has no length."""
    rates = abs(without_added(modes_at_rest(equations, side).rates, equations))
    rates = rates[rates > 1e-12 * rates.max(initial=0)]
    return float(rates.min()) if len(rates) else 1.0


@np.errstate(all="ignore")
def natural_floors(equations: Equations, states: np.ndarray) -> Float[np.ndarray, " n"]:
    """The least range of each component of a profile through about these states.

    It is a share of the change that the equations feel. That is taken to be at most 1, unless the component is larger.
    """
    n = equations.n
    state = states[len(states) // 2, :n]
    sizes = abs(states[:, :n]).max(0)
    changes = np.outer(np.maximum(sizes, 1), TRIAL_CHANGES)
    laws = local(equations, np.vstack([state, *(state + changes[..., None] * np.eye(n)[:, None])]))
    is_felt = np.zeros(changes.size, bool)
    for jacobians in (laws.A0, laws.A, laws.viscosity, laws.dg):
        entries = jacobians.reshape(len(jacobians), -1)
        if size := abs(entries[0]).max():
            is_felt |= abs(entries[1:] - entries[0]).max(1) > FELT * size
    least_felt = np.where(is_felt.reshape(changes.shape), changes, changes[:, -1:]).min(1)
    return LEAST_SHARE * np.maximum(least_felt, sizes)


def is_in_front(walls: Walls, curve: Curve, x: Numbers) -> Numbers:
    """Whether each x of the mesh lies on the side of the walls where the wave is, up to rounding."""
    is_inside = abs(x) >= 0
    for side, wall in enumerate(walls):
        if wall is not None:
            edge = curve.edges[-side]
            is_inside &= INWARDS[side] * (x - edge) >= -1e-12 * (abs(edge) + abs(wall.place))
    return is_inside
