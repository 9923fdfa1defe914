"""The compressible Navier-Stokes equations with p = a rho^gamma."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ..equations.shock import Shock
from ..equations.system import System
from ..support.arguments import between, integer
from ._fluid import pressure_constant, stress, viscosities


def conserved(U: Array, gas: dict) -> Array:
    return U.at[1:].multiply(U[0])


def flux(U: Array, gas: dict) -> Array:
    rho, u = U[0], U[1:]
    momentum = rho * jnp.outer(u, u) + gas["a"] * rho ** gas["gamma"] * jnp.eye(u.size)
    return jnp.column_stack([rho * u, momentum])


def viscosity(U: Array, gas: dict) -> Array:
    return jnp.pad(stress(gas["mu"], gas["eta"], U.size - 1), ((0, 0), (0, 0), (1, 0), (1, 0)))


def isentropic_gas(u_plus: Any, gamma: Any = 5 / 3, mu: Any = 1.0, eta: Any = None, dim: int = 2) -> Shock:
    """Isentropic gas, U = (rho, u): a standing shock from rho = u = 1 to u = u_plus in (0, 1)."""
    u_plus, gamma = between("u_plus", u_plus, 0, 1), between("gamma", gamma, 1, closed=True)
    gas = {"gamma": gamma, "a": pressure_constant(u_plus, gamma), **viscosities(mu, eta)}
    across = [0.0] * (integer("dim", dim, 1, 3) - 1)
    system = System(conserved, flux, viscosity, hyperbolic=1)
    return Shock(system, [1.0, 1.0, *across], [1 / u_plus, u_plus, *across], params=gas)
