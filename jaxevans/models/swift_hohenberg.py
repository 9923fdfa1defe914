"""u_t = -(1 + Laplace)^2 u + r u - u^3."""

from typing import Any

import numpy as np

from ..equations.system import System
from ..kinds.train.wave import PeriodicWave
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.arguments import between
from ..support.tracing import numbers

EQUATIONS = "u_t = -u - 2*lap(u) - lap(lap(u)) + r*u - u^3"


def swift_hohenberg(k: Any = 1.0, r: Any = 0.3, dim: int = 1) -> Profile:
    """Steady rolls, as in convection, U = (u,). They exist for r > (1 - k^2)^2.

    Args:
        k: the wave number. The period is 2 pi / k.
        r: the distance from the onset.
        dim: the number of space dimensions.

    Returns:
        The solved `Profile`. Its `shock` is the `PeriodicWave`.

    Example:
        >>> import jaxevans as je
        >>> je.check_stability(je.models.swift_hohenberg(k=0.9, dim=2)).instabilities
        ('zigzag',)
    """
    k = between("k", k, 0)
    onset = (1 - k**2) ** 2
    r = between("r", r, onset)
    rolls = PeriodicWave(System.parse(EQUATIONS, dim), 2 * np.pi / k, params={"r": r})
    height = np.sqrt(4 / 3 * numbers(r - onset))
    return solve_profile(rolls, lambda x: height * np.cos(numbers(k) * x))
