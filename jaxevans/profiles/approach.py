"""From a start that may be far off to a solution of the general problem."""

from dataclasses import replace

import numpy as np

from ..equations.laws import Equations, local
from ..equations.rest_states import is_pulse
from ..errors import ProfileError
from ..kinds.train.cells import domain_along
from .curves import NODE_SLOPES, ROUGH, Curve, Samples, Scales, halved, joined, node_positions
from .domains import Domain
from .general import GeneralProblem
from .phases import Phase, center_of, on_a_train, on_the_flank
from .refinement import Iterate, Solution, refine

FIRST_HALVINGS = 8
"""They resolve a layer that is a thousand times thinner than the start is wide."""
NEAR = 0.1
"""A pulse within this distance of its start is the one that was meant."""
KEPT_HEIGHT = 0.7
"""So is a train that keeps this share of its height."""


def from_samples(
    problem: GeneralProblem, samples: Samples, values: np.ndarray, rtol: float, height: Phase | None = None
) -> Solution:
    """A pulse is sought both unanchored and held by its flank, and the one nearer to the start is kept.

    So is a train. With a `height`, its extremum at x = 0 is held at that.
    """
    equations = problem.equations_at(values)
    if height is not None:
        held = replace(problem, phases=[*problem.phases, height])
        return refine(held, held.approach(_start(held, samples, values, held.phases[0])[0]), rtol)
    found: list[tuple[float, Solution]] = []
    failures: list[ProfileError] = []
    for anchor in [None, on_the_flank(samples, equations)] if is_pulse(equations) else [None]:
        try:
            solution = _from_anchor(problem, samples, values, anchor, rtol)
        except ProfileError as error:
            failures.append(error)
            continue
        distance = _distance if equations.period is None else _loss_of_height
        found.append((distance(solution.iterate.curve, samples, problem.phases[0].component), solution))
        if found[-1][0] < NEAR:
            break
    if not found:
        raise failures[0]
    return min(found, key=lambda entry: entry[0])[1]


def _from_anchor(
    problem: GeneralProblem, samples: Samples, values: np.ndarray, anchor: Phase | None, rtol: float
) -> Solution:
    """The problem's own phases come last, since they would drag the wave across its mesh while its shape changes."""
    start, shift = _start(problem, samples, values, anchor or problem.phases[0])
    rough = replace(problem, phases=[anchor] if anchor else []).approach(start)
    return from_translate(problem, rough, rtol, near=-shift)


def _start(problem: GeneralProblem, samples: Samples, values: np.ndarray, phase: Phase) -> tuple[Iterate, float]:
    """It meets the phase condition. Also, the x of the samples at which they do."""
    equations = problem.equations_at(values)
    domain = domain_along(equations, samples.U)
    shift = center_of(samples, equations, phase)
    curve = _first_curve(equations, samples._replace(x=samples.x - shift), domain)
    return Iterate(curve, values, domain), shift


def from_translate(problem: GeneralProblem, rough: Iterate, rtol: float, near: float = 0.0) -> Solution:
    """From a rough profile that need not meet the phases."""
    equations = problem.equations_at(rough.values)
    samples = rough.curve.samples()
    first, *others = problem.phases
    if equations.period is not None and first.value is None:
        problem = replace(problem, phases=[on_a_train(samples.U, first.component), *others])
    center = center_of(samples, equations, problem.phases[0], near)
    return refine(problem, problem.approach(rough._replace(curve=rough.curve.translated(center))), rtol)


def _first_curve(equations: Equations, samples: Samples, domain: Domain) -> Curve:
    """Samples of U that are centred at x = 0, with the F that they imply, on a rough mesh."""
    n = equations.n
    ranges = np.ptp(np.vstack([samples.U, equations.left, equations.right]), axis=0)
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


def _distance(curve: Curve, samples: Samples, component: int) -> float:
    """In the mean square of one component, relative to the samples, for the translate that fits best."""
    rest = curve.ends[0, component]
    heights = samples.U[:, component] - rest
    visible = samples.x[abs(heights) > 1e-2 * abs(heights).max()]
    x = 1.5 * (np.ptp(visible) + abs(visible).min()) * np.linspace(-1, 1, 2001)
    own = curve(x)[:, component] - rest
    given = np.interp(x + visible.mean(), samples.x, heights)
    square = own @ own + given @ given - 2 * np.correlate(own, given, "full").max()
    return float(np.sqrt(abs(square) / (given @ given)))


def _loss_of_height(curve: Curve, samples: Samples, component: int) -> float:
    """The guess of a train is often a mere cosine, so only its height says which train is meant."""
    ratio = np.ptp(curve.nodes[..., component]) / np.ptp(samples.U[:, component])
    return 0.0 if ratio > KEPT_HEIGHT else float(1 - ratio)
