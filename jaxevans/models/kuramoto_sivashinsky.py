"""u_t + u u_x + u_xx + dispersion u_xxx + u_xxxx = 0."""

from typing import Any

import numpy as np

from ..equations.system import System
from ..kinds.train.wave import PeriodicWave
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.arguments import between, scalar

EQUATIONS = "u_t + u*u_x + u_xx + dispersion*u_xxx + u_xxxx = 0"


def kuramoto_sivashinsky(k: Any = 0.8, dispersion: Any = 0.0) -> Profile:
    """The cells of a flame front or a falling film, U = (u,), with the mean 0. Their speed is solved for.

    Args:
        k: the wave number, below 1. The period is 2 pi / k.
        dispersion: the factor of u_xxx.

    Returns:
        The solved `Profile`. Its `shock` is the `PeriodicWave`.

    Example:
        >>> import jaxevans as je
        >>> je.check_stability(je.models.kuramoto_sivashinsky(k=0.8)).verdict
        'stable'
    """
    period = 2 * np.pi / between("k", k, 0, 1)
    p = {"dispersion": scalar("dispersion", dispersion)}
    return solve_profile(PeriodicWave(System.parse(EQUATIONS), period, params=p, mean={"u": 0}), free="speed")
