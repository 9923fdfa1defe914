"""The projector onto the growing modes of a constant matrix, without eigenvectors.

Eigenvectors have no derivative at repeated eigenvalues and their routines run only on a CPU. The matrix sign
iteration and Newton's method for invariant subspaces need only inverses. All functions act on one matrix.
"""

from functools import partial

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex

from .balancing import balance, rescale

Matrix = Complex[Array, "N N"]

MAX_SIGN_STEPS = 48
"""An eigenvalue at an angle a from the imaginary axis takes about log2(1 / a) steps. Past this, rounding decides."""
SCALED_STEPS = 3
SIGN_TOLERANCE = 1e-8
"""Convergence is quadratic, so after a change this small the iterate is exact to rounding."""
COMMUTATOR_TOLERANCE = 1e-11
NEWTON_STEPS = 4
LARGEST_TURN = 0.25
"""A larger first Newton step along a path might land on another invariant subspace."""


def _norm(matrix: Array) -> Array:
    return jnp.sqrt((matrix.real**2 + matrix.imag**2).sum())


def _commutes(matrix: Matrix, projector: Matrix) -> Bool[Array, ""]:
    return _norm(matrix @ projector - projector @ matrix) <= COMMUTATOR_TOLERANCE * _norm(matrix) * _norm(projector)


def growing_projector(matrix: Matrix, rank: int) -> tuple[Matrix, Bool[Array, ""], Bool[Array, ""]]:
    """The spectral projector for Re mu > 0; whether it has the expected rank; and whether it is also accurate."""
    scale = balance(jnp.abs(matrix))
    matrix = rescale(matrix, scale)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, sign, _ = state
        inverse = jnp.linalg.inv(sign)
        # The factor 1.07 keeps a pair +-i a from landing on +-i, whose next iterate would be singular.
        factor = jnp.where(count < SCALED_STEPS, 1.07 * jnp.sqrt(_norm(inverse) / _norm(sign)), 1.0)
        new = (factor * sign + inverse / factor) / 2
        return count + 1, new, jnp.where(count < SCALED_STEPS, 1.0, _norm(new - sign) / _norm(new))

    _, sign, change = lax.while_loop(
        lambda state: (state[0] < MAX_SIGN_STEPS) & (state[2] > SIGN_TOLERANCE),
        step,
        (jnp.array(0), matrix, jnp.array(1.0)),
    )
    projector = (sign + jnp.eye(len(sign))) / 2
    splits = (change < 1e-3) & (jnp.abs(jnp.trace(projector) - rank) < 0.1)
    return rescale(projector, 1 / scale), splits, splits & (change <= SIGN_TOLERANCE) & _commutes(matrix, projector)


def _adapted_basis(projector: Matrix, rank: int) -> Matrix:
    """Orthonormal bases of the range and of the kernel, side by side, by Gram-Schmidt with pivoting."""

    def take(rest: Array, index: Array) -> tuple[Array, Array]:
        rest = jnp.where(index == rank, jnp.eye(len(rest)) - projector, rest)
        column = rest[:, jnp.argmax((rest.real**2 + rest.imag**2).sum(0))]
        column = column / _norm(column)
        return rest - jnp.outer(column, column.conj() @ rest), column

    return lax.scan(take, projector, jnp.arange(len(projector)))[1].T


def _sylvester(blocks: Matrix, rank: int) -> Array:
    """The operator X -> A22 X - X A11 on flattened X."""
    first, second = blocks[:rank, :rank], blocks[rank:, rank:]
    return jnp.kron(second, jnp.eye(rank)) - jnp.kron(jnp.eye(len(second)), first.T)


def _tilts(blocks: Matrix, coupling: Matrix, rank: int) -> tuple[Array, Array]:
    """How the range and the kernel tilt, to first order, when `coupling` joins the diagonal blocks."""
    inverse = jnp.linalg.inv(_sylvester(blocks, rank))
    shape = (len(blocks) - rank, rank)
    lower = -inverse @ coupling[rank:, :rank].ravel()
    upper = -coupling[:rank, rank:].T.ravel() @ inverse
    return lower.reshape(shape), upper.reshape(shape).T


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def differentiable(matrix: Matrix, projector: Matrix, rank: int) -> Matrix:
    """A spectral projector of `matrix`, however it was found, with its exact derivative."""
    return projector


@differentiable.defjvp
def _projector_jvp(rank: int, primals: tuple[Matrix, Matrix], tangents: tuple[Matrix, Matrix]) -> tuple[Matrix, Matrix]:
    matrix, projector = primals[0], differentiable(*primals, rank)
    scale = balance(jnp.abs(lax.stop_gradient(matrix)))
    basis = scale[:, None] * _adapted_basis(rescale(projector, scale), rank)
    dual = jnp.linalg.inv(basis / scale[:, None]) / scale
    lower, upper = _tilts(dual @ matrix @ basis, dual @ tangents[0] @ basis, rank)
    return projector, basis[:, rank:] @ lower @ dual[:rank] + basis[:, :rank] @ upper @ dual[rank:]


def follow(path: Complex[Array, "steps N N"], projector: Matrix, rank: int) -> tuple[Matrix, Bool[Array, ""], Array]:
    """Continue a spectral projector of `path[0]` analytically to `path[-1]`.

    Returns it; whether every step was safe; and the change in the logarithm of the product of all gaps between the two
    groups of eigenvalues. That change jumps by pi i between paths that pass on either side of a branch point.
    """
    scale = balance(jnp.abs(path[-1]))
    path = rescale(path, scale)

    def newton(basis: Matrix, index: Array) -> tuple[Matrix, tuple[Array, Array]]:
        blocks = jnp.linalg.solve(basis, path[index] @ basis)
        lower, upper = _tilts(blocks, blocks, rank)
        first, second = basis[:, :rank], basis[:, rank:]
        basis = jnp.hstack([first + second @ lower, second - first @ upper])
        return basis, (_norm(lower) + _norm(upper), jnp.linalg.det(_sylvester(blocks, rank) / _norm(path[0])))

    basis = _adapted_basis(rescale(projector, scale), rank)
    basis, (turns, gaps) = lax.scan(newton, basis, jnp.arange(len(path)).repeat(NEWTON_STEPS))
    projector = basis[:, :rank] @ jnp.linalg.inv(basis)[:rank]
    safe = (turns.max() < LARGEST_TURN) & (turns[-1] < 1e-6) & _commutes(path[-1], projector)
    return rescale(projector, 1 / scale), safe, jnp.log(gaps[-1] / gaps[NEWTON_STEPS - 1])
