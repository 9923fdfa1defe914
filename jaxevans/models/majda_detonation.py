"""u_t + (u^2 / 2)_x = u_xx + q k phi(u) z and z_t = diffusivity z_xx - k phi(u) z.

The fuel z burns at the rate phi(u) = exp(-activation / (u - ignition)) above the ignition value, and not at all below.
"""

from typing import Any

from ..equations.system import System
from ..kinds.front.wave import Wave
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.arguments import between

EQUATIONS = """
rate := k*z*where(u - ignition > activation/700, exp(-activation/(u - ignition)), 0)  # below that it would underflow
u_t + (u^2/2)_x = u_xx + q*rate
z_t = diffusivity*z_xx - rate
"""


def majda_detonation(
    q: Any = 0.3, k: Any = 1.0, activation: Any = 1.0, diffusivity: Any = 1.0, ignition: Any = 0.1
) -> Profile:
    """A strong detonation of Majda's model, U = (u, z), at speed 1 into the unburnt state (0, 1). It needs q < 1/2.

    Args:
        q: the heat release.
        k: the rate of the reaction.
        activation: the activation energy.
        diffusivity: that of the fuel z.
        ignition: the value of u below which nothing burns.

    Returns:
        The solved `Profile`. Its `shock` is the `Wave`.

    Example:
        >>> import jaxevans as je
        >>> je.models.majda_detonation().shock.kind
        'front'
    """
    positive = {"k": k, "activation": activation, "diffusivity": diffusivity}
    p = {name: between(name, value, 0) for name, value in positive.items()}
    p |= {"q": between("q", q, 0, 0.5), "ignition": between("ignition", ignition, 0, 1)}
    burnt = 1 + (1 - 2 * p["q"]) ** 0.5  # from the jump condition for u + q z
    return solve_profile(Wave(System.parse(EQUATIONS), [burnt, 0.0], [0.0, 1.0], 1.0, p))
