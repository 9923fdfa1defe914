"""The way that serves every profile: all conditions are imposed on V, and solved by damped least squares.

Counting conditions would need to know the structure of the problem. A conserved quantity or an energy makes some of
them redundant, and a symmetry leaves too few. The Levenberg-Marquardt method needs no count. Its damping shrinks with
the misfit, so it converges like Newton's method whenever a solution exists. What is left says whether one does.
"""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..equations.laws import Equations, LocalLaws
from ..errors import JaxEvansError, ProfileError
from ..numerics.least_squares import Factorisation, Factors, Rows, factorise
from ..support.pytrees import ByValue
from .curves import ROUGH, SIZES, Curve, Scales, halved
from .misfit import DAMPING_PER_ERROR, SMALLEST_RANGE, MisfitWeights, extent_of
from .refinement import ERROR_PER_MISFIT, LARGEST_MISFIT, ROUNDING_ERROR, EquationsAt, Iterate, ProfileProblem, stays_at
from .shooting import interval_misses
from .steps import Blur, Kicks, with_edges_at_steps
from .thresholds import steps_on
from .unknowns import DIFFERENCE

LEAST_DAMPING = 1e-8
"""It holds back a step along a symmetry, and no other."""
FULL_TRUST = 1e4
"""With the damping this far below the misfit, a step is Newton's."""
ATTEMPTS = 9
"""At one step, each with five times the damping. The last is a very short step downhill."""
CORRECTIONS = 12
"""Of a step that fails, with the same factors. They follow a curved valley of the misfit, as when a front has to move.
They go on only while the misfit falls."""
LARGEST_SHRINKAGE = 0.5
"""A step that shrinks a pulse more than this is heading for the constant state."""
MOST_SYMMETRIES = 5
"""So many random vectors probe for free directions. No more than that can be found."""


STEPS_PER_MESH = 10
"""A curve that needs more has changed so much that it needs a new mesh."""
ROUGH_MESHES = 40
BUDGET_PER_APPROACH = 30_000
"""Of `Effort`. It lets a front move across many meshes, and leaves room for other starts."""
PATIENCE = 3
PROGRESS = 0.85
"""An approach whose steps on that many meshes leave more than this share of the misfit is given up."""
NEARLY_A_SOLUTION = 1e-3
"""The misfit that a ROUGH mesh may leave."""
COLLAPSED = 0.02
"""A curve that has shrunk to this share of its start will end as the constant state."""

WIDE_BLUR = Blur(0.6)
NARROW_BLUR = Blur(0.15)
ALIGNMENTS = 10
ALIGNED = 1e-8
"""A move of an edge by this share of its interval leaves an error of its square."""

SETTLING_STEPS = 20
MENDING_STEPS = 15
"""For each settling step. They are cheap, since they share its factors."""
HOLDING = 1e-5
"""A damping that holds a nearly free direction still."""
LONGEST_SETTLING_STEP = 0.07
"""Relative to the profile. A longer one bends it more than the mending steps can undo."""


def cached(equations_at: EquationsAt) -> EquationsAt:
    """A step asks for the same equations several times, and the user's functions may be traced anew for each."""
    of_tuple = lru_cache(maxsize=16)(lambda values: equations_at(np.array(values)))
    return lambda values: of_tuple(tuple(values))


def damping_for(error: float) -> float:
    """It lies above the singular values that only this error of the profile keeps from 0."""
    return float(np.clip(DAMPING_PER_ERROR * error, LEAST_DAMPING, 1e-4))


