"""What is asked of a solution before it becomes a `Profile`: that it is resolved, smooth, and determined."""

from contextlib import suppress

import numpy as np

from ..equations.hypotheses import degenerate
from ..equations.laws import Equations, local
from ..equations.symmetries import TRANSLATION, Symmetries, symmetries_of
from ..errors import HypothesisError, InputError, ProfileError
from .curves import Curve
from .general import GeneralProblem, Linearised, damping_for
from .narrow import missed_edges
from .refinement import NO_NUMBERS, Solution, refine
from .switch_refusals import refuse_constant_on_a_kink, refuse_lying_on_a_kink, require_tails_beside_kinks
from .unknowns import Unknowns

LOOSE = 1e-3
"""A number that has more than this share in a direction in which the profile can move is not determined."""


def finished(solution: Solution, rtol: float) -> tuple[Solution, Symmetries]:
    """With the laws resolved along it, and `checked` by its geometry."""
    problem, found, _, others = solution
    edges = missed_edges(solution.equations, found.curve, rtol)
    if len(edges):
        finer = problem.approach(found._replace(curve=found.curve.with_edges(edges)))
        solution = refine(problem, finer, rtol)._replace(others=others)
    equations = solution.equations
    if equations.program.thresholds.any():
        curve = solution.iterate.curve
        scales = problem.scales(solution.iterate)
        if curve.is_constant(scales, equations.n):
            refuse_constant_on_a_kink(equations, curve.nodes[0, 0, : equations.n], scales.ranges[: equations.n])
        else:
            refuse_lying_on_a_kink(equations, curve)
            require_tails_beside_kinks(equations, curve)
    return equations.geometry.checked(solution, rtol)


def require_smooth(equations: Equations, curve: Curve) -> None:
    """Hypothesis (H1) must hold all along it."""
    x, states, _ = curve.samples()
    is_degenerate = degenerate(local(equations, states[::4]).profile_matrix(equations.hyperbolic))
    if is_degenerate.any():
        raise HypothesisError(
            f"hypothesis (H1) fails along the profile, near x = {x[::4][np.argmax(is_degenerate)]:.3g}: a mode without "
            "viscosity travels with the wave there, or the viscosity vanishes. Such a profile is not smooth: change "
            "the speed or a parameter."
        )


def free_directions(solution: Solution) -> tuple[int, Linearised]:
    """In how many ways it can move while its numbers and its translate stay; and the problem that says so."""
    problem = solution.problem
    equations = solution.equations
    fixed = solution.iterate._replace(values=NO_NUMBERS)
    held = GeneralProblem(lambda _: equations, NO_NUMBERS, problem.phases[:1], problem.effort)
    linearised = Linearised(held.with_kicks(fixed), fixed)
    return len(linearised.free_directions(damping_for(solution.error))), linearised


def settled_but_for_symmetries(solution: Solution, rtol: float) -> tuple[Solution, Symmetries]:
    """A direction that is nearly free may be no symmetry. Then the profile is moved along it until it settles."""
    problem = solution.problem
    assert isinstance(problem, GeneralProblem)
    loose, linearised = free_directions(solution)
    if not loose:
        return solution, TRANSLATION
    equations = solution.equations
    states = np.asarray(solution.iterate.curve.nodes)[:, ::3].reshape(-1, 2 * equations.n)
    scales, length = linearised.extent
    symmetries = symmetries_of(equations, states, scales[: equations.n], length)
    if loose >= symmetries.count:
        with suppress(ProfileError):
            settled = refine(problem, problem.settled(solution.iterate), rtol)
            if settled.iterate.misfit < solution.iterate.misfit:
                solution = settled
    return solution, symmetries


def refuse_loose_numbers(solution: Solution, unknowns: Unknowns) -> None:
    """Each direction in which the numbers can move while the profile stays one shows a number too many."""
    if not (unknowns.places and isinstance(solution.problem, GeneralProblem)):
        return
    linearised = Linearised(solution.problem.with_kicks(solution.iterate), solution.iterate)
    directions = linearised.free_directions(damping_for(solution.error))
    motions = directions[:, -len(unknowns.places) :]
    if too_many := int((np.linalg.svd(motions, compute_uv=False) > LOOSE).sum()):
        names = unknowns.names
        loose = [name for name, size in zip(names, np.linalg.norm(motions, axis=0)) if size > LOOSE] or names
        needed = len(names) - too_many
        advice = f"Free only {needed}." if needed > 0 else "Leave free out."
        raise InputError(
            f"these waves exist for a whole range of {' and '.join(loose)}, so it cannot be solved for: the problem "
            f"needs {max(needed, 0)} free number(s), and you have freed {len(names)}. {advice}"
        )
