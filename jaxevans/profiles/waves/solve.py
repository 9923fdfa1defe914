"""The profile of a wave: from the user's arguments to the search, and from its result to the implicit derivative."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ...equations.hypotheses import degenerate
from ...equations.laws import Equations, local
from ...equations.planar import equations_of
from ...equations.symmetries import TRANSLATION, symmetries_of
from ...equations.wave import Wave
from ...errors import HypothesisError, InputError, JaxEvansError, ProfileError
from ...support.tracing import Numbers, detach, first_order_only, is_traced
from ..guesses import Samples, from_user, smoothed
from ..narrow import missed_edges, with_edges
from ..nearby import current_memory, remember
from ..parameters import speed_and_params, value_of
from ..profile import Curve, Profile
from ..refinement import node_positions
from .defects import Weights, defects
from .ends import wave_ends
from .iteration import LEAST_DAMPING, Iterate, Linearised, Task, Work, on_curve
from .least_squares import Factors, Rows, solve
from .phases import phases_of
from .refinement import Solution, approach, polish, settled
from .search import BUDGET, search
from .starts import misfit, natural_speeds

MOST_SYMMETRIES = 5
GUESS_RANGES = 10.0 ** np.array([0, 1, 2, -1, -2, 3, -3])
"""A function is sampled out to 40 times each of these lengths, in units of the wave's own, until it is resolved."""


def solve_wave(wave: Wave, guess: Any, pinned: Mapping[int, Numbers], free: str | None, rtol: float) -> Profile:
    fixed = detach(wave)
    phase = {component: float(value) for component, value in detach(pinned).items()}
    first_value = 0.0 if free is None else float(value_of(fixed, free))
    equations_at = lru_cache(maxsize=8)(_family(fixed, free))
    samples = None if guess is None else _samples(guess, fixed.equations)

    continued = _continued(equations_at, first_value, free, guess, phase, rtol)
    task, solution = continued or search(equations_at, first_value, free, samples, phase, rtol)
    found = solution.iterate
    if len(edges := missed_edges(equations_at(found.value), found.curve, rtol)):
        rough = approach(task, found._replace(curve=with_edges(found.curve, edges)), task.work.intervals + BUDGET)
        solution = polish(task, rough, rtol)
        found = solution.iterate
    equations = equations_at(found.value)
    _check_along(equations, found.curve)

    damping = float(np.clip(30 * solution.error, LEAST_DAMPING, 1e-4))
    pinned_once = Linearised(task._replace(is_free=False, phases=task.phases[:1]), found)
    symmetries = TRANSLATION
    if loose := _nullity(pinned_once, damping)[0]:
        states = np.asarray(found.curve.nodes)[:, ::3].reshape(-1, 2 * equations.n)
        symmetries = symmetries_of(equations, states, pinned_once.scales.of_V[: equations.n], pinned_once.scales.length)
    if loose >= symmetries.count:
        with suppress(ProfileError):
            solution = min(solution, polish(task, settled(task, found), rtol), key=lambda own: own.iterate.misfit)
        found = solution.iterate
    remember(equations, found.curve, is_continued=continued is not None, value=found.value)

    curve = found.curve
    value = found.value
    if free is not None or is_traced(wave, pinned):
        linearised = Linearised(task, found)
        if free is not None and _nullity(linearised, damping)[1]:
            raise InputError(
                f"these waves exist for a whole range of {free}, so it cannot be solved for. Leave free out."
            )
        if is_traced(wave, pinned):
            curve, value = _differentiable(_family(wave, free)(value), linearised, found, pinned, damping)
    if free is not None:
        wave = Wave(wave.system, wave.left, wave.right, *speed_and_params(wave, free, value))
    guess_residual = None if samples is None else misfit(local(equations, samples.U), samples)
    return Profile(
        wave, found.misfit, solution.error, guess_residual, curve, None, (), symmetries.count, symmetries.chains
    )


