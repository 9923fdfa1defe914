"""u_t = w u^2 - B u + Laplace u and w_t = A - w - w u^2 + nu w_x.

Plants u grow on water w, which rains at the rate A and runs down a slope towards negative x.
"""

from typing import Any

from ..equations.system import System
from ..kinds.train.wave import PeriodicWave
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.arguments import between

EQUATIONS = """
u_t = w*u^2 - B*u + lap(u)
w_t = A - w - w*u^2 + nu*w_x
"""


def klausmeier(A: Any = 2.0, period: Any = 20.0, B: Any = 0.45, nu: Any = 182.5, dim: int = 1) -> Profile:
    """Bands of vegetation that creep up a dry slope, U = (u, w). Their speed is solved for.

    Args:
        A: the rainfall. The bands are followed from even vegetation, which needs A > 2 B.
        period: from one band to the next.
        B: the rate at which plants die.
        nu: the speed of the water.
        dim: the number of space dimensions.

    Returns:
        The solved `Profile`. Its `shock` is the `PeriodicWave`.

    Example:
        >>> import jaxevans as je
        >>> print(f"{je.models.klausmeier().shock.speed:.6f}")
        0.896674
    """
    p = {"B": between("B", B, 0), "nu": between("nu", nu, 0)}
    p["A"] = between("A", A, 2 * p["B"])
    plants = (p["A"] + (p["A"] ** 2 - 4 * p["B"] ** 2) ** 0.5) / (2 * p["B"])
    even = {"u": plants, "w": p["B"] / plants}
    return solve_profile(PeriodicWave(System.parse(EQUATIONS, dim), period, params=p, mean=even), free="speed")
