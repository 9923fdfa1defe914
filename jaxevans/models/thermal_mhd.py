"""Magnetohydrodynamics of an ideal gas in one dimension. The normal field h1 is a constant."""

from typing import Any

from ..equations.system import System
from ..kinds.shock.wave import Shock
from ..support.arguments import between, scalar
from ._fluid import viscosities

EQUATIONS = """
p := (gamma - 1)*rho*e + h2^2/2
E := rho*(e + (u1^2 + u2^2)/2) + h2^2/2
rho_t + (rho*u1)_x = 0
(rho*u1)_t + (rho*u1^2 + p)_x = (2*mu + eta)*u1_xx
(rho*u2)_t + (rho*u1*u2 - h1*h2)_x = mu*u2_xx
h2_t + (u1*h2 - h1*u2)_x = nu*h2_xx
E_t + (u1*(E + p) - h1*h2*u2)_x = ((2*mu + eta)*u1*u1_x + mu*u2*u2_x + nu*h2*h2_x + kappa*e_x)_x
"""


def thermal_mhd(
    mach: Any, h1: Any, h2: Any, gamma: Any = 5 / 3, mu: Any = 1.0, eta: Any = None, nu: Any = 1.0, kappa: Any = 1.0
) -> Shock:
    """1-D MHD with temperature, U = (rho, u1, u2, h2, e): a standing shock from rho = u1 = 1 at this Mach number.

    Args:
        mach: the sonic Mach number on the left.
        h1: the magnetic field along the normal.
        h2: the magnetic field along the front, on the left.
        gamma: the adiabatic exponent.
        mu: the shear viscosity.
        eta: the second viscosity. By default -2 mu / 3, which leaves no bulk viscosity.
        nu: the resistivity.
        kappa: the heat conductivity, divided by the specific heat.

    Returns:
        The `Shock`.

    Example:
        >>> import jaxevans as je
        >>> je.models.thermal_mhd(mach=2.0, h1=0.3, h2=0.2).kind
        'lax'
    """
    gamma = between("gamma", gamma, 1)
    p = {"gamma": gamma, "h1": scalar("h1", h1), "nu": between("nu", nu, 0), "kappa": between("kappa", kappa, 0)}
    left = [1.0, 1.0, 0.0, scalar("h2", h2), 1 / (gamma * (gamma - 1) * between("mach", mach, 0) ** 2)]
    return Shock.from_left(System.parse(EQUATIONS), left, 0.0, p | viscosities(mu, eta))
