"""Pseudo-arclength continuation of a profile in a parameter p, so that it can go round a fold.

With p as one more unknown, the profiles form a curve. A step predicts along its tangent. The correction is the shortest
one that returns to the curve, which damped least squares finds by itself. It needs no phase condition either, since the
shortest correction does not translate the profile.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..equations.laws import Equations
from ..errors import ConvergenceError, ProfileError
from ..numerics.continuation import Smoothness, last_inside
from ..numerics.least_squares import Rows
from .curves import NODE_SLOPES, node_positions
from .general import NEARLY_A_SOLUTION, GeneralProblem, Linearised, cached
from .misfit import SMALLEST_RANGE
from .phases import Phase
from .refinement import NO_NUMBERS, Effort, Iterate, Solution, refine, stays_at

SMOOTHNESS = Smoothness(drift=0.3, cosine=0.9)
"""A turn of 25 degrees in one step drifts by about a quarter of its length, so the two limits go together."""
CORRECTOR_STEPS = 6
"""If a correction needs more, a shorter step is cheaper."""
CORRECTED = 1e-3
"""The size of the last step on the old mesh. A new mesh follows."""
NEGLIGIBLE_DRIFT = 1e-6
"""A new mesh alone moves a profile by less than this."""
CORRECTOR_DAMPING = 3e-5
"""It keeps a profile from sliding along the curve to where its mesh fits best."""
NARROWEST_GAP = 1e-3
"""Two curves that come nearer than this length are taken to cross."""
REMEMBERED_RANGE = 0.3
"""A component that passes through 0 is measured against this share of its largest range, or steps would dwindle."""
TANGENT_DAMPING = 1e-6
"""It lies between the error of the Jacobian and its smallest true singular value."""


class Tangent(NamedTuple):
    """Its largest part, relative to the scales of the profile and of the numbers, is 1."""

    nodes: np.ndarray
    values: np.ndarray
    parameter: float
    orientation: np.ndarray
    """How the numbers and p answer a fixed forcing. It turns round where two curves cross, or nearly do."""


class PathPoint(NamedTuple):
    parameter: float
    solution: Solution
    tangent: Tangent
    largest_ranges: np.ndarray
    """Of each component of U, so far."""
    length: float = 0.0
    """Of the step that led here."""


class Path(NamedTuple):
    equations_at: Callable[[float, np.ndarray], Equations]
    """For p, and for values of the other unknown numbers."""
    units: np.ndarray
    """Of those."""
    unit_at: Callable[[float], float]
    """Of p."""
    rtol: float
    effort: Effort

    def problem_at(self, parameter: float, phases: list[Phase]) -> GeneralProblem:
        """With p fixed."""
        equations_at = cached(lambda values: self.equations_at(parameter, values))
        return GeneralProblem(equations_at, self.units, phases, self.effort, least_damping=CORRECTOR_DAMPING)

    def _problem_near(self, parameter: float) -> GeneralProblem:
        """Its last unknown is the change of p, in its unit."""
        unit = self.unit_at(parameter)
        equations_at = cached(lambda values: self.equations_at(parameter + unit * values[-1], values[:-1]))
        return GeneralProblem(
            equations_at, np.append(self.units, 1.0), [], self.effort, least_damping=CORRECTOR_DAMPING
        )

    def start(self, parameter: float, solution: Solution, direction: float) -> PathPoint:
        """The first point of the way on which p rises, or falls if the direction is negative."""
        found = solution.iterate
        along_p = Tangent(0 * np.asarray(found.curve.nodes), 0 * found.values, direction, NO_NUMBERS)
        return PathPoint(parameter, solution, self._tangent(parameter, found, along_p)[0], _ranges(solution))

    def _tangent(self, parameter: float, at: Iterate, near: Tangent) -> tuple[Tangent, float]:
        """The tangent that is nearest to another, and the cosine between them."""
        unit = self.unit_at(parameter)
        here = Linearised(self._problem_near(parameter), at._replace(values=np.append(at.values, 0.0)))
        wish = here.vector(near.nodes, np.append(near.values, near.parameter / unit))
        solve = here.solver(TANGENT_DAMPING)
        change, shift = here.free_part(solve, TANGENT_DAMPING, wish)
        cosine = np.linalg.norm(here.vector(change, shift)) / np.linalg.norm(wish)

        if here.equations.geometry.has_translates:
            slopes = NODE_SLOPES @ here.nodes / np.diff(here.edges)[:, None, None]
            translation = here.vector(slopes, 0 * shift)
            change = change - slopes * (translation @ here.vector(change, shift)) / (translation @ translation)
        size = _size(here, change, shift)

        wanted = Rows(*map(np.zeros_like, here.defects))
        forcing = here.weights.forcing(here.edges, here.nodes)
        wanted.intervals[:, : forcing.shape[1]] = forcing
        response = here.vector(*solve(wanted))
        along = here.vector(change, shift)
        orientation = (response - along * (along @ response) / (along @ along))[-len(shift) :]
        return Tangent(change / size, shift[:-1] / size, unit * shift[-1] / size, orientation), float(cosine)

    def predicted_equations(self, point: PathPoint, length: float) -> Equations:
        parameter = point.parameter + length * point.tangent.parameter
        return self.equations_at(parameter, point.solution.iterate.values + length * point.tangent.values)

    def step(self, point: PathPoint, length: float, stops: tuple[float, ...] = ()) -> PathPoint:
        """The point that lies this far along the curve. If p would pass one of the stops, it ends there instead."""
        distances = [(stop - point.parameter) / (point.tangent.parameter or 1e-300) for stop in stops]
        distance, stop = min((pair for pair in zip(distances, stops) if pair[0] > 0), default=(np.inf, np.nan))
        is_held = distance < length
        length = min(length, distance)
        parameter = stop if is_held else point.parameter + length * point.tangent.parameter
        try:
            with np.errstate(all="ignore"):
                new = self._corrected(point, length, parameter, is_held)
        except np.linalg.LinAlgError as error:
            raise ProfileError("the profile equation is singular along the way") from error
        if any((point.parameter - stop) * (new.parameter - stop) < 0 for stop in stops):
            raise ConvergenceError("the correction passes a bound")
        return new

    def require_no_jump(self, old: PathPoint, new: PathPoint) -> None:
        """A step across the gap between two curves looks like one through their crossing, but no part of it ends there.

        Without free numbers, an eigenvalue passes through 0 in either case, and the search for it finds the gap.
        """

        def has_turned(point: PathPoint) -> bool:
            return bool(old.tangent.orientation @ point.tangent.orientation < 0)

        if len(self.units) and has_turned(new):
            last_inside(lambda length: not has_turned(self.step(old, length)), 0.0, new.length, NARROWEST_GAP)

    def _corrected(self, point: PathPoint, length: float, parameter: float, is_held: bool) -> PathPoint:
        old = point.solution.iterate
        tangent = point.tangent
        problem = self.problem_at(parameter, []) if is_held else self._problem_near(parameter)
        values = np.append(old.values + length * tangent.values, [] if is_held else [0.0])
        domain = old.domain.of(problem.equations_at(values))
        if domain.mode_counts != old.domain.mode_counts:
            raise ProfileError("the number of modes that decay at an end changes")
        edges = np.asarray(old.curve.edges)
        # If all components shrink together, so does the yardstick.
        least_ranges = REMEMBERED_RANGE * point.largest_ranges * (_ranges(point.solution) / point.largest_ranges).max()
        curve = domain.curve(edges, old.curve.nodes + length * tangent.nodes)
        prediction = Iterate(curve, values, domain, least_ranges=least_ranges)
        rough, is_minimum = problem.minimise(prediction._replace(trust=1e2), CORRECTED, CORRECTOR_STEPS)
        if not is_minimum or rough.misfit > NEARLY_A_SOLUTION:
            raise stays_at(rough.misfit)
        n = rough.curve.nodes.shape[-1] // 2
        moved = abs((rough.curve.nodes - prediction.curve.nodes) / problem.scales(prediction).ranges)[..., :n].max()
        moved = abs((rough.values - values) / np.maximum(problem.units, abs(values))).max(initial=moved)
        drift = moved / (abs(length) + NEGLIGIBLE_DRIFT)
        SMOOTHNESS.require(drift, 1.0)

        equations = problem.equations_at(rough.values)
        center, phases, is_exact = equations.geometry.centring(equations, rough.curve)
        centered = rough._replace(curve=rough.curve.translated(center), least_ranges=SMALLEST_RANGE * least_ranges)
        solution = refine(replace(problem, phases=[] if is_exact else phases), centered, self.rtol)
        found = solution.iterate
        if not is_held:
            parameter += self.unit_at(parameter) * float(found.values[-1])
            found = found._replace(values=found.values[:-1])

        stretch = np.ptp(edges) / np.ptp(rough.curve.edges)  # the length of the domain may have changed
        x = old.curve.inside(stretch * (center + node_positions(np.asarray(found.curve.edges))))
        carried = replace(old.curve, nodes=tangent.nodes, ends=0 * old.curve.ends)(x)
        new_tangent, cosine = self._tangent(
            parameter, found._replace(least_ranges=least_ranges), tangent._replace(nodes=carried)
        )
        SMOOTHNESS.require(drift, cosine)
        solution = Solution(self.problem_at(parameter, phases), found, solution.error)
        return PathPoint(parameter, solution, new_tangent, np.maximum(point.largest_ranges, _ranges(solution)), length)


def _ranges(solution: Solution) -> np.ndarray:
    return solution.problem.scales(solution.iterate).ranges[: solution.equations.n]


def _size(here: Linearised, change: np.ndarray, shift: np.ndarray) -> float:
    """F is left out, since it changes with the frame."""
    return here.size(change * (np.arange(change.shape[-1]) < change.shape[-1] // 2), shift)
