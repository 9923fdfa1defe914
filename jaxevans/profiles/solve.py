"""`solve_profile`: from the user's arguments to the search, and from its result to a checked `Profile`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import jax.numpy as jnp
import numpy as np

from ..equations.added_modes import with_natural_rate
from ..equations.hypotheses import check_structure, degenerate, naming_roll_waves
from ..equations.laws import Equations, local
from ..equations.planar import Planar
from ..equations.rest_states import straight_line
from ..equations.symmetries import TRANSLATION, Symmetries, symmetries_of
from ..errors import HypothesisError, InputError, JaxEvansError, ProfileError
from ..kinds.front.invasion import selected_front
from ..kinds.front.wave import Wave
from ..kinds.jump.search import JumpSearch, must_jump, require_admissible, require_hyperbolic
from ..kinds.shock.square import shock_residual
from ..kinds.shock.wave import Shock
from ..kinds.train.cells import Cell, mean_of, repeats_of
from ..kinds.train.search import TrainSearch
from ..kinds.train.wave import PeriodicWave, binding_means, check_at_mean
from ..numerics.nodes import interpolation
from ..support import arguments
from ..support.progress import logger, long_work, report
from ..support.tracing import Numbers, detach, eagerly, first_order_only, is_traced
from .collocation import end_states, in_period, with_flux
from .curves import NODES, Curve, Samples
from .general import FULL_TRUST, GeneralProblem, Linearised, damping_for
from .guesses import guess_samples
from .memory import Posed, current_memory, memory_of, recall, remember
from .narrow import FOR_DERIVATIVES, changes_of_laws, missed_edges
from .phases import given_phases
from .profile import AnyPattern, Profile, Subject
from .refinement import LARGEST_MISFIT, NO_NUMBERS, Solution, newton_step, refine
from .search import Search, numbers_needed
from .shooting import edges_against_growth
from .starts import guess_residual
from .steps import (
    facing_the_guess,
    naming_steps,
    refuse_lying_on_a_kink,
    refuse_step_in_a_shock,
    require_tails_beside_kinks,
)
from .straying import warn_if_far
from .unknowns import SPEED, Unknowns, free_unknowns, speed_from_jump, with_tied

LOOSE = 1e-3
"""A number that has more than this share in a direction in which the profile can move is not determined."""
CHECKED_AT = np.array([0.0, 0.25, 0.5, 0.75])
"""On each interval. They are neither nodes nor Gauss points, but for the edges."""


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
            train has the crest of its first unknown there.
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
        jump = jump or shock.unknowns.has_jump
        shock = shock.shock
    arguments.instance(shock, AnyPattern, "a Shock, a Wave or a PeriodicWave, such as je.models.burgers()")
    rtol = float(arguments.between("rtol", rtol, 1e-14, 1e-2, closed=True))
    arguments.choice("method", method, ("collocation", "shooting"))
    phases = given_phases(phase, shock)
    if jump:
        require_hyperbolic(shock)
        if phases:
            raise InputError("a jump lies at x = 0, which fixes the translate. Leave phase out.")
    if current_memory().only_poses:
        raise Posed(shock)
    with eagerly(shock, phases), long_work():
        report("solving for the profile")
        shock = with_natural_rate(shock, SPEED in free_unknowns(shock, free).places)
        fixed = detach(shock)
        refuse_step_in_a_shock(fixed.equations)
        samples = None if guess is None else guess_samples(guess, fixed)
        shock = facing_the_guess(shock, samples)
        fixed = detach(shock)
        states = straight_line(fixed.equations, np.linspace(0, 1, 65))
        if samples is not None:
            states = samples.U[:: len(samples.U) // 150 + 1]
        unknowns = _unknowns(fixed, free, states)._replace(has_jump=bool(jump))
        kind: type[Search] = JumpSearch if jump else Search
        if isinstance(shock, PeriodicWave):
            kind = TrainSearch
            shock = _with_rough_means(shock, unknowns, samples)
            fixed = detach(shock)
        search = kind(fixed, unknowns, states, {key: float(value) for key, value in detach(phases).items()}, rtol)

        has_forerunner = recall(fixed, samples)
        continued = _from_nearby(search, guess)

        def any_profile() -> Solution:
            with naming_steps(fixed.equations, states):
                return continued or _searched(search, samples)

        solution = selected_front(search, any_profile) if unknowns.places == (SPEED,) else any_profile()
        unknowns = unknowns._replace(steep=solution.equations.steep)
        solution, symmetries = finished(solution, rtol)
        _refuse_gap(solution, rtol)
        _refuse_loose_numbers(solution, unknowns)
        solution, close_edges = _with_changes_resolved(solution, shock, rtol)
        if close_edges is None and isinstance(guess, Profile) and continued:  # its mesh may have had them already
            close_edges = guess.close_edges
        if method == "shooting":
            solution = _by_shooting(solution, rtol)
        remember(solution, is_continued=continued is not None)
        if samples is not None and has_users_guess and not (has_forerunner and continued):
            warn_if_far(solution.iterate.curve, samples, solution.equations)
        profile = profile_of(shock, unknowns, solution, symmetries, phases)
        if profile.repeats > 1:
            logger.warning(f"jaxevans: this train repeats itself {profile.repeats} times within the given period.")
        residual = guess_residual(solution.equations, samples) if samples else None
        return replace(profile, guess_residual=residual, close_edges=close_edges)


def _searched(search: Search, guess: Samples | None) -> Solution:
    """If a hyperbolic system has no smooth profile, the error says whether it has one with a jump."""
    pattern = search.pattern
    if isinstance(pattern, PeriodicWave):
        with naming_roll_waves(pattern.equations):
            return search.run(guess)
    if (
        type(search) is not Search
        or not isinstance(pattern, Wave)
        or pattern.equations.hyperbolic < pattern.equations.n
    ):
        return search.run(guess)
    equations = pattern.equations
    try:
        speed = speed_from_jump(equations, search.states, search.unknowns) if SPEED in search.unknowns.places else None
        is_speed_known = speed is not None or SPEED not in search.unknowns.places
        if is_speed_known and must_jump(equations if speed is None else equations.moved(speed=np.array(speed))):
            raise HypothesisError(
                "no smooth profile connects these states, since hypothesis (H1) fails between them: a characteristic "
                "travels with the wave at a sonic point."
            )
        return search.run(guess)
    except (ProfileError, HypothesisError) as error:
        with suppress(JaxEvansError):
            require_hyperbolic(pattern)
            JumpSearch(pattern, search.unknowns._replace(has_jump=True), search.states, {}, 1e-6).run(None)
            error.args = (f"{error} But there is a profile with a jump: pass jump=True to solve_profile.",)
        raise


def _with_rough_means(train: PeriodicWave, unknowns: Unknowns, guess: Samples | None) -> PeriodicWave:
    """Those that the user has left out are the guess's. One that is free counts as given."""
    if guess is not None:
        train = train.with_means(guess.U[:-1].mean(0), keeps_given=True)
    freed = {entry for part, entry in unknowns.places if part == "both"}
    given = tuple(sorted(freed.union(train.equations.given_means)))
    train = train.changed(train.equations.moved(given_means=given), train.params)
    if guess is not None:
        check_at_mean(detach(train))
        binding_means(detach(train.equations), guess.U[::25], train.system)
    return train


