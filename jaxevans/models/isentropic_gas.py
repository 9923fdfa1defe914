"""The compressible Navier-Stokes equations with p = a rho^gamma."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ..equations.system import System
from ..kinds.shock.wave import Shock
from ..support.arguments import between, integer
from ..support.tracing import Numbers, array_module
from ._fluid import pressure_constant, require_one_strength, stress, velocity_names, viscosities

NEWTON_STEPS = 6


def conserved(U: Array, gas: dict) -> Array:
    return U.at[1:].multiply(U[0])


def flux(U: Array, gas: dict) -> Array:
    rho = U[0]
    u = U[1:]
    momentum = rho * jnp.outer(u, u) + gas["a"] * rho ** gas["gamma"] * jnp.eye(u.size)
    return jnp.column_stack([rho * u, momentum])


def viscosity(U: Array, gas: dict) -> Array:
    return jnp.pad(stress(gas["mu"], gas["eta"], U.size - 1), ((0, 0), (0, 0), (1, 0), (1, 0)))


def _velocity_behind(mach: Numbers, gamma: Numbers) -> Numbers:
    """The jump condition is (u^-gamma - 1) / (1 - u) = gamma mach^2. Its logarithm is nearly linear in t = -log u."""
    xp = array_module(mach, gamma)
    t = 4 * xp.log(mach) / (gamma + 1)
    for _ in range(NEWTON_STEPS):
        excess = xp.log(xp.expm1(gamma * t) / -xp.expm1(-t) / (gamma * mach**2))
        slope = gamma / -xp.expm1(-gamma * t) - 1 / xp.expm1(t)
        t = t - excess / slope
    return xp.exp(-t)


def isentropic_gas(
    u_plus: Any = None, gamma: Any = 5 / 3, mu: Any = 1.0, eta: Any = None, dim: int = 2, *, mach: Any = None
) -> Shock:
    """Isentropic gas, U = (rho, u): a standing shock from rho = u = 1 to u = u_plus, or at this Mach number.

    Args:
        u_plus: the velocity behind the shock, below 1.
        gamma: the adiabatic exponent.
        mu: the shear viscosity.
        eta: the second viscosity. By default -2 mu / 3, which leaves no bulk viscosity.
        dim: the number of space dimensions.
        mach: the Mach number ahead of the shock, in place of `u_plus`.

    Returns:
        The `Shock`.

    Example:
        >>> import jaxevans as je
        >>> print(je.models.isentropic_gas(u_plus=0.5).right[0].round(8))
        2.0
    """
    require_one_strength(u_plus, mach)
    gamma = between("gamma", gamma, 1, closed=True)
    if mach is not None:
        u_plus = _velocity_behind(between("mach", mach, 1), gamma)
    u_plus = between("u_plus", u_plus, 0, 1)
    gas = {"gamma": gamma, "a": pressure_constant(u_plus, gamma), **viscosities(mu, eta)}
    across = [0.0] * (integer("dim", dim, 1, 3) - 1)
    system = System(conserved, flux, viscosity, hyperbolic=1, names=("rho", *velocity_names(dim)))
    return Shock(system, [1.0, 1.0, *across], [1 / u_plus, u_plus, *across], params=gas)
