"""The determinant itself: bases at both ends, carried to x = 0 and paired there. Both back ends run this.

    D = det(left^T right),

where one factor holds the k solutions that decay at its end, and the other k solutions of the adjoint equation.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from ..support.tracing import AnyArray, array_module, frozen, is_traced
from .bases import Basis, LastHop, analytic_basis
from .crossings import AtJump, Passage
from .kernels import Frames, Kernels
from .problem import End, Problem
from .values import Lam, Request, Status, Values, Xi

LARGEST_ROUNDING = 1e-3
"""A value whose estimated rounding error is larger than this is refused."""


class Normalisation(NamedTuple):
    """The choices of a `Request` as numbers, 0 or 1, so that one compiled program serves them all."""

    projected: Float[AnyArray, " 2"]
    local: Float[AnyArray, ""]


def normalisation_of(request: Request) -> Normalisation:
    projected = request.projected if request.projected and not request.local else (False, False)
    return Normalisation(np.array(projected, float), np.array(request.local, float))


class Half(NamedTuple):
    basis: Basis
    last_hop: LastHop
    frames: Frames


class Matching(NamedTuple):
    """The values, and the steps that led to them."""

    values: Values
    halves: list[Half]
    log_volume: Float[AnyArray, " batch"]
    """The determinant of the frames' columns is the mantissa times the exponential of this."""


def match(
    kernels: Kernels,
    problem: Problem,
    crossings: tuple[Passage, ...],
    normalisation: Normalisation,
    lam: Lam,
    xi: Xi,
    hops: int,
) -> Matching:
    def carry(inputs: tuple[End, Passage]) -> Half:
        end, crossing = inputs
        basis, last_hop = analytic_basis(kernels, end, lam, xi, hops)
        return Half(basis, last_hop, crossing.carry(kernels, end, basis, lam, xi))

    left, right = halves = kernels.each_half(carry, list(zip(problem.ends, crossings)))
    left_end = problem.ends[0]
    nominal = left_end.nominal(left_end.matrices(problem.centre, lam, xi), lam, xi)
    # A column that a jump adds may lie in the span of the others. That is a zero, which rescaling would hide.
    make_orthonormal = not isinstance(crossings[0], AtJump)
    mantissa, log_volume, size = kernels.pair(left.frames.columns, right.frames.columns, nominal, make_orthonormal)

    exponent = log_volume + left.frames.log_volume + right.frames.log_volume
    for half, projected in zip(halves, normalisation.projected):
        exponent = exponent + projected * half.basis.log_overlap - normalisation.local * _connection(half.basis)

    xp = array_module(mantissa)
    rounding = left.frames.rounding + right.frames.rounding
    doubt = frozen(left.frames.doubt + right.frames.doubt)
    values = Values(
        mantissa=mantissa,
        exponent=exponent,
        size=frozen(size * (1 + (rounding + doubt) / problem.rtol)),
        doubt=doubt,
        log_overlap=frozen(left.basis.log_overlap + right.basis.log_overlap),
        log_gaps=xp.stack([left.basis.log_gaps, right.basis.log_gaps], 1),
        status=xp.maximum(left.basis.status, right.basis.status),
        slope=xp.zeros(len(lam), complex),
    )
    values = values.flagged(~(xp.isfinite(mantissa) & xp.isfinite(exponent)), Status.NOT_FINITE)
    return Matching(values.flagged(rounding > LARGEST_ROUNDING, Status.LOST_IN_ROUNDING), halves, log_volume)


def _connection(basis: Basis) -> Complex[AnyArray, " batch"] | float:
    """Zero, with the derivative tr(L R'). Taking it from log D turns a derivative into that in Kato's basis."""
    if not is_traced(basis):
        return 0.0
    return (frozen(basis.dual).mT * (basis.columns - frozen(basis.columns))).sum((1, 2))
