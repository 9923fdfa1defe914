"""Projectors and bases at one end, and the gradient of a basis. The loops are in src/bases.hpp."""

import numpy as np

from ...numerics.linalg import inverse
from ...support.workers import cores
from ..bases import PATH_NODES, base_frequency, path_from_right, path_status, seed
from ..kernels import Columns, DualRows, PerFrequency, Projectors, Square
from ..matching import Half
from ..pencil import Matrices
from ..problem import End
from ..values import Lam, Xi
from .extension import kernels, packed, unpacked_gradient


def projectors(end: End, lam: Lam, xi: Xi) -> Projectors:
    limit = end.matrices(end.limit, lam, xi)
    matrices, is_accurate = kernels().growing_projectors(packed(limit), end.shift(lam, xi), end.rank, cores())
    status = np.zeros(len(lam), int)
    log_gaps = np.zeros(len(lam), complex)
    rest = ~is_accurate | (end.pencil.depth(lam) > 0)
    if rest.any():
        path, shift = path_from_right(end.of_frequencies(rest), lam[rest], xi[rest])
        continued = kernels().continued_projectors(packed(path), shift, PATH_NODES, end.rank, cores())
        matrices[rest], has_rank, is_safe, log_gaps[rest] = continued
        status[rest] = path_status(has_rank, is_safe)
    return Projectors(matrices, status, log_gaps)


def first_basis(projector: Square, start: np.ndarray) -> tuple[Columns, DualRows]:
    columns, triangle = np.linalg.qr(projector @ start)
    diagonal = triangle.diagonal(0, 1, 2)[:, None]
    columns = columns * diagonal / abs(diagonal)
    return columns, columns.conj().mT @ projector


def project(
    limit: Matrices, projector: Square, columns: Columns, dual: DualRows
) -> tuple[Columns, DualRows, PerFrequency, PerFrequency]:
    return kernels().project(packed(limit), projector, columns, dual, cores())


def projector_gradient(half: Half, in_columns: Columns, value: PerFrequency, projected: bool, local: bool) -> Square:
    """The gradient in P of a determinant that has this value, and the gradient `in_columns` in the basis R.

    A change of P tilts R by dP R. Unless the basis is Kato's (`local`), it also changes the volume of R: by
    -tr(L0 dP R) after one hop from R0 and L0, or by tr((L R0)^-1 L dP R0) if R is the plain projection.
    """
    columns = half.basis.columns
    dual = half.basis.dual
    rows = in_columns.mT
    if not local and not projected:
        rows = rows - value[:, None, None] * half.last_hop.dual
    in_transpose = columns @ rows
    if projected and not local:
        first = half.last_hop.columns
        in_transpose += value[:, None, None] * (first @ inverse(dual @ first) @ dual)
    return in_transpose.mT


def base_gradients(end: End, half: Half, transverse: int, projected: bool) -> tuple[Matrices, Matrices]:
    """Two gradients in the limit matrix at the base frequency. The change of log D is the first, less Re of the second.

    The first basis is R0 = P0 S T^-1, for the seed S and the triangle T = L0 S that makes it orthonormal. With
    X = dP0 S T^-1, log D changes by tr(L0 X) - tr(L0 dP0 R), or by tr((L R0)^-1 L X) for the plain projection; and
    in both cases by -Re tr(R0^* X), which keeps the volume of R0 at 1.
    """
    count = len(half.basis.columns)
    first, first_dual = (np.broadcast_to(part, (count, *part.shape[1:])) for part in half.last_hop[1:])
    start = seed(end.order, end.rank)
    to_X = start @ inverse(first_dual @ start)
    if projected:
        in_transpose = to_X @ inverse(half.basis.dual @ first) @ half.basis.dual
    else:
        in_transpose = (to_X - half.basis.columns) @ first_dual
    lam, xi = base_frequency(end, count, transverse)
    analytic, of_volume = (
        limit_gradient(end, lam, xi, first @ first_dual, own.mT, 0 * lam, in_terms=True)
        for own in (in_transpose, to_X @ first.conj().mT)
    )
    return analytic, of_volume


def limit_gradient(
    end: End, lam: Lam, xi: Xi, projector: Square, in_projector: Square, in_growth: PerFrequency, in_terms: bool
) -> Matrices:
    """From gradients in the projector and in the growth, to that in the fields of the limit matrix."""
    limit = end.matrices(end.limit, lam, xi)
    shift = end.shift(end.anchor(lam), xi)
    inputs = (packed(limit), shift, end.rank, projector, in_projector, in_growth, in_terms)
    return unpacked_gradient(limit, kernels().projector_gradient(*inputs, cores()))
