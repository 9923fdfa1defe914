"""Projectors and bases at one end. JAX differentiates them."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Complex, Float

from ...support.tracing import AnyArray, largest_anywhere
from ..bases import PATH_NODES, path_from_right, path_status
from ..kernels import Columns, PerFrequency, Projectors, Rows, Square
from ..pencil import Matrices
from ..problem import End
from ..values import Lam, Xi
from .factorisations import inverse, log_determinant, orthonormalised
from .matrix import conjugate_transposed, product, trace_of_product
from .splitting import continued_projector, differentiable, growing_projector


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


def projectors(end: End, lam: Lam, xi: Xi) -> Projectors:
    conditioned = _conditioned(end.matrices(end.limit, lam, xi), end.shift(end.anchor(lam), xi))
    found = _without_derivatives(*lax.stop_gradient((end, conditioned, lam, xi)))
    return found._replace(matrices=differentiable(conditioned, found.matrices, end.rank))


def _without_derivatives(end: End, conditioned: Array, lam: Lam, xi: Xi) -> Projectors:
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

    return lax.cond(largest_anywhere(~is_done), mended, as_found)


def first_basis(projector: Square, seed: Float[AnyArray, "N k"]) -> tuple[Columns, Rows]:
    columns = product(projector, seed)
    rank = seed.shape[1]
    if not rank:
        return columns, columns.mT
    columns, _ = orthonormalised(columns)
    # The Gram matrix is the identity. Its derivative keeps the volume at 1, and the dual a dual.
    gram = product(conjugate_transposed(columns), columns)
    length = jnp.exp(log_determinant(gram).real / (2 * rank))[:, None, None]
    return columns / length, length * product(inverse(gram), conjugate_transposed(columns), projector)


def project(
    limit: Matrices, projector: Square, columns: Columns, dual: Rows
) -> tuple[Columns, Rows, PerFrequency, PerFrequency]:
    dual = product(dual, projector)
    overlap = product(dual, columns)
    growth = trace_of_product(jnp.asarray(limit.dense()[:, 0]), jnp.asarray(projector))
    if not overlap.size:
        return dual.mT, dual, growth, jnp.zeros_like(growth)
    return product(projector, columns, inverse(overlap)), dual, growth, log_determinant(overlap)
