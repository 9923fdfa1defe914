"""The two ends of the frequency range: inviscid stability below, and a cut-off above."""

from typing import NamedTuple

import numpy as np

from ..equations.shock import Shock
from ..errors import ConvergenceError, JaxEvansError, NearZeroError
from ..evans.lopatinski import Lopatinski
from ..evans.viscous import Viscous
from ..support.progress import report
from ..zeros.contours import Contour, trace_contours
from ..zeros.counting import certain
from ..zeros.finding import locate
from ..zeros.regions import Rectangle, Semicircle

FIT = 0.1
"""The largest misfit in log D. A zero between the two radii, or near them, would spoil the fit by more than 1."""
DOUBLINGS = 8
OFF_AXIS = 1e-5
"""An inviscid zero this near the axis, relative to the slowest speed, counts as neutral."""


class Inviscid(NamedTuple):
    status: str
    """"uniform", "weak", "unstable", or why there is no answer."""
    zeros: np.ndarray = np.zeros(0, complex)
    """The unstable zeros at |xi| = 1, in the direction below."""
    direction: np.ndarray = np.zeros(0)


def inviscid_stability(shock: Shock, directions: np.ndarray) -> Inviscid:
    if shock.kind != "lax":
        return Inviscid(f"not defined for an {shock.kind} shock")
    report("inviscid stability")
    try:
        core = Lopatinski(shock)._core
        values = core.checked(np.ones(1, complex), np.zeros((1, core.transverse)))
        status = "uniform" if abs(values.mantissa[0]) > 10 * core.rtol * values.size[0] else "weak"
        far = 1e3 * float(core.speeds.max())
        for direction in directions:
            region: Rectangle | Semicircle = Semicircle(far)
            (contour,) = trace_contours(core, [(region, direction)])
            if not isinstance(contour, Contour):
                status = "weak" if isinstance(contour, NearZeroError) else f"unresolved on the axis: {contour}"
                region = Rectangle(OFF_AXIS * core.scale - 1j * far, far + 1j * far)
                (contour,) = certain(core, [(region, direction)])[1]
            if contour.winding:
                return Inviscid("unstable", locate(core, region, direction, contour).zeros, direction)
    except JaxEvansError as error:
        return Inviscid(f"unresolved: {error}")
    return Inviscid(status)


def steepness(core: Viscous) -> float:
    """The inverse width of the profile: its largest slope in a viscous variable, over that variable's range."""
    curve, r = core.profile._curve, core.profile.shock.system.hyperbolic
    values = curve(np.asarray(curve.edges))[:, r:]
    ranges = np.maximum(np.ptp(values, axis=0), 1e-2 * np.ptp(values, axis=0).max() + 1e-300)
    return 4 * float((abs(np.diff(values, axis=0)) / ranges / np.diff(curve.edges)[:, None]).max())


def outer_radius(core: Viscous, xi: np.ndarray) -> tuple[float, float]:
    """A radius beyond which D follows its high-frequency form C lam^p exp(a sqrt(lam) + c lam), and the misfit there.

    The search starts from the rate at which the fastest wave crosses the profile.
    """
    speed = float(core.setting.speeds.max())
    radius = 2.0 ** np.ceil(np.log2(speed * (steepness(core) + 2 * np.linalg.norm(xi))))
    for _ in range(DOUBLINGS):
        report(f"high-frequency cut-off: trying |lam| = {radius:g}")
        (ring,) = trace_contours(core, [(Semicircle(radius, radius / 2), xi)])
        if isinstance(ring, Contour) and not ring.winding:
            lam = ring.points / radius
            basis = np.column_stack([lam**0, np.log(lam), np.sqrt(lam), lam])
            misfit = float(abs(ring.logs - basis @ np.linalg.lstsq(basis, ring.logs)[0]).max())
            if misfit < FIT:
                return float(radius), misfit
        elif isinstance(ring, JaxEvansError) and not isinstance(ring, NearZeroError):
            raise ring
        radius *= 2
    raise ConvergenceError(f"D has not reached its high-frequency form by |lam| = {radius / 2:g}. Give a radius.")
