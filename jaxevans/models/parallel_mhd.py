"""A gas shock in a magnetic field along its normal."""

from typing import Any

from ..kinds.shock.wave import Shock
from ..support.arguments import between, scalar
from ._fluid import PLANAR_MHD, pressure_constant, viscosities


def parallel_mhd(u_plus: Any, h1: Any, gamma: Any = 5 / 3, mu: Any = 0.1, eta: Any = None, nu: Any = 0.1) -> Shock:
    """2-D isentropic MHD, U = (rho, u1, u2, h1, h2): fast for h1^2 < u_plus, slow for h1 > 1, intermediate between.

    Args:
        u_plus: the velocity behind the shock, below 1.
        h1: the magnetic field along the normal.
        gamma: the adiabatic exponent.
        mu: the shear viscosity.
        eta: the second viscosity. By default -2 mu / 3, which leaves no bulk viscosity.
        nu: the resistivity.

    Returns:
        The `Shock`.

    Example:
        >>> import jaxevans as je
        >>> je.models.parallel_mhd(u_plus=0.6, h1=0.9).kind
        'overcompressive'
    """
    u_plus = between("u_plus", u_plus, 0, 1)
    gamma = between("gamma", gamma, 1, closed=True)
    h1 = scalar("h1", h1)
    p = {"gamma": gamma, "a": pressure_constant(u_plus, gamma), "nu": between("nu", nu, 0), **viscosities(mu, eta)}
    return Shock(PLANAR_MHD, [1.0, 1.0, 0.0, h1, 0.0], [1 / u_plus, u_plus, 0.0, h1, 0.0], params=p)