def _family(wave: Wave, free: str | None) -> Callable[[float], Equations]:
    def equations_at(value: float) -> Equations:
        if free is None:
            return wave.equations
        if free == "speed":
            return wave.equations.moved(speed=np.array(value))
        return equations_of(wave.system, wave.left, wave.right, *speed_and_params(wave, free, value), is_wave=True)

    return equations_at


def _samples(guess: Any, equations: Equations) -> Samples:
    n = equations.n
    if isinstance(guess, Profile):
        if guess.shock.equations.n != n:
            raise InputError(f"the guess has {guess.shock.equations.n} components, but the wave has {n}.")
        curve = detach(guess.curve)
        x = np.append(node_positions(curve.edges)[:, :-1], curve.edges[-1])
        samples = smoothed(Samples(x, _moved_to(curve(x)[:, :n], curve.ends[:, :n], equations)))
    elif callable(guess):
        samples = _sampled(guess, equations)
    else:
        samples = from_user(guess, n, (1.0, 1.0))
    _check_guess(samples, equations)
    return samples


def _moved_to(U: np.ndarray, old_ends: Numbers, equations: Equations) -> np.ndarray:
    """A profile between other end states, stretched to these."""
    new_ends = np.stack([equations.left, equations.right])
    old_jump = old_ends[1] - old_ends[0]
    new_jump = new_ends[1] - new_ends[0]
    if not old_jump.any():
        return U - old_ends[0] + new_ends[0]
    progress = ((U - old_ends[0]) @ old_jump / (old_jump @ old_jump))[..., None]
    has_clear_jump = abs(old_jump) > 0.5 * np.ptp(U.reshape(-1, U.shape[-1]), axis=0)
    progress = np.where(has_clear_jump, (U - old_ends[0]) / np.where(old_jump == 0, 1, old_jump), progress)
    return U - old_ends[0] + new_ends[0] + progress * (new_jump - old_jump)


def _sampled(function: Any, equations: Equations) -> Samples:
    """The wave's own length is unknown if its speed is, so a few are tried."""
    rates = (1.0, 1.0)
    with suppress(JaxEvansError):
        left, right = wave_ends(equations)
        rates = (left.slowest, right.slowest)
    states = np.stack([equations.left, equations.right])
    for factor in GUESS_RANGES:
        samples = from_user(function, equations.n, (rates[0] / factor, rates[1] / factor), drop_overflow=True)
        size = np.ptp(samples.U, axis=0).max()
        if abs(samples.U[[0, -1]] - states).max() < 0.05 * size and abs(np.diff(samples.U, axis=0)).max() < 0.3 * size:
            return samples
    return from_user(function, equations.n, rates, drop_overflow=True)


def _check_guess(samples: Samples, equations: Equations) -> None:
    ranges = np.ptp(samples.U, axis=0)
    if not ranges.any():
        raise ProfileError(
            "the guess is a constant state, which is no wave. Give it roughly the wave's height and width."
        )
    values = samples.U[:, np.argmax(ranges)]
    low, high = np.quantile(samples.x[[0, -1]], [0.3, 0.7])
    for outer in (values[samples.x < low], values[samples.x > high]):
        if np.ptp(outer) < 0.8 * ranges.max() or abs(np.diff(outer)).sum() < 1.5 * ranges.max():
            return
    raise ProfileError(
        "the guess oscillates without settling at either end. Periodic waves are not supported: jaxevans takes "
        "fronts and pulses, which tend to constant states."
    )


