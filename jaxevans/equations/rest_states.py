"""End states that were typed to about four digits, moved onto the nearby exact ones.

The conditions are that the source vanishes at both ends, and that whatever is conserved keeps to its jump condition.
Several numbers could give way. A number with three to eight digits looks rounded, so those are tried first.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..numerics.linalg import in_serial
from ..support.tracing import Numbers, array_module, detach, frozen, is_abstract, is_traced, nan_unless
from .laws import Equations, at_ends, local

RELATIVE = 1e-3
ABSOLUTE = 1e-4
"""A number may move by these two together: its fourth digit, and its fourth decimal if the states are not small."""
EXACT = 1e-4
"""What needs less than this share of that move counts as exact, and is left to the last, finer polish."""
NEWTON_STEPS = 6
INDEPENDENT = 1e-10
"""Conditions count as dependent below this share, as they are where the rest states form a continuum."""


def conserved_combinations(equations: Equations, states: np.ndarray) -> np.ndarray:
    """Of the equations, as rows: those whose source vanishes at and beside these states."""
    offsets = np.ptp(states, axis=0).max() * np.cos(np.arange(states.size) ** 2).reshape(states.shape)
    probes = np.vstack([states, states + 1e-3 * offsets, states + 0.3 * offsets])
    sources = np.nan_to_num(local(equations, probes).source, posinf=0, neginf=0)
    # A reaction may be off all along the straight line. Far from it, one may be so fast that it hides the others.
    near_sizes = abs(sources[: 2 * len(states)]).max(0)
    sizes = np.where(near_sizes > 1e-100, near_sizes, abs(sources).max(0)) + 1e-300
    sources = sources / np.maximum(abs(sources / sizes).max(1, keepdims=True), 1)
    _, values, combinations = np.linalg.svd(sources / sizes, full_matrices=False)
    combinations = combinations[values <= 1e-11 * values.max()] / np.where(sizes > 1e-300, sizes, 1)
    combinations[abs(combinations) < 1e-13 * abs(combinations).max(1, keepdims=True)] = 0
    return combinations


def straight_line(equations: Equations, fractions: np.ndarray) -> np.ndarray:
    """States between the end states."""
    return np.asarray(equations.left + fractions[:, None] * (equations.right - equations.left))


def numbers_of(equations: Equations) -> Numbers:
    """The left state, the right state and the speed, in one vector."""
    return array_module(equations).concatenate([equations.left, equations.right, equations.speed[None]])


def _with_numbers(equations: Equations, values: Numbers) -> Equations:
    n = equations.n
    return equations.moved(left=values[:n], right=values[n:-1], speed=values[-1, ...])


def _allowed_moves(equations: Equations) -> Numbers:
    xp = array_module(equations)
    sizes = abs(numbers_of(equations))
    is_users = np.tile(np.arange(equations.n) < equations.shown, 2)
    of_states = (RELATIVE * sizes[:-1] + ABSOLUTE * xp.minimum(sizes[:-1].max(), 1)) * is_users
    return xp.append(of_states, RELATIVE * sizes[-1])


def _misfits(equations: Equations, combinations: Numbers) -> tuple[Numbers, Numbers]:
    """Of the conditions, and their Jacobian in the numbers."""
    xp = array_module(equations)
    ends = at_ends(equations)
    zero = np.zeros((equations.n, equations.n))
    of_jump = xp.column_stack([-ends.A[0, 0], ends.A[1, 0], ends.conserved[0] - ends.conserved[1]])
    of_source = xp.pad(xp.block([[ends.dg[0], zero], [zero, ends.dg[1]]]), ((0, 0), (0, 1)))
    return xp.append(ends.source, combinations @ ends.excess[1]), xp.vstack([of_source, combinations @ of_jump])


def _to_step(jacobian: Numbers, moves: Numbers) -> Numbers:
    """The matrix from misfits to the shortest step that mends them, measured in these moves."""
    xp = array_module(jacobian, moves)
    scaled = jacobian * moves
    sizes = abs(scaled).max(1)
    sizes = xp.where(sizes > 0, sizes, np.inf)
    scaled = scaled / sizes[:, None]
    if xp is np:
        return moves[:, None] * np.linalg.pinv(scaled, rtol=INDEPENDENT) / sizes
    return moves[:, None] * in_serial(lambda own: jnp.linalg.pinv(own, rtol=INDEPENDENT))(scaled) / sizes


def polished(equations: Equations) -> Equations:
    """They stay as they are if nothing exact lies near, so that the usual checks refuse them."""
    if is_abstract(equations):
        return _traced_rest_states(equations) if equations.is_wave else equations
    plain = detach(equations)
    allowed = _allowed_moves(plain)
    values = numbers_of(plain)
    n = plain.n
    none = np.zeros((0, n))
    conserved = np.eye(n) if not plain.is_wave else none
    if plain.is_wave and (plain.left != plain.right).any() and _may_conserve(plain):
        conserved = conserved_combinations(plain, straight_line(plain, np.linspace(0, 1, 33)))
    place = np.arange(2 * n + 1)
    looks_rounded = np.array([float(f"{own:.2g}") != own == float(f"{own:.8g}") for own in values])
    attempts = [(looks_rounded, conserved), (looks_rounded | (n <= place) & (place < 2 * n), conserved)]
    if plain.is_wave:  # its speed may be a mere guess, so only rounded numbers give way to the jump condition
        attempts = [(looks_rounded, conserved), (looks_rounded & (place < 2 * n), none), (place < 2 * n, none)]
    for may_move, combinations in attempts:
        found = _newton(plain, allowed, may_move, combinations)
        if found is None:
            continue
        if (found == values).all():
            may_move, combinations = place < 2 * n, none
        equations = (
            _with_numbers(equations, numbers_of(equations) + (found - values)) if (found != values).any() else equations
        )
        if is_traced(equations) and (plain.is_wave or len(combinations)):
            jacobian = _misfits(_with_numbers(plain, found), combinations)[1]
            equations = _following(equations, combinations, _to_step(jacobian, allowed * may_move))
        break
    return equations


def _may_conserve(equations: Equations) -> bool:
    """A conserved combination is a null vector of dg at both ends."""
    rows = np.nan_to_num(np.hstack(at_ends(equations).dg))
    return np.linalg.matrix_rank(rows / (abs(rows).max(1, keepdims=True) + 1e-300)) < equations.n


@np.errstate(all="ignore")
def _newton(
    equations: Equations, allowed: np.ndarray, may_move: np.ndarray, combinations: np.ndarray
) -> np.ndarray | None:
    """The numbers that meet the conditions, if they lie within the allowed moves."""
    start = values = numbers_of(equations)
    for step in range(NEWTON_STEPS):
        misfits, jacobian = _misfits(_with_numbers(equations, values), combinations)
        if not (np.isfinite(misfits).all() and np.isfinite(jacobian).all()):
            return None
        if (abs(misfits) <= EXACT ** (2 if step else 1) / 10 * (abs(jacobian) @ allowed)).all():
            return values
        values = values - _to_step(jacobian, allowed * may_move) @ misfits
        if (equations.left == equations.right).all():
            values[equations.n : -1] = values[: equations.n]
        if not (abs(values - start) <= allowed).all():
            return None
    return None


@jax.jit
def _following(equations: Equations, combinations: Numbers, to_step: Numbers) -> Equations:
    """The same numbers, with the derivative that keeps them exact as the parameters change."""
    _, flux, _, source = jax.vmap(equations.laws)(jnp.stack([equations.left, equations.right]))
    misfits = jnp.append(source, combinations @ (flux[1, 0] - flux[0, 0]))
    return _with_numbers(equations, numbers_of(equations) - to_step @ (misfits - lax.stop_gradient(misfits)))


@jax.jit
def _traced_rest_states(equations: Equations) -> Equations:
    """Only the source is minded. They are NaN if no rest states are near."""
    fixed = frozen(equations)
    start = numbers_of(fixed)
    allowed = _allowed_moves(fixed).at[-1].set(0)
    none = np.zeros((0, equations.n))

    def newton(carried: tuple[Numbers, Numbers], _: None) -> tuple[tuple[Numbers, Numbers], None]:
        misfits, jacobian = _misfits(_with_numbers(fixed, carried[0]), none)
        to_step = _to_step(jacobian, allowed)
        return (carried[0] - to_step @ misfits, to_step), None

    (found, to_step), _ = lax.scan(newton, (start, jnp.zeros((len(start), len(start) - 1))), length=NEWTON_STEPS)
    values = nan_unless((abs(found - start) <= allowed).all(), numbers_of(equations) + (found - start))
    return _following(_with_numbers(equations, values), none, to_step)
