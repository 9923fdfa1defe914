"""The fast way for a shock with nothing free: F is constant, and the conditions can be counted.

They are decay at both ends and the phases. An overcompressive shock takes further phases, and an undercompressive one
may jump at x = 0. That makes a square system in U alone. Each interval is condensed to a map from its start to its end.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Float, Int

from ...equations.laws import Equations, LocalLaws, at_ends, local
from ...equations.scales import state_units
from ...errors import InputError, ProfileError
from ...numerics.linalg import inverse, solve
from ...profiles import collocation
from ...profiles.curves import DEGREE, Curve, Samples, Scales, even_mesh, filling, node_positions
from ...profiles.line import LineDomain
from ...profiles.phases import Phase, center_of, midway
from ...profiles.refinement import DECAY, NO_NUMBERS, Effort, EquationsAt, Iterate, ProfileProblem, Solution, refine
from ...support.tracing import AnyArray, Numbers, array_module, in_pieces

NEWTON_STEPS = 40
"""The most from one start."""
SMALLEST_DAMPING = 1 / 256
"""A start that needs shorter steps is too far off. Another start is cheaper."""
CHORD_RATE = 0.08
"""Steps with an old Jacobian that shrink more slowly than this cost more than Newton's."""
SETTLED = 1e-4
"""Within this distance of an end state, a guess is less accurate than an exponential tail."""


def common_range(equations: Equations, ranges: np.ndarray) -> np.ndarray:
    """The largest of these ranges, in the unit of each component."""
    units = state_units(equations)
    return units * (abs(ranges) / units).max()


def shock_scales(equations: Equations, states: np.ndarray) -> Scales:
    """For a profile through these states. A component that hardly varies takes a hundredth of the `common_range`."""
    everything = np.vstack([states.reshape(-1, equations.n), equations.left, equations.right])
    ranges = np.ptp(everything, axis=0)
    ranges = np.maximum(ranges, 1e-2 * common_range(equations, ranges))
    is_one_signed = (everything > 0).all(0) | (everything < 0).all(0)
    return Scales(ranges, is_one_signed & (abs(everything).min(0) > 1e-8 * ranges))


def shock_residual(equations: Equations, U: np.ndarray, laws: LocalLaws, slopes: np.ndarray) -> float:
    """The largest defect of B^11 U' = f^1(U) - f^1(U_-), with each row measured against the change of its terms."""
    defect = (laws.viscosity[:, 0, 0] @ slopes[..., None])[..., 0] - laws.excess
    sizes = abs(laws.A[:, 0]) @ shock_scales(equations, U).at(U)[..., None]
    return float(abs(defect / sizes[..., 0].max(0)).max())


def family_size(equations: Equations, domain: LineDomain) -> int:
    """The dimension that the manifolds of the two end states share, in general position."""
    return sum(domain.mode_counts) - (equations.n - equations.hyperbolic)


class SquareFactors(NamedTuple):
    """The Jacobian in a form that needs only products."""

    interval_inverses: Float[AnyArray, "M degree*n degree*n"]
    transfer: Float[AnyArray, "M degree n n"]
    """On each interval, the response of the later nodes to a step at the first."""
    condensed_inverse: Float[AnyArray, "unknowns unknowns"]