def _unknowns(pattern: Planar, free: Any, states: np.ndarray) -> Unknowns:
    """Those that are free, and those that are tied to them."""
    freed = free_unknowns(pattern, free)
    if freed.names and isinstance(pattern, Shock) and pattern.compressivity > 0:
        raise InputError(
            f"free= is for an undercompressive shock, but this {pattern.kind} shock has n{pattern.compressivity:+d} "
            "incoming characteristics, so it needs 0 free numbers. Leave free out."
        )
    unknowns = with_tied(freed, pattern, states)
    # If the profile needs no tuning, a free parameter can only be meant to satisfy the jump condition by itself.
    needed = None if unknowns == freed else numbers_needed(pattern.equations, states)
    is_only_params = all(place.part == "params" for place in freed.places)
    return freed if is_only_params and needed is not None and needed <= 0 else unknowns


def _from_nearby(search: Search, guess: Any) -> Solution | None:
    """From the user's profile, or else from the one before it on a track."""
    equations = search.pattern.equations
    if (
        isinstance(guess, Profile)
        and equations.is_wave
        and guess.shock.equations.is_wave
        and guess.shock.equations.added == equations.added
        and (guess.shock.equations.period is None) == (equations.period is None)
        and guess.unknowns.has_jump == search.unknowns.has_jump
    ):
        nearby = detach(guess)
        search = search.like(nearby.unknowns.steep)
        return search.from_nearby(nearby.curve, search.values_at(float(equations.speed) or float(nearby.shock.speed)))
    memory = current_memory()
    if memory.solution is None or (guess is not None and search.is_square):
        return None
    last = memory.solution.iterate
    is_alike = memory.solution.equations.program.code == equations.program.code
    is_alike &= (memory.solution.equations.period is None) == (equations.period is None)
    is_alike &= memory.solution.equations.has_jump == search.unknowns.has_jump
    if is_alike and len(last.values) == len(search.unknowns.places):
        return search.like(memory.solution.equations.steep).from_nearby(last.curve, last.values, memory.factors)
    return None


