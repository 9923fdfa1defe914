"""From a start to a profile: a search on a rough mesh, and then finer meshes and longer domains."""

from typing import NamedTuple

import numpy as np

from ...errors import ProfileError
from ..refinement import DECAY, NOISE, interval_errors
from .defects import measure_scales
from .iteration import Iterate, Linearised, Task, minimise, on_curve
from .least_squares import solve
from .meshes import ROUGH, SIZES, end_distances, lengthened, refined, remeshed, shortened

STEPS_PER_MESH = 10
ROUGH_MESHES = 40
FINE_MESHES = 10
PATIENCE = 3
PROGRESS = 0.85
"""A search whose steps on that many meshes leave more than this share of the misfit is given up."""
NEARLY_A_SOLUTION = 1e-3
LARGEST_MISFIT = 1e-7
"""A speed or an end state typed to eight digits leaves about this much. It counts in the error of the profile."""
ERROR_PER_MISFIT = 10
COLLAPSED = 0.02
"""Of the size of the guess."""
SETTLING_STEPS = 20
MENDING_STEPS = 15
HOLDING = 1e-5
"""A damping that holds a nearly free direction still."""
LONGEST_SETTLING_STEP = 0.07
"""Relative to the profile."""


class Solution(NamedTuple):
    iterate: Iterate
    error: float


def _scales(task: Task, current: Iterate) -> np.ndarray:
    return measure_scales(task.equations_at(current.value), current.curve, current.first_scales).of_V


def _amplitude(current: Iterate) -> float:
    nodes = np.asarray(current.curve.nodes)
    return float(np.ptp(nodes[..., : nodes.shape[-1] // 2], axis=(0, 1)).max())


def approach(task: Task, current: Iterate, budget: int) -> Iterate:
    """A rough profile. Raises ProfileError with a short reason if the start leads to none.

    It gives up once the task's work has passed the budget.
    """
    first_amplitude = _amplitude(current)
    misfits = [np.inf] * PATIENCE
    for _ in range(ROUGH_MESHES):
        current, is_minimum = minimise(task, current, ROUGH / 10, STEPS_PER_MESH, enough=LARGEST_MISFIT)
        if _amplitude(current) < COLLAPSED * first_amplitude:
            raise ProfileError("it collapses to the constant state")
        scales = _scales(task, current)
        curve = refined(lengthened(current.curve, current.ends, scales, 10 * ROUGH), current.ends, scales)
        is_resolved = len(curve.nodes) == len(current.curve.nodes)
        if is_resolved and is_minimum and current.misfit < NEARLY_A_SOLUTION:
            return current
        if (is_resolved and is_minimum) or current.misfit > PROGRESS * misfits[-PATIENCE]:
            break
        if task.work.intervals > budget:
            raise ProfileError(f"the budget of work for this start ran out, at a misfit of {current.misfit:.1e}")
        misfits.append(current.misfit)
        current = current._replace(curve=curve)
    raise ProfileError(f"the misfit of the profile equation stays at {current.misfit:.1e}")


def polish(task: Task, current: Iterate, rtol: float) -> Solution:
    """From a rough profile, or from that of a nearby wave."""
    tolerance = max(rtol, NOISE)
    first_amplitude = _amplitude(current)
    for _ in range(FINE_MESHES):
        current, is_minimum = minimise(task, current._replace(boldness=1e4), np.sqrt(tolerance) / 100, STEPS_PER_MESH)
        if not is_minimum and current.misfit < LARGEST_MISFIT:  # its steps creep
            current, is_minimum = minimise(task, settled(task, current), np.sqrt(tolerance) / 100, STEPS_PER_MESH)
        if not is_minimum or current.misfit > NEARLY_A_SOLUTION or _amplitude(current) < first_amplitude / 2:
            break
        scales = _scales(task, current)
        floor = max(ERROR_PER_MISFIT * current.misfit, NOISE)
        error = float(interval_errors(np.asarray(current.curve.nodes), scales).max())
        distance = float(end_distances(current.curve, scales).max())
        is_resolved = error <= max(tolerance, min(floor, LARGEST_MISFIT) / 100)
        if is_resolved and distance <= max(30 * DECAY * tolerance, floor) and len(current.curve.nodes) in SIZES:
            if current.misfit > max(LARGEST_MISFIT, rtol):
                break
            return Solution(current, max(error, distance, floor))
        curve = shortened(current.curve, current.ends, scales, max(DECAY * tolerance, NOISE / 10))
        curve = lengthened(curve, current.ends, scales, max(10 * DECAY * tolerance, NOISE / 2))
        current = current._replace(curve=remeshed(curve, current.ends, scales, tolerance))
    raise ProfileError(f"the misfit of the profile equation stays at {current.misfit:.1e}")


def settled(task: Task, current: Iterate) -> Iterate:
    """Further along a direction that is nearly free and yet no symmetry, such as the distance between two far humps.

    The usual damping holds back every step that way. So a step is taken almost undamped. Damped steps with the same
    Jacobian then mend what it does to the other directions, and leave that one alone.
    """
    for _ in range(SETTLING_STEPS):
        if current.misfit < NOISE / ERROR_PER_MISFIT or task.is_free:
            break
        here = Linearised(task, current)
        change, _ = solve(here.factors(current.misfit / 10), here.defects)
        nodes = here.nodes - change * min(1, LONGEST_SETTLING_STEP / here.size(change, 0))
        damped = here.factors(HOLDING)
        for _ in range(MENDING_STEPS):
            nodes = nodes - solve(damped, here.defects_of(nodes, current.value))[0]
        misfit = here.defects_of(nodes, current.value).norm()
        # Far from the solution the misfit may rise for a while, as the force between two humps does.
        if not misfit < 2 * current.misfit:
            break
        has_arrived = here.size(change, 0) < LONGEST_SETTLING_STEP and misfit > PROGRESS * current.misfit
        if has_arrived:
            break
        current = current._replace(curve=on_curve(here.edges, nodes, current.ends), misfit=misfit)
    return current
