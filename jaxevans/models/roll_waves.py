"""h_t + (h u)_x = 0 and (h u)_t + (h u^2 + h^2 / (2 F^2))_x = h - u |u| + nu (h u_x)_x.

These are the viscous St Venant equations for water of depth h and velocity u on an incline.
"""

from typing import Any

from ..equations.system import System
from ..kinds.train.wave import PeriodicWave
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.arguments import between

EQUATIONS = """
h_t + (h*u)_x = 0
(h*u)_t + (h*u^2 + h^2/(2*F^2))_x = h - u*abs(u) + nu*(h*u_x)_x
"""


def roll_waves(period: Any = 4.0, F: Any = 3.0, nu: Any = 0.1) -> Profile:
    """Roll waves on an incline, U = (h, u), with the mean depth 1. Their speed is solved for.

    Args:
        period: from one crest to the next.
        F: the Froude number. The even flow is unstable above 2.
        nu: the viscosity.

    Returns:
        The solved `Profile`. Its `shock` is the `PeriodicWave`.

    Example:
        >>> import jaxevans as je
        >>> print(f"{je.models.roll_waves().shock.speed:.6f}")
        1.486584
    """
    p = {"F": between("F", F, 2), "nu": between("nu", nu, 0)}
    system = System.parse(EQUATIONS, unknowns=["h", "u"])
    return solve_profile(PeriodicWave(system, period, params=p, mean={"h": 1, "u": 1}), free="speed")
