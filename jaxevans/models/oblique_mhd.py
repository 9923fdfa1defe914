"""A shock in a magnetic field at an angle to its normal."""

from typing import Any

from ..kinds.shock.wave import Shock
from ..support.arguments import between, scalar
from ._fluid import PLANAR_MHD, viscosities


def oblique_mhd(
    mach: Any, h1: Any, h2: Any, gamma: Any = 5 / 3, mu: Any = 0.1, eta: Any = None, nu: Any = 0.1
) -> Shock:
    """2-D isentropic MHD, U = (rho, u1, u2, h1, h2): a standing shock from rho = u1 = 1 at this sonic Mach number.

    Args:
        mach: the sonic Mach number on the left.
        h1: the magnetic field along the normal.
        h2: the magnetic field along the front, on the left.
        gamma: the adiabatic exponent.
        mu: the shear viscosity.
        eta: the second viscosity. By default -2 mu / 3, which leaves no bulk viscosity.
        nu: the resistivity.

    Returns:
        The `Shock`.

    Example:
        >>> import jaxevans as je
        >>> je.models.oblique_mhd(mach=2.0, h1=0.3, h2=0.2).kind
        'lax'
    """
    gamma = between("gamma", gamma, 1, closed=True)
    p = {"gamma": gamma, "a": 1 / (gamma * between("mach", mach, 0) ** 2), "nu": between("nu", nu, 0)}
    left = [1.0, 1.0, 0.0, scalar("h1", h1), scalar("h2", h2)]
    return Shock.from_left(PLANAR_MHD, left, 0.0, p | viscosities(mu, eta))
