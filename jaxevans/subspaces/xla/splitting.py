"""The projector onto the growing modes of a constant matrix, without eigenvectors.

Eigenvectors have no derivative at repeated eigenvalues, and their routines run only on a CPU. The matrix sign iteration
S <- (S + S^-1) / 2 and Newton's method for invariant subspaces need only inverses. ../native/src/bases.hpp is the twin
of this file, and repeats its constants.
"""

from functools import partial

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex

from ..balancing import rescale
from .factorisations import determinant, inverse
from .implicit import with_implicit_derivative
from .matrix import balancing_scale, norm, product, trace, trace_of_product
from .sylvester import sylvester_operator

Square = Complex[Array, "batch N N"]
Flags = Bool[Array, " batch"]

MAX_SIGN_STEPS = 48
"""An eigenvalue at an angle a from the imaginary axis takes about log2(1 / a) steps. Past this, rounding decides."""
SCALED_STEPS = 3
SIGN_TOLERANCE = 1e-8
"""Convergence is quadratic, so after a change this small the iterate is exact to rounding."""
COMMUTATOR_TOLERANCE = 1e-11
NEWTON_STEPS = 6
LARGEST_TURN = 0.25
LARGEST_GAP_CHANGE = 1.2
"""With a larger turn, or change in the logarithm of the gaps, a step might land on another invariant subspace."""


def _commutes(A: Square, projector: Square) -> Flags:
    """Whether the backward error of a spectral projector is small."""
    return norm(product(A, projector) - product(projector, A)) <= COMMUTATOR_TOLERANCE * (
        norm(A) * norm(projector) + 1e-300
    )


