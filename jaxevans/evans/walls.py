"""An end of the span at which C(lam) W = 0 holds, in place of decay.

It is given a limit matrix whose decaying modes are exactly the W that meet the conditions, so nothing else need know of
it. With a fixed right inverse K of C at one lam, those W are the range of the projector

    P = I - K (C K)^-1 C.

The basis that P gives has poles where det(C K) vanishes. Multiplying D by that determinant removes them.
"""

from typing import Any

import equinox as eqx
import numpy as np
from jaxtyping import Complex, Float

from ..errors import InputError
from ..numerics.linalg import inverse
from ..support import arguments
from ..support.tracing import AnyArray, Numbers, array_module, detach, numbers
from .matrix_functions import MatrixFunction, matrix_function

GENERIC_LAMS = np.array([1.37, 1.3 + 0.7j, 1.3 - 0.7j])
"""K is taken at the first. The others are conjugate."""


class WallConditions(eqx.Module):
    conditions: MatrixFunction
    right_inverse: Complex[AnyArray, "N count"]
    rate: Float[AnyArray, ""]
    """Of the modes that meet the conditions: positive on the left."""
    is_constant: bool = eqx.field(static=True)
    is_real: bool = eqx.field(static=True)

    @property
    def count(self) -> int:
        return self.conditions.shape[0]

    def _parts(self, lam: Numbers) -> tuple[Numbers, Numbers]:
        """K (C K)^-1, and P."""
        C = self.conditions.values(0 * lam.real, lam)
        lift = self.right_inverse @ inverse(C @ self.right_inverse)
        return lift, np.eye(C.shape[-1]) - lift @ C

    def limit(self, lam: Complex[AnyArray, " m"]) -> Complex[AnyArray, "m N N"]:
        projector = self._parts(lam)[1]
        return self.rate * (2 * projector - np.eye(projector.shape[-1]))

    def limit_slope(self, lam: Complex[AnyArray, " m"]) -> Complex[AnyArray, "m N N"]:
        lift, projector = self._parts(lam)
        return -2 * self.rate * lift @ self.conditions.slopes(0 * lam.real, lam) @ projector

    def factor(self, lam: Complex[AnyArray, " m"]) -> tuple[Numbers, Numbers]:
        """det(C K), and the derivative of its logarithm."""
        square = self.conditions.values(0 * lam.real, lam) @ self.right_inverse
        change = inverse(square) @ self.conditions.slopes(0 * lam.real, lam) @ self.right_inverse
        return array_module(square).linalg.det(square), change.trace(axis1=1, axis2=2)


def wall_of(given: Any, side: str, order: int, length: float) -> WallConditions | None:
    """From one entry of `boundary`."""
    if given is None:
        return None
    if not callable(given):
        given = arguments.array(f"the {side} boundary matrix", given, complex)

    def conditions(_: Numbers, lam: Numbers) -> Numbers:
        rows = given(lam) if callable(given) else given
        xp = array_module(rows, lam)
        return xp.atleast_2d(xp.asarray(rows))

    function = matrix_function(conditions, f"the {side} boundary function C(lam)", 0.0, GENERIC_LAMS[0])
    if len(function.shape) != 2 or function.shape[1] != order or not 0 < function.shape[0] < order:
        raise InputError(
            f"the {side} boundary conditions have shape {function.shape}. Give one row of {order} entries for each "
            f"condition, and from 1 to {order - 1} conditions."
        )
    plain = detach(function)
    first, above, below = numbers(plain.values(np.zeros(3), GENERIC_LAMS))
    sizes = abs(first).max(1, keepdims=True) + 1e-300
    if not np.isfinite(first).all() or np.linalg.matrix_rank(first / sizes) < len(first):
        raise InputError(f"the {side} boundary conditions are not independent, or not finite. Give each one once.")
    real, imaginary = (numbers(plain.slopes(np.zeros(3), GENERIC_LAMS, direction)) for direction in (1, 1j))
    if (abs(real - imaginary) > 1e-7 * (sizes + abs(real))).any():
        raise InputError(f"the {side} boundary conditions are not analytic in lam. Do not use abs, conj, real or imag.")
    return WallConditions(
        conditions=function,
        right_inverse=np.linalg.pinv(first / sizes) / sizes.T,
        rate=np.array((1 if side == "left" else -1) / length),
        is_constant=bool((first == above).all() and not real.any()),
        is_real=bool((abs(above - below.conj()) <= 1e-14 * sizes).all()),
    )
