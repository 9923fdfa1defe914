"""Levenberg-Marquardt steps on one mesh. The damping shrinks with the misfit, which keeps convergence quadratic."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...equations.laws import Equations
from ...errors import JaxEvansError, ProfileError
from ..profile import Curve
from .defects import Phase, Scales, damped, defects, jacobian, measure_scales, weights_of
from .ends import WaveEnds, wave_ends
from .least_squares import Factors, Rows, factorise, solve

LEAST_DAMPING = 1e-8
"""It holds back a step along a symmetry, and no other."""
ATTEMPTS = 9
CORRECTIONS = 2
"""Further steps with the same factors, which follow a curved valley of the misfit, as when a front has to move."""
DIFFERENCE = 1e-6
LARGEST_SHRINKAGE = 0.5
"""A step that shrinks a pulse more than this is heading for the constant state."""


class Work:
    """What a search has done, counted in intervals of a mesh that were factorised. It takes the place of a clock."""

    intervals = 0


class Task(NamedTuple):
    equations_at: Callable[[float], Equations]
    """For a value of the free parameter."""
    is_free: bool
    parameter_scale: float
    phases: list[Phase]
    work: Work


class Iterate(NamedTuple):
    curve: Curve
    value: float
    """Of the free parameter."""
    ends: WaveEnds
    misfit: float = np.inf
    boldness: float = 1.0
    """The misfit over the damping."""
    first_scales: Scales | None = None


def on_curve(edges: np.ndarray, nodes: np.ndarray, ends: WaveEnds) -> Curve:
    return Curve(edges, nodes, np.stack([end.state for end in ends]), np.array([end.slowest for end in ends]))


class Linearised:
    """The problem at one iterate."""

    def __init__(self, task: Task, at: Iterate) -> None:
        self.task = task
        self.edges = np.asarray(at.curve.edges)
        self.nodes = np.asarray(at.curve.nodes)
        equations = task.equations_at(at.value)
        self.scales: Scales = measure_scales(equations, at.curve, at.first_scales)
        self.weights = weights_of(at.curve, at.ends, task.phases, self.scales)
        self.defects = self.defects_of(self.nodes, at.value)
        self.parameter_scale = max(task.parameter_scale, abs(at.value))
        in_parameter = Rows(*map(np.zeros_like, self.defects))
        if task.is_free:
            step = DIFFERENCE * self.parameter_scale
            above, below = (self.defects_of(self.nodes, at.value + own) for own in (step, -step))
            in_parameter = Rows(*((high - low) / (2 * step) for high, low in zip(above, below)))
        self.matrix = jacobian(equations, self.edges, self.nodes, self.weights, in_parameter)
        if not all(np.isfinite(part).all() for part in (*self.defects, *self.matrix)):
            raise ProfileError("the equations are not finite along the way")

    def defects_of(self, nodes: np.ndarray, value: float) -> Rows:
        return defects(self.task.equations_at(value), self.edges, nodes, self.weights)[0]

    def factors(self, damping: float) -> Factors:
        self.task.work.intervals += len(self.nodes)
        try:
            return factorise(damped(self.matrix, self.weights, damping, self.parameter_scale))
        except np.linalg.LinAlgError as error:
            raise ProfileError("the profile equation is singular along the way") from error

    def size(self, change: np.ndarray, shift: float) -> float:
        return max(abs(change / self.scales.of_V).max(), abs(shift) / self.parameter_scale)


def minimise(task: Task, current: Iterate, tolerance: float, steps: int, enough: float = 0.0) -> tuple[Iterate, bool]:
    """The last iterate, and whether it is a minimum: its steps are below the tolerance, or cannot lower the misfit.

    It also stops at a misfit that is low `enough`.
    """
    for _ in range(steps):
        here = Linearised(task, current)
        current = current._replace(misfit=here.defects.norm(), first_scales=current.first_scales or here.scales)
        if current.misfit < enough:
            return current, True
        for _ in range(ATTEMPTS):
            damping = max(current.misfit / current.boldness, LEAST_DAMPING)
            factors = here.factors(damping)
            change, shift = solve(factors, here.defects)
            is_small = here.size(change, shift) < tolerance
            better = _better(here, current, factors, here.nodes - change, current.value - shift)
            if is_small:
                return better or current, True
            if better:
                break
            current = current._replace(boldness=min(current.boldness, current.misfit / LEAST_DAMPING) / 5)
        else:
            return current._replace(boldness=1.0), True
        has_stalled = better.misfit > (1 - 1e-4) * current.misfit
        current = better._replace(boldness=min(4 * better.boldness, 1e4))
        if has_stalled:
            return current, True
    return current, False


def _better(here: Linearised, current: Iterate, factors: Factors, nodes: np.ndarray, value: float) -> Iterate | None:
    for _ in range(CORRECTIONS + 1):
        if not np.isfinite(value) or abs(value - current.value) > here.parameter_scale:
            return None
        try:
            left_over = here.defects_of(nodes, value)
            if left_over.norm() < current.misfit:
                ends = wave_ends(here.task.equations_at(value)) if here.task.is_free else current.ends
                break
        except JaxEvansError:
            return None
        change, shift = solve(factors, left_over)
        nodes = nodes - change
        value = value - shift
    else:
        return None
    n = nodes.shape[-1] // 2
    old_range, new_range = (
        np.ptp(own[..., :n] / here.scales.of_V[:n], axis=(0, 1)).max() for own in (here.nodes, nodes)
    )
    # A pulse that turns upside down in one step has passed through the constant state.
    old_shape, new_shape = (((own - current.ends[0].state) / here.scales.of_V)[..., :n] for own in (here.nodes, nodes))
    if (old_shape * new_shape).sum() <= 0:
        return None
    keeps_type = all(len(old.rates) == len(new.rates) for old, new in zip(current.ends, ends))
    if not keeps_type or new_range < LARGEST_SHRINKAGE * old_range:
        return None
    return current._replace(curve=on_curve(here.edges, nodes, ends), value=value, ends=ends, misfit=left_over.norm())
