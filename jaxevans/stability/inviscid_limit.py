"""Inviscid stability, from the Lopatinski determinant. The Evans function must agree with it at low frequency."""

import numpy as np

from ..equations.frames import Frame
from ..equations.planar import Planar
from ..errors import JaxEvansError, NearZeroError
from ..evans.inviscid import Inviscid
from ..support.progress import report
from ..zeros.contours import Contour, trace_contours
from ..zeros.counting import certain
from ..zeros.regions import Rectangle, Semicircle

OFF_AXIS = 1e-5
"""An inviscid zero this near the axis, relative to the slowest speed, counts as neutral."""
FAR = 1e3
"""The radius of the count, relative to the fastest speed."""
RANKS = ("uniform", "weak or uniform", "weak", "unresolved", "unstable")
"""Over several directions, the last of these that occurs is the answer."""


class InviscidLimit:
    """The Lopatinski determinant of one verdict.

    Attributes:
        status: "uniform", "weak", "unstable", or why there is no answer; over the directions examined so far.
    """

    def __init__(self, shock: Planar, frame: Frame) -> None:
        self.core: Inviscid | None = None
        self.status = f"not defined for {f'a {shock.kind}' if shock.equations.is_wave else f'an {shock.kind} shock'}"
        if shock.kind != "lax":
            return
        try:
            core = Inviscid(shock.equations.moved(frame=frame))
            values = core.checked(np.ones(1, complex), np.zeros((1, core.transverse)))
        except JaxEvansError as error:
            self.status = f"unresolved: {error}"
            return
        self.core = core
        self.status = "uniform" if abs(values.mantissa[0]) > 10 * core.rtol * values.size[0] else "weak"

    def examine(self, direction: np.ndarray) -> str:
        """The status in one direction."""
        if self.core is None:
            return self.status
        report("inviscid stability")
        try:
            status = _status(self.core, direction)
        except JaxEvansError as error:
            status = f"unresolved: {error}"
        self.status = max(self.status, status, key=lambda text: RANKS.index(text.split(":")[0]))
        return status


def _status(core: Inviscid, direction: np.ndarray) -> str:
    far = FAR * core.fastest
    (contour,) = trace_contours(core, [(Semicircle(far), direction)])
    if isinstance(contour, Contour):
        return "unstable" if contour.winding else "uniform"
    _, (off_axis,) = certain(core, [(Rectangle(OFF_AXIS * core.scale - 1j * far, far + 1j * far), direction)])
    if off_axis.winding:
        return "unstable"
    return "weak" if isinstance(contour, NearZeroError) else "weak or uniform"
