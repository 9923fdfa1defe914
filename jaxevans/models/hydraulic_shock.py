"""h_t + q_x = 0 and q_t + (q^2 / h + h^2 / (2 F^2))_x = h - |q| q / h^2.

These are the St Venant equations for water of depth h and discharge q on an incline.
"""

from typing import Any

from ..equations.system import System
from ..kinds.front.wave import Wave
from ..kinds.jump.search import must_jump
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.arguments import between
from ..support.tracing import detach

EQUATIONS = """
h_t + q_x = 0
q_t + (q^2/h + h^2/(2*F^2))_x = h - abs(q)*q/h^2
"""


def hydraulic_shock(F: Any = 1.5, depth: Any = 0.2) -> Profile:
    """A flood wave, U = (h, q), from the depth 1 down to a smaller one. If that is small enough, it ends in a jump.

    Args:
        F: the Froude number. The even flow is unstable above 2.
        depth: that of the water ahead, below 1.

    Returns:
        The solved `Profile`. Its `shock` is the `Wave`.

    Example:
        >>> import jaxevans as je
        >>> behind, ahead = je.models.hydraulic_shock().jump
        >>> print(f"{behind[0]:.6f}")
        0.563108
    """
    depth = between("depth", depth, 0, 1)
    speed = (1 - depth**1.5) / (1 - depth)
    wave = Wave(System.parse(EQUATIONS), [1.0, 1.0], [depth, depth**1.5], speed, {"F": between("F", F, 0)})
    return solve_profile(wave, jump=must_jump(detach(wave.equations)))
