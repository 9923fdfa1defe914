"""Linear systems by LAPACK, for profiles and coefficients. In JAX they keep clear of a deadlock in jaxlib."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.custom_batching import custom_vmap
from scipy.linalg import lapack

from ..native.extension import kernels_if_wanted
from ..support.settings import current_platform
from ..support.tracing import Numbers, is_traced, padded
from ..support.workers import cores

SERIAL_WORK = 60_000
"""On a CPU, the most N^3 that one LAPACK call is given, summed over its matrices.

jaxlib spreads a batch of more than 200,000 (a complex N^3 counts three times) over XLA's thread pool, and waits for it
on a thread of that pool. As many such batches at once as there are cores wait for ever.
"""
LARGE_ORDER = 32
"""From this order on, the arithmetic outweighs the overhead of one call for each matrix."""
LARGEST_COMPILED_ORDER = 24
"""Up to this order, the extension finds eigenvalues sooner than LAPACK, because each vector lane takes a matrix."""


def in_serial(routine: Callable[[jax.Array], jax.Array]) -> Callable[[jax.Array], jax.Array]:
    """A LAPACK routine for stacks of matrices, in calls below SERIAL_WORK, also under vmap. It has no derivative."""

    @custom_vmap
    def serial(matrices: jax.Array) -> jax.Array:
        stack = matrices.shape[:-2]
        fitting = max(SERIAL_WORK // max(*matrices.shape[-2:], 1) ** 3, 1)
        count = math.prod(stack)
        if count <= fitting or current_platform() != "cpu":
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


def quick_eigenvalues(matrices: np.ndarray) -> np.ndarray:
    """Of a stack, as complex numbers. Each has an error relative to the largest, even if it is isolated or real."""
    return _eigensystems(matrices, with_vectors=False)[0]


def quick_eigensystems(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same, and the eigenvectors as columns of any length."""
    return _eigensystems(matrices, with_vectors=True)


def _eigensystems(matrices: np.ndarray, with_vectors: bool) -> tuple[np.ndarray, np.ndarray]:
    order = matrices.shape[-1]
    flat = matrices.reshape(math.prod(matrices.shape[:-2]), order, order)
    kernels = kernels_if_wanted() if 0 < order <= LARGEST_COMPILED_ORDER else None
    if kernels is None:
        values = np.full(flat.shape[:2], np.nan, complex)
        vectors = np.empty((len(flat) * with_vectors, order, order), complex)
    else:
        values, vectors = kernels.eigensystems(flat.astype(complex, copy=False), with_vectors, cores())
    if (is_left := ~np.isfinite(values).all(1)).any():
        if with_vectors:
            values[is_left], vectors[is_left] = np.linalg.eig(flat[is_left])
        else:
            values[is_left] = np.linalg.eigvals(flat[is_left])
    return values.reshape(matrices.shape[:-1]), vectors.reshape(matrices.shape) if with_vectors else vectors
