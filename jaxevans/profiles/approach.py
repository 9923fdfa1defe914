"""From a start that may be far off to a solution of the general problem."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..equations.laws import Equations, local
from ..errors import ProfileError
from .curves import NODE_SLOPES, ROUGH, Curve, Samples, Scales, halved, joined, node_positions
from .domains import Domain
from .general import GeneralProblem
from .phases import Phase
from .refinement import Iterate, Solution, refine

FIRST_HALVINGS = 8
"""They resolve a layer that is a thousand times thinner than the start is wide."""
NEAR = 0.1
"""A profile within this distance of its start is the one that was meant."""


Distance = Callable[[Curve, Samples, int], float]
"""Of a profile from the samples that it started from, in one component."""


def nearest_from_samples(
    problem: GeneralProblem, samples: Samples, values: np.ndarray, rtol: float, flank: Phase, distance: Distance
) -> Solution:
    """For a hump, which might collapse. It is sought both unanchored and held by its flank, and the nearer is kept."""
    found: list[tuple[float, Solution]] = []
    failures: list[ProfileError] = []
    for anchor in (None, flank):
        try:
            solution = from_samples(problem, samples, values, rtol, anchor)
        except ProfileError as error:
            failures.append(error)
            continue
        offset = distance(solution.iterate.curve, samples, problem.phases[0].component)
        found.append((offset, solution))
        if offset < NEAR:
            break
    if not found:
        raise failures[0]
    return min(found, key=lambda entry: entry[0])[1]


def from_samples(
    problem: GeneralProblem, samples: Samples, values: np.ndarray, rtol: float, anchor: Phase | None = None
) -> Solution:
    """The problem's own phases come last, since they would drag the wave across its mesh while its shape changes."""
    start, shift = start_at_phase(problem, samples, values, anchor or problem.phases[0])
    rough = replace(problem, phases=[anchor] if anchor else []).approach(start)
    return from_translate(problem, rough, rtol, near=-shift)


def start_at_phase(
    problem: GeneralProblem, samples: Samples, values: np.ndarray, phase: Phase
) -> tuple[Iterate, float]:
    """It meets the phase condition. Also, the x of the samples at which they do."""
    equations = problem.equations_at(values)
    domain = equations.geometry.domain(equations, samples.U)
    shift = equations.geometry.center(samples, equations, phase)
    curve = first_curve(equations, samples._replace(x=samples.x - shift), domain)
    return Iterate(curve, values, domain), shift


def from_translate(problem: GeneralProblem, rough: Iterate, rtol: float, near: float = 0.0) -> Solution:
    """From a rough profile that need not meet the phases."""
    equations = problem.equations_at(rough.values)
    samples = rough.curve.samples()
    problem = replace(problem, phases=equations.geometry.revised_phases(problem.phases, samples.U))
    center = equations.geometry.center(samples, equations, problem.phases[0], near)
    return refine(problem, problem.approach(rough._replace(curve=rough.curve.translated(center))), rtol)


def first_curve(equations: Equations, samples: Samples, domain: Domain) -> Curve:
    """Samples of U that are centred at x = 0, with the F that they imply, on a rough mesh."""
    n = equations.n
    ranges = np.ptp(np.vstack([samples.U, equations.left, equations.right]), axis=0)
    ranges = np.maximum(ranges, domain.least_ranges(ranges))
    ranges = np.maximum(ranges, 1e-6 * ranges.max())
    function, core, edges = domain.extended(samples, Scales(ranges), ROUGH)
    # A sharp corner or noise in a guess is not worth more intervals than it has samples.
    for _ in range(FIRST_HALVINGS):
        if len(edges) < max((len(core.x) - 1) / 4, 40):
            edges = halved(function, edges, ranges)

    U = function(node_positions(edges))
    laws = local(equations, U.reshape(-1, n))
    slopes = (NODE_SLOPES @ U / np.diff(edges)[:, None, None]).reshape(-1, n, 1)
    F = laws.flux[:, 0] - (laws.viscosity[:, 0, 0] @ slopes)[..., 0]
    return domain.curve(edges, joined(np.concatenate([U, F.reshape(U.shape)], -1)))
