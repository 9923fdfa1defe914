"""The determinant itself: bases at both ends, carried to x = 0 and paired there. Both back ends finish it here.

    D = det(left^T right),

where one factor holds the k solutions that decay at its end, and the other k solutions of the adjoint equation.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float

from ..support.tracing import AnyArray, Numbers, array_module, frozen, is_traced
from .bases import Basis
from .kernels import Meeting
from .values import Request, Status, Values

LARGEST_ROUNDING = 1e-3
"""A value whose estimated rounding error is larger than this is refused."""


class Normalisation(NamedTuple):
    """The choices of a `Request` as numbers, 0 or 1, so that one compiled program serves them all."""

    projected: Float[AnyArray, " 2"]
    local: Float[AnyArray, ""]


def normalisation_of(request: Request) -> Normalisation:
    projected = request.projected if request.projected and not request.local else (False, False)
    return Normalisation(np.array(projected, float), np.array(request.local, float))


def values_of(meeting: Meeting, left: Basis, right: Basis, normalisation: Normalisation, rtol: Numbers) -> Values:
    mantissa, exponent, size, rounding, doubt = meeting
    for basis, projected in zip((left, right), normalisation.projected):
        exponent = exponent + projected * basis.log_overlap - normalisation.local * _connection(basis)

    xp = array_module(mantissa)
    status = xp.maximum(left.status, right.status)
    status = xp.maximum(status, int(Status.NOT_FINITE) * ~(xp.isfinite(mantissa) & xp.isfinite(exponent)))
    status = xp.maximum(status, int(Status.LOST_IN_ROUNDING) * (rounding > LARGEST_ROUNDING))
    return Values(
        mantissa=mantissa,
        exponent=exponent,
        size=frozen(size * (1 + (rounding + doubt) / rtol)),
        doubt=frozen(doubt),
        log_overlap=frozen(left.log_overlap + right.log_overlap),
        log_gaps=xp.stack([left.log_gaps, right.log_gaps], 1),
        status=status,
        slope=xp.zeros(len(mantissa), complex),
    )


def _connection(basis: Basis) -> Complex[AnyArray, " batch"] | float:
    """Zero, with the derivative tr(L R'). Taking it from log D turns a derivative into that in Kato's basis."""
    if not is_traced(basis):
        return 0.0
    return (frozen(basis.dual).mT * (basis.columns - frozen(basis.columns))).sum((1, 2))