def _height(at: Iterate) -> float:
    nodes = np.asarray(at.curve.nodes)
    return float(np.ptp(nodes[..., : nodes.shape[-1] // 2], axis=(0, 1)).max())


def _has_shrunk(current: Iterate, start: Iterate, share: float) -> bool:
    """Towards a constant state that is not wanted."""
    return not start.domain.may_be_constant and _height(current) < share * _height(start)


@dataclass(frozen=True)
class GeneralProblem(ProfileProblem):
    by_shooting: bool = False
    """Whether the defects are those of diffrax's orbits from node to node, in place of collocation's."""
    least_damping: float = LEAST_DAMPING
    at_steps: Blur | Kicks | None = None
    sizes = SIZES

    def scales(self, at: Iterate) -> Scales:
        return Scales(extent_of(self.equations_at(at.values), at).of_V)

    def conditions(self, at: Iterate) -> MisfitWeights:
        extent = extent_of(self.equations_at(at.values), at)
        weights = MisfitWeights.of(at, self.phases, extent, np.maximum(self.units, abs(at.values)))
        return weights._replace(at_steps=self.at_steps)

    def with_kicks(self, at: Iterate) -> "GeneralProblem":
        return replace(self, at_steps=Kicks.of(self.equations_at(at.values), at.curve))

    def factors(self, at: Iterate, error: float) -> Factors:
        here = Linearised(self, at)
        return factorise(here.jacobian(damping_for(error)), here.nodes.shape[-1], here.sums)

    def solve(self, start: Iterate, tolerance: float) -> Iterate:
        """If the laws have steps, the mesh is stretched so that each lies at an edge."""
        current = start._replace(curve=with_edges_at_steps(self.equations_at(start.values), start.curve))
        for _ in range(ALIGNMENTS):
            kicks = Kicks.of(self.equations_at(current.values), current.curve)
            current = replace(self, at_steps=kicks)._on_its_mesh(current, tolerance)
            if kicks is None:
                return current
            curve, move = kicks.with_edges_moved(self.equations_at(current.values), current.curve)
            current = current._replace(curve=curve)
            if move < ALIGNED:
                return current
        raise ProfileError("the place of a step of the laws does not settle")

    def _on_its_mesh(self, start: Iterate, tolerance: float) -> Iterate:
        last_step = np.sqrt(tolerance) / 100  # convergence is quadratic
        current, is_minimum = self.minimise(start._replace(trust=FULL_TRUST), last_step)
        if not is_minimum and current.misfit < LARGEST_MISFIT:  # its steps creep
            current, is_minimum = self.minimise(self.settled(current), last_step)
        if not is_minimum or current.misfit > NEARLY_A_SOLUTION or _has_shrunk(current, start, LARGEST_SHRINKAGE):
            raise stays_at(current.misfit)
        return current

    def approach(self, start: Iterate) -> Iterate:
        """Steps of the laws are blurred, first widely and then less."""
        equations = self.equations_at(start.values)
        if steps_on(equations, np.asarray(start.curve.nodes)) is None:
            return self._approached(start)
        with suppress(ProfileError):  # so wide a blur may leave no profile
            start = replace(self, at_steps=WIDE_BLUR)._approached(start)
        return replace(self, at_steps=NARROW_BLUR)._approached(start)

    def _approached(self, start: Iterate) -> Iterate:
        """On rough meshes that follow the curve as it changes."""
        limit = self.effort.intervals + BUDGET_PER_APPROACH
        misfits = [np.inf] * PATIENCE
        current = start._replace(curve=self._with_blur_resolved(start, start.curve))
        for _ in range(ROUGH_MESHES):
            with self.effort.limited(limit - self.effort.intervals):
                current, is_minimum = self.minimise(current, ROUGH / 10, enough=LARGEST_MISFIT)
            if _has_shrunk(current, start, COLLAPSED):
                raise ProfileError("it collapses to the constant state")
            scales = self.scales(current)
            curve = current.domain.lengthened(current.curve, scales, 10 * ROUGH)
            curve = curve.on_mesh(halved(curve.on_intervals, np.asarray(curve.edges), scales.ranges))
            curve = self._with_blur_resolved(current, curve)
            is_at_rest = is_minimum and len(curve.nodes) == len(current.curve.nodes)
            if is_at_rest and current.misfit < NEARLY_A_SOLUTION:
                return current
            if is_at_rest or current.misfit > max(PROGRESS * misfits[-PATIENCE], LARGEST_MISFIT):
                break
            misfits.append(current.misfit)
            current = current._replace(curve=curve)
        raise stays_at(current.misfit)

    def _with_blur_resolved(self, at: Iterate, curve: Curve) -> Curve:
        blur = self.at_steps
        return blur.resolved(self.equations_at(at.values), curve) if isinstance(blur, Blur) else curve

    def minimise(
        self, current: Iterate, last_step: float, steps: int = STEPS_PER_MESH, enough: float = 0.0
    ) -> tuple[Iterate, bool]:
        """The last iterate, and whether it is a minimum: its steps are that small, or cannot lower the misfit.

        It also stops at a misfit that is low `enough`.
        """
        for _ in range(steps):
            here = Linearised(self, current)
            current = current._replace(misfit=here.defects.norm())
            if current.least_ranges is None:
                current = current._replace(least_ranges=SMALLEST_RANGE * np.split(here.extent.of_V, 2)[0])
            if current.misfit < enough:
                return current, True
            for _ in range(ATTEMPTS):
                damping = max(current.misfit / current.trust, self.least_damping)
                solve = here.solver(damping)
                change, shift = solve(here.defects)
                better = here.better(current, solve, damping, here.nodes - change, current.values - shift)
                if here.size(change, shift) < last_step:
                    return better or current, True
                if better:
                    break
                current = current._replace(trust=min(current.trust, current.misfit / self.least_damping) / 5)
            else:
                return current._replace(trust=1.0), True
            has_stalled = better.misfit > (1 - 1e-4) * current.misfit
            current = better._replace(trust=min(4 * better.trust, FULL_TRUST))
            if has_stalled:
                return current, True
        return current, False

    def settled(self, current: Iterate) -> Iterate:
        """Further along a direction that is nearly free and yet no symmetry, such as the distance between two humps.

        The usual damping holds back every step that way. So a step is taken almost undamped. Damped steps with the same
        Jacobian then mend what it does to the other directions, and leave that one alone.
        """
        for _ in range(SETTLING_STEPS):
            if current.misfit < ROUNDING_ERROR / ERROR_PER_MISFIT or len(current.values):
                break
            here = Linearised(self, current)
            change, shift = here.solver(current.misfit / 10)(here.defects)
            nodes = here.nodes - change * min(1, LONGEST_SETTLING_STEP / here.size(change, shift))
            damped = here.solver(HOLDING)
            for _ in range(MENDING_STEPS):
                nodes = nodes - damped(here.defects_of(nodes, current.values))[0]
            misfit = here.defects_of(nodes, current.values).norm()
            has_arrived = here.size(change, shift) < LONGEST_SETTLING_STEP and misfit > PROGRESS * current.misfit
            # Far from the solution the misfit may rise for a while, as the force between two humps does.
            if has_arrived or not misfit < 2 * current.misfit:
                break
            current = current._replace(curve=replace(current.curve, nodes=nodes), misfit=misfit)
        return current


def _differ_in_speed_alone(first: Equations, second: Equations) -> bool:
    has_same_ends = (first.left == second.left).all() and (first.right == second.right).all()
    has_same_laws = first.program is second.program and first.strength == second.strength
    return bool(has_same_laws and has_same_ends and ByValue(first.geometry) == ByValue(second.geometry))


class Linearised:
    """A general problem at one iterate."""

    def __init__(self, problem: GeneralProblem, at: Iterate) -> None:
        self.problem = problem
        self.edges = np.asarray(at.curve.edges)
        self.nodes = np.asarray(at.curve.nodes)
        self.values = at.values
        self.weights = problem.conditions(at)
        self.extent = self.weights.extent
        self.sums = self.weights.boundary.sums(self.edges)
        self.equations = equations = problem.equations_at(at.values)
        laws = self.weights.laws(equations, self.edges, self.nodes)
        self.defects = self.defects_of(self.nodes, at.values, laws)
        self.in_numbers = Rows(*(np.zeros((*part.shape, len(at.values))) for part in self.defects))
        for index in range(len(at.values)):
            for part, slope in zip(self.in_numbers, self._slope_in(index, laws)):
                part[..., index] = slope
        if problem.by_shooting:
            _, jacobians = interval_misses(equations, self.edges, self.nodes, self.extent.of_V)
            self.of_equation = equations.geometry.released_jacobians(self.edges, jacobians)
        else:
            self.of_equation = self.weights.equation_jacobian(equations, self.edges, laws)
        self.of_boundary = self.weights.boundary.jacobian(equations, self.nodes)
        parts = (*self.defects, *self.in_numbers, self.of_equation, *self.of_boundary)
        if not all(np.isfinite(part).all() for part in parts):
            raise ProfileError("the equations are not finite along the way")

    def defects_of(self, nodes: np.ndarray, values: np.ndarray, known: LocalLaws | None = None) -> Rows:
        equations = self.problem.equations_at(values)
        rows = self.weights.defects(equations, self.edges, nodes, known)
        if self.problem.by_shooting:
            misses, _ = interval_misses(equations, self.edges, nodes, self.extent.of_V)
            rows.intervals[:, : misses.shape[1]] = misses
        return rows

    def _slope_in(self, index: int, laws: LocalLaws) -> Rows:
        """A central difference. At the end of a user's family it is one-sided. The `laws_on_mesh` are given."""
        unit = self.weights.units[index]
        here = self.problem.equations_at(self.values)
        long_difference = here.geometry.long_difference
        length = unit * (long_difference or DIFFERENCE)
        is_linear_in_speed = long_difference is None and not self.problem.by_shooting
        sides = []
        for step in (length, -length):
            with suppress(JaxEvansError):
                values = self.values + step * np.eye(len(self.values))[index]
                there = self.problem.equations_at(values)
                if is_linear_in_speed and _differ_in_speed_alone(here, there):
                    # So a long step gives the slope to rounding error.
                    speed_slope = float(there.speed - here.speed) / step
                    faster = self.weights.defects(here, self.edges, self.nodes, laws.faster(speed_slope * unit))
                    return Rows(*((one - other) / unit for one, other in zip(faster, self.defects)))
                sides.append((step, self.defects_of(self.nodes, values)))
        (high, above), (low, below) = [*sides, (0.0, self.defects), (np.nan, self.defects)][:2]
        return Rows(*((one - other) / (high - low) for one, other in zip(above, below)))

    def jacobian(self, damping: float) -> Rows:
        self.problem.effort.add(len(self.nodes))
        return self.weights.jacobian(self.of_equation, self.of_boundary, self.in_numbers, self.edges, damping)

    def solver(self, damping: float) -> Factorisation:
        solver = Factorisation(self.jacobian(damping), self.nodes.shape[-1], self.sums)
        if not solver.is_regular:
            raise ProfileError("the profile equation is singular along the way")
        return solver

    def size(self, change: np.ndarray, shift: np.ndarray) -> float:
        return abs(shift / self.weights.units).max(initial=abs(change / self.extent.of_V).max())

    def better(
        self, current: Iterate, solve: Factorisation, damping: float, nodes: np.ndarray, values: np.ndarray
    ) -> Iterate | None:
        """The iterate with these nodes and numbers, or near them, if it has less misfit and is of the same kind."""
        previous = np.inf
        for _ in range(CORRECTIONS + 1):
            if not (abs(values - current.values) <= self.weights.units).all():
                return None
            try:
                left_over = self.defects_of(nodes, values)
                if left_over.norm() < current.misfit:
                    domain = current.domain.of(self.problem.equations_at(values)) if len(values) else current.domain
                    break
            except JaxEvansError:
                return None
            if not left_over.norm() < previous:
                return None
            previous = left_over.norm()
            # It is the whole step that is damped. Otherwise each correction would go further along the valley.
            step = self.vector(nodes - self.nodes, values - self.values)
            change, shift = solve(self._with_damped_rows(left_over, damping * step))
            nodes = nodes - change
            values = values - shift
        else:
            return None
        if domain.mode_counts != current.domain.mode_counts:
            return None
        if not domain.may_be_constant and self._collapses(nodes, current.curve.ends[0]):
            return None
        curve = domain.curve(self.edges, nodes)
        return current._replace(curve=curve, values=values, domain=domain, misfit=left_over.norm())

    def _collapses(self, nodes: np.ndarray, rest: np.ndarray) -> bool:
        """Whether a step to these nodes shrinks a pulse much, or passes through its state at rest."""
        n = nodes.shape[-1] // 2
        old = ((self.nodes - rest) / self.extent.of_V)[..., :n]
        new = ((nodes - rest) / self.extent.of_V)[..., :n]
        has_shrunk = np.ptp(new, axis=(0, 1)).max() < LARGEST_SHRINKAGE * np.ptp(old, axis=(0, 1)).max()
        return bool(has_shrunk or (old * new).sum() <= 0)

    def vector(self, change: np.ndarray, shift: np.ndarray) -> np.ndarray:
        """A step in coordinates whose Euclidean length is the one that is damped."""
        return np.append(self.weights.step_weights(self.edges) * change[:, 0], shift / self.weights.units)

    def free_part(self, solve: Factorisation, damping: float, vector: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The part of a step along which the profile stays one.

        If the rows that damp the step ask for it, they get its part in those directions and nothing else.
        """
        return solve(self._with_damped_rows(Rows(*map(np.zeros_like, self.defects)), damping * vector))

    def _with_damped_rows(self, rows: Rows, vector: np.ndarray) -> Rows:
        """In place, with this vector in the rows that damp the step."""
        M, _, m = self.nodes.shape
        rows.intervals[:, -m:] = vector[: M * m].reshape(M, m)
        rows.first[m:] = vector[M * m :]
        return rows

    def free_directions(self, damping: float) -> np.ndarray:
        """An orthonormal basis of all such parts, as rows."""
        solve = self.solver(damping)

        def projected(vectors: np.ndarray) -> np.ndarray:
            return np.array([self.vector(*self.free_part(solve, damping, vector)) for vector in vectors])

        size = self.nodes[:, 0].size + len(self.values)
        probes = np.random.default_rng(0).normal(size=(MOST_SYMMETRIES + len(self.values), size))
        _, shares, directions = np.linalg.svd(projected(np.linalg.qr(projected(probes).T)[0].T), full_matrices=False)
        return directions[shares > 0.5]
