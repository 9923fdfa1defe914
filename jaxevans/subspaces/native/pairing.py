"""The determinant of the solutions that meet at x = 0, and its gradient. The loops are in src/pairing.hpp."""

from ...support.workers import cores
from ..kernels import Columns, PerFrequency, Sizes
from ..pencil import Matrices
from .extension import kernels, packed


def pair(left: Columns, right: Columns, nominal: Matrices, make_orthonormal: bool) -> tuple[PerFrequency, Sizes, Sizes]:
    return kernels().pair(left, right, packed(nominal), make_orthonormal, cores())


def pairing_gradient(own: Columns, other: Columns) -> Columns:
    """The gradient of det(own^T other) in `own`."""
    return kernels().pairing_gradient(own, other, cores())
