"""End states that were typed to about four digits, moved onto the nearby exact ones.

The conditions are that the source vanishes at both ends, and that whatever is conserved keeps to its jump condition.
Several numbers could give way. One with three to eight digits looks *rounded*, and may move by a unit of its last.
Those are tried first, and only they give way to a jump condition.
"""

from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..numerics.linalg import in_serial
from ..support.tracing import (
    Numbers,
    array_module,
    detach,
    frozen,
    is_abstract,
    is_traced,
    nan_unless,
    second_order_only,
)
from .laws import Equations, at_ends, local

RELATIVE = 1e-3
ABSOLUTE = 1e-4
"""A number may move by these two together: its fourth digit, and its fourth decimal if the states are not small."""
OF_JUMP = 1e-2
"""The difference between the end states may change by this share. More would make it another wave."""
EXACT = 1e-5
POLISHED = 1e-9
"""Shares of the allowed move. What is given within the first is left to the last, finer polish. Newton's method goes on
to the second."""
NEARLY_EXACT = 1e-3
"""Likewise. It admits the states of eight digits that a `Wave` takes without this polish."""
NEWTON_STEPS = 6
INDEPENDENT = 1e-10
"""Conditions count as dependent below this share, as they are where the rest states form a continuum."""


def conserved_combinations(equations: Equations, states: np.ndarray) -> np.ndarray:
    """Of the equations, as rows: those whose source vanishes at and beside these states."""
    ranges = np.ptp(states, axis=0)
    ranges = np.where(ranges > 1e-9 * ranges.max(), ranges, ranges.max())
    offsets = ranges * np.cos(np.arange(states.size) ** 2).reshape(states.shape)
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


def is_pulse(equations: Equations) -> bool:
    return bool((abs(equations.right - equations.left) <= 1e-12 * abs(equations.left)).all())


def natural_speeds(equations: Equations, states: np.ndarray) -> tuple[float, float]:
    """The mean speed of convection among these states, and a speed that reaction and diffusion would give."""
    laws = local(equations.moved(speed=np.zeros(())), states)
    to_states = np.linalg.pinv(np.nan_to_num(laws.A0))
    convection, diffusion, reaction = (
        np.linalg.eigvals(np.nan_to_num(to_states @ part)) for part in (laws.A[:, 0], laws.viscosity[:, 0, 0], laws.dg)
    )
    mean = float(convection.real.mean())
    return mean, float(np.sqrt(abs(diffusion).max() * abs(reaction).max()) + abs(convection - mean).max()) or 1.0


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
    return moves[:, None] * in_serial(lambda matrix: jnp.linalg.pinv(matrix, rtol=INDEPENDENT))(scaled) / sizes


def _last_digits(values: np.ndarray) -> np.ndarray:
    """A unit of the last digit of each number that looks rounded, and 0 for the others."""
    decimals = [Decimal(repr(float(value))).normalize().as_tuple() for value in values]
    return np.array([10.0 ** int(exponent) if 3 <= len(digits) <= 8 else 0.0 for _, digits, exponent in decimals])


def polished_jump(equations: Equations) -> Equations:
    """For equations without a source. They stay as they are if nothing exact lies near, and are refused later."""
    if is_abstract(equations):
        return equations
    plain = detach(equations)
    moves = _moves_of_rounded(plain)
    every_equation = np.eye(plain.n)
    found = _newton(plain, moves, every_equation)
    if found is None or (found == numbers_of(plain)).all():
        return equations
    return _moved_to(equations, found, moves, every_equation)


def polished_rest_states(equations: Equations) -> Equations:
    """The same for equations with a source."""
    if is_abstract(equations):
        return _traced_rest_states(equations)
    plain = detach(equations)
    of_rounded = _moves_of_rounded(plain)
    no_combination = np.zeros((0, plain.n))
    # Each attempt has the moves that it may make, and the combinations whose jump condition it minds.
    # The speed may be a mere guess, which no jump condition fits. So the later attempts mind the source alone.
    source_alone = (_of_states(_allowed_moves(plain)), no_combination)
    attempts = [(of_rounded, _conserved(plain)), (_of_states(of_rounded), no_combination), source_alone]
    for moves, combinations in attempts:
        found = _newton(plain, moves, combinations)
        if found is None:
            continue
        if (found == numbers_of(plain)).all():
            return _moved_to(equations, found, *source_alone)
        return _moved_to(equations, found, moves, combinations)
    return equations


