"""A user's matrix as a function of arrays of x and lam: traced by JAX if it can be, and otherwise called in Python."""

from abc import abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Complex, Float

from ..errors import InputError, JaxEvansError
from ..subspaces.values import Lam
from ..support.blocks import in_blocks
from ..support.internals import call_on_host
from ..support.program import Program, trace
from ..support.pytrees import HoldsFunctions
from ..support.tracing import AnyArray, detach, is_inexact, is_traced, numbers
from ..support.user_errors import explained

BLOCK = 1024
"""Pairs of x and lam in each compiled call of the user's function."""
REMEMBERED_CALLS = 200_000
"""Of functions that JAX cannot trace."""
DIFFERENCE = 1e-4
"""The relative step in lam, for a matrix that JAX cannot differentiate."""
PLACES = 4097
"""Jumps are sought between this many x."""
CANDIDATES = 48
"""So many of those intervals, with the most abrupt changes, are closed in on."""
HALVINGS = 30
"""Of each candidate."""
NUDGE = 1e-5
"""Parameters are moved by this share, to see whether a jump moves with them."""
LEAST_JUMP = 1e-9
"""A jump that this brings about must exceed this share of the matrix."""

X = Float[AnyArray, " m"]
MatrixValues = Complex[AnyArray, "m rows columns"]


class MatrixFunction(eqx.Module):
    shape: tuple[int, ...] = eqx.field(static=True)

    @abstractmethod
    def values(self, x: X, lam: Lam) -> MatrixValues: ...

    @abstractmethod
    def slopes(self, x: X, lam: Lam, direction: complex = 1) -> MatrixValues:
        """The derivatives in lam, taken along this direction. For an analytic function it makes no difference."""

    @property
    @abstractmethod
    def may_interpolate(self) -> bool:
        """Whether it may look its values up in a table of samples."""

    def moving_jump(self, low: float, high: float, lam: complex) -> float | None:
        """An x between these to which a jump moves, or where one appears, if a traced parameter changes a little."""
        return None


class Traced(MatrixFunction):
    program: Program

    def values(self, x: X, lam: Lam) -> MatrixValues:
        return in_blocks(_values, BLOCK, self.program, x, lam)

    def slopes(self, x: X, lam: Lam, direction: complex = 1) -> MatrixValues:
        return in_blocks(_slopes, BLOCK, (self.program, np.array(direction, complex)), x, lam)

    @property
    def may_interpolate(self) -> bool:
        return self.program.has_lookup

    def moving_jump(self, low: float, high: float, lam: complex) -> float | None:
        if not (is_traced(self.program) and self.program.has_switches):
            return None
        plain = detach(self)
        nudged = jax.tree.map(_nudged, self)

        def change_at(x: np.ndarray) -> np.ndarray:
            every_lam = np.full(len(x), lam)
            return (nudged.values(x, every_lam) - plain.values(x, every_lam)).reshape(len(x), -1)

        def nudged_at(x: np.ndarray) -> np.ndarray:
            return nudged.values(x, np.full(len(x), lam)).reshape(len(x), -1)

        x = np.linspace(low, high, PLACES)
        before, after = map(np.concatenate, zip(_steepest(nudged_at, x), _steepest(change_at, x)))
        jumps = abs(nudged_at(after) - nudged_at(before)).max(1)
        new_parts = abs(change_at(after) - change_at(before)).max(1)
        is_new = (new_parts > jumps / 2) & (new_parts > LEAST_JUMP * abs(nudged_at(before)).max(1))
        return next(iter(before[is_new].tolist()), None)


def _nudged(leaf: Any) -> Any:
    """A plain number, which is a little off if it was traced."""
    if not (is_traced(leaf) and is_inexact(leaf)):
        return detach(leaf)
    value = numbers(leaf)
    return value + NUDGE * np.where(value == 0, 1, abs(value)) * np.cos(np.arange(value.size)).reshape(value.shape)


