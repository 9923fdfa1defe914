"""Loops and inverses for code that runs on stacks of matrices in NumPy or in JAX."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import sequential_vmap

from ..tracing import Numbers, is_traced

State = TypeVar("State")

ONE_AT_A_TIME = 12
"""On a CPU, matrices of this size and more are inverted in a loop.

jaxlib 0.10 spreads a costly batch of LAPACK calls over XLA's thread pool and waits for it on a thread of that pool.
With two cores, two such batches at once were seen to wait for ever.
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


@jax.custom_jvp
def _inverse(matrices: jax.Array) -> jax.Array:
    if matrices.shape[-1] < ONE_AT_A_TIME or jax.default_backend() != "cpu":
        return jnp.linalg.inv(matrices)
    return jnp.vectorize(sequential_vmap(jnp.linalg.inv), signature="(n,n)->(n,n)")(matrices)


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


def norm(matrices: Numbers) -> Numbers:
    return (matrices.real**2 + matrices.imag**2).sum((-1, -2)) ** 0.5
