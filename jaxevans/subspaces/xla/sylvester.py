"""Sylvester equations P X - X Q = R. Once Q is triangular, they are one small linear system for each column of X."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Complex

from .matrix import completed_frame, conjugate_transposed, inverse, norm, product

MAX_QR_STEPS = 60
"""For each eigenvalue."""


def schur_vectors(A: Complex[Array, "batch k k"], negligible: float) -> Complex[Array, "batch k k"]:
    """A unitary U for which U^H A U is upper triangular but for `negligible`, by the shifted QR algorithm."""
    k = A.shape[-1]
    index = jnp.arange(k)
    identity = jnp.eye(k, dtype=complex) + jnp.zeros_like(A)
    limit = negligible + k * np.finfo(float).eps * norm(A)

    def coupling(A: Array, last: Array) -> Array:
        return norm(jnp.where(index < last, A[:, last], 0)[..., None])

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        A, unitary, last, count = state
        # Wilkinson's shift can stall on a cyclic matrix, so it is disturbed now and then.
        shift = _wilkinson_shift(A, last) + jnp.where(count % 10 == 9, 0.75, 0.0) * coupling(A, last)
        is_active = (index <= last) & (index <= last)[:, None] & (coupling(A, last) > limit)[:, None, None]
        turn = completed_frame(jnp.where(is_active, A - shift[:, None, None] * identity, identity))
        A = product(conjugate_transposed(turn), A, turn)
        is_done = ~(coupling(A, last) > limit).any() | (count == MAX_QR_STEPS)
        return A, product(unitary, turn), last - is_done, jnp.where(is_done, 0, count + 1)

    if k == 1:
        return identity
    start: tuple[Array, ...] = (A, identity, jnp.array(k - 1, int), jnp.array(0, int))
    return lax.while_loop(lambda state: state[2] > 0, step, start)[1]


def _wilkinson_shift(A: Complex[Array, "batch k k"], last: Array) -> Complex[Array, " batch"]:
    """The eigenvalue of the 2 by 2 block that ends at `last`, which is nearer to that entry."""
    block = lax.dynamic_slice(A, (0 * last, last - 1, last - 1), (len(A), 2, 2))
    half_gap = (block[:, 0, 0] - block[:, 1, 1]) / 2
    coupling = block[:, 0, 1] * block[:, 1, 0]
    root = jnp.sqrt(half_gap**2 + coupling)
    divisor = half_gap + jnp.where((half_gap.conj() * root).real > 0, root, -root)
    return block[:, 1, 1] - jnp.where(divisor == 0, 0, coupling / divisor)


class ShiftedSylvester(NamedTuple):
    """The equations P X - X Q - w X = R, for several numbers w and an upper triangular Q."""

    inverses: Complex[Array, "k batch shifts m m"]
    """Of P - w - Q_jj."""
    above_diagonal: Complex[Array, "batch k k"]
    """Of Q."""

    @classmethod
    def of(
        cls, P: Complex[Array, "batch m m"], Q: Complex[Array, "batch k k"], shifts: np.ndarray
    ) -> "ShiftedSylvester":
        diagonals = jnp.diagonal(Q, axis1=1, axis2=2).T[..., None] + shifts
        return cls(inverse(P[:, None] - diagonals[..., None, None] * jnp.eye(P.shape[-1])), jnp.triu(Q, 1))

    def solve(
        self, R: Complex[Array, "batch shifts m k"], transposed: bool = False
    ) -> Complex[Array, "batch shifts m k"]:
        """With `transposed`, P^T and Q^T take the places of P and Q."""
        inverses = self.inverses.mT if transposed else self.inverses
        couplings = self.above_diagonal.mT if transposed else self.above_diagonal

        def substitute(R: Array, j: Array) -> tuple[Array, Array]:
            column = product(inverses[j], R[..., j, None])
            return R + column * couplings[:, j, None, None, :], column[..., 0]

        _, columns = lax.scan(substitute, R, jnp.arange(R.shape[-1]), reverse=transposed)
        return jnp.moveaxis(columns, 0, -1)


def sylvester_operator(P: Complex[Array, "... m m"], Q: Complex[Array, "... k k"]) -> Complex[Array, "... m*k m*k"]:
    """The matrix of X -> P X - X Q, for X flattened row by row. It is slower, but JAX can differentiate its inverse."""
    m = P.shape[-1]
    k = Q.shape[-1]
    from_left = P[..., :, None, :, None] * jnp.eye(k)[:, None]
    from_right = Q.mT[..., None, :, None, :] * jnp.eye(m)[:, None, :, None]
    return (from_left - from_right).reshape(*P.shape[:-2], m * k, m * k)
