"""`solve_profile`: from the user's arguments to the search, and from its result to a checked `Profile`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..equations.added_modes import with_natural_rate
from ..equations.planar import Planar
from ..equations.rest_states import straight_line
from ..equations.symmetries import TRANSLATION, Symmetries
from ..errors import InputError, ProfileError
from ..support import arguments
from ..support.progress import logger, long_work, report
from ..support.tracing import Numbers, detach, eagerly, first_order_only, is_traced
from .checks import finished, refuse_loose_numbers
from .collocation import end_states, with_flux
from .curves import Curve, Samples
from .general import FULL_TRUST, GeneralProblem
from .guesses import guess_samples
from .memory import Posed, current_memory, memory_of, recall, remember
from .narrow import FOR_DERIVATIVES, changes_of_laws, missed_edges
from .phases import given_phases
from .profile import Profile, Subject
from .refinement import LARGEST_MISFIT, Solution, newton_step
from .search import ProfileRequest, Search
from .shooting import edges_against_growth
from .straying import warn_if_far
from .unknowns import SPEED, Unknowns, free_unknowns


def solve_profile(
    shock: Subject,
    guess: Any = None,
    *,
    rtol: float = 1e-10,
    phase: Mapping[Any, Any] | None = None,
    free: str | Sequence[str] | None = None,
    method: str = "collocation",
    jump: bool = False,
) -> Profile:
    """The profile of a shock or a wave. It is differentiable in everything that they depend on.

    Args:
        shock: a `Shock`, a `Wave` or a `PeriodicWave`. A `Profile` is solved again, starting from itself.
        guess: a nearby `Profile`, a function of x, samples `(x, U)`, or expressions such as `{"u": "3*sech(x/2)^2"}`.
            With one unknown, the expression alone serves. The function's result and U may be dicts by name too.
            It is only a start: the result is the profile nearest to it, to `rtol`, and `guess_residual` says how well
            the guess did. A pulse needs one. A train without one is
            followed from the constant state in its `mean`.
        rtol: the error allowed, relative to each component's range.
        phase: values at x = 0, as `{index or name: value}`. One fixes the translate, and an overcompressive shock takes
            as many as its family has parameters. By default, components lie midway between their end values, and a
            train has the crest of its first unknown there. Between two walls the values are those at the middle.
        free: one name or a list of them, to solve for along with the profile: "speed", an entry of `params`, or a part
            of an end state such as "left.0" or "left.fuel". An undercompressive shock needs that, and so does a wave
            whose speed is unknown. What the jump condition ties to them follows. A train also has "period" and
            "mean.u".
        method: "collocation", or "shooting", which is slower and serves as an independent check.
        jump: whether the profile jumps at x = 0, as that of a hyperbolic system with a source may. The jump keeps to
            the jump condition of the equations as they are written, and to the entropy conditions.

    Returns:
        The `Profile`. Its `shock` holds the solved values of `free`.

    Raises:
        ProfileError: if none exists or none is found. The message lists what was tried.

    Example:
        >>> import jaxevans as je
        >>> profile = je.solve_profile(je.models.burgers(), phase={"u": 0.5})
        >>> print(f"{profile(0.0)[0]:.8f}")
        0.50000000
    """
    has_users_guess = guess is not None
    if isinstance(shock, Profile):
        guess = guess if has_users_guess else shock
        jump = jump or bool(shock.curve.jumps)
        shock = shock.shock
    arguments.instance(shock, Planar, "a Shock, a Wave or a PeriodicWave, such as je.models.burgers()")
    rtol = float(arguments.between("rtol", rtol, 1e-14, 1e-2, closed=True))
    arguments.choice("method", method, ("collocation", "shooting"))
    phases = given_phases(phase, shock)
    with_jump = shock.equations.geometry.with_jump(shock) if jump else None
    if current_memory().only_poses:
        raise Posed(shock)

    with eagerly(shock, phases), long_work():
        report("solving for the profile")
        freed = free_unknowns(shock, free)._replace(geometry=with_jump)
        shock = with_natural_rate(shock, SPEED in freed.places)
        samples = None if guess is None else guess_samples(guess, detach(shock))
        shock = shock.equations.geometry.prepared(shock, samples, freed)
        search = _search_for(detach(shock), freed, samples, detach(phases), rtol)

        has_forerunner = recall(search.request.pattern, samples)
        continued = search.continued(guess, current_memory())
        solution = search.find(samples, continued)
        unknowns = search.unknowns_of(solution)

        solution, symmetries = finished(solution, rtol)
        refuse_loose_numbers(solution, unknowns)
        solution, close_edges = _with_changes_resolved(solution, shock, rtol)
        if close_edges is None and isinstance(guess, Profile) and continued:  # its mesh may have had them already
            close_edges = guess.close_edges
        if method == "shooting":
            solution = _by_shooting(solution, rtol)
        remember(solution, is_continued=continued is not None)

        equations = solution.equations
        if samples is not None and has_users_guess and not (has_forerunner and continued):
            warn_if_far(solution.iterate.curve, samples, equations)
        profile = profile_of(shock, unknowns, solution, symmetries, phases)
        if profile.repeats > 1:
            logger.warning(f"jaxevans: this train repeats itself {profile.repeats} times within the given period.")
        residual = equations.geometry.guess_residual(equations, samples) if samples else None
        return replace(profile, guess_residual=residual, close_edges=close_edges)


def _search_for(
    pattern: Planar, freed: Unknowns, guess: Samples | None, phases: Mapping[int, Numbers], rtol: float
) -> Search:
    geometry = freed.geometry or pattern.equations.geometry
    if guess is None:
        states = straight_line(pattern.equations, np.linspace(0, 1, 65))
    else:
        states = guess.U[:: len(guess.U) // 150 + 1]
    unknowns = geometry.tied(freed, pattern, states)
    values = {component: float(value) for component, value in phases.items()}
    return geometry.search(ProfileRequest(pattern, unknowns, states, values, rtol))


def _with_changes_resolved(solution: Solution, pattern: Planar, rtol: float) -> tuple[Solution, np.ndarray | None]:
    """For a derivative, and with the edges that it needs. No mesh adapts to a narrow term whose factor is 0."""
    changes = changes_of_laws(pattern.equations, solution.equations)
    if changes is None:
        return solution, None
    problem, found, _, _ = solution
    edges = missed_edges(solution.equations, found.curve, max(rtol, FOR_DERIVATIVES), changes)
    if not len(edges):
        return solution, None
    return solution._replace(iterate=problem.solve(found._replace(curve=found.curve.with_edges(edges)), rtol)), edges


def _by_shooting(solution: Solution, rtol: float) -> Solution:
    """The profile whose nodes lie on one orbit of diffrax. Collocation supplies only the mesh and the start."""
    old, start, error, others = solution
    problem = GeneralProblem(old.equations_at, old.units, old.phases, old.effort, by_shooting=True)
    curve = with_flux(start.curve, solution.equations)
    curve = curve.with_edges(edges_against_growth(solution.equations, curve))
    found, is_minimum = problem.minimise(start._replace(curve=curve, trust=FULL_TRUST), np.sqrt(rtol) / 100)
    if not is_minimum or found.misfit > max(LARGEST_MISFIT, rtol):
        raise ProfileError(f"the orbits of multiple shooting still miss each other by {found.misfit:.1e}")
    others = tuple(_by_shooting(other, rtol) for other in others)
    return Solution(replace(problem, by_shooting=False), found, max(error, found.misfit), others)


def profile_of(
    pattern: Planar, unknowns: Unknowns, solution: Solution, symmetries: Symmetries, phases: Mapping[int, Numbers]
) -> Profile:
    """It carries the derivatives that the pattern or the user's phases do."""
    geometry = solution.equations.geometry
    found = solution.iterate
    residual = geometry.residual(solution)
    pattern = geometry.beside(pattern, found.curve)
    curve = found.curve
    values = found.values
    if is_traced(pattern, phases):
        curve, values = _with_derivatives(pattern, unknowns, solution, phases)
    pattern, curve = geometry.solved(unknowns.pattern_at(pattern, values), curve)
    equations = pattern.equations
    if typed := pattern.system.typed:
        states = np.asarray(found.curve.nodes)[..., : equations.n].reshape(-1, equations.n)
        typed.pde.refuse_negative_roots(states, detach(pattern.params), "along the profile")
    if is_traced(equations):
        ends = end_states(equations, curve.nodes.shape[-1])
        curve = replace(curve, edges=equations.geometry.mesh(curve.edges), ends=ends)
    return Profile(
        shock=pattern,
        residual=residual,
        error=solution.error,
        guess_residual=None,
        curve=curve,
        conditions=solution.problem.conditions(found),
        others=tuple(_other_profiles(pattern, solution)),
        symmetries=symmetries.count,
        chains=symmetries.chains,
        has_symmetries=symmetries.count > 0,
        unknowns=unknowns,
        repeats=geometry.repeats(solution),
    )


def _with_derivatives(
    pattern: Planar, unknowns: Unknowns, solution: Solution, phases: Mapping[int, Numbers]
) -> tuple[Curve, Numbers]:
    """The curve and the unknown numbers, after one traced step of Newton's method."""
    found = solution.iterate
    curve = found.curve
    problem = solution.problem.with_kicks(found)
    factors = memory_of(curve).factors = problem.factors(found, solution.error)
    conditions = problem.conditions(found)
    if is_traced(phases):
        conditions = conditions.with_targets(jnp.array([phase.target(phases) for phase in problem.phases]))
    equations = unknowns.equations_at(pattern, found.values)
    nodes, values, _ = newton_step(equations, curve.edges, curve.nodes, found.values, conditions, factors)
    curve = replace(curve, nodes=first_order_only(nodes))
    return curve, first_order_only(values) if unknowns.places else found.values


def _other_profiles(shock: Planar, solution: Solution) -> Iterator[Profile]:
    for other in solution.others:
        # An orbit along which a hypothesis fails is no profile.
        with suppress(InputError):
            yield profile_of(detach(shock), Unknowns(), other, TRANSLATION, {})
