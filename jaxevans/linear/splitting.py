"""The projector onto the growing modes of a constant matrix, without eigenvectors.

Eigenvectors have no derivative at repeated eigenvalues and their routines run only on a CPU. The matrix sign
iteration and Newton's method for invariant subspaces need only inverses. All functions act on stacks of matrices.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from ..support.linalg import determinant, inverse, norm, repeat, until
from ..support.tracing import Numbers, frozen, namespace
from .balancing import balance, rescale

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


def _commutator(matrix: Numbers, projector: Numbers) -> Numbers:
    """The relative backward error of a spectral projector."""
    return norm(matrix @ projector - projector @ matrix) / (norm(matrix) * norm(projector) + 1e-300)


def sign_iteration(matrix: Numbers, invert: Callable, size: Callable) -> tuple[Numbers, Numbers]:
    """The matrix sign function and the last relative change, in any layout. `size` is a norm that broadcasts."""
    xp = namespace(matrix)

    def step(state: tuple[Numbers, Numbers, Numbers]) -> tuple[Numbers, Numbers, Numbers]:
        count, sign, _ = state
        inverted, before = invert(sign), size(sign)
        # The factor 1.07 keeps a pair +-i a from landing on +-i, whose next iterate would be singular.
        factor = xp.where(count < SCALED_STEPS, 1.07 * (size(inverted) / before) ** 0.5, 1.0)
        new = factor / 2 * sign + 0.5 / factor * inverted
        return count + 1, new, xp.where(count < SCALED_STEPS, 1.0, size(new - sign) / before)

    _, sign, change = until(
        lambda state: (state[0] >= MAX_SIGN_STEPS) | ~(state[2] > SIGN_TOLERANCE).any(),
        step,
        (np.array(0), matrix, np.ones(size(matrix).shape)),
    )
    return sign, change.ravel()


def _pivoted_sign(matrix: Numbers) -> tuple[Numbers, Numbers]:
    return sign_iteration(matrix, inverse, lambda matrix: norm(matrix)[:, None, None])


def growing_projector(
    matrix: Numbers, rank: int, sign_of: Callable = _pivoted_sign, tolerance: float = COMMUTATOR_TOLERANCE
) -> tuple[Numbers, Numbers, Numbers]:
    """The spectral projector for Re mu > 0; whether it has the expected rank; and whether it is also accurate."""
    xp, scale = namespace(matrix), balance(abs(matrix))
    matrix = rescale(matrix, scale)
    sign, change = sign_of(matrix)
    projector = (sign + np.eye(sign.shape[-1])) / 2
    splits = (change < 1e-3) & (abs(xp.trace(projector, axis1=-1, axis2=-2) - rank) < 0.1)
    accurate = splits & (change <= SIGN_TOLERANCE) & (_commutator(matrix, projector) <= tolerance)
    return rescale(projector, 1 / scale), splits, accurate


def _adapted_basis(projector: Numbers, rank: int) -> Numbers:
    """Orthonormal bases of the range and of the kernel, side by side, by Gram-Schmidt with pivoting."""
    xp, N = namespace(projector), projector.shape[-1]

    def take(index: Any, state: tuple[Numbers, Numbers]) -> tuple[Numbers, Numbers]:
        rest = xp.where(index == rank, np.eye(N) - projector, state[0])
        longest = (rest.real**2 + rest.imag**2).sum(-2).argmax(-1)[..., None, None] == np.arange(N)
        column = (rest * longest).sum(-1)[..., None]
        column = column / norm(column)[..., None, None]
        return rest - column * (column.conj() * rest).sum(-2)[..., None, :], state[1] + column * (index == np.arange(N))

    return repeat(N, take, (projector, 0 * projector))[1]


def _sylvester(blocks: Numbers, rank: int) -> Numbers:
    """The operator X -> A22 X - X A11 on flattened X."""
    first, second = blocks[..., :rank, :rank].mT, blocks[..., rank:, rank:]
    rest = second.shape[-1]
    operator = second[..., :, None, :, None] * np.eye(rank)[:, None]
    operator = operator - first[..., None, :, None, :] * np.eye(rest)[:, None, :, None]
    return operator.reshape(*blocks.shape[:-2], rest * rank, rest * rank)


def _tilts(blocks: Numbers, coupling: Numbers, rank: int) -> tuple[Numbers, Numbers]:
    """How the range and the kernel tilt, to first order, when `coupling` joins the diagonal blocks."""
    inverted, stack = inverse(_sylvester(blocks, rank)), blocks.shape[:-2]
    lower = -(inverted * coupling[..., rank:, :rank].reshape(*stack, 1, -1)).sum(-1)
    upper = -(inverted * coupling[..., :rank, rank:].mT.reshape(*stack, -1, 1)).sum(-2)
    return lower.reshape(*stack, -1, rank), upper.reshape(*stack, -1, rank).mT


def projector_change(matrix: Numbers, projector: Numbers, change: Numbers, rank: int) -> Numbers:
    """How a spectral projector follows a change of its matrix. This map is symmetric under the pairing tr(X Y)."""
    scale = balance(abs(frozen(matrix)))
    basis = _adapted_basis(rescale(projector, scale), rank)
    basis, dual = scale[..., None] * basis, inverse(basis) / scale[..., None, :]
    lower, upper = _tilts(dual @ matrix @ basis, dual @ change @ basis, rank)
    return basis[..., rank:] @ lower @ dual[..., :rank, :] + basis[..., :rank] @ upper @ dual[..., rank:, :]


@partial(jax.custom_jvp, nondiff_argnums=(2,))
def differentiable(matrix: Numbers, projector: Numbers, rank: int) -> Numbers:
    """A spectral projector of `matrix`, however it was found, with its exact derivative."""
    return projector


@differentiable.defjvp
def _projector_jvp(rank: int, primals: tuple[Numbers, Numbers], tangents: tuple[Numbers, Numbers]) -> tuple:
    projector = differentiable(*primals, rank)
    return projector, projector_change(primals[0], projector, tangents[0], rank)


def follow(path: Numbers, projector: Numbers, rank: int) -> tuple[Numbers, Numbers, Numbers]:
    """Continue a spectral projector of `path[0]` analytically to `path[-1]`.

    Returns it; whether every step was safe; and the change in the logarithm of the product of all gaps between the two
    groups of eigenvalues. That change jumps by pi i between paths that pass on either side of a branch point.
    """
    xp, scale = namespace(path), balance(abs(path[-1]))
    path = rescale(path, scale)

    def gaps(matrix: Numbers, basis: Numbers) -> Numbers:
        return determinant(_sylvester(inverse(basis) @ matrix @ basis, rank) / norm(path[0])[..., None, None])

    def advance(index: Any, state: tuple[Numbers, ...]) -> tuple[Numbers, ...]:
        basis, before, seam, safe = state
        matrix = path[index + 1]

        def newton(state: tuple[Numbers, ...]) -> tuple[Numbers, ...]:
            count, basis, _, turn = state
            blocks = inverse(basis) @ matrix @ basis
            lower, upper = _tilts(blocks, blocks, rank)
            first, second = basis[..., :rank], basis[..., rank:]
            basis = xp.concatenate([first + second @ lower, second - first @ upper], -1)
            turn = xp.maximum(turn, abs((lower * upper.mT).sum((-1, -2))) ** 0.5)  # the same in every basis
            return count + 1, basis, norm(lower) + norm(upper), turn

        _, basis, change, turn = until(
            lambda state: (state[0] >= NEWTON_STEPS) | ~(state[2] > SIGN_TOLERANCE).any(),
            newton,
            (np.array(0), basis, np.ones(safe.shape), np.zeros(safe.shape)),
        )
        after = gaps(matrix, basis)
        step = xp.log(after / before)
        return (
            basis,
            after,
            seam + step,
            safe & (change < 1e-6) & (turn < LARGEST_TURN) & (abs(step) < LARGEST_GAP_CHANGE),
        )

    basis = _adapted_basis(rescale(projector, scale), rank)
    first = gaps(path[0], basis)
    basis, _, seam, safe = repeat(len(path) - 1, advance, (basis, first, 0 * first, np.ones(first.shape, bool)))
    projector = basis[..., :rank] @ inverse(basis)[..., :rank, :]
    return rescale(projector, 1 / scale), safe & (_commutator(path[-1], projector) <= COMMUTATOR_TOLERANCE), seam