def _moves_of_rounded(equations: Equations) -> np.ndarray:
    return np.minimum(_allowed_moves(equations), _last_digits(numbers_of(equations)))


def _of_states(moves: np.ndarray) -> np.ndarray:
    """Without that of the speed."""
    return np.append(moves[:-1], 0.0)


def _moved_to(equations: Equations, exact: np.ndarray, moves: np.ndarray, combinations: np.ndarray) -> Equations:
    """With these numbers, and with the derivatives that keep them exact."""
    plain = detach(equations)
    changes = exact - numbers_of(plain)
    if changes.any():
        equations = _with_numbers(equations, numbers_of(equations) + changes)
    if not is_traced(equations):
        return equations
    _, jacobian = _misfits(_with_numbers(plain, exact), combinations)
    # A state that was exact may have to follow too, but only where no rounded number can.
    moves = np.maximum(moves, EXACT * _of_states(_allowed_moves(plain)))
    return _following(equations, combinations, _to_step(jacobian, moves))


def kept_at_rest(equations: Equations) -> Equations:
    """The same numbers, with the derivative that keeps the source 0 at both ends. Only exact states get that."""
    plain = detach(equations)
    moves = _of_states(_allowed_moves(plain))
    none = np.zeros((0, plain.n))
    misfits, jacobian = _misfits(plain, none)
    # A cold reaction has a tiny source, but no root nearby.
    if not (np.isfinite(jacobian).all() and (abs(misfits) <= NEARLY_EXACT * (abs(jacobian) @ moves)).all()):
        return equations
    return _following(equations, none, _to_step(jacobian, moves))


def _conserved(equations: Equations) -> np.ndarray:
    """The combinations that have a jump condition. Each is a null vector of dg at both ends."""
    n = equations.n
    rows = np.nan_to_num(np.hstack(at_ends(equations).dg))
    rank = np.linalg.matrix_rank(rows / (abs(rows).max(1, keepdims=True) + 1e-300))
    if rank == n or (equations.left == equations.right).all():
        return np.zeros((0, n))
    return conserved_combinations(equations, straight_line(equations, np.linspace(0, 1, 33)))


@np.errstate(all="ignore")
def _newton(equations: Equations, moves: np.ndarray, combinations: np.ndarray) -> np.ndarray | None:
    """The numbers that meet the conditions, if they lie within these moves."""
    n = equations.n
    allowed = _allowed_moves(equations)
    units = np.maximum(allowed[:n], allowed[n:-1]) + 1e-300
    jump = equations.right - equations.left
    start = values = numbers_of(equations)
    for step in range(NEWTON_STEPS):
        misfits, jacobian = _misfits(_with_numbers(equations, values), combinations)
        if not (np.isfinite(misfits).all() and np.isfinite(jacobian).all()):
            return None
        if (abs(misfits) <= (POLISHED if step else EXACT) * (abs(jacobian) @ allowed)).all():
            return values
        values = values - _to_step(jacobian, moves) @ misfits
        if not jump.any():
            values[n:-1] = values[:n]
        change_of_jump = values[n:-1] - values[:n] - jump
        keeps_jump = abs(change_of_jump / units).max() <= OF_JUMP * abs(jump / units).max()
        if not (keeps_jump and (abs(values - start) <= moves).all()):
            return None
    return None


@jax.jit
def _following(equations: Equations, combinations: Numbers, to_step: Numbers) -> Equations:
    """The same numbers, with the derivatives that keep them exact as the parameters change.

    Each step of Newton's method with a fixed Jacobian makes one more derivative exact.
    """

    def step(values: Numbers) -> Numbers:
        moved = _with_numbers(equations, values)
        _, flux, _, source = jax.vmap(moved.laws)(jnp.stack([moved.left, moved.right]))
        misfits = jnp.append(source, combinations @ (flux[1, 0] - flux[0, 0]))
        return values - to_step @ (misfits - lax.stop_gradient(misfits))

    return _with_numbers(equations, second_order_only(step(step(numbers_of(equations)))))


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
