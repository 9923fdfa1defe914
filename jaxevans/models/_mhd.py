"""Isentropic magnetohydrodynamics in the plane, U = (rho, u1, u2, h1, h2).

The term div h in the first induction equation removes a spurious stationary mode (arXiv 1901.09153).
"""

import jax.numpy as jnp
from jaxtyping import Array

from ..equations.system import System
from ._fluid import stress


def conserved(U: Array, p: dict) -> Array:
    return U.at[1:3].multiply(U[0])


def flux(U: Array, p: dict) -> Array:
    rho = U[0]
    u = U[1:3]
    h = U[3:]
    pressure = p["a"] * rho ** p["gamma"] + h @ h / 2
    momentum = rho * jnp.outer(u, u) + pressure * jnp.eye(2) - jnp.outer(h, h)
    induction = (jnp.outer(u, h) - jnp.outer(h, u)).at[:, 0].add(h)
    return jnp.column_stack([rho * u, momentum, induction])


def viscosity(U: Array, p: dict) -> Array:
    B = jnp.zeros((2, 2, 5, 5)).at[..., 1:3, 1:3].set(stress(p["mu"], p["eta"], 2))
    return B.at[..., 3:, 3:].set(p["nu"] * jnp.eye(2)[:, :, None, None] * jnp.eye(2))


PLANAR_MHD = System(conserved, flux, viscosity, hyperbolic=1, names=("rho", "u1", "u2", "h1", "h2"))
