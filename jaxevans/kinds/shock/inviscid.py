"""The stability of a Lax shock without viscosity, from the zeros of its Lopatinski determinant."""

import numpy as np

from ...equations.laws import Equations
from ...errors import JaxEvansError, NearZeroError
from ...stability.directions import InviscidLimit
from ...stability.findings import InviscidStability, InviscidStatus
from ...support.progress import report
from ...zeros.counting import certain
from ...zeros.regions import Notched, Rectangle, Region, Semicircle
from . import inviscid_determinant

OFF_AXIS = 1e-5
"""A zero this near the axis, relative to the slowest speed, counts as neutral."""
FAR = 1e3
"""The radius of the count, relative to the fastest speed."""
CLEARLY_NOT_ZERO = 10
"""A value or a root is told from 0 if it exceeds this many times its error."""


def lopatinski_limit(equations: Equations) -> InviscidLimit:
    """With the status at xi = 0."""
    try:
        determinant = inviscid_determinant.InviscidDeterminant(equations)
        values = determinant.checked(np.ones(1, complex), np.zeros((1, determinant.transverse)))
    except JaxEvansError as error:
        return InviscidLimit(InviscidStatus(InviscidStability.UNRESOLVED, str(error)))
    is_uniform = abs(values.mantissa[0]) > CLEARLY_NOT_ZERO * determinant.rtol * values.size[0]
    return LopatinskiLimit(
        InviscidStatus(InviscidStability.UNIFORM if is_uniform else InviscidStability.WEAK), determinant
    )


class LopatinskiLimit(InviscidLimit):
    def __init__(self, status: InviscidStatus, determinant: inviscid_determinant.InviscidDeterminant) -> None:
        super().__init__(status)
        self.determinant = determinant

    def examine(self, direction: np.ndarray) -> InviscidStability:
        report("inviscid stability")
        try:
            status = InviscidStatus(self._stability(direction))
        except JaxEvansError as error:
            status = InviscidStatus(InviscidStability.UNRESOLVED, str(error))
        if status.stability > self.status.stability:
            self.status = status
        return status.stability

    def _stability(self, direction: np.ndarray) -> InviscidStability:
        determinant = self.determinant
        jobs: list[tuple[Region, np.ndarray]] = [(Semicircle(FAR * determinant.fastest), direction)]
        try:
            _, (contour,) = certain(determinant, jobs)
        except JaxEvansError as error:
            if self._has_zero_off_axis(direction):
                return InviscidStability.UNSTABLE
            return InviscidStability.WEAK if isinstance(error, NearZeroError) else InviscidStability.WEAK_OR_UNIFORM
        if contour.winding:
            return InviscidStability.UNSTABLE
        if determinant.vanishes_at_a_crossing(direction):
            return InviscidStability.WEAK
        ((region, _),) = jobs  # the count has put its own region there
        notches = region.notches if isinstance(region, Notched) else ()
        return max((self._in_notch(direction, *notch) for notch in notches), default=InviscidStability.UNIFORM)

    def _has_zero_off_axis(self, direction: np.ndarray) -> bool:
        far = FAR * self.determinant.fastest
        region = Rectangle(OFF_AXIS * self.determinant.scale - 1j * far, far + 1j * far)
        _, (contour,) = certain(self.determinant, [(region, direction)])
        return bool(contour.winding)

    def _in_notch(self, direction: np.ndarray, center: complex, radius: float) -> InviscidStability:
        """The count has stepped around a glancing point, as it must for a strong gas shock. A zero there is neutral."""
        glancing = self.determinant.glancing_at(center, direction)
        if glancing is None:
            return InviscidStability.WEAK_OR_UNIFORM
        roots, errors = self.determinant.zeros_beside(glancing, direction)
        # The distance from the sector of the roots of Re lam >= 0, or less.
        distances = (abs(roots.imag) - roots.real) / np.sqrt(2)
        may_count = (distances <= errors) & (abs(roots) - errors < np.sqrt(2 * radius))
        if not may_count.any():
            return InviscidStability.UNIFORM
        is_clear = CLEARLY_NOT_ZERO * errors < abs(roots)
        return InviscidStability.WEAK if is_clear[may_count].any() else InviscidStability.WEAK_OR_UNIFORM