def finished(solution: Solution, rtol: float) -> tuple[Solution, Symmetries]:
    """With the laws resolved along it, and settled in every direction that is no symmetry."""
    problem, found, _, others = solution
    if len(edges := missed_edges(solution.equations, found.curve, rtol)):
        finer = problem.approach(found._replace(curve=found.curve.with_edges(edges)))
        solution = refine(problem, finer, rtol)._replace(others=others)
        found = solution.iterate
    equations = solution.equations
    if equations.program.thresholds.any():
        refuse_lying_on_a_kink(equations, found.curve)
        if equations.period is None:
            require_tails_beside_kinks(equations, found.curve)
    if not (equations.is_wave and isinstance(problem, GeneralProblem)):
        return solution, TRANSLATION

    (require_admissible if equations.has_jump else _check_along)(equations, found.curve)
    translate_only = GeneralProblem(lambda _: equations, NO_NUMBERS, problem.phases[:1], problem.effort)
    fixed = found._replace(values=NO_NUMBERS)
    linearised = Linearised(translate_only.with_kicks(fixed), fixed)
    symmetries = TRANSLATION
    if loose := len(linearised.free_directions(damping_for(solution.error))):
        states = np.asarray(found.curve.nodes)[:, ::3].reshape(-1, 2 * equations.n)
        symmetries = symmetries_of(equations, states, linearised.extent.of_V[: equations.n], linearised.extent.length)
    if loose >= symmetries.count:
        with suppress(ProfileError):
            solution = min(solution, refine(problem, problem.settled(found), rtol), key=lambda own: own.iterate.misfit)
    return solution, symmetries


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


def _refuse_gap(solution: Solution, rtol: float) -> None:
    gap = solution.iterate.gap
    if (size := abs(gap).max(initial=0)) > 100 * max(rtol, solution.error):
        raise ProfileError(
            "no profile connects these states: the shock is undercompressive, and the orbits from its two ends miss "
            f"each other by {size:.1e} of the jump. It needs {len(gap)} free number(s): solve for them as in "
            'solve_profile(shock, free="speed"), or with names of entries of params or of an end state.'
        )


