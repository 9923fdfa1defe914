"""v_t = u_x and u_t + (a v^-gamma)_x = (u_x / v)_x - capillarity v_xxx. The first unknown is w = v_x."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array

from ..equations.system import System
from ..kinds.front.wave import Wave
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.arguments import between
from ._fluid import pressure_constant


def conserved(U: Array, p: dict) -> Array:
    return U.at[0].set(0.0)


def flux(U: Array, p: dict) -> Array:
    _, v, u = U
    return jnp.array([[v, -u, p["a"] * v ** -p["gamma"]]])


def viscosity(U: Array, p: dict) -> Array:
    return jnp.zeros((1, 1, 3, 3)).at[0, 0, 2].set(jnp.array([-p["capillarity"], 0.0, 1 / U[1]]))


def source(U: Array, p: dict) -> Array:
    return jnp.array([U[0], 0.0, 0.0])


def korteweg(v_plus: Any = 0.15, capillarity: Any = 0.45, gamma: Any = 1.4) -> Profile:
    """Korteweg's capillary gas in mass coordinates, U = (v_x, v, u): a front from v = 1 to v_plus at speed -1.

    Args:
        v_plus: the specific volume on the right, below 1.
        capillarity: the coefficient of dispersion.
        gamma: the adiabatic exponent.

    Returns:
        The solved `Profile`. Its `shock` is the `Wave`.

    Example:
        >>> import jaxevans as je
        >>> je.models.korteweg().shock.kind
        'front'
    """
    v_plus = between("v_plus", v_plus, 0, 1)
    gamma = between("gamma", gamma, 1, closed=True)
    p = {"a": pressure_constant(v_plus, gamma), "gamma": gamma, "capillarity": between("capillarity", capillarity, 0)}
    system = System(conserved, flux, viscosity, hyperbolic=2, source=source, names=("v_x", "v", "u"))
    return solve_profile(Wave(system, [0.0, 1.0, 0.0], [0.0, v_plus, v_plus - 1], -1.0, p))