class SquareConditions(NamedTuple):
    """`rows . (U - anchor) = offset` at some edges, where the anchor is a blend of the end states."""

    rows: Float[AnyArray, "c n"]
    edge: Int[AnyArray, " c"]
    blend: Float[AnyArray, "c 2"]
    offset: Float[AnyArray, " c"]
    middle: Int[AnyArray, ""]
    """The edge at x = 0."""
    gaps: Float[AnyArray, "g n"]
    """Directions in which U may jump at x = 0. An undercompressive profile exists only if the jump is zero."""
    scales: Scales

    @property
    def units(self) -> Numbers:
        return NO_NUMBERS

    def with_targets(self, targets: Numbers) -> "SquareConditions":
        return self._replace(offset=jnp.asarray(self.offset).at[-len(targets) :].set(targets))

    def filled(self, intervals: int) -> "SquareConditions":
        """For a curve with this many intervals, once it is filled."""
        places = array_module(self).asarray(np.append(0, np.cumsum(filling(intervals))))
        return self._replace(edge=places[self.edge], middle=places[self.middle, ...])

    def traced_factors(
        self, equations_at: EquationsAt, edges: Numbers, nodes: Numbers, values: Numbers, tolerance: Numbers
    ) -> SquareFactors:
        equations = equations_at(values)
        n = equations.n
        laws = collocation.laws_on_mesh(equations, edges, nodes)
        jacobians = collocation.interval_jacobians(collocation.jacobian_parts(equations, edges, laws, n))
        inverses = _inverse(jacobians[..., n:])
        transfer = -(inverses @ jacobians[..., :n]).reshape(len(nodes), DEGREE, n, n)
        return SquareFactors(inverses, transfer, _inverse(self._condensed_jacobian(equations, laws, transfer)))

    def correction(
        self, equations: Equations, edges: Numbers, nodes: Numbers, factors: SquareFactors
    ) -> tuple[Numbers, Numbers, Numbers]:
        intervals, others = self._defects(equations, edges, nodes)
        shift = -(factors.interval_inverses @ intervals).reshape(len(nodes), DEGREE, -1)
        change, gap = _expanded(others, shift, factors.transfer, lambda wanted: factors.condensed_inverse @ wanted)
        return change, NO_NUMBERS, gap

    @np.errstate(all="ignore")
    def newton_correction(self, equations: Equations, edges: np.ndarray, nodes: np.ndarray) -> tuple[Numbers, ...]:
        """For plain numbers, without keeping factors: the change of the nodes, the gap, and the condensed Jacobian."""
        M, _, n = nodes.shape
        laws = collocation.laws_on_mesh(equations, edges, nodes)
        intervals, others = self._defects(equations, edges, nodes, laws)
        parts = collocation.jacobian_parts(equations, edges, laws, n)
        solved = np.empty((M, DEGREE * n, n + 1))
        for piece in in_pieces(M, (DEGREE * n) ** 2):
            jacobians = collocation.interval_jacobians(parts[piece])
            right_sides = np.concatenate([intervals[piece], jacobians[..., :n]], -1)
            solved[piece] = -_solve(jacobians[..., n:], right_sides)
        solved = solved.reshape(M, DEGREE, n, n + 1)
        matrix = self._condensed_jacobian(equations, laws, solved[..., 1:])
        change, gap = _expanded(others, solved[..., 0], solved[..., 1:], partial(_solve, matrix))
        return change, gap, matrix

    def _defects(
        self, equations: Equations, edges: Numbers, nodes: Numbers, known: LocalLaws | None = None
    ) -> tuple[Float[AnyArray, "M degree*n 1"], Numbers]:
        """Those of each interval. The others are the joints, the algebraic rows at the first node, the conditions."""
        xp = array_module(equations, nodes, self)
        intervals, (first_flux, left_flux, _), _ = collocation.defects(equations, edges, nodes, known)
        at_edges = xp.vstack([nodes[:, 0], nodes[-1, -1]])
        joints = at_edges[1:] - nodes[:, -1]
        anchors = self.blend @ xp.stack([equations.left, equations.right])
        unmet = (self.rows * (at_edges[self.edge] - anchors)).sum(1) - self.offset
        others = xp.concatenate([joints.ravel(), (first_flux - left_flux)[: equations.hyperbolic], unmet])
        return intervals.reshape(len(nodes), -1, 1), others

    def _condensed_jacobian(self, equations: Equations, laws: LocalLaws, transfer: Numbers) -> Numbers:
        """Of the other defects, in the steps at the edges and in the gap."""
        xp = array_module(laws, transfer, self)
        M, _, n, _ = transfer.shape
        r = equations.hyperbolic

        def placed(blocks: Numbers, edge: Numbers) -> Numbers:
            """Rows that act on the unknowns of one edge each."""
            is_at_edge = edge[..., None] == np.arange(M + 1)
            return xp.where(is_at_edge[..., None], blocks[..., None, :], 0.0).reshape(-1, (M + 1) * n)

        interval = np.arange(M)[:, None]
        joints = xp.eye(M * n, (M + 1) * n, n) - placed(transfer[:, -1], interval)
        matrix = xp.vstack([joints, placed(laws.A[-3, 0, :r], np.zeros(r)), placed(self.rows, self.edge)])
        ends_at_middle = interval + 1 == self.middle
        gaps = xp.where(ends_at_middle[..., None], self.gaps.T, 0.0).reshape(M * n, len(self.gaps))
        return xp.hstack([matrix, -xp.pad(gaps, ((0, len(matrix) - M * n), (0, 0)))])


