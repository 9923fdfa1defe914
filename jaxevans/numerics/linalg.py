"""Linear systems by LAPACK, for profiles and coefficients. In JAX they keep clear of a deadlock in jaxlib."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from scipy.linalg import lapack

from ..support.settings import default_platform
from ..support.tracing import Numbers, is_traced, padded

SERIAL_WORK = 60_000
"""On a CPU, the most N^3 that one LAPACK call is given, summed over its matrices.

jaxlib spreads a batch of more than 200,000 (a complex N^3 counts three times) over XLA's thread pool, and waits for it
on a thread of that pool. As many such batches at once as there are cores wait for ever.
"""
LARGE_ORDER = 32
"""From this order on, the arithmetic outweighs the overhead of one call for each matrix."""


def in_serial(routine: Callable[[jax.Array], jax.Array]) -> Callable[[jax.Array], jax.Array]:
    """A LAPACK routine for stacks of matrices, in calls below SERIAL_WORK, also under vmap. It has no derivative."""

    @custom_vmap
    def serial(matrices: jax.Array) -> jax.Array:
        stack = matrices.shape[:-2]
        fitting = max(SERIAL_WORK // max(*matrices.shape[-2:], 1) ** 3, 1)
        count = math.prod(stack)
        if count <= fitting or default_platform() != "cpu":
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


def _large_inverse(matrix: np.ndarray) -> np.ndarray:
    """LAPACK's own routine needs little more than half the time of NumPy, which solves for the identity."""
    factors, pivots, _ = lapack.dgetrf(matrix.T)
    transposed, failure = lapack.dgetri(factors, pivots, overwrite_lu=True)
    return np.full_like(matrix, np.nan) if failure else transposed.T


def inverse(matrices: Numbers) -> Numbers:
    """NaN where a matrix is singular."""
    if isinstance(matrices, jax.Array):
        return _inverse(matrices)
    if matrices.ndim == 3 and matrices.shape[-1] >= LARGE_ORDER and matrices.dtype == float:
        return np.stack([_large_inverse(matrix) for matrix in matrices])
    try:
        return np.linalg.inv(matrices)
    except np.linalg.LinAlgError:
        return solve(matrices, np.eye(matrices.shape[-1]))


def solve(matrices: Numbers, right: Numbers) -> Numbers:
    """NaN where a matrix is singular."""
    if is_traced(matrices, right):
        return inverse(matrices) @ right
    try:
        return np.linalg.solve(matrices, right)
    except np.linalg.LinAlgError:
        singular = (np.linalg.slogdet(matrices)[0] == 0)[..., None, None]
        regular = np.where(singular, np.eye(matrices.shape[-1]), matrices)
        return np.where(singular, np.nan, np.linalg.solve(regular, right))


def qr(matrix: Numbers) -> tuple[Numbers, Numbers]:
    """Of a matrix with at least as many rows as columns. It has no derivative."""
    if not is_traced(matrix):
        return np.linalg.qr(matrix)
    both = in_serial(lambda own: jnp.concatenate(jnp.linalg.qr(own), -2))(matrix)
    return both[: len(matrix)], both[len(matrix) :]