def _continued(
    equations_at: Callable[[float], Equations],
    value: float,
    free: str | None,
    guess: Any,
    phase: Mapping[int, float],
    rtol: float,
) -> tuple[Task, Solution] | None:
    """From the mesh and the nodes of a nearby profile: the user's, or else the one before it on a track."""
    equations = equations_at(value)
    memory = current_memory()
    if isinstance(guess, Profile) and isinstance(guess.shock, Wave):
        curve = detach(guess.curve)
        value = float(detach(guess.shock.speed)) if free == "speed" and not value else value
    elif memory.equations and memory.curve and memory.equations.program.code == equations.program.code:
        curve = memory.curve
        value = memory.value
    else:
        return None
    n = equations.n
    with suppress(JaxEvansError, np.linalg.LinAlgError), np.errstate(all="ignore"):
        equations = equations_at(value)
        ends = wave_ends(equations)
        nodes = np.array(curve.nodes)
        U = _moved_to(nodes[..., :n], np.asarray(curve.ends)[:, :n], equations)
        progress = (1 + np.tanh(node_positions(np.asarray(curve.edges)) * np.min(curve.rates)))[..., None] / 2
        F_shifts = np.stack([end.state[n:] for end in ends]) - np.asarray(curve.ends)[:, n:]
        F = nodes[..., n:] + (1 - progress) * F_shifts[0] + progress * F_shifts[1]
        scale = abs(value) or (natural_speeds(equations, U[:, 0])[1] if free == "speed" else 1.0)
        task = Task(equations_at, free is not None, scale, phases_of(equations, U.reshape(-1, n), phase), Work())
        start = Iterate(on_curve(curve.edges, np.concatenate([U, F], -1), ends), value, ends)
        return task, polish(task, start, rtol)
    return None


def _check_along(equations: Equations, curve: Curve) -> None:
    states = np.asarray(curve.nodes)[:, ::4].reshape(-1, 2 * equations.n)
    is_degenerate = degenerate(local(equations, states).profile_matrix(equations.hyperbolic))
    if is_degenerate.any():
        x = node_positions(np.asarray(curve.edges))[:, ::4].ravel()[np.argmax(is_degenerate)]
        raise HypothesisError(
            f"hypothesis (H1) fails along the profile, near x = {x:.3g}: a mode without viscosity travels with the "
            "wave there, or the viscosity vanishes. Such a profile is not smooth: change the speed or a parameter."
        )


def _nullity(at: Linearised, damping: float) -> tuple[int, bool]:
    """In how many directions the profile can move and stay one, and whether the free parameter moves in any.

    If the rows that damp the step ask for a certain step, they get its part in those directions and nothing else.
    """
    factors = at.factors(damping)
    weights = at.weights.damping

    def kept(wish: np.ndarray) -> np.ndarray:
        wanted = Rows(*map(np.zeros_like, at.defects))
        wanted.intervals[:, -weights.shape[1] :] = damping * wish[:-1].reshape(weights.shape)
        wanted.last[-1] = damping * wish[-1] * at.task.is_free
        nodes, shift = solve(factors, wanted)
        return np.append(weights * nodes[:, 0], shift / at.parameter_scale)

    wishes = np.random.default_rng(0).normal(size=(MOST_SYMMETRIES, weights.size + 1))
    candidates = np.linalg.qr(np.array([kept(wish) for wish in wishes]).T)[0].T
    _, shares, directions = np.linalg.svd([kept(wish) for wish in candidates], full_matrices=False)
    free_directions = directions[shares > 0.5]
    return len(free_directions), bool(abs(free_directions[:, -1]).max(initial=0) > 1e-3)


def _differentiable(
    equations: Equations, at: Linearised, found: Iterate, pinned: Mapping[int, Numbers], damping: float
) -> tuple[Curve, Numbers]:
    """The same curve and value, with the derivative of one step, which at a solution is the implicit derivative."""
    weights = at.weights
    values = []
    for component, value in at.task.phases:
        midway = (equations.left[component] + equations.right[component]) / 2
        values.append(pinned.get(component, midway) / at.scales.of_V[component] if value is not None else 0.0)
    weights = weights._replace(phase_values=weights.phases.any((2, 3)) * jnp.stack(values))
    nodes, ends, value = _step(equations, at.edges, at.nodes, found.value, weights, at.factors(damping))
    return Curve(found.curve.edges, first_order_only(nodes), ends, found.curve.rates), first_order_only(value)


@jax.jit
def _step(
    equations: Equations, edges: Numbers, nodes: Numbers, value: Numbers, weights: Weights, factors: Factors
) -> tuple[Numbers, Numbers, Numbers]:
    left_over, ends = defects(equations, edges, nodes, weights)
    change, shift = solve(factors, left_over)
    return nodes - change, ends, value - shift
