"""Stacks of small matrices: arithmetic, inverses, determinants and orthonormal bases.

They are written in JAX's own operations. At these sizes that is as fast as LAPACK on a CPU and compiles sooner, it is
the same program on every device, and it cannot meet the deadlock in jaxlib that ../../numerics/linalg.py describes.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex, Float, Inexact, Int

from ...support.tracing import AnyArray
from ..balancing import FLOOR, SWEEPS


def product(first: Inexact[AnyArray, "... i j"], *others: Inexact[AnyArray, "... j k"]) -> Complex[Array, "... i k"]:
    """The matrix product. On a CPU, `@` calls a library for each small matrix, which is several times slower."""
    result = jnp.asarray(first)
    for other in others:
        result = (result[..., None] * other[..., None, :, :]).sum(-2)
    return result


def conjugate_transposed(A: Complex[Array, "... i j"]) -> Complex[Array, "... j i"]:
    return A.conj().mT


def trace_of_product(A: Complex[Array, "... i j"], B: Complex[Array, "... j i"]) -> Complex[Array, "..."]:
    return (A * B.mT).sum((-1, -2))


def trace(A: Complex[Array, "... N N"]) -> Complex[Array, "..."]:
    return jnp.trace(A, axis1=-1, axis2=-2)


def norm(A: Complex[Array, "... i j"]) -> Float[Array, "..."]:
    return jnp.sqrt((A.real**2 + A.imag**2).sum((-1, -2)))


def balancing_scale(A: Complex[Array, "... N N"]) -> Float[Array, "... N"]:
    """Units in which each row of A is about as large as its column, as in ../balancing.py. It has no derivative."""
    # With the stack as the last axis, a sweep works on long rows of numbers, and is twice as fast.
    sizes = jnp.moveaxis(abs(lax.stop_gradient(A)), (-2, -1), (0, 1))

    def sweep(_: int, scale: Array) -> Array:
        rows = (sizes * scale).sum(1) / scale
        columns = (sizes / scale[:, None]).sum(0) * scale
        floor = FLOOR * (rows + columns) + 1e-300
        return scale * jnp.sqrt(jnp.sqrt((rows + floor) / (columns + floor)))

    return jnp.moveaxis(lax.fori_loop(0, SWEEPS, sweep, jnp.ones(sizes.shape[1:])), 0, -1)


Squares = Complex[Array, "... N N"]


def _eliminate(A: Squares) -> tuple[Squares, Int[Array, "... N"], Complex[Array, "..."]]:
    """Gauss-Jordan elimination without moving rows. Also gives the column of each row's pivot, and their product."""
    N = A.shape[-1]
    index = jnp.arange(N)

    def eliminate(c: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        A, column_of_row, pivots = state
        column = A[..., c]
        chosen = jnp.where(column_of_row < 0, abs(column.real) + abs(column.imag), -1).argmax(-1)[..., None]
        is_chosen = index == chosen
        row = jnp.take_along_axis(A, chosen[..., None], -2, mode="promise_in_bounds")[..., 0, :]
        pivot = row[..., c]
        row = jnp.where(index == c, 1, row) * jnp.where(pivot == 0, 0, 1 / pivot)[..., None]
        others = jnp.where(index == c, 0, A) - column[..., None] * row[..., None, :]
        A = jnp.where(is_chosen[..., None], row[..., None, :], others)
        return A, jnp.where(is_chosen, c, column_of_row), pivots * pivot

    start = (A, jnp.full(A.shape[:-1], -1), jnp.ones(A.shape[:-2], A.dtype))
    return lax.fori_loop(0, N, eliminate, start)


def _inverse_from(reduced: Squares, column_of_row: Int[Array, "... N"]) -> Squares:
    row_of_column = (column_of_row[..., None, :] == jnp.arange(reduced.shape[-1])[:, None]).argmax(-1)
    reduced = jnp.take_along_axis(reduced, row_of_column[..., None], -2, mode="promise_in_bounds")
    inverted = jnp.take_along_axis(reduced, column_of_row[..., None, :], -1, mode="promise_in_bounds")
    return jnp.where((inverted == 0).all(-1).any(-1)[..., None, None], jnp.nan, inverted)


def _determinant_from(column_of_row: Int[Array, "... N"], pivots: Complex[Array, "..."]) -> Complex[Array, "..."]:
    inversions = jnp.triu(column_of_row[..., :, None] > column_of_row[..., None, :]).sum((-1, -2))
    return jnp.where(inversions % 2, -pivots, pivots)


@jax.custom_jvp
def inverse(A: Squares) -> Squares:
    """NaN where a matrix is singular."""
    return _inverse_from(*_eliminate(A)[:2])


@inverse.defjvp
def _inverse_jvp(primals: tuple[Squares], tangents: tuple[Squares]) -> tuple[Squares, Squares]:
    inverted = inverse(primals[0])
    return inverted, -product(inverted, tangents[0], inverted)


@jax.custom_jvp
def determinant(A: Squares) -> Complex[Array, "..."]:
    return _determinant_from(*_eliminate(A)[1:])


@determinant.defjvp
def _determinant_jvp(primals: tuple[Squares], tangents: tuple[Squares]) -> tuple[Array, Array]:
    return determinant(primals[0]), (cofactors(primals[0]) * tangents[0]).sum((-1, -2))


def cofactors(A: Squares) -> Squares:
    """The gradient of the determinant. It comes from minors, which stay accurate where the matrix is singular."""
    N = A.shape[-1]
    if N == 1:
        return jnp.ones_like(A)
    others = np.array([np.delete(np.arange(N), i) for i in range(N)])
    minors = determinant(A[..., others[:, None, :, None], others[None, :, None, :]])
    return minors * (-1.0) ** np.add.outer(np.arange(N), np.arange(N))


@jax.custom_jvp
def inverse_and_log_determinant(A: Squares) -> tuple[Squares, Complex[Array, "..."]]:
    """Of matrices that are far from singular. Both come from one loop, so it is compiled once."""
    reduced, column_of_row, pivots = _eliminate(A)
    return _inverse_from(reduced, column_of_row), jnp.log(_determinant_from(column_of_row, pivots))


@inverse_and_log_determinant.defjvp
def _both_jvp(primals: tuple[Squares], tangents: tuple[Squares]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    inverted, logarithm = inverse_and_log_determinant(primals[0])
    return (inverted, logarithm), (-product(inverted, tangents[0], inverted), trace_of_product(inverted, tangents[0]))


def completed_frame(columns: Complex[Array, "batch N k"]) -> Complex[Array, "batch N N"]:
    """A unitary matrix whose first columns span these, by Householder reflections. It has no derivative."""
    batch, N, k = columns.shape
    index = jnp.arange(N)

    def reflect(c: Array, both: Array) -> Array:
        normal = jnp.where(index >= c, both[:, :, c], 0)
        length = norm(normal[..., None])
        leading = abs(normal[:, c])
        phase = jnp.where(leading > 0, normal[:, c] / leading, 1)
        normal += (length * phase)[:, None] * (index == c)
        overlaps = (normal.conj()[..., None] * both).sum(1) / (length * (length + leading) + 1e-300)[:, None]
        return both - normal[..., None] * overlaps[:, None]

    identity = jnp.broadcast_to(jnp.eye(N), (batch, N, N))
    both = lax.fori_loop(0, k, reflect, jnp.concatenate([lax.stop_gradient(columns), identity], -1))
    return conjugate_transposed(both[..., k:])


def orthonormalised(columns: Complex[Array, "batch N k"]) -> tuple[Complex[Array, "batch N k"], Float[Array, " batch"]]:
    """Gram-Schmidt: the new columns, and the logarithm of the volume that was divided out.

    Derivatives see it as a product with a constant matrix, so they stay analytic.
    """
    batch, N, k = columns.shape
    index = jnp.arange(k)

    def orthonormalise(c: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        both, log_volume = state
        own = both[:, :, c, None]
        overlaps = (own[:, :N].conj() * both[:, :N]).sum(1, keepdims=True)
        squared_length = overlaps[:, :, c, None].real
        both = both - own * jnp.where(index > c, overlaps / squared_length, 0)
        return both * jnp.where(index == c, lax.rsqrt(squared_length), 1), log_volume + jnp.log(
            squared_length[:, 0, 0]
        ) / 2

    fixed = lax.stop_gradient(columns)
    start = jnp.concatenate([fixed, jnp.broadcast_to(jnp.eye(k), (batch, k, k))], 1)
    both, log_volume = lax.fori_loop(0, k, orthonormalise, (start, jnp.zeros(batch)))
    return both[:, :N] + product(columns - fixed, both[:, N:]), log_volume
