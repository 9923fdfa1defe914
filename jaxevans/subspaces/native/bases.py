"""Projectors and bases at one end, and the gradient of a basis. The loops are in native/src/bases.hpp."""

from typing import NamedTuple

import numpy as np

from ...native.extension import kernels
from ...numerics.linalg import inverse
from ...support.workers import cores
from ..bases import PATH_NODES, Basis, base_frequency, path_from_right, path_status, seed, stops
from ..kernels import Columns, PerFrequency, Square
from ..pencil import Matrices
from ..problem import End
from ..values import Status
from .inputs import Frequencies, kept_with, packed, unpacked_gradient


class Hop(NamedTuple):
    """A basis, with what its derivative needs. Its dual and its projector are empty unless they were to be kept."""

    basis: Basis
    projector: Square
    start: Basis
    """The one that the projector was applied to."""


def analytic_basis(end: End, at: Frequencies, hops: int, keep: bool) -> Hop:
    """Carry the basis from the base frequency to each of these. Where that fails, its growth is NaN."""
    start = first_basis(end, at.xi.shape[1])
    for stop in stops(end, at.lam, at.xi, hops)[:-1]:
        start = _hop(end, Frequencies(end.pencil, *stop), start, keep=True).basis
    return _hop(end, at, start, keep)


def first_basis(end: End, transverse: int) -> Basis:
    """At the base frequency: orthonormal columns that span the projection of the seed."""
    return kept_with(end, end.pencil, lambda: _new_first_basis(end, transverse))


def _new_first_basis(end: End, transverse: int) -> Basis:
    at_base = Frequencies(end.pencil, *base_frequency(end, end.sets, transverse))
    start = seed(end.order, end.rank)[None] + 0j
    zeros = np.zeros(end.sets, complex)
    found = _hop(end, at_base, Basis(start, start.mT, zeros, zeros, zeros, np.zeros(1, int)), keep=True)
    columns, triangle = np.linalg.qr(found.projector @ start.real)
    diagonal = triangle.diagonal(0, 1, 2)[:, None]
    columns = np.ascontiguousarray(columns * diagonal / abs(diagonal))
    return Basis(columns, columns.conj().mT @ found.projector, zeros, zeros, zeros, found.basis.status)


def _hop(end: End, at: Frequencies, start: Basis, keep: bool) -> Hop:
    """Beyond the imaginary axis, or too near to it, the projectors are continued from the right."""
    lam = at.lam
    xi = at.xi
    limit = packed(at.matrices(end, end.limit))
    shift = end.softening * at.phase
    none_given = np.zeros((0, end.order, end.order), complex)
    *found, is_accurate = kernels().hop(limit, shift, none_given, start.columns, start.dual, keep, cores())
    status = np.zeros(len(lam), int)
    log_gaps = np.zeros(len(lam), complex)

    rest = ~is_accurate | (at.depth > 0)
    if 0 < end.rank < end.order and rest.any():
        path = path_from_right(end.of_frequencies(rest), lam[rest], xi[rest])
        continued = kernels().continued_projectors(packed(path[0]), path[1], PATH_NODES, end.rank, cores())
        projectors, has_rank, is_safe, log_gaps[rest] = continued
        status[rest] = path_status(has_rank, is_safe)
        terms, weights, rho, columns, dual = (
            part if len(part) == 1 else part[rest] for part in (*limit[:3], start.columns, start.dual)
        )
        again = kernels().hop((terms, weights, rho, *limit[3:]), shift[rest], projectors, columns, dual, keep, cores())
        for whole, part in zip(found, again):
            if len(whole):
                whole[rest] = part

    columns, dual, growth, log_overlap, projector = found
    status = np.maximum(status, start.status)
    growth[status != int(Status.OK)] = np.nan
    basis = Basis(columns, dual, growth, start.log_overlap + log_overlap, start.log_gaps + log_gaps, status)
    return Hop(basis, projector, start)


def projector_gradient(hop: Hop, in_columns: Columns, value: PerFrequency, projected: bool, local: bool) -> Square:
    """The gradient in P of a determinant that has this value, and the gradient `in_columns` in the basis R.

    A change of P tilts R by dP R. Unless the basis is Kato's (`local`), it also changes the volume of R: by
    -tr(L0 dP R) after one hop from R0 and L0, or by tr((L R0)^-1 L dP R0) if R is the plain projection.
    """
    columns = hop.basis.columns
    dual = hop.basis.dual
    rows = in_columns.mT
    if not local and not projected:
        rows = rows - value[:, None, None] * hop.start.dual
    in_transpose = columns @ rows
    if projected and not local:
        first = hop.start.columns
        in_transpose += value[:, None, None] * (first @ inverse(dual @ first) @ dual)
    return in_transpose.mT


def base_gradients(end: End, hop: Hop, transverse: int, projected: bool) -> tuple[Matrices, Matrices]:
    """Two gradients in the limit matrix at the base frequency. The change of log D is the first, less Re of the second.

    The first basis is R0 = P0 S T^-1, for the seed S and the triangle T = L0 S that makes it orthonormal. With
    X = dP0 S T^-1, log D changes by tr(L0 X) - tr(L0 dP0 R), or by tr((L R0)^-1 L X) for the plain projection; and
    in both cases by -Re tr(R0^* X), which keeps the volume of R0 at 1.
    """
    count = len(hop.basis.columns)
    first, first_dual = (np.broadcast_to(part, (count, *part.shape[1:])) for part in hop.start[:2])
    start = seed(end.order, end.rank)
    to_X = start @ inverse(first_dual @ start)
    if projected:
        in_transpose = to_X @ inverse(hop.basis.dual @ first) @ hop.basis.dual
    else:
        in_transpose = (to_X - hop.basis.columns) @ first_dual
    at_base = Frequencies(end.pencil, *base_frequency(end, count, transverse))
    analytic, of_volume = (
        limit_gradient(end, at_base, first @ first_dual, own.mT, np.zeros(count, complex), in_terms=True)
        for own in (in_transpose, to_X @ first.conj().mT)
    )
    return analytic, of_volume


def limit_gradient(
    end: End, at: Frequencies, projector: Square, in_projector: Square, in_growth: PerFrequency, in_terms: bool
) -> Matrices:
    """From gradients in the projector and in the growth, to that in the fields of the limit matrix."""
    limit = at.matrices(end, end.limit)
    shift = end.softening * at.phase
    inputs = (packed(limit), shift, end.rank, projector, in_projector, in_growth, in_terms)
    return unpacked_gradient(limit, kernels().projector_gradient(*inputs, cores()))
