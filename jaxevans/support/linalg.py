"""Loops, inverses and determinants for code that runs on stacks of matrices in NumPy or in JAX."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap

from .tracing import Numbers, is_traced, padded

State = TypeVar("State")

SERIAL_WORK = 60_000
"""On a CPU, the most N^3 that one LAPACK call is given, summed over its matrices.

jaxlib spreads a batch of more than 200,000 (a complex N^3 counts three times) over XLA's thread pool, and waits for it
on a thread of that pool. As many such batches at once as there are cores wait for ever.
"""
LARGEST_INVERSE = 250
"""`inverse` is the safe way under vmap, but past this size it costs too much more than a solve."""


def repeat(count: int, step: Callable[[Any, State], State], state: State) -> State:
    if is_traced(state):
        return lax.fori_loop(0, count, step, state)
    for index in range(count):
        state = step(index, state)
    return state


def until(done: Callable[[State], Numbers], step: Callable[[State], State], state: State) -> State:
    if is_traced(state):
        return lax.while_loop(lambda state: ~done(state), step, state)
    while not done(state):
        state = step(state)
    return state


def in_serial(routine: Callable[[jax.Array], jax.Array]) -> Callable[[jax.Array], jax.Array]:
    """A LAPACK routine for stacks of matrices, in calls below SERIAL_WORK, also under vmap. It has no derivative."""

    @custom_vmap
    def serial(matrices: jax.Array) -> jax.Array:
        stack, fitting = matrices.shape[:-2], max(SERIAL_WORK // max(*matrices.shape[-2:], 1) ** 3, 1)
        count = math.prod(stack)
        if count <= fitting or jax.default_backend() != "cpu":
            return routine(matrices)
        pieces = padded(count, -(-count // -(-count // fitting)))
        results = lax.map(routine, matrices.reshape(count, *matrices.shape[-2:])[pieces])
        return results.reshape(-1, *results.shape[2:])[:count].reshape((*stack, *results.shape[2:]))

    serial.def_vmap(lambda _, batched, matrices: (serial(matrices), batched[0]))
    return serial


@jax.custom_jvp
def _inverse(matrices: jax.Array) -> jax.Array:
    return in_serial(jnp.linalg.inv)(matrices)


@_inverse.defjvp
def _inverse_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    inverted = _inverse(primals[0])
    return inverted, -inverted @ tangents[0] @ inverted


def inverse(matrices: Numbers) -> Numbers:
    """NaN where a matrix is singular."""
    if isinstance(matrices, jax.Array):
        return _inverse(matrices)
    return solve(matrices, np.eye(matrices.shape[-1]))


def solve(matrices: Numbers, right: Numbers) -> Numbers:
    """NaN where a matrix is singular."""
    if is_traced(matrices, right):
        return jnp.linalg.solve(matrices, right) if matrices.shape[-1] > LARGEST_INVERSE else inverse(matrices) @ right
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(matrices)[0] == 0)[..., None, None]
        regular = np.where(singular, np.eye(matrices.shape[-1]), matrices)
        return np.where(singular, np.nan, np.linalg.solve(regular, right))


def cofactors(matrices: Numbers) -> Numbers:
    k = matrices.shape[-1]
    others = np.array([np.delete(np.arange(k), i) for i in range(k)], int).reshape(k, max(k - 1, 0))
    minors = determinant(matrices[..., others[:, None, :, None], others[None, :, None, :]]) if k > 1 else 1.0
    return (-1.0) ** np.add.outer(np.arange(k), np.arange(k)) * minors


def determinant(matrices: Numbers) -> Numbers:
    return _determinant(matrices) if is_traced(matrices) else np.linalg.det(matrices)


@jax.custom_jvp
def _determinant(matrices: jax.Array) -> jax.Array:
    return in_serial(jnp.linalg.det)(matrices)


@_determinant.defjvp
def _cofactor_jvp(primals: tuple[jax.Array], tangents: tuple[jax.Array]) -> tuple[jax.Array, jax.Array]:
    """By cofactors, which stay accurate at a zero of any order."""
    return _determinant(primals[0]), (cofactors(primals[0]) * tangents[0]).sum((-1, -2))


def norm(matrices: Numbers) -> Numbers:
    return (matrices.real**2 + matrices.imag**2).sum((-1, -2)) ** 0.5
