"""The compressible Navier-Stokes equations with p = (gamma - 1) rho e and heat flux -nu grad e."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ..equations.system import System
from ..kinds.shock.wave import Shock
from ..support.arguments import between, integer
from ._fluid import require_one_strength, stress, velocity_names, viscosities


def conserved(U: Array, gas: dict) -> Array:
    rho = U[0]
    u = U[1:-1]
    e = U[-1]
    return rho * jnp.hstack([1.0, u, e + u @ u / 2])


def flux(U: Array, gas: dict) -> Array:
    rho = U[0]
    u = U[1:-1]
    e = U[-1]
    pressure = (gas["gamma"] - 1) * rho * e
    return jnp.outer(u, conserved(U, gas)) + pressure * jnp.column_stack([0 * u, jnp.eye(u.size), u])


def viscosity(U: Array, gas: dict) -> Array:
    u = U[1:-1]
    S = stress(gas["mu"], gas["eta"], u.size)
    B = jnp.zeros((u.size, u.size, U.size, U.size)).at[..., 1:-1, 1:-1].set(S)
    return B.at[..., -1, 1:-1].set(u @ S).at[..., -1, -1].set(gas["nu"] * jnp.eye(u.size))


def ideal_gas(
    u_plus: Any = None,
    gamma: Any = 5 / 3,
    mu: Any = 1.0,
    eta: Any = None,
    nu: Any = 1.0,
    dim: int = 2,
    *,
    mach: Any = None,
) -> Shock:
    """Ideal gas, U = (rho, u, e): a standing shock from rho = u = 1 to u = u_plus, or at this Mach number.

    Args:
        u_plus: the velocity behind the shock, below 1.
        gamma: the adiabatic exponent.
        mu: the shear viscosity.
        eta: the second viscosity. By default -2 mu / 3, which leaves no bulk viscosity.
        nu: the heat conductivity, divided by the specific heat.
        dim: the number of space dimensions.
        mach: the Mach number ahead of the shock, in place of `u_plus`.

    Returns:
        The `Shock`.

    Example:
        >>> import jaxevans as je
        >>> print(je.models.ideal_gas(mach=3).right[0].round(8))
        3.0
    """
    require_one_strength(u_plus, mach)
    gamma = between("gamma", gamma, 1)
    G = gamma - 1
    if mach is not None:
        u_plus = (G + 2 / between("mach", mach, 1) ** 2) / (G + 2)
    u_plus = between("u_plus", u_plus, G / (G + 2), 1)
    gas = {"gamma": gamma, "nu": between("nu", nu, 0), **viscosities(mu, eta)}
    e_minus = ((G + 2) * u_plus - G) / (2 * G * (G + 1))
    e_plus = e_minus + (1 - u_plus**2) / (2 * gamma)
    across = [0.0] * (integer("dim", dim, 1, 3) - 1)
    system = System(conserved, flux, viscosity, hyperbolic=1, names=("rho", *velocity_names(dim), "e"))
    return Shock(system, [1.0, 1.0, *across, e_minus], [1 / u_plus, u_plus, *across, e_plus], params=gas)
