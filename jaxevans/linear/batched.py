"""Loops and inverses for code that runs on stacks of matrices in NumPy or in JAX.

A small job is done in NumPy before XLA could compile it. A large or a traced one runs the same code in JAX.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from ..tracing import Numbers, is_traced

State = TypeVar("State")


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


def inverse(matrices: Numbers) -> Numbers:
    """NaN where a matrix is singular."""
    if isinstance(matrices, jax.Array):
        return jnp.linalg.inv(matrices)
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(matrices)[0] == 0)[..., None, None]
        return np.where(singular, np.nan, np.linalg.inv(np.where(singular, np.eye(matrices.shape[-1]), matrices)))


def norm(matrices: Numbers) -> Numbers:
    return (matrices.real**2 + matrices.imag**2).sum((-1, -2)) ** 0.5