def _solve(matrix: Numbers, right: Numbers) -> Numbers:
    size = abs(matrix).max(-1, keepdims=True)
    return solve(matrix / size, right / size)


def _inverse(matrix: Numbers) -> Numbers:
    size = abs(matrix).max(-1, keepdims=True)
    return inverse(matrix / size) / size.mT


def _expanded(others: Numbers, shift: Numbers, transfer: Numbers, solve_condensed: Callable) -> tuple[Numbers, Numbers]:
    """The step at every node, and the gap. `shift` is the step on an interval if its first node stays."""
    xp = array_module(others, shift)
    M, _, n = shift.shape
    wanted = xp.pad(shift[:, -1].ravel(), (0, len(others) - M * n)) - others
    solution = solve_condensed(wanted[:, None])[:, 0]
    starts = solution[: M * n].reshape(M, 1, n)
    later = shift + (transfer * starts[:, None]).sum(-1)
    gap = solution[(M + 1) * n :]
    return xp.concatenate([starts, later], 1), gap


@dataclass(frozen=True)
class SquareProblem(ProfileProblem):
    decay_rows: tuple[np.ndarray, ...]
    """At each end, rows that vanish on its modes, and on no other solution of the algebraic rows."""
    gaps: np.ndarray
    nearby_factors: SquareFactors | None = None
    sizes = (32, 64, 128, 256)

    @property
    def equations(self) -> Equations:
        return self.equations_at(NO_NUMBERS)

    @property
    def rounding(self) -> float:
        """The flux excess of a weak shock is quadratic in its amplitude."""
        left, right = np.stack([self.equations.left, self.equations.right]) / state_units(self.equations)
        return 2e-15 * max(1.0, float(abs(left).max() / abs(right - left).max())) ** 2

    def scales(self, at: Iterate) -> Scales:
        return shock_scales(self.equations, np.asarray(at.curve.nodes))

    def conditions(self, at: Iterate) -> SquareConditions:
        middle = int(np.argmin(abs(at.curve.edges)))
        entries = [(row, 0, (1.0, 0.0), 0.0) for row in self.decay_rows[0]]
        entries += [(row, len(at.curve.nodes), (0.0, 1.0), 0.0) for row in self.decay_rows[1]]
        for phase in self.phases:
            share = 0.5 if phase.is_midway else 0.0
            entries.append((np.eye(self.equations.n)[phase.component], middle, (share, share), phase.target({})))
        rows, edge, blend, offset = (np.array(column) for column in zip(*entries))
        return SquareConditions(rows, edge, blend, offset, np.array(middle), self.gaps, self.scales(at))

    def factors(self, at: Iterate, error: float) -> SquareFactors:
        return self.conditions(at).traced_factors(self.equations_at, at.curve.edges, at.curve.nodes, at.values, error)

    def solve(self, start: Iterate, tolerance: float) -> Iterate:
        conditions = self.conditions(start)
        by_chord = self._by_old_jacobian(start.curve, conditions, tolerance)
        # Convergence is quadratic, so the step after one of size sqrt(tolerance) is below the tolerance.
        last_step = max(tolerance**0.5 / 100, 100 * tolerance)
        nodes, gap = by_chord or self._by_newton(start.curve, conditions, last_step)
        return start._replace(curve=replace(start.curve, nodes=nodes), misfit=0.0, gap=gap)

    def _by_newton(self, curve: Curve, conditions: SquareConditions, last_step: float) -> tuple[np.ndarray, np.ndarray]:
        """A step is damped until the next one is shorter."""
        nodes = np.asarray(curve.nodes)
        scales = conditions.scales.at(nodes)

        def correction(nodes: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
            change, gap, _ = conditions.newton_correction(self.equations, np.asarray(curve.edges), nodes)
            return change, gap, float(abs(change / scales).max())

        damping = 1.0
        change, gap, size = correction(nodes)
        for _ in range(NEWTON_STEPS):
            if size < last_step:
                return nodes + change, gap
            if not np.isfinite(size) or damping < SMALLEST_DAMPING:
                break
            trial = nodes + damping * change
            next_change, next_gap, next_size = correction(trial)
            if next_size < (1 - damping / 4) * size:
                nodes = trial
                change, gap, size = next_change, next_gap, next_size
                damping = min(1.0, 2 * damping)
            else:
                damping /= 4
        raise ProfileError("Newton's method does not converge")

    def _by_old_jacobian(
        self, curve: Curve, conditions: SquareConditions, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray] | None:
        """Each such step costs a quarter of Newton's. None unless they converge quickly."""
        nodes = np.asarray(curve.nodes)
        factors = self.nearby_factors
        unknowns = (len(nodes) + 1) * self.equations.n + len(self.gaps)
        if factors is None or len(factors.condensed_inverse) != unknowns:
            return None
        scales = conditions.scales.at(nodes)
        previous = np.inf
        while True:
            change, _, gap = conditions.correction(self.equations, np.asarray(curve.edges), nodes, factors)
            size = abs(change / scales).max()
            if not size < CHORD_RATE * previous:
                return None
            nodes = nodes + change
            if size < tolerance:
                return nodes, gap
            previous = size


class SquareSolver(NamedTuple):
    """For one shock, with the phases that the user has given."""

    equations: Equations
    domain: LineDomain
    given: Mapping[int, float]
    rtol: float

    def from_samples(self, samples: Samples, keeps_member: bool = False) -> Solution:
        """Of an overcompressive family it finds the middle member, or the one that the samples show."""
        return self.from_curve(self._first_curve(self.centred(samples)), keeps_member)

    def from_curve(self, curve: Curve, keeps_member: bool = False, factors: SquareFactors | None = None) -> Solution:
        """The `factors` are those of a nearby profile on a like mesh."""
        start = Iterate(curve, NO_NUMBERS, self.domain)
        problem = replace(self._problem(start, keeps_member), nearby_factors=factors)
        return refine(problem, start, self.rtol)

    def centred(self, samples: Samples) -> Samples:
        """Translated so that the first phase holds, or nearly."""
        phase = self._phases()[0]
        nearest = np.argmin(abs(samples.U[1:-1, phase.component] - phase.value))
        center = samples.x[1 + nearest]
        with suppress(ProfileError):
            center = center_of(samples, self.equations, phase)
        return samples._replace(x=samples.x - center)

    def _phases(self) -> list[Phase]:
        count = max(1, family_size(self.equations, self.domain))
        if len(self.given) > count:
            raise InputError(
                f"this shock's profiles form a {count}-parameter family: give at most {count} phase condition(s)."
            )
        phases = self.equations.geometry.phases(self.equations, self.domain.states, self.given)
        has_no_room = len(phases) > count or phases[0].component in self.given
        return phases[1:] if phases[0].is_midway and has_no_room else phases

    def _first_curve(self, samples: Samples) -> Curve:
        """On a domain and a mesh that are likely to be the last."""
        equations = self.equations
        states = self.domain.states[:, : equations.n]
        end_scales = shock_scales(equations, states)
        function, (x, U, _), _ = self.domain.extended(samples, end_scales, SETTLED)
        distances = np.maximum((abs(U[[0, -1]] - states) / end_scales.at(states)).max(1), SETTLED)
        lengths = np.log(distances / (DECAY * self.rtol)) / self.domain.rates
        left, right = lengths[:, None] * np.linspace(0, 1, 101)[1:] ** 2
        inner = np.interp(np.linspace(0, len(x) - 1, 601), np.arange(len(x)), x)
        inner = inner[abs(inner) > 1e-9 * np.ptp(x)]
        grid = np.unique(np.concatenate([x[0] - left, inner, [0], x[-1] + right]))
        shares = _mesh_shares(equations, grid, function(grid), states)
        edges = even_mesh(grid, shares, SquareProblem.sizes[0])
        return self.domain.curve(edges, function(node_positions(edges)))

    def _problem(self, start: Iterate, keeps_member: bool) -> SquareProblem:
        """With all the phases and gaps that this type of shock needs."""
        equations = self.equations
        n = equations.n
        r = equations.hyperbolic
        decay_rows = tuple(
            _solve(viscous @ end.basis[:n], viscous)[len(end.rates) :]
            for viscous, end in zip(at_ends(equations).viscosity[:, 0, 0, r:], self.domain.ends)
        )
        phases = self._phases()
        size = family_size(equations, self.domain)
        missing = max(1, size) - len(phases)
        gaps = np.zeros((max(0, 1 - size), n))
        placeholders = phases[:1] * missing
        problem = SquareProblem(lambda _: equations, NO_NUMBERS, phases + placeholders, Effort(), decay_rows, gaps)
        if not missing and not len(gaps):
            return problem

        conditions = problem.conditions(start)
        _, _, matrix = conditions.newton_correction(equations, start.curve.edges, start.curve.nodes)
        if not np.isfinite(matrix).all():
            raise ProfileError("the equations are not finite along the guess")
        middle = int(conditions.middle)
        center = np.asarray(start.curve.nodes)[middle, 0]
        scale = conditions.scales.at(center)
        if len(gaps):
            # The orbits usually miss each other in a component that the guess leaves flat, so its range is no guide.
            constraint = local(equations, center[None]).A[0, 0, :r]
            directions = _gap_directions(matrix, len(gaps), middle, common_range(equations, scale), constraint)
            return replace(problem, gaps=directions)
        for component in _telling_components(matrix, phases, missing, middle, scale):
            phases.append(Phase(component, float(center[component])) if keeps_member else midway(equations, component))
        return replace(problem, phases=phases)


def _mesh_shares(equations: Equations, grid: np.ndarray, values: np.ndarray, end_states: np.ndarray) -> np.ndarray:
    """Of the intervals of a mesh, for each step of a grid on which the profile has these values."""
    scales = shock_scales(equations, values).at(values)
    distance = (abs(values - end_states[:, None]) / scales).max(-1).min(0)
    distance = np.minimum(np.maximum(distance[1:], distance[:-1]), 1) + 1e-300
    change = (abs(np.diff(values, axis=0)) / scales[1:]).max(1)
    # A relative change c over a short length needs about c^(1 / 8) of an interval, also far out in the tails.
    for_tails = np.minimum(change / distance, 2) * distance ** (1 / 8)
    for_length = np.diff(grid) / np.ptp(grid) / 2
    return for_tails + 2 * change + for_length


def _telling_components(
    matrix: np.ndarray, phases: list[Phase], count: int, middle: int, scale: np.ndarray
) -> list[int]:
    """Components whose values at x = 0 best tell the members of an overcompressive family apart.

    `matrix` is the condensed Jacobian, whose last `count` rows are placeholders.
    """
    n = len(scale)
    rows = matrix[:-count] * np.tile(scale, len(matrix) // n)
    null_space = np.linalg.svd(rows / abs(rows).max(1, keepdims=True))[2][-count:]
    freedom = null_space[:, middle * n : (middle + 1) * n]
    chosen = []
    for _ in range(count):
        sizes = np.linalg.norm(freedom, axis=0)
        sizes[[phase.component for phase in phases]] = 0
        best = int(np.argmax(sizes > 0.3 * sizes.max()))  # the first good one, so that near ties do not flip
        chosen.append(best)
        freedom = freedom - np.outer(freedom[:, best], freedom[:, best] @ freedom) / sizes[best] ** 2
    return chosen


def _gap_directions(
    matrix: np.ndarray, count: int, middle: int, scale: np.ndarray, constraint: np.ndarray
) -> np.ndarray:
    """Jumps at x = 0 that the manifolds of an undercompressive shock cannot make up.

    `matrix` is the condensed Jacobian, whose last `count` columns are placeholders. The jumps keep to the constraint.
    """
    n = len(scale)
    columns = matrix[:, :-count] * np.tile(scale, len(matrix[0, :-count]) // n)
    sizes = abs(columns).max(1, keepdims=True)
    unreachable = np.linalg.svd(columns / sizes)[0][:, -count:] / sizes
    unreachable = unreachable[(middle - 1) * n : middle * n] * scale[:, None]
    allowed = np.linalg.svd(constraint * scale)[2][len(constraint) :] if len(constraint) else np.eye(n)
    return np.linalg.qr(allowed.T @ (allowed @ unreachable))[0].T * scale