def growing_projector(unbalanced: Square, rank: int) -> tuple[Square, Flags, Flags]:
    """The spectral projector for Re mu > 0; whether it has the expected rank; and whether it is also accurate."""
    scale = balancing_scale(unbalanced)
    A = rescale(unbalanced, scale)

    def step(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        count, sign, _ = state
        inverted = inverse(sign)
        size = norm(sign)
        # The factor 1.07 keeps a pair +-i a from landing on +-i, whose next iterate would be singular.
        factor = jnp.where(count < SCALED_STEPS, 1.07 * jnp.sqrt(norm(inverted) / size), 1.0)[:, None, None]
        new = factor / 2 * sign + 0.5 / factor * inverted
        return count + 1, new, jnp.where(count < SCALED_STEPS, 1.0, norm(new - sign) / size)

    def goes_on(state: tuple[Array, Array, Array]) -> Array:
        count, _, change = state
        return (count < MAX_SIGN_STEPS) & (change > SIGN_TOLERANCE).any()

    _, sign, change = lax.while_loop(goes_on, step, (jnp.array(0), A, jnp.ones(len(A))))
    projector = (sign + jnp.eye(A.shape[-1])) / 2
    has_rank = (change < 1e-3) & (abs(trace(projector) - rank) < 0.1)
    is_accurate = has_rank & (change <= SIGN_TOLERANCE) & _commutes(A, projector)
    return rescale(projector, 1 / scale), has_rank, is_accurate


def _adapted_basis(projector: Square, rank: int) -> Square:
    """Orthonormal bases of the range and of the kernel, side by side, by Gram-Schmidt with pivoting."""
    N = projector.shape[-1]

    def take(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        rest, basis = state
        rest = jnp.where(index == rank, jnp.eye(N) - projector, rest)
        longest = (rest.real**2 + rest.imag**2).sum(-2).argmax(-1)[:, None, None] == jnp.arange(N)
        column = (rest * longest).sum(-1)[..., None]
        column = column / norm(column)[:, None, None]
        overlaps = (column.conj() * rest).sum(-2)[:, None]
        return rest - column * overlaps, basis + column * (index == jnp.arange(N))

    return lax.fori_loop(0, N, take, (projector, jnp.zeros_like(projector)))[1]


def _diagonal_operator(blocks: Square, rank: int) -> Array:
    return sylvester_operator(blocks[:, rank:, rank:], blocks[:, :rank, :rank])


def _tilts(blocks: Square, coupling: Square, rank: int) -> tuple[Array, Array]:
    """How the range and the kernel tilt, to first order, when `coupling` joins the diagonal blocks."""
    batch = len(blocks)
    inverted = inverse(_diagonal_operator(blocks, rank))
    of_range = -(inverted * coupling[:, rank:, :rank].reshape(batch, 1, -1)).sum(-1)
    of_kernel = -(inverted * coupling[:, :rank, rank:].mT.reshape(batch, -1, 1)).sum(-2)
    return of_range.reshape(batch, -1, rank), of_kernel.reshape(batch, -1, rank).mT


def differentiable(A: Square, projector: Square, rank: int) -> Square:
    """A spectral projector of A, however it was found, with its exact derivatives."""
    return with_implicit_derivative(partial(_projector_change, rank), A, (), projector)


def _projector_change(rank: int, A: Square, _: tuple, projector: Square, change: Square) -> Square:
    scale = balancing_scale(A)
    balanced_basis = _adapted_basis(rescale(projector, scale), rank)
    basis = scale[..., None] * balanced_basis
    dual = inverse(balanced_basis) / scale[:, None]
    of_range, of_kernel = _tilts(product(dual, A, basis), product(dual, change, basis), rank)
    from_range = product(basis[..., rank:], of_range, dual[:, :rank])
    return from_range + product(basis[..., :rank], of_kernel, dual[:, rank:])


def _settle(A: Square, basis: Square, rank: int) -> tuple[Square, Flags]:
    """Newton's method moves an adapted basis to the invariant subspaces of A. Also says where that was safe."""

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        count, basis, _, turn = state
        blocks = product(inverse(basis), A, basis)
        of_range, of_kernel = _tilts(blocks, blocks, rank)
        first = basis[..., :rank]
        second = basis[..., rank:]
        basis = jnp.concatenate([first + product(second, of_range), second - product(first, of_kernel)], -1)
        turn = jnp.maximum(turn, jnp.sqrt(abs(trace_of_product(of_range, of_kernel))))  # the same in every basis
        return count + 1, basis, norm(of_range) + norm(of_kernel), turn

    def goes_on(state: tuple[Array, ...]) -> Array:
        count, _, change, _ = state
        return (count < NEWTON_STEPS) & (change > SIGN_TOLERANCE).any()

    start: tuple[Array, ...] = (jnp.array(0), basis, jnp.ones(len(A)), jnp.zeros(len(A)))
    _, basis, change, turn = lax.while_loop(goes_on, step, start)
    return basis, (change < 1e-6) & (turn < LARGEST_TURN)


def continued_projector(
    path: Complex[Array, "nodes batch N N"], rank: int
) -> tuple[Square, Flags, Flags, Complex[Array, " batch"]]:
    """Split the first matrix of a path, and continue its projector analytically to the last.

    Also returns whether the first had the expected rank, whether every step was safe, and the change in log gaps.
    """
    start, has_rank, _ = growing_projector(path[0], rank)
    scale = balancing_scale(path[-1])
    path = jnp.asarray(rescale(path, scale))
    unit = norm(path[0])[:, None, None]

    def advance(basis: Square, A: Square) -> tuple[Square, tuple[Array, Array]]:
        basis, is_safe = _settle(A, basis, rank)
        return basis, (is_safe, determinant(_diagonal_operator(product(inverse(basis), A, basis), rank) / unit))

    basis, along = lax.scan(advance, _adapted_basis(rescale(start, scale), rank), path)
    is_safe, gaps = along
    steps = jnp.log(gaps[1:] / gaps[:-1])
    projector = product(basis[..., :rank], inverse(basis)[:, :rank])
    is_safe = (is_safe[1:] & (abs(steps) < LARGEST_GAP_CHANGE)).all(0) & _commutes(path[-1], projector)
    return rescale(projector, 1 / scale), has_rank, is_safe, steps.sum(0)
