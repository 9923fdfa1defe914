"""Projectors and bases at one end, and the gradient of a basis. The loops are in src/bases.hpp."""

import numpy as np

from ...support.linalg import inverse
from ...support.workers import cores
from ..bases import PATH_NODES, path_from_right, path_status
from ..kernels import Columns, PerFrequency, Projectors, Rows, Square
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
        path, shift = path_from_right(end, lam[rest], xi[rest])
        continued = kernels().continued_projectors(packed(path), shift, PATH_NODES, end.rank, cores())
        matrices[rest], has_rank, is_safe, log_gaps[rest] = continued
        status[rest] = path_status(has_rank, is_safe)
    return Projectors(matrices, status, log_gaps)


def first_basis(projector: Square, seed: np.ndarray) -> tuple[Columns, Rows]:
    columns, triangle = np.linalg.qr(projector @ seed)
    diagonal = triangle.diagonal(0, 1, 2)[:, None]
    columns = columns * diagonal / abs(diagonal)
    return columns, columns.conj().mT @ projector


def project(
    limit: Matrices, projector: Square, columns: Columns, dual: Rows
) -> tuple[Columns, Rows, PerFrequency, PerFrequency]:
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


def limit_gradient(
    end: End, lam: Lam, xi: Xi, projector: Square, in_projector: Square, in_growth: PerFrequency, in_terms: bool
) -> Matrices:
    """From gradients in the projector and in the growth, to that in the fields of the limit matrix."""
    limit = end.matrices(end.limit, lam, xi)
    shift = end.shift(end.anchor(lam), xi)
    inputs = (packed(limit), shift, end.rank, projector, in_projector, in_growth, in_terms)
    return unpacked_gradient(limit, kernels().projector_gradient(*inputs, cores()))
