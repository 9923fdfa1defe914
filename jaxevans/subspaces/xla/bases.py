"""The projector onto the growing modes at one end, without eigenvectors, and the bases from it.

Eigenvectors have no derivative at repeated eigenvalues, and their routines run only on a CPU. The matrix sign iteration
S <- (S + S^-1) / 2 and Newton's method for invariant subspaces need only inverses. native/src/bases.hpp is the twin
of this file, and repeats its constants.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Complex, Float, Int

from ...support.tracing import AnyArray, largest_anywhere
from ..balancing import rescale
from ..bases import PATH_NODES, Basis, base_frequency, path_from_right, path_status, seed, stops
from ..kernels import Columns, DualRows, PerFrequency, Square
from ..pencil import Matrices
from ..problem import End
from ..values import Lam, Status, Xi
from .implicit import with_implicit_derivative
from .matrix import (
    balancing_scale,
    conjugate_transposed,
    determinant,
    inverse,
    inverse_and_log_determinant,
    norm,
    orthonormalised,
    product,
    trace,
    trace_of_product,
)
from .sylvester import sylvester_operator

Flags = Bool[Array, " batch"]

MAX_SIGN_STEPS = 48
"""An eigenvalue at an angle a from the imaginary axis takes about log2(1 / a) steps. Past this, rounding decides."""
SCALED_STEPS = 3
SIGN_TOLERANCE = 1e-8
"""Convergence is quadratic, so after a change this small the iterate is exact to rounding."""
COMMUTATOR_TOLERANCE = 1e-11
"""A projector that commutes with A to this share is as accurate as the sharpest rtol needs."""
NEWTON_STEPS = 6
LARGEST_TURN = 0.25
LARGEST_GAP_CHANGE = 1.2
"""With a larger turn, or change in the logarithm of the gaps, a step might land on another invariant subspace."""


class Projectors(NamedTuple):
    """Onto the growing modes at one end."""

    matrices: Square
    status: Int[AnyArray, " batch"]
    log_gaps: PerFrequency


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


def _conditioned(limit: Matrices, shift: PerFrequency) -> Complex[Array, "batch N N"]:
    """See `End.shift`. With M = F diag(rho, 1), the form F (c diag(1, rho) + M F)^-1 has a limit at rho = 0."""
    F = limit.weighted_sum()[:, 0]
    if limit.split:
        N = F.shape[-1]
        diagonal = shift[:, None] * jnp.where(jnp.arange(N) < limit.split, 1.0, limit.rho[:, None])
        divisor = diagonal[:, None] * jnp.eye(N) + product(F * limit.column_scales()[:, None], F)
        upright = product(F, inverse(divisor))
    else:
        upright = F / shift[:, None, None]
    return jnp.where(limit.adjoint, upright.mT, upright)


def projectors(end: End, lam: Lam, xi: Xi, may_continue: bool) -> Projectors:
    """Beyond the imaginary axis, or too near to it, they are continued from the right, or else they fail."""
    if end.rank in (0, end.order):
        everything_or_nothing = jnp.eye(end.order, dtype=complex) * (end.rank > 0)
        matrices = jnp.tile(everything_or_nothing, (len(lam), 1, 1))
        return Projectors(matrices, jnp.zeros(len(lam), int), jnp.zeros(len(lam), complex))
    conditioned = _conditioned(end.matrices(end.limit, lam, xi), end.shift(end.pencil.anchor(lam), xi))
    found = _without_derivatives(*lax.stop_gradient((end, conditioned, lam, xi)), may_continue)
    return found._replace(matrices=differentiable(conditioned, found.matrices, end.rank))


def _without_derivatives(end: End, conditioned: Array, lam: Lam, xi: Xi, may_continue: bool) -> Projectors:
    matrices, _, is_accurate = growing_projector(conditioned, end.rank)
    is_done = is_accurate & (end.pencil.depth(lam) == 0)

    def as_found() -> Projectors:
        return Projectors(matrices, jnp.zeros(len(lam), int), jnp.zeros(len(lam), complex))

    def mended() -> Projectors:
        path = _conditioned(*path_from_right(end, lam, xi)).reshape(PATH_NODES, *matrices.shape)
        continued, has_rank, is_safe, log_gaps = continued_projector(path, end.rank)
        return Projectors(
            jnp.where(is_done[:, None, None], matrices, continued),
            jnp.where(is_done, 0, path_status(has_rank, is_safe)).astype(int),
            jnp.where(is_done, 0, log_gaps),
        )

    if not may_continue:
        return as_found()._replace(status=jnp.where(is_done, 0, int(Status.NO_SPLITTING)))
    return lax.cond(largest_anywhere(~is_done), mended, as_found)


def first_basis(projector: Square, seed: Float[AnyArray, "N k"]) -> tuple[Columns, DualRows]:
    columns = product(projector, seed)
    rank = seed.shape[1]
    if not rank:
        return columns, columns.mT
    columns, _ = orthonormalised(columns)
    return _with_dual(columns, projector)


@jax.custom_jvp
def _with_dual(columns: Columns, projector: Square) -> tuple[Columns, DualRows]:
    """For orthonormal columns in the range of the projector."""
    return columns, product(conjugate_transposed(columns), projector)


@_with_dual.defjvp
def _with_dual_jvp(primals: tuple[Columns, Square], tangents: tuple[Columns, Square]) -> tuple[Any, Any]:
    return jax.jvp(_normalised_with_dual, primals, tangents)


def _normalised_with_dual(columns: Columns, projector: Square) -> tuple[Columns, DualRows]:
    """The Gram matrix is the identity. Its derivative keeps the volume at 1, and the dual a dual."""
    rank = columns.shape[-1]
    inverted, log_gram = inverse_and_log_determinant(product(conjugate_transposed(columns), columns))
    length = jnp.exp(log_gram.real / (2 * rank))[:, None, None]
    return columns / length, length * product(inverted, conjugate_transposed(columns), projector)


def project(
    limit: Matrices, projector: Square, columns: Columns, dual: DualRows
) -> tuple[Columns, DualRows, PerFrequency, PerFrequency]:
    dual = product(dual, projector)
    overlap = product(dual, columns)
    growth = trace_of_product(jnp.asarray(limit.dense()[:, 0]), jnp.asarray(projector))
    if not overlap.size:
        return dual.mT, dual, growth, jnp.zeros_like(growth)
    inverted, log_overlap = inverse_and_log_determinant(overlap)
    return product(projector, product(columns, inverted)), dual, growth, log_overlap


def analytic_basis(end: End, lam: Lam, xi: Xi, hops: int, may_continue: bool = True) -> Basis:
    """Carry the basis from the base frequency to each of these. Where that fails, its growth is NaN."""
    count = len(lam)
    every_stop = stops(end, lam, xi, hops)
    base = base_frequency(end, end.sets, xi.shape[1])
    every_lam, every_xi = (jnp.concatenate(parts) for parts in zip(*every_stop, base))
    found = projectors(end.repeated(hops + 1), every_lam, every_xi, may_continue)

    columns, dual = first_basis(found.matrices[-end.sets :], seed(end.order, end.rank))
    log_overlap = jnp.zeros(count, complex)
    for index, stop in enumerate(every_stop):
        projector = found.matrices[index * count : (index + 1) * count]
        columns, dual, growth, own_log_overlap = project(end.matrices(end.limit, *stop), projector, columns, dual)
        log_overlap += own_log_overlap

    status = jnp.maximum(found.status[: -end.sets].reshape(hops, count).max(0), found.status[-end.sets :])
    log_gaps = found.log_gaps[: -end.sets].reshape(hops, count).sum(0)
    growth = growth * jnp.where(status == int(Status.OK), 1.0, jnp.nan)
    return Basis(columns, dual, growth, log_overlap, log_gaps, status)