def _steepest(rows_at: Callable[[np.ndarray], np.ndarray], x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Tiny brackets about the places where a function changes most abruptly between these x."""
    steps = np.diff(rows_at(x), axis=0)
    places = 1 + np.argsort(-abs(np.diff(steps, 2, axis=0)).max(1))[:CANDIDATES]
    before, after = x[places], x[places + 1]
    for _ in range(HALVINGS):
        middle = (before + after) / 2
        first, between, last = np.split(rows_at(np.concatenate([before, middle, after])), 3)
        is_early = abs(between - first).max(1) > abs(last - between).max(1)
        before, after = np.where(is_early, before, middle), np.where(is_early, middle, after)
    return before, after


@jax.jit
def _values(program: Program, x: Array, lam: Array) -> Array:
    return jax.vmap(program)(x, lam)[0]


@jax.jit
def _slopes(inputs: tuple[Program, Array], x: Array, lam: Array) -> Array:
    program, direction = inputs
    return jax.jvp(lambda lam: _values(program, x, lam), (lam,), (jnp.full_like(lam, direction),))[1] / direction


class _Calls(HoldsFunctions):
    """The calls of a Python function. A survey asks for most points many times, so they are remembered."""

    def __init__(self, function: Callable[..., Any], subject: str) -> None:
        self.function = function
        self.subject = subject

    def __call__(self, x: np.ndarray, lam: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            values = np.array([_call(self, *pair) for pair in zip(np.ravel(x).tolist(), np.ravel(lam).tolist())])
        return values.reshape(*np.shape(x), *values.shape[1:])

    def fill(self, results: np.ndarray, x: np.ndarray, lam: np.ndarray) -> None:
        """As a callback. A frequency that has failed is NaN, which the function need not accept."""
        x, lam = np.broadcast_arrays(x, lam)
        is_finite = np.isfinite(lam)
        results[...] = np.nan
        if is_finite.any():
            results[is_finite] = self(x[is_finite], lam[is_finite])


@lru_cache(maxsize=REMEMBERED_CALLS)
def _call(calls: _Calls, x: float, lam: complex) -> np.ndarray:
    try:
        return np.array(calls.function(np.float64(x), np.complex128(lam)), complex)
    except JaxEvansError:
        raise
    except Exception as error:
        raise explained(error, calls.subject, calls.function) from error


class InPython(MatrixFunction):
    """For a function written with NumPy, SciPy or cmath. It has no derivative in parameters."""

    calls: _Calls = eqx.field(static=True)

    def values(self, x: X, lam: Lam) -> MatrixValues:
        if not is_traced(x, lam):
            return self.calls(x, lam)
        result = jax.ShapeDtypeStruct((len(x), *self.shape), complex)

        @jax.custom_jvp
        def called(x: Array, lam: Array) -> Array:
            return call_on_host(self.calls.fill, result, x, lam)

        called.defjvp(lambda point, change: (called(*point), self.slopes(*point) * change[1][:, None, None]))
        return called(x, lam)

    def slopes(self, x: X, lam: Lam, direction: complex = 1) -> MatrixValues:
        """By differences of fourth order."""
        step = DIFFERENCE * direction * (abs(lam) + 1e-2)
        near, far = (self.values(x, lam + shift) - self.values(x, lam - shift) for shift in (step, 2 * step))
        return (8 * near - far) / (12 * step[:, None, None])

    @property
    def may_interpolate(self) -> bool:
        return True


def matrix_function(function: Callable[..., Any], subject: str, x: float, lam: complex) -> MatrixFunction:
    """`subject` names it in messages. It must be defined at this x and this lam."""

    def as_array(x: Array, lam: Array, _: None) -> Array:
        return jnp.asarray(function(x, lam)).astype(complex)

    try:
        program = trace(as_array, (np.zeros(()), np.zeros((), complex)))
    except InputError:
        raise
    except Exception:
        calls = _Calls(function, subject)
        return InPython(calls(np.array(x), np.array(lam, complex)).shape, calls)
    return Traced(program.shapes[0], program)