def _refuse_loose_numbers(solution: Solution, unknowns: Unknowns) -> None:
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
    pattern: Any, unknowns: Unknowns, solution: Solution, symmetries: Symmetries, phases: Mapping[int, Numbers]
) -> Profile:
    """It carries the derivatives that the pattern or the user's phases do."""
    problem, found, error, _ = solution
    curve = found.curve
    values = found.values
    n = pattern.equations.n
    residual = found.misfit if pattern.equations.is_wave else _checked_residual(solution.equations, curve.narrowed(n))
    conditions = problem.conditions(found)
    repeats = 1
    if isinstance(found.domain, Cell):
        pattern = pattern.with_means(mean_of(curve.edges, curve.nodes), keeps_given=True)
        repeats = repeats_of(curve, n, error)
        # Each conserved quantity adds a zero at the origin to that of translation.
        symmetries = symmetries._replace(chains=max(len(found.domain.means) + 1 - symmetries.count, 0))
    if is_traced(pattern, phases):
        kicked = problem.with_kicks(found)
        factors = memory_of(curve).factors = kicked.factors(found, error)
        traced = kicked.conditions(found)
        if is_traced(phases):
            traced = traced.with_targets(jnp.array([phase.target(phases) for phase in problem.phases]))
        step = newton_step(unknowns.equations_at(pattern, values), curve.edges, curve.nodes, values, traced, factors)
        nodes = first_order_only(step[0])
        values = first_order_only(step[1]) if unknowns.places else values
        curve = replace(curve, nodes=nodes)
    pattern = unknowns.pattern_at(pattern, values)
    if isinstance(pattern, PeriodicWave):
        pattern = pattern.with_means(mean_of(curve.edges, curve.nodes))
        curve = replace(curve, edges=in_period(pattern.equations, curve.edges)) if is_traced(pattern) else curve
    if typed := pattern.system.typed:
        states = np.asarray(found.curve.nodes)[..., :n].reshape(-1, n)
        typed.pde.refuse_negative_roots(states, detach(pattern.params), "along the profile")
    if is_traced(pattern.equations):
        curve = replace(curve, ends=end_states(pattern.equations, curve.nodes.shape[-1]))
    if curve.nodes.shape[-1] > n and not pattern.equations.is_wave:
        curve = curve.narrowed(n)
    others = tuple(_other_profiles(pattern, solution))
    return Profile(pattern, residual, error, None, curve, conditions, others, *symmetries, unknowns, repeats)


def _other_profiles(shock: Shock, solution: Solution) -> Iterator[Profile]:
    for other in solution.others:
        # An orbit along which a hypothesis fails is no profile.
        with suppress(InputError):
            yield profile_of(detach(shock), Unknowns(), other, TRANSLATION, {})


def _check_along(equations: Equations, curve: Curve) -> None:
    """For a wave."""
    x, states, _ = curve.samples()
    is_degenerate = degenerate(local(equations, states[::4]).profile_matrix(equations.hyperbolic))
    if is_degenerate.any():
        raise HypothesisError(
            f"hypothesis (H1) fails along the profile, near x = {x[::4][np.argmax(is_degenerate)]:.3g}: a mode without "
            "viscosity travels with the wave there, or the viscosity vanishes. Such a profile is not smooth: change "
            "the speed or a parameter."
        )


def _checked_residual(equations: Equations, curve: Curve) -> float:
    """Check the hypotheses along the profile of a shock, and return its residual."""
    nodes = np.asarray(curve.nodes)
    edges = np.asarray(curve.edges)
    U = (interpolation(NODES, CHECKED_AT) @ nodes).reshape(-1, equations.n)
    slopes = interpolation(NODES, CHECKED_AT, 1) @ (nodes - nodes[:, :1]) / np.diff(edges)[:, None, None]
    x = (edges[:-1, None] + np.diff(edges)[:, None] * CHECKED_AT).ravel()
    laws = local(equations, U)
    check_structure(laws, equations.hyperbolic, lambda i: f"along the profile, near x = {x[i]:.3g}", connected=True)
    return shock_residual(equations, U, laws, slopes.reshape(U.shape))
