"""u_t + u^p u_x + u_xxx = nu u_xx. The second unknown is w = u_x, whose equation has no time derivative."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from ..equations.system import System
from ..kinds.front.wave import Wave
from ..profiles.profile import Profile
from ..profiles.solve import solve_profile
from ..support.arguments import between
from ..support.tracing import numbers


def conserved(U: Array, p: dict) -> Array:
    return jnp.array([0.0, U[0]])


def flux(U: Array, p: dict) -> Array:
    u = U[0]
    size = jnp.where(u == 0, 1e-100, abs(u))  # u^p is taken as |u|^p, which has a derivative in p for every u
    return jnp.array([[u, u * size ** p["p"] / (p["p"] + 1)]])


def viscosity(U: Array, p: dict) -> Array:
    return jnp.array([[0.0, 0.0], [p["nu"], -1.0]])[None, None]


def source(U: Array, p: dict) -> Array:
    return jnp.array([U[1], 0.0])


def kdv_burgers(p: Any = 1.0, nu: Any = 0.0) -> Profile:
    """Generalised KdV-Burgers, U = (u, u_x), at speed 1: the front down to u = 0, or the soliton if nu is 0.

    Args:
        p: the power of the nonlinearity.
        nu: the viscosity.

    Returns:
        The solved `Profile`. Its `shock` is the `Wave`.

    Example:
        >>> import jaxevans as je
        >>> print(f"{je.models.kdv_burgers(p=1.0)(0.0)[0]:.4f}")
        3.0000
    """
    params = {"p": between("p", p, 0), "nu": between("nu", nu, 0, closed=True)}
    system = System(conserved, flux, viscosity, hyperbolic=1, source=source, names=("u", "u_x"))
    p = params["p"]
    if numbers(params["nu"]):
        return solve_profile(Wave(system, [(p + 1) ** (1 / p), 0.0], [0.0, 0.0], 1.0, params))
    p = numbers(p)

    def soliton(x: np.ndarray) -> np.ndarray:
        u = ((p + 1) * (p + 2) / 2 / np.cosh(p * x / 2) ** 2) ** (1 / p)
        return np.array([u, -u * np.tanh(p * x / 2)])

    return solve_profile(Wave(system, [0.0, 0.0], [0.0, 0.0], 1.0, params), soliton)
